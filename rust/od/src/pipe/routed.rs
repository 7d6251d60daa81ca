//! Transfers for a node on another network, and one pipe as the continuation of another.

use super::{Direction, NO_TYPE, Phase, Pipe, Size};
use crate::{Abort, Address, DataType, Route, role};

#[derive(Clone, Copy, PartialEq, Eq)]
#[repr(u8)]
pub(super) enum Leg {
    Local,
    Remote,
    /// No data: it only asks whether the route is open.
    Indication,
    /// It came as a remote transfer, and goes to its target as an ordinary one.
    Last,
}

impl<B: ?Sized> Pipe<B> {
    /// Sends the transfer that has just been requested to a node beyond the responder.
    pub fn set_route(&mut self, route: Route) {
        self.route = route;
        if self.leg != Leg::Indication {
            self.leg = Leg::Remote;
        }
    }

    /// Starts a network indication. It is confirmed once the pipe is open or done, and keeps the way
    /// open until the next request, which should [follow](Self::follows) it.
    pub fn request_indication(&mut self, route: Route) {
        self.request_read(Address::new(0, 0), None);
        (self.leg, self.route) = (Leg::Indication, route);
    }

    pub fn confirm_indication(&mut self) {
        if self.is_indication() {
            self.accept_read(Size::Unknown, None);
        }
    }

    /// A router hands the transfer to a client that speaks to the target itself.
    pub fn end_route(&mut self) {
        self.leg = Leg::Last;
    }

    /// DOMAIN is the type of the remote window's data, and says nothing of the entry behind it.
    pub fn forget_type(&mut self) {
        if self.data_type == DataType::DOMAIN {
            self.data_type = NO_TYPE;
        }
    }

    /// What a client must send along.
    pub fn route(&self) -> Option<Route> {
        (self.is_routed() && self.leg != Leg::Last).then_some(self.route)
    }

    /// Whether the entry is another node's.
    pub fn is_routed(&self) -> bool {
        role::ROUTING && self.leg != Leg::Local
    }

    pub fn is_indication(&self) -> bool {
        role::ROUTING && self.leg == Leg::Indication
    }

    /// Whether this is a new transfer along a route that an indication has opened.
    pub fn follows(&self, indicated: Route) -> bool {
        self.phase == Phase::Requested && self.route() == Some(indicated) && !self.is_indication()
    }

    /// Gives a better reason for an abort that the requester has not seen yet.
    pub fn explain(&mut self, abort: Abort, reason: Abort) {
        if self.phase == Phase::Aborted(abort) {
            self.phase = Phase::Aborted(reason);
        }
    }
}

impl Pipe {
    /// Answers `outer` by making the same request in this pipe, which it does if `is_new`. Call it
    /// whenever either may have made progress.
    pub fn relay(&mut self, outer: &mut Pipe, is_new: bool) {
        if !outer.is_active() {
            return self.close();
        }
        if is_new {
            let size = match outer.direction {
                Direction::Read => Size::Unknown,
                Direction::Write => outer.size,
            };
            self.request(outer.direction, outer.address, size, outer.data_type());
            if outer.route().is_some() {
                (self.leg, self.route) = (outer.leg, outer.route);
            }
        }
        match (self.phase, outer.direction) {
            (Phase::Aborted(abort), _) => outer.abort(abort),
            (Phase::Done, Direction::Write) => outer.complete(),
            (_, Direction::Write) => {
                outer.accept_write();
                outer.consume(self.push(outer.data()));
                if outer.ended && outer.data().is_empty() && !self.ended {
                    self.end();
                }
            }
            (Phase::Open | Phase::Done, _) if outer.is_indication() => outer.confirm_indication(),
            (Phase::Open | Phase::Done, Direction::Read) => {
                outer.accept_read(self.size, self.data_type());
                self.consume(outer.push(self.data()));
                if self.phase == Phase::Done && self.data().is_empty() {
                    outer.end();
                }
            }
            _ => {}
        }
    }
}
