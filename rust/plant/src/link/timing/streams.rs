//! Response-time analysis for CAN nodes that send their frames in the order of their queuing.
//!
//! In such a queue a PDO may stand behind the node's heartbeat, which yields to every other PDO.
//! So whatever its CAN-ID, it is sure to be sent only by the end of the bus's longest busy period.
//! That is the least `w` in which all frames that can be queued within `w` have been sent. Frames
//! that are set off from another network bunch by that network's busy period, so all are solved together.

use std::collections::{BTreeMap, BTreeSet};

use super::Nanos;
use crate::diagnostic::Span;

/// Stands for no bound. Sums of it do not overflow.
pub(super) const UNBOUNDED: Nanos = 1 << 50;
/// The search for a busy period gives up here.
const LONGEST_BUSY_PERIOD: Nanos = 10_000_000_000;
/// Nodes count time in microseconds, so a timer may be this early.
const TICK: Nanos = 1000;

/// The frames with one CAN-ID on one bus, or those of a POWERLINK cycle.
pub(super) struct Stream {
    pub network: usize,
    pub length: Nanos,
    pub release: Release,
    /// Its period while no value changes, if it is sent then.
    pub repeat: Option<Nanos>,
    pub name: String,
    pub span: Span,
}

pub(super) enum Release {
    Cyclic(Cause),
    Event(Event),
    /// A bridge passes on this stream of another bus.
    Forwarded(usize),
}

#[derive(Default)]
pub(super) struct Event {
    pub inhibit: Nanos,
    /// Whether it can be set off at any rate, whatever `causes` assume.
    pub is_free: bool,
    /// Whether one of its sources sends on change, with no cycle between.
    pub is_acyclic: bool,
    /// Whether a device with no file sends it.
    pub is_foreign: bool,
    pub causes: BTreeSet<Cause>,
    /// It is sent when each of these has arrived anew.
    pub awaited: BTreeSet<usize>,
}

impl Stream {
    pub fn steady_load(&self) -> f64 {
        (self.repeat).map_or(0.0, |period| self.length as f64 / period as f64)
    }
}

impl Event {
    /// Whether its sender is known to keep an inhibit time.
    pub fn is_limited(&self) -> bool {
        self.inhibit != 0 && !self.is_foreign
    }
}

/// Something that happens once in a period, and is told through some streams in turn.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Cause {
    pub period: Nanos,
    pub via: Vec<usize>,
}

pub(super) struct Streams {
    pub all: Vec<Stream>,
    /// For each network, the longest time from the release of a frame to its end.
    pub responses: Vec<Nanos>,
    /// For some streams, how long their receiver may hold them back for the other inputs of a SYNC.
    pub holds: BTreeMap<usize, Nanos>,
}

impl Streams {
    pub fn inhibit(&self, stream: usize) -> Nanos {
        match &self.all[stream].release {
            Release::Event(event) => event.inhibit,
            _ => 0,
        }
    }

    pub fn event(&mut self, stream: usize) -> &mut Event {
        match &mut self.all[stream].release {
            Release::Event(event) => event,
            _ => unreachable!("only a PDO that is sent on change has an inhibit time"),
        }
    }

    /// Whether nothing keeps a stream to the rate that it is counted with.
    pub fn is_assumed(&self, stream: usize) -> bool {
        match &self.all[stream].release {
            Release::Cyclic(_) => false,
            Release::Event(event) => event.is_free && !event.is_limited(),
            Release::Forwarded(original) => self.is_assumed(*original),
        }
    }

    pub fn hold(&self, stream: usize) -> Nanos {
        self.holds.get(&stream).copied().unwrap_or(0)
    }

    /// How long before a busy period of `bus` something can have happened that `via` tells within it.
    /// Frames that set each other off on one bus lie in one busy period.
    pub fn delay(&self, via: &[usize], mut bus: Option<usize>) -> Nanos {
        let delays = via.iter().rev().map(|&stream| {
            let (network, inhibit) = (self.all[stream].network, self.inhibit(stream));
            let hold = self.hold(stream);
            let is_new = bus != Some(network) || hold != 0;
            bus = (inhibit == 0).then_some(network);
            inhibit + hold + if is_new { self.responses[network] } else { 0 }
        });
        delays.sum()
    }

    /// The most frames that are released in the first `window` of a busy period.
    pub fn count(&self, stream: usize, window: Nanos) -> u64 {
        let (it, changes) = (&self.all[stream], || self.changes(stream, window));
        let Release::Event(event) = &it.release else {
            return changes();
        };
        let count = || changes() + it.repeat.map_or(0, |timer| within(window, timer));
        match event.inhibit {
            0 => count(),
            inhibit if event.is_free => within(window, inhibit),
            inhibit => count().min(within(window, inhibit)),
        }
    }

    /// How often it is set off in that time, apart from its event timer.
    pub fn changes(&self, stream: usize, window: Nanos) -> u64 {
        let it = &self.all[stream];
        let caused = |cause: &Cause, inhibit: Nanos| {
            let bus = (inhibit == 0).then_some(it.network);
            within(window + inhibit + self.delay(&cause.via, bus), cause.period)
        };
        let arrivals = |other: usize| {
            let late = self.responses[self.all[other].network] + self.hold(other);
            self.count(other, window + late)
        };
        match &it.release {
            Release::Cyclic(cause) => caused(cause, 0),
            Release::Forwarded(original) => arrivals(*original),
            Release::Event(event) => match event.awaited.iter().map(|&it| arrivals(it)).min() {
                // One more may have been all but complete, and one held back.
                Some(rounds) => rounds + 1 + u64::from(event.inhibit != 0),
                None => (event.causes.iter().map(|it| caused(it, event.inhibit))).sum(),
            },
        }
    }

    /// Finds the busy periods of these networks. The responses of the others are given.
    pub fn solve(&mut self, buses: &[usize]) {
        loop {
            let mut demands = vec![0 as Nanos; self.responses.len()];
            for (position, it) in self.all.iter().enumerate() {
                let count = self.count(position, self.responses[it.network]);
                let demand = &mut demands[it.network];
                *demand = demand.saturating_add(count.saturating_mul(it.length));
            }
            let mut is_settled = true;
            for &bus in buses {
                let demand = Some(demands[bus]).filter(|&it| it <= LONGEST_BUSY_PERIOD);
                let demand = demand.unwrap_or(UNBOUNDED);
                is_settled &= demand <= self.responses[bus];
                self.responses[bus] = self.responses[bus].max(demand);
            }
            if is_settled {
                return;
            }
        }
    }
}

fn within(window: Nanos, period: Nanos) -> u64 {
    (window + TICK).div_ceil(period)
}
