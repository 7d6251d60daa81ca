use crate::{Duration, Instant};

pub const TIMERS_PER_GROUP: usize = 32;

#[repr(C)]
struct Group {
    /// None of its running timers is due before this.
    bound: Instant,
    running: u32,
}

/// One-shot timers, numbered from 0, in groups of [`TIMERS_PER_GROUP`].
///
/// The first `LONG` may be set to any moment. The others take half the memory, and must be set to
/// within half an hour of now. No group has both kinds.
///
/// Postponing a running timer, which every heartbeat and PDO does, leaves its group's bound alone
/// until that comes up. So [`Timers::next_deadline`] may be early. That would be once in each cycle for
/// a timer that each cycle restarts, so timer 0 is kept apart.
#[repr(C)]
pub struct Timers<const GROUPS: usize, const LONG: usize = 0> {
    /// Timer 0, the lowest bound, and the earlier of the two. They are inverted, so that zero is never.
    first: u64,
    rest: u64,
    next: u64,
    /// The groups from this one on have not run since they were cleared.
    used: usize,
    high: [u32; LONG],
    groups: [Group; GROUPS],
    /// The lower half of each deadline, in microseconds.
    low: [[u32; TIMERS_PER_GROUP]; GROUPS],
}

impl<const GROUPS: usize, const LONG: usize> Timers<GROUPS, LONG> {
    #[allow(clippy::new_without_default)]
    pub const fn new() -> Self {
        const { assert!(LONG.is_multiple_of(TIMERS_PER_GROUP)) };
        Self {
            groups: [const {
                Group {
                    bound: Instant::ZERO,
                    running: 0,
                }
            }; GROUPS],
            high: [0; LONG],
            low: [[0; _]; _],
            first: 0,
            rest: 0,
            next: 0,
            used: 0,
        }
    }

    pub fn clear(&mut self) {
        self.groups.iter_mut().for_each(|group| group.running = 0);
        (self.first, self.rest, self.next, self.used) = (0, 0, 0, 0);
    }

    /// Starts or restarts a timer.
    #[inline(always)]
    pub fn set(&mut self, timer: usize, at: Instant) {
        match timer {
            0 => self.set_first(at),
            _ => self.set_in_group(timer, at),
        }
    }

    #[inline]
    fn set_first(&mut self, at: Instant) {
        self.first = !at.as_micros();
        self.next = self.first.max(self.rest);
    }

    #[inline(never)]
    fn set_in_group(&mut self, timer: usize, at: Instant) {
        if at == Instant::NEVER {
            return self.cancel(timer);
        }
        if let Some(group) = self.groups.get_mut(timer / TIMERS_PER_GROUP)
            && let Some(low) = self.low.as_flattened_mut().get_mut(timer)
        {
            *low = at.as_micros() as u32;
            if group.running == 0 || at < group.bound {
                group.bound = at;
            }
            group.running |= bit(timer);
            self.used = self.used.max(timer / TIMERS_PER_GROUP + 1);
            self.rest = self.rest.max(!at.as_micros());
            self.next = self.next.max(self.rest);
        }
        if let Some(high) = self.high.get_mut(timer) {
            *high = (at.as_micros() >> 32) as u32;
        }
    }

    /// Restarts a short timer, if it is running, to end no earlier than it would have.
    #[inline(always)]
    pub fn postpone(&mut self, timer: usize, now: Instant, micros: u32) {
        if let Some(low) = self.low.as_flattened_mut().get_mut(timer) {
            *low = (now.as_micros() as u32).wrapping_add(micros);
        }
    }

    pub fn is_running(&self, timer: usize) -> bool {
        let group = self.groups.get(timer / TIMERS_PER_GROUP);
        timer == 0 && self.first != 0 || group.is_some_and(|group| group.running & bit(timer) != 0)
    }

    pub fn cancel(&mut self, timer: usize) {
        if timer == 0 {
            self.set_first(Instant::NEVER);
        } else if let Some(group) = self.groups.get_mut(timer / TIMERS_PER_GROUP) {
            group.running &= !bit(timer);
        }
    }

    #[inline]
    pub fn next_deadline(&self) -> Instant {
        Instant::from_micros(!self.next)
    }

    /// Holds back the timers that have run out until then.
    pub fn hold_back(&mut self, until: Instant) {
        self.rest = self.rest.min(!until.as_micros());
        self.next = self.next.min(!until.as_micros());
    }

    /// Takes one timer that has run out, with the moment it was due.
    pub fn pop_expired(&mut self, now: Instant) -> Option<(usize, Instant)> {
        while self.next_deadline() <= now {
            if self.first >= self.rest {
                let due = self.next_deadline();
                self.set_first(Instant::NEVER);
                return (due != Instant::NEVER).then_some((0, due));
            }
            let (mut number, mut bound) = (GROUPS, Instant::NEVER);
            for (other, group) in self.groups.get(..self.used)?.iter().enumerate() {
                if group.running != 0 && group.bound < bound {
                    (number, bound) = (other, group.bound);
                }
            }
            self.rest = !bound.as_micros();
            self.next = self.first.max(self.rest);
            if self.first >= self.rest {
                continue;
            }
            let group = self.groups.get_mut(number).filter(|_| bound <= now)?;
            let (mut first, mut due, mut rest) = (0, Instant::NEVER, group.running);
            while let Some(&low) = self.low.get(number)?.get(rest.trailing_zeros() as usize) {
                let timer = number * TIMERS_PER_GROUP + rest.trailing_zeros() as usize;
                rest &= rest - 1;
                let ahead = low.wrapping_sub(bound.as_micros() as u32);
                let at = match self.high.get(timer) {
                    Some(&high) => Instant::from_micros(u64::from(high) << 32 | u64::from(low)),
                    None => bound + Duration::from_micros(ahead.into()),
                };
                if at < due {
                    (first, due) = (timer, at);
                }
            }
            group.bound = due;
            if due == bound {
                group.running &= !bit(first);
                return Some((first, due));
            }
        }
        None
    }
}

const fn bit(timer: usize) -> u32 {
    1 << (timer % TIMERS_PER_GROUP)
}
