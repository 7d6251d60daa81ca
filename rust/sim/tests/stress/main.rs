//! Plants under load and faults, in virtual time. docs/testing.md has the long form.

mod guests;
#[allow(dead_code)]
#[path = "../../../../examples/generated/plants.rs"]
mod plants;
mod signals;
mod soak;
mod speed;
mod wires;

use std::time::Duration;

use fieldspan_plant::{Build, Plant, link};
use fieldspan_sim::Simulation;

const fn ms(millis: u64) -> Duration {
    Duration::from_millis(millis)
}

/// Each device with a file is the generated I/O module.
fn build(text: &str) -> Build {
    let plant = Plant::parse("test", text, |_| Ok(plants::module().into()));
    link(&plant.unwrap()).unwrap()
}

/// The plant's nodes that are not Operational.
fn idle_nodes(sim: &Simulation) -> impl Iterator<Item = &str> {
    let members = sim.members().iter();
    let idle = members.filter(|it| it.role.is_some() && !it.status.is_operational());
    idle.map(|it| it.name.as_str())
}
