//! The plant file. See docs/plant-file.md.

mod model;

pub use model::{
    Bridge, Device, End, Gateway, Link, Literal, Network, Plant, Point, Port, PortId, Remote,
    Setting,
};
