//! SDO, whatever carries it: the sequence layer, and a server and a client on the transfer interface.

mod connection;
pub mod multiple;
pub mod remote;
mod request;
mod sequence;
mod server;
mod transfer;
pub mod udp;

pub use request::{Handle, Request};
pub use sequence::{Arrival, Sequence, Turn};
pub use server::SdoServer;
