#![doc = include_str!("../README.md")]
//!
//! ## Where to look
//!
//! | For | See |
//! |---|---|
//! | A whole device or manager | [`Node`], and the [`Host`] that you write for it |
//! | Its standard objects | [`OBJECTS`], [`FD_OBJECTS`], and their indices in [`objects`] |
//! | Your own objects | [`fieldspan_od::table`], [`fieldspan_od::TableDictionary`] |
//! | Sizes and roles | [`fieldspan_od::capacity`], [`fieldspan_od::role`] |
//! | One protocol without a node | [`sdo`], [`usdo`], [`lss`] |

#![no_std]
#![forbid(unsafe_code)]
#![deny(
    clippy::indexing_slicing,
    clippy::unwrap_used,
    clippy::expect_used,
    clippy::panic,
    clippy::unreachable
)]

mod channel;
mod clients;
pub mod cob_id;
mod consumer;
mod deprecated;
mod emcy;
mod errors;
mod event;
mod frame;
mod liveness;
pub mod lss;
mod manager;
mod nmt;
mod node;
pub mod objects;
pub mod pdo;
pub mod sdo;
mod sdo_manager;
mod shared;
mod sync;
mod time;
pub mod usdo;

pub use channel::{ClientChannel, ServerChannel};
pub use clients::{Busy, ChannelIds, ClientEvent, ClientHandle, Clients};
pub use emcy::{Emergency, FdOrder};
pub use event::{Event, Host};
pub use frame::CanFrame;
pub use manager::{BootFailure, BootStatus, BootStep, Finding, ManagerState, UpdateStep};
pub use nmt::{NmtCommand, NmtState};
pub use node::Node;
pub use objects::{FD_OBJECTS, OBJECTS};
pub use time::TimeOfDay;
