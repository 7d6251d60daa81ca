//! When the runtime polls its connections without sleeping. Waking an idle processor core takes
//! longer than answering a PReq.

use std::time::{Duration, Instant};

use fieldspan_powerlink::frame::{Frame, Kind};

/// The runtime wakes this long before its PReq, and waits as long for the next frame of a cycle.
const MARGIN: Duration = Duration::from_micros(500);
/// In a shorter cycle, waking early for the PReq would leave the core no rest.
const SHORTEST_CYCLE: Duration = Duration::from_millis(4);

pub struct BusyPoll {
    always: bool,
    until: Option<Instant>,
    /// 1006h.
    pub cycle: Duration,
    next_preq: Option<Instant>,
}

impl BusyPoll {
    pub fn new(always: bool) -> Self {
        Self {
            always,
            until: None,
            cycle: Duration::ZERO,
            next_preq: None,
        }
    }

    /// When to be awake next, which may be `now`.
    pub fn begins(&self, now: Instant) -> Option<Instant> {
        if self.always || self.until.is_some_and(|until| now < until) {
            return Some(now);
        }
        let due = self.next_preq.filter(|&due| now < due + self.cycle / 8)?;
        Some(now.max(due - MARGIN))
    }

    /// Follows an Ethernet frame that was received, or sent if `is_own`.
    pub fn note(&mut self, frame: &[u8], is_own: bool, now: Instant) {
        let Ok(kind) = Frame::parse(frame).map(|frame| frame.kind()) else {
            return;
        };
        if kind == Kind::PRES && is_own {
            // Lateness is mostly jitter of this host, so it moves the estimate only enough to
            // follow a drift.
            let due = self
                .next_preq
                .filter(|&due| (due..due + self.cycle / 2).contains(&now));
            let start = due.map_or(now, |due| due + (now - due).min(MARGIN) / 16);
            self.next_preq = (self.cycle >= SHORTEST_CYCLE).then_some(start + self.cycle);
        }
        self.until = match kind {
            Kind::PRES if is_own => None,
            Kind::SOA => None,
            Kind::SOC | Kind::PREQ | Kind::PRES => Some(now + MARGIN),
            _ => self.until,
        };
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const SOC: u8 = 0x01;
    const PRES: u8 = 0x04;

    fn frame(kind: u8) -> Vec<u8> {
        [&[0; 12][..], &[0x88, 0xAB, kind], &[0; 45]].concat()
    }

    #[test]
    fn it_lasts_from_the_soc_to_our_pres_unless_the_cycle_stalls() {
        let (mut busy_poll, start) = (BusyPoll::new(false), Instant::now());
        let (soon, late) = (start + MARGIN / 2, start + MARGIN);
        assert_eq!(busy_poll.begins(start), None);
        busy_poll.note(&frame(SOC), false, start);
        assert_eq!(
            (busy_poll.begins(soon), busy_poll.begins(late)),
            (Some(soon), None)
        );
        busy_poll.note(&frame(PRES), false, soon);
        assert_eq!(busy_poll.begins(late), Some(late));
        busy_poll.note(&frame(PRES), true, late);
        assert_eq!(busy_poll.begins(late), None);
        assert_eq!(BusyPoll::new(true).begins(start), Some(start));
    }

    #[test]
    fn it_begins_before_the_next_preq_of_a_long_cycle_however_late_the_last_was() {
        for (cycle, is_early) in [(SHORTEST_CYCLE, true), (SHORTEST_CYCLE / 2, false)] {
            let (mut busy_poll, start) = (BusyPoll::new(false), Instant::now());
            busy_poll.cycle = cycle;
            busy_poll.note(&frame(PRES), true, start);
            busy_poll.note(&frame(PRES), true, start + cycle + cycle / 4);
            let next = start + 2 * cycle + MARGIN / 16;
            let expected = is_early.then_some(next - MARGIN);
            assert_eq!(busy_poll.begins(next - cycle / 4), expected);
            assert_eq!(busy_poll.begins(next + cycle / 8), None);
        }
    }
}
