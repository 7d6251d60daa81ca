//! The three SDO commands for a node on another network. They are ours, in the range that POWERLINK
//! leaves to manufacturers; docs/routing.md gives them.

use fieldspan_od::Route;
use fieldspan_od::wire::view;
use zerocopy::{FromBytes, Immutable, IntoBytes, KnownLayout, Unaligned};

pub const WRITE_BY_INDEX: u8 = 0x81;
pub const READ_BY_INDEX: u8 = 0x82;
/// Laid out like a remote read of 0000h:00.
pub const NETWORK_INDICATION: u8 = 0x83;

/// The [`Route`] and three zeros, which follow the four bytes that name the entry.
pub const ROUTE_LEN: usize = size_of::<RouteFields>();

#[derive(FromBytes, IntoBytes, KnownLayout, Immutable, Unaligned)]
#[repr(C)]
pub(crate) struct RouteFields {
    route: [u8; Route::LEN],
    _reserved: [u8; 3],
}

impl RouteFields {
    pub fn new(route: Route) -> Self {
        Self {
            route: route.to_bytes(),
            _reserved: [0; 3],
        }
    }
}

/// Splits what follows the entry's four bytes into the route and the data.
pub fn parse(rest: &[u8]) -> Option<(Route, &[u8])> {
    let (fields, data) = view::<RouteFields>(rest)?;
    Some((Route::from_bytes(fields.route), data))
}
