//! Gives the PDOs that are sent on change the inhibit times that their bus needs. See docs/build.md.

use std::collections::{BTreeMap, BTreeSet};

use fieldspan_canopen::pdo::INHIBIT_TIME;
use fieldspan_od::Address;

use super::model::Model;
use super::streams::{Release, UNBOUNDED};
use super::{HOUR, INHIBIT_UNIT, Nanos, nanos};
use crate::build::Node;
use crate::link::Linker;
use crate::link::carrier::Carrier;

/// The inhibit times to choose from, in 100 microseconds.
const STEPS: [u16; 21] = [
    1, 2, 3, 4, 5, 7, 10, 15, 20, 30, 40, 50, 70, 100, 150, 200, 300, 400, 500, 700, 1000,
];
const LAST_STEP: usize = STEPS.len() - 1;
/// Up to this one, any gain in the worst case is worth a longer inhibit time; beyond it, a third.
const SHORT: u16 = 20;
/// The peak load to stay within. The rest is for SDO, EMCY and frames that are sent again.
const CEILING: f64 = 0.8;
/// How much of a deadline an inhibit time may take, in percent.
const SHARES: [Nanos; 9] = [90, 70, 50, 40, 30, 20, 10, 5, 1];

/// A PDO whose inhibit time is ours to choose.
struct Knob {
    carrier: usize,
    stream: usize,
    /// Its logical network.
    network: usize,
    least: u16,
    most: u16,
    /// The `interval` of its network, if the plant states that.
    interval: Option<u16>,
    /// The shortest of its links.
    deadline: Option<Nanos>,
}

#[derive(Clone)]
struct Choice {
    /// For each logical network, a position in [`STEPS`].
    steps: Vec<usize>,
    /// The logical networks on which the PDOs that follow a cycle are held back too.
    crowded: BTreeSet<usize>,
    share: Nanos,
}

struct Search<'a> {
    model: Model<'a>,
    knobs: Vec<Knob>,
    /// For each network.
    logical: Vec<usize>,
}

impl Linker<'_> {
    pub(in crate::link) fn choose_inhibit_times(&mut self) {
        let model = Model::of(self);
        let mut search = Search {
            knobs: self.knobs(&model),
            logical: self.plant.networks.iter().map(|it| it.logical).collect(),
            model,
        };
        if search.knobs.is_empty() || self.terms.is_bare {
            return;
        }
        let choice = search.for_load();
        let choice = search.for_bounds(choice);
        let choice = search.for_latency(choice);
        let choice = search.for_deadlines(choice);
        search.apply(&choice);
        for knob in &search.knobs {
            let inhibit = (search.model.traffic.streams.inhibit(knob.stream) / INHIBIT_UNIT) as u16;
            self.carriers
                .change(knob.carrier, |it| match &mut it.producer.channel {
                    Some(channel) => channel.inhibit = inhibit,
                    None => it.tuning.inhibit = Some(inhibit),
                });
        }
    }

    fn knobs(&self, model: &Model) -> Vec<Knob> {
        let mut deadlines = BTreeMap::<usize, Nanos>::new();
        for (way, deadline) in model.ways.iter().filter_map(|it| Some((it, it.deadline?))) {
            for step in &way.steps {
                let known = deadlines.entry(step.streams[0]).or_insert(deadline);
                *known = deadline.min(*known);
            }
        }
        let knobs = self
            .carriers
            .iter()
            .enumerate()
            .filter_map(|(carrier, it)| {
                let stream = *model.traffic.pdos.get(&carrier)?;
                let Release::Event(_) = model.traffic.streams.all[stream].release else {
                    return None;
                };
                let (network, (least, most)) = (&self.plant.networks[it.network], self.leeway(it)?);
                // Its receivers count on its event timer.
                let timer = Some(self.sending(it).event_timer_ms).filter(|&it| it != 0);
                Some(Knob {
                    carrier,
                    stream,
                    network: network.logical,
                    least,
                    most: most.min(timer.map_or(most, |it| it.saturating_mul(10))),
                    interval: (network.has_interval)
                        .then(|| nanos(network.interval).div_ceil(INHIBIT_UNIT) as u16),
                    deadline: deadlines.get(&stream).copied(),
                })
            });
        knobs.collect()
    }

    /// The least and the most inhibit time of a PDO, unless someone else has decided it.
    fn leeway(&self, carrier: &Carrier) -> Option<(u16, u16)> {
        carrier.tuning.inhibit.is_none().then_some(())?;
        let Node::Device(position) = carrier.producer.node else {
            return Some((0, u16::MAX));
        };
        // A PDO that cannot be turned off refuses a new inhibit time, and others rely on a kept one.
        let channel = carrier.producer.channel.as_ref();
        let channel = channel.filter(|it| it.pinned_id().is_none())?;
        let device = &self.plant.devices[position];
        let address = Address::new(channel.index(), INHIBIT_TIME);
        let entry = device.file.as_ref()?.entry(address)?;
        let limits = entry.limits(device.node);
        let least = channel.inhibit.max(limits.low.unwrap_or(0) as u16).max(1);
        let is_default =
            entry.default_number(device.node).unwrap_or(0) == u64::from(channel.inhibit);
        let most = limits.high.unwrap_or(entry.data_type.mask());
        (is_default && self.can_set(position, address, least.into()))
            .then_some((least, most.try_into().unwrap_or(u16::MAX)))
    }
}

impl Search<'_> {
    /// What follows a cycle is spared, unless that overloads its bus or costs the others too much.
    fn for_load(&mut self) -> Choice {
        let spared = self.fit(BTreeSet::new());
        let shared = self.fit(self.logical.iter().copied().collect());
        let mut crowded = self.exceeding(&spared, |_| 1.0);
        let steps = spared.steps.iter().zip(shared.steps).enumerate();
        let costly = steps.filter(|&(_, (&spared, shared))| STEPS[spared] > 2 * STEPS[shared]);
        crowded.extend(costly.map(|(network, _)| network));
        self.fit(crowded)
    }

    /// The shortest that keep each bus within its ceiling.
    fn fit(&mut self, crowded: BTreeSet<usize>) -> Choice {
        let mut choice = Choice {
            steps: vec![LAST_STEP; self.logical.len()],
            crowded,
            share: SHARES[0],
        };
        self.apply(&choice);
        let floors = self.model.loads();
        // Long inhibit times are not worth the last few percent, and do not mend what others overload.
        let ceiling = |bus: usize| match floors[bus].peak {
            floor @ ..1.0 => CEILING.max(floor.midpoint(1.0)),
            floor => floor + 1.0 - CEILING,
        };
        choice.steps.fill(0);
        loop {
            let mut full = self.exceeding(&choice, ceiling);
            full.retain(|&it| choice.steps[it] < LAST_STEP);
            if full.is_empty() {
                return choice;
            }
            full.iter().for_each(|&it| choice.steps[it] += 1);
        }
    }

    /// Longer ones for the buses with no bound, if that gives them one. Frames that set each other
    /// off can bunch without end below the ceiling.
    fn for_bounds(&mut self, mut choice: Choice) -> Choice {
        let first = choice.steps.clone();
        loop {
            self.apply(&choice);
            let loads = self.model.solve().into_iter().zip(&self.logical);
            let unbounded = loads.filter(|(load, _)| load.response.is_none());
            let unbounded: BTreeSet<usize> = unbounded.map(|(_, &network)| network).collect();
            if unbounded.iter().all(|&it| choice.steps[it] == LAST_STEP) {
                (unbounded.iter()).for_each(|&it| choice.steps[it] = first[it]);
                return choice;
            }
            for network in unbounded {
                choice.steps[network] = LAST_STEP.min(choice.steps[network] + 1);
            }
        }
    }

    /// Longer ones where they take more off the busy period than they add to the wait.
    fn for_latency(&mut self, mut choice: Choice) -> Choice {
        for network in BTreeSet::from_iter(self.knobs.iter().map(|it| it.network)) {
            let (mut best, mut trial) = (self.latency(&choice, network), choice.clone());
            for (step, &time) in STEPS.iter().enumerate().skip(choice.steps[network] + 1) {
                let goal = if time <= SHORT { best } else { best / 3 * 2 };
                if INHIBIT_UNIT * Nanos::from(time) >= goal || best >= UNBOUNDED {
                    break;
                }
                trial.steps[network] = step;
                let latency = self.latency(&trial, network);
                if latency < goal {
                    (best, choice.steps[network]) = (latency, step);
                }
            }
        }
        choice
    }

    /// Shorter ones for the links that would be late, and longer ones for the others on their buses.
    fn for_deadlines(&mut self, choice: Choice) -> Choice {
        let (missed, networks) = self.misses(&choice);
        if networks.is_empty() {
            return choice;
        }
        let with = |step: usize, share| {
            let mut choice = Choice {
                share,
                ..choice.clone()
            };
            for &network in &networks {
                choice.steps[network] = choice.steps[network].max(step);
            }
            choice
        };
        let tries = SHARES.map(|share| (self.misses(&with(LAST_STEP, share)).0, share));
        let best = tries.into_iter().min_by_key(|it| it.0);
        let Some((fewest, share)) = best.filter(|it| it.0 < missed) else {
            return choice;
        };
        let mut choices = (0..=LAST_STEP).map(|step| with(step, share));
        let least = choices.find(|it| self.misses(it).0 <= fewest);
        least.unwrap_or(choice)
    }

    /// The logical networks with a bus whose peak load reaches its limit.
    fn exceeding(&mut self, choice: &Choice, limit: impl Fn(usize) -> f64) -> BTreeSet<usize> {
        self.apply(choice);
        let loads = self.model.loads().into_iter().enumerate();
        let full = loads.filter(|&(bus, it)| it.peak >= limit(bus));
        full.map(|(bus, _)| self.logical[bus]).collect()
    }

    /// The inhibit time and the longest busy period of a logical network.
    fn latency(&mut self, choice: &Choice, network: usize) -> Nanos {
        self.apply(choice);
        self.model.solve();
        let buses = self
            .logical
            .iter()
            .zip(&self.model.traffic.streams.responses);
        let longest = buses.filter(|it| *it.0 == network).map(|it| *it.1).max();
        longest.unwrap_or(UNBOUNDED) + INHIBIT_UNIT * Nanos::from(STEPS[choice.steps[network]])
    }

    /// The numbers of buses with no bound and of late links, and the logical networks of those links.
    fn misses(&mut self, choice: &Choice) -> ([usize; 2], BTreeSet<usize>) {
        self.apply(choice);
        let loads = self.model.solve();
        let ways = self.model.ways.iter().filter(|it| it.deadline.is_some());
        let latencies = ways.map(|it| self.model.latency(it));
        let late: Vec<_> = latencies.filter(|it| it.is_late()).collect();
        let stages = late.iter().flat_map(|it| &it.stages);
        let unbounded = loads.iter().filter(|it| it.response.is_none()).count();
        let networks = stages.map(|it| self.logical[it.network]).collect();
        ([unbounded, late.len()], networks)
    }

    fn apply(&mut self, choice: &Choice) {
        for knob in &self.knobs {
            let step = STEPS[choice.steps[knob.network]];
            let event = self.model.traffic.streams.event(knob.stream);
            let wish = knob.interval.filter(|_| event.is_acyclic).unwrap_or(step);
            let allowed = knob.deadline.map(|it| it * choice.share / 100);
            let wish =
                (INHIBIT_UNIT * Nanos::from(wish.min(knob.most))).min(allowed.unwrap_or(UNBOUNDED));
            event.inhibit = INHIBIT_UNIT * (wish / INHIBIT_UNIT).max(knob.least.max(1).into());
        }
        self.model.excite();
        let streams = &mut self.model.traffic.streams;
        for knob in &self.knobs {
            // An hour's count is a frame or two above the rate.
            let busy = streams.changes(knob.stream, HOUR) * streams.inhibit(knob.stream);
            let is_faster = busy > HOUR + HOUR / 1000;
            let event = streams.event(knob.stream);
            let may_yield = event.is_acyclic || choice.crowded.contains(&knob.network);
            if !(event.is_free || may_yield && is_faster) {
                event.inhibit = 0;
            }
        }
        self.model.excite();
    }
}
