//! The application interface.

#[path = "../../../canopen/tests/node/dialogue.rs"]
mod dialogue;
#[allow(dead_code, reason = "the gateway's own tests use the rest")]
#[path = "../gateway/rig.rs"]
mod rig;

mod ascii;
mod commands;
mod diagnosis;
mod hardware;
