//! Keeps a server from taking the repeat of a routed request for a request to itself.
//!
//! After a plain network indication the two look alike, and a client that gets no answer repeats its
//! request, but not the indication.

use fieldspan_od::{Address, Direction, Duration, Instant};

/// Longer than any client waits before it tries again.
const HOLD: Duration = Duration::from_millis(10_000);

#[derive(Clone, Copy, PartialEq, Eq)]
#[repr(u8)]
enum Stage {
    None,
    /// An indication has come, but not its request.
    Announced,
    /// The request is under way or has failed.
    Unanswered,
    /// It has succeeded, but the client may have missed that.
    Answered,
}

pub(super) struct RepeatGuard {
    stage: Stage,
    direction: Direction,
    address: Address,
    until: Instant,
}

impl RepeatGuard {
    pub const fn new() -> Self {
        Self {
            stage: Stage::None,
            direction: Direction::Read,
            address: Address::new(0, 0),
            until: Instant::ZERO,
        }
    }

    pub fn is_empty(&self) -> bool {
        self.stage == Stage::None
    }

    /// `address` is what an abort of the indication names.
    pub fn announce(&mut self, address: Address) {
        (self.stage, self.address) = (Stage::Announced, address);
    }

    pub fn watch(&mut self, direction: Direction, address: Address) {
        (self.stage, self.direction, self.address) = (Stage::Unanswered, direction, address);
    }

    /// The indication or its transfer is still going on.
    pub fn extend(&mut self, now: Instant) {
        self.until = now + HOLD;
    }

    pub fn note_success(&mut self) {
        self.stage = Stage::Answered;
    }

    /// The client has aborted, or knows that its indication is refused. Some clients name no address.
    pub fn note_abort(&mut self, now: Instant, address: Address) {
        match self.stage {
            Stage::Announced if address == self.address => self.stage = Stage::None,
            Stage::Answered => (self.stage, self.until) = (Stage::Unanswered, now + HOLD),
            _ => {}
        }
    }

    /// Whether a request without an indication may have been meant for another node.
    pub fn refuses(&mut self, now: Instant, direction: Direction, address: Address) -> bool {
        let is_write = direction == Direction::Write;
        let is_repeat = (self.direction, self.address) == (direction, address);
        let refuses = match self.stage {
            _ if now >= self.until => false,
            Stage::Announced => is_write,
            Stage::Unanswered if is_repeat => true,
            // Another client's request does not make the repeat of a write safe.
            Stage::Unanswered if self.direction == Direction::Write => return false,
            _ => false,
        };
        // Reads do not extend the time, or a client that polls would be shut out for good.
        if !refuses {
            self.stage = Stage::None;
        } else if is_write {
            self.watch(direction, address);
            self.extend(now);
        }
        refuses
    }
}
