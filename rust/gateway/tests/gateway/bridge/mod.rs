//! The smart bridge, against frames and peers written from the protocols' layouts.

mod channels;
mod client;
mod faults;
mod forwarding;
mod logs;
mod managers;
mod nodes;
mod overflow;
mod scan;
mod setup;
mod streams;
mod topologies;
mod vectors;
