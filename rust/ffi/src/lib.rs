//! The C API over the gateway core. cbindgen writes `include/fieldspan.h` from it, and that file's
//! head states the rules for every call.

#![no_std]
#![deny(
    clippy::indexing_slicing,
    clippy::unwrap_used,
    clippy::expect_used,
    clippy::panic,
    clippy::unreachable,
    clippy::undocumented_unsafe_blocks
)]

#[cfg(feature = "std")]
extern crate std;

mod application;
mod ascii;
mod callbacks;
mod event;
mod frame;
mod gateway;
mod hardware;
mod ip;
mod port;
mod storage;
mod text;

pub use application::*;
pub use ascii::*;
pub use callbacks::Callbacks;
pub use event::*;
pub use frame::*;
pub use gateway::*;
pub use hardware::*;
pub use ip::*;
pub use port::*;
pub use storage::*;
