//! The dictionary of a plain device: constant tables, and in RAM only what differs from them.

use heapless::Vec;

use crate::image::MEMORY_BYTES;
use crate::table::{self, Field, Initial, Table};
use crate::{Abort, Address, Dictionary, Entry, Limits, Reset, bits};

#[derive(Clone, Copy)]
struct Written {
    address: Address,
    /// How many of the dictionary's bytes it has; 0 for a number.
    len: usize,
    /// A number, or the revision of a string or domain.
    value: u64,
}

/// One node's objects, described by [tables](table). Where two tables have an index, the first counts.
///
/// `VALUES` entries can differ from their initial values at a time; those in process memory do not
/// count. `BYTES` holds the strings and domains that were written, and the one that is being
/// written. A write beyond either is refused with [`Abort::OUT_OF_MEMORY`] and changes nothing.
pub struct TableDictionary<const VALUES: usize, const BYTES: usize = 0> {
    tables: &'static [Table],
    node: u8,
    staged_for: Address,
    staged_len: usize,
    staged_revision: u32,
    memory: [u8; MEMORY_BYTES],
    written: Vec<Written, VALUES>,
    /// The strings and domains in the order of `written`, then the staged one.
    bytes: Vec<u8, BYTES>,
}

impl<const VALUES: usize, const BYTES: usize> TableDictionary<VALUES, BYTES> {
    /// `node` is the node ID that [`Initial::Computed`] values get.
    pub const fn new(tables: &'static [Table], node: u8) -> Self {
        Self {
            tables,
            node,
            staged_for: Address::new(0, 0),
            staged_len: 0,
            staged_revision: 0,
            memory: [0; MEMORY_BYTES],
            written: Vec::new(),
            bytes: Vec::new(),
        }
    }

    /// For a device that LSS gives another node ID.
    pub fn set_node(&mut self, node: u8) {
        self.node = node;
    }

    /// Returns entries to their initial values. [`Reset::Node`] also clears process memory.
    pub fn restore(&mut self, reset: Reset) {
        let is_reset = |it: &&Written| reset.indices().contains(&it.address.index);
        while let Some(written) = self.written.iter().find(is_reset) {
            self.forget(written.address);
        }
        if reset == Reset::Node {
            self.memory.fill(0);
        }
    }

    fn initial(&self, address: Address) -> Result<Entry, Abort> {
        let object = table::find(self.tables, address.index).ok_or(Abort::NO_OBJECT)?;
        object.entry(address, self.node)
    }

    fn field(&self, address: Address) -> Option<&'static Field> {
        table::find(self.tables, address.index)?.field(address.sub)
    }

    /// An entry's place in `written`, the start of its bytes, and the entry.
    fn find(&self, address: Address) -> Option<(usize, usize, Written)> {
        let mut start = 0;
        for (place, &written) in self.written.iter().enumerate() {
            if written.address == address {
                return Some((place, start, written));
            }
            start += written.len;
        }
        None
    }

    fn forget(&mut self, address: Address) {
        if let Some((place, start, Written { len, .. })) = self.find(address) {
            bits::cut(&mut self.written, place..place + 1);
            bits::cut(&mut self.bytes, start..start + len);
        }
    }

    /// It can fail only for an entry that had no place, so no value is lost.
    fn replace(&mut self, address: Address, len: usize, value: u64) -> Result<(), Abort> {
        self.forget(address);
        let written = Written {
            address,
            len,
            value,
        };
        self.written.push(written).map_err(|_| Abort::OUT_OF_MEMORY)
    }
}

impl<const VALUES: usize, const BYTES: usize> Dictionary for TableDictionary<VALUES, BYTES> {
    fn entry(&self, address: Address) -> Result<Entry, Abort> {
        let mut entry = self.initial(address)?;
        entry.value = match (entry.data_type.bits(), entry.offset) {
            (None, _) => 0,
            (Some(width), Some(at)) => bits::read(&self.memory, 8 * usize::from(at), width.into()),
            (Some(_), None) => self.find(address).map_or(entry.value, |(.., it)| it.value),
        };
        Ok(entry)
    }

    fn limits(&self, address: Address) -> Limits {
        let limits = self.field(address).and_then(|field| field.limits);
        limits.copied().unwrap_or(Limits::NONE)
    }

    fn set(&mut self, address: Address, value: u64) -> Result<(), Abort> {
        let initial = self.initial(address)?;
        let size = initial.data_type.size().ok_or(Abort::LENGTH_MISMATCH)?;
        match initial.offset {
            Some(at) => bits::write(&mut self.memory, 8 * usize::from(at), 8 * size, value),
            None if value == initial.value => self.forget(address),
            None => self.replace(address, 0, value)?,
        }
        Ok(())
    }

    fn bytes(&self, address: Address) -> &[u8] {
        match (self.find(address), self.field(address).map(|it| it.initial)) {
            (Some((_, start, it)), _) => self.bytes.get(start..start + it.len).unwrap_or(&[]),
            (None, Some(Initial::Text(text))) => text.as_bytes(),
            _ => &[],
        }
    }

    fn revision(&self, address: Address) -> u32 {
        self.find(address).map_or(0, |(.., it)| it.value as u32)
    }

    fn staged_revision(&self) -> u32 {
        self.staged_revision
    }

    fn stage(&mut self, address: Address, offset: usize, bytes: &[u8]) -> Result<(), Abort> {
        if offset == 0 {
            if self.initial(address)?.data_type.size().is_some() {
                return Err(Abort::LENGTH_MISMATCH);
            }
            self.bytes.truncate(self.bytes.len() - self.staged_len);
            (self.staged_for, self.staged_len) = (address, 0);
            self.staged_revision = self.staged_revision.wrapping_add(1);
        } else if (address, offset) != (self.staged_for, self.staged_len) {
            return Err(Abort::NO_RESOURCE);
        }
        let added = self.bytes.extend_from_slice(bytes);
        added.map_err(|_| Abort::OUT_OF_MEMORY)?;
        self.staged_len += bytes.len();
        Ok(())
    }

    fn staged(&self) -> &[u8] {
        let start = self.bytes.len() - self.staged_len;
        self.bytes.get(start..).unwrap_or(&[])
    }

    fn commit(&mut self, address: Address) -> Result<(), Abort> {
        if address != self.staged_for {
            return Err(Abort::NO_RESOURCE);
        }
        self.replace(address, self.staged_len, self.staged_revision.into())?;
        (self.staged_for, self.staged_len) = (Address::default(), 0);
        Ok(())
    }

    fn memory(&self) -> &[u8] {
        &self.memory
    }

    fn memory_mut(&mut self) -> &mut [u8] {
        &mut self.memory
    }
}
