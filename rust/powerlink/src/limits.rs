//! The limits and timings that a device description states.

use fieldspan_od::capacity::{POWERLINK_CLIENTS, POWERLINK_NODES};

/// POWERLINK 2.0.
pub const VERSION: u8 = 0x20;

/// Bits of 1F82h.
pub mod feature {
    pub const ISOCHRONOUS: u32 = 1 << 0;
    pub const SDO_BY_UDP: u32 = 1 << 1;
    pub const SDO_BY_ASND: u32 = 1 << 2;
    pub const EXTENDED_NMT_COMMANDS: u32 = 1 << 5;
    pub const DYNAMIC_MAPPING: u32 = 1 << 6;
    pub const CONFIGURATION_MANAGER: u32 = 1 << 8;
    pub const MULTIPLEXING: u32 = 1 << 9;
    pub const MN_BASIC_ETHERNET: u32 = 1 << 11;
    pub const SDO_MULTIPLE: u32 = 1 << 15;
}

/// What the controlled node can do.
pub const FEATURES: u32 = feature::ISOCHRONOUS
    | feature::SDO_BY_ASND
    | feature::EXTENDED_NMT_COMMANDS
    | feature::DYNAMIC_MAPPING
    | feature::MULTIPLEXING
    | feature::SDO_MULTIPLE;

/// The range of a payload limit, in bytes. A PDO itself may be shorter.
pub const MIN_PAYLOAD_LIMIT: u16 = 36;
pub const MAX_PAYLOAD: u16 = 1490;
/// The range of the asynchronous MTU: the bytes of a frame after its Ethernet header.
pub const MIN_MTU: u16 = 300;
pub const MAX_MTU: u16 = 1500;

/// The channels of an MN each way, and those that a CN receives.
pub const PDO_CHANNELS: usize = match POWERLINK_NODES {
    239.. => 254,
    nodes => nodes + 1,
};
/// The channels in [`crate::OBJECTS`].
pub const RPDO_CHANNELS: u8 = 1;
pub const TPDO_CHANNELS: u8 = 1;
/// Entries in the mapping of one channel.
pub const MAPPING_ENTRIES: u8 = 254;
/// Mapped entries may start and end at any bit.
pub const MAPPING_GRANULARITY_BITS: u8 = 1;

/// Servers that this node reads or writes at the same time.
pub const SDO_CLIENTS: usize = POWERLINK_CLIENTS;
/// Nodes that this one has an SDO connection with at the same time.
pub const SDO_CONNECTIONS: usize = SDO_CLIENTS + 1;
/// Segments that are sent ahead of their acknowledgement.
pub const SDO_HISTORY: u8 = 4;
/// Entries in a StatusResponse, with the one that ends the list.
pub const ERROR_ENTRIES: u8 = 9;
/// Errors that a StatusResponse shows as active.
pub const ACTIVE_ERRORS: usize = 4;
/// Entries in 1003h, and so the most that can wait for the MN.
pub const ERROR_HISTORY: usize = 12;

/// The cycles that a network may be given. Whether its nodes fit is for `mn::timing` to say.
pub const MIN_CYCLE_US: u32 = 100;
pub const MAX_CYCLE_US: u32 = 1_000_000;

// Software answers the MN, so these are allowances, not measurements of a board.

/// The shortest cycle that a port promises: it holds both latencies, and the frames between them.
pub const STATED_CYCLE_US: u32 = 2_100;
/// From power-on to NotActive.
pub const BOOT_TIME_US: u32 = 3_000_000;
/// From the end of a PReq to the start of the PRes.
pub const PRES_LATENCY_NS: u32 = 1_000_000;
/// From the end of an SoA to the start of the ASnd.
pub const ASND_LATENCY_NS: u32 = 1_000_000;
/// The pause that the node needs between an SoC and its PReq.
pub const SOC_TO_PREQ_NS: u32 = 0;
