//! A port's configured values, looked up where they lie in the stored configuration.
//!
//! This covers the first stretch of records that is in order, which in a linked file is all of them.
//! Other records are copied into the store, as written values are.

use core::cell::Cell;
use core::ops::Range;

use crate::Address;
use crate::capacity::CONFIGURATION_BYTES;
use crate::concise::{ConciseDcf, Record, record_at};

/// The objects before this one are few and often read, and the store is faster.
const FIRST_INDEX: u16 = 0x1400;
const MARKS: usize = CONFIGURATION_BYTES / 1024 + 1;

#[repr(C)] // Small fields first, for short instructions.
pub(super) struct InPlace {
    marked: usize,
    end: usize,
    /// Where the last search got to, since the next is mostly for a neighbour.
    recent: Cell<u32>,
    /// Where evenly spaced records start. The search goes on from one of these.
    marks: [u32; MARKS],
}

impl InPlace {
    pub const fn new() -> Self {
        Self {
            marks: [0; MARKS],
            marked: 0,
            end: 0,
            recent: Cell::new(0),
        }
    }

    pub fn clear(&mut self) {
        (self.marked, self.end) = (0, 0);
        self.recent.set(0);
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

    /// The first record from `address` on.
    #[inline(never)]
    pub fn seek<'a>(&self, stored: &'a [u8], address: Address) -> Option<Record<'a>> {
        let (stored, marks) = (stored.get(..self.end)?, self.marks.get(..self.marked)?);
        let is_reached = |&position: &u32| {
            record_at(stored, position as usize).is_some_and(|record| record.address <= address)
        };
        let mut position = *marks.get(marks.partition_point(is_reached).saturating_sub(1))?;
        if self.recent.get() > position && is_reached(&self.recent.get()) {
            position = self.recent.get();
        }
        loop {
            let record = record_at(stored, position as usize)?;
            if record.address >= address {
                return Some(record);
            }
            self.recent.set(position);
            position = record.end as u32;
        }
    }

    pub fn get<'a>(&self, stored: &'a [u8], address: Address) -> Option<&'a [u8]> {
        (address.index >= FIRST_INDEX).then_some(())?;
        let record = self.seek(stored, address)?;
        (record.address == address).then_some(record.data)
    }
}
