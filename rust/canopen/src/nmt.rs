//! NMT states and commands.

use core::fmt;

/// A node's state, by the byte that its heartbeat carries.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[repr(u8)]
pub enum NmtState {
    /// On the bus this is the boot-up message.
    Initialising = 0,
    Stopped = 4,
    Operational = 5,
    PreOperational = 127,
}

impl NmtState {
    /// Reads a heartbeat or guarding answer, whose top bit is not part of the state.
    pub const fn from_byte(byte: u8) -> Option<Self> {
        match byte & 0x7F {
            0 => Some(Self::Initialising),
            4 => Some(Self::Stopped),
            5 => Some(Self::Operational),
            127 => Some(Self::PreOperational),
            _ => None,
        }
    }

    /// Whether SDO, SYNC, TIME and EMCY work in this state.
    #[inline]
    pub const fn communicates(self) -> bool {
        matches!(self, Self::Operational | Self::PreOperational)
    }
}

impl fmt::Display for NmtState {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Initialising => "Initialising",
            Self::Stopped => "Stopped",
            Self::Operational => "Operational",
            Self::PreOperational => "Pre-operational",
        })
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[repr(u8)]
pub enum NmtCommand {
    Start = 0x01,
    Stop = 0x02,
    EnterPreOperational = 0x80,
    ResetNode = 0x81,
    ResetCommunication = 0x82,
}

impl NmtCommand {
    /// The target that stands for every node.
    pub const ALL_NODES: u8 = 0;

    pub const fn from_byte(byte: u8) -> Option<Self> {
        match byte {
            0x01 => Some(Self::Start),
            0x02 => Some(Self::Stop),
            0x80 => Some(Self::EnterPreOperational),
            0x81 => Some(Self::ResetNode),
            0x82 => Some(Self::ResetCommunication),
            _ => None,
        }
    }
}
