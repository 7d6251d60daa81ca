//! Loads and worst-case latencies, and the refusal of a plant that is too slow. See docs/build.md.

mod inhibit;
mod model;
mod rounds;
mod streams;
mod traffic;
mod wire;

use std::time::Duration;

use super::Linker;
use super::route::Route;
use crate::build::{Latency, Load, show_bound};
use crate::diagnostic::{Problem, Result};
use model::Model;
use streams::{Stream, Streams, UNBOUNDED};
pub(super) use traffic::Sending;

type Nanos = u64;
const MILLISECOND: Nanos = 1_000_000;
const INHIBIT_UNIT: Nanos = 100_000;
/// Peak loads are averages over this time.
const HOUR: Nanos = 3_600_000 * MILLISECOND;

fn nanos(time: fieldspan_od::Duration) -> Nanos {
    1000 * time.as_micros()
}

fn bounded(time: Nanos) -> Option<Duration> {
    (time < UNBOUNDED).then(|| Duration::from_nanos(time))
}

/// The figures of a whole plant.
pub(super) struct Analysis {
    /// For each network.
    pub loads: Vec<Load>,
    /// For each network.
    pub assumed_rates: Vec<Vec<String>>,
    /// For each route.
    pub latencies: Vec<Latency>,
}

impl Linker<'_> {
    pub(super) fn analyse(&mut self) -> Result<Analysis> {
        let mut model = Model::of(self);
        self.check_loads(&model.loads(), &model.traffic.streams)?;
        let loads = model.solve();
        let latencies: Vec<Latency> = model.ways.iter().map(|it| model.latency(it)).collect();
        for (position, latency) in latencies.iter().enumerate() {
            self.check_deadline(&self.routes[position], latency, &loads)
                .or_else(|miss| self.refuse(miss))?;
        }
        Ok(Analysis {
            loads,
            assumed_rates: model.assumed_rates(),
            latencies,
        })
    }

    fn refuse(&mut self, problem: Problem) -> Result<()> {
        if !self.terms.is_lenient {
            return Err(problem);
        }
        self.warnings.push(problem);
        Ok(())
    }

    /// Refuses a load that is certain to be too much, and warns of one that may be.
    fn check_loads(&mut self, loads: &[Load], streams: &Streams) -> Result<()> {
        let steady = Stream::steady_load;
        for (position, (network, load)) in self.plant.networks.iter().zip(loads).enumerate() {
            let at = |message: String| Problem::at(&network.span, message);
            let name = &network.name;
            if !network.protocol.is_can() {
                let cycle = network.cycle.map_or(1, nanos) as f64;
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
        Ok(())
    }

    fn check_deadline(&self, route: &Route, latency: &Latency, loads: &[Load]) -> Result<()> {
        let Some((_, span)) = &self.plant.links[route.link].deadline else {
            return Ok(());
        };
        let longest = |time: Option<Duration>| time.unwrap_or(Duration::MAX);
        let worst = latency.stages.iter().max_by_key(|it| longest(it.bound()));
        let Some(worst) = worst.filter(|_| latency.is_late()) else {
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
