//! The gateway through the calls that its shells use.

#[path = "../../../canopen/tests/node/dialogue.rs"]
mod dialogue;
#[path = "../../../od/tests/support/random.rs"]
mod random;

mod converting;
mod editing;
mod exits;
mod gating;
mod links;
mod loading;
mod losses;
mod managing;
mod merging;
mod model;
mod noise;
mod parting;
mod powerlink;
mod reading;
mod resetting;
mod rig;
mod rounds;
