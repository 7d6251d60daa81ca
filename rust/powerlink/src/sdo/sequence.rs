//! The sequence layer of one connection. It numbers frames; its owner keeps their contents.

use fieldspan_od::{Duration, Instant};

use crate::frame::{ConnectionState, SequenceHeader};

const NUMBERS: u8 = 64;
const LONGEST_RETRY: u64 = 1_000_000;

const fn distance(from: u8, to: u8) -> u8 {
    to.wrapping_sub(from) % NUMBERS
}

/// What a received frame means to the layer above.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Default)]
pub struct Arrival {
    /// So many of the oldest unacknowledged frames have now been acknowledged.
    pub acknowledged: u8,
    /// It is the next frame in order: answer with [`Sequence::accept`] or [`Sequence::stall`].
    pub is_next: bool,
}

/// What to send next.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Turn {
    /// The unacknowledged frame at this position, counted from the oldest.
    Command(u8),
    /// The sequence layer alone.
    Bare,
}

pub struct Sequence {
    link: ConnectionState,
    /// While this node opens the connection: its scon.
    call: ConnectionState,
    /// The number of the last frame accepted.
    received: u8,
    /// The number of our last frame that the peer has acknowledged.
    acknowledged: u8,
    /// The frames that follow it, and how many of those have gone out since the last rewind.
    outstanding: u8,
    transmitted: u8,
    owes_acknowledgement: bool,
    owes_resend_request: bool,
    wants_acknowledgement: bool,
    /// A resend has been asked for, and nothing accepted since.
    asked_to_resend: bool,
    stalled: bool,
    last_heard: Instant,
    last_sent: Instant,
}

impl Sequence {
    pub const CLOSED: Self = Self {
        link: ConnectionState::Closed,
        call: ConnectionState::Closed,
        received: 0,
        acknowledged: 0,
        outstanding: 0,
        transmitted: 0,
        owes_acknowledgement: false,
        owes_resend_request: false,
        wants_acknowledgement: false,
        asked_to_resend: false,
        stalled: false,
        last_heard: Instant::ZERO,
        last_sent: Instant::ZERO,
    };

    /// Answers a client's first frame.
    pub const fn answering(now: Instant, header: SequenceHeader) -> Self {
        Self {
            link: ConnectionState::Opening,
            received: header.sent % NUMBERS,
            acknowledged: header.received % NUMBERS,
            owes_acknowledgement: true,
            last_heard: now,
            ..Self::CLOSED
        }
    }

    /// Opens a connection.
    pub const fn calling(now: Instant) -> Self {
        Self {
            link: ConnectionState::Opening,
            call: ConnectionState::Opening,
            owes_acknowledgement: true,
            last_heard: now,
            ..Self::CLOSED
        }
    }

    /// Takes the answer to a first frame. When both ends have called at once, both get one.
    pub fn confirm(&mut self, now: Instant, header: SequenceHeader) {
        if self.link == ConnectionState::Opening {
            *self = Self::answering(now, header);
            self.call = ConnectionState::Open;
        }
    }

    /// How many of the outstanding frames the sender of this header has received.
    pub fn heard(&self, header: SequenceHeader) -> u8 {
        distance(self.acknowledged, header.received).min(self.outstanding)
    }

    pub fn is_calling(&self) -> bool {
        self.call == ConnectionState::Opening
    }

    pub fn is_established(&self) -> bool {
        self.link == ConnectionState::Open
    }

    /// Whether the peer owes a frame.
    pub fn is_expecting(&self) -> bool {
        self.link == ConnectionState::Opening || self.outstanding > 0
    }

    pub fn is_closed(&self) -> bool {
        self.link == ConnectionState::Closed
    }

    /// The frames that the peer has yet to acknowledge.
    pub fn outstanding(&self) -> u8 {
        self.outstanding
    }

    /// Takes a frame whose sender holds the connection to be open.
    pub fn receive(&mut self, now: Instant, header: SequenceHeader, has_command: bool) -> Arrival {
        if self.is_calling() {
            // It belongs to an earlier connection.
            return Arrival::default();
        }
        (self.link, self.call, self.last_heard) =
            (ConnectionState::Open, ConnectionState::Closed, now);
        let asks = header.send_link == ConnectionState::Request;
        self.owes_acknowledgement |= asks || header.receive_link == ConnectionState::Opening;

        // Repeated frames carry old acknowledgements, which say nothing.
        let covered = distance(self.acknowledged, header.received);
        let is_current = covered <= self.outstanding;
        let acknowledged = if is_current { covered } else { 0 };
        self.acknowledged = (self.acknowledged + acknowledged) % NUMBERS;
        self.outstanding -= acknowledged;
        self.transmitted = self.transmitted.saturating_sub(acknowledged);
        if is_current
            && (header.receive_link == ConnectionState::Request || asks && acknowledged == 0)
        {
            self.transmitted = 0;
        }

        // An empty frame with a new number follows a lost command, unless the peer insists on it.
        let ahead = distance(self.received, header.sent);
        let is_next = ahead == 1 && (has_command || self.asked_to_resend && !self.stalled);
        let is_gap = !is_next && (1..NUMBERS / 2).contains(&ahead);
        // While stalled, a resend request is what keeps an impatient peer from giving up.
        self.owes_resend_request |= if self.stalled { asks } else { is_gap };
        Arrival {
            acknowledged,
            is_next,
        }
    }

    pub fn accept(&mut self) {
        self.received = (self.received + 1) % NUMBERS;
        self.owes_acknowledgement = true;
        (self.owes_resend_request, self.asked_to_resend, self.stalled) = (false, false, false);
    }

    /// There is no room for the frame. The peer keeps it until [`Self::resume`].
    pub fn stall(&mut self) {
        self.wants_acknowledgement |= !self.stalled && self.outstanding > 0;
        self.stalled = true;
    }

    pub fn resume(&mut self) {
        self.owes_resend_request |= self.stalled;
        self.stalled = false;
    }

    /// Numbers one more command.
    pub fn enqueue(&mut self) {
        self.outstanding += 1;
    }

    pub fn turn(&self) -> Option<Turn> {
        if self.transmitted < self.outstanding {
            return Some(Turn::Command(self.transmitted));
        }
        (self.owes_acknowledgement || self.owes_resend_request || self.wants_acknowledgement)
            .then_some(Turn::Bare)
    }

    /// The header for the current [`Self::turn`], which thereby counts as sent. `is_blocked` says
    /// that the layer above cannot go on until its outstanding frames are acknowledged.
    pub fn send(&mut self, now: Instant, is_blocked: bool) -> SequenceHeader {
        if self.call != ConnectionState::Closed {
            (self.owes_acknowledgement, self.last_sent) = (false, now);
            return SequenceHeader {
                received: self.received,
                receive_link: match self.call {
                    ConnectionState::Opening => ConnectionState::Closed,
                    _ => ConnectionState::Opening,
                },
                sent: self.acknowledged,
                send_link: self.call,
            };
        }
        let has_command = self.transmitted < self.outstanding;
        if has_command {
            self.transmitted += 1;
            self.last_sent = now;
        }
        let asks = self.transmitted == self.outstanding
            && (self.wants_acknowledgement || has_command && is_blocked);
        let link = |request| {
            if request {
                ConnectionState::Request
            } else {
                self.link
            }
        };
        let header = SequenceHeader {
            received: self.received,
            receive_link: link(self.owes_resend_request),
            sent: (self.acknowledged + self.transmitted) % NUMBERS,
            send_link: link(asks),
        };
        self.asked_to_resend |= self.owes_resend_request;
        self.wants_acknowledgement &= !asks;
        (self.owes_acknowledgement, self.owes_resend_request) = (false, false);
        header
    }

    /// The header that closes the connection.
    pub fn closing(&self) -> SequenceHeader {
        SequenceHeader {
            received: self.received,
            sent: (self.acknowledged + self.outstanding) % NUMBERS,
            ..SequenceHeader::default()
        }
    }

    /// Repeats what is overdue. Returns false once the peer has been silent for `timeout`.
    pub fn poll(&mut self, now: Instant, timeout: Duration) -> bool {
        if now >= self.retry_at(timeout) {
            match self.call {
                ConnectionState::Closed => {
                    (self.transmitted, self.wants_acknowledgement) = (0, true)
                }
                _ => self.owes_acknowledgement = true,
            }
        }
        now < self.last_heard + timeout
    }

    pub fn next_deadline(&self, timeout: Duration) -> Instant {
        if self.is_closed() {
            return Instant::NEVER;
        }
        self.retry_at(timeout).min(self.last_heard + timeout)
    }

    fn retry_at(&self, timeout: Duration) -> Instant {
        let has_called = self.call != ConnectionState::Closed && !self.owes_acknowledgement;
        if !has_called && (self.outstanding == 0 || self.transmitted < self.outstanding) {
            return Instant::NEVER;
        }
        self.last_sent + Duration::from_micros((timeout.as_micros() / 4).min(LONGEST_RETRY))
    }
}
