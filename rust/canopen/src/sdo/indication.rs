//! The SDO network indication: it sends the channel's next transfer to a node on another network.
//!
//! Only the command byte is known from CiA 302-7. The rest is ours; docs/routing.md gives it.

use fieldspan_od::{Address, Route};

/// Byte 0 of the request and of its confirmation.
pub const COMMAND: u8 = 0xE0;

/// The request. The confirmation repeats it.
pub fn frame(route: Route) -> [u8; 8] {
    let [network, node, source_network, source_node, hops] = route.to_bytes();
    [
        COMMAND,
        network,
        0,
        node,
        source_network,
        source_node,
        hops,
        0,
    ]
}

/// A frame that names no possible node is not an indication, but an unknown command.
pub fn parse(frame: &[u8]) -> Option<Route> {
    match *frame {
        [
            COMMAND,
            network @ 1..=127,
            0,
            node @ 1..=254,
            from,
            client,
            hops,
            _,
        ] => Some(Route::from_bytes([network, node, from, client, hops])),
        _ => None,
    }
}

/// Network and node stand where other frames have index and sub-index, and so they do in an abort.
pub fn address(route: Route) -> Address {
    Address::new(route.network.into(), route.node)
}
