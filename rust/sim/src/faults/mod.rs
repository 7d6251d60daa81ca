//! Tries every single fault of a plant, each on a plant that has just booted.

mod fault;
mod inject;
mod motion;
mod run;
mod table;

use std::sync::atomic::{AtomicUsize, Ordering};
use std::thread;
use std::time::Duration;

use fieldspan_plant::Build;

use crate::{Error, Judge, Outcome, Simulation};
pub use fault::{Fault, FaultKind, Subject};
use inject::{Injection, Recovery};
use motion::Motion;
use run::{Pace, Run};
pub use table::Row;

/// A gateway is built on the stack before it is boxed.
const STACK_BYTES: usize = 64 << 20;
const EVENTS: usize = 200;
/// Every watchdog has heard a heartbeat by then, unless that is slower than usual.
const ARMING: Duration = Duration::from_millis(600);

#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct FaultResult {
    pub fault: Fault,
    /// By name, the links' targets and the unlinked outputs that the fault has touched.
    pub outputs: Vec<(String, Outcome)>,
    /// From the end of the fault until all outputs followed their sources again.
    pub recovery: Option<Duration>,
    /// What has failed, other than an output.
    pub problem: Option<String>,
    /// Only if it has failed: the first events since the fault began, with their time and node.
    pub events: Vec<(Duration, String, String)>,
}

#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct FaultReport {
    pub results: Vec<FaultResult>,
}

impl FaultReport {
    /// One sentence each. Empty if the plant has passed.
    pub fn failures(&self) -> Vec<String> {
        let mut failures = Vec::new();
        for FaultResult {
            fault,
            outputs,
            problem,
            ..
        } in &self.results
        {
            let wrong = outputs
                .iter()
                .filter_map(|(name, it)| Some((name, it.wrong.as_ref()?)));
            failures.extend(wrong.map(|(name, why)| format!("{fault}: {name}: {why}")));
            failures.extend(problem.iter().map(|why| format!("{fault}: {why}")));
        }
        failures
    }
}

/// What all trials of a plant start from.
struct Bench<'a> {
    build: &'a Build,
    judge: Judge,
    motion: Motion,
}

impl Bench<'_> {
    /// Values move during the boot only with no fault: that takes much longer, and is the same each time.
    fn boot(&self, kind: FaultKind) -> Result<(Run, Recovery), Error> {
        let sim = Simulation::new(self.build.clone())?;
        let mut run = Run::new(sim, self.judge.clone(), self.motion.clone())?;
        run.wait(Duration::ZERO)?;
        if kind != FaultKind::None {
            run.pace = Pace::AtRest;
        }
        let boot = run.recover()?.map(|_| None);
        run.wait(ARMING)?;
        run.pace = Pace::Moving;
        run.tick()?;
        Ok((
            run,
            boot.map_err(|why| format!("the plant does not start: {why}")),
        ))
    }

    fn try_one(&self, fault: &Fault) -> Result<FaultResult, Error> {
        let (mut run, mut recovery) = self.boot(fault.kind)?;
        if recovery.is_ok() {
            run.sim.take_log();
            recovery = Injection::new(&mut run, fault)?.carry_out()?;
        }
        let names = self.build.links.iter().map(|it| it.to.label());
        let linked = names.zip(run.judge.outcomes());
        let outputs = linked.chain(run.judge.strays().map(|it| (it.name.clone(), &it.outcome)));
        let touched = outputs.filter(|it| !it.1.is_untouched());
        let has_failed = recovery.is_err() || touched.clone().any(|it| it.1.wrong.is_some());
        let events = run
            .sim
            .lines()
            .iter()
            .take(if has_failed { EVENTS } else { 0 });
        let events = events.map(|it| {
            let name = run.sim.members()[it.member].name.clone();
            (
                it.time.saturating_sub(run.judge.onset()),
                name,
                it.to_string(),
            )
        });
        Ok(FaultResult {
            events: events.collect(),
            fault: fault.clone(),
            outputs: touched.map(|(name, it)| (name, it.clone())).collect(),
            recovery: recovery.clone().unwrap_or_default(),
            problem: recovery.err(),
        })
    }
}

/// Tries the faults that are `wanted`, on all cores. The result does not depend on their number.
/// A plant that fails with no fault is not tried further.
pub fn try_faults(build: &Build, wanted: impl Fn(&Fault) -> bool) -> Result<FaultReport, Error> {
    let mut sim = Simulation::new(build.clone())?;
    let bench = Bench {
        build,
        judge: Judge::new(&mut sim)?,
        motion: Motion::new(&sim)?,
    };
    let mut faults = fault::all_faults(&sim);
    let calm = bench.try_one(&faults.remove(0))?;
    faults.retain(|it| wanted(it) && calm.problem.is_none());
    let next = AtomicUsize::new(0);
    let work = || {
        let turns = std::iter::repeat_with(|| next.fetch_add(1, Ordering::Relaxed));
        let turns = turns.take_while(|&it| it < faults.len());
        turns
            .map(|it| (it, bench.try_one(&faults[it])))
            .collect::<Vec<_>>()
    };
    let mut results = Vec::new();
    thread::scope(|scope| {
        let cores = thread::available_parallelism().map_or(1, usize::from);
        let spawn = |_| {
            thread::Builder::new()
                .stack_size(STACK_BYTES)
                .spawn_scoped(scope, work)
        };
        // If there is no thread to be had, this one does all the work.
        let workers: Vec<_> = (1..cores).flat_map(spawn).collect();
        results = work();
        for worker in workers {
            results.extend(
                worker
                    .join()
                    .unwrap_or_else(|it| std::panic::resume_unwind(it)),
            );
        }
    });
    results.sort_by_key(|it| it.0);
    let results = std::iter::once(Ok(calm)).chain(results.into_iter().map(|it| it.1));
    Ok(FaultReport {
        results: results.collect::<Result<_, _>>()?,
    })
}
