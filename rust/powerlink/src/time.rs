//! Network time.

use fieldspan_od::Duration;

/// Time since the start of 1970, as an SoC carries it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Default)]
pub struct NetTime {
    pub seconds: u32,
    pub nanoseconds: u32,
}

impl NetTime {
    pub const ZERO: Self = Self {
        seconds: 0,
        nanoseconds: 0,
    };

    pub fn after(self, elapsed: Duration) -> Self {
        let micros = u64::from(self.nanoseconds / 1000) + elapsed.as_micros();
        Self {
            seconds: self.seconds.wrapping_add((micros / 1_000_000) as u32),
            nanoseconds: (micros % 1_000_000) as u32 * 1000 + self.nanoseconds % 1000,
        }
    }
}
