//! The one connection between two nodes. It carries the requests of both.

use fieldspan_od::Instant;

use super::transfer::Transfer;
use super::{Request, Sequence, Turn};
use crate::frame::{Sdo, SequenceHeader};

#[derive(Clone, Copy, PartialEq, Eq)]
#[repr(u8)]
pub enum Ending {
    None,
    /// Our client is through with it. A new request may still save it.
    Idle,
    /// It carries a transfer that cannot go on.
    Broken,
}

#[repr(C)] // Small fields first, for short instructions.
pub struct Connection {
    pub peer: u8,
    /// This node has opened it, and so closes it.
    pub is_ours: bool,
    pub ending: Ending,
    /// One bit for each unacknowledged frame, oldest first: set if it is our client's.
    requests: u8,
    /// The frame that had to wait is a response.
    response_waits: bool,
    pub sequence: Sequence,
    pub transfer: Transfer,
}

impl Connection {
    pub const fn new() -> Self {
        Self {
            peer: 0,
            is_ours: false,
            ending: Ending::None,
            requests: 0,
            response_waits: false,
            sequence: Sequence::CLOSED,
            transfer: Transfer::new(),
        }
    }

    pub fn is_with(&self, peer: u8) -> bool {
        self.peer == peer && !self.sequence.is_closed()
    }

    pub fn close(&mut self) {
        (self.is_ours, self.ending) = (false, Ending::None);
        (self.requests, self.response_waits) = (0, false);
        self.sequence = Sequence::CLOSED;
        self.transfer.clear();
    }

    pub fn receive(&mut self, now: Instant, sdo: Sdo, mut request: Option<&mut Request>) {
        let arrival = self
            .sequence
            .receive(now, sdo.sequence, sdo.command.is_some());
        let ours = self.requests_among(arrival.acknowledged);
        self.requests = (u32::from(self.requests) >> arrival.acknowledged) as u8;
        self.transfer.release(arrival.acknowledged - ours);
        if let Some(request) = &mut request {
            request.release(ours);
        }
        let (true, command) = (arrival.is_next, sdo.command) else {
            return;
        };
        let is_response = command.is_some_and(|command| command.response);
        let is_taken = command.is_none_or(|command| match is_response {
            true => request.is_none_or(|request| request.take(command)),
            false => {
                self.ending = Ending::None;
                self.transfer.take(command)
            }
        });
        self.response_waits = is_response && !is_taken;
        match is_taken {
            true => self.sequence.accept(),
            false => self.sequence.stall(),
        }
    }

    /// Numbers the server's frames that have become due.
    pub fn extend_replies(&mut self, segment: usize) {
        while self.transfer.extend(segment) {
            self.sequence.enqueue();
        }
        if !self.response_waits && self.transfer.has_room() {
            self.sequence.resume();
        }
    }

    /// Numbers the client's frames that have become due.
    pub fn extend_request(&mut self, segment: usize, request: &mut Request) {
        if self.ending == Ending::Broken {
            return;
        }
        self.ending = Ending::None;
        while self.sequence.is_established() && request.extend(segment) {
            self.requests |= 1 << self.sequence.outstanding();
            self.sequence.enqueue();
        }
        if self.response_waits && request.has_room() {
            self.response_waits = false;
            self.sequence.resume();
        }
    }

    pub fn has_frame(&self) -> bool {
        self.ending != Ending::None || self.sequence.turn().is_some()
    }

    pub fn send<'a>(&'a mut self, now: Instant, request: Option<&'a Request>) -> Sdo<'a> {
        if self.ending != Ending::None {
            let sequence = self.sequence.closing();
            self.close();
            let command = None;
            return Sdo { sequence, command };
        }
        let turn = self.sequence.turn();
        let is_blocked =
            self.transfer.is_unfinished() || request.is_some_and(Request::is_unfinished);
        let sequence = self.sequence.send(now, is_blocked);
        let command = match turn {
            Some(Turn::Command(position)) if self.requests >> position & 1 != 0 => {
                request.and_then(|request| request.frame(self.requests_among(position)))
            }
            Some(Turn::Command(position)) => self
                .transfer
                .reply(position - self.requests_among(position)),
            _ => None,
        };
        Sdo { sequence, command }
    }

    pub fn is_request_unheard(&self, header: SequenceHeader) -> bool {
        self.requests_among(self.sequence.heard(header)) == 0
    }

    fn requests_among(&self, oldest: u8) -> u8 {
        (u32::from(self.requests) & ((1 << oldest) - 1)).count_ones() as u8
    }
}
