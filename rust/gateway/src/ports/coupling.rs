//! SYNC and TIME on the CAN ports, locked to a POWERLINK port's cycle and clock.

use fieldspan_canopen::TimeOfDay;
use fieldspan_od::capacity::PORTS;
use fieldspan_od::{Dictionary, Duration, Instant, PortDictionary, PortId, PortSet};
use fieldspan_powerlink::NetTime;
use fieldspan_powerlink::frame::Soc;
use fieldspan_powerlink::objects::CYCLE_LENGTH;

use super::{COUPLING, Context, Ports};
use crate::objects::coupling::{DIVIDER, OFFSET, SETTINGS, TARGETS, TIME_PERIOD};

/// NetTime counts from 1970, and TIME from 1984.
const DAYS_BETWEEN_EPOCHS: u32 = 5113;
const SECONDS_PER_DAY: u32 = 86_400;

fn net_time(time: TimeOfDay) -> NetTime {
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
struct Source {
    owes_sync: bool,
    owes_time: bool,
    /// The SoCs since the last SYNC, for an MN that sends no RelativeTime.
    count: u16,
    sync_at: Instant,
    /// That of the SoC whose time is owed, and afterwards the earliest for the next.
    time_at: Instant,
}

pub(super) struct Coupling {
    /// One bit for each port whose settings are known to be off.
    idle: u8,
    sources: [Source; PORTS],
}

impl Coupling {
    pub const fn new() -> Self {
        const FREE: Source = Source {
            owes_sync: false,
            owes_time: false,
            count: 0,
            sync_at: Instant::ZERO,
            time_at: Instant::ZERO,
        };
        Self {
            idle: 0,
            sources: [FREE; PORTS],
        }
    }

    /// The settings may have changed.
    pub fn reconsider(&mut self) {
        self.idle = 0;
    }

    /// Returns the new deadline, unless the port is not coupled.
    #[inline(always)]
    pub fn cycle_started(
        &mut self,
        now: Instant,
        soc: &Soc,
        dictionary: &PortDictionary,
    ) -> Option<Instant> {
        (self.idle >> dictionary.port & 1 == 0).then(|| {
            self.follow(now, soc.relative_micros, dictionary);
            self.next_deadline()
        })
    }

    #[inline(never)]
    fn follow(&mut self, now: Instant, relative_micros: u64, dictionary: &PortDictionary) {
        let setting = |sub| dictionary.parameter(SETTINGS, sub);
        let (divider, period) = (setting(DIVIDER), setting(TIME_PERIOD));
        self.idle |= u8::from(divider == 0 && period == 0) << dictionary.port;
        let Some(source) = self.sources.get_mut(dictionary.port) else {
            return;
        };
        if divider != 0 {
            // With RelativeTime all gateways choose the same SoCs, and a lost one shifts nothing.
            let cycle = u64::from(dictionary.parameter(CYCLE_LENGTH.index, 0));
            let number = match relative_micros.checked_div(cycle) {
                Some(number) if relative_micros != 0 => number,
                _ => u64::from(source.count) + 1,
            };
            source.count = (number % u64::from(divider)) as u16;
            if source.count == 0 && !core::mem::replace(&mut source.owes_sync, true) {
                source.sync_at = now + Duration::from_micros(setting(OFFSET).into());
            }
        }
        if period != 0 && now >= source.time_at {
            (source.owes_time, source.time_at) = (true, now);
        }
    }

    fn next_deadline(&self) -> Instant {
        let mut deadline = Instant::NEVER;
        for source in &self.sources {
            if source.owes_time {
                deadline = deadline.min(source.time_at);
            }
            if source.owes_sync {
                deadline = deadline.min(source.sync_at);
            }
        }
        deadline
    }
}

impl Ports {
    /// Sends the SYNCs and TIMEs that are due.
    pub(super) fn run_coupling(&mut self, cx: &mut Context<'_>) {
        let now = cx.now;
        for port in PortSet::ALL {
            let source = self.core.shared.coupling.sources.get_mut(port.index());
            let Some(source) = source.filter(|it| it.owes_sync || it.owes_time) else {
                continue;
            };
            let dictionary = self.core.dictionaries.port(port.index());
            let syncs = now >= source.sync_at && core::mem::take(&mut source.owes_sync);
            let mut time = None;
            if core::mem::take(&mut source.owes_time) {
                time = (self.stacks.powerlink(port)).and_then(|node| time_of_day(node.net_time()));
                time = time.map(|time| time.after(now.since(source.time_at)));
                let period = dictionary.parameter(SETTINGS, TIME_PERIOD);
                source.time_at = source.time_at + Duration::from_millis(period.into());
            }
            if !syncs && time.is_none() {
                continue;
            }
            for target in PortSet::from_bits(dictionary.parameter(SETTINGS, TARGETS) as u8) {
                self.with_can(target, cx, |node, host| {
                    if syncs {
                        node.trigger_sync(now, host);
                    }
                    if let Some(time) = time {
                        node.set_time(now, time, host);
                    }
                });
            }
        }
        let shared = &mut self.core.shared;
        shared
            .deadlines
            .set(COUPLING, shared.coupling.next_deadline());
    }

    /// Gives the other ports the TIME that one has received.
    #[cold]
    pub(super) fn pass_time_on(&mut self, source: PortId, cx: &mut Context<'_>) {
        let Some(time) = self.core.shared.time.take() else {
            return;
        };
        for port in PortSet::ALL.filter(|&port| port != source) {
            self.with_stack(
                port,
                cx,
                |node, host| node.set_time(host.now(), time, host),
                |node, host| node.set_net_time(host.now(), net_time(time)),
            );
        }
    }
}
