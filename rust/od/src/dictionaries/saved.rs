//! Saved values (1010h): those that a reset applies on top of the configuration's.
//!
//! Only what differs from the configuration is kept, so discarding them (1011h) returns to it.

use core::ops::RangeInclusive;

use super::{Dictionaries, PortDictionary, Refusal};
use crate::store::{Key, SAVED};
use crate::{Abort, Address, Dictionary, Reset};

const VALUES_PER_STEP: usize = 12;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum SavedValue<'a> {
    /// A number, or its lower 32 bits.
    Word(u32),
    UpperWord(u32),
    Bytes(&'a [u8]),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Saved<'a> {
    pub port: usize,
    pub address: Address,
    pub value: SavedValue<'a>,
}

/// A place in the order of all saved values. Writes to the dictionary do not move it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct SavedCursor(u32);

impl SavedCursor {
    pub const FIRST: Self = Self(0);
}

impl Dictionaries {
    /// The first saved value from `cursor` on, and the place after it.
    pub fn next_saved(&self, cursor: SavedCursor) -> Option<(Saved<'_>, SavedCursor)> {
        let keys = Key(cursor.0).max(Key(0).twin())..=Key(u32::MAX);
        let word = self.store.word_at(self.store.positions(&keys).start);
        let before_word = *keys.start()..=word.map_or(*keys.end(), |(key, _)| key);
        let (key, value) = match (self.store.next_blob(&before_word), word) {
            (Some(key), _) => (key, SavedValue::Bytes(self.store.blob(key)?)),
            (None, Some((key, word))) if key == key.upper_half() => {
                (key, SavedValue::UpperWord(word))
            }
            (None, Some((key, word))) => (key, SavedValue::Word(word)),
            (None, None) => return None,
        };
        let (port, address) = (key.twin().port(), key.address());
        Some((
            Saved {
                port,
                address,
                value,
            },
            SavedCursor(key.0 + 1),
        ))
    }

    /// Takes back a value that [`Self::next_saved`] gave. It is checked when its port is restored.
    /// A string or domain may come in parts, each with its `offset`; [`Self::end_saved`] ends it.
    pub fn put_saved(&mut self, saved: Saved<'_>, offset: usize) -> Result<(), Abort> {
        let key = Key::new(saved.port % SAVED + SAVED, saved.address);
        match saved.value {
            SavedValue::Word(word) => self.store.set_word(key, Some(word)),
            SavedValue::UpperWord(word) => self.store.set_word(key.upper_half(), Some(word)),
            SavedValue::Bytes(part) => self.store.stage(key, offset, part),
        }
    }

    pub fn end_saved(&mut self, port: usize, address: Address) -> Result<(), Abort> {
        self.store.commit(Key::new(port % SAVED + SAVED, address))
    }
}

impl PortDictionary<'_> {
    /// Saves the writable entries at these indices, apart from process data. After an error the
    /// saved values are as they were.
    pub fn save(&mut self, indices: RangeInclusive<u16>) -> Result<(), Abort> {
        _ = self.finish_restore();
        let saved = Key::range(self.port + SAVED, &indices);
        let room = self.all.store.free_words() + self.all.store.positions(&saved).len();
        if self.save_changes(&indices, false) > room {
            return Err(Abort::OUT_OF_MEMORY);
        }
        self.all.store.forget_words(&saved);
        self.save_changes(&indices, true);
        self.all.store.save_blobs(&Key::range(self.port, &indices));
        Ok(())
    }

    pub fn has_saved(&self) -> bool {
        self.has_saved_at(&(0..=0xFFFF))
    }

    fn has_saved_at(&self, indices: &RangeInclusive<u16>) -> bool {
        let (saved, store) = (Key::range(self.port + SAVED, indices), &self.all.store);
        !store.positions(&saved).is_empty() || store.next_blob(&saved).is_some()
    }

    /// Drops the saved values at these indices, and tells whether there were any. The present values
    /// stay until a reset.
    pub fn discard_saved(&mut self, indices: RangeInclusive<u16>) -> bool {
        _ = self.finish_restore();
        let any = self.has_saved_at(&indices);
        let (saved, store) = (Key::range(self.port + SAVED, &indices), &mut self.all.store);
        store.forget_words(&saved);
        store.discard_blobs(&saved);
        if let Some(layout) = self.all.layouts.get_mut(self.port) {
            layout.has_discarded |= any;
        }
        any
    }

    /// Whether saved values have been discarded since the last call, so that a reset may change more
    /// than clients have written.
    pub fn take_discarded(&mut self) -> bool {
        let layout = self.all.layouts.get_mut(self.port);
        layout.is_some_and(|layout| core::mem::take(&mut layout.has_discarded))
    }

    /// Applies a few of the saved values that [`Self::begin_restore`] has left. False if there were none.
    pub fn continue_restore(&mut self) -> Result<bool, Refusal> {
        let Some(layout) = self.all.layouts.get_mut(self.port) else {
            return Ok(false);
        };
        let first @ 1.. = core::mem::take(&mut layout.unapplied) else {
            return Ok(false);
        };
        let last = *Key::range(self.port + SAVED, &Reset::Communication.indices()).end();
        let rest = self.apply_saved(Key(first)..=last, VALUES_PER_STEP)?;
        self.leave_saved(rest);
        Ok(true)
    }

    pub(super) fn leave_saved(&mut self, first: Option<Key>) {
        if let Some(layout) = self.all.layouts.get_mut(self.port) {
            layout.unapplied = first.map_or(0, |key| key.0);
        }
    }

    /// Applies all of them.
    pub fn finish_restore(&mut self) -> Result<(), Refusal> {
        while self.continue_restore()? {}
        Ok(())
    }

    /// Returns where to go on, if it has stopped after `most` values.
    pub(super) fn apply_saved(
        &mut self,
        mut keys: RangeInclusive<Key>,
        most: usize,
    ) -> Result<Option<Key>, Refusal> {
        for _ in 0..most {
            let first = self.all.store.positions(&keys).next();
            let Some((key, _)) = first.and_then(|first| self.all.store.word_at(first)) else {
                return Ok(None);
            };
            let (address, value) = (key.address(), self.all.store.number(key).unwrap_or(0));
            self.entry(address)
                .and_then(|entry| self.limits(address).check(entry.data_type, value))
                .and_then(|()| self.set(address, value))
                .map_err(|abort| Refusal { address, abort })?;
            keys = Key(key.upper_half().0 + 1)..=*keys.end();
        }
        Ok(Some(*keys.start()))
    }

    /// Walks the configuration and the present values side by side, and counts the words of those
    /// that differ. A configuration that is out of order only makes it find more than it must.
    fn save_changes(&mut self, indices: &RangeInclusive<u16>, keep: bool) -> usize {
        // Saved words sort after all present ones, so adding them moves none of these.
        let mut present = self.all.store.positions(&Key::range(self.port, indices));
        let (mut position, mut count) = (0, 0);
        loop {
            let record = self.next_record(position);
            let record = record.map(|(address, value, data)| (address, value, data.end));
            let until = record.map_or(Key(u32::MAX), |(address, ..)| self.key(address));
            let mut unchanged =
                record.is_some_and(|(.., end)| self.all.is_in_place(self.port, end));
            while let Some((key, word)) = self
                .all
                .store
                .word_at(present.start)
                .filter(|&(key, _)| !present.is_empty() && key <= until)
            {
                present.start += 1;
                if key == until {
                    let is_wide = self
                        .all
                        .store
                        .word_at(present.start)
                        .is_some_and(|(next, _)| next == key.upper_half());
                    unchanged =
                        !is_wide && record.is_some_and(|(_, value, _)| value == word.into());
                } else if key != key.upper_half() {
                    count += self.save_number(key.address(), None, keep);
                }
            }
            let Some((address, configured, end)) = record else {
                return count;
            };
            position = end;
            if !unchanged && indices.contains(&address.index) {
                count += self.save_number(address, Some(configured), keep);
            }
        }
    }

    fn save_number(&mut self, address: Address, configured: Option<u64>, keep: bool) -> usize {
        let Some(entry) = self.entry(address).ok().filter(|entry| {
            let is_parameter = entry.offset.is_none() && entry.data_type.size().is_some();
            is_parameter && entry.access.is_writable() && Some(entry.value) != configured
        }) else {
            return 0;
        };
        let key = self.key(address).twin();
        let high = Some((entry.value >> 32) as u32).filter(|&high| high != 0);
        if keep {
            // The first walk has shown that there is room.
            _ = self.all.store.set_word(key, Some(entry.value as u32));
            _ = self.all.store.set_word(key.upper_half(), high);
        }
        1 + usize::from(high.is_some())
    }
}
