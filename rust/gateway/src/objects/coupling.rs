//! The object that locks SYNC and TIME to a POWERLINK port. docs/objects.md describes it.

use fieldspan_od::Access::ReadWrite;
use fieldspan_od::DataType;
use fieldspan_od::table::{Field, Object, Table};

pub const SETTINGS: u16 = 0x2610;
pub const DIVIDER: u8 = 1;
pub const OFFSET: u8 = 2;
pub const TARGETS: u8 = 3;
pub const TIME_PERIOD: u8 = 4;

#[rustfmt::skip]
pub const COUPLING: Table = &[
    Object::record(SETTINGS, "SYNC and TIME coupling", &[
        Field::at(DIVIDER, "Cycles per SYNC", DataType::UNSIGNED16, ReadWrite),
        Field::at(OFFSET, "SYNC offset in us", DataType::UNSIGNED32, ReadWrite),
        Field::at(TARGETS, "CAN ports", DataType::UNSIGNED8, ReadWrite).value(0xFF),
        Field::at(TIME_PERIOD, "TIME period in ms", DataType::UNSIGNED32, ReadWrite),
    ]),
];
