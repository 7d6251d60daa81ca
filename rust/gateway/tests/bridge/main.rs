//! The smart bridge, against frames and peers written from the protocols' layouts.

#[path = "../../../canopen/tests/node/dialogue.rs"]
mod dialogue;
#[path = "../../../od/tests/support/random.rs"]
#[allow(dead_code, reason = "each test program uses a part")]
mod random;
#[path = "../gateway/rig.rs"]
#[allow(dead_code, reason = "each test program uses a part")]
mod rig;

mod channels;
mod client;
mod faults;
mod flash;
mod forwarding;
mod logs;
mod managers;
mod net;
mod nodes;
mod overflow;
mod scan;
mod server;
mod setup;
mod streams;
mod topologies;
mod vectors;
