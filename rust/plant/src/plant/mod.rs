//! The plant file. See docs/plant-file.md.

mod bridges;
mod devices;
mod links;
pub(crate) mod literal;
mod management;
mod model;
mod names;
mod powerlink;
mod read;
mod routing;
mod syntax;
mod topology;

pub use management::{Boot, Management, Negotiation, Program, Reaction, Start};
pub use model::{
    Bridge, Device, End, Gateway, Link, Literal, Network, Plant, Point, Port, PortId, Priority,
    Remote, Setting, Trigger, Tuning,
};
pub use powerlink::{Coupling, Poll, Polling, PowerlinkPort};
pub use routing::{Forwarding, Routing};
pub use syntax::parse_micros;
pub use topology::{MISSED_BEATS, MN};
