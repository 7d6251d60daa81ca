//! The states and commands of network management.

use core::fmt;

macro_rules! states {
    ($($name:ident = $code:literal,)*) => {
        /// The state of an MN or a CN, with its code on the wire.
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
        #[repr(u8)]
        pub enum NmtState {
            $($name = $code,)*
        }

        impl NmtState {
            pub const fn from_code(code: u8) -> Option<Self> {
                match code {
                    $($code => Some(Self::$name),)*
                    _ => None,
                }
            }
        }
    };
}

states! {
    Off = 0x00,
    Initialising = 0x19,
    ResetApplication = 0x29,
    ResetCommunication = 0x39,
    ResetConfiguration = 0x79,
    NotActive = 0x1C,
    PreOperational1 = 0x1D,
    PreOperational2 = 0x5D,
    ReadyToOperate = 0x6D,
    Operational = 0xFD,
    Stopped = 0x4D,
    BasicEthernet = 0x1E,
}

impl NmtState {
    pub const fn code(self) -> u8 {
        self as u8
    }

    /// Whether a CN in this state answers a PReq.
    pub const fn is_polled(self) -> bool {
        matches!(
            self,
            Self::PreOperational2 | Self::ReadyToOperate | Self::Operational
        )
    }

    /// Whether a node in this state follows the isochronous cycle.
    pub const fn is_cyclic(self) -> bool {
        self.is_polled() || matches!(self, Self::Stopped)
    }
}

impl fmt::Display for NmtState {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Debug::fmt(self, f)
    }
}

/// The ID of an NMT command. Any ID can be held.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Command(pub u8);

impl Command {
    /// Only in an NMTRequest or 1F9Fh: the MN is to ask a node for this response.
    pub const IDENT_REQUEST: Self = Self(0x01);
    pub const STATUS_REQUEST: Self = Self(0x02);
    pub const START_NODE: Self = Self(0x21);
    pub const STOP_NODE: Self = Self(0x22);
    pub const ENTER_PRE_OPERATIONAL_2: Self = Self(0x23);
    pub const ENABLE_READY_TO_OPERATE: Self = Self(0x24);
    pub const RESET_NODE: Self = Self(0x28);
    pub const RESET_COMMUNICATION: Self = Self(0x29);
    pub const RESET_CONFIGURATION: Self = Self(0x2A);
    pub const SOFTWARE_RESET: Self = Self(0x2B);
    /// No command: the idle value of 1F9Eh, and the answer to a refused request.
    pub const INVALID: Self = Self(0xFF);

    const EXTENSION: u8 = 0x20;

    /// The form of a state command that carries a node list.
    pub const fn extended(self) -> Self {
        Self(self.0.wrapping_add(Self::EXTENSION))
    }

    /// The plain form, if this is a state command that carries a node list.
    pub const fn plain(self) -> Option<Self> {
        match self.0 {
            0x41..=0x4B => Some(Self(self.0 - Self::EXTENSION)),
            _ => None,
        }
    }

    pub const fn is_reset(self) -> bool {
        Self::RESET_NODE.0 <= self.0 && self.0 <= Self::SOFTWARE_RESET.0
    }
}
