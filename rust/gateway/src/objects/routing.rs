//! The objects for routing. docs/objects.md describes them.

use fieldspan_od::Access::{ReadOnly, ReadWrite};
use fieldspan_od::route::{CHANNEL_COUNT, FIRST_CHANNEL, MAX_HOPS, WINDOW_DATA};
use fieldspan_od::table::{self, Field, Object, Table};
use fieldspan_od::{Address, DataType, Limits, role};

pub const WINDOW: u16 = WINDOW_DATA.index;
pub const REMOTE: Address = Address::new(0x2101, 1);
pub const TIMEOUT_MILLIS: Address = Address::new(0x2101, 2);
pub const FOLLOW: Address = Address::new(0x2101, 3);
pub const ROUTES: u16 = 0x2102;
pub const GATEWAYS: u16 = 0x2103;
/// By node ID, the routing channel on which this port reaches another gateway.
pub const CHANNELS: u16 = 0x2105;
pub const FORWARD_ERRORS: Address = Address::new(0x2110, 1);
pub const ERROR_INTERVAL_MILLIS: Address = Address::new(0x2110, 2);
pub const ERRORS_FORWARDED: Address = Address::new(0x2110, 3);
pub const ERRORS_SUPPRESSED: Address = Address::new(0x2110, 4);
pub const ERROR_FILTERS: u16 = 0x2111;
pub const FILTERS: u8 = 16;

/// The values of [`REMOTE`].
pub mod remote {
    pub const NONE: u8 = 0;
    pub const READ: u8 = 1;
    pub const WRITE: u8 = 2;
}

/// An entry of the translation table: how a network is reached from the port that has the entry.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Way {
    /// The node ID of the next gateway.
    pub next: u8,
    /// The gateways on the way, that one included.
    pub gateways: u8,
    /// A CAN network lies on the way or at its end, so an indication is passed on.
    pub crosses_can: bool,
}

impl Way {
    pub const fn to_entry(self) -> u16 {
        (self.crosses_can as u16) << 15
            | ((self.gateways & MAX_HOPS) as u16) << 8
            | self.next as u16
    }

    pub fn from_entry(entry: u16) -> Option<Self> {
        (entry as u8 != 0).then_some(Self {
            next: entry as u8,
            gateways: ((entry >> 8) as u8 & MAX_HOPS).max(1),
            crosses_can: entry >> 15 != 0,
        })
    }
}

/// An entry of [`ERROR_FILTERS`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Filter {
    pub passes: bool,
    /// 0 stands for any network, and for any node.
    pub network: u8,
    pub node: u8,
    pub first_code: u16,
    pub last_code: u16,
}

impl Filter {
    pub const fn to_entry(self) -> u64 {
        (2 - self.passes as u64) << 48
            | (self.network as u64) << 40
            | (self.node as u64) << 32
            | (self.last_code as u64) << 16
            | self.first_code as u64
    }

    pub fn from_entry(entry: u64) -> Option<Self> {
        (entry >> 48 != 0).then_some(Self {
            passes: entry >> 48 == 1,
            network: (entry >> 40) as u8,
            node: (entry >> 32) as u8,
            first_code: entry as u16,
            last_code: (entry >> 16) as u16,
        })
    }
}

/// The entry of [`GATEWAYS`] and the bit in it that stand for a node.
pub const fn gateway_bit(node: u8) -> (Address, u32) {
    (Address::new(GATEWAYS, node / 32 + 1), 1 << (node % 32))
}

const U8: DataType = DataType::UNSIGNED8;
const U16: DataType = DataType::UNSIGNED16;
const U32: DataType = DataType::UNSIGNED32;

const fn between(low: u64, high: u64) -> Limits {
    Limits {
        low: Some(low),
        high: Some(high),
    }
}

/// The objects of every port.
pub const ROUTING: Table = if role::ROUTING { ALL } else { &[] };

#[rustfmt::skip]
const ALL: Table = &[
    Object::record(WINDOW, "Remote window", &[
        Field::at(1, "Network", U8, ReadWrite),
        Field::at(2, "Node", U8, ReadWrite),
        Field::at(3, "Index", U16, ReadWrite),
        Field::at(4, "Sub-index", U8, ReadWrite),
        Field::at(WINDOW_DATA.sub, "Data", DataType::DOMAIN, ReadWrite),
    ]),
    Object::record(REMOTE.index, "Routed access", &[
        Field::at(REMOTE.sub, "Allowed from this port", U8, ReadOnly).within(&between(0, 2)),
        Field::at(TIMEOUT_MILLIS.sub, "Timeout", U16, ReadWrite).value(1000).within(&between(10, 0xFFFF)),
        Field::at(FOLLOW.sub, "Network to follow", U8, ReadOnly),
    ]),
    Object::array(ROUTES, "Translation table", &[Field::at(1, "Network", U16, ReadWrite).through(127)]),
    Object::array(GATEWAYS, "Gateways on this network", &[Field::at(1, "32 nodes", U32, ReadOnly).through(8)]),
    Object::record(FIRST_CHANNEL.index, "Own routing channels", &[
        Field::at(FIRST_CHANNEL.sub, "First channel", U16, ReadOnly),
        Field::at(CHANNEL_COUNT.sub, "Number of channels", U8, ReadOnly),
    ]),
    Object::array(CHANNELS, "Routing channels of other gateways", &[Field::at(1, "Node", U16, ReadOnly).through(127)]),
    Object::record(FORWARD_ERRORS.index, "Error forwarding", &[
        Field::at(FORWARD_ERRORS.sub, "Forward to this port", DataType::BOOLEAN, ReadWrite),
        Field::at(ERROR_INTERVAL_MILLIS.sub, "Interval", U16, ReadWrite).value(50).within(&between(1, 0xFFFF)),
        Field::at(ERRORS_FORWARDED.sub, "Forwarded", U32, ReadOnly),
        Field::at(ERRORS_SUPPRESSED.sub, "Suppressed", U32, ReadOnly),
    ]),
    Object::array(ERROR_FILTERS, "Error filters", &[
        Field::at(1, "Filter", DataType::UNSIGNED64, ReadWrite).through(FILTERS).within(&between(0, (3 << 48) - 1)),
    ]),
];
const _: () = assert!(table::is_ordered(ROUTING));
