//! The gateway core: ports, links and their configuration.

#![no_std]
#![forbid(unsafe_code)]
#![deny(
    clippy::indexing_slicing,
    clippy::unwrap_used,
    clippy::expect_used,
    clippy::panic,
    clippy::unreachable
)]

pub mod config;
mod link;
pub mod objects;

pub use config::{PortSettings, Protocol};
pub use link::{Link, OnLoss};
