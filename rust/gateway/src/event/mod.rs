//! What the gateway tells its shell.

mod bridge;
mod port;
mod storage;

use core::fmt;

use fieldspan_od::capacity::{CAN_PORTS, ETHERNET_PORTS};
use fieldspan_od::role;

pub use bridge::{BridgeEvent, DUPLICATE_NODE, MOVED_NODE};
pub use port::{BusState, PortEvent};
pub use storage::{Fault, ImageStatus, StorageEvent};

/// Something worth a line in a log.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Event {
    Canopen(fieldspan_canopen::Event),
    Powerlink(fieldspan_powerlink::Event),
    Bridge(BridgeEvent),
    /// Concerns the whole gateway, and comes with port 0.
    Storage(StorageEvent),
    Port(PortEvent),
}

impl Event {
    pub fn is_fault(&self) -> bool {
        match self {
            Self::Canopen(event) => event.is_fault(),
            Self::Powerlink(event) => event.is_fault(),
            Self::Bridge(event) => event.is_fault(),
            Self::Storage(event) => event.is_fault(),
            Self::Port(event) => event.is_fault(),
        }
    }
}

impl fmt::Display for Event {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            // What is not built in has no events, and its words take no flash.
            Self::Canopen(_) if CAN_PORTS == 0 => Ok(()),
            Self::Powerlink(_) if ETHERNET_PORTS == 0 => Ok(()),
            Self::Bridge(_) if !role::BRIDGE => Ok(()),
            Self::Canopen(event) => event.fmt(f),
            Self::Powerlink(event) => event.fmt(f),
            Self::Bridge(event) => event.fmt(f),
            Self::Storage(event) => event.fmt(f),
            Self::Port(event) => event.fmt(f),
        }
    }
}

/// What a port's manager has found out about a node, and no [`Event`] describes in full.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Finding {
    Canopen(fieldspan_canopen::Finding),
    Powerlink(fieldspan_powerlink::mn::Finding),
}

impl Finding {
    /// If a boot has failed, the event that comes nearest.
    pub fn event(&self) -> Option<Event> {
        match self {
            Self::Canopen(finding) => finding.event().map(Event::Canopen),
            Self::Powerlink(finding) => finding.event().map(Event::Powerlink),
        }
    }

    pub fn is_fault(&self) -> bool {
        match self {
            Self::Canopen(_) => true,
            Self::Powerlink(finding) => finding.is_fault(),
        }
    }
}

impl fmt::Display for Finding {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Canopen(finding) if CAN_PORTS != 0 && role::CANOPEN_MANAGER => finding.fmt(f),
            Self::Powerlink(finding) if ETHERNET_PORTS != 0 && role::POWERLINK_MN => finding.fmt(f),
            _ => Ok(()),
        }
    }
}
