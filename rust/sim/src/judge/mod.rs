//! The judge at the device. It sees what each device's own stack writes under the mapping that the
//! device really has, and compares that with the values of the link's source. It knows the links'
//! ends and ways, and nothing of where the linker has put them.

mod company;
mod course;
mod history;
mod nodes;
mod outcome;
mod output;
mod together;

use std::collections::BTreeMap;
use std::time::Duration;

use fieldspan_od::Address;
use fieldspan_plant::build::ResolvedLink;
use fieldspan_plant::device::Keys;
use fieldspan_plant::plant::Point;
use rustc_hash::FxHashMap;

use crate::sighting::{Cause, Seen, Sighting};
use crate::world::Nanos;
use crate::{Error, Probe, Simulation};
use course::Course;
use history::History;
use nodes::Nodes;
pub use outcome::{Outcome, Reaction, Stray, Window};
use output::{Output, Owner, Scene};

/// The history that every `@online` shares: true, for as long as its way is whole.
const ONLINE: usize = 0;

/// What an entry is to the links.
#[derive(Clone, Default)]
struct End {
    history: Option<usize>,
    outputs: Vec<usize>,
    /// The bits of a target that have no link.
    spare_bits: u64,
}

/// Watches a simulation whose sources are moved by [`Simulation::poke`].
#[derive(Clone)]
pub struct Judge {
    /// Parallel to the build's links.
    outputs: Vec<Output>,
    histories: Vec<History>,
    ends: FxHashMap<Probe, End>,
    /// For each member, the outputs that depend on it.
    dependents: Vec<Vec<usize>>,
    groups: Vec<Vec<usize>>,
    nodes: Nodes,
    strays: BTreeMap<Probe, Stray>,
    onset: Nanos,
    lasts: bool,
    is_calm: bool,
    started: Nanos,
    /// How long it took until all outputs first followed their sources.
    boot_time: Option<Nanos>,
    is_pending: bool,
    judged: u64,
}

fn dated(time: Nanos, what: &str) -> String {
    format!("after {} ms {what}", time / 1_000_000)
}

impl Judge {
    pub fn new(sim: &mut Simulation) -> Result<Self, Error> {
        let now = sim.world.now;
        let mut this = Self {
            outputs: Vec::new(),
            histories: vec![History::default()],
            ends: FxHashMap::default(),
            dependents: vec![Vec::new(); sim.members().len()],
            groups: Vec::new(),
            nodes: Nodes::new(sim),
            strays: BTreeMap::new(),
            onset: now,
            lasts: false,
            is_calm: false,
            started: now,
            boot_time: None,
            is_pending: false,
            judged: 0,
        };
        this.histories[ONLINE].set(now, 1);
        for link in &sim.build().links {
            this.add(sim, link)?;
        }
        company::mark(sim, &mut this.outputs);
        this.groups = together::groups(sim, &this.outputs);
        this.each(sim, now, 0..this.outputs.len(), Output::rewire);
        sim.world.sightings = Some(Vec::new());
        Ok(this)
    }

    fn add(&mut self, sim: &Simulation, link: &ResolvedLink) -> Result<(), Error> {
        let mut source = ONLINE;
        if link.from.point != Point::Online {
            let probe = sim.probe(&link.from.name)?;
            let end = self.ends.entry(probe).or_default();
            source = *end.history.get_or_insert(self.histories.len());
            if source == self.histories.len() {
                self.histories.push(History::default());
                self.histories[source].set(sim.world.now, sim.peek(probe)?);
            }
        }
        let (position, target) = (self.outputs.len(), sim.probe(&link.to.name)?);
        let end = self.ends.entry(target).or_default();
        if end.outputs.is_empty() {
            end.spare_bits = u64::MAX;
        }
        end.spare_bits &= link.to.bit.map_or(0, |bit| !(1 << bit));
        end.outputs.push(position);
        let course = Course::new(sim, link);
        for node in course.nodes() {
            if self.dependents[node].last() != Some(&position) {
                self.dependents[node].push(position);
            }
        }
        let owner = match sim.file_of(target.member) {
            _ if sim.members()[target.member].is_port() => Owner::Gateway,
            Some(_) => Owner::Device,
            None => Owner::Program,
        };
        let held = link.to.pick(sim.peek(target)?);
        (self.outputs).push(Output::new(source, course, owner, held));
        Ok(())
    }

    fn scene<'a>(&'a self, sim: &'a Simulation, now: Nanos, position: usize) -> Scene<'a> {
        Scene {
            sim,
            nodes: &self.nodes,
            link: &sim.build().links[position],
            source: &self.histories[self.outputs[position].source],
            now,
            onset: self.onset,
            lasts: self.lasts,
            boot_time: self.boot_time.unwrap_or(0),
        }
    }

    fn each(
        &mut self,
        sim: &Simulation,
        now: Nanos,
        positions: impl IntoIterator<Item = usize>,
        mut action: impl FnMut(&mut Output, &Scene),
    ) {
        for position in positions {
            let output = &mut self.outputs[position];
            let scene = Scene {
                sim,
                nodes: &self.nodes,
                link: &sim.build().links[position],
                source: &self.histories[output.source],
                now,
                onset: self.onset,
                lasts: self.lasts,
                boot_time: self.boot_time.unwrap_or(0),
            };
            action(output, &scene);
        }
    }

    /// Judges every value that has been applied since the last call, and all that are held now.
    pub fn look(&mut self, sim: &mut Simulation) {
        let mut sightings = sim.world.sightings.take().unwrap_or_default();
        for instant in sightings.chunk_by(|a, b| a.time == b.time) {
            instant.iter().for_each(|&it| self.take(sim, it));
            if self.is_calm && (instant.iter()).any(|it| matches!(it.what, Seen::Applied { .. })) {
                self.check_groups(sim, instant[0].time);
            }
        }
        sightings.clear();
        sim.world.sightings = Some(sightings);
        let (now, mut is_pending) = (sim.world.now, false);
        self.each(sim, now, 0..self.outputs.len(), |output, scene| {
            is_pending |= output.inspect(scene);
        });
        self.is_pending = is_pending;
        if self.boot_time.is_none() && self.idle(sim).next().is_none() {
            self.boot_time = Some(now - self.started);
        }
    }

    fn take(&mut self, sim: &Simulation, sighting: Sighting) {
        let Sighting { time, member, what } = sighting;
        if let Seen::Set { address, value } | Seen::Applied { address, value, .. } = what {
            let probe = Probe { member, address };
            let end = self.ends.get(&probe);
            if let Some(history) = end.and_then(|it| it.history) {
                self.histories[history].set(time, value);
            }
            if let Seen::Applied { by, .. } = what {
                self.apply(sim, time, probe, value, by);
            }
        } else if self.nodes.take(sim, sighting) {
            self.each(sim, time, self.dependents[member].clone(), Output::rewire);
        }
    }

    fn apply(&mut self, sim: &Simulation, now: Nanos, probe: Probe, value: u64, by: Cause) {
        self.judged += 1;
        let is_preset = by == Cause::Sdo
            && !self.nodes.views[probe.member].is_replaced
            && is_setting(sim, probe, value);
        let mut is_stray = true;
        if let Some(end) = self.ends.get_mut(&probe) {
            let outputs = std::mem::take(&mut end.outputs);
            is_stray = outputs.is_empty() || value & end.spare_bits != 0;
            self.each(
                sim,
                now,
                outputs.iter().copied(),
                |output, scene| match scene.link.to.pick(value) {
                    value if is_preset => output.preset(value),
                    value => output.apply(scene, value, by),
                },
            );
            self.ends.entry(probe).or_default().outputs = outputs;
        }
        if !is_stray || is_preset || by == Cause::Reset || probe.address.index < 0x2000 {
            return;
        }
        let stray = self.strays.entry(probe).or_insert_with(|| Stray {
            name: format!("{}.{}", sim.members()[probe.member].name, probe.address),
            outcome: Outcome::default(),
        });
        let window = match by {
            Cause::Pdo(Some(id)) => self.nodes.window(sim, probe.member, id, now),
            _ => None,
        };
        match window {
            Some(window) => stray.outcome.open(window),
            None if stray.outcome.wrong.is_some() => {}
            None => {
                let service = if by == Cause::Sdo { "an SDO" } else { "a PDO" };
                let what = format!("{service} writes {value:X}h, which no link asks for");
                stray.outcome.wrong = Some(dated(now - self.onset, &what));
            }
        }
    }

    fn check_groups(&mut self, sim: &Simulation, now: Nanos) {
        for group in self.groups.clone() {
            let stays = |&it: &usize| self.outputs[it].stays(&self.scene(sim, now, it));
            if !together::were_at_once(&group.iter().map(stays).collect::<Vec<_>>()) {
                self.each(sim, now, group, |output, scene| {
                    output.fail(scene, || "its device has values of different SYNCs".into());
                });
            }
        }
    }

    /// Reactions are noted from now on, and all times count from now.
    pub fn begin_fault(&mut self, sim: &mut Simulation) {
        self.look(sim);
        (self.onset, self.lasts) = (sim.world.now, true);
        (self.outputs.iter_mut()).for_each(|it| it.outcome.reactions.clear());
    }

    pub(crate) fn onset(&self) -> Duration {
        Duration::from_nanos(self.onset)
    }

    pub fn end_fault(&mut self, sim: &mut Simulation) {
        self.look(sim);
        self.lasts = false;
    }

    /// Tells the judge that a network loses or blocks frames although its cables are in, or no longer does.
    pub fn set_jammed(&mut self, sim: &mut Simulation, network: usize, is_jammed: bool) {
        self.look(sim);
        let views = self.nodes.views.iter_mut().zip(sim.members());
        for (view, _) in views.filter(|it| it.1.network == network) {
            view.is_jammed = is_jammed;
        }
        self.each(sim, sim.world.now, 0..self.outputs.len(), Output::rewire);
    }

    /// With no fault, synchronous values must also change together.
    pub(crate) fn expect_calm(&mut self) {
        self.is_calm = true;
    }

    /// These ports have stopped in good order, so all that they feed must have its value on loss.
    pub(crate) fn expect_safe(&mut self, sim: &mut Simulation, ports: &[usize]) {
        self.look(sim);
        self.each(
            sim,
            sim.world.now,
            0..self.outputs.len(),
            |output, scene| {
                if ports.contains(&output.course.feeder()) && output.owner != Owner::Gateway {
                    output.expect_safe(scene);
                }
            },
        );
    }

    /// The port has stopped a device, so all that it feeds there must have its value on loss.
    pub(crate) fn expect_safe_at(&mut self, sim: &mut Simulation, port: usize, device: usize) {
        self.look(sim);
        let all = 0..self.outputs.len();
        self.each(sim, sim.world.now, all, |output, scene| {
            if (output.course.feeder(), output.course.target()) == (port, device) {
                output.expect_safe(scene);
            }
        });
    }

    /// Notes which entries a device sends only on change.
    pub(crate) fn study(&mut self, sim: &Simulation, member: usize, periodic: &[Address]) {
        for (output, link) in self.outputs.iter_mut().zip(&sim.build().links) {
            if let (Point::Entry(address), true) = (&link.from.point, link.from.device == member) {
                output.is_on_change = !periodic.contains(address);
            }
        }
    }

    /// The links whose targets do not run with a value that their source has just had.
    pub fn idle<'a>(&'a self, sim: &'a Simulation) -> impl Iterator<Item = usize> + 'a {
        let now = sim.world.now;
        (0..self.outputs.len())
            .filter(move |&it| !self.outputs[it].follows(&self.scene(sim, now, it)))
    }

    /// Whether an output has an old value, and may still give it up in time.
    pub(crate) fn is_pending(&self) -> bool {
        self.is_pending
    }

    /// The longest that a value may be on its way, and that a loss may go unnoticed.
    pub(crate) fn patience(&self) -> [Duration; 2] {
        let times = self
            .outputs
            .iter()
            .map(|it| [it.course.transit, it.course.limit]);
        let longest = times.fold([0; 2], |a, b| [a[0].max(b[0]), a[1].max(b[1])]);
        longest.map(Duration::from_nanos)
    }

    /// Parallel to the build's links.
    pub fn outcomes(&self) -> impl Iterator<Item = &Outcome> + Clone {
        self.outputs.iter().map(|it| &it.outcome)
    }

    pub fn strays(&self) -> impl Iterator<Item = &Stray> + Clone {
        self.strays.values()
    }

    /// How many wrong values the links' targets have taken in a [`Window`].
    pub fn exposures(&self) -> u64 {
        self.outputs.iter().map(|it| it.exposures).sum()
    }

    /// How many applied values it has seen.
    pub fn judged(&self) -> u64 {
        self.judged
    }
}

/// Whether the plant file or the device's DCF asks for this value at boot.
fn is_setting(sim: &Simulation, Probe { member, address }: Probe, value: u64) -> bool {
    let Some(device) = sim.build().plant.devices.get(member) else {
        return false;
    };
    // Bit 0 of ObjFlags: not to be written in a download.
    let is_barred = |keys: &Keys| {
        let mut flags = keys
            .iter()
            .filter(|it| it.0.eq_ignore_ascii_case("ObjFlags"));
        flags.any(|it| it.1.trim_end().ends_with(['1', '3']))
    };
    let in_file = || {
        let object = device.file.as_ref()?.objects.get(&address.index)?;
        let entry = object.entries.get(&address.sub)?;
        (!is_barred(&object.other_keys) && !is_barred(&entry.other_keys)).then_some(())?;
        Some(fieldspan_od::bits::from_le(
            &entry.configured_bytes(device.node)?,
        ))
    };
    device.setting(address).or_else(in_file) == Some(value)
}
