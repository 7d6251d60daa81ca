//! The objects that tell a CAN port who is at the other end of its PDOs. docs/objects.md describes them.

use fieldspan_canopen::pdo::merge::TPDOS_PER_INDEX;
use fieldspan_od::Access::ReadWrite;
use fieldspan_od::capacity::PDOS;
use fieldspan_od::mapping::Flow;
use fieldspan_od::table::{self, Field, Object, Table};
use fieldspan_od::{Address, DataType};

const TPDO_PARTNERS: u16 = 0x2340;
const RPDO_PARTNERS: u16 = 0x2350;
/// A bit map of nodes.
pub const CONFIGURED_BY_OTHERS: u16 = 0x2360;

/// The entry of a PDO, counted from 0.
pub const fn partner(flow: Flow, pdo: usize) -> Address {
    let first = match flow {
        Flow::Transmit => TPDO_PARTNERS,
        Flow::Receive => RPDO_PARTNERS,
    };
    Address::new(
        first + (pdo / TPDOS_PER_INDEX) as u16,
        (pdo % TPDOS_PER_INDEX) as u8 + 1,
    )
}

const NODE: &[Field] =
    &[Field::at(1, "Node", DataType::UNSIGNED8, ReadWrite).through(TPDOS_PER_INDEX as u8)];

#[rustfmt::skip]
pub const PARTNERS: Table = &[
    Object::array(TPDO_PARTNERS, "TPDO receiver", NODE).times(PDOS.div_ceil(TPDOS_PER_INDEX)),
    Object::array(RPDO_PARTNERS, "RPDO source to ask", NODE).times(PDOS.div_ceil(TPDOS_PER_INDEX)),
    Object::array(CONFIGURED_BY_OTHERS, "Nodes that a manager configures", &[
        Field::at(1, "32 nodes", DataType::UNSIGNED32, ReadWrite).through(4),
    ]),
];
const _: () = assert!(table::is_ordered(PARTNERS));
