//! The judgement of one link to one target.

use std::time::Duration;

use fieldspan_gateway::OnLoss;
use fieldspan_plant::build::ResolvedLink;

use super::report::why_not_operational;
use super::source::Source;
use super::way::{Path, Way};
use super::{LinkResult, Verdict};
use crate::{Change, Probe, Simulation};

/// For the last heartbeat to have waited for the bus.
const WATCHDOG_SLACK: Duration = Duration::from_millis(100);

/// Every check is visited for every value, so what is seldom needed is boxed.
pub struct Check {
    pub source: usize,
    pub target: Probe,
    /// The next check with the same target, and the next with the same source.
    pub next: Option<usize>,
    pub sibling: Option<usize>,
    /// The one bit of the target that is linked.
    bit: Option<u8>,
    /// The target's last value, if it shares its entry with other links.
    last_bit: Option<u64>,
    on_loss: OnLoss,
    way: Box<Way>,
    patience: Duration,
    path: Path,
    /// When a cable on its way was last pulled or plugged in.
    disturbed: Option<Duration>,
    /// When the first value arrived after that.
    established: Option<Duration>,
    /// When the last source value that has arrived, or has been given up, was set.
    settled: Option<Duration>,
    /// The worst latency while nodes were being booted, which no bound covers.
    unsteady_latency: Option<Duration>,
    worst_latency: Option<Duration>,
    delivered: u64,
    /// All but those two.
    result: Box<LinkResult>,
}

impl Check {
    pub fn new(sim: &Simulation, link: &ResolvedLink, source: usize, target: Probe) -> Self {
        let way = Box::new(Way::new(sim, link));
        Self {
            source,
            target,
            next: None,
            sibling: None,
            bit: link.to.bit,
            last_bit: None,
            on_loss: link.on_loss,
            patience: way.patience,
            way,
            path: Path::Whole,
            disturbed: None,
            established: None,
            settled: None,
            unsteady_latency: None,
            worst_latency: None,
            delivered: 0,
            result: Box::new(LinkResult {
                from: link.from.label(),
                to: link.to.label(),
                delivered: 0,
                worst_latency: None,
                on_loss_after: None,
                verdict: Verdict::Passed,
            }),
        }
    }

    /// What the target holds when it has no data.
    pub fn idle_value(&self) -> u64 {
        match self.on_loss {
            OnLoss::Value(value) => value,
            OnLoss::Hold => 0,
        }
    }

    /// The cables of these members have been pulled or plugged in.
    pub fn rewire(&mut self, sim: &Simulation, moved: &[usize]) {
        if !moved.iter().any(|&it| self.way.depends_on(it)) {
            return;
        }
        self.path = self.way.path(sim);
        (self.disturbed, self.established) = (Some(sim.now()), None);
    }

    fn pick(&self, raw: u64) -> u64 {
        self.bit.map_or(raw, |bit| raw >> bit & 1)
    }

    fn value(&self, sim: &Simulation) -> Option<u64> {
        Some(self.pick(sim.peek(self.target).ok()?))
    }

    fn fail(&mut self, time: Duration, why: String) {
        if self.result.verdict == Verdict::Passed {
            self.result.verdict = Verdict::Failed(format!("at {:.3} s {why}", time.as_secs_f64()));
        }
    }

    /// Whether the last pull of a cable is so long ago that it excuses nothing.
    fn is_calm(&self, sim: &Simulation, now: Duration) -> bool {
        self.disturbed
            .is_none_or(|it| now >= it + self.way.recovery(sim))
    }

    /// The target has a new value.
    pub fn arrive(
        &mut self,
        sim: &Simulation,
        Change { time, value, .. }: Change,
        source: &Source,
        steady_since: Option<Duration>,
    ) {
        let value = self.pick(value);
        if self.bit.is_some() && self.last_bit.replace(value) == Some(value) {
            return;
        }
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
                self.delivered += 1;
            }
            Some(since) if value == current && self.settled != Some(set) && set >= since => {
                self.settled = Some(set);
                self.delivered += 1;
                let worst = match steady_since.is_some_and(|it| it < set) {
                    true => &mut self.worst_latency,
                    false => &mut self.unsteady_latency,
                };
                *worst = (*worst).max(Some(time - set));
            }
            Some(_) if !is_fresh && self.is_calm(sim, time) => {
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
        let Some(value) = self.value(sim) else {
            return false;
        };
        match (self.path, self.established, self.on_loss) {
            (Path::SourceCut, _, OnLoss::Value(safe)) if value != safe && self.is_loss_due(sim) => {
                let hint = if self.way.is_supervised {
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
                self.delivered += 1;
            }
            (Path::Whole, Some(_), _) if value != current && self.settled != Some(set) => {
                if now < set + self.patience {
                    return true;
                }
                self.settled = Some(set);
                if self.is_calm(sim, set) {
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
            .is_some_and(|it| sim.now() >= it + self.way.silence + self.patience)
            && self
                .way
                .target_side
                .iter()
                .all(|&it| sim.members()[it].status.is_operational())
    }

    /// The first node on the way that is not at work.
    fn obstacle(&self, sim: &Simulation) -> Option<String> {
        let unplugged = self
            .way
            .members()
            .filter(|&it| !sim.members()[it].is_connected());
        unplugged.chain(self.way.members()).find_map(|member| {
            let why = why_not_operational(sim, member)?;
            Some(format!("{} {why}", sim.members()[member].name))
        })
    }

    /// Whether its target is a device that has had the time to notice that nobody can feed it.
    fn is_orphan(&self, sim: &Simulation) -> bool {
        let is_due = |it| sim.now() >= it + self.way.watchdog + WATCHDOG_SLACK;
        sim.file_of(self.target.member).is_some()
            && self.way.is_unfed(sim)
            && self.disturbed.is_some_and(is_due)
    }

    /// Whether its target is a device that has left Operational, as it should when its gateway is gone.
    pub fn has_stopped(&self, sim: &Simulation) -> bool {
        let target = &sim.members()[self.target.member];
        target.is_connected()
            && target.has_run
            && !target.status.is_operational()
            && self.way.is_unfed(sim)
    }

    /// Whether its target is a device that goes on with an old value although nobody can feed it.
    pub fn runs_on(&self, sim: &Simulation) -> bool {
        self.is_orphan(sim)
            && sim.members()[self.target.member].status.is_operational()
            && !self.is_safe(sim)
    }

    fn is_safe(&self, sim: &Simulation) -> bool {
        self.on_loss == OnLoss::Hold || self.value(sim) == Some(self.idle_value())
    }

    pub fn result(&self, sim: &Simulation) -> LinkResult {
        let why = || {
            self.obstacle(sim)
                .unwrap_or_else(|| "every node on its way is operational".to_owned())
        };
        let verdict = match self.path {
            _ if self.result.verdict != Verdict::Passed => self.result.verdict.clone(),
            _ if self.runs_on(sim) => Verdict::Failed(format!(
                "the target runs on with {:#X}, although {}",
                self.value(sim).unwrap_or_default(),
                why()
            )),
            Path::SourceCut if self.is_safe(sim) => Verdict::OnLoss,
            _ if self.has_stopped(sim) => {
                Verdict::Unchecked(format!("the target has stopped, because {}", why()))
            }
            Path::SourceCut | Path::Cut => Verdict::Unchecked(why()),
            Path::Whole if self.established.is_some() => Verdict::Passed,
            Path::Whole if !self.is_calm(sim, sim.now()) => {
                Verdict::Unchecked("the run ended before it could recover".to_owned())
            }
            Path::Whole if self.delivered == 0 => {
                Verdict::Failed(format!("nothing arrived: {}", why()))
            }
            Path::Whole => Verdict::Failed(format!("it did not recover: {}", why())),
        };
        LinkResult {
            verdict,
            worst_latency: self.worst_latency.or(self.unsteady_latency),
            delivered: self.delivered,
            ..*self.result.clone()
        }
    }
}
