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

pub mod application;
pub mod ascii;
pub mod bridge;
#[cfg(feature = "builder")]
pub mod builder;
pub mod config;
mod conversion;
mod deadlines;
mod deprecated;
mod event;
mod exchange;
mod exit;
mod flash;
mod gateway;
mod io;
mod link;
mod load_error;
mod lock;
pub mod objects;
mod ports;
pub mod routing;
pub mod storage;
mod traffic;

pub use config::{PortSettings, Protocol};
pub use conversion::Conversion;
#[allow(deprecated)]
pub use deprecated::AnyIo;
pub use event::{Event, Finding};
pub use exchange::{LinkError, LinkFault};
pub use gateway::Gateway;
pub use io::Io;
pub use link::{Link, OnLoss};
pub use load_error::{Limit, LoadError};
