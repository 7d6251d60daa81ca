//! A plant's traffic with each link's way through it, which can be worked out for any inhibit times.

use std::time::Duration;

use fieldspan_od::mapping::Flow;

use super::rounds::{Round, lengthen_holds};
use super::streams::{Cause, Release, Streams, UNBOUNDED};
use super::traffic::Traffic;
use super::{HOUR, Nanos, bounded, nanos};
use crate::build::{Frame, Latency, Load, Stage};
use crate::link::Linker;
use crate::link::route::Route;
use crate::plant::{MN, Plant, Point, Trigger};

pub(super) struct Model<'a> {
    plant: &'a Plant,
    pub traffic: Traffic<'a>,
    /// For each route.
    pub ways: Vec<Way>,
    rounds: Vec<Round>,
    buses: Vec<usize>,
}

pub(super) struct Way {
    pub steps: Vec<Step>,
    pub deadline: Option<Nanos>,
    /// Whether its source can change at any rate.
    is_free: bool,
}

/// One frame on a link's way.
pub(super) struct Step {
    frame: Frame,
    /// Its stream, and the copies that bridges make of it.
    pub streams: Vec<usize>,
    /// Whether its receiver acts on it only at the next SYNC.
    awaits_sync: bool,
    /// Whether its receiver hands it on with the other inputs of its SYNC.
    is_gathered: bool,
    /// Whether it is sent only when all its sources have sent.
    merges: bool,
    /// The cycles that a multiplexed node sits out.
    idle_cycles: u8,
}

impl<'a> Model<'a> {
    pub fn of(linker: &Linker<'a>) -> Self {
        let (plant, traffic) = (linker.plant, Traffic::of(linker));
        let ways = linker.routes.iter().map(|it| linker.trace(it, &traffic));
        let buses = (0..plant.networks.len()).filter(|&it| plant.networks[it].protocol.is_can());
        let mut model = Self {
            plant,
            ways: ways.collect(),
            rounds: linker.rounds(&traffic),
            buses: buses.collect(),
            traffic,
        };
        model.excite();
        model
    }

    /// Tells each event-driven PDO what sets it off, and forgets the busy periods.
    pub fn excite(&mut self) {
        let streams = &mut self.traffic.streams;
        streams.holds.clear();
        self.buses.iter().for_each(|&it| streams.responses[it] = 0);
        for step in self.ways.iter().flat_map(|it| &it.steps) {
            if let Release::Event(event) = &mut streams.all[step.streams[0]].release {
                event.causes.clear();
                (event.is_free, event.is_acyclic) = (false, false);
            }
        }
        for way in &self.ways {
            let (mut is_free, mut is_acyclic) = (way.is_free, way.is_free);
            let (mut cause, mut previous) = (None, None);
            for step in &way.steps {
                let stream = &mut streams.all[step.streams[0]];
                let cause = cause.get_or_insert_with(|| Cause {
                    period: nanos(self.plant.networks[stream.network].interval),
                    via: Vec::new(),
                });
                match &mut stream.release {
                    Release::Cyclic(own) => {
                        (*cause, is_free, is_acyclic) = (own.clone(), false, false);
                    }
                    Release::Event(event) => {
                        event.causes.insert(cause.clone());
                        event.awaited.extend(previous.filter(|_| step.merges));
                        event.is_free |= is_free;
                        event.is_acyclic |= is_acyclic;
                        cause.period = cause.period.max(event.inhibit);
                        if is_free && event.is_limited() {
                            (cause.period, is_free) = (event.inhibit, false);
                            cause.via.clear();
                        }
                    }
                    Release::Forwarded(_) => {}
                }
                cause.via.extend(&step.streams);
                previous = step.streams.last().copied();
            }
        }
    }

    /// Each network's load, with no response yet.
    pub fn loads(&self) -> Vec<Load> {
        let streams = &self.traffic.streams;
        let mut loads = vec![Load::default(); self.plant.networks.len()];
        for (position, it) in streams.all.iter().enumerate() {
            loads[it.network].steady += it.steady_load();
            let busy = streams.count(position, HOUR) as f64 * it.length as f64;
            loads[it.network].peak += busy / HOUR as f64;
        }
        for (position, network) in self.plant.networks.iter().enumerate() {
            if !network.protocol.is_can() {
                let cycle = network.cycle.map_or(1, nanos) as f64;
                let load = &mut loads[position];
                load.peak = load.steady + self.traffic.answers[position] as f64 / cycle;
            }
        }
        loads
    }

    /// Finds the busy periods, and gives the loads with them.
    pub fn solve(&mut self) -> Vec<Load> {
        let mut loads = self.loads();
        let streams = &mut self.traffic.streams;
        for &bus in self.buses.iter().filter(|&&it| loads[it].peak >= 1.0) {
            streams.responses[bus] = UNBOUNDED;
        }
        streams.solve(&self.buses);
        while lengthen_holds(&self.rounds, streams) {
            streams.solve(&self.buses);
        }
        for (load, &response) in loads.iter_mut().zip(&streams.responses) {
            load.response = bounded(response);
        }
        loads
    }

    /// For each network, the PDOs on it that nothing keeps to the rate they are counted with.
    pub fn assumed_rates(&self) -> Vec<Vec<String>> {
        let streams = &self.traffic.streams;
        let mut names = vec![Vec::new(); self.plant.networks.len()];
        for (position, it) in streams.all.iter().enumerate() {
            names[it.network].extend(streams.is_assumed(position).then(|| it.name.clone()));
        }
        names
    }

    pub fn latency(&self, way: &Way) -> Latency {
        Latency {
            stages: way.steps.iter().flat_map(|it| self.stages(it)).collect(),
            deadline: way.deadline.map(Duration::from_nanos),
        }
    }

    fn stages(&self, step: &Step) -> Vec<Stage> {
        let streams = &self.traffic.streams;
        let stage = |(number, &stream): (usize, &usize)| {
            let network = streams.all[stream].network;
            let cycle = self.plant.networks[network].cycle.map(nanos);
            let idle = Nanos::from(step.idle_cycles) * cycle.unwrap_or(0);
            let mut wait = wait(streams, stream) + idle;
            let is_last = number + 1 == step.streams.len();
            if step.is_gathered && is_last {
                wait += streams.hold(stream);
            } else if step.awaits_sync && is_last {
                wait +=
                    cycle.unwrap_or(UNBOUNDED) + streams.delay(&self.traffic.syncs[network], None);
            }
            Stage {
                network,
                frame: step.frame,
                wait: bounded(wait),
                response: bounded(streams.responses[network]),
            }
        };
        step.streams.iter().enumerate().map(stage).collect()
    }
}

impl Linker<'_> {
    fn trace(&self, route: &Route, traffic: &Traffic) -> Way {
        let steps = route.framed_legs().into_iter().map(|leg| {
            let network = self.network_of(leg.consumer);
            let is_preq = self.node_id(leg.producer) == MN;
            match self.carrier_on(&leg).map(|it| (it, &self.carriers[it])) {
                Some((position, carrier)) => Step {
                    frame: Frame::Can(carrier.can_id() as u16),
                    streams: traffic.way(traffic.pdos[&position], network).to_vec(),
                    awaits_sync: (carrier.side(leg.consumer, Flow::Receive))
                        .is_some_and(|it| it.channel.as_ref().is_some_and(|it| it.is_cyclic())),
                    is_gathered: leg.consumer.port().is_some()
                        && self.gathered_type(carrier).is_some(),
                    merges: carrier.trigger == Trigger::All,
                    idle_cycles: 0,
                },
                None => Step {
                    frame: if is_preq { Frame::PReq } else { Frame::PRes },
                    streams: traffic.syncs[network].clone(),
                    awaits_sync: false,
                    is_gathered: false,
                    merges: false,
                    idle_cycles: self.managed.schedules.get(&network).map_or(0, |it| {
                        it.cycles_per_poll(if is_preq { leg.consumer } else { leg.producer }) - 1
                    }),
                },
            }
        });
        Way {
            steps: steps.filter(|it| !it.streams.is_empty()).collect(),
            deadline: (self.plant.links[route.link].deadline.as_ref()).map(|it| nanos(it.0)),
            is_free: route.from.point != Point::Online && !self.terms.is_bare,
        }
    }
}

/// The longest time from a new value to the busy period in which a frame takes it along.
fn wait(streams: &Streams, stream: usize) -> Nanos {
    let it = &streams.all[stream];
    match &it.release {
        Release::Forwarded(_) => 0,
        Release::Cyclic(cause) => cause.period + streams.delay(&cause.via, Some(it.network)),
        Release::Event(event) => {
            let gap = |&other: &usize| {
                let it = &streams.all[other];
                let late = match &it.release {
                    Release::Cyclic(cause) => streams.delay(&cause.via, Some(it.network)),
                    _ => 0,
                };
                it.repeat.unwrap_or(UNBOUNDED)
                    + late
                    + streams.responses[it.network]
                    + streams.hold(other)
            };
            event.inhibit + event.awaited.iter().map(gap).max().unwrap_or(0)
        }
    }
}
