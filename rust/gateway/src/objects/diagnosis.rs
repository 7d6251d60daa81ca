//! The error counters of a port.

use fieldspan_od::Access::ReadOnly;
use fieldspan_od::table::{Field, Object, Table};
use fieldspan_od::{Address, DataType, Dictionary};

pub const COUNTERS: u16 = 0x2700;

/// What a port has counted since its last Reset Node, by sub-index of [`COUNTERS`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[repr(u8)]
pub enum Counter {
    /// Other nodes' emergencies, apart from those that say an error has gone.
    Emergencies = 1,
    /// Emergencies that gave way to newer ones before the application took them.
    EmergenciesUnread,
    NodesLost,
    BootFailures,
    /// The port's own errors.
    Errors,
    ErrorPassive,
    BusOff,
    LinkLost,
}

impl Counter {
    pub const fn address(self) -> Address {
        Address::new(COUNTERS, self as u8)
    }

    pub(crate) fn count(self, dictionary: &mut impl Dictionary) {
        let next = dictionary.parameter(COUNTERS, self as u8).saturating_add(1);
        // With the dictionary full, the log still tells.
        _ = dictionary.set(self.address(), next.into());
    }

    const fn field(self, name: &'static str) -> Field {
        Field::at(self as u8, name, DataType::UNSIGNED32, ReadOnly)
    }
}

#[rustfmt::skip]
pub const DIAGNOSIS: Table = &[
    Object::record(COUNTERS, "Error counters", &[
        Counter::Emergencies.field("Emergencies received"),
        Counter::EmergenciesUnread.field("Emergencies not read"),
        Counter::NodesLost.field("Nodes lost"),
        Counter::BootFailures.field("Boot failures"),
        Counter::Errors.field("Own errors"),
        Counter::ErrorPassive.field("Error passive"),
        Counter::BusOff.field("Bus off"),
        Counter::LinkLost.field("Link lost"),
    ]),
];
