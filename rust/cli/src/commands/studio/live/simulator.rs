//! The simulator, paced by the wall clock while a page looks at it.

use std::collections::{BTreeMap, HashMap, HashSet};
use std::sync::mpsc::{self, Receiver, RecvTimeoutError, Sender};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use fieldspan_od::{DataType, Limits};
use fieldspan_plant::Build;
use fieldspan_plant::build::ResolvedEnd;
use fieldspan_sim::{Happening, Identity, Probe, Simulation};
use miette::{IntoDiagnostic, Result, bail, miette};
use serde_json::{Value, json};

use super::super::{lock, spawn, text};
use super::picture::{NodeState, Picture};
use crate::online::value::{encode, number, raw};

const TICK: Duration = Duration::from_millis(20);
const UNWATCHED: Duration = Duration::from_secs(3);
/// The period of a swept source, in seconds.
const SWEEP: f64 = 8.0;

type Request = (Value, Sender<Result<()>>);

/// Its thread ends with the last clone.
#[derive(Clone)]
pub struct Simulator {
    build: Arc<Build>,
    picture: Arc<Mutex<Picture>>,
    requests: Sender<Request>,
}

impl Simulator {
    pub fn start(build: Arc<Build>) -> Result<Self> {
        let (requests, inbox) = mpsc::channel();
        let (started, outcome) = mpsc::channel();
        let picture = Arc::new(Mutex::new(Picture::new()));
        let (shared, own) = (picture.clone(), Build::clone(&build));
        spawn(move || match Simulation::new(own) {
            Ok(sim) => {
                _ = started.send(Ok(()));
                Running::new(sim).run(&inbox, &shared);
            }
            Err(error) => _ = started.send(Err(error)),
        })
        .into_diagnostic()?;
        outcome.recv().into_diagnostic()?.into_diagnostic()?;
        Ok(Self {
            build,
            picture,
            requests,
        })
    }

    pub fn runs(&self, build: &Arc<Build>) -> bool {
        Arc::ptr_eq(&self.build, build)
    }

    pub fn picture(&self, request: &Value) -> Value {
        lock(&self.picture).answer(request)
    }

    pub fn act(&self, request: &Value) -> Result<()> {
        let (answer, outcome) = mpsc::channel();
        _ = self.requests.send((request.clone(), answer));
        (outcome.recv()).map_err(|_| miette!("the simulation has ended; start it again"))?
    }
}

#[derive(Clone, Copy)]
struct End {
    probe: Probe,
    data_type: DataType,
    limits: Limits,
}

struct Running {
    sim: Simulation,
    ends: HashMap<String, End>,
    swept: BTreeMap<String, End>,
    /// The last failure that a manager has reported of each member.
    faults: HashMap<usize, String>,
    logged: usize,
    /// The time, and how long each network had been busy by then.
    measured: (Duration, Vec<Duration>),
}

impl Running {
    fn new(sim: Simulation) -> Self {
        let Build { plant, links, .. } = sim.build();
        let end = |end: &ResolvedEnd| {
            let entry = plant.entry(end.device, &end.point);
            let found = End {
                probe: sim.probe(&end.name).ok()?,
                data_type: end.data_type,
                limits: entry.map_or(Limits::NONE, |it| it.limits(plant.devices[end.device].node)),
            };
            Some((end.name.clone(), found))
        };
        let ends = links.iter().flat_map(|it| [&it.from, &it.to]);
        Self {
            ends: ends.filter_map(end).collect(),
            swept: BTreeMap::new(),
            faults: HashMap::new(),
            logged: 0,
            measured: (Duration::ZERO, vec![Duration::ZERO; plant.networks.len()]),
            sim,
        }
    }

    fn run(mut self, requests: &Receiver<Request>, picture: &Mutex<Picture>) {
        let mut due = Instant::now();
        loop {
            match requests.recv_timeout(due.saturating_duration_since(Instant::now())) {
                Ok((request, answer)) => _ = answer.send(self.act(&request)),
                Err(RecvTimeoutError::Disconnected) => return,
                Err(RecvTimeoutError::Timeout) => {
                    // A host that is too slow makes the plant slow; it does not race to catch up.
                    due = (due + TICK).max(Instant::now() - TICK);
                    if lock(picture).asked.elapsed() < UNWATCHED {
                        self.sweep();
                        self.sim.run_for(TICK);
                        self.paint(&mut lock(picture));
                    }
                }
            }
        }
    }

    fn act(&mut self, request: &Value) -> Result<()> {
        let (name, sim) = (text(request, "name")?, &mut self.sim);
        let end = (self.ends.get(name).copied())
            .ok_or_else(|| miette!("`{name}` is not a signal that can be forced"));
        let done = match text(request, "action")? {
            "unplug" => sim.unplug(name),
            "replug" => sim.replug(name),
            "off" => sim.set_power(name, false),
            "on" => sim.set_power(name, true),
            "swap" => {
                let stranger = Identity {
                    device_type: Some(0xBAD),
                    ..Identity::default()
                };
                sim.swap_identity(name, stranger)
            }
            "force" => {
                let end = end?;
                let data = encode(text(request, "value")?, end.data_type, end.limits);
                let data = data.map_err(|error| miette!("{error}"))?;
                self.swept.remove(name);
                sim.poke(end.probe, raw(&data))
            }
            "sweep" => {
                if self.swept.remove(name).is_none() {
                    self.swept.insert(name.into(), end?);
                }
                Ok(())
            }
            other => bail!("the simulator cannot `{other}`"),
        };
        done.into_diagnostic()
    }

    /// Up and down between the file's limits, else over a hundred steps.
    fn sweep(&mut self) {
        let share = 1.0 - (2.0 * (self.sim.now().as_secs_f64() / SWEEP).fract() - 1.0).abs();
        for end in self.swept.values() {
            let limit = |raw: Option<u64>| number(raw?, end.data_type).as_f64();
            let span = if end.data_type == DataType::BOOLEAN {
                1.0
            } else {
                100.0
            };
            let (low, high) = (limit(end.limits.low), limit(end.limits.high));
            let low = low.unwrap_or(high.filter(|&it| it <= 0.0).map_or(0.0, |it| it - span));
            let value = low + share * (high.unwrap_or(low + span) - low);
            let digits = if end.data_type.is_real() { 3 } else { 0 };
            if let Ok(data) = encode(&format!("{value:.digits$}"), end.data_type, end.limits) {
                // A device that is switched off takes none.
                _ = self.sim.poke(end.probe, raw(&data));
            }
        }
    }

    fn paint(&mut self, picture: &mut Picture) {
        picture.time = self.sim.now().as_secs_f64();
        self.read_log(picture);
        let sim = &self.sim;
        for (position, member) in sim.members().iter().enumerate() {
            let is_operational = member.status.is_operational() && member.is_connected();
            let node = NodeState {
                state: member.status.to_string(),
                is_operational,
                fault: (self.faults.get(&position).filter(|_| !is_operational)).cloned(),
                is_unplugged: !member.plugged,
                is_off: !member.powered,
            };
            picture.nodes.insert(member.name.clone(), node);
        }
        picture.values.clear();
        for name in picture.wanted.clone() {
            if let Some(end) = self.ends.get(&name)
                && let Ok(value) = sim.peek(end.probe)
            {
                picture.set(&name, number(value, end.data_type), false);
            }
        }
        picture.more["swept"] = self.swept.keys().map(String::as_str).collect();
        let (since, before) = &self.measured;
        if let elapsed @ 1.0.. = (sim.now() - *since).as_secs_f64() {
            let busy: Vec<_> = (0..before.len()).map(|it| sim.traffic(it).busy).collect();
            let loads = busy.iter().zip(before);
            let loads = loads.map(|(now, before)| json!((*now - *before).as_secs_f64() / elapsed));
            picture.more["loads"] = loads.collect();
            self.measured = (sim.now(), busy);
        }
    }

    fn read_log(&mut self, picture: &mut Picture) {
        let (members, plant) = (self.sim.members(), &self.sim.build().plant);
        let mut told = HashSet::new();
        for entry in &self.sim.lines()[self.logged..] {
            let reporter = &members[entry.member];
            let member_with = |node: u8| {
                let mut members = members.iter();
                members.position(|it| {
                    it.node == node && plant.are_joined(it.network, reporter.network)
                })
            };
            // The stack knows a node only by its ID.
            let words = entry.to_string();
            let named = words.strip_prefix("node ").and_then(|rest| {
                let (id, rest) = rest.split_once(' ')?;
                let name = &members[member_with(id.parse().ok()?)?].name;
                Some(format!("{name} (node {id}) {rest}"))
            });
            let time = entry.time.as_secs_f64();
            // Several nodes may report the same event of another: show it once.
            if named.clone().is_none_or(|it| told.insert((entry.time, it))) {
                let words = named.as_ref().unwrap_or(&words);
                picture.note(time, &reporter.name, words, entry.is_fault());
            }
            let failed = entry.failed_node().and_then(member_with);
            // A manager with no cable misses every node, which is not their fault.
            if let Some(failed) = failed.filter(|_| reporter.is_connected()) {
                self.faults.insert(failed, words);
            } else if matches!(
                entry.what,
                Some(Happening::Plugged(true) | Happening::Powered(true))
            ) {
                self.faults.remove(&entry.member);
            }
        }
        self.logged = self.sim.lines().len();
    }
}
