//! What becomes of each kind of frame.

use fieldspan_canopen::objects::{FD_EMCY_ORDER, SYNC_ID, SYNC_PERIOD, TIME_ID};
use fieldspan_canopen::{CanFrame, Emergency, FdOrder, NmtState, cob_id, usdo};
use fieldspan_od::Address;

use super::queue::Class;
use super::sides::{Sides, each};
use super::{Switch, Traffic, objects};

/// The document that defines a classic node's error codes, as far as the bridge can know.
const CIA_301: u16 = 301;

/// Who has sent a frame.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Sender {
    Device,
    /// The gateway's own node on that side.
    Gateway,
}

impl Switch {
    pub(super) fn take(
        &mut self,
        side: u8,
        frame: &CanFrame,
        sender: Sender,
        sides: &mut Sides<'_, '_>,
    ) {
        let traffic = Traffic::of(frame);
        if !matches!(traffic, Traffic::Request(_) | Traffic::Response(_)) {
            sides.ports.loopback().count(frame);
        }
        if frame.is_remote() {
            return self.take_remote(side, frame, traffic, sides);
        }
        // A second SDO channel may have any CAN-ID, also one that looks like another node's.
        let is_answer = matches!(
            traffic,
            Traffic::Response(_) | Traffic::Request(_) | Traffic::Pdo | Traffic::Other
        ) && self.transfers.response(side, frame, sides);
        if is_answer
            && !matches!(traffic, Traffic::Response(node) if self.directory.side_of(node) == Some(side))
        {
            return;
        }
        let speaker = match traffic {
            Traffic::Emergency(node) | Traffic::Heartbeat(node) | Traffic::Response(node) => {
                Some(node)
            }
            Traffic::Request(client) if sides.is_fd(side) => Some(client),
            _ => None,
        };
        if sender == Sender::Device
            && speaker.is_some_and(|node| self.directory.hear(node, side, sides))
        {
            self.filter.refresh(sides);
        }
        match traffic {
            Traffic::Nmt => {
                self.directory.hear_manager(side, sides);
                spread(side, Class::Nmt, frame, sender, sides);
            }
            Traffic::Sync => spread(side, Class::Sync, frame, sender, sides),
            Traffic::Time | Traffic::Service => spread(side, Class::Data, frame, sender, sides),
            // Two senders with one CAN-ID destroy each other's frames.
            Traffic::Emergency(node) | Traffic::Heartbeat(node)
                if self.directory.is_duplicate(node) => {}
            Traffic::Emergency(_) => convert_emergency(side, frame, sides),
            Traffic::Heartbeat(node) => self.take_heartbeat(side, node, frame, sides),
            Traffic::Request(id) => self.take_request(side, id, frame, sender, sides),
            Traffic::Response(_) => {}
            Traffic::Pdo | Traffic::Other => {
                let wanted = self
                    .filter
                    .route(frame.id)
                    .filter(|_| traffic == Traffic::Pdo)
                    .unwrap_or(sides.members);
                // An FD PDO that the gateway itself takes apart has not failed to cross.
                let split = frame.len > 8
                    && sides
                        .own_node(side)
                        .is_some_and(|own| own.listens_to(frame.id));
                for to in each(wanted & !(1 << side)) {
                    if !split || sides.is_fd(to) {
                        pass(side, to, Class::Data, frame, sides);
                    }
                }
            }
        }
    }

    /// CAN FD has no remote frames. The bridge answers guarding for the nodes there.
    fn take_remote(
        &mut self,
        side: u8,
        frame: &CanFrame,
        traffic: Traffic,
        sides: &mut Sides<'_, '_>,
    ) {
        let Traffic::Heartbeat(node) = traffic else {
            return sides
                .others(side)
                .for_each(|to| _ = pass(side, to, Class::Data, frame, sides));
        };
        let Some(home) = self
            .directory
            .side_of(node)
            .filter(|&home| home != side && !sides.is_fd(side))
        else {
            return;
        };
        if !sides.is_fd(home) {
            sides.send(home, Class::Heartbeat, frame);
            sides.deliver(home, frame);
        } else if let Some(answer) = self.directory.guard(sides.now, node, side) {
            let answer = CanFrame::new(frame.id, &[answer]);
            sides.send(side, Class::Heartbeat, &answer);
            sides.deliver(side, &answer);
        }
    }

    fn take_heartbeat(&mut self, side: u8, node: u8, frame: &CanFrame, sides: &mut Sides<'_, '_>) {
        let byte = frame.payload().first().copied();
        byte.inspect(|&byte| self.directory.note_heartbeat(sides.now, node, byte));
        for to in sides.others(side) {
            let guarded = byte != Some(NmtState::Initialising as u8)
                && self.directory.is_guarded_from(sides.now, node, to);
            if sides.own_id(to) != node
                && !guarded
                && pass(side, to, Class::Heartbeat, frame, sides)
                && sides.own_node(to).is_some_and(|own| own.watches(node))
            {
                sides.deliver(to, &CanFrame { flags: 0, ..*frame });
            }
        }
    }

    fn take_request(
        &mut self,
        side: u8,
        id: u8,
        frame: &CanFrame,
        sender: Sender,
        sides: &mut Sides<'_, '_>,
    ) {
        let fd = sides.is_fd(side);
        if let Some((node, address, value)) = expedited_write(id, frame.payload(), fd)
            && let Some(home) = self.directory.side_of(node)
        {
            self.filter.note_write(home, address, value, sides);
        }
        if fd {
            return self
                .transfers
                .fd_request(side, id, frame, &self.directory, sides);
        }
        let (now, hold) = (sides.now, sides.millis(side, objects::CLIENT_HOLD_MILLIS));
        if let Some(side) = sides
            .get(side)
            .filter(|side| sender == Sender::Device && id != side.node)
        {
            side.refusal_reported &= now < side.client_until;
            side.client_until = now + hold;
        }
        if let Some(target) = self.directory.side_of(id) {
            self.transfers
                .classic_request(side, id, target, frame.payload(), sides);
        }
    }
}

/// Passes on a frame that is for all nodes, the gateway's own too.
fn spread(from: u8, class: Class, frame: &CanFrame, sender: Sender, sides: &mut Sides<'_, '_>) {
    for to in sides.others(from) {
        let value = |index| sides.parameter(to, Address::new(index, 0));
        // Two of the gateway's nodes in the same role would double a message, or set each other off for ever.
        let has_its_own = sender == Sender::Gateway
            && match Traffic::of(frame) {
                Traffic::Nmt => sides.own_node(to).is_some_and(|own| own.is_manager()),
                Traffic::Sync => value(SYNC_ID) & cob_id::PRODUCER != 0 && value(SYNC_PERIOD) != 0,
                Traffic::Time => value(TIME_ID) & (cob_id::PRODUCER | cob_id::CONSUMER) != 0,
                _ => false,
            };
        if !has_its_own && pass(from, to, class, frame, sides) {
            sides.deliver(to, &CanFrame { flags: 0, ..*frame });
        }
    }
}

/// Sends a frame on unchanged, if the other side can carry it.
fn pass(from: u8, to: u8, class: Class, frame: &CanFrame, sides: &mut Sides<'_, '_>) -> bool {
    let fits = if sides.is_fd(to) {
        !frame.is_remote()
    } else {
        frame.len <= 8
    };
    if fits {
        sides.send(to, class, frame);
    } else {
        sides.count_unconvertible(from, frame);
    }
    fits
}

fn convert_emergency(from: u8, frame: &CanFrame, sides: &mut Sides<'_, '_>) {
    let order = |sides: &Sides<'_, '_>, side| {
        FdOrder::of_setting(sides.parameter(side, Address::new(FD_EMCY_ORDER, 0)))
    };
    let mut classic = [0; 8];
    // Some classic devices leave out the bytes that they do not use.
    classic
        .iter_mut()
        .zip(frame.payload())
        .for_each(|(to, from)| *to = *from);
    let emergency = match frame.len {
        2..=8 => Emergency::parse(&classic),
        _ => Emergency::parse_fd(frame.payload(), order(sides, from)),
    };
    for to in sides.others(from) {
        let converted = match emergency {
            Some(emergency) if frame.len <= 8 && sides.is_fd(to) => {
                let time = sides
                    .own_node(from)
                    .and_then(|own| own.time(sides.now))
                    .unwrap_or_default();
                CanFrame::new(
                    frame.id,
                    &emergency.to_fd_bytes(CIA_301, time, order(sides, to)),
                )
            }
            Some(emergency) if frame.len > 8 && !sides.is_fd(to) => {
                CanFrame::new(frame.id, &emergency.to_bytes())
            }
            _ => *frame,
        };
        pass(from, to, Class::Emergency, &converted, sides);
    }
}

/// The server, entry and value of a request that writes four bytes at once.
fn expedited_write(id: u8, request: &[u8], fd: bool) -> Option<(u8, Address, u32)> {
    let (node, index, sub, value) = match (fd, request) {
        (false, &[0x22 | 0x23, low, high, sub, a, b, c, d]) => (id, [low, high], sub, [a, b, c, d]),
        (true, &[node, 0x01, _, sub, low, high, _, 4, a, b, c, d, ..])
            if node != usdo::BROADCAST =>
        {
            (node, [low, high], sub, [a, b, c, d])
        }
        _ => return None,
    };
    Some((
        node,
        Address::new(u16::from_le_bytes(index), sub),
        u32::from_le_bytes(value),
    ))
}
