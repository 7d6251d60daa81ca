//! CANopen without I/O: the device and the manager.

#![no_std]
#![forbid(unsafe_code)]
#![deny(
    clippy::indexing_slicing,
    clippy::unwrap_used,
    clippy::expect_used,
    clippy::panic,
    clippy::unreachable
)]

mod frame;
pub mod sdo;

pub use frame::CanFrame;
