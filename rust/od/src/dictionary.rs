use core::cmp::Ordering;
use core::ops::RangeInclusive;

use crate::{Abort, Address, DataType, Span};

/// What the bus may do with an entry.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Access {
    Constant,
    ReadOnly,
    WriteOnly,
    ReadWrite,
}

impl Access {
    pub const fn is_readable(self) -> bool {
        !matches!(self, Self::WriteOnly)
    }

    pub const fn is_writable(self) -> bool {
        matches!(self, Self::WriteOnly | Self::ReadWrite)
    }
}

/// The PDOs that may carry an entry.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Mappable {
    No,
    Receive,
    Transmit,
    Both,
}

impl Mappable {
    pub const fn can_receive(self) -> bool {
        matches!(self, Self::Receive | Self::Both)
    }

    pub const fn can_transmit(self) -> bool {
        matches!(self, Self::Transmit | Self::Both)
    }
}

/// The range that a written value must lie in, as raw values of the entry's type.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Default)]
pub struct Limits {
    pub low: Option<u64>,
    pub high: Option<u64>,
}

impl Limits {
    pub const NONE: Self = Self {
        low: None,
        high: None,
    };

    /// Checks a value against its type and these limits.
    pub fn check(self, data_type: DataType, value: u64) -> Result<(), Abort> {
        if value & !data_type.mask() != 0 {
            return Err(Abort::TOO_HIGH);
        }
        let beyond = |limit: Option<u64>, side: Ordering| {
            limit.map_or(Ok(false), |limit| {
                data_type
                    .compare(value, limit)
                    .map(|order| order == side)
                    .ok_or(Abort::BAD_VALUE)
            })
        };
        if beyond(self.high, Ordering::Greater)? {
            Err(Abort::TOO_HIGH)
        } else if beyond(self.low, Ordering::Less)? {
            Err(Abort::TOO_LOW)
        } else {
            Ok(())
        }
    }
}

/// An entry as it is at this moment.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Entry {
    pub data_type: DataType,
    pub access: Access,
    pub mappable: Mappable,
    /// Its place in process memory. Every mappable entry has one.
    pub offset: Option<u16>,
    /// Its value, if its type has a fixed size.
    pub value: u64,
}

impl Entry {
    /// Sub-index 0 of an array or record.
    pub const fn count(highest_sub: u8) -> Self {
        Self {
            data_type: DataType::UNSIGNED8,
            access: Access::Constant,
            mappable: Mappable::No,
            offset: None,
            value: highest_sub as u64,
        }
    }

    /// The process memory that holds the value.
    pub fn span(&self) -> Option<Span> {
        Some(Span::new(self.offset?.into(), self.data_type.size()?))
    }
}

/// One node's objects and process memory, seen from inside: nothing here checks access rights.
pub trait Dictionary {
    fn entry(&self, address: Address) -> Result<Entry, Abort>;

    fn limits(&self, address: Address) -> Limits;

    /// Changes an entry of fixed size.
    fn set(&mut self, address: Address, value: u64) -> Result<(), Abort>;

    /// The contents of a string or domain.
    fn bytes(&self, address: Address) -> &[u8];

    /// Changes whenever a string or domain is replaced. A dictionary with one client needs none.
    fn revision(&self, _address: Address) -> u32 {
        0
    }

    /// Changes whenever [`Dictionary::stage`] starts anew. A dictionary with one client needs none.
    fn staged_revision(&self) -> u32 {
        0
    }

    /// Collects the next part of a new string or domain; offset 0 starts one. The entry keeps its
    /// old contents until [`Dictionary::commit`].
    fn stage(&mut self, address: Address, offset: usize, bytes: &[u8]) -> Result<(), Abort>;

    /// What has been collected so far.
    fn staged(&self) -> &[u8];

    fn commit(&mut self, address: Address) -> Result<(), Abort>;

    /// Whether the numbers at these indices are known to be those that the dictionary started with.
    fn is_untouched(&self, _indices: RangeInclusive<u16>) -> bool {
        false
    }

    /// The first entry from `address` on that may differ from its default, for walking sparse arrays.
    fn next_set(&self, address: Address) -> Option<Address> {
        Some(address)
    }

    /// At most [`crate::image::MEMORY_BYTES`] bytes.
    fn memory(&self) -> &[u8];

    fn memory_mut(&mut self) -> &mut [u8];

    /// The value of an entry, if it exists.
    fn get(&self, index: u16, sub: u8) -> Option<u64> {
        self.entry(Address::new(index, sub))
            .ok()
            .map(|entry| entry.value)
    }

    /// The value of a parameter of up to 32 bits for which absent means zero.
    fn parameter(&self, index: u16, sub: u8) -> u32 {
        self.get(index, sub).unwrap_or(0) as u32
    }
}
