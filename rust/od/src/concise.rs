//! The concise DCF: a count, then for each entry its address, its length and its bytes.

use crate::{Abort, Address};

const COUNT_BYTES: usize = 4;
const HEADER_BYTES: usize = 7;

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
    pub const FIRST: usize = COUNT_BYTES;

    /// Refuses a file that is cut short, or that goes on after its last entry.
    pub fn parse(bytes: &'a [u8]) -> Result<Self, Abort> {
        if bytes.is_empty() {
            return Ok(Self(bytes));
        }
        let count = u32::from_le_bytes(*bytes.first_chunk().ok_or(Abort::TOO_SHORT)?);
        let mut position = Self::FIRST;
        for _ in 0..count {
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
    let (&[low, high, sub, len @ ..], rest) =
        bytes.get(position..)?.split_first_chunk::<HEADER_BYTES>()?;
    let data = rest.get(..usize::try_from(u32::from_le_bytes(len)).ok()?)?;
    let address = Address::new(u16::from_le_bytes([low, high]), sub);
    Some(Record {
        address,
        data,
        end: position + HEADER_BYTES + data.len(),
    })
}

/// Appends a concise DCF of these entries to `out`.
pub fn encode<'a>(
    entries: impl ExactSizeIterator<Item = (Address, &'a [u8])>,
    out: &mut impl Extend<u8>,
) {
    out.extend((entries.len() as u32).to_le_bytes());
    for (address, data) in entries {
        out.extend(address.index.to_le_bytes());
        out.extend([address.sub]);
        out.extend((data.len() as u32).to_le_bytes());
        out.extend(data.iter().copied());
    }
}
