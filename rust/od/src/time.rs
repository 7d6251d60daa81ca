use core::ops::Add;

#[cfg(target_arch = "arm")]
use halves::Micros;

#[cfg(not(target_arch = "arm"))]
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Default)]
struct Micros(u64);

#[cfg(not(target_arch = "arm"))]
impl Micros {
    #[inline]
    const fn new(micros: u64) -> Self {
        Self(micros)
    }

    #[inline]
    const fn get(self) -> u64 {
        self.0
    }
}

impl core::fmt::Debug for Micros {
    fn fmt(&self, f: &mut core::fmt::Formatter<'_>) -> core::fmt::Result {
        self.get().fmt(f)
    }
}

/// ARM aligns a `u64` to 8 bytes and to an even register, which wastes RAM and pushes an argument of
/// most calls onto the stack.
#[cfg(any(target_arch = "arm", test))]
mod halves {
    use core::cmp::Ordering;

    #[derive(Clone, Copy, PartialEq, Eq, Hash, Default)]
    pub struct Micros {
        low: u32,
        high: u32,
    }

    impl Micros {
        #[inline(always)]
        pub const fn new(micros: u64) -> Self {
            Self {
                low: micros as u32,
                high: (micros >> 32) as u32,
            }
        }

        #[inline(always)]
        pub const fn get(self) -> u64 {
            (self.high as u64) << 32 | self.low as u64
        }
    }

    impl Ord for Micros {
        #[inline(always)]
        fn cmp(&self, other: &Self) -> Ordering {
            self.get().cmp(&other.get())
        }
    }

    impl PartialOrd for Micros {
        #[inline(always)]
        fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
            Some(self.cmp(other))
        }
    }

    #[test]
    fn the_halves_keep_value_and_order() {
        let values = [0, 1, u32::MAX.into(), 1 << 32, (1 << 32) + 1, u64::MAX];
        for a in values {
            assert_eq!(Micros::new(a).get(), a);
            for b in values {
                assert_eq!(
                    Micros::new(a).partial_cmp(&Micros::new(b)),
                    a.partial_cmp(&b)
                );
            }
        }
    }
}

/// A moment on the caller's monotonic clock.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Default)]
pub struct Instant(Micros);

/// A length of time.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Default)]
pub struct Duration(Micros);

impl Instant {
    pub const ZERO: Self = Self::from_micros(0);
    /// The deadline of something that waits for nothing.
    pub const NEVER: Self = Self::from_micros(u64::MAX);

    #[inline]
    pub const fn from_micros(micros: u64) -> Self {
        Self(Micros::new(micros))
    }

    pub const fn from_millis(millis: u64) -> Self {
        Self::from_micros(millis.saturating_mul(1000))
    }

    #[inline]
    pub const fn as_micros(self) -> u64 {
        self.0.get()
    }

    /// The time from `earlier` to this moment, or zero.
    #[inline(never)]
    pub const fn since(self, earlier: Self) -> Duration {
        Duration::from_micros(self.as_micros().saturating_sub(earlier.as_micros()))
    }

    /// The moment `duration` before this one, or zero.
    pub const fn before(self, duration: Duration) -> Self {
        Self::from_micros(self.as_micros().saturating_sub(duration.as_micros()))
    }

    /// The next beat of a period that was due at this moment. It does not drift, and after a stall
    /// it starts afresh instead of catching up in a burst.
    #[inline(never)]
    pub fn next_beat(self, period: Duration, now: Self) -> Self {
        let next = self + period;
        if next > now { next } else { now + period }
    }
}

impl Duration {
    pub const ZERO: Self = Self::from_micros(0);

    #[inline]
    pub const fn from_micros(micros: u64) -> Self {
        Self(Micros::new(micros))
    }

    pub const fn from_millis(millis: u64) -> Self {
        Self::from_micros(millis.saturating_mul(1000))
    }

    #[inline]
    pub const fn as_micros(self) -> u64 {
        self.0.get()
    }

    pub const fn is_zero(self) -> bool {
        self.as_micros() == 0
    }
}

impl Add<Duration> for Instant {
    type Output = Self;

    #[inline(never)]
    fn add(self, duration: Duration) -> Self {
        Self::from_micros(self.as_micros().saturating_add(duration.as_micros()))
    }
}
