use core::fmt;

/// The error state of a CAN controller.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[repr(u8)]
pub enum BusState {
    Active,
    Warning,
    Passive,
    Off,
}

/// Something worth a line in a log.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum PortEvent {
    Bus(BusState),
    Link { is_up: bool },
}

impl PortEvent {
    pub fn is_fault(&self) -> bool {
        matches!(
            self,
            Self::Bus(BusState::Passive | BusState::Off) | Self::Link { is_up: false }
        )
    }
}

impl fmt::Display for PortEvent {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Bus(BusState::Active) => "the controller is error-active",
            Self::Bus(BusState::Warning) => "the controller is at its warning limit",
            Self::Bus(BusState::Passive) => "the controller is error-passive",
            Self::Bus(BusState::Off) => "the controller is bus-off",
            Self::Link { is_up: true } => "the link is up",
            Self::Link { is_up: false } => "the link is down",
        })
    }
}
