//! Loads and worst-case latencies, and the refusal of a plant that is too slow. See docs/build.md.

mod rounds;
mod streams;
mod traffic;
mod wire;

use std::time::Duration;

use fieldspan_od::mapping::Flow;

use super::Linker;
use super::route::Route;
use crate::build::{Frame, Latency, Load, Stage, show_bound};
use crate::diagnostic::{Problem, Result};
use crate::plant::{MN, Trigger};
use streams::{Cause, Release, Streams, UNBOUNDED};
pub(super) use traffic::Sending;
use traffic::Traffic;

type Nanos = u64;
const MILLISECOND: Nanos = 1_000_000;
/// Peak loads are averages over this time.
const HOUR: Nanos = 3_600_000 * MILLISECOND;

fn nanos(time: fieldspan_od::Duration) -> Nanos {
    1000 * time.as_micros()
}

fn bounded(time: Nanos) -> Option<Duration> {
    (time < UNBOUNDED).then(|| Duration::from_nanos(time))
}

/// One frame on a link's way.
struct Step {
    frame: Frame,
    /// Its stream, and the copies that bridges make of it.
    streams: Vec<usize>,
    /// Whether its receiver acts on it only at the next SYNC.
    awaits_sync: bool,
    /// Whether its receiver hands it on with the other inputs of its SYNC.
    is_gathered: bool,
    /// The cycles that a multiplexed node sits out.
    idle_cycles: u8,
}

impl Linker<'_> {
    /// The load of each network, and the latency of each route.
    pub(super) fn analyse(&mut self) -> Result<(Vec<Load>, Vec<Latency>)> {
        let mut traffic = Traffic::of(self);
        let ways: Vec<Vec<Step>> = (self.routes.iter())
            .map(|route| self.trace(route, &mut traffic))
            .collect();
        let mut loads = self.loads(&traffic)?;
        let networks = self.plant.networks.iter().enumerate();
        let buses = networks.filter(|(_, it)| it.protocol.is_can());
        let buses: Vec<usize> = buses.map(|(network, _)| network).collect();
        for &bus in buses.iter().filter(|&&it| loads[it].peak >= 1.0) {
            traffic.streams.responses[bus] = UNBOUNDED;
        }
        let rounds = self.rounds(&traffic);
        traffic.streams.solve(&buses);
        while rounds::lengthen_holds(&rounds, &mut traffic.streams) {
            traffic.streams.solve(&buses);
        }
        for (load, &response) in loads.iter_mut().zip(&traffic.streams.responses) {
            load.response = bounded(response);
        }
        let mut misses = Vec::new();
        let latencies = self.routes.iter().zip(&ways).map(|(route, steps)| {
            let stages = steps.iter().flat_map(|it| self.stages(it, &traffic));
            let deadline = self.plant.links[route.link].deadline.as_ref();
            let latency = Latency {
                stages: stages.collect(),
                deadline: deadline.map(|(it, _)| Duration::from_micros(it.as_micros())),
            };
            misses.extend(self.check_deadline(route, &latency, &loads).err());
            latency
        });
        let latencies = latencies.collect();
        misses.into_iter().try_for_each(|it| self.refuse(it))?;
        Ok((loads, latencies))
    }

    fn refuse(&mut self, problem: Problem) -> Result<()> {
        if !self.terms.is_lenient {
            return Err(problem);
        }
        self.warnings.push(problem);
        Ok(())
    }

    /// Follows a route, and tells each event-driven PDO on it what sets it off.
    fn trace(&self, route: &Route, traffic: &mut Traffic) -> Vec<Step> {
        let (mut steps, mut cause) = (Vec::<Step>::new(), None);
        for leg in route.framed_legs() {
            let network = self.network_of(leg.consumer);
            let carrier = self.carrier_on(&leg).map(|it| (it, &self.carriers[it]));
            let step = match carrier {
                Some((position, carrier)) => Step {
                    frame: Frame::Can(carrier.can_id() as u16),
                    streams: traffic.way(traffic.pdos[&position], network).to_vec(),
                    awaits_sync: (carrier.side(leg.consumer, Flow::Receive))
                        .is_some_and(|it| it.channel.as_ref().is_some_and(|it| it.is_cyclic())),
                    is_gathered: leg.consumer.port().is_some()
                        && self.gathered_type(carrier).is_some(),
                    idle_cycles: 0,
                },
                None => Step {
                    frame: match self.node_id(leg.producer) {
                        MN => Frame::PReq,
                        _ => Frame::PRes,
                    },
                    streams: traffic.syncs[network].clone(),
                    awaits_sync: false,
                    is_gathered: false,
                    idle_cycles: self.managed.schedules.get(&network).map_or(0, |it| {
                        let is_preq = self.node_id(leg.producer) == MN;
                        it.cycles_per_poll(if is_preq { leg.consumer } else { leg.producer }) - 1
                    }),
                },
            };
            let Some(&first) = step.streams.first() else {
                continue;
            };
            let stream = &mut traffic.streams.all[first];
            let cause = cause.get_or_insert_with(|| Cause {
                period: nanos(self.plant.networks[stream.network].interval),
                via: Vec::new(),
            });
            match &mut stream.release {
                Release::Cyclic(own) => *cause = own.clone(),
                Release::Event(event) => {
                    event.causes.insert(cause.clone());
                    if carrier.is_some_and(|(_, it)| it.trigger == Trigger::All) {
                        (event.awaited).extend(steps.last().and_then(|it| it.streams.last()));
                    }
                    cause.period = cause.period.max(event.inhibit);
                }
                Release::Forwarded(_) => {}
            }
            cause.via.extend(&step.streams);
            steps.push(step);
        }
        steps
    }

    fn stages(&self, step: &Step, traffic: &Traffic) -> Vec<Stage> {
        let streams = &traffic.streams;
        let stage = |(number, &stream): (usize, &usize)| {
            let network = streams.all[stream].network;
            let cycle = self.plant.networks[network].cycle.map_or(0, nanos);
            let mut wait = wait(streams, stream) + Nanos::from(step.idle_cycles) * cycle;
            let is_last = number + 1 == step.streams.len();
            if step.is_gathered && is_last {
                wait += streams.hold(stream);
            } else if step.awaits_sync && is_last {
                wait += self.plant.networks[network].cycle.map_or(UNBOUNDED, nanos)
                    + streams.delay(&traffic.syncs[network], None);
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

    /// Refuses a load that is certain to be too much, and warns of one that may be.
    fn loads(&mut self, traffic: &Traffic) -> Result<Vec<Load>> {
        let streams = &traffic.streams;
        let steady = |it: &streams::Stream| it.repeat.map_or(0.0, |t| it.length as f64 / t as f64);
        let mut loads = vec![Load::default(); self.plant.networks.len()];
        for (position, it) in streams.all.iter().enumerate() {
            loads[it.network].steady += steady(it);
            let busy = streams.count(position, HOUR) as f64 * it.length as f64;
            loads[it.network].peak += busy / HOUR as f64;
        }
        for (position, (network, load)) in self.plant.networks.iter().zip(&mut loads).enumerate() {
            let at = |message: String| Problem::at(&network.span, message);
            let name = &network.name;
            if !network.protocol.is_can() {
                let cycle = network.cycle.map_or(1, nanos) as f64;
                load.peak = load.steady + traffic.answers[position] as f64 / cycle;
                let needs = |share: f64| show_bound(bounded((share * cycle) as Nanos));
                let help = "lengthen `cycle`, or spread the nodes over more networks";
                if load.steady > 1.0 {
                    let needs = needs(load.steady);
                    let message = format!("`{name}` is overloaded: a cycle's frames take {needs}");
                    return Err(at(message).help(help));
                } else if load.peak > 1.0 {
                    let needs = needs(load.peak);
                    let message = format!(
                        "a cycle of `{name}` takes {needs} if each node answers as late as it may"
                    );
                    self.warnings.push(at(message).help(help));
                }
            } else if load.steady > 1.0 {
                let own = streams.all.iter().filter(|it| it.network == position);
                let most = own.max_by(|a, b| steady(a).total_cmp(&steady(b)));
                let most = most.map_or(String::new(), |it| {
                    let (line, share) = (self.plant.source.line(&it.span), 100.0 * steady(it));
                    format!("; most of all {} (line {line}), with {share:.0} %", it.name)
                });
                let percent = 100.0 * load.steady;
                self.refuse(at(format!(
                    "`{name}` is overloaded: its cyclic frames make a bus load of {percent:.0} %{most}"
                ))
                .help("raise `bitrate`, lengthen `cycle`, `refresh` or `heartbeat`, or give slow links a `transmission` of several SYNCs"))?;
            } else if load.peak >= 1.0 {
                let percent = 100.0 * load.peak;
                let message = format!(
                    "the bus load of `{name}` reaches {percent:.0} % if all values keep changing, so its latencies have no bound"
                );
                let help = "give its links an `inhibit` time, or raise `bitrate`";
                self.warnings.push(at(message).help(help));
            }
        }
        Ok(loads)
    }

    fn check_deadline(&self, route: &Route, latency: &Latency, loads: &[Load]) -> Result<()> {
        let Some((_, span)) = &self.plant.links[route.link].deadline else {
            return Ok(());
        };
        let longest = |time: Option<Duration>| time.unwrap_or(Duration::MAX);
        let worst = latency.stages.iter().max_by_key(|it| longest(it.bound()));
        let Some(worst) = worst.filter(|_| longest(latency.bound()) > longest(latency.deadline))
        else {
            return Ok(());
        };
        let stages = latency.stages.iter().map(|it| {
            let [wait, response] = [it.wait, it.response].map(show_bound);
            let name = &self.plant.networks[it.network].name;
            format!("{} on `{name}`: wait {wait}, transfer {response}", it.frame)
        });
        let message = format!(
            "the link to {} cannot meet its deadline of {}; its worst case: {} ({})",
            self.title(route.to),
            show_bound(latency.deadline),
            show_bound(latency.bound()),
            stages.collect::<Vec<_>>().join("; ")
        );
        let network = &self.plant.networks[worst.network];
        let (name, peak) = (&network.name, 100.0 * loads[worst.network].peak);
        let help = if !network.protocol.is_can() {
            format!("shorten the `cycle` of `{name}`")
        } else if longest(worst.wait) > longest(worst.response) {
            format!(
                "it waits longest on `{name}`: shorten `cycle` or `inhibit`, or send it on change, with transmission = \"event\" and no `trigger`"
            )
        } else {
            format!(
                "`{name}` has a peak load of {peak:.0} %: raise its `bitrate`, or give other links an `inhibit` time"
            )
        };
        Err(Problem::at(span, message).help(help))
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
