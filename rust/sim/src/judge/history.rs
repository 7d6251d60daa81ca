//! The values that a source has had.

use std::collections::VecDeque;

use crate::world::Nanos;

/// Minutes of changes. A link that holds a value for longer is judged when the value arrives.
const REMEMBERED: usize = 4096;

/// When a source took a value, and until when it had it.
#[derive(Clone, Copy)]
pub struct Stay {
    pub from: Nanos,
    pub until: Nanos,
}

/// The newest first.
#[derive(Clone, Default)]
pub struct History(VecDeque<(Nanos, u64)>);

impl History {
    pub fn set(&mut self, time: Nanos, value: u64) {
        // A value that is replaced in the same instant has never been sent.
        if self.0.front().is_some_and(|it| it.0 == time) {
            self.0.pop_front();
        }
        if self.0.front().is_none_or(|it| it.1 != value) {
            self.0.truncate(REMEMBERED - 1);
            self.0.push_front((time, value));
        }
    }

    /// The times in which it has had a value that `fits`, the last first.
    pub fn stays(&self, now: Nanos, fits: impl Fn(u64) -> bool) -> impl Iterator<Item = Stay> {
        let mut next = now;
        self.0.iter().filter_map(move |&(from, value)| {
            let until = std::mem::replace(&mut next, from);
            fits(value).then_some(Stay { from, until })
        })
    }
}
