//! The plant at work: in the simulator or on a real network. Each runs on a thread of its own, and
//! keeps a `picture` up to date.

mod boot_report;
mod jobs;
mod listener;
mod network;
mod picture;
mod simulator;

pub use network::{Network, ViaOptions};
pub use simulator::Simulator;
