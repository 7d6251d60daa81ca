//! The nodes that carry a link, and the times that the judge allows it.

use fieldspan_plant::build::{Node, ResolvedLink};

use super::nodes::{NodeView, is_booted_by};
use crate::Simulation;
use crate::trial::way::{Way, between};
use crate::world::{MILLI, Nanos, nanos};

/// Added to a link's bound, which leaves out boots and errors.
const SLACK: Nanos = 200 * MILLI;
const UNBOUNDED: Nanos = 1000 * MILLI;
/// What a manager may take to find and reset a node, beyond the plant's first boot.
const RETRY: Nanos = 2000 * MILLI;
/// Three are missed, and the fault may come just after one.
const PERIODS: u64 = 4;
/// The most that a POWERLINK node counts before it gives up.
const LOST_CYCLES: u64 = 10;

/// All nodes are positions in [`Simulation::members`].
#[derive(Clone)]
pub struct Course {
    /// From the source to the target.
    pub hops: Vec<usize>,
    /// The ports of the bridges between them.
    pub bridges: Vec<usize>,
    /// The bridges of the last hop, and those to the target's managers.
    last_bridges: Vec<usize>,
    managers: Vec<usize>,
    /// Whether the last sender can reach the target while it is not Operational itself.
    feeder_manages: bool,
    /// How long a value may be on its way.
    pub transit: Nanos,
    /// How old a value may get before a loss must have been noticed.
    pub limit: Nanos,
    /// How long it may take to reach a stopped device, beyond the plant's first boot.
    pub retry: Nanos,
}

/// The longest time between two PDOs that a node sends on a network.
fn longest_period(sim: &Simulation, node: Node, network: usize) -> Nanos {
    let plant = &sim.build().plant;
    let cycle = 1000 * (plant.networks[network].cycle.unwrap_or_default()).as_micros();
    if !plant.networks[network].protocol.is_can() {
        let mn = plant.mn_of(network).map(|it| &plant.port(it).powerlink);
        let round = mn.and_then(|it| it.multiplex).unwrap_or(1);
        let cycles = mn.and_then(|it| it.loss_limit).map_or(0, u64::from);
        return cycle * u64::from(round) * cycles.max(LOST_CYCLES) / PERIODS;
    }
    let pdos = sim.build().networks[network].pdos.iter();
    let periods = pdos
        .filter(|it| it.producer == node)
        .map(|it| match it.transmission {
            syncs @ 1..=240 => cycle * u64::from(syncs),
            _ => MILLI * u64::from(it.event_timer_ms),
        });
    periods.max().unwrap_or(0)
}

impl Course {
    pub fn new(sim: &Simulation, link: &ResolvedLink) -> Self {
        let hops: Vec<usize> = link.way.iter().map(|&it| sim.member_of(it)).collect();
        let network = |member: usize| sim.members()[member].network;
        let (feeder, target) = (hops[hops.len().saturating_sub(2)], hops[hops.len() - 1]);
        let managers: Vec<usize> = sim.managers(network(target)).collect();
        let senders = managers.iter().chain([&feeder]);
        let way = Way::new(sim, link);
        let periods = link.way.iter().zip(&hops);
        let periods = periods.map(|(&node, &it)| PERIODS * longest_period(sim, node, network(it)));
        let notice = periods.fold(nanos(way.silence.max(way.watchdog)), Nanos::max);
        let transit = link.latency.bound().map_or(UNBOUNDED, nanos) + SLACK;
        Self {
            bridges: (hops.windows(2).flat_map(|it| between(sim, it[0], it[1]))).collect(),
            last_bridges: senders.flat_map(|&it| between(sim, it, target)).collect(),
            feeder_manages: is_booted_by(sim, target, feeder),
            transit,
            limit: notice + transit,
            retry: RETRY + nanos(way.takeover(sim)),
            managers,
            hops,
        }
    }

    pub fn source(&self) -> usize {
        self.hops[0]
    }

    /// The node that sends the target its PDO.
    pub fn feeder(&self) -> usize {
        self.hops[self.hops.len().saturating_sub(2)]
    }

    pub fn target(&self) -> usize {
        self.hops[self.hops.len() - 1]
    }

    pub fn nodes(&self) -> impl Iterator<Item = usize> {
        let lists = [
            &self.hops,
            &self.bridges,
            &self.last_bridges,
            &self.managers,
        ];
        lists.into_iter().flatten().copied()
    }

    /// Whether a value can get as far as the target's cable.
    pub fn is_whole(&self, views: &[NodeView]) -> bool {
        let senders = &self.hops[..self.hops.len() - 1];
        senders.iter().all(|&it| views[it].is_running())
            && self.bridges.iter().all(|&it| views[it].is_connected())
    }

    /// Whether a gateway could write to the target, by SDO if need be.
    pub fn reaches(&self, views: &[NodeView]) -> bool {
        let is_there = |&it: &usize| views[it].is_connected() && !views[it].is_jammed;
        let feeder = &views[self.feeder()];
        [self.feeder(), self.target()].iter().all(is_there)
            && (feeder.is_operational || self.feeder_manages && !feeder.is_muted)
            && self.last_bridges.iter().all(is_there)
            && self.managers.iter().any(is_there)
    }
}
