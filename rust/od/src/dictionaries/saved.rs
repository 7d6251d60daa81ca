//! Saved values (1010h): those that a reset applies on top of the configuration's.
//!
//! Only what differs from the configuration is kept, so discarding them (1011h) returns to it.

use core::ops::RangeInclusive;

use super::{Dictionaries, PortDictionary, Refusal};
use crate::image::FIRST_INPUT;
use crate::store::{Key, SAVED};
use crate::{Abort, Address, Dictionary};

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
        if let Some(layout) = self.layouts.get_mut(saved.port % SAVED) {
            layout.is_checked = false;
        }
        let old = self.store.number(key).unwrap_or(0);
        let number = match saved.value {
            SavedValue::Word(word) => old >> 32 << 32 | u64::from(word),
            SavedValue::UpperWord(word) => u64::from(word) << 32 | u64::from(old as u32),
            SavedValue::Bytes(part) => return self.store.stage(key, offset, part),
        };
        self.store.set_number(key, Some(number), true)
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
        self.compare_with_configuration(&indices)?;
        let keys = Key::range(self.port, &indices);
        self.all.store.save_words(&keys)?;
        self.all.store.save_blobs(&keys);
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

    /// Checks the saved numbers at these indices, and applies them.
    pub(super) fn check_saved(&mut self, indices: &RangeInclusive<u16>) -> Result<(), Refusal> {
        let mut keys = Key::range(self.port + SAVED, indices);
        while let Some(first) = self.all.store.positions(&keys).next()
            && let Some((key, _)) = self.all.store.word_at(first)
        {
            let (address, value) = (key.address(), self.all.store.number(key).unwrap_or(0));
            self.entry(address)
                .and_then(|entry| self.limits(address).check(entry.data_type, value))
                .and_then(|()| self.set(address, value))
                .map_err(|abort| Refusal { address, abort })?;
            keys = Key(key.upper_half().0 + 1)..=*keys.end();
        }
        Ok(())
    }

    /// Applies up to `most` saved numbers that have been checked before. Returns where to go on.
    pub(super) fn apply_saved(
        &mut self,
        keys: RangeInclusive<Key>,
        most: usize,
    ) -> Result<Option<Key>, Refusal> {
        self.all
            .store
            .restore_words(&keys, most)
            .map_err(|key| Refusal {
                address: key.address(),
                abort: Abort::OUT_OF_MEMORY,
            })
    }

    /// The store holds a value that is looked up in place only while it differs from the configuration.
    /// This finds out about the few others.
    fn compare_with_configuration(&mut self, indices: &RangeInclusive<u16>) -> Result<(), Abort> {
        let (mut position, mut next) = (0, 0);
        while let Some((address, configured, data)) = self.next_record(position) {
            position = data.end;
            let (key, store) = (self.key(address), &mut self.all.store);
            if indices.contains(&address.index)
                && address.index < FIRST_INPUT
                && !store.compare(key, configured, &mut next)
                && let Ok(entry) = self.entry(address)
                && entry.offset.is_none()
                && entry.data_type.size().is_some()
                && entry.access.is_writable()
                && entry.value != configured
            {
                // A client has written the default, which needs a word only now.
                self.all.store.set_number(key, Some(entry.value), true)?;
            }
        }
        Ok(())
    }
}
