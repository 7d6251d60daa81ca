//! The sizes of all tables. Each is set by `CONFIG_FIELDSPAN_<name>`, as [the crate's page](crate) says.

include!(concat!(env!("OUT_DIR"), "/capacity.rs"));

/// Ports of either kind.
pub const PORTS: usize = CAN_PORTS + ETHERNET_PORTS;

const _: () = assert!(8 * crate::image::MEMORY_BYTES <= BitCount::MAX as usize);
