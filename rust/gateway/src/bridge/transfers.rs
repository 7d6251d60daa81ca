//! The table of transfers, and which SDO channel each asks for.

use fieldspan_canopen::usdo::{self, Header};
use fieldspan_canopen::{CanFrame, ChannelIds, cob_id, sdo};
use fieldspan_od::capacity::TRANSFERS;
use fieldspan_od::{Abort, Address, Instant, NodeSet, Phase};

use super::directory::Directory;
use super::queue::Class;
use super::sides::Sides;
use super::transfer::{Step, Transfer};
use super::{BridgeEvent, objects};

const SDO_ABORT: u8 = 4;

/// A USDO broadcast, which each node on the other sides gets in turn.
#[repr(C)]
struct Broadcast {
    side: u8,
    client: u8,
    nodes: NodeSet,
    request: CanFrame,
}

#[repr(C)]
pub(super) struct Transfers {
    broadcast: Broadcast,
    pub all: [Transfer; TRANSFERS],
}

impl Transfers {
    pub const fn new() -> Self {
        Self {
            all: [const { Transfer::new() }; TRANSFERS],
            broadcast: Broadcast {
                nodes: NodeSet::EMPTY,
                side: 0,
                client: 0,
                request: CanFrame::EMPTY,
            },
        }
    }

    pub fn clear(&mut self) {
        self.all
            .iter_mut()
            .for_each(|transfer| transfer.step = Step::Free);
        self.broadcast.nodes = NodeSet::EMPTY;
    }

    pub fn free_slot(&self) -> Option<usize> {
        let free = self
            .all
            .iter()
            .enumerate()
            .filter(|(_, it)| it.step == Step::Free);
        // One that guards against the repeat of a routed request is kept for as long as possible.
        free.min_by_key(|(_, it)| it.server.guards_repeat())
            .map(|(slot, _)| slot)
    }

    fn position(&self, side: u8, node: u8, matches: impl Fn(&Transfer) -> bool) -> Option<usize> {
        let from_here =
            |transfer: &Transfer| (transfer.origin, transfer.node) == (Some(side), node);
        self.all.iter().position(|transfer| {
            transfer.step != Step::Free && from_here(transfer) && matches(transfer)
        })
    }

    /// A classic client's request on the default channel of `node`, which is on side `target`.
    pub fn classic_request(
        &mut self,
        side: u8,
        node: u8,
        target: u8,
        request: &[u8],
        sides: &mut Sides<'_, '_>,
    ) {
        if target == side {
            return;
        }
        let own = self.position(side, node, |transfer| transfer.target == target);
        let guarding = self.all.iter().position(|it| {
            it.step == Step::Free
                && it.server.guards_repeat()
                && (it.origin, it.node) == (Some(side), node)
        });
        if own.or(guarding).is_none()
            && request
                .first()
                .is_none_or(|command| command >> 5 == SDO_ABORT)
        {
            return;
        }
        let Some(transfer) = own
            .or(guarding)
            .or(self.free_slot())
            .and_then(|slot| self.all.get_mut(slot))
        else {
            let address = match *request {
                [_, low, high, sub, ..] => Address::new(u16::from_le_bytes([low, high]), sub),
                _ => Address::default(),
            };
            return refuse(
                side,
                node,
                &sdo::abort_frame(address, Abort::NO_RESOURCE),
                sides,
            );
        };
        if own.is_none() {
            transfer.claim(sides.now, Some(side), node, target);
        }
        transfer.receive_request(request, sides);
    }

    pub fn fd_request(
        &mut self,
        side: u8,
        client: u8,
        frame: &CanFrame,
        directory: &Directory,
        sides: &mut Sides<'_, '_>,
    ) {
        let Some(header) = Header::parse(frame.payload()) else {
            return;
        };
        if header.destination != usdo::BROADCAST {
            if let Some(target) = directory
                .side_of(header.destination)
                .filter(|&target| target != side)
            {
                self.unicast(
                    side,
                    client,
                    (header.destination, target),
                    frame.payload(),
                    sides,
                );
            }
        } else if header.opens_session() {
            let busy = !self.broadcast.nodes.is_empty();
            for node in directory
                .heard
                .iter()
                .filter(|&node| directory.side_of(node).is_some_and(|at| at != side))
            {
                // One stream cannot be paced for many servers, so a long broadcast does not cross.
                let code = match (header.is_single(), busy) {
                    (true, false) => {
                        self.broadcast.nodes.set(node, true);
                        continue;
                    }
                    (true, true) => usdo::code::BUSY,
                    (false, _) => usdo::code::from_abort(Abort::UNSUPPORTED_ACCESS),
                };
                refuse_fd(side, node, client, &header, code, sides);
            }
            if !busy {
                (
                    self.broadcast.side,
                    self.broadcast.client,
                    self.broadcast.request,
                ) = (side, client, *frame);
            }
        }
    }

    fn unicast(
        &mut self,
        side: u8,
        client: u8,
        (node, target): (u8, u8),
        request: &[u8],
        sides: &mut Sides<'_, '_>,
    ) -> Option<()> {
        let header = Header::parse(request)?;
        let own = self.position(side, node, |transfer| {
            transfer.server.serves(client, header.session)
        });
        let free = self.free_slot().filter(|_| header.opens_session());
        let Some(transfer) = own.or(free).and_then(|slot| self.all.get_mut(slot)) else {
            let code = if header.opens_session() {
                usdo::code::BUSY
            } else {
                header.stray_code()?
            };
            refuse_fd(side, node, client, &header, code, sides);
            return None;
        };
        if own.is_none() {
            transfer.claim(sides.now, Some(side), node, target);
            transfer
                .server
                .open_fd(node, client, header.session, sides.frame_flags(side));
        }
        transfer.receive_request(request, sides);
        Some(())
    }

    /// Tells whether the frame is an answer on a channel that the bridge uses.
    pub fn response(&mut self, side: u8, frame: &CanFrame, sides: &mut Sides<'_, '_>) -> bool {
        if frame.is_extended()
            || sides.is_fd(side) && frame.payload().first() != Some(&sides.own_id(side))
        {
            return false;
        }
        let mut claimed = false;
        for transfer in self
            .all
            .iter_mut()
            .filter(|transfer| transfer.uses(side, frame.id as u16))
        {
            transfer.receive_response(frame.payload(), sides);
            claimed = true;
        }
        claimed
    }

    /// Gives every transfer a turn, and tells whether anything moved.
    pub fn advance(&mut self, directory: &Directory, sides: &mut Sides<'_, '_>) -> bool {
        let mut moved = false;
        // One slot is left for other clients.
        let free = self
            .all
            .iter()
            .filter(|transfer| transfer.step == Step::Free)
            .count();
        if !self.broadcast.nodes.is_empty()
            && free > usize::from(TRANSFERS > 1)
            && let Some(node) = self.broadcast.nodes.iter().next()
        {
            let Broadcast {
                side,
                client,
                request,
                ..
            } = self.broadcast;
            self.broadcast.nodes.set(node, false);
            directory
                .side_of(node)
                .map(|target| self.unicast(side, client, (node, target), request.payload(), sides));
            moved = true;
        }
        for slot in 0..TRANSFERS {
            moved |= self.advance_one(slot, sides).unwrap_or(false);
        }
        moved
    }

    fn advance_one(&mut self, slot: usize, sides: &mut Sides<'_, '_>) -> Option<bool> {
        let transfer = self.all.get_mut(slot).filter(|it| it.step != Step::Free)?;
        let wants_channel =
            transfer.step == Step::Waiting && transfer.pipe.phase() == Phase::Requested;
        match wants_channel.then(|| second_channel(transfer.target, transfer.node, sides)) {
            Some(Ok(second)) => _ = transfer.connect(second, sides),
            Some(Err(abort)) => {
                transfer.pipe.abort(abort);
                let side = sides.get(transfer.target)?;
                if transfer.origin.is_some()
                    && !core::mem::replace(&mut side.refusal_reported, true)
                {
                    sides.notify(
                        transfer.target,
                        BridgeEvent::ChannelTaken {
                            node: transfer.node,
                        },
                    );
                }
            }
            _ => {}
        }
        Some(transfer.advance(sides))
    }

    pub fn deadline(&self, sides: &mut Sides<'_, '_>) -> Instant {
        let busy = self
            .all
            .iter()
            .filter(|transfer| transfer.step != Step::Free);
        busy.map(|transfer| transfer.deadline(sides))
            .min()
            .unwrap_or(Instant::NEVER)
    }
}

/// The channel to take in place of the node's default one, which belongs to the side's own clients.
fn second_channel(
    side: u8,
    node: u8,
    sides: &mut Sides<'_, '_>,
) -> Result<Option<ChannelIds>, Abort> {
    let client_until = sides.get(side).map_or(Instant::ZERO, |it| it.client_until);
    match sides.parameter(side, Address::new(objects::SECOND_CHANNEL, node)) {
        // A client that has been here once may return at any moment.
        ids @ 1.. if client_until != Instant::ZERO => Ok(Some(ChannelIds {
            request: cob_id::can_id(ids),
            answer: cob_id::can_id(ids >> 16),
        })),
        _ if sides.now < client_until => Err(Abort::LOCAL_CONTROL),
        _ => Ok(None),
    }
}

fn refuse_fd(side: u8, node: u8, client: u8, header: &Header, code: u8, sides: &mut Sides<'_, '_>) {
    refuse(side, node, &header.refusal(client, code), sides);
}

/// Answers in the name of `node`.
fn refuse(side: u8, node: u8, abort: &[u8], sides: &mut Sides<'_, '_>) {
    let frame = CanFrame::new(u32::from(cob_id::SDO_RESPONSE) + u32::from(node), abort);
    sides.send(side, Class::Data, &frame);
    sides.deliver(side, &frame);
}
