//! The gateway through the calls that its shells use.

mod application;
mod board;
mod bridge;
mod converting;
mod editing;
mod exits;
mod findings;
mod gating;
mod layers;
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
mod repeats;
mod resetting;
mod rounds;
mod routing;
mod storage;
