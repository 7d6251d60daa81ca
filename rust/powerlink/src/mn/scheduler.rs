//! Who gets the asynchronous slot.
//!
//! NMT commands go first. IdentRequests, StatusRequests and the frames that nodes have waiting take
//! turns, and among the last the highest priority wins. Nodes take turns within each of the three.

use fieldspan_od::Duration;

use super::peer::{NO_COMMAND, Peer, Step};
use super::{Context, Manager, Phase};
use crate::cn::Host;
use crate::frame::{Invitation, Message, Pending, Soa};
use crate::{limits, node};

/// How often a node is asked that is absent, or that sends no PRes.
const SHORTEST_ROUND: Duration = Duration::from_millis(100);
const REDUCED_ROUND: Duration = Duration::from_millis(500);
const KINDS: u8 = 3;

pub struct Scheduler {
    /// What the MN has waiting besides commands.
    pub own: Pending,
    /// The last SoA was for that.
    pub own_slot: bool,
    pub invited: u8,
    /// The node whose StatusResponse is due, or 0.
    owes_status: u8,
    next_kind: u8,
    /// For each kind, the place that is asked first.
    next_place: [u8; KINDS as usize],
}

impl Scheduler {
    pub const IDLE: Self = Self {
        own: Pending::NONE,
        own_slot: false,
        invited: 0,
        owes_status: 0,
        next_kind: 0,
        next_place: [0; KINDS as usize],
    };

    pub fn answered(&mut self, id: u8) {
        if self.owes_status == id {
            self.owes_status = 0;
        }
    }
}

impl Manager {
    pub(super) fn close_slot(&mut self, cx: &mut Context<impl Host>) {
        self.scheduler.invited = 0;
        if let id @ 1.. = core::mem::take(&mut self.scheduler.owes_status) {
            self.miss_status(id, cx);
        }
    }

    /// Sends the SoA, and returns the node that it invites, or 0.
    pub(super) fn open_slot(&mut self, is_usable: bool, cx: &mut Context<impl Host>) -> u8 {
        let mut soa = Soa {
            state: cx.station.state.code(),
            version: limits::VERSION,
            ..Soa::default()
        };
        let order = is_usable.then(|| self.next_order(cx)).flatten();
        if order.is_some() {
            (soa.invitation, soa.target) = (Invitation::NMT_REQUEST, node::MN);
        } else if is_usable {
            self.invite(&mut soa, cx);
        }
        self.scheduler.invited = soa.target;
        self.send(Message::Soa(soa), node::ALL, cx);
        if let Some(order) = order {
            self.send_order(order, cx);
        }
        soa.target
    }

    fn invite(&mut self, soa: &mut Soa, cx: &mut Context<impl Host>) {
        let first = self.scheduler.next_kind;
        let mut kinds = (first..first + KINDS).map(|kind| kind % KINDS);
        let Some((kind, place)) = kinds.find_map(|kind| Some((kind, self.candidate(kind, cx)?)))
        else {
            return;
        };
        self.scheduler.next_kind = (kind + 1) % KINDS;
        if let Some(next) = self.scheduler.next_place.get_mut(usize::from(kind)) {
            *next = place as u8 + 1;
        }
        let (pause, is_reduced) = (self.pause(), self.phase == Phase::Reduced);
        let ident_round = pause.max(self.allowance(SHORTEST_ROUND));
        let Some(peer) = self.peers.get_mut(place) else {
            (soa.invitation, soa.target) = (Invitation::UNSPECIFIED, node::MN);
            self.scheduler.own_slot = true;
            return;
        };
        soa.target = peer.id;
        soa.invitation = match kind {
            0 => {
                (peer.was_asked, peer.is_expected, peer.wants_ident) = (true, true, false);
                peer.wake = peer.wake.max(cx.now + ident_round);
                Invitation::IDENT
            }
            1 => {
                soa.exception_reset = peer.step == Step::ResettingErrors;
                soa.exception_acknowledge = peer.acknowledged;
                self.scheduler.owes_status = peer.id;
                peer.wants_status = false;
                let round = match peer.step {
                    _ if is_reduced => REDUCED_ROUND,
                    Step::Configuring | Step::Running | Step::Stopped => SHORTEST_ROUND,
                    _ => pause,
                };
                if peer.step != Step::Searching {
                    peer.wake = cx.now + round.max(pause);
                }
                Invitation::STATUS
            }
            _ => {
                peer.pending.count -= 1;
                match peer.pending.priority {
                    Pending::NMT_PRIORITY => Invitation::NMT_REQUEST,
                    _ => Invitation::UNSPECIFIED,
                }
            }
        };
    }

    /// The place of the node whose turn it is for this kind of slot. The one after the last is the MN's.
    fn candidate(&self, kind: u8, cx: &Context<impl Host>) -> Option<usize> {
        let places = self.peers.len() + 1;
        let first = usize::from(*self.scheduler.next_place.get(usize::from(kind))?);
        let mut turn = (first..places).chain(0..first.min(places));
        let mut first_that = |is_due: &dyn Fn(&Peer) -> bool| {
            turn.find(|&place| self.peers.get(place).is_some_and(is_due))
        };
        match kind {
            0 => first_that(&|peer| {
                peer.wants_ident
                    || peer.step == Step::Searching
                        && cx.now >= peer.wake
                        && peer.command == NO_COMMAND
            }),
            1 => first_that(&|peer| self.needs_status(peer, cx)),
            _ => {
                let pending = |place| match self.peers.get(place) {
                    Some::<&Peer>(peer) => peer.pending,
                    None => self.scheduler.own,
                };
                turn.filter(|&place| pending(place).count > 0)
                    .min_by_key(|&place| Pending::NMT_PRIORITY - pending(place).priority)
            }
        }
    }

    fn needs_status(&self, peer: &Peer, cx: &Context<impl Host>) -> bool {
        match peer.step {
            _ if peer.wants_status => true,
            Step::ResettingErrors | Step::ReleasingErrors => true,
            _ if peer.is_polled() && self.phase != Phase::Reduced => false,
            step if step != Step::Searching && cx.now >= peer.wake => true,
            // Only a StatusResponse can say that the answer to our frame is waiting.
            _ => peer.pending.count == 0 && self.scheduler.own.count == 0 && cx.sdo.awaits(peer.id),
        }
    }
}
