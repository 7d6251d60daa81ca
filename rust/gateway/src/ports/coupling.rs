//! SYNC and TIME on the CAN ports, locked to a POWERLINK port's cycle and clock.

use fieldspan_canopen::TimeOfDay;
use fieldspan_od::capacity::PORTS;
use fieldspan_od::{Dictionary, Duration, Instant, PortDictionary};
use fieldspan_powerlink::NetTime;
use fieldspan_powerlink::frame::Soc;
use fieldspan_powerlink::objects::CYCLE_LENGTH;

use super::Ports;
use crate::Io;
use crate::objects::coupling::{DIVIDER, OFFSET, SETTINGS, TARGETS, TIME_PERIOD};

/// NetTime counts from 1970, and TIME from 1984.
const DAYS_BETWEEN_EPOCHS: u32 = 5113;
const SECONDS_PER_DAY: u32 = 86_400;

pub fn net_time(time: TimeOfDay) -> NetTime {
    let days = u32::from(time.days) + DAYS_BETWEEN_EPOCHS;
    NetTime {
        seconds: days
            .wrapping_mul(SECONDS_PER_DAY)
            .wrapping_add(time.millis / 1000),
        nanoseconds: time.millis % 1000 * 1_000_000,
    }
}

/// `None` for the time of an MN whose clock has not been set.
fn time_of_day(time: NetTime) -> Option<TimeOfDay> {
    Some(TimeOfDay {
        days: (time.seconds / SECONDS_PER_DAY).checked_sub(DAYS_BETWEEN_EPOCHS)? as u16,
        millis: time.seconds % SECONDS_PER_DAY * 1000 + time.nanoseconds / 1_000_000 % 1000,
    })
}

/// One POWERLINK port's share.
struct Lock {
    owes_sync: bool,
    owes_time: bool,
    /// The SoCs since the last SYNC, for an MN that sends no RelativeTime.
    count: u16,
    sync_at: Instant,
    /// That of the SoC whose time is owed, and afterwards the earliest for the next.
    time_at: Instant,
}

pub(crate) struct Coupling {
    /// One bit for each port whose settings are known to be off.
    idle: u8,
    is_due: bool,
    deadline: Instant,
    locks: [Lock; PORTS],
}

impl Coupling {
    pub const fn new() -> Self {
        const FREE: Lock = Lock {
            owes_sync: false,
            owes_time: false,
            count: 0,
            sync_at: Instant::ZERO,
            time_at: Instant::ZERO,
        };
        Self {
            idle: 0,
            is_due: false,
            deadline: Instant::ZERO,
            locks: [FREE; PORTS],
        }
    }

    /// The settings may have changed.
    pub fn reconsider(&mut self) {
        self.idle = 0;
    }

    #[inline(always)]
    pub fn next_deadline(&self) -> Instant {
        if self.is_due {
            self.deadline
        } else {
            Instant::NEVER
        }
    }

    #[inline(always)]
    pub fn cycle_started(&mut self, now: Instant, soc: &Soc, dictionary: &PortDictionary) {
        if self.idle >> dictionary.port & 1 == 0 {
            self.follow(now, soc.relative_micros, dictionary);
        }
    }

    #[inline(never)]
    fn follow(&mut self, now: Instant, relative_micros: u64, dictionary: &PortDictionary) {
        let setting = |sub| dictionary.parameter(SETTINGS, sub);
        let (divider, period) = (setting(DIVIDER), setting(TIME_PERIOD));
        self.idle |= u8::from(divider == 0 && period == 0) << dictionary.port;
        let Some(lock) = self.locks.get_mut(dictionary.port) else {
            return;
        };
        if divider != 0 {
            // With RelativeTime all gateways choose the same SoCs, and a lost one shifts nothing.
            let cycle = u64::from(dictionary.parameter(CYCLE_LENGTH.index, 0));
            let number = match relative_micros.checked_div(cycle) {
                Some(number) if relative_micros != 0 => number,
                _ => u64::from(lock.count) + 1,
            };
            lock.count = (number % u64::from(divider)) as u16;
            if lock.count == 0 && !core::mem::replace(&mut lock.owes_sync, true) {
                lock.sync_at = now + Duration::from_micros(setting(OFFSET).into());
            }
        }
        if period != 0 && now >= lock.time_at {
            (lock.owes_time, lock.time_at) = (true, now);
        }
        self.plan();
    }

    fn plan(&mut self) {
        let owed = self.locks.iter().flat_map(|lock| {
            let time = lock.owes_time.then_some(lock.time_at);
            time.into_iter()
                .chain(lock.owes_sync.then_some(lock.sync_at))
        });
        let first = owed.min();
        (self.is_due, self.deadline) = (first.is_some(), first.unwrap_or(Instant::ZERO));
    }
}

impl Ports {
    /// Sends the SYNCs and TIMEs that are due.
    pub(crate) fn run_coupling(&mut self, now: Instant, io: &mut impl Io) {
        if now < self.core.background.coupling.next_deadline() {
            return;
        }
        for source in 0..PORTS {
            let time = self.powerlink_mut(source).map(|node| node.net_time());
            let dictionary = self.core.dictionaries.port(source);
            let setting = |sub| dictionary.parameter(SETTINGS, sub);
            let (targets, period) = (setting(TARGETS), setting(TIME_PERIOD));
            let Some(lock) = self.core.background.coupling.locks.get_mut(source) else {
                break;
            };
            let syncs = now >= lock.sync_at && core::mem::take(&mut lock.owes_sync);
            let mut time = time.and_then(time_of_day).filter(|_| lock.owes_time);
            if core::mem::take(&mut lock.owes_time) {
                time = time.map(|time| time.after(now.since(lock.time_at)));
                lock.time_at = lock.time_at + Duration::from_millis(period.into());
            }
            let has_work = syncs || time.is_some();
            for port in (0..PORTS).filter(|port| has_work && targets >> port & 1 != 0) {
                self.with_can(now, port, io, |can, host| {
                    if syncs {
                        can.trigger_sync(now, host);
                    }
                    if let Some(time) = time {
                        can.set_time(now, time, host);
                    }
                });
            }
        }
        self.core.background.coupling.plan();
    }
}
