//! The nodes that a link depends on, and the time that it may take.

use std::collections::BTreeSet;
use std::time::Duration;

use fieldspan_plant::build::{DeviceBuild, Node, Pdo, ResolvedLink, Supervision};
use fieldspan_plant::plant::{MISSED_BEATS, Port, PortId};

use crate::Simulation;

/// What a value may take to arrive, beyond its networks' cycles and event timers.
const PATIENCE: Duration = Duration::from_secs(1);
const PATIENT_CYCLES: u32 = 10;
/// What a reset and a boot may take, beyond the first boot of the networks.
const REBOOT: Duration = Duration::from_secs(2);

/// The least time that the linker lets a device wait for a heartbeat.
const SHORTEST_WATCHDOG: Duration = Duration::from_millis(500);

/// What the cables allow.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Path {
    Whole,
    /// Only the source's side is cut, so the target must get the value on loss.
    SourceCut,
    /// Nothing can be expected.
    Cut,
}

/// All members are positions in [`Simulation::members`].
pub struct Way {
    /// The source, and every port before the one that feeds the target.
    source_side: Vec<usize>,
    /// The target, the port that feeds it, and the bridges and sole managers that are not on the source's side.
    pub target_side: Vec<usize>,
    /// The flying managers of each network that has several. Any one of them will do.
    rivals: Vec<Vec<usize>>,
    /// Who else sends to its ends, and the bridges between. A device that loses one of them may stop until it is booted again.
    feeders: BTreeSet<usize>,
    networks: BTreeSet<usize>,
    pub patience: Duration,
    /// How long a loss on the source's side may go unnoticed.
    pub silence: Duration,
    pub is_supervised: bool,
    /// The two ends of the last hop, and the bridges between them.
    last_hop: Vec<usize>,
    /// How long the target may take to notice that this hop is cut.
    pub watchdog: Duration,
}

fn millis(count: impl Into<u64>) -> Duration {
    Duration::from_millis(count.into())
}

impl Way {
    pub fn new(sim: &Simulation, link: &ResolvedLink) -> Self {
        let (build, members) = (sim.build(), sim.members());
        let mut source_side: Vec<usize> = link.way.iter().map(|&it| sim.member_of(it)).collect();
        let networks: BTreeSet<usize> = source_side.iter().map(|&it| members[it].network).collect();
        let ends = [2, 1].map(|it| source_side[source_side.len().saturating_sub(it)]);
        let is_fed = matches!(link.way[..], [.., Node::Port(_), Node::Device(_)]);
        let mut target_side = source_side.split_off(source_side.len() - 1 - usize::from(is_fed));

        let (mut rivals, mut patience) = (Vec::new(), PATIENCE);
        for &network in &networks {
            match sim.managers(network).collect::<Vec<_>>()[..] {
                [manager] if source_side.contains(&manager) => {}
                [manager] => target_side.push(manager),
                ref several => rivals.push(several.to_vec()),
            }
            let cycle = build.plant.networks[network].cycle.unwrap_or_default();
            let timers = build.networks[network]
                .pdos
                .iter()
                .map(|it| it.event_timer_ms);
            patience += Duration::from_micros(cycle.as_micros()) * PATIENT_CYCLES
                + millis(timers.max().unwrap_or(0));
        }
        let bridges = bridge_ports(sim, &networks);
        target_side.extend(bridges.into_iter().filter(|it| !source_side.contains(it)));
        let joined = (0..build.networks.len())
            .filter(|&it| networks.iter().any(|&own| build.plant.are_joined(it, own)));
        let feeds = |pdo: &&Pdo| {
            (link.way.iter()).any(|it| it.port().is_none() && pdo.consumers.contains(it))
        };
        let feeding = joined.flat_map(|it| &build.networks[it].pdos).filter(feeds);
        let mut feeders: BTreeSet<usize> = feeding.map(|it| sim.member_of(it.producer)).collect();
        let homes = feeders.iter().map(|&it| members[it].network);
        feeders.extend(bridge_ports(
            sim,
            &homes.chain(networks.iter().copied()).collect(),
        ));
        let silences: Vec<_> = source_side.iter().map(|&it| silence(sim, it)).collect();
        Self {
            silence: silences.iter().flatten().max().copied().unwrap_or_default(),
            is_supervised: silences.first().is_none_or(Option::is_some),
            last_hop: [ends.into(), between(sim, ends[0], ends[1])].concat(),
            watchdog: watchdog(sim, ends[0], ends[1]),
            source_side,
            target_side,
            rivals,
            feeders,
            networks,
            patience,
        }
    }

    pub fn members(&self) -> impl Iterator<Item = usize> + '_ {
        self.source_side.iter().chain(&self.target_side).copied()
    }

    pub fn depends_on(&self, member: usize) -> bool {
        self.members().any(|it| it == member)
            || self.feeders.contains(&member)
            || self.rivals.iter().flatten().any(|&it| it == member)
    }

    pub fn is_unfed(&self, sim: &Simulation) -> bool {
        !(self.last_hop.iter()).all(|&it| sim.members()[it].is_connected())
    }

    pub fn path(&self, sim: &Simulation) -> Path {
        let is_there = |&it: &usize| sim.members()[it].is_connected();
        if !self.target_side.iter().all(is_there)
            || !self.rivals.iter().all(|it| it.iter().any(is_there))
        {
            Path::Cut
        } else if self.source_side.iter().all(is_there) {
            Path::Whole
        } else {
            Path::SourceCut
        }
    }

    /// How long it may take after a cable has moved until all is as before.
    pub fn recovery(&self, sim: &Simulation) -> Duration {
        let boots = self
            .networks
            .iter()
            .filter_map(|&it| Some(sim.boot_time(it)?.took));
        self.silence + REBOOT + boots.max().unwrap_or_default() + self.takeover(sim)
    }

    /// How long it may take a flying manager to take over.
    pub fn takeover(&self, sim: &Simulation) -> Duration {
        let plant = &sim.build().plant;
        let takeovers = self.rivals.iter().flatten().filter_map(|&member| {
            let port = plant.port(sim.members()[member].role?.port()?);
            let times = plant.negotiation(port.network);
            let wait = millis(times.wait_ms(port.management.priority?, port.node));
            Some(silence(sim, member)? + millis(times.timeout) + millis(times.delay) + wait)
        });
        takeovers.max().unwrap_or_default()
    }
}

/// The ports of the bridges that join some networks to each other and to their managers.
fn bridge_ports(sim: &Simulation, networks: &BTreeSet<usize>) -> Vec<usize> {
    let plant = &sim.build().plant;
    let mut crossed = BTreeSet::new();
    for &network in networks {
        let managed_from = sim.managers(network).map(|it| sim.members()[it].network);
        for other in managed_from.chain(networks.iter().copied()) {
            crossed.extend(plant.bridged_way(network, other));
        }
    }
    crossing_ports(sim, &crossed)
}

/// The ports of the bridges that a frame crosses from one member to another.
pub fn between(sim: &Simulation, one: usize, other: usize) -> Vec<usize> {
    let [one, other] = [one, other].map(|it| &sim.members()[it]);
    if one.actor == other.actor {
        return Vec::new();
    }
    let crossed = sim.build().plant.bridged_way(one.network, other.network);
    crossing_ports(sim, &crossed.into_iter().collect())
}

/// The ports by which bridges join these networks.
fn crossing_ports(sim: &Simulation, crossed: &BTreeSet<usize>) -> Vec<usize> {
    let plant = &sim.build().plant;
    let is_crossing = |&(id, port): &(PortId, &Port)| {
        let sides = plant.gateways[id.gateway]
            .bridge
            .iter()
            .flat_map(|it| &it.networks);
        let sides: Vec<_> = sides.filter(|it| crossed.contains(it)).collect();
        sides.len() > 1 && sides.contains(&&port.network)
    };
    let ports = plant.ports().filter(is_crossing);
    ports.map(|(id, _)| sim.member_of(Node::Port(id))).collect()
}

/// How long a device may take to notice that the node which feeds it has gone.
fn watchdog(sim: &Simulation, feeder: usize, target: usize) -> Duration {
    let is_guarded = |it: &DeviceBuild| matches!(it.supervision, Supervision::Guarding { .. });
    let device = sim.build().devices.get(target);
    let watched = [feeder]
        .into_iter()
        .chain(device.is_some_and(is_guarded).then_some(target));
    let least = sim
        .file_of(target)
        .map_or(Duration::ZERO, |_| SHORTEST_WATCHDOG);
    watched
        .filter_map(|it| silence(sim, it))
        .fold(least, Duration::max)
}

/// How long a member's loss may go unnoticed; `None` for ever.
fn silence(sim: &Simulation, member: usize) -> Option<Duration> {
    let (build, member) = (sim.build(), &sim.members()[member]);
    let network = &build.plant.networks[member.network];
    if !network.protocol.is_can() {
        return Some(Duration::from_micros(network.tolerance().as_micros()));
    }
    let period_ms = match member.role? {
        Node::Port(port) => build.plant.port(port).heartbeat_ms,
        Node::Device(device) => match build.devices[device].supervision {
            Supervision::Heartbeat { period_ms } | Supervision::Guarding { period_ms } => period_ms,
            Supervision::None => 0,
        },
    };
    (period_ms != 0).then(|| millis(period_ms) * u32::from(MISSED_BEATS + 1))
}
