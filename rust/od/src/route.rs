//! The address of a node on another network, as all three carriers send it. docs/routing.md has the
//! frames.

use crate::{Address, Duration};

/// The remote window's data. A device that defers this entry is a router.
pub const WINDOW_DATA: Address = Address::new(0x2100, 5);
/// The most gateways that a request or an error passes.
pub const MAX_HOPS: u8 = 15;
/// How much longer than usual a router waits for the client of a routed transfer, whose next frame
/// may have to cross other networks first.
pub const GRACE: Duration = Duration::from_millis(3000);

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
