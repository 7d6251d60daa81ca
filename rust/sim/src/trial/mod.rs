//! A trial run: every link's source gets changing values, and every target is watched.

mod check;
mod report;
mod source;
pub mod values;
pub mod way;

use std::collections::VecDeque;
use std::time::Duration;

use fieldspan_plant::build::ResolvedEnd;
use fieldspan_plant::plant::Point;
use rustc_hash::FxHashMap;

use crate::{Change, Error, Probe, Simulation};
use check::Check;
pub(crate) use report::why_not_operational;
pub use report::{LinkResult, NodeResult, Report, Verdict};
use source::Source;
use values::Values;

/// Not a round number, so that changes meet every phase of a cycle.
pub const TICK: Duration = Duration::from_micros(101_300);

#[derive(Clone, Debug)]
pub struct CableAction {
    pub time: Duration,
    /// As [`Simulation::find`] takes it.
    pub name: String,
    pub plugged: bool,
}

pub struct Trial {
    end: Duration,
    next_tick: Duration,
    /// The tick since which all nodes that are plugged in have been running.
    steady_since: Option<Duration>,
    actions: VecDeque<CableAction>,
    sources: Vec<Source>,
    checks: Vec<Check>,
    ends: FxHashMap<Probe, End>,
}

/// What a signal or entry is to the links. Both are positions in the trial's lists.
#[derive(Clone, Copy, Default)]
struct End {
    source: Option<usize>,
    /// The first that has it as its target, which leads to the next.
    check: Option<usize>,
}

impl Trial {
    /// A trial that lasts until the simulation's clock shows `end`.
    pub fn new(
        sim: &mut Simulation,
        end: Duration,
        mut actions: Vec<CableAction>,
    ) -> Result<Self, Error> {
        for CableAction { time, name, .. } in &actions {
            sim.find(name)?;
            if *time >= end {
                return Err(Error(format!(
                    "the run ends at {end:?}, so nothing can happen to `{name}` at {time:?}"
                )));
            }
        }
        actions.sort_by_key(|it| it.time);
        sim.record_changes();
        sim.take_changes();
        let mut trial = Self {
            end,
            next_tick: sim.now(),
            steady_since: None,
            actions: actions.into(),
            sources: Vec::new(),
            checks: Vec::new(),
            ends: FxHashMap::default(),
        };
        trial.add_links(sim)?;
        Ok(trial)
    }

    fn add_links(&mut self, sim: &Simulation) -> Result<(), Error> {
        let links = &sim.build().links;
        let mut next_checks = vec![None; links.len()];
        for (position, link) in links.iter().enumerate().rev() {
            let end = self.ends.entry(sim.probe(&link.to.name)?).or_default();
            next_checks[position] = end.check.replace(position);
        }
        for (position, link) in links.iter().enumerate() {
            let source = self.add_source(sim, &link.from)?;
            let is_shaped = link.conversion.is_some() || link.from.bit.is_some();
            let mut judged = source;
            if is_shaped {
                judged = self.sources.len();
                let value = link.convey(self.sources[source].current().0);
                self.sources
                    .push(Source::new(None, None, value.unwrap_or(0)));
                self.sources[source].shaped.push((judged, position));
            }
            let mut check = Check::new(sim, link, judged, sim.probe(&link.to.name)?);
            check.next = next_checks[position];
            let source = &mut self.sources[source];
            if let Some(values) = &mut source.values {
                values.suit(&sim.build().plant, link);
            }
            source
                .avoid
                .extend(Some(check.idle_value()).filter(|&it| it != 0));
            check.sibling = source.check.replace(position);
            self.checks.push(check);
        }
        Ok(())
    }

    fn add_source(&mut self, sim: &Simulation, end: &ResolvedEnd) -> Result<usize, Error> {
        let position = self.sources.len();
        if end.point == Point::Online {
            self.sources.push(Source::new(None, None, 1));
            return Ok(position);
        }
        let probe = sim.probe(&end.name)?;
        let known = self.ends.entry(probe).or_default();
        let found = *known.source.get_or_insert(position);
        if found == position {
            let is_free = known.check.is_none();
            let values = is_free.then(|| Values::new(end.data_type, (position as u64) << 32));
            self.sources
                .push(Source::new(Some(probe), values, sim.peek(probe)?));
        }
        Ok(found)
    }

    /// Runs for a tenth of a virtual second at most. False once the trial is over.
    pub fn step(&mut self, sim: &mut Simulation) -> Result<bool, Error> {
        while let Some(action) = self.actions.front().filter(|it| it.time <= sim.now()) {
            let mut moved = sim.find(&action.name)?;
            moved.retain(|&it| sim.members()[it].plugged != action.plugged);
            sim.plug(&action.name, action.plugged)?;
            self.checks.iter_mut().for_each(|it| it.rewire(sim, &moved));
            self.actions.pop_front();
            self.steady_since = None;
        }
        if sim.now() >= self.next_tick {
            self.next_tick += TICK;
            let mut members = sim.members().iter();
            let is_steady = members.all(|it| !it.is_connected() || it.status.is_operational());
            self.steady_since = self.steady_since.or(Some(sim.now())).filter(|_| is_steady);
            self.drive(sim)?;
        }
        let next_action = self.actions.front().map_or(self.end, |it| it.time);
        sim.run_to(self.next_tick.min(next_action));
        for change in sim.take_changes() {
            self.collect(sim, change)?;
        }
        Ok(sim.now() < self.end)
    }

    fn set(&mut self, sim: &Simulation, source: usize, value: u64, time: Duration) {
        self.sources[source].set(value, time);
        for position in 0..self.sources[source].shaped.len() {
            let (shaped, link) = self.sources[source].shaped[position];
            let value = sim.build().links[link].convey(value);
            self.sources[shaped].set(value.unwrap_or(self.checks[link].idle_value()), time);
        }
    }

    fn drive(&mut self, sim: &mut Simulation) -> Result<(), Error> {
        for position in 0..self.sources.len() {
            let mut waits = false;
            let mut next = self.sources[position].check;
            while let Some(check) = next.map(|it| &mut self.checks[it]) {
                next = check.sibling;
                waits |= check.inspect(sim, &self.sources[check.source]);
            }
            let source = &mut self.sources[position];
            let last = source.current().0;
            if let (Some(probe), Some(values), false) = (source.probe, &mut source.values, waits) {
                let value = values.next(last, &source.avoid);
                sim.poke(probe, value)?;
                self.set(sim, position, value, sim.now());
            }
        }
        Ok(())
    }

    fn collect(&mut self, sim: &Simulation, change: Change) -> Result<(), Error> {
        let end = self.ends.get(&change.probe).copied().unwrap_or_default();
        if let Some(source) = end.source {
            self.set(sim, source, change.value, change.time);
        }
        let mut next = end.check;
        while let Some(check) = next {
            let source = self.checks[check].source;
            let known = &self.sources[source];
            let is_news = known.current().0 != change.value || !known.shaped.is_empty();
            // A manager's boot writes, or a reset, can change a source too.
            if let Some(probe) = known.probe.filter(|_| is_news)
                && sim.peek(probe)? == change.value
            {
                self.set(sim, source, change.value, change.time);
            }
            self.checks[check].arrive(sim, change, &self.sources[source], self.steady_since);
            next = self.checks[check].next;
        }
        Ok(())
    }

    pub fn report(&self, sim: &Simulation) -> Report {
        Report::new(sim, &self.checks)
    }
}
