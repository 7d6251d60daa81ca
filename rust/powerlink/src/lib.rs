#![doc = include_str!("../README.md")]
//!
//! ## Where to look
//!
//! | For | See |
//! |---|---|
//! | A whole CN or MN | [`Node`], and the [`Host`] that you write for it |
//! | Its standard objects | [`OBJECTS`]; [`objects::NETWORK`] for cross traffic; [`mn`] for an MN |
//! | Your own objects | [`fieldspan_od::table`], [`fieldspan_od::TableDictionary`] |
//! | Sizes and roles | [`fieldspan_od::capacity`], [`fieldspan_od::role`], [`limits`] |
//! | Reading and writing frames | [`frame`] |

#![no_std]
#![forbid(unsafe_code)]
#![deny(
    clippy::indexing_slicing,
    clippy::unwrap_used,
    clippy::expect_used,
    clippy::panic,
    clippy::unreachable
)]

mod cn;
mod deprecated;
pub mod errors;
pub mod frame;
pub mod limits;
pub mod mn;
mod nmt;
pub mod node;
pub mod objects;
pub mod pdo;
pub mod sdo;
mod time;

pub use cn::{ControlledNode, Event, Host, Loss, Node, Rejection, Stale};
pub use errors::{ErrorEntry, ErrorMode};
pub use nmt::{Command, NmtState};
pub use objects::OBJECTS;
pub use time::NetTime;
