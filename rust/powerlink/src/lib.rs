//! Ethernet POWERLINK without I/O.

#![no_std]
#![forbid(unsafe_code)]
#![deny(
    clippy::indexing_slicing,
    clippy::unwrap_used,
    clippy::expect_used,
    clippy::panic,
    clippy::unreachable
)]

pub mod frame;
pub mod limits;
mod nmt;
pub mod node;
pub mod objects;
pub mod pdo;

pub use nmt::{Command, NmtState};
pub use objects::OBJECTS;
