//! Stamps each link's source with the time, and has the simulator's judge watch the targets.

use std::time::Duration;

use fieldspan_sim::{Judge, Probe, Simulation, Window};

use crate::ms;

pub const TICK: Duration = ms(50);

/// Two values that travel in one PDO.
struct Pair {
    name: String,
    sources: [Probe; 2],
    targets: [Probe; 2],
    seen: u64,
}

pub struct Signals {
    pairs: Vec<Pair>,
    tick: u16,
    pub judge: Judge,
}

/// Both halves change with each tick, so a mixture of two stamps is none. It is never 0, the value on loss.
fn stamp(tick: u16, salt: usize) -> u64 {
    let check = tick.wrapping_mul(0x9E37) ^ (0x5A00 + salt as u16);
    u64::from(check) << 16 | u64::from(tick)
}

impl Signals {
    /// Each of `ways` has the names of a source and a target, without their last digit.
    pub fn new(sim: &mut Simulation, ways: &[(&str, &str)]) -> Self {
        let probes = |name| [1, 2].map(|n| sim.probe(&format!("{name}{n}")).unwrap());
        let pairs = ways.iter().map(|&(from, to)| Pair {
            name: to.into(),
            sources: probes(from),
            targets: probes(to),
            seen: 0,
        });
        Self {
            pairs: pairs.collect(),
            tick: 0,
            judge: Judge::new(sim).unwrap(),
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

    pub fn check(&mut self, sim: &mut Simulation) {
        self.judge.look(sim);
        for (outcome, link) in self.judge.outcomes().zip(&sim.build().links) {
            assert_eq!(outcome.wrong, None, "{}", link.to.name);
            assert!(outcome.windows.iter().all(|&it| it == Window::Queued));
        }
        assert_eq!(self.judge.strays().next(), None);
        for pair in &mut self.pairs {
            let [value, other] = pair.targets.map(|it| sim.peek(it).unwrap());
            // SDO writes the values on loss one by one.
            let is_lost = value == 0 || other == 0;
            assert!(value == other || is_lost, "{} is torn", pair.name);
            pair.seen = value;
        }
    }

    pub fn all_flow(&self) -> bool {
        self.pairs
            .iter()
            .all(|it| it.seen != 0 && self.age(it.seen) <= 3 * TICK)
    }
}
