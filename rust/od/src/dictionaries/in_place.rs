//! A port's configured values, looked up where they lie in the stored configuration.
//!
//! This covers the first stretch of records that is in order, which in a linked file is all of them up
//! to the network variables. Other records are copied into the store, as written values are.

use core::cell::Cell;
use core::ops::Range;

use crate::Address;
use crate::capacity::CONFIGURATION_BYTES;
use crate::concise::{ConciseDcf, Record, record_at};
use crate::image::FIRST_INPUT;
use crate::search::count_leading;

/// The objects before this one are few and often read, and the store is faster.
const FIRST_INDEX: u16 = 0x1400;
const MARKS: usize = CONFIGURATION_BYTES / 1024 + 1;
const CURSORS: usize = 8;
/// So many records are tried from a cursor before the marks are searched.
const NEAR: i32 = 8;

#[repr(C)]
pub(super) struct InPlace {
    marked: usize,
    end: usize,
    /// Where recent searches got to, since the next is mostly for a neighbour of one of them.
    cursors: [Cell<u32>; CURSORS],
    /// Where evenly spaced records start. The search goes on from one of these.
    marks: [u32; MARKS],
}

impl InPlace {
    pub const fn new() -> Self {
        Self {
            marks: [0; MARKS],
            marked: 0,
            end: 0,
            cursors: [const { Cell::new(0) }; CURSORS],
        }
    }

    pub fn clear(&mut self) {
        (self.marked, self.end) = (0, 0);
        self.cursors.fill(Cell::new(0));
    }

    /// Takes the concise DCF that lies at `file` within `stored`.
    pub fn survey(&mut self, stored: &[u8], file: &Range<usize>) {
        self.clear();
        let stored = stored.get(..file.end).unwrap_or(&[]);
        let count = stored.get(file.start..).and_then(<[u8]>::first_chunk);
        let spacing = count.map_or(0, |&count| u32::from_le_bytes(count)) as usize / MARKS + 1;
        let (mut position, mut last, mut number) = (file.start + ConciseDcf::FIRST, None, 0);
        while let Some(record) = record_at(stored, position)
            && last < Some(record.address)
            && record.address.index < FIRST_INPUT
        {
            if record.address.index >= FIRST_INDEX {
                if let Some(mark) = self.marks.get_mut(self.marked)
                    && number % spacing == 0
                {
                    (*mark, self.marked) = (position as u32, self.marked + 1);
                }
                (last, number, self.end) = (Some(record.address), number + 1, record.end);
            }
            position = record.end;
        }
    }

    /// Whether the record that ends here is one of those that are looked up.
    pub fn covers(&self, end: usize) -> bool {
        end <= self.end
            && self
                .marks
                .first()
                .is_some_and(|&first| end > first as usize)
    }

    /// Moves on from the first record that is looked up to the one after the last.
    pub fn skip(&self, position: usize) -> usize {
        match self.marks.first() {
            Some(&first) if self.marked != 0 && first as usize == position => self.end,
            _ => position,
        }
    }

    /// The first record from `address` on.
    #[inline(never)]
    pub fn seek<'a>(&self, stored: &'a [u8], address: Address) -> Option<Record<'a>> {
        let (stored, marks) = (stored.get(..self.end)?, self.marks.get(..self.marked)?);
        let wanted = u32::from(address.index) << 8 | u32::from(address.sub);
        let cursor = self
            .cursors
            .get(super::neighbourhood(address.index) % CURSORS)?;
        let (mut position, mut patience) = (cursor.get(), NEAR);
        if position == 0 || order_at(stored, position) > wanted {
            (position, patience) = (0, 0);
        }
        loop {
            if patience == 0 {
                let reached = count_leading(marks, |&mark| order_at(stored, mark) <= wanted);
                position = position.max(*marks.get(reached.saturating_sub(1))?);
            }
            patience -= 1;
            let (order, next) = head(stored, position)?;
            if order >= wanted {
                return record_at(stored, position as usize);
            }
            cursor.set(position);
            position = next;
        }
    }

    pub fn get<'a>(&self, stored: &'a [u8], address: Address) -> Option<&'a [u8]> {
        (address.index >= FIRST_INDEX).then_some(())?;
        let record = self.seek(stored, address)?;
        (record.address == address).then_some(record.data)
    }
}

/// A surveyed record's address as one number, and where the next record starts.
#[inline(always)]
fn head(stored: &[u8], position: u32) -> Option<(u32, u32)> {
    let &[low, high, sub, len @ ..] = stored.get(position as usize..)?.first_chunk::<7>()?;
    let order = u32::from_be_bytes([0, high, low, sub]);
    Some((order, position + 7 + u32::from_le_bytes(len)))
}

fn order_at(stored: &[u8], position: u32) -> u32 {
    head(stored, position).map_or(u32::MAX, |(order, _)| order)
}
