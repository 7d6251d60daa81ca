//! Stamps each link's source with the time, and judges what its target holds.

use std::time::Duration;

use fieldspan_sim::{Probe, Simulation};

use crate::ms;

pub const TICK: Duration = ms(50);
/// Three lost heartbeats at each of two hops, and a tick at either end.
pub const STALE: Duration = ms(700);

/// Two values that travel in one PDO.
struct Pair {
    name: String,
    sources: [Probe; 2],
    targets: [Probe; 2],
    /// A module keeps its last value when it is cut off, so only what it is newly sent counts.
    may_hold: bool,
    seen: u64,
}

pub struct Signals {
    pairs: Vec<Pair>,
    tick: u16,
    pub judged: u64,
    /// Stale values that a CAN controller had kept in its mailboxes while it could not send.
    pub from_mailboxes: u64,
}

/// Both halves change with each tick, so a mixture of two stamps is none. It is never 0, the value on loss.
fn stamp(tick: u16, salt: usize) -> u64 {
    let check = tick.wrapping_mul(0x9E37) ^ (0x5A00 + salt as u16);
    u64::from(check) << 16 | u64::from(tick)
}

impl Signals {
    /// Each of `ways` has the names of a source and a target, without their last digit.
    pub fn new(sim: &Simulation, ways: &[(&str, &str)]) -> Self {
        let probes = |name| [1, 2].map(|n| sim.probe(&format!("{name}{n}")).unwrap());
        let pairs = ways.iter().map(|&(from, to)| Pair {
            name: to.into(),
            sources: probes(from),
            targets: probes(to),
            may_hold: !to.starts_with("plc"),
            seen: 0,
        });
        Self {
            pairs: pairs.collect(),
            tick: 0,
            judged: 0,
            from_mailboxes: 0,
        }
    }

    pub fn advance(&mut self, sim: &mut Simulation) {
        self.tick = self.tick.wrapping_add(1);
        for (salt, pair) in self.pairs.iter().enumerate() {
            for source in pair.sources {
                sim.poke(source, stamp(self.tick, salt)).unwrap();
            }
        }
    }

    fn age(&self, value: u64) -> Duration {
        TICK * self.tick.wrapping_sub(value as u16).into()
    }

    /// `mailboxes_drain` just after a CAN controller has got its bus back.
    pub fn judge(&mut self, sim: &Simulation, plc_has_power: bool, mailboxes_drain: bool) {
        for salt in 0..self.pairs.len() {
            let pair = &mut self.pairs[salt];
            let [value, other] = pair.targets.map(|it| sim.peek(it).unwrap());
            let is_new = std::mem::replace(&mut pair.seen, value) != value;
            let is_passed = is_new || !pair.may_hold && plc_has_power;
            assert_eq!(value, other, "{} is torn", pair.name);
            if value != 0 && is_passed {
                assert_eq!(
                    value,
                    stamp(value as u16, salt),
                    "{} was never sent",
                    pair.name
                );
                let (age, name) = (self.age(value), &self.pairs[salt].name);
                assert!(age <= STALE || mailboxes_drain, "{name} is {age:?} old");
                self.from_mailboxes += u64::from(age > STALE && is_new);
                self.judged += 1;
            }
        }
    }

    pub fn all_flow(&self) -> bool {
        self.pairs
            .iter()
            .all(|it| it.seen != 0 && self.age(it.seen) <= 3 * TICK)
    }
}
