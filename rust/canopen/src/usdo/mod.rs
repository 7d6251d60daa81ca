//! USDO (CiA 1301): expedited, segmented, bulk and broadcast transfer on a [`fieldspan_od::Pipe`].
//!
//! A [`Server`] or [`Client`] is one session, driven like those of [`crate::sdo`]. The owner keeps
//! the table of sessions and sorts frames into it by their sender and [`Header`].
//! It answers a frame that has no session with [`Header::stray_code`] and `abort_frame`, checks the
//! destination, and refuses a second session on one entry ([`code::IN_USE`]) or one too many
//! ([`code::BUSY`]).
//!
//! A broadcast collects answers for the whole timeout. It collects acceptances of a bulk write for half
//! of it, which must be less than the servers' timeout. It succeeds if any server confirms it, and
//! otherwise ends with the first abort. A read leaves the first value in the pipe, and values above 56
//! bytes count as too long.

mod client;
pub mod code;
pub mod remote;
mod segments;
mod server;
mod wire;

pub use client::{Answer, Client};
pub use server::Server;
pub use wire::{BROADCAST, Header, Payload, abort_frame};
