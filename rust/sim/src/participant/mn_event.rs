//! What the stand-in for an MN reports.

use std::fmt;

use fieldspan_od::Address;
use fieldspan_powerlink::NmtState;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum MnEvent {
    State(NmtState),
    /// The PLC's program runs or has stopped, so RD is set or clear.
    Running(bool),
    Found {
        node: u8,
    },
    WrongDevice {
        node: u8,
        address: Address,
        expected: u32,
        actual: u32,
    },
    Lost {
        node: u8,
    },
    /// The frames of one cycle take longer than the cycle. Reported once.
    CycleOverrun,
}

impl MnEvent {
    pub fn is_fault(&self) -> bool {
        !matches!(self, Self::State(_) | Self::Running(_) | Self::Found { .. })
    }
}

impl fmt::Display for MnEvent {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::State(state) => write!(f, "is now {state}"),
            Self::Running(true) => f.write_str("runs its program"),
            Self::Running(false) => f.write_str("stops its program and clears RD"),
            Self::Found { node } => write!(f, "node {node} is identified"),
            Self::WrongDevice {
                node,
                address,
                expected,
                actual,
            } => write!(
                f,
                "node {node} is the wrong device: {address} is {actual:08X}h, expected {expected:08X}h"
            ),
            Self::Lost { node } => write!(f, "node {node} is lost"),
            Self::CycleOverrun => f.write_str("cannot fit its frames into the cycle"),
        }
    }
}
