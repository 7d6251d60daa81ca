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

#[derive(Clone, Copy, PartialEq, Eq)]
#[repr(u8)]
enum State {
    Unread,
    Idle,
    Coupled,
}

/// One POWERLINK port's settings, and what it owes.
#[derive(Clone, Copy)]
struct Source {
    state: State,
    targets: PortSet,
    divider: u16,
    /// The SoCs since the last SYNC, for an MN that sends no RelativeTime.
    count: u16,
    cycle_micros: u32,
    offset_micros: u32,
    time_millis: u32,
    /// [`Instant::NEVER`] unless one is owed.
    sync_at: Instant,
    /// That of the SoC whose time is owed, and afterwards the earliest for the next.
    time_at: Instant,
    owes_time: bool,
}

impl Source {
    #[cold]
    #[inline(never)]
    fn read_settings(&mut self, dictionary: &PortDictionary) {
        let setting = |sub| dictionary.parameter(SETTINGS, sub);
        self.targets = PortSet::from_bits(setting(TARGETS) as u8);
        (self.divider, self.offset_micros) = (setting(DIVIDER) as u16, setting(OFFSET));
        self.time_millis = setting(TIME_PERIOD);
        self.cycle_micros = dictionary.parameter(CYCLE_LENGTH.index, 0);
        self.state = match (self.divider, self.time_millis) {
            (0, 0) => State::Idle,
            _ => State::Coupled,
        };
    }

    /// Counts an SoC. With RelativeTime all gateways choose the same ones, and a lost one shifts nothing.
    #[inline(never)]
    fn is_sync_cycle(&mut self, relative_micros: u64) -> bool {
        if self.divider > 1 {
            let number = match relative_micros.checked_div(self.cycle_micros.into()) {
                Some(number) if relative_micros != 0 => number,
                _ => u64::from(self.count) + 1,
            };
            self.count = (number % u64::from(self.divider)) as u16;
        }
        self.divider > 1 && self.count == 0
    }
}

#[repr(C)]
pub(super) struct Coupling {
    /// The ports that have had an SoC.
    active: PortSet,
    sources: [Source; PORTS],
}

impl Coupling {
    pub const fn new() -> Self {
        const FREE: Source = Source {
            state: State::Unread,
            targets: PortSet::EMPTY,
            divider: 0,
            count: 0,
            cycle_micros: 0,
            offset_micros: 0,
            time_millis: 0,
            sync_at: Instant::ZERO,
            time_at: Instant::ZERO,
            owes_time: false,
        };
        Self {
            active: PortSet::EMPTY,
            sources: [FREE; PORTS],
        }
    }

    /// The settings may have changed.
    pub fn reconsider(&mut self) {
        self.sources
            .iter_mut()
            .for_each(|it| it.state = State::Unread);
    }

    /// Returns when this port next owes something, if it does.
    #[inline(always)]
    pub fn cycle_started(
        &mut self,
        now: Instant,
        soc: &Soc,
        dictionary: &PortDictionary,
    ) -> Option<Instant> {
        let source = self.sources.get_mut(dictionary.port)?;
        if source.state != State::Coupled {
            (source.state == State::Unread).then_some(())?;
            source.read_settings(dictionary);
            let port = PortId::new(dictionary.port)?;
            if !self.active.contains(port) {
                source.sync_at = Instant::NEVER;
                self.active.insert(port);
            }
        }
        if (source.divider == 1 || source.is_sync_cycle(soc.relative_micros))
            && source.sync_at == Instant::NEVER
        {
            source.sync_at = now + Duration::from_micros(source.offset_micros.into());
        }
        if source.time_millis != 0 && now >= source.time_at {
            (source.owes_time, source.time_at) = (true, now);
            return Some(now);
        }
        Some(source.sync_at)
    }
}

impl Ports {
    /// Sends the SYNCs and TIMEs that are due.
    #[inline]
    pub(super) fn run_coupling(&mut self, cx: &mut Context<'_>) -> Option<()> {
        let (now, mut deadline) = (cx.now, Instant::NEVER);
        for port in self.core.shared.coupling.active {
            let source = self.core.shared.coupling.sources.get_mut(port.index())?;
            let (targets, syncs) = (source.targets, now >= source.sync_at);
            if syncs {
                source.sync_at = Instant::NEVER;
            }
            deadline = deadline.min(source.sync_at);
            let owes_time = source.owes_time;
            for target in targets.filter(|_| syncs) {
                self.with_can(target, cx, |node, host| node.trigger_sync(now, host));
            }
            if owes_time {
                self.send_time(port, cx);
            }
        }
        self.core.shared.deadlines.set(COUPLING, deadline);
        None
    }

    #[cold]
    #[inline(never)]
    fn send_time(&mut self, port: PortId, cx: &mut Context<'_>) -> Option<()> {
        let source = self.core.shared.coupling.sources.get_mut(port.index())?;
        let age = cx.now.since(source.time_at);
        source.owes_time = false;
        source.time_at = source.time_at + Duration::from_millis(source.time_millis.into());
        let time = time_of_day(self.stacks.powerlink(port)?.net_time())?.after(age);
        for target in source.targets {
            self.with_can(target, cx, |node, host| {
                node.set_time(host.now(), time, host)
            });
        }
        None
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
