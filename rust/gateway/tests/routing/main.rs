//! Routing, on networks of whole gateways in virtual time.

#[allow(dead_code, reason = "shared with the storage tests")]
#[path = "../storage/flash.rs"]
mod flash;

mod device;
mod errors;
mod faults;
mod frames;
mod guards;
mod locks;
mod matrix;
mod net;
mod nmt;
mod plants;
mod window;
