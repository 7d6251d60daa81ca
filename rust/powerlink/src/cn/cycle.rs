//! The cycle state machine: which frames are missing, and when the next is overdue.

use fieldspan_od::{Dictionary, Duration, Instant};

use super::{Loss, Parameter};
use crate::limits::{MAX_CYCLE_US, STATED_CYCLE_US};
use crate::{NmtState, objects};

/// What a loss adds to its threshold counter. A frame that arrives takes 1 off.
const WEIGHT: u32 = 8;
/// Outputs outlive at most so many cycles, whatever the threshold.
const LONGEST_HOLD: u32 = 10;
/// Stands in for 1006h until two SoCs have been seen.
const UNMEASURED_US: u32 = 100_000;
const FOREVER: Duration = Duration::from_micros(u64::MAX);

#[derive(Clone, Copy, PartialEq, Eq)]
#[repr(u8)]
enum Phase {
    NonCyclic,
    WaitSoc,
    WaitPreq,
    WaitSoa,
    /// The clock has counted this cycle's SoC as lost, so the order of frames must not.
    SocOverdue,
}

#[derive(Clone, Copy)]
pub struct Counter {
    pub cumulative: u32,
    pub level: u32,
    threshold: u32,
}

impl Counter {
    pub const CUMULATIVE: u8 = 1;
    pub const LEVEL: u8 = 2;
    pub const THRESHOLD: u8 = 3;

    const ZERO: Self = Self {
        cumulative: 0,
        level: 0,
        threshold: 0,
    };

    #[inline(always)]
    fn arrived(&mut self) {
        self.level = self.level.saturating_sub(1);
    }

    /// Returns whether the threshold is reached.
    fn lost(&mut self, frames: u32) -> bool {
        self.cumulative = self.cumulative.wrapping_add(frames);
        if self.threshold == 0 {
            return false;
        }
        self.level = self.level.saturating_add(frames.saturating_mul(WEIGHT));
        let reached = self.level >= self.threshold;
        if reached {
            self.level = 0;
        }
        reached
    }
}

/// Each step returns the loss, if any, whose threshold it has reached.
#[repr(C)]
pub struct Cycle {
    phase: Phase,
    /// A missing SoC is noticed by the clock too, and a missing PReq counts.
    supervised: bool,
    /// Some MNs first poll a node well after it is ready, and some nodes are never polled.
    polled: bool,
    /// The cycles of a multiplexed round, those from one PReq to the next, and those since the last.
    round: u8,
    period: u8,
    unpolled: u8,
    soc: Counter,
    soa: Counter,
    preq: Counter,
    configured_us: u32,
    measured_us: u32,
    tolerance_us: u32,
    last_soc: Instant,
    soc_timeout: Duration,
    pub deadline: Instant,
    /// How long a PReq's outputs stay valid.
    pub hold: Duration,
}

impl Cycle {
    pub const IDLE: Self = Self {
        phase: Phase::NonCyclic,
        supervised: false,
        polled: false,
        round: 0,
        period: 0,
        unpolled: 0,
        soc: Counter::ZERO,
        soa: Counter::ZERO,
        preq: Counter::ZERO,
        configured_us: 0,
        measured_us: 0,
        tolerance_us: 0,
        last_soc: Instant::ZERO,
        soc_timeout: Duration::ZERO,
        deadline: Instant::ZERO,
        hold: Duration::ZERO,
    };

    pub fn counter(&self, loss: Loss) -> &Counter {
        match loss {
            Loss::Soc => &self.soc,
            Loss::Soa => &self.soa,
            Loss::Preq => &self.preq,
        }
    }

    pub fn counter_mut(&mut self, loss: Loss) -> &mut Counter {
        match loss {
            Loss::Soc => &mut self.soc,
            Loss::Soa => &mut self.soa,
            Loss::Preq => &mut self.preq,
        }
    }

    /// Reads the cycle length and the tolerances.
    pub fn activate(&mut self, dictionary: &impl Dictionary) {
        let length = objects::CYCLE_LENGTH.value_or(dictionary, 0);
        self.configured_us = length.min(MAX_CYCLE_US);
        self.round = objects::MULTIPLEXED_CYCLES.value_or(dictionary, 0) as u8;
        self.read_tolerances(dictionary);
    }

    /// Takes the MS flag of a PReq.
    pub fn set_multiplexed(&mut self, multiplexed: bool) {
        self.period = if multiplexed { self.round } else { 0 };
        self.derive_timeouts();
    }

    /// How long another node's PRes stays valid.
    pub fn hold_of(&self, multiplexed: bool) -> Duration {
        let threshold = match self.preq.threshold {
            0 => objects::DEFAULT_THRESHOLD,
            threshold => threshold,
        };
        let period = if multiplexed { self.round.max(1) } else { 1 };
        self.after(threshold.div_ceil(WEIGHT).min(LONGEST_HOLD) * u32::from(period))
    }

    pub fn read_tolerances(&mut self, dictionary: &impl Dictionary) {
        for loss in Loss::ALL {
            self.counter_mut(loss).threshold =
                dictionary.parameter(loss.index(), Counter::THRESHOLD);
        }
        self.tolerance_us = objects::SOC_TOLERANCE
            .value_or(dictionary, 0)
            .div_ceil(1000);
        self.derive_timeouts();
    }

    pub fn enter(&mut self, now: Instant, state: NmtState) {
        let was_supervised = self.supervised;
        self.supervised = state.is_cyclic() && state != NmtState::PreOperational2;
        self.polled &= matches!(state, NmtState::ReadyToOperate | NmtState::Operational);
        if !state.is_cyclic() {
            (self.phase, self.measured_us) = (Phase::NonCyclic, 0);
            (self.soc.level, self.soa.level, self.preq.level) = (0, 0, 0);
        }
        self.derive_timeouts();
        if !(was_supervised && self.supervised) {
            self.deadline = now + self.soc_timeout;
        }
    }

    #[inline(always)]
    pub fn soc(&mut self, now: Instant) -> Option<Loss> {
        if self.configured_us == 0 {
            self.measure(now);
        }
        let reached = match self.phase {
            Phase::WaitPreq | Phase::WaitSoa => self.cut_short(),
            _ => None,
        };
        self.soc.arrived();
        (self.phase, self.deadline) = (Phase::WaitPreq, now + self.soc_timeout);
        reached
    }

    #[inline(always)]
    pub fn preq(&mut self, now: Instant) -> Option<Loss> {
        let reached = match self.phase {
            Phase::WaitSoc | Phase::WaitSoa => self.began_unseen(now),
            _ => None,
        };
        self.preq.arrived();
        (self.phase, self.polled, self.unpolled) = (Phase::WaitSoa, true, 0);
        reached
    }

    #[inline(always)]
    pub fn soa(&mut self, now: Instant) -> Option<Loss> {
        let reached = match self.phase {
            Phase::WaitSoa | Phase::SocOverdue => None,
            Phase::WaitPreq => self.not_polled(),
            Phase::WaitSoc => self.began_unseen(now),
            Phase::NonCyclic => return None,
        };
        self.soa.arrived();
        self.phase = Phase::WaitSoc;
        reached
    }

    /// The deadline has passed, perhaps by several cycles.
    pub fn overdue(&mut self, now: Instant) -> Option<Loss> {
        let length = self.length_us();
        let late = u32::try_from(now.since(self.deadline).as_micros()).unwrap_or(u32::MAX);
        self.deadline = now + Duration::from_micros((length - late % length).into());
        let earlier = self.cut_short();
        self.phase = Phase::SocOverdue;
        self.lose(Loss::Soc, (late / length).saturating_add(1))
            .or(earlier)
    }

    /// A frame has come that belongs to a cycle whose SoC has not.
    #[cold]
    fn began_unseen(&mut self, now: Instant) -> Option<Loss> {
        self.deadline = now + self.soc_timeout;
        let earlier = self.cut_short();
        self.lose(Loss::Soc, 1).or(earlier)
    }

    /// Counts what the cycle that has now ended still owed.
    #[cold]
    fn cut_short(&mut self) -> Option<Loss> {
        match self.phase {
            Phase::WaitPreq => self.not_polled().or(self.lose(Loss::Soa, 1)),
            Phase::WaitSoa => self.lose(Loss::Soa, 1),
            _ => None,
        }
    }

    #[cold]
    fn not_polled(&mut self) -> Option<Loss> {
        self.unpolled = self.unpolled.saturating_add(1);
        if self.unpolled < self.period {
            return None;
        }
        self.unpolled = 0;
        (self.supervised && self.polled).then(|| self.lose(Loss::Preq, 1))?
    }

    fn lose(&mut self, loss: Loss, frames: u32) -> Option<Loss> {
        self.counter_mut(loss).lost(frames).then_some(loss)
    }

    /// Keeps a running average of the time between SoCs.
    #[inline]
    fn measure(&mut self, now: Instant) {
        if self.phase != Phase::NonCyclic {
            let interval = now.since(self.last_soc).as_micros();
            let interval = interval.clamp(STATED_CYCLE_US.into(), MAX_CYCLE_US.into()) as u32;
            let average = match self.measured_us {
                0 => interval,
                average => (7 * average + interval) / 8,
            };
            if average != self.measured_us {
                self.measured_us = average;
                self.derive_timeouts();
            }
        }
        self.last_soc = now;
    }

    fn length_us(&self) -> u32 {
        match (self.configured_us, self.measured_us) {
            (0, 0) => UNMEASURED_US,
            (0, measured) => measured,
            (configured, _) => configured,
        }
    }

    fn after(&self, cycles: u32) -> Duration {
        let length = self.length_us();
        // Software takes the time of arrival, and jitters more than the usual tolerance allows.
        let grace = self.tolerance_us.max(length / 2);
        Duration::from_micros((cycles * length + grace).into())
    }

    fn derive_timeouts(&mut self) {
        self.hold = self.hold_of(self.period != 0);
        self.soc_timeout = if self.supervised {
            self.after(1)
        } else {
            FOREVER
        };
    }
}
