//! What the links have written in one step. It is handed on together, so no PDO leaves half updated.

use fieldspan_od::Span;
use fieldspan_od::capacity::BitCount;
use fieldspan_od::image::MEMORY_BYTES;
use heapless::Vec;

use super::ALL_MEMORY;

const CAPACITY: usize = 64;
/// Changed values this close together are handed on as one stretch. Alignment leaves such gaps.
const GAP: usize = 8;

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

#[repr(C)]
pub(crate) struct Changes {
    /// The stretch that is still growing, counted through all ports' memory: its start, and its length
    /// plus [`GAP`]. There is none while that is 0.
    start: BitCount,
    reach: BitCount,
    is_pending: bool,
    list: Vec<Change, CAPACITY, u8>,
}

impl Changes {
    pub const fn new() -> Self {
        Self {
            start: 0,
            reach: 0,
            is_pending: false,
            list: Vec::new(),
        }
    }

    /// Notes new values. Naming a little more is harmless: an unchanged PDO is not sent.
    #[inline(always)]
    pub fn add(&mut self, first: usize, len: usize) {
        let (start, reach) = (first as BitCount, (len + GAP) as BitCount);
        let offset = start.wrapping_sub(self.start);
        if offset < self.reach {
            self.reach = self.reach.max(offset + reach);
        } else {
            if self.reach != 0 {
                self.close();
            }
            (self.start, self.reach, self.is_pending) = (start, reach, true);
        }
    }

    #[inline(never)]
    fn close(&mut self) {
        if let Some(Change { span, port, cause }) = self.take_growing() {
            self.push(port, span, cause);
        }
    }

    #[inline(always)]
    fn take_growing(&mut self) -> Option<Change> {
        let start = self.start as usize;
        let len = (core::mem::take(&mut self.reach) as usize).checked_sub(GAP)?;
        Some(Change {
            span: Span::new(start % MEMORY_BYTES, len),
            port: (start / MEMORY_BYTES) as u8,
            cause: Cause::Data,
        })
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

    /// Takes all changes out, in the order in which they were pushed.
    #[inline(always)]
    pub fn drain(&mut self, mut take: impl FnMut(Change)) {
        if !self.list.is_empty() {
            self.list.iter().for_each(|&change| take(change));
        }
        if let Some(change) = self.take_growing() {
            take(change);
        }
        self.clear();
    }

    #[inline(always)]
    pub fn clear(&mut self) {
        self.list.clear();
        (self.reach, self.is_pending) = (0, false);
    }
}
