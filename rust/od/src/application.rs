use core::ops::RangeInclusive;

use crate::{Abort, Address, Dictionary, Instant, Span};

/// How much of a dictionary returns to its power-on values.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Reset {
    Communication,
    Node,
}

impl Reset {
    pub const fn indices(self) -> RangeInclusive<u16> {
        match self {
            Self::Communication => 0x1000..=0x1FFF,
            Self::Node => 0x0000..=0xFFFF,
        }
    }
}

/// Whether another node's process data can be trusted.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Health {
    /// It runs as it should. What it has sent from `since` on is fresh.
    Good {
        since: Instant,
    },
    Lost,
}

/// What a protocol stack needs from the device that it is a part of.
pub trait Application {
    type Dictionary: Dictionary;

    fn dictionary(&self) -> &Self::Dictionary;

    fn dictionary_mut(&mut self) -> &mut Self::Dictionary;

    /// Returns the dictionary to its power-on values.
    fn restore(&mut self, reset: Reset);

    /// A client writes a number that the stack has no rule for. Rights and limits are checked.
    fn write_parameter(&mut self, address: Address, value: u64) -> Result<(), Abort> {
        self.dictionary_mut().set(address, value)
    }

    /// A PDO or a client has written this process memory, perhaps with the same values as before.
    fn received(&mut self, _span: Span) {}

    /// The PDO that writes this process memory is overdue.
    fn expired(&mut self, _span: Span) {}

    /// Process data from the bus starts or stops being valid as a whole.
    fn set_operational(&mut self, _operational: bool) {}

    /// A supervised node has become good or has been lost. A loss may be reported repeatedly.
    fn set_health(&mut self, _node: u8, _health: Health) {}
}
