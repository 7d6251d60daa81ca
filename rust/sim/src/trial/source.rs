//! The source of one or more links, and the values that it has had lately.

use std::collections::VecDeque;
use std::time::Duration;

use super::values::Values;
use crate::Probe;
use crate::world::{Nanos, nanos};

/// Values are forgotten after this many changes, which at the trial's pace is half a minute.
const REMEMBERED: usize = 300;

pub struct Source {
    /// `None` for `@online`, which is true while all is well.
    pub probe: Option<Probe>,
    /// `None` if the trial does not drive it: it is `@online`, or the target of another link.
    pub values: Option<Values>,
    /// Values whose arrival would prove nothing, besides zero.
    pub avoid: Vec<u64>,
    /// The position of one of its checks, which leads to the others.
    pub check: Option<usize>,
    /// Sources that stand for a bit or a conversion of this one, each with its link.
    pub shaped: Vec<(usize, usize)>,
    /// A value, and the time at which it was set.
    current: (u64, Duration),
    /// Those before it, the newest first. They are seldom read.
    history: VecDeque<(u64, Nanos)>,
}

impl Source {
    pub fn new(probe: Option<Probe>, values: Option<Values>, value: u64) -> Self {
        Self {
            probe,
            values,
            avoid: Vec::new(),
            check: None,
            shaped: Vec::new(),
            current: (value, Duration::ZERO),
            history: VecDeque::new(),
        }
    }

    /// The present value, and since when.
    pub fn current(&self) -> (u64, Duration) {
        self.current
    }

    pub fn set(&mut self, value: u64, time: Duration) {
        if value != self.current().0 {
            self.history.truncate(REMEMBERED - 2);
            self.history
                .push_front((self.current.0, nanos(self.current.1)));
            self.current = (value, time);
        }
    }

    /// Whether it has had this value at any time from `since` on.
    pub fn had(&self, value: u64, since: Duration) -> bool {
        let older = self
            .history
            .iter()
            .map(|&(it, set)| (it, Duration::from_nanos(set)));
        let mut values = std::iter::once(self.current).chain(older);
        let found = values.find(|&(it, set)| it == value || set <= since);
        found.is_some_and(|it| it.0 == value)
    }

    pub fn is_constant(&self) -> bool {
        self.history.is_empty()
    }
}
