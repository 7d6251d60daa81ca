//! Routing, on networks of whole gateways in virtual time.

mod channels;
mod errors;
mod faults;
mod frames;
mod guards;
mod indications;
mod locks;
mod matrix;
mod nmt;
mod plants;
mod window;
