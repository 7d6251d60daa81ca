//! Routing, on networks of whole gateways in virtual time.

mod errors;
mod faults;
mod frames;
mod guards;
mod locks;
mod matrix;
mod nmt;
mod plants;
mod window;
