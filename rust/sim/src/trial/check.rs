//! The judgement of one link to one target.

use std::time::Duration;

use fieldspan_gateway::OnLoss;
use fieldspan_plant::build::{Node, ResolvedLink, Supervision};
use fieldspan_plant::plant::{MISSED_BEATS, Point};

use super::report::why_not_operational;
use super::source::Source;
use super::{LinkResult, Verdict};
use crate::{Change, Probe, Simulation};

/// What a value may take to arrive, beyond its networks' cycles and event timers.
const PATIENCE: Duration = Duration::from_secs(1);
const PATIENT_CYCLES: u32 = 10;
/// What a reset and a boot may take.
const REBOOT: Duration = Duration::from_secs(2);

/// What the cables allow.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Path {
    Whole,
    /// Only the source's side is cut, so the target must get the value on loss.
    SourceCut,
    /// Nothing can be expected.
    Cut,
}

pub struct Check {
    pub source: usize,
    pub target: Probe,
    on_loss: OnLoss,
    /// The source, and the port that hears it.
    source_side: Vec<usize>,
    /// The target, the port that feeds it, and the managers that are not on the source's side.
    target_side: Vec<usize>,
    patience: Duration,
    /// How long the source's loss may go unnoticed.
    silence: Duration,
    is_supervised: bool,
    path: Path,
    /// When a cable on its way was last pulled or plugged in.
    disturbed: Option<Duration>,
    /// When the first value arrived after that.
    established: Option<Duration>,
    /// When the last source value that has arrived, or has been given up, was set.
    settled: Option<Duration>,
    result: LinkResult,
}

impl Check {
    pub fn new(sim: &Simulation, link: &ResolvedLink, source: usize, target: Probe) -> Self {
        let (build, members) = (sim.build(), sim.members());
        let [from, to] = [link.from.device, link.to.device].map(|it| members[it].network);
        let find = |network, wanted: &dyn Fn(&crate::Member) -> bool| {
            members
                .iter()
                .position(|it| it.network == network && wanted(it))
        };
        let port = |network| {
            find(
                network,
                &|it| matches!(it.role, Some(Node::Port(id)) if Some(id.gateway) == link.gateway),
            )
        };
        let source_side: Vec<usize> = [link.from.device].into_iter().chain(port(from)).collect();
        let source_manager = sim
            .managers(from)
            .next()
            .filter(|it| !source_side.contains(it));
        let others = [port(to), sim.managers(to).next(), source_manager];

        let cycle = |network: usize| {
            Duration::from_micros(
                build.plant.networks[network]
                    .cycle
                    .unwrap_or_default()
                    .as_micros(),
            )
        };
        let timers = build.networks[from].pdos.iter().map(|it| it.event_timer_ms);
        let timer = Duration::from_millis(timers.max().unwrap_or(0).into());
        let network = &build.plant.networks[from];
        let silence = match build.devices[link.from.device].supervision {
            Supervision::Heartbeat { period_ms } | Supervision::Guarding { period_ms } => {
                Some(Duration::from_millis(period_ms.into()) * u32::from(MISSED_BEATS + 1))
            }
            Supervision::None if network.protocol.is_can() => None,
            Supervision::None => Some(Duration::from_micros(network.tolerance().as_micros())),
        };
        Self {
            source,
            target,
            on_loss: link.on_loss,
            source_side,
            target_side: [link.to.device]
                .into_iter()
                .chain(others.into_iter().flatten())
                .collect(),
            patience: PATIENCE + (cycle(from) + cycle(to)) * PATIENT_CYCLES + timer,
            silence: silence.unwrap_or_default(),
            is_supervised: silence.is_some() || link.from.point == Point::Online,
            path: Path::Whole,
            disturbed: None,
            established: None,
            settled: None,
            result: LinkResult {
                from: link.from.name.clone(),
                to: link.to.name.clone(),
                delivered: 0,
                worst_latency: None,
                on_loss_after: None,
                verdict: Verdict::Passed,
            },
        }
    }

    /// What the target holds when it has no data.
    pub fn idle_value(&self) -> u64 {
        match self.on_loss {
            OnLoss::Value(value) => value,
            OnLoss::Hold => 0,
        }
    }

    fn way(&self) -> impl Iterator<Item = usize> + '_ {
        self.source_side.iter().chain(&self.target_side).copied()
    }

    /// The cables of these members have been pulled or plugged in.
    pub fn rewire(&mut self, sim: &Simulation, moved: &[usize]) {
        if !self.way().any(|it| moved.contains(&it)) {
            return;
        }
        let is_whole = |side: &[usize]| side.iter().all(|&it| sim.members()[it].is_connected());
        self.path = match (is_whole(&self.source_side), is_whole(&self.target_side)) {
            (true, true) => Path::Whole,
            (false, true) => Path::SourceCut,
            (_, false) => Path::Cut,
        };
        (self.disturbed, self.established) = (Some(sim.now()), None);
    }

    fn fail(&mut self, time: Duration, why: String) {
        if self.result.verdict == Verdict::Passed {
            self.result.verdict = Verdict::Failed(format!("at {:.3} s {why}", time.as_secs_f64()));
        }
    }

    /// Whether the last pull of a cable is so long ago that it excuses nothing.
    fn is_calm(&self, now: Duration) -> bool {
        self.disturbed
            .is_none_or(|it| now >= it + self.silence + REBOOT)
    }

    /// The target has a new value.
    pub fn arrive(&mut self, Change { time, value, .. }: Change, source: &Source) {
        let (current, set) = source.current();
        let is_fresh = source.had(value, time.saturating_sub(self.patience));
        let is_idle = value == self.idle_value();
        if self.path == Path::SourceCut && is_idle && self.on_loss != OnLoss::Hold {
            let after = self.disturbed.map(|it| time - it);
            self.result.on_loss_after = self.result.on_loss_after.max(after);
        }
        let is_held = self.on_loss == OnLoss::Hold
            && self.disturbed.is_some()
            && source.had(value, Duration::ZERO);
        if !is_fresh && !is_idle && !is_held {
            return self.fail(
                time,
                format!("the target got {value:#X}, which is stale or was never sent"),
            );
        }
        match self.established {
            _ if self.path != Path::Whole => {}
            None if is_fresh && !is_idle => {
                self.established = Some(time);
                self.result.delivered += 1;
            }
            Some(since) if value == current && self.settled != Some(set) && set >= since => {
                self.settled = Some(set);
                self.result.delivered += 1;
                self.result.worst_latency = self.result.worst_latency.max(Some(time - set));
            }
            Some(_) if !is_fresh && self.is_calm(time) => {
                self.fail(
                    time,
                    "the target fell to its value on loss, with every cable in".to_owned(),
                );
            }
            _ => {}
        }
    }

    /// Looks at the target. Returns whether the source should keep its value a little longer.
    pub fn inspect(&mut self, sim: &Simulation, source: &Source) -> bool {
        let (now, (current, set)) = (sim.now(), source.current());
        let Ok(value) = sim.peek(self.target) else {
            return false;
        };
        match (self.path, self.established, self.on_loss) {
            (Path::SourceCut, _, OnLoss::Value(safe)) if value != safe && self.is_loss_due(sim) => {
                let hint = if self.is_supervised {
                    ""
                } else {
                    ": the source has no heartbeat"
                };
                self.fail(
                    now,
                    format!("the target has {value:#X}, not its value on loss {safe:#X}{hint}"),
                );
            }
            // A value that cannot change shows only by being there.
            (Path::Whole, None, _)
                if value == current && source.is_constant() && self.obstacle(sim).is_none() =>
            {
                self.established = Some(now);
                self.result.delivered += 1;
            }
            (Path::Whole, Some(_), _) if value != current && self.settled != Some(set) => {
                if now < set + self.patience {
                    return true;
                }
                self.settled = Some(set);
                if self.is_calm(set) {
                    self.fail(
                        now,
                        format!("{current:#X} had not arrived after {:?}", self.patience),
                    );
                }
            }
            _ => {}
        }
        false
    }

    fn is_loss_due(&self, sim: &Simulation) -> bool {
        self.disturbed
            .is_some_and(|it| sim.now() >= it + self.silence + self.patience)
            && self
                .target_side
                .iter()
                .all(|&it| sim.members()[it].status.is_operational())
    }

    /// The first node on the way that is not at work.
    fn obstacle(&self, sim: &Simulation) -> Option<String> {
        let unplugged = self.way().filter(|&it| !sim.members()[it].is_connected());
        unplugged.chain(self.way()).find_map(|member| {
            let why = why_not_operational(sim, member)?;
            Some(format!("{} {why}", sim.members()[member].name))
        })
    }

    pub fn result(&self, sim: &Simulation) -> LinkResult {
        let why = || {
            self.obstacle(sim)
                .unwrap_or_else(|| "every node on its way is operational".to_owned())
        };
        let is_safe =
            || self.on_loss == OnLoss::Hold || sim.peek(self.target) == Ok(self.idle_value());
        let verdict = match self.path {
            _ if self.result.verdict != Verdict::Passed => self.result.verdict.clone(),
            Path::SourceCut if is_safe() => Verdict::OnLoss,
            Path::SourceCut | Path::Cut => Verdict::Unchecked(why()),
            Path::Whole if self.established.is_some() => Verdict::Passed,
            Path::Whole if !self.is_calm(sim.now()) => {
                Verdict::Unchecked("the run ended before it could recover".to_owned())
            }
            Path::Whole if self.result.delivered == 0 => {
                Verdict::Failed(format!("nothing arrived: {}", why()))
            }
            Path::Whole => Verdict::Failed(format!("it did not recover: {}", why())),
        };
        LinkResult {
            verdict,
            ..self.result.clone()
        }
    }
}
