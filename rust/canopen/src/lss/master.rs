//! The LSS master.

use core::fmt;

use fieldspan_od::wire::view;
use fieldspan_od::{Duration, Instant};

use super::command::*;
use super::{Head, Identity, RESTART_SCAN, message, scan_message};

/// From `SetNodeId` on, these are for the one device that is selected.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[repr(u8)]
pub enum Operation {
    /// Returns every device to the waiting state.
    ReleaseAll,
    SelectAll,
    Select(Identity),
    /// Asks whether any device lacks a node ID.
    FindUnconfigured,
    /// Finds and selects the unconfigured device with the lowest identity. Parts that are not 0 are
    /// only confirmed, which takes one step in place of 33.
    Fastscan(Identity),
    SetNodeId(u8),
    /// By its [`super::bitrate_index`].
    SetBitrate(u8),
    ActivateBitrate {
        delay_millis: u16,
    },
    Store,
    ReadIdentity,
    ReadNodeId,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Reply {
    Done,
    Identity(Identity),
    NodeId(u8),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Failure {
    NoAnswer,
    /// With the device's error code, and its vendor's if that is FFh.
    Refused(u8, u8),
}

impl fmt::Display for Failure {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::NoAnswer => f.write_str("no device answers"),
            Self::Refused(1, _) => f.write_str("the device does not support that"),
            Self::Refused(2, _) => f.write_str("the device could not store it"),
            Self::Refused(code, own) => write!(f, "the device gives error {code:02X}h, {own:02X}h"),
        }
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
#[repr(u8)]
enum State {
    Idle,
    Due,
    Waiting,
    /// Several devices may answer a search, so its time always runs out.
    Answered,
    Over,
}

/// In place of a bit number: the part of the identity is known, and is to be confirmed.
const CONFIRM: u8 = 32;

/// Carries out one [`Operation`] at a time.
pub struct Master {
    state: State,
    operation: Operation,
    part: u8,
    bit: u8,
    /// The bytes after the last answer's command.
    answer: [u8; 2],
    silent: bool,
    identity: Identity,
    timeout: Duration,
    deadline: Instant,
}

impl Master {
    #[allow(clippy::new_without_default)]
    pub const fn new() -> Self {
        Self {
            state: State::Idle,
            operation: Operation::ReleaseAll,
            part: 0,
            bit: 0,
            answer: [0; 2],
            silent: false,
            identity: [0; 4],
            timeout: Duration::ZERO,
            deadline: Instant::ZERO,
        }
    }

    /// Begins an operation in place of any other. A full fastscan takes 133 times the `timeout`.
    pub fn start(&mut self, operation: Operation, timeout: Duration) {
        *self = Self::new();
        (self.state, self.operation, self.timeout) = (State::Due, operation, timeout);
        if let Operation::Select(identity) | Operation::Fastscan(identity) = operation {
            (self.identity, self.bit) = (identity, RESTART_SCAN);
        }
    }

    /// Acts on the deadline, and offers the requests that are due until one is not taken.
    pub fn poll(&mut self, now: Instant, mut transmit: impl FnMut(&[u8; 8]) -> bool) {
        if now >= self.deadline() {
            self.expire();
        }
        while self.state == State::Due && transmit(&self.request()) {
            self.deadline = now + self.timeout;
            match self.operation {
                Operation::Select(_) if self.part < 3 => self.part += 1,
                _ if self.awaited().is_none() => self.state = State::Over,
                _ => self.state = State::Waiting,
            }
        }
    }

    /// When to call [`Self::poll`] at the latest. Call it after each answer too.
    pub fn deadline(&self) -> Instant {
        match self.state {
            State::Waiting | State::Answered => self.deadline,
            _ => Instant::NEVER,
        }
    }

    pub fn receive(&mut self, answer: &[u8]) {
        let Some((&Head { command, value }, _)) = view(answer) else {
            return;
        };
        if self.state != State::Waiting || Some(command) != self.awaited() {
            return;
        }
        self.answer = (value.get() as u16).to_le_bytes();
        self.state = match self.operation {
            Operation::Fastscan(_) | Operation::FindUnconfigured => State::Answered,
            Operation::ReadIdentity => {
                self.change_part(|_| value.get());
                self.part += 1;
                if self.part < 4 {
                    State::Due
                } else {
                    State::Over
                }
            }
            _ => State::Over,
        };
    }

    /// `None` until the operation is over.
    pub fn outcome(&self) -> Option<Result<Reply, Failure>> {
        use Operation::*;
        (self.state == State::Over).then_some(match (self.operation, self.answer) {
            _ if self.silent => Err(Failure::NoAnswer),
            (Fastscan(_) | ReadIdentity, _) => Ok(Reply::Identity(self.identity)),
            (ReadNodeId, [node, _]) => Ok(Reply::NodeId(node)),
            (SetNodeId(_) | SetBitrate(_) | Store, [code @ 1..=255, own]) => {
                Err(Failure::Refused(code, own))
            }
            _ => Ok(Reply::Done),
        })
    }

    fn value(&self) -> u32 {
        let part = self.identity.get(usize::from(self.part));
        part.copied().unwrap_or(0)
    }

    fn change_part(&mut self, change: impl FnOnce(u32) -> u32) {
        if let Some(value) = self.identity.get_mut(usize::from(self.part)) {
            *value = change(*value);
        }
    }

    fn request(&self) -> [u8; 8] {
        let (command, value) = match self.operation {
            Operation::ReleaseAll => (SWITCH_ALL, 0),
            Operation::SelectAll => (SWITCH_ALL, 1),
            Operation::Select(_) => (SELECT + self.part, self.value()),
            Operation::FindUnconfigured => (FIND_UNCONFIGURED, 0),
            Operation::Fastscan(_) => {
                let (value, part) = (self.value(), self.part);
                return match self.bit {
                    RESTART_SCAN => scan_message(FASTSCAN, 0, RESTART_SCAN, 0, 0),
                    CONFIRM => scan_message(FASTSCAN, value, 0, part, (part + 1) % 4),
                    bit => scan_message(FASTSCAN, value, bit, part, part),
                };
            }
            Operation::SetNodeId(node) => (SET_NODE_ID, node.into()),
            Operation::SetBitrate(index) => (SET_BITRATE, u32::from(index) << 8),
            Operation::ActivateBitrate { delay_millis } => (ACTIVATE_BITRATE, delay_millis.into()),
            Operation::Store => (STORE, 0),
            Operation::ReadIdentity => (READ_IDENTITY + self.part, 0),
            Operation::ReadNodeId => (READ_NODE_ID, 0),
        };
        message(command, value)
    }

    /// The command of the answer, if the request has one.
    fn awaited(&self) -> Option<u8> {
        let [command, ..] = self.request();
        match command {
            SWITCH_ALL | ACTIVATE_BITRATE => None,
            SELECT..SELECTED => Some(SELECTED),
            FIND_UNCONFIGURED => Some(IS_UNCONFIGURED),
            FASTSCAN => Some(IDENTIFIED),
            _ => Some(command),
        }
    }

    fn expire(&mut self) {
        let answered = self.state == State::Answered;
        self.state = State::Due;
        match (self.operation, self.bit) {
            // Each step asks for a 0, so silence means a 1.
            (Operation::Fastscan(_), bit @ ..CONFIRM) => {
                self.change_part(|value| value | u32::from(!answered) << bit);
                self.bit = bit.checked_sub(1).unwrap_or(CONFIRM);
            }
            (Operation::Fastscan(_), bit) if answered && self.part < 3 => {
                self.part += u8::from(bit == CONFIRM);
                self.bit = if self.value() == 0 { 31 } else { CONFIRM };
            }
            _ => (self.state, self.silent) = (State::Over, !answered),
        }
    }
}
