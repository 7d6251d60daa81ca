//! The concise DCF: a count, then for each entry its address, its length and its bytes.

use zerocopy::little_endian::U32;
use zerocopy::{FromBytes, Immutable, IntoBytes, KnownLayout, Unaligned};

use crate::wire::{Multiplexer, view};
use crate::{Abort, Address};

/// The entry's bytes follow.
#[derive(FromBytes, IntoBytes, KnownLayout, Immutable, Unaligned)]
#[repr(C)]
struct RecordHeader {
    entry: Multiplexer,
    len: U32,
}

/// One value to be written.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Record<'a> {
    pub address: Address,
    pub data: &'a [u8],
    /// Where `data` ends in the file, and so where the next record starts.
    pub end: usize,
}

/// A concise DCF that is known to be whole. No bytes at all count as no entries.
#[derive(Clone, Copy, Debug)]
pub struct ConciseDcf<'a>(&'a [u8]);

impl<'a> ConciseDcf<'a> {
    /// Where the first record starts.
    pub const FIRST: usize = size_of::<U32>();

    /// Refuses a file that is cut short, or that goes on after its last entry.
    pub fn parse(bytes: &'a [u8]) -> Result<Self, Abort> {
        if bytes.is_empty() {
            return Ok(Self(bytes));
        }
        let (count, _) = view::<U32>(bytes).ok_or(Abort::TOO_SHORT)?;
        let mut position = Self::FIRST;
        for _ in 0..count.get() {
            position = record_at(bytes, position).ok_or(Abort::TOO_SHORT)?.end;
        }
        if position == bytes.len() {
            Ok(Self(bytes))
        } else {
            Err(Abort::TOO_LONG)
        }
    }

    /// Takes bytes that [`Self::parse`] has accepted before, without walking them again.
    pub fn reopen(bytes: &'a [u8]) -> Self {
        Self(bytes)
    }

    pub fn records(self) -> impl Iterator<Item = Record<'a>> {
        core::iter::successors(record_at(self.0, Self::FIRST), move |last| {
            record_at(self.0, last.end)
        })
    }
}

/// The record that starts at `position`, for readers that go through a file in steps.
pub fn record_at(bytes: &[u8], position: usize) -> Option<Record<'_>> {
    let (header, rest) = view::<RecordHeader>(bytes.get(position..)?)?;
    let data = rest.get(..usize::try_from(header.len.get()).ok()?)?;
    Some(Record {
        address: header.entry.get(),
        data,
        end: position + size_of::<RecordHeader>() + data.len(),
    })
}

/// Appends a concise DCF of these entries to `out`.
pub fn encode<'a>(
    entries: impl ExactSizeIterator<Item = (Address, &'a [u8])>,
    out: &mut impl Extend<u8>,
) {
    out.extend((entries.len() as u32).to_le_bytes());
    for (address, data) in entries {
        let header = RecordHeader {
            entry: Multiplexer::new(address),
            len: U32::new(data.len() as u32),
        };
        out.extend(header.as_bytes().iter().chain(data).copied());
    }
}
