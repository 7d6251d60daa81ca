#![doc = include_str!("../README.md")]
#![no_std]
#![forbid(unsafe_code)]
#![deny(
    clippy::indexing_slicing,
    clippy::unwrap_used,
    clippy::expect_used,
    clippy::panic,
    clippy::unreachable
)]

mod abort;
mod address;
mod application;
pub mod bits;
pub mod capacity;
pub mod concise;
mod data_type;
mod deprecated;
mod dictionaries;
mod dictionary;
mod id;
pub mod image;
pub mod mapping;
mod node_set;
mod pipe;
pub mod role;
pub mod route;
mod search;
mod serve;
mod span;
mod store;
pub mod table;
mod table_dictionary;
mod time;
mod timers;
#[doc(hidden)]
pub mod wire;

pub use abort::Abort;
pub use address::Address;
pub use application::{Application, Health, Reset};
pub use data_type::DataType;
pub use dictionaries::{Dictionaries, PortDictionary, Refusal, Saved, SavedCursor, SavedValue};
pub use dictionary::{Access, Dictionary, Entry, Limits, Mappable};
pub use id::{NodeId, PortId, PortSet};
pub use node_set::NodeSet;
pub use pipe::{Direction, Phase, Pipe, Size};
pub use route::Route;
pub use serve::{Served, serve, serve_routed, write_number};
pub use span::{Span, SpanIndex, SpanStarts};
pub use table_dictionary::TableDictionary;
pub use time::{Duration, Instant};
pub use timers::{TIMERS_PER_GROUP, Timers};
