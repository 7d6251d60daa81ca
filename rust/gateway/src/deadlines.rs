//! A few deadlines, of which the earliest is always at hand.

use fieldspan_od::Instant;

/// Instants are kept inverted, so that all zero bytes mean "never".
#[repr(C)]
pub(crate) struct Deadlines<const N: usize> {
    earliest: Instant,
    each: [Instant; N],
}

#[inline(always)]
const fn invert(at: Instant) -> Instant {
    Instant::from_micros(!at.as_micros())
}

impl<const N: usize> Deadlines<N> {
    pub const NONE: Self = Self {
        earliest: Instant::ZERO,
        each: [Instant::ZERO; N],
    };

    #[inline(always)]
    pub fn earliest(&self) -> Instant {
        invert(self.earliest)
    }

    #[inline(always)]
    pub fn get(&self, slot: usize) -> Instant {
        self.each.get(slot).map_or(Instant::NEVER, |&at| invert(at))
    }

    #[inline]
    pub fn set(&mut self, slot: usize, at: Instant) {
        let new = invert(at);
        let Some(place) = self.each.get_mut(slot).filter(|old| **old != new) else {
            return;
        };
        let old = core::mem::replace(place, new);
        if new > self.earliest {
            self.earliest = new;
        } else if old == self.earliest {
            self.find_earliest();
        }
    }

    /// Sets a slot, unless it is due sooner.
    #[inline]
    pub fn advance(&mut self, slot: usize, at: Instant) {
        if let Some(place) = self.each.get_mut(slot) {
            *place = invert(at).max(*place);
            self.earliest = invert(at).max(self.earliest);
        }
    }

    #[inline(never)]
    fn find_earliest(&mut self) {
        self.earliest = self.each.iter().copied().fold(Instant::ZERO, Instant::max);
    }
}
