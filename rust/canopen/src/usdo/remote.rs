//! Remote USDO: a session with a router, for a node on another network.
//!
//! Only the command bytes are known from CiA 1301. The rest is ours; docs/routing.md gives it.

use core::mem::offset_of;

use fieldspan_od::wire::view;
use fieldspan_od::{Abort, Route};

use super::wire::{self, Entry, Head, RemoteAbortFields};

/// Added to the command of every frame of the session, in both directions.
pub const FLAG: u8 = 0x80;
/// Plus [`FLAG`], the network indication. It is laid out like a read of 0000h:00.
pub const INDICATION: u8 = 0x10;
/// The first request has its [`Route`] here, and the usual fields after that.
pub const ROUTE_AT: usize = size_of::<Head>();
/// The most data that a remote expedited write holds.
pub const EXPEDITED_LEN: usize = wire::EXPEDITED_LEN - Route::LEN;
/// An abort has the four bytes of the SDO code here, since its own one byte cannot hold every code.
pub const ABORT_AT: usize =
    size_of::<Head>() + size_of::<Entry>() + offset_of!(RemoteAbortFields, sdo_code);

/// The route in the first request of a remote session.
pub fn route(request: &[u8]) -> Option<Route> {
    Some(Route::from_bytes(*request.get(ROUTE_AT..)?.first_chunk()?))
}

/// The SDO code in an abort, if it is a remote one and has one.
pub fn abort(frame: &[u8]) -> Option<Abort> {
    let code = wire::fields::<RemoteAbortFields>(frame)
        .ok()?
        .0
        .sdo_code
        .get();
    (view::<Head>(frame)?.0.command & FLAG != 0 && code != 0).then_some(Abort(code))
}
