//! The SYNC producer and consumer.

use fieldspan_od::{Abort, Dictionary, Duration, Instant};

use crate::shared::{Shared, timer, work};
use crate::{Emergency, Host, cob_id, objects};

/// A consumer gives up on SYNC after this many periods, and this time.
const MISSED_SYNCS: u64 = 3;
const GRACE: Duration = Duration::from_millis(100);

/// One SYNC. The counter is 0 where the network has none.
#[derive(Clone, Copy)]
pub(crate) struct Tick {
    pub counter: u8,
}

pub(crate) struct Sync {
    id: u16,
    overflow: u8,
    counter: u8,
    wrong_length: bool,
    may_produce: bool,
    /// Zero unless this node is the producer.
    period: Duration,
    /// The period of 1006h in us, whoever the producer is.
    expected: u32,
    window: Duration,
    last: Instant,
    /// Not 0 while another manager is the producer: our place among those who would stand in for it.
    standby: u16,
    /// The last SYNC was another's, and the timer waits for it to be overdue.
    is_watching: bool,
}

impl Sync {
    pub const fn new() -> Self {
        Self {
            id: 0,
            overflow: 0,
            counter: 0,
            wrong_length: false,
            may_produce: false,
            period: Duration::ZERO,
            expected: 0,
            window: Duration::ZERO,
            last: Instant::ZERO,
            standby: 0,
            is_watching: false,
        }
    }

    pub fn id(&self) -> u16 {
        self.id
    }

    pub fn check(
        index: u16,
        old: u32,
        new: u32,
        dictionary: &impl Dictionary,
    ) -> Result<(), Abort> {
        match index {
            objects::SYNC_ID => {
                cob_id::check(new, true)?;
                cob_id::check_change(old, new, |id| id & cob_id::PRODUCER != 0)
            }
            objects::SYNC_OVERFLOW if new == 1 || new > 240 => Err(Abort::BAD_VALUE),
            objects::SYNC_OVERFLOW if dictionary.parameter(objects::SYNC_PERIOD, 0) != 0 => {
                Err(Abort::DEVICE_STATE)
            }
            _ => Ok(()),
        }
    }

    pub fn configure(&mut self, now: Instant, shared: &mut Shared, dictionary: &impl Dictionary) {
        let id = dictionary
            .get(objects::SYNC_ID, 0)
            .unwrap_or(cob_id::SYNC.into()) as u32;
        let micros = |index| Duration::from_micros(dictionary.parameter(index, 0).into());
        self.id = cob_id::can_id(id);
        self.overflow = dictionary.parameter(objects::SYNC_OVERFLOW, 0) as u8;
        self.window = micros(objects::SYNC_WINDOW);
        self.expected = dictionary.parameter(objects::SYNC_PERIOD, 0);
        self.may_produce = id & cob_id::PRODUCER != 0;
        let period = if self.may_produce {
            micros(objects::SYNC_PERIOD)
        } else {
            Duration::ZERO
        };
        if period == self.period {
            return;
        }
        (self.period, self.counter) = (period, 0);
        shared.done(work::SYNC);
        shared.timers.set(
            timer::SYNC,
            if period.is_zero() || self.is_standby() {
                Instant::NEVER
            } else {
                now + period
            },
        );
    }

    /// 1006h, if 1005h makes this node the producer.
    pub fn own_period(&self) -> Option<Duration> {
        self.may_produce.then_some(self.period)
    }

    pub fn is_producer(&self) -> bool {
        !self.period.is_zero() && !self.is_standby()
    }

    /// Whether its timer is a wait for another node's SYNC, which it could not stand in for.
    pub fn is_consumer(&self) -> bool {
        self.period.is_zero()
    }

    pub fn is_standby(&self) -> bool {
        fieldspan_od::role::FLYING_MASTER && self.standby != 0
    }

    /// Leaves SYNC to the active manager, until one of its SYNCs is overdue. `rank` is 1 to 383.
    pub fn stand_by(&mut self, rank: u16, shared: &mut Shared) {
        let was_watching = self.is_standby() && self.is_watching;
        self.standby = rank;
        if !was_watching {
            shared.done(work::SYNC);
            shared.timers.cancel(timer::SYNC);
        }
    }

    /// Becomes the producer in step with the last SYNC.
    pub fn lead(&mut self, now: Instant, shared: &mut Shared) {
        if core::mem::take(&mut self.standby) != 0 && !self.period.is_zero() {
            let next = self.last.next_beat(self.period, now);
            shared.timers.set(timer::SYNC, next);
        }
    }

    pub fn beat(&mut self, now: Instant, due: Instant, shared: &mut Shared) {
        shared
            .timers
            .set(timer::SYNC, due.next_beat(self.period, now));
        shared.work |= work::SYNC;
        self.is_watching = false;
    }

    /// The producer acts on its own SYNC once the controller has taken it.
    pub fn send(
        &mut self,
        now: Instant,
        shared: &mut Shared,
        host: &mut impl Host,
    ) -> Option<Tick> {
        if !shared.state.communicates() {
            self.counter = 0;
            shared.done(work::SYNC);
            return None;
        }
        self.transmit(now, shared, host)
    }

    /// As [`Self::send`], in any state.
    pub fn transmit(
        &mut self,
        now: Instant,
        shared: &mut Shared,
        host: &mut impl Host,
    ) -> Option<Tick> {
        let counter = self
            .counter
            .checked_rem(self.overflow)
            .map_or(0, |last| last + 1);
        let payload: &[u8] = if self.overflow == 0 { &[] } else { &[counter] };
        shared.send(self.id, payload, host).then(|| {
            shared.done(work::SYNC);
            (self.counter, self.last) = (counter, now);
            Tick { counter }
        })
    }

    pub fn receive(
        &mut self,
        now: Instant,
        payload: &[u8],
        shared: &mut Shared,
        host: &mut impl Host,
    ) -> Option<Tick> {
        let wrong_length = payload.len() != usize::from(self.overflow != 0);
        if wrong_length != self.wrong_length {
            self.wrong_length = wrong_length;
            shared.set_fault(
                Emergency::SYNC_LENGTH,
                payload.len() as u16,
                wrong_length,
                host,
            );
        }
        (!wrong_length).then(|| {
            let counter = payload.first().copied().unwrap_or(0);
            self.last = now;
            if self.is_standby() && !self.period.is_zero() {
                // Two periods, and a share of a third so that the best standby goes first.
                let patience = self.period.as_micros() * (1024 + u64::from(self.standby)) / 512;
                (self.counter, self.is_watching) = (counter, true);
                shared
                    .timers
                    .set(timer::SYNC, now + Duration::from_micros(patience));
            } else if self.is_consumer() && self.expected != 0 {
                let patience = Duration::from_micros(MISSED_SYNCS * u64::from(self.expected));
                shared.timers.set(timer::SYNC, now + patience + GRACE);
            }
            Tick { counter }
        })
    }

    #[inline(always)]
    pub fn has_window(&self) -> bool {
        !self.window.is_zero()
    }

    /// Whether synchronous PDOs may still travel.
    #[inline]
    pub fn window_is_open(&self, now: Instant) -> bool {
        self.window.is_zero() || now.since(self.last) <= self.window
    }
}
