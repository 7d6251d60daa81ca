//! The three SDO commands for a node on another network. They are ours, in the range that POWERLINK
//! leaves to manufacturers; docs/routing.md gives them.

use fieldspan_od::Route;

pub const WRITE_BY_INDEX: u8 = 0x81;
pub const READ_BY_INDEX: u8 = 0x82;
/// Laid out like a remote read of 0000h:00.
pub const NETWORK_INDICATION: u8 = 0x83;

/// The [`Route`] and three zeros, which follow the four bytes that name the entry.
pub const ROUTE_LEN: usize = 8;

/// Splits what follows the entry's four bytes into the route and the data.
pub fn parse(rest: &[u8]) -> Option<(Route, &[u8])> {
    let (&[route @ .., _, _, _], data) = rest.split_first_chunk::<ROUTE_LEN>()?;
    Some((Route::from_bytes(route), data))
}
