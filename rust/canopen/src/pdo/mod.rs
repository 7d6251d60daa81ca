//! Process data objects. Their parameters live in the dictionary; a valid PDO is compiled from them.

mod compiled;
pub mod merge;
mod receive;
mod round;
pub(crate) mod rules;
mod transmit;

use fieldspan_od::capacity::PDOS;
use fieldspan_od::mapping::Flow;

use crate::objects;
pub(crate) use compiled::tell;
pub(crate) use receive::Rpdos;
pub use round::EARLY_INPUTS;
pub(crate) use transmit::{Audience, Tpdos};

/// Sub-indices of a communication parameter.
pub const COB_ID: u8 = 1;
pub const TRANSMISSION_TYPE: u8 = 2;
pub const INHIBIT_TIME: u8 = 3;
pub const EVENT_TIMER: u8 = 5;
pub const SYNC_START: u8 = 6;

pub const MAX_ENTRIES: u8 = 64;

/// Added to an RPDO's [partner](crate::Host::partner).
pub const BY_REMOTE_FRAME: u8 = 0x80;

/// Transmission types.
const ACYCLIC: u8 = 0;
const LAST_CYCLIC: u8 = 240;
const SAMPLED_ON_SYNC: u8 = 252;
const ON_REQUEST: u8 = 253;
const FIRST_EVENT_DRIVEN: u8 = 254;

/// What a node's TPDOs need to hear of the writes to process memory.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Interest {
    /// None is set off by a change.
    Nothing,
    /// All that has changed. Naming more does no harm.
    Changes,
    /// Exactly what has been written, changed or not: one waits for all its sources.
    Arrivals,
}

/// One of a node's PDOs, counted from 0.
#[derive(Clone, Copy)]
pub(crate) struct PdoNumber {
    pub flow: Flow,
    pub number: usize,
}

impl PdoNumber {
    /// The PDO that an object belongs to.
    pub fn of(index: u16) -> Option<Self> {
        let flow = match index {
            objects::RPDO_COMMUNICATION..objects::TPDO_COMMUNICATION => Flow::Receive,
            objects::TPDO_COMMUNICATION..0x1C00 => Flow::Transmit,
            _ => return None,
        };
        let number = usize::from(index & 0x1FF);
        (number < PDOS).then_some(Self { flow, number })
    }

    pub fn communication(self) -> u16 {
        let first = match self.flow {
            Flow::Receive => objects::RPDO_COMMUNICATION,
            Flow::Transmit => objects::TPDO_COMMUNICATION,
        };
        first + self.number as u16
    }

    pub fn mapping(self) -> u16 {
        self.communication() + (objects::RPDO_MAPPING - objects::RPDO_COMMUNICATION)
    }
}
