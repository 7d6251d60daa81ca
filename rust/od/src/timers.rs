use crate::Instant;

/// A queue of `N` one-shot timers, numbered from 0.
///
/// Postponing a running timer, which every heartbeat and PDO does, is one store: the timer keeps its
/// place, and moves only when that place comes up. So [`Timers::next_deadline`] may be early.
pub struct Timers<const N: usize> {
    due: [Instant; N],
    /// Each timer's place in the heap plus one, or zero.
    place: [u16; N],
    heap_time: [Instant; N],
    heap_timer: [u16; N],
    len: usize,
}

impl<const N: usize> Timers<N> {
    #[allow(clippy::new_without_default)]
    pub const fn new() -> Self {
        const { assert!(N < u16::MAX as usize) };
        Self {
            due: [Instant::ZERO; N],
            place: [0; N],
            heap_time: [Instant::ZERO; N],
            heap_timer: [0; N],
            len: 0,
        }
    }

    pub fn clear(&mut self) {
        self.place.fill(0);
        self.len = 0;
    }

    /// Starts or restarts a timer.
    #[inline]
    pub fn set(&mut self, timer: usize, at: Instant) {
        let (Some(due), Some(&place)) = (self.due.get_mut(timer), self.place.get(timer)) else {
            return;
        };
        let postponed = place != 0 && *due <= at;
        *due = at;
        if !postponed {
            self.enqueue(timer, usize::from(place), at);
        }
    }

    pub fn is_running(&self, timer: usize) -> bool {
        self.place.get(timer).is_some_and(|&place| place != 0)
            && self.due.get(timer) != Some(&Instant::NEVER)
    }

    pub fn cancel(&mut self, timer: usize) {
        if let Some(due) = self.due.get_mut(timer) {
            *due = Instant::NEVER;
        }
    }

    #[inline]
    pub fn next_deadline(&self) -> Instant {
        self.node(0).map_or(Instant::NEVER, |(time, _)| time)
    }

    /// Takes one timer that has run out, with the moment it was due.
    pub fn pop_expired(&mut self, now: Instant) -> Option<(usize, Instant)> {
        loop {
            let (time, timer) = self.node(0).filter(|&(time, _)| time <= now)?;
            let due = *self.due.get(timer)?;
            if due > time && due != Instant::NEVER {
                self.sink(due, timer);
                continue;
            }
            let (last_time, last_timer) = self.node(self.len - 1)?;
            self.len -= 1;
            self.sink(last_time, last_timer);
            *self.place.get_mut(timer)? = 0;
            if due != Instant::NEVER {
                return Some((timer, due));
            }
        }
    }

    fn enqueue(&mut self, timer: usize, place: usize, at: Instant) {
        let mut position = match place.checked_sub(1) {
            Some(position) if self.node(position).is_some_and(|(time, _)| time <= at) => return,
            Some(position) => position,
            None => {
                self.len += 1;
                self.len - 1
            }
        };
        while position > 0 {
            let parent = (position - 1) / 2;
            match self.node(parent) {
                Some((time, other)) if time > at => self.put(position, time, other),
                _ => break,
            }
            position = parent;
        }
        self.put(position, at, timer);
    }

    /// Replaces the root and restores the heap's order.
    fn sink(&mut self, at: Instant, timer: usize) {
        let mut position = 0;
        loop {
            let left = 2 * position + 1;
            let child = match (self.node(left), self.node(left + 1)) {
                (Some(a), Some(b)) if b.0 < a.0 => left + 1,
                _ => left,
            };
            match self.node(child) {
                Some((time, other)) if time < at => self.put(position, time, other),
                _ => break,
            }
            position = child;
        }
        self.put(position, at, timer);
    }

    #[inline]
    fn node(&self, position: usize) -> Option<(Instant, usize)> {
        (position < self.len).then_some(())?;
        Some((
            *self.heap_time.get(position)?,
            usize::from(*self.heap_timer.get(position)?),
        ))
    }

    fn put(&mut self, position: usize, at: Instant, timer: usize) {
        if let (Some(time), Some(owner), Some(place)) = (
            self.heap_time.get_mut(position),
            self.heap_timer.get_mut(position),
            self.place.get_mut(timer),
        ) {
            (*time, *owner, *place) = (at, timer as u16, position as u16 + 1);
        }
    }
}
