//! The values that differ from their power-on values, for all ports together. A dictionary offers tens
//! of thousands of entries and few are ever written, so only those take memory.

use core::cell::Cell;
use core::ops::{Range, RangeInclusive};

use heapless::Vec;

use crate::capacity::{DOMAIN_BYTES, NODES, PARAMETERS, PORTS};
use crate::search::count_leading;
use crate::{Abort, Address, bits};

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

    #[cfg_attr(target_os = "none", inline(never))]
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

#[cfg_attr(target_os = "none", repr(C))]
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
    /// Ordered by key.
    words: Vec<(Key, u32), PARAMETERS>,
}

impl Store {
    pub const fn new() -> Self {
        Self {
            words: Vec::new(),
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

    pub fn move_stored(&self, copy: &'static [u8]) -> bool {
        let is_same = self.stored() == copy;
        if is_same && self.outside.get().is_some() {
            self.outside.set(Some(copy));
        }
        is_same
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
        let positions = self.positions(keys);
        bits::cut(&mut self.words, positions);
    }

    /// Where the words with these keys are.
    pub fn positions(&self, keys: &RangeInclusive<Key>) -> Range<usize> {
        let start = self.place(*keys.start());
        start..self.place(Key(keys.end().0.saturating_add(1))).max(start)
    }

    /// Where a word with this key is, or would be.
    #[inline(never)]
    fn place(&self, key: Key) -> usize {
        count_leading(&self.words, |&(other, _)| other.0 < key.0)
    }

    pub fn word_at(&self, position: usize) -> Option<(Key, u32)> {
        self.words.get(position).copied()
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
        let position = match self.words.get(usize::from(hint.get())) {
            Some(&(found, _)) if found == key => hint.get().into(),
            _ => self
                .position(key)
                .inspect(|&position| hint.set(position as u16))?,
        };
        let &(_, low) = self.words.get(position)?;
        let high = self
            .words
            .get(position + 1)
            .filter(|(next, _)| *next == key.upper_half());
        Some(high.map_or(0, |&(_, high)| u64::from(high) << 32) | u64::from(low))
    }

    pub fn holds(&self, key: Key) -> bool {
        self.position(key).is_some()
    }

    #[inline(never)]
    fn position(&self, key: Key) -> Option<usize> {
        let place = self.place(key);
        (self.words.get(place)?.0 == key).then_some(place)
    }

    /// The port's first entry from `address` on that holds a word.
    pub fn next_word(&self, port: usize, address: Address) -> Option<Address> {
        let &(Key(key), _) = self.words.get(self.place(Key::new(port, address)))?;
        (key >> 25 == port as u32).then_some(Address::new((key >> 9) as u16, (key >> 1) as u8))
    }

    pub fn free_words(&self) -> usize {
        PARAMETERS - self.words.len()
    }

    /// `None` returns the word to its default.
    pub fn set_word(&mut self, key: Key, word: Option<u32>) -> Result<(), Abort> {
        // The bound shows the compiler that inserting cannot panic.
        let position = self.place(key).min(self.words.len());
        let slot = self.words.get_mut(position).filter(|slot| slot.0 == key);
        match (slot, word) {
            (Some(slot), Some(word)) => slot.1 = word,
            (Some(_), None) => bits::cut(&mut self.words, position..position + 1),
            (None, Some(word)) => {
                self.words
                    .insert(position, (key, word))
                    .map_err(|_| Abort::OUT_OF_MEMORY)?;
            }
            (None, None) => {}
        }
        Ok(())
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
