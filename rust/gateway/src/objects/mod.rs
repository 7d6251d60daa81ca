//! The objects that every port has beside its protocol's. docs/objects.md describes them.

pub mod bridge;
pub(crate) mod coupling;
pub mod diagnosis;
mod partners;
pub mod routing;
pub mod storage;

use fieldspan_od::Access::{ReadOnly, ReadWrite};
use fieldspan_od::capacity::{CAN_PORTS, ETHERNET_PORTS, PORTS};
use fieldspan_od::table::{self, Field, Initial, Object, Table};
use fieldspan_od::{Address, DataType, image, role};
use fieldspan_powerlink::{mn::objects::MANAGER, node::MN, objects::NETWORK};

use crate::Protocol;
use bridge::BRIDGE;
use coupling::COUPLING;
use diagnosis::DIAGNOSIS;
use partners::PARTNERS;
pub use partners::{CONFIGURED_BY_OTHERS, partner};
use routing::ROUTING;
use storage::{CAN_STORAGE, STORAGE};

pub const PORT: u16 = 0x2000;
pub const LAYOUT_CHECKSUM: Address = Address::new(0x2001, 1);
/// The mapping version that a CN's own PReq and PRes must have; 0 for any.
pub const LAYOUT_VERSION: Address = Address::new(0x2001, 2);
/// 0 locks the port against configuration from its own network.
pub const CONFIGURE: Address = Address::new(0x2007, 0);
/// The first of one object for each port of the gateway.
pub const NODE_STATUS: u16 = 0x2010;
pub const LEAST_FALL: Address = Address::new(0x2020, 0);
pub const LINK_SOURCE: u16 = 0x2200;
pub const LINK_TARGET: u16 = 0x2210;
pub const LINK_ROUTE: u16 = 0x2220;
pub const LINK_ON_LOSS: u16 = 0x2230;
pub const LINK_BITS: u16 = 0x2240;
pub const LINK_SCALE: u16 = 0x2250;
pub const LINK_OFFSET: u16 = 0x2260;

/// Each of the link arrays goes on over this many indices.
pub const LINK_INDICES: usize = 16;
pub const LINKS_PER_INDEX: usize = 254;
/// The links that can end in one port.
pub const LINKS_PER_PORT: usize = LINK_INDICES * LINKS_PER_INDEX;

const U32: DataType = DataType::UNSIGNED32;

const fn per_link(name: &'static str, data_type: DataType) -> Field {
    Field::at(1, name, data_type, ReadWrite).through(LINKS_PER_INDEX as u8)
}

#[rustfmt::skip]
pub const GATEWAY: Table = &[
    Object::record(PORT, "Port", &[
        Field::at(1, "Network", DataType::UNSIGNED8, ReadOnly),
        Field::at(2, "Port number", DataType::UNSIGNED8, ReadOnly),
        Field::at(3, "Bit rate", U32, ReadOnly),
        Field::at(4, "Data bit rate", U32, ReadOnly),
    ]),
    Object::record(LAYOUT_CHECKSUM.index, "Layout", &[
        Field::at(LAYOUT_CHECKSUM.sub, "Checksum", U32, ReadOnly),
        Field::at(LAYOUT_VERSION.sub, "Mapping version", DataType::UNSIGNED8, ReadOnly),
    ]),
    Object::variable(CONFIGURE.index, "Configurable from this network", &Field::of(DataType::BOOLEAN, ReadOnly).value(1)),
    Object::array(NODE_STATUS, "Good nodes of port", &[
        Field::at(1, "32 nodes", U32, ReadOnly).through(8).initial(Initial::Memory(image::NODE_STATUS as u16)),
    ]).times(PORTS),
    Object::variable(LEAST_FALL.index, "Least time of a loss in ms", &Field::of(U32, ReadWrite)),
    Object::array(LINK_SOURCE, "Link source", &[per_link("Source", U32)]).times(LINK_INDICES),
    Object::array(LINK_TARGET, "Link target", &[per_link("Target", U32)]).times(LINK_INDICES),
    Object::array(LINK_ROUTE, "Link route", &[per_link("Route", U32)]).times(LINK_INDICES),
    Object::array(LINK_ON_LOSS, "Link value on loss", &[per_link("Value", DataType::UNSIGNED64)]).times(LINK_INDICES),
    Object::array(LINK_BITS, "Link bit offsets", &[per_link("Offsets", DataType::UNSIGNED16)]).times(LINK_INDICES),
    Object::array(LINK_SCALE, "Link scale", &[per_link("Scale", DataType::UNSIGNED64)]).times(LINK_INDICES),
    Object::array(LINK_OFFSET, "Link offset", &[per_link("Offset", DataType::INTEGER64)]).times(LINK_INDICES),
];
const _: () = assert!(table::is_ordered(GATEWAY));

/// An MN has all of these, and a CN all but the first.
const POWERLINK: &[Table] = &[
    if role::POWERLINK_MN { MANAGER } else { &[] },
    NETWORK,
    fieldspan_powerlink::OBJECTS,
    GATEWAY,
    STORAGE,
    COUPLING,
    DIAGNOSIS,
    ROUTING,
];

/// All objects of the port with this node ID, apart from its network variables.
pub const fn tables_of(protocol: Protocol, node: u8) -> &'static [Table] {
    match (protocol, node) {
        // Leaves out of the flash what this build has no port for.
        (Protocol::Powerlink, _) if ETHERNET_PORTS == 0 => &[],
        (Protocol::Powerlink, MN) => POWERLINK,
        (Protocol::Powerlink, _) => POWERLINK.split_at(1).1,
        _ => tables(protocol),
    }
}

/// The same without those that only a POWERLINK MN, cross traffic or multiplexing needs.
pub const fn tables(protocol: Protocol) -> &'static [Table] {
    match protocol {
        Protocol::Canopen | Protocol::CanopenFd if CAN_PORTS == 0 => &[],
        Protocol::CanopenFd if !role::CANOPEN_FD => &[],
        Protocol::Powerlink if ETHERNET_PORTS == 0 => &[],
        Protocol::Canopen => &[
            fieldspan_canopen::OBJECTS,
            GATEWAY,
            BRIDGE,
            PARTNERS,
            STORAGE,
            CAN_STORAGE,
            DIAGNOSIS,
            ROUTING,
        ],
        Protocol::CanopenFd => &[
            fieldspan_canopen::FD_OBJECTS,
            GATEWAY,
            BRIDGE,
            PARTNERS,
            STORAGE,
            CAN_STORAGE,
            DIAGNOSIS,
            ROUTING,
        ],
        Protocol::Powerlink => POWERLINK.split_at(2).1,
    }
}

/// The status entry and the bit in it that is set while `node` on the gateway's `port` is good.
pub const fn node_status(port: usize, node: u8) -> (Address, u8) {
    (
        Address::new(NODE_STATUS + port as u16, node / 32 + 1),
        node % 32,
    )
}
