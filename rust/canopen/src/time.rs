//! Network time.

use fieldspan_od::wire::view;
use fieldspan_od::{Duration, Instant};
use zerocopy::little_endian::{U16, U32};
use zerocopy::{FromBytes, Immutable, IntoBytes, KnownLayout, Unaligned, transmute};

const MILLIS_PER_DAY: u64 = 86_400_000;

#[derive(FromBytes, IntoBytes, KnownLayout, Immutable, Unaligned)]
#[repr(C)]
struct TimeFields {
    /// The upper four bits are reserved.
    millis: U32,
    days: U16,
}

/// The payload of a TIME message.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Default)]
pub struct TimeOfDay {
    /// Since 1 January 1984.
    pub days: u16,
    /// Since midnight.
    pub millis: u32,
}

impl TimeOfDay {
    pub fn parse(payload: &[u8]) -> Option<Self> {
        let (fields, _) = view::<TimeFields>(payload)?;
        let millis = fields.millis.get() & 0x0FFF_FFFF;
        (u64::from(millis) < MILLIS_PER_DAY).then_some(Self {
            days: fields.days.get(),
            millis,
        })
    }

    pub fn to_bytes(self) -> [u8; 6] {
        transmute!(TimeFields {
            millis: self.millis.into(),
            days: self.days.into(),
        })
    }

    pub fn after(self, elapsed: Duration) -> Self {
        let millis = u64::from(self.millis) + elapsed.as_micros() / 1000;
        Self {
            days: self.days.wrapping_add((millis / MILLIS_PER_DAY) as u16),
            millis: (millis % MILLIS_PER_DAY) as u32,
        }
    }
}

/// Network time, carried forward on the local clock.
pub(crate) struct Clock {
    /// The value of 1012h.
    pub cob_id: u32,
    known: bool,
    time: TimeOfDay,
    set_at: Instant,
}

impl Clock {
    pub const fn new() -> Self {
        Self {
            cob_id: 0,
            known: false,
            time: TimeOfDay { days: 0, millis: 0 },
            set_at: Instant::ZERO,
        }
    }

    pub fn set(&mut self, now: Instant, time: TimeOfDay) {
        (self.known, self.time, self.set_at) = (true, time, now);
    }

    pub fn at(&self, now: Instant) -> Option<TimeOfDay> {
        self.known.then(|| self.time.after(now.since(self.set_at)))
    }
}
