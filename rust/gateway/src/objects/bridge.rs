//! The bridge's objects, which every CAN port has. docs/objects.md describes them.

use fieldspan_canopen::pdo::EARLY_INPUTS;
use fieldspan_canopen::pdo::merge::TPDOS_PER_INDEX;
pub use fieldspan_canopen::pdo::merge::{AWAITED_BYTES, awaited_bytes};
use fieldspan_od::Access::{ReadOnly, ReadWrite};
use fieldspan_od::capacity::PDOS;
use fieldspan_od::table::{self, Field, Object, Table};
use fieldspan_od::{Address, DataType, Limits};

pub const SETTINGS: u16 = 0x2300;
pub const MEMBER: Address = Address::new(SETTINGS, 1);
pub const RESET_AT_POWER_UP: Address = Address::new(SETTINGS, 2);
pub const SCAN: Address = Address::new(SETTINGS, 3);
pub const CLIENT_HOLD_MILLIS: Address = Address::new(SETTINGS, 4);
pub const TIMEOUT_MILLIS: Address = Address::new(SETTINGS, 5);
pub const BULK_PAUSE: Address = Address::new(SETTINGS, 6);

pub const STATUS: u16 = 0x2301;
pub const DROPPED: Address = Address::new(STATUS, 1);
pub const UNCONVERTIBLE: Address = Address::new(STATUS, 2);
pub const HAS_MANAGER: Address = Address::new(STATUS, 3);
pub const LAST_CONFLICT: Address = Address::new(STATUS, 4);

/// Bit maps: n is bit n % 32 of sub-index n / 32 + 1.
pub const HEARD_NODES: u16 = 0x2302;
pub const EXPECTED_NODES: u16 = 0x2310;
pub const SCANNED_NODES: u16 = 0x2313;
/// Counts from [`FIRST_FILTERED_ID`].
pub const WANTED_IDS: u16 = 0x2314;
pub const FIRST_FILTERED_ID: u32 = crate::traffic::PDO_IDS.start;

/// By node: the request's CAN-ID, and the response's in the upper half.
pub const SECOND_CHANNEL: u16 = 0x2311;
/// By node: a list of [`TypeRange`]s.
pub const DATA_TYPES: u16 = 0x2312;

const U32: DataType = DataType::UNSIGNED32;
const U16: DataType = DataType::UNSIGNED16;
const FLAG: DataType = DataType::BOOLEAN;

#[rustfmt::skip]
pub const BRIDGE: Table = &[
    Object::record(SETTINGS, "Bridge", &[
        Field::at(MEMBER.sub, "Port is bridged", FLAG, ReadOnly),
        Field::at(RESET_AT_POWER_UP.sub, "Reset nodes at power-up", FLAG, ReadWrite),
        Field::at(SCAN.sub, "Scan RPDOs and filter", FLAG, ReadWrite),
        Field::at(CLIENT_HOLD_MILLIS.sub, "Classic client hold time", U16, ReadWrite).value(2000),
        Field::at(TIMEOUT_MILLIS.sub, "Transfer timeout", U16, ReadWrite).value(1000)
            .within(&Limits { low: Some(10), high: None }),
        Field::at(BULK_PAUSE.sub, "Bulk segment pause", U16, ReadWrite),
    ]),
    Object::record(STATUS, "Bridge status", &[
        Field::at(DROPPED.sub, "Frames dropped", U32, ReadOnly),
        Field::at(UNCONVERTIBLE.sub, "Frames that cannot cross", U32, ReadOnly),
        Field::at(HAS_MANAGER.sub, "NMT manager is on this side", FLAG, ReadOnly),
        Field::at(LAST_CONFLICT.sub, "Last node in conflict", DataType::UNSIGNED8, ReadOnly),
    ]),
    Object::array(HEARD_NODES, "Nodes heard on this side", &[Field::at(1, "32 nodes", U32, ReadOnly).through(4)]),
    Object::array(EXPECTED_NODES, "Nodes expected on this side", &[Field::at(1, "32 nodes", U32, ReadWrite).through(4)]),
    Object::array(SECOND_CHANNEL, "Second SDO channel", &[Field::at(1, "Node", U32, ReadWrite).through(127)]),
    Object::array(DATA_TYPES, "Data types", &[Field::at(1, "Node", DataType::DOMAIN, ReadWrite).through(127)]),
    Object::array(SCANNED_NODES, "Nodes scanned on this side", &[Field::at(1, "32 nodes", U32, ReadWrite).through(4)]),
    Object::array(WANTED_IDS, "PDOs wanted on this side", &[Field::at(1, "32 CAN-IDs", U32, ReadWrite).through(32)]),
    Object::array(AWAITED_BYTES, "Bytes that a TPDO waits for", &[
        Field::at(1, "TPDO", DataType::UNSIGNED64, ReadWrite).through(TPDOS_PER_INDEX as u8),
    ]).times(PDOS.div_ceil(TPDOS_PER_INDEX)),
    Object::variable(EARLY_INPUTS.index, "Hand on the inputs of a SYNC when complete", &Field::of(FLAG, ReadWrite)),
];
const _: () = assert!(table::is_ordered(BRIDGE));

/// The entry and the mask of bit `n` in one of the bit maps.
pub const fn bit(index: u16, n: u32) -> (Address, u32) {
    (Address::new(index, (n / 32) as u8 + 1), 1 << (n % 32))
}

/// The type of some consecutive sub-indices of a node's object.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct TypeRange {
    pub first: Address,
    pub last_sub: u8,
    pub data_type: DataType,
}

impl TypeRange {
    /// A node's list is these, in rising order of address.
    pub const fn to_bytes(self) -> [u8; 5] {
        let [low, high] = self.first.index.to_le_bytes();
        [
            low,
            high,
            self.first.sub,
            self.last_sub,
            self.data_type.0 as u8,
        ]
    }

    pub(crate) fn find(list: &[u8], address: Address) -> Option<DataType> {
        let (ranges, _) = list.as_chunks::<5>();
        let last = |&[low, high, _, last_sub, _]: &[u8; 5]| {
            Address::new(u16::from_le_bytes([low, high]), last_sub)
        };
        let range = ranges.get(ranges.partition_point(|range| last(range) < address))?;
        let [_, _, first_sub, _, data_type] = *range;
        (last(range).index == address.index && first_sub <= address.sub)
            .then_some(DataType(data_type.into()))
    }
}
