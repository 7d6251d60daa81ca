//! The address of a node on another network, as all three carriers send it. docs/routing.md has the
//! frames.

use crate::{Address, Duration};

/// The remote window's data. A device that defers this entry is a router.
pub const WINDOW_DATA: Address = Address::new(0x2100, 5);
/// The first of a port's own [`RoutingChannel`]s. It is that of the `fieldspan` commands.
pub const FIRST_CHANNEL: Address = Address::new(0x2104, 1);
/// How many the port has. Their CAN-IDs follow each other.
pub const CHANNEL_COUNT: Address = Address::new(0x2104, 2);
/// The most gateways that a request or an error passes.
pub const MAX_HOPS: u8 = 15;
/// How much longer than usual a router waits for the client of a routed transfer, whose next frame
/// may have to cross other networks first.
pub const GRACE: Duration = Duration::from_millis(3000);

/// A classic SDO channel of a gateway that one client has to itself, for routed transfers.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct RoutingChannel(u16);

impl RoutingChannel {
    /// The CAN-IDs that CiA 301 leaves free above the default SDO channels. They yield to every PDO
    /// with a predefined ID, and a bridge never filters them.
    pub const IDS: core::ops::Range<u16> = 0x680..0x6E0;
    const BRIDGED: u16 = 1 << 15;

    pub const fn new(request_id: u16, is_bridged: bool) -> Self {
        Self(request_id | if is_bridged { Self::BRIDGED } else { 0 })
    }

    pub fn from_entry(entry: u16) -> Option<Self> {
        Self::IDS
            .contains(&(entry & !Self::BRIDGED))
            .then_some(Self(entry))
    }

    pub const fn to_entry(self) -> u16 {
        self.0
    }

    pub const fn request_id(self) -> u16 {
        self.0 & !Self::BRIDGED
    }

    pub const fn response_id(self) -> u16 {
        self.request_id() + 1
    }

    /// A bridge passes these frames on without flow control, and a block could overflow its queue.
    pub const fn allows_blocks(self) -> bool {
        self.0 & Self::BRIDGED == 0
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Default)]
pub struct Route {
    pub network: u8,
    pub node: u8,
    /// A client may leave these two at 0. The first gateway puts in what it knows.
    pub source_network: u8,
    pub source_node: u8,
    /// The gateways passed so far.
    pub hops: u8,
}

impl Route {
    pub const LEN: usize = 5;

    /// As a client starts it.
    pub const fn to(network: u8, node: u8) -> Self {
        Self::from_bytes([network, node, 0, 0, 0])
    }

    pub const fn from_bytes(bytes: [u8; Self::LEN]) -> Self {
        let [network, node, source_network, source_node, hops] = bytes;
        Self {
            network,
            node,
            source_network,
            source_node,
            hops,
        }
    }

    pub const fn to_bytes(self) -> [u8; Self::LEN] {
        [
            self.network,
            self.node,
            self.source_network,
            self.source_node,
            self.hops,
        ]
    }
}
