//! Keeps all sources of a plant moving.

use std::collections::{BTreeMap, BTreeSet};

use fieldspan_gateway::OnLoss;
use fieldspan_od::{Address, DataType};
use fieldspan_plant::Plant;
use fieldspan_plant::plant::Point;

use crate::trial::values::Values;
use crate::{Error, Probe, Simulation};

#[derive(Clone)]
struct Source {
    probe: Probe,
    values: Values,
    last: u64,
    avoid: Vec<u64>,
    /// The single bits that links take from it, and their values that are not those on loss.
    bits: (u64, u64),
    /// Whether the linker can limit how often it is sent. If not, the loads only assume a rate.
    may_race: bool,
}

#[derive(Clone)]
pub struct Motion {
    sources: Vec<Source>,
    /// The inputs that no link uses, so that a PDO which carries them by mistake does not pass for zeros.
    spares: Vec<(Probe, u64)>,
}

fn may_race(plant: &Plant, owner: usize) -> bool {
    plant.devices.get(owner).is_none_or(|device| {
        let inhibit_time = (device.file.as_ref()).and_then(|it| it.entry(Address::new(0x1800, 3)));
        !plant.networks[device.network].protocol.is_can()
            || device.boot.enabled && inhibit_time.is_some_and(|it| it.access.is_writable())
    })
}

impl Source {
    fn step(&mut self, sim: &mut Simulation, toggles: bool) -> Result<(), Error> {
        let (mask, bits) = if toggles { (0, 0) } else { self.bits };
        self.last = self.values.next(self.last, &self.avoid) & !mask | bits;
        sim.poke(self.probe, self.last)
    }
}

impl Motion {
    pub fn new(sim: &Simulation) -> Result<Self, Error> {
        let (plant, links) = (&sim.build().plant, &sim.build().links);
        let targets = links.iter().map(|it| sim.probe(&it.to.name));
        let targets: BTreeSet<Probe> = targets.collect::<Result<_, _>>()?;
        let mut sources = BTreeMap::new();
        for link in links.iter().filter(|it| it.from.point != Point::Online) {
            let (probe, seed) = (sim.probe(&link.from.name)?, (sources.len() as u64) << 32);
            let source = sources.entry(probe).or_insert_with(|| Source {
                probe,
                values: Values::new(link.from.data_type, seed),
                last: 0,
                avoid: Vec::new(),
                bits: (0, 0),
                may_race: may_race(plant, link.from.device),
            });
            source.values.suit(plant, link);
            let on_loss = match link.on_loss {
                OnLoss::Value(value) => value,
                OnLoss::Hold => 0,
            };
            if link.from.value_type() == DataType::BOOLEAN {
                let bit = link.from.bit.unwrap_or(0);
                source.bits.0 |= 1 << bit;
                source.bits.1 |= u64::from(link.convey(1 << bit) != Some(on_loss)) << bit;
            } else {
                source.avoid.push(on_loss);
            }
        }
        let mut spares = Vec::new();
        for (member, device) in plant.devices.iter().enumerate() {
            for entry in device.file.iter().flat_map(|it| it.entries()) {
                let address = entry.address;
                let (probe, seed) = (Probe { member, address }, !(spares.len() as u64) << 32);
                let is_input = entry.mappable.can_transmit() && !entry.access.is_writable();
                let is_number = entry.data_type.size().is_some() && sim.peek(probe).is_ok();
                let is_data = address.index >= 0x2000 && is_number;
                if is_input && is_data && !sources.contains_key(&probe) {
                    spares.push((probe, Values::new(entry.data_type, seed).next(0, &[])));
                }
            }
        }
        sources.retain(|probe, _| !targets.contains(probe));
        let sources = sources.into_values().collect();
        Ok(Self { sources, spares })
    }

    pub fn prepare(&self, sim: &mut Simulation) -> Result<(), Error> {
        (self.spares.iter()).try_for_each(|&(probe, value)| sim.poke(probe, value))
    }

    /// Gives each source a new value. A bit that toggles would pass for its own value on loss half
    /// of the time, so it does only if `toggles`.
    pub fn step(&mut self, sim: &mut Simulation, toggles: bool) -> Result<(), Error> {
        (self.sources.iter_mut()).try_for_each(|it| it.step(sim, toggles))
    }

    /// The same for the sources that may change faster than the loads assume.
    pub fn race(&mut self, sim: &mut Simulation) -> Result<(), Error> {
        let mut sources = self.sources.iter_mut().filter(|it| it.may_race);
        sources.try_for_each(|it| it.step(sim, false))
    }
}
