//! The synchronous links whose values must change together.

use std::collections::BTreeMap;

use fieldspan_plant::build::ResolvedLink;
use fieldspan_plant::plant::Point;

use super::history::Stay;
use super::output::{Output, Owner};
use crate::Simulation;

/// Positions of links that reach one device from one network, on each SYNC.
pub fn groups(sim: &Simulation, outputs: &[Output]) -> Vec<Vec<usize>> {
    let plant = &sim.build().plant;
    let network = |member: usize| &plant.networks[sim.members()[member].network];
    // A stand-in on CAN sends and takes each PDO by itself.
    let is_stand_in = |member: usize| {
        let device = plant.devices.get(member);
        device.is_some_and(|it| it.file.is_none()) && network(member).protocol.is_can()
    };
    let is_synchronous = |link: &ResolvedLink| {
        plant.links[link.link].tuning.0.transmission == Some(1)
            && link.from.point != Point::Online
            && link.gateways().len() <= 1
    };
    let mut groups = BTreeMap::<_, Vec<_>>::new();
    for (position, (link, output)) in sim.build().links.iter().zip(outputs).enumerate() {
        let (source, target) = (output.course.source(), output.course.target());
        if is_synchronous(link)
            && output.owner != Owner::Gateway
            && !is_stand_in(source)
            && !is_stand_in(target)
        {
            let key = (target, network(source).logical, link.gateway);
            groups.entry(key).or_default().push(position);
        }
    }
    groups.into_values().filter(|it| it.len() > 1).collect()
}

/// Whether there was an instant at which each source had the value that its target holds.
pub fn were_at_once(stays: &[Vec<Stay>]) -> bool {
    let covers = |time, list: &Vec<Stay>| {
        (list.iter()).any(|it| it.from == time || (it.from..it.until).contains(&time))
    };
    let mut starts = stays.iter().flatten().map(|it| it.from);
    starts.any(|time| stays.iter().all(|list| covers(time, list)))
}
