//! How this node shows that it is alive: its heartbeat, or its answers to node guarding.

use fieldspan_od::{Dictionary, Duration, Instant};

use crate::shared::{Shared, timer, work};
use crate::{Emergency, Host, cob_id, objects};

pub(crate) const TOGGLE: u8 = 0x80;

pub(crate) struct Liveness {
    heartbeat: Duration,
    life_time: Duration,
    toggle: u8,
    guard_missing: bool,
}

impl Liveness {
    pub const fn new() -> Self {
        Self {
            heartbeat: Duration::ZERO,
            life_time: Duration::ZERO,
            toggle: 0,
            guard_missing: false,
        }
    }

    /// Life guarding starts anew with the next request.
    pub fn configure(&mut self, now: Instant, shared: &mut Shared, host: &mut impl Host) {
        let parameter = |index| u64::from(host.dictionary().parameter(index, 0) as u16);
        self.heartbeat = Duration::from_millis(parameter(objects::PRODUCER_HEARTBEAT));
        self.life_time = Duration::from_millis(
            parameter(objects::GUARD_TIME) * parameter(objects::LIFE_TIME_FACTOR),
        );
        let first = if self.heartbeat.is_zero() {
            Instant::NEVER
        } else {
            now + self.heartbeat
        };
        shared.timers.set(timer::HEARTBEAT, first);
        shared.timers.cancel(timer::LIFE_GUARD);
        shared.done(work::HEARTBEAT);
        self.set_guard_missing(false, shared, host);
    }

    pub fn beat(&mut self, now: Instant, due: Instant, shared: &mut Shared) {
        shared
            .timers
            .set(timer::HEARTBEAT, due.next_beat(self.heartbeat, now));
        shared.work |= work::HEARTBEAT;
    }

    /// Sends a heartbeat ahead of its time, so that consumers learn of a change at once.
    pub fn announce(&self, shared: &mut Shared) {
        if !self.heartbeat.is_zero() {
            shared.work |= work::HEARTBEAT;
        }
    }

    /// A node that produces a heartbeat is not guarded.
    pub fn guarded(&mut self, now: Instant, shared: &mut Shared, host: &mut impl Host) {
        if !self.heartbeat.is_zero() {
            return;
        }
        shared.work |= work::HEARTBEAT;
        self.set_guard_missing(false, shared, host);
        if !self.life_time.is_zero() {
            shared.timers.set(timer::LIFE_GUARD, now + self.life_time);
        }
    }

    pub fn set_guard_missing(&mut self, missing: bool, shared: &mut Shared, host: &mut impl Host) {
        if missing != self.guard_missing {
            self.guard_missing = missing;
            shared.set_fault(Emergency::HEARTBEAT, 0, missing, host);
        }
    }

    pub fn send(&mut self, shared: &mut Shared, host: &mut impl Host) {
        let toggle = if self.heartbeat.is_zero() {
            self.toggle
        } else {
            0
        };
        if shared.send(
            cob_id::HEARTBEAT + u16::from(shared.id),
            &[shared.state as u8 | toggle],
            host,
        ) {
            self.toggle = if self.heartbeat.is_zero() {
                toggle ^ TOGGLE
            } else {
                0
            };
            shared.done(work::HEARTBEAT);
        }
    }
}
