//! The SDO network indication: it sends a transfer to a node on another network.
//!
//! Only the command byte E0h is known from CiA 302-7. The rest is ours; docs/routing.md gives it.

use fieldspan_od::route::MAX_HOPS;
use fieldspan_od::{Address, Route};

use super::{block, wire};

/// Byte 0 of the plain form, which routes the channel's next transfer whatever that is.
pub const COMMAND: u8 = 0xE0;
/// Byte 0 of the named form, plus the hops.
const NAMED: u8 = 0xF0;
/// The 256 indices from here on are aliases. CiA 301 reserves them, so no gateway has such an entry.
const ALIASES: u16 = 0xE000;

/// The plain request. The confirmation repeats it.
pub fn frame(route: Route) -> [u8; 8] {
    let [network, node, from, client, hops] = route.to_bytes();
    [COMMAND, network, 0, node, from, client, hops, 0]
}

/// A frame that names no possible node is not an indication, but an unknown command.
pub fn parse(frame: &[u8]) -> Option<Route> {
    let &[COMMAND, network, 0, node, from, client, hops, _] = frame else {
        return None;
    };
    possible([network, node, from, client, hops])
}

/// Network and node stand where other frames have index and sub-index, and so they do in an abort.
pub fn address(route: Route) -> Address {
    Address::new(route.network.into(), route.node)
}

fn possible(route: [u8; Route::LEN]) -> Option<Route> {
    matches!(route, [1..=127, 1..=254, ..]).then_some(Route::from_bytes(route))
}

/// The form that names its entry. Its transfer is addressed to an [alias](Self::alias), so that no
/// other request can be taken for it, and it cannot be taken for a request to the gateway.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Named {
    pub route: Route,
    pub entry: Address,
}

impl Named {
    /// An indication for this entry is passed on hop by hop, to find out whether the way is open.
    /// Any other is confirmed at once.
    pub const WHOLE_WAY: Address = Address::new(0, 0);

    /// The request. The confirmation repeats it.
    pub fn frame(self) -> [u8; 8] {
        let [network, node, from, client, hops] = self.route.to_bytes();
        let route = u32::from_le_bytes([network, node, from, client]);
        wire::addressed(NAMED | hops.min(MAX_HOPS), self.entry, route)
    }

    pub fn parse(frame: &[u8]) -> Option<Self> {
        let &[
            command @ NAMED..=u8::MAX,
            _,
            _,
            _,
            network,
            node,
            from,
            client,
        ] = frame
        else {
            return None;
        };
        Some(Self {
            route: possible([network, node, from, client, command - NAMED])?,
            entry: wire::address(frame)?,
        })
    }

    /// Made of a CRC of the target, so that it tells two clients' indications apart.
    pub fn alias(self) -> Address {
        let [_, target @ .., _, _] = self.frame();
        let [low, high] = block::crc(0, &target).to_le_bytes();
        Address::new(ALIASES | u16::from(low), high)
    }

    pub const fn is_alias(address: Address) -> bool {
        address.index & 0xFF00 == ALIASES
    }
}
