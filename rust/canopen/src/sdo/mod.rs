//! Classic SDO (CiA 301): expedited, segmented and block transfer on a [`fieldspan_od::Pipe`].
//!
//! Neither end knows a CAN-ID. The owner hands in the peer's frames, lets the pipe's other end work,
//! and asks for a frame whenever the bus has room and when the deadline has come.
//! It repeats the last two until no frame comes. If an end has moved bytes without yielding a frame,
//! its deadline is now.
//!
//! While the pipe is full, empty or not yet accepted, the next frame is held back with no timeout. Any
//! pipe size will do, except to repeat a whole block. A client aborts on the bus when its pipe is
//! aborted, closed or requested anew.

mod block;
mod client;
pub(crate) mod flow;
pub mod indication;
mod repeat;
mod server;
mod wire;

pub use client::Client;
pub use server::Server;
pub(crate) use server::request_address;
pub use wire::{abort_frame, expedited_upload_response, upload_request};
