//! The store's 32-bit values, ordered by key.
//!
//! They lie in a gap buffer: the free slots are where the last one was added or removed. A save or a
//! reset adds hundreds in order, and so shifts the others once and not for each.

use core::cell::Cell;
use core::ops::Range;

use super::Key;
use crate::capacity::PARAMETERS;
use crate::search::count_leading;

/// Marks in the spare bits of a key. A save leaves out a word that has one.
pub const READ_ONLY: u32 = 1 << 31;
pub const AS_CONFIGURED: u32 = 1 << 30;
const MARKS: u32 = READ_ONLY | AS_CONFIGURED;

#[derive(Clone, Copy)]
pub struct Word {
    marked_key: u32,
    pub value: u32,
}

impl Word {
    #[inline(always)]
    pub const fn new(key: Key, marks: u32, value: u32) -> Self {
        let marked_key = key.0 | marks;
        Self { marked_key, value }
    }

    #[inline(always)]
    pub fn key(self) -> Key {
        Key(self.marked_key & !MARKS)
    }

    #[inline(always)]
    pub fn is_marked(self) -> bool {
        self.marked_key & MARKS != 0
    }

    pub fn set_as_configured(&mut self, is: bool) {
        self.marked_key = self.marked_key & !AS_CONFIGURED | (AS_CONFIGURED * u32::from(is));
    }
}

/// Positions count the words, and not the gap.
#[repr(C)]
pub struct Words {
    len: usize,
    gap: usize,
    slots: [Word; PARAMETERS],
}

impl Words {
    pub const fn new() -> Self {
        Self {
            len: 0,
            gap: 0,
            slots: [Word::new(Key(0), 0, 0); PARAMETERS],
        }
    }

    pub fn clear(&mut self) {
        (self.len, self.gap) = (0, 0);
    }

    #[inline(always)]
    pub fn free(&self) -> usize {
        PARAMETERS - self.len
    }

    #[inline(always)]
    fn slot(&self, position: usize) -> usize {
        position + if position < self.gap { 0 } else { self.free() }
    }

    #[inline(always)]
    pub fn get(&self, position: usize) -> Option<Word> {
        self.slots.get(self.slot(position)).copied()
    }

    #[inline(always)]
    pub fn get_mut(&mut self, position: usize) -> Option<&mut Word> {
        let slot = self.slot(position);
        self.slots.get_mut(slot)
    }

    /// Where a word with this key is, or would be.
    #[inline(never)]
    pub fn place(&self, key: Key) -> usize {
        let low = self.slots.get(..self.gap).unwrap_or(&[]);
        let high = self.slots.get(self.gap + self.free()..).unwrap_or(&[]);
        let (before, part) = match (low.last(), high.first()) {
            (Some(last), _) if last.key().0 >= key.0 => (0, low),
            (_, Some(first)) if first.key().0 < key.0 => (self.gap, high),
            _ => return self.gap,
        };
        before + count_leading(part, |word| word.key().0 < key.0)
    }

    /// `None` if there is no room.
    #[inline(always)]
    pub fn insert(&mut self, position: usize, word: Word) -> Option<()> {
        (self.free() != 0 && position <= self.len).then_some(())?;
        if position != self.gap {
            self.move_gap(position);
        }
        *self.slots.get_mut(position)? = word;
        (self.gap, self.len) = (position + 1, self.len + 1);
        Some(())
    }

    pub fn remove(&mut self, positions: Range<usize>) {
        if positions.start < positions.end && positions.end <= self.len {
            self.move_gap(self.gap.max(positions.start).min(positions.end));
            (self.gap, self.len) = (
                positions.start,
                self.len - (positions.end - positions.start),
            );
        }
    }

    #[inline(never)]
    fn move_gap(&mut self, to: usize) {
        let (free, gap) = (self.free(), core::mem::replace(&mut self.gap, to));
        let slots = Cell::from_mut(self.slots.as_mut_slice()).as_slice_of_cells();
        let before = slots.get(gap.min(to)..gap.max(to)).unwrap_or(&[]);
        let after = slots.get(gap.min(to) + free..).unwrap_or(&[]);
        let pairs = before.iter().zip(after);
        match gap < to {
            true => pairs.for_each(|(before, after)| before.set(after.get())),
            false => (pairs.rev()).for_each(|(before, after)| after.set(before.get())),
        }
    }
}
