//! The SDO and USDO clients and servers, without a node.

mod chain;
mod chains;
mod client;
mod logs;
mod server;
mod usdo;
