//! SDO, whatever carries it: the sequence layer, and a server on the transfer interface.

mod sequence;
mod server;
mod transfer;

pub use sequence::{Arrival, Sequence, Turn};
pub use server::SdoServer;
