//! A running plant under the judge, and the ways to let time pass in it.

use std::time::Duration;

use super::motion::Motion;
use crate::trial::{TICK, why_not_operational};
use crate::{Error, Judge, Simulation};

/// Longer than the longest pause of a manager between two attempts.
const LONGEST_BOOT: Duration = Duration::from_secs(60);

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Pace {
    /// Single bits stand at the value that is not theirs on loss.
    Moving,
    Toggling,
    AtRest,
}

pub struct Run {
    pub sim: Simulation,
    pub judge: Judge,
    pub pace: Pace,
    pub motion: Motion,
    next_tick: Duration,
    /// The nodes that have run before the fault, and so must after it.
    runners: Vec<usize>,
}

impl Run {
    /// The judge and the motion are those of a simulation like this one, at its start.
    pub fn new(mut sim: Simulation, judge: Judge, motion: Motion) -> Result<Self, Error> {
        sim.world.sightings = Some(Vec::new());
        motion.prepare(&mut sim)?;
        Ok(Self {
            sim,
            judge,
            pace: Pace::Moving,
            motion,
            next_tick: Duration::ZERO,
            runners: Vec::new(),
        })
    }

    pub fn wait(&mut self, time: Duration) -> Result<(), Error> {
        let end = self.sim.now() + time;
        loop {
            if self.sim.now() >= self.next_tick {
                self.next_tick += TICK;
                if self.pace != Pace::AtRest {
                    self.motion
                        .step(&mut self.sim, self.pace == Pace::Toggling)?;
                }
            }
            if self.sim.now() >= end {
                return Ok(());
            }
            self.sim.run_to(end.min(self.next_tick));
            self.judge.look(&mut self.sim);
        }
    }

    /// Ends with new values just set, so that a fault meets PDOs on their way.
    pub fn tick(&mut self) -> Result<(), Error> {
        self.wait(self.next_tick - self.sim.now())
    }

    /// Until every loss must have been noticed, and no output is left waiting for a better value.
    pub fn settle(&mut self) -> Result<(), Error> {
        let end = self.sim.now() + LONGEST_BOOT;
        self.wait(self.judge.patience()[1] + 2 * TICK)?;
        while self.judge.is_pending() && self.sim.now() < end {
            self.tick()?;
        }
        Ok(())
    }

    fn runs(&self) -> bool {
        let is_up = |&it: &usize| self.sim.members()[it].status.is_operational();
        self.runners.iter().all(is_up)
            && !self.judge.is_pending()
            && self.judge.idle(&self.sim).next().is_none()
    }

    /// Waits until all outputs follow their sources for good, and tells how long that took. The inner
    /// error says what is in the way.
    pub fn recover(&mut self) -> Result<Result<Duration, String>, Error> {
        let start = self.sim.now();
        // Within the time of a transit, a value that is stuck looks like one that follows.
        let (mut since, proof) = (start, self.judge.patience()[0] + TICK);
        while self.sim.now() < since + proof {
            self.tick()?;
            if !self.runs() {
                since = self.sim.now();
                if since > start + LONGEST_BOOT {
                    return Ok(Err(self.obstacle()));
                }
            }
        }
        let members = self.sim.members().iter().enumerate();
        let runners = members.filter(|it| it.1.status.is_operational());
        self.runners = runners.map(|it| it.0).collect();
        Ok(Ok(since - start))
    }

    fn obstacle(&self) -> String {
        let sim = &self.sim;
        let link = self.judge.idle(sim).next().map(|it| &sim.build().links[it]);
        let way = link.into_iter().flat_map(|it| &it.way);
        let mut nodes = way
            .map(|&it| sim.member_of(it))
            .chain(self.runners.iter().copied());
        let node = nodes.find_map(|it| {
            let why = why_not_operational(sim, it)?;
            Some(format!("{} {why}", sim.members()[it].name))
        });
        node.unwrap_or_else(|| match link {
            Some(it) => format!(
                "{} does not get the value of {}",
                it.to.label(),
                it.from.label()
            ),
            None => "it keeps stopping".to_owned(),
        })
    }
}
