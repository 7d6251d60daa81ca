//! The default SDO channels on which other clients have spoken lately. A classic channel has room for one.

use fieldspan_od::capacity::PORTS;
use fieldspan_od::{Duration, Instant};

/// A channel is left alone for one to two of these after another client's request.
const PERIOD: Duration = Duration::from_millis(50);

#[repr(C)] // Small fields first, for short instructions.
pub(super) struct Neighbours {
    period_end: Instant,
    /// For this period and the last: one bit for each node on each port.
    asked: [[[u8; 16]; PORTS]; 2],
}

impl Neighbours {
    pub const fn new() -> Self {
        Self {
            asked: [[[0; 16]; PORTS]; 2],
            period_end: Instant::ZERO,
        }
    }

    pub fn hear_client(&mut self, now: Instant, port: u8, node: u8) {
        self.age(now);
        let nodes = self.asked[0].get_mut(usize::from(port));
        if let Some(byte) = nodes.and_then(|nodes| nodes.get_mut(usize::from(node / 8))) {
            *byte |= 1 << (node % 8);
        }
    }

    pub fn has_client(&mut self, now: Instant, port: u8, node: u8) -> bool {
        self.age(now);
        let ports = self.asked.iter().filter_map(|it| it.get(usize::from(port)));
        let mut bytes = ports.filter_map(|nodes| nodes.get(usize::from(node / 8)));
        bytes.any(|byte| byte >> (node % 8) & 1 != 0)
    }

    fn age(&mut self, now: Instant) {
        if now >= self.period_end {
            let is_recent = now < self.period_end + PERIOD;
            let last = if is_recent {
                self.asked[0]
            } else {
                [[0; 16]; PORTS]
            };
            self.asked = [[[0; 16]; PORTS], last];
            self.period_end = self.period_end.next_beat(PERIOD, now);
        }
    }
}
