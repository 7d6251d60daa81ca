//! The values that differ from their power-on values, for all ports together. A dictionary offers tens
//! of thousands of entries and few are ever written, so only those take memory.

mod words;

use core::cell::Cell;
use core::ops::{Range, RangeInclusive};

use heapless::Vec;

use crate::capacity::{DOMAIN_BYTES, NODES, PORTS};
use crate::{Abort, Address, bits};
use words::{READ_ONLY, Word, Words};

/// A few strings on each port, and two domains for each node as far as there is room for those.
const BLOBS: usize = 4 * PORTS
    + if DOMAIN_BYTES / 256 < 2 * NODES * PORTS {
        DOMAIN_BYTES / 256
    } else {
        2 * NODES * PORTS
    };

const HINTS: usize = 32;

/// Saved values lie beside the present ones, under their port's number plus this.
pub const SAVED: usize = 8;

/// Port, index, sub-index and the half of a 64-bit value, in the order that they sort by.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Key(pub u32);

impl Key {
    #[inline]
    pub fn new(port: usize, address: Address) -> Self {
        Self((port as u32) << 25 | u32::from(address.index) << 9 | u32::from(address.sub) << 1)
    }

    #[inline(always)]
    fn hint(self) -> usize {
        (self.0 >> 1 ^ self.0 >> 7) as usize % HINTS
    }

    pub fn upper_half(self) -> Self {
        Self(self.0 | 1)
    }

    /// The key of the same entry's saved value, or back.
    pub fn twin(self) -> Self {
        Self(self.0 ^ (SAVED as u32) << 25)
    }

    pub fn port(self) -> usize {
        (self.0 >> 25) as usize
    }

    pub fn address(self) -> Address {
        Address::new((self.0 >> 9) as u16, (self.0 >> 1) as u8)
    }

    #[inline(never)]
    pub fn range(port: usize, indices: &RangeInclusive<u16>) -> RangeInclusive<Self> {
        let last = Self::new(port, Address::new(*indices.end(), 0xFF));
        Self::new(port, Address::new(*indices.start(), 0))..=last.upper_half()
    }
}

struct Blob {
    key: Key,
    bytes: Range<u32>,
    /// 0 for a value in the stored configuration.
    revision: u32,
}

#[repr(C)]
pub struct Store {
    /// The stored configuration, if it is left where it is. Positions still count it as the first part.
    outside: Cell<Option<&'static [u8]>>,
    stored_len: usize,
    staged_len: usize,
    staged_for: Key,
    /// Counts the stagings. A blob keeps the number of the one that it came from.
    staged_revision: u32,
    /// Where keys were last found, so that polling an entry needs no search. A hint may be wrong.
    hints: [Cell<u16>; HINTS],
    blobs: Vec<Blob, BLOBS>,
    /// The stored configuration, then the blobs written since, then the one being staged. A blob
    /// that still has its stored value points into the first part.
    bytes: Vec<u8, DOMAIN_BYTES>,
    words: Words,
}

impl Store {
    pub const fn new() -> Self {
        Self {
            words: Words::new(),
            hints: [const { Cell::new(0) }; HINTS],
            blobs: Vec::new(),
            bytes: Vec::new(),
            outside: Cell::new(None),
            stored_len: 0,
            staged_len: 0,
            staged_for: Key(0),
            staged_revision: 0,
        }
    }

    /// Forgets everything, and makes room for a stored configuration of `len` bytes.
    pub fn make_room(&mut self, len: usize) -> Result<&mut [u8], Abort> {
        self.words.clear();
        self.blobs.clear();
        self.bytes.clear();
        self.outside.set(None);
        let grown = self.bytes.resize(len, 0);
        (self.stored_len, self.staged_len) = (self.bytes.len(), 0);
        grown.map_err(|_| Abort::OUT_OF_MEMORY)?;
        Ok(&mut self.bytes)
    }

    /// Follows `make_room(0)`.
    pub fn refer_to(&mut self, stored: &'static [u8]) {
        self.outside.set(Some(stored));
        self.stored_len = stored.len();
    }

    pub fn move_stored(&self, copy: &'static [u8]) {
        if self
            .outside
            .get()
            .is_some_and(|old| old.len() == copy.len())
        {
            self.outside.set(Some(copy));
        }
    }

    pub fn stored(&self) -> &[u8] {
        self.outside
            .get()
            .or(self.bytes.get(..self.stored_len))
            .unwrap_or(&[])
    }

    /// The position of the first of `bytes`.
    fn base(&self) -> usize {
        self.outside.get().map_or(0, <[u8]>::len)
    }

    /// Returns a range of one port's objects to their defaults.
    pub fn forget(&mut self, port: usize, indices: RangeInclusive<u16>) {
        let keys = Key::range(port, &indices);
        self.forget_words(&keys);
        while let Some(key) = self.next_blob(&keys) {
            self.remove_blob(key);
        }
    }

    pub fn forget_words(&mut self, keys: &RangeInclusive<Key>) {
        self.words.remove(self.positions(keys));
    }

    /// Where the words with these keys are.
    pub fn positions(&self, keys: &RangeInclusive<Key>) -> Range<usize> {
        let start = self.words.place(*keys.start());
        start
            ..self
                .words
                .place(Key(keys.end().0.saturating_add(1)))
                .max(start)
    }

    pub fn word_at(&self, position: usize) -> Option<(Key, u32)> {
        self.words
            .get(position)
            .map(|word| (word.key(), word.value))
    }

    /// The lowest of these keys that a blob has.
    pub fn next_blob(&self, keys: &RangeInclusive<Key>) -> Option<Key> {
        let all = self.blobs.iter().map(|blob| blob.key);
        all.filter(|key| keys.contains(key)).min()
    }

    /// Makes the blobs that were written under these keys the saved ones.
    pub fn save_blobs(&mut self, keys: &RangeInclusive<Key>) {
        let stored_len = self.stored_len as u32;
        let is_new = |blob: &&Blob| keys.contains(&blob.key) && blob.bytes.start >= stored_len;
        while let Some(key) = self.blobs.iter().find(is_new).map(|blob| blob.key) {
            self.remove_blob(key.twin());
            self.swap_key(key);
        }
    }

    /// Drops the saved blobs with these keys. One that is in use stays until the next reset.
    pub fn discard_blobs(&mut self, keys: &RangeInclusive<Key>) {
        while let Some(key) = self.next_blob(keys) {
            match self.find(key.twin()) {
                Some(_) => self.remove_blob(key),
                None => self.swap_key(key),
            }
        }
    }

    fn swap_key(&mut self, key: Key) {
        if let Some(blob) = self.blobs.iter_mut().find(|blob| blob.key == key) {
            blob.key = key.twin();
        }
    }

    fn find(&self, key: Key) -> Option<&Blob> {
        self.blobs.iter().find(|blob| blob.key == key)
    }

    /// A blob that has not been written since a reset has its saved value.
    fn present(&self, key: Key) -> Option<&Blob> {
        self.find(key).or_else(|| self.find(key.twin()))
    }

    /// A value of one or two words.
    #[inline(always)]
    pub fn number(&self, key: Key) -> Option<u64> {
        let hint = self.hints.get(key.hint())?;
        if let Some(number) = self.number_at(hint.get().into(), key) {
            return Some(number);
        }
        let position = self.words.place(key);
        (self.number_at(position, key)).inspect(|_| hint.set(position as u16))
    }

    #[inline(always)]
    fn number_at(&self, position: usize, key: Key) -> Option<u64> {
        let low = self.words.get(position).filter(|it| it.key() == key)?;
        let high = (self.words.get(position + 1)).filter(|it| it.key() == key.upper_half());
        Some(high.map_or(0, |high| u64::from(high.value) << 32) | u64::from(low.value))
    }

    /// The port's first entry from `address` on that holds a word.
    pub fn next_word(&self, port: usize, address: Address) -> Option<Address> {
        let key = self
            .words
            .get(self.words.place(Key::new(port, address)))?
            .key();
        (key.port() == port).then_some(key.address())
    }

    /// `None` returns the number to its default. After an error it is as it was.
    pub fn set_number(
        &mut self,
        key: Key,
        number: Option<u64>,
        is_writable: bool,
    ) -> Result<(), Abort> {
        let (position, marks) = (self.words.place(key), READ_ONLY * u32::from(!is_writable));
        let held = self.width_at(position, key);
        let needed = number.map_or(0, |it| 1 + usize::from(it >> 32 != 0));
        if needed > held + self.words.free() {
            return Err(Abort::OUT_OF_MEMORY);
        } else if needed < held {
            self.words.remove(position + needed..position + held);
        }
        let (mut half, mut rest) = (0, number.unwrap_or(0));
        while half < needed {
            let word = Word::new(Key(key.0 | half as u32), marks, rest as u32);
            match self.words.get_mut(position + half) {
                Some(old) if half < held => *old = word,
                _ => _ = self.words.insert(position + half, word),
            }
            (half, rest) = (half + 1, rest >> 32);
        }
        Ok(())
    }

    /// How many words of this number lie at `position`.
    #[inline(always)]
    fn width_at(&self, position: usize, key: Key) -> usize {
        match self.number_at(position, key) {
            Some(number) => 1 + usize::from(number >> 32 != 0),
            None => 0,
        }
    }

    /// Notes for [`Self::save_words`] whether a number has its configured value. `next` is where it
    /// probably is, and becomes that for the one after it. False if the store does not hold it.
    pub fn compare(&mut self, key: Key, configured: u64, next: &mut usize) -> bool {
        if self.words.get(*next).is_none_or(|it| it.key() != key) {
            *next = self.words.place(key);
        }
        let Some(number) = self.number_at(*next, key) else {
            return false;
        };
        for _ in 0..=u8::from(number >> 32 != 0) {
            if let Some(word) = self.words.get_mut(*next) {
                word.set_as_configured(number == configured);
            }
            *next += 1;
        }
        true
    }

    /// Makes the words with these keys the saved ones, apart from those that are read-only or as
    /// configured. After an error nothing has changed.
    pub fn save_words(&mut self, keys: &RangeInclusive<Key>) -> Result<(), Abort> {
        let present = self.positions(keys);
        let saved = self.positions(&(keys.start().twin()..=keys.end().twin()));
        let room = self.words.free() + saved.len();
        let is_worth = |&at: &usize| self.words.get(at).is_some_and(|it| !it.is_marked());
        if present.len() > room && present.clone().filter(is_worth).count() > room {
            return Err(Abort::OUT_OF_MEMORY);
        }
        // Saved words sort after all present ones, so this changes the position of none of these.
        let (mut from, mut to) = (present.start, saved.start);
        self.words.remove(saved);
        while from < present.end {
            if let Some(word) = self.words.get(from).filter(|it| !it.is_marked()) {
                self.words
                    .insert(to, Word::new(word.key().twin(), 0, word.value));
                to += 1;
            }
            from += 1;
        }
        Ok(())
    }

    /// Gives up to `most` entries their saved numbers, which have these keys. Returns where to go on.
    pub fn restore_words(
        &mut self,
        keys: &RangeInclusive<Key>,
        mut most: usize,
    ) -> Result<Option<Key>, Key> {
        // The free slots make up for the words that are added before the saved ones.
        let mut slot = self.words.place(*keys.start()) + self.words.free();
        loop {
            let position = slot - self.words.free();
            let Some(key) = self
                .words
                .get(position)
                .map(Word::key)
                .filter(|it| it.0 <= keys.end().0)
            else {
                return Ok(None);
            };
            if most == 0 {
                return Ok(Some(key));
            } else if key != key.upper_half() {
                (self.set_number(key.twin(), self.number_at(position, key), true))
                    .map_err(|_| key)?;
                most -= 1;
            }
            slot += 1;
        }
    }

    pub fn blob(&self, key: Key) -> Option<&[u8]> {
        let Range { start, end } = self.present(key)?.bytes;
        let (start, end) = (start as usize, end as usize);
        match start < self.stored_len {
            true => self.stored().get(start..end),
            false => self.bytes.get(start - self.base()..end - self.base()),
        }
    }

    pub fn revision(&self, key: Key) -> u32 {
        self.present(key).map_or(0, |blob| blob.revision)
    }

    pub fn staged_revision(&self) -> u32 {
        self.staged_revision
    }

    /// Gives a blob the value that lies at `bytes` in the stored configuration.
    pub fn point_blob(&mut self, key: Key, bytes: Range<usize>) -> Result<(), Abort> {
        self.remove_blob(key);
        if bytes.start < self.stored_len && self.find(key.twin()).is_some() {
            return Ok(());
        }
        let revision = if bytes.start < self.stored_len {
            0
        } else {
            self.staged_revision
        };
        let bytes = bytes.start as u32..bytes.end as u32;
        self.blobs
            .push(Blob {
                key,
                bytes,
                revision,
            })
            .map_err(|_| Abort::OUT_OF_MEMORY)
    }

    /// There is one staging area: a second writer takes it over, and the first is then refused.
    pub fn stage(&mut self, key: Key, offset: usize, bytes: &[u8]) -> Result<(), Abort> {
        if offset == 0 {
            self.bytes.truncate(self.staged_start());
            (self.staged_for, self.staged_len) = (key, 0);
            self.staged_revision = self.staged_revision.wrapping_add(1);
        } else if (key, offset) != (self.staged_for, self.staged_len) {
            return Err(Abort::NO_RESOURCE);
        }
        self.bytes
            .extend_from_slice(bytes)
            .map_err(|_| Abort::OUT_OF_MEMORY)?;
        self.staged_len += bytes.len();
        Ok(())
    }

    pub fn staged(&self) -> &[u8] {
        self.bytes.get(self.staged_start()..).unwrap_or(&[])
    }

    pub fn commit(&mut self, key: Key) -> Result<(), Abort> {
        if key != self.staged_for {
            return Err(Abort::NO_RESOURCE);
        }
        self.remove_blob(key);
        let base = self.base();
        self.point_blob(key, base + self.staged_start()..base + self.bytes.len())?;
        self.staged_len = 0;
        Ok(())
    }

    fn staged_start(&self) -> usize {
        self.bytes.len() - self.staged_len
    }

    fn remove_blob(&mut self, key: Key) {
        let Some(position) = self.blobs.iter().position(|blob| blob.key == key) else {
            return;
        };
        let Range { start, end } = self.blobs.swap_remove(position).bytes;
        if (start as usize) < self.stored_len {
            return;
        }
        let base = self.base();
        bits::cut_bytes(&mut self.bytes, start as usize - base..end as usize - base);
        for blob in self.blobs.iter_mut().filter(|blob| blob.bytes.start >= end) {
            blob.bytes = blob.bytes.start - (end - start)..blob.bytes.end - (end - start);
        }
    }
}
