//! What the links have written in one step. It is handed on together, so no PDO leaves half updated.

use fieldspan_od::Span;
use fieldspan_od::capacity::BitCount;
use fieldspan_od::image::MEMORY_BYTES;
use heapless::Vec;

use super::ALL_MEMORY;

const CAPACITY: usize = 64;
/// Changed values this close together are handed on as one stretch. That costs less than two.
const GAP: usize = 16;

/// Process memory that the gateway has written, and that the port's stack has yet to hear of.
#[derive(Clone, Copy)]
pub(crate) struct Change {
    pub span: Span,
    pub port: u8,
    pub cause: Cause,
}

#[derive(Clone, Copy, PartialEq, Eq)]
#[repr(u8)]
pub(crate) enum Cause {
    Data,
    /// Send it even if the values are the same.
    Resend,
    Loss,
}

/// Changed bytes, counted through all ports' memory.
#[derive(Clone, Copy)]
pub(crate) struct Stretch {
    start: BitCount,
    /// Its length plus [`GAP`], or 0 if it is none.
    reach: BitCount,
}

impl Stretch {
    const NONE: Self = Self { start: 0, reach: 0 };

    #[inline(always)]
    pub fn change(self) -> Option<Change> {
        let (start, len) = (self.start as usize, (self.reach as usize).checked_sub(GAP)?);
        Some(Change {
            span: Span::new(start % MEMORY_BYTES, len),
            port: (start / MEMORY_BYTES) as u8,
            cause: Cause::Data,
        })
    }
}

#[repr(C)]
pub(crate) struct Changes {
    pub growing: Stretch,
    is_pending: bool,
    /// One bit for each port that keeps one frame up to date, its PRes. A stretch there bridges any gap.
    pub one_frame: u8,
    list: Vec<Change, CAPACITY, u8>,
}

impl Changes {
    pub const fn new() -> Self {
        Self {
            growing: Stretch::NONE,
            is_pending: false,
            one_frame: 0,
            list: Vec::new(),
        }
    }

    /// Notes new values. Naming a little more is harmless: an unchanged PDO is not sent.
    #[inline(always)]
    pub fn add(&mut self, first: usize, len: usize) {
        let (start, reach) = (first as BitCount, (len + GAP) as BitCount);
        let offset = start.wrapping_sub(self.growing.start);
        if offset < self.growing.reach {
            self.growing.reach = self.growing.reach.max(offset + reach);
        } else if self.growing.reach == 0 {
            (self.growing, self.is_pending) = (Stretch { start, reach }, true);
        } else {
            self.add_apart(start, reach);
        }
    }

    #[inline(never)]
    fn add_apart(&mut self, start: BitCount, reach: BitCount) -> Option<()> {
        let old = core::mem::replace(&mut self.growing, Stretch { start, reach });
        let Change { span, port, cause } = old.change()?;
        if usize::from(port) == start as usize / MEMORY_BYTES && self.one_frame >> port & 1 != 0 {
            self.growing.start = start.min(old.start);
            self.growing.reach = (start + reach).max(old.start + old.reach) - self.growing.start;
        } else {
            self.push(port, span, cause);
        }
        None
    }

    /// Notes exactly this memory.
    #[inline(never)]
    pub fn push(&mut self, port: u8, span: Span, cause: Cause) {
        self.is_pending = true;
        if let Err(change) = self.list.push(Change { span, port, cause }) {
            self.condense(change);
        }
    }

    #[cold]
    fn condense(&mut self, change: Change) {
        let (mut ports, mut resends) = (0u8, 0u8);
        for change in self.list.iter().chain([&change]) {
            ports |= 1 << change.port;
            resends |= u8::from(change.cause == Cause::Resend) << change.port;
        }
        self.list.clear();
        for port in (0..8).filter(|port| ports >> port & 1 != 0) {
            _ = self.list.push(Change {
                span: ALL_MEMORY,
                port,
                cause: if resends >> port & 1 != 0 {
                    Cause::Resend
                } else {
                    Cause::Data
                },
            });
        }
    }

    #[inline(always)]
    pub fn is_empty(&self) -> bool {
        !self.is_pending
    }

    /// All but the growing stretch, in their order.
    #[inline(always)]
    pub fn others(&self) -> &[Change] {
        &self.list
    }

    #[inline(always)]
    pub fn clear(&mut self) {
        self.list.clear();
        (self.growing.reach, self.is_pending) = (0, false);
    }
}
