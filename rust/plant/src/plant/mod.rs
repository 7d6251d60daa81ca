//! The plant file. See docs/plant-file.md.

mod bridges;
mod devices;
mod ends;
mod keys;
mod kinds;
mod links;
pub(crate) mod literal;
pub(crate) mod lock;
mod management;
mod model;
mod names;
mod paths;
mod powerlink;
mod read;
mod routing;
mod scaling;
mod syntax;
mod topology;

pub use literal::{parse_bytes, show};
pub use lock::Lock;
pub use management::{Boot, Management, Negotiation, Program, Reaction, Reset, Start};
pub use model::{
    Bridge, Device, End, Gateway, Link, Literal, Network, Plant, Point, Port, PortId, Priority,
    Remote, Setting, Trigger, Tuning,
};
pub use names::parse_address;
pub(crate) use powerlink::CDC_VARIABLES_PER_INDEX;
pub use powerlink::{Coupling, Poll, Polling, PowerlinkPort};
pub use read::schema;
pub use routing::{Forwarding, Routing};
pub use syntax::parse_micros;
pub use topology::{MISSED_BEATS, MN};
