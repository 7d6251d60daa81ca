//! The managing node in virtual time: with our CNs on a wire, and with frames that others made.

mod boot;
#[path = "../cn/captures.rs"]
mod captures;
mod comparison;
mod cycle;
mod faults;
mod recorded;
#[allow(dead_code)]
#[path = "../cn/rig.rs"]
mod rig;
mod transfers;
mod tshark;
mod wire;
