//! USDO (CiA 1301): expedited, segmented, bulk and broadcast transfer on a [`fieldspan_od::Pipe`].
//!
//! A [`Server`] or [`Client`] is one session, driven like those of [`crate::sdo`]. The owner keeps
//! the table of sessions and sorts frames into it by their sender and [`Header`].

mod client;
pub mod code;
pub mod remote;
mod segments;
mod server;
mod wire;

pub use client::{Answer, Client};
pub use server::Server;
pub use wire::{BROADCAST, Header, Payload, abort_frame};
