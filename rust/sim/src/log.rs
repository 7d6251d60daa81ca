//! What a simulation records.

use std::{fmt, time::Duration};

use fieldspan_canopen::CanFrame;
use fieldspan_gateway::{Event, Finding};
use fieldspan_powerlink::Event::Manager;
use fieldspan_powerlink::mn::ManagerEvent::{CycleOverrun, NodeFailed, NodeMissing};

use crate::sighting::Seen;
use crate::{MnEvent, Probe, Status};

#[derive(Clone, Debug, PartialEq)]
pub struct LogEntry {
    pub time: Duration,
    /// Who says so: a position in [`crate::Simulation::members`].
    pub member: usize,
    pub what: Happening,
}

/// A [`LogEntry`], a manager's finding, or both. It is displayed in the words of the finding.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct LogLine {
    pub time: Duration,
    pub member: usize,
    pub what: Option<Happening>,
    pub finding: Option<Finding>,
}

impl LogLine {
    pub fn is_fault(&self) -> bool {
        self.finding.is_some_and(|it| it.is_fault()) || self.what.iter().any(Happening::is_fault)
    }

    /// As [`Happening::failed_node`].
    pub fn failed_node(&self) -> Option<u8> {
        self.what.as_ref()?.failed_node()
    }
}

impl fmt::Display for LogLine {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.finding {
            Some(finding) => finding.fmt(f),
            None => self.what.iter().try_for_each(|it| it.fmt(f)),
        }
    }
}

#[derive(Clone, Debug, PartialEq)]
pub enum Happening {
    /// From the protocol stack of a gateway's port or of a device.
    Stack(Event),
    Mn(MnEvent),
    Bus(BusFault),
    Plugged(bool),
    Powered(bool),
}

/// A frame that would break a real bus. Each is reported once for its CAN-ID.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum BusFault {
    DuplicateSender { id: u32, first: String },
    FdOnClassic { id: u32 },
}

impl Happening {
    pub fn is_fault(&self) -> bool {
        match self {
            Self::Stack(event) => event.is_fault(),
            Self::Mn(event) => event.is_fault(),
            Self::Bus(_) => true,
            Self::Plugged(_) | Self::Powered(_) => false,
        }
    }

    /// The state that the member has entered.
    pub fn status(&self) -> Option<Status> {
        match *self {
            Self::Stack(Event::Canopen(fieldspan_canopen::Event::State(state))) => {
                Some(Status::Canopen(state))
            }
            Self::Stack(Event::Powerlink(fieldspan_powerlink::Event::State(state)))
            | Self::Mn(MnEvent::State(state)) => Some(Status::Powerlink(state)),
            _ => None,
        }
    }

    pub(crate) fn seen(&self) -> Option<Seen> {
        use fieldspan_canopen::{Event::State, NmtState::Initialising};
        use fieldspan_powerlink::Event::{OutputsStale, OutputsValid, Reset};
        Some(match self {
            Self::Stack(Event::Powerlink(OutputsValid)) => Seen::OutputsValid(true),
            Self::Stack(Event::Powerlink(OutputsStale(_))) => Seen::OutputsValid(false),
            Self::Stack(Event::Powerlink(Reset(_)) | Event::Canopen(State(Initialising))) => {
                Seen::Resetting
            }
            Self::Mn(MnEvent::Running(runs)) => Seen::Muted(!runs),
            _ => Seen::Operational(self.status()?.is_operational()),
        })
    }

    /// Whether an MN says that its frames do not fit its cycle.
    pub fn is_overrun(&self) -> bool {
        matches!(
            self,
            Self::Mn(MnEvent::CycleOverrun) | Self::Stack(Event::Powerlink(Manager(CycleOverrun)))
        )
    }

    /// The node that a manager says it has lost or cannot boot.
    pub fn failed_node(&self) -> Option<u8> {
        use fieldspan_canopen::Event::{BootFailed, NodeLost};
        match *self {
            Self::Stack(Event::Canopen(BootFailed { node, .. } | NodeLost { node }))
            | Self::Stack(Event::Powerlink(Manager(
                NodeFailed { node, .. } | NodeMissing { node },
            )))
            | Self::Mn(MnEvent::Lost { node } | MnEvent::WrongDevice { node, .. }) => Some(node),
            _ => None,
        }
    }
}

impl fmt::Display for Happening {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        use fieldspan_canopen::Event::{Error, State};
        match self {
            // The stack calls itself a port, which a device is not.
            Self::Stack(Event::Canopen(State(state))) => write!(f, "is now {state}"),
            Self::Stack(Event::Canopen(Error(emergency))) => write!(f, "reports {emergency}"),
            Self::Stack(event) => event.fmt(f),
            Self::Mn(event) => event.fmt(f),
            Self::Bus(BusFault::DuplicateSender { id, first }) => {
                write!(f, "sends CAN-ID {id:03X}h, which {first} sends too")
            }
            Self::Bus(BusFault::FdOnClassic { id }) => {
                write!(f, "sends {id:03X}h as an FD frame on a classic bus")
            }
            Self::Plugged(true) => f.write_str("is plugged in"),
            Self::Plugged(false) => f.write_str("is unplugged"),
            Self::Powered(true) => f.write_str("is switched on"),
            Self::Powered(false) => f.write_str("is switched off"),
        }
    }
}

/// A frame, at the moment of its last bit.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Captured {
    pub time: Duration,
    /// A position in the plant's networks.
    pub network: usize,
    /// A position in [`crate::Simulation::members`].
    pub sender: usize,
    pub packet: Packet,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Packet {
    Can(CanFrame),
    /// Without the FCS.
    Ethernet(Vec<u8>),
}

/// The bus has given a link's target a new value.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Change {
    pub time: Duration,
    pub probe: Probe,
    pub value: u64,
}
