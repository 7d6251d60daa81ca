//! The layout of a record in flash: two copies of a header, then the contents. docs/storage.md has it.

use core::ops::Range;

use fieldspan_od::wire::Multiplexer;
use fieldspan_od::{Saved, SavedValue};
use zerocopy::little_endian::{U16, U32};
use zerocopy::{FromBytes, Immutable, IntoBytes, transmute};

use super::{Area, Flash, FlashFailed, Geometry};
use crate::config::crc32_step;

const MAGIC: [u8; 4] = *b"FSPB";
pub const VERSION: u16 = 1;
const HEADER_BYTES: usize = size_of::<SealedHeader>();
pub const HEADER_COPIES: u8 = 2;
pub const SAVED_BYTES: usize = size_of::<SavedFields>();

pub mod kind {
    pub const IN_USE: u16 = 0;
    /// A deployed configuration that has yet to show that it loads.
    pub const ON_TRIAL: u16 = 1;
    pub const PROGRAM: u16 = 2;
}

/// Later versions keep the magic, the version, the sequence number and the last CRC in their places.
#[derive(FromBytes, IntoBytes)]
#[repr(C)]
struct SealedHeader {
    fields: HeaderFields,
    crc_of_fields: U32,
}

#[derive(FromBytes, IntoBytes, Immutable)]
#[repr(C)]
struct HeaderFields {
    magic: [u8; 4],
    version: U16,
    kind: U16,
    sequence: U32,
    configuration_len: U32,
    len: U32,
    subject: U32,
    crc: U32,
}

#[derive(FromBytes, IntoBytes)]
#[repr(C)]
struct SavedFields {
    /// Four bits each, the kind above the port.
    kind_and_port: u8,
    entry: Multiplexer,
    /// The value, or the count of bytes that follow.
    word: U32,
}

#[derive(Clone, Copy)]
pub struct Header {
    pub version: u16,
    pub kind: u16,
    pub sequence: u32,
    pub configuration_len: u32,
    pub len: u32,
    /// The configuration's CRC; of a program, its network and node.
    pub subject: u32,
    pub crc: u32,
}

impl Header {
    pub const NONE: Self = Self {
        version: 0,
        kind: 0,
        sequence: 0,
        configuration_len: 0,
        len: 0,
        subject: 0,
        crc: 0,
    };

    pub fn to_bytes(self) -> [u8; HEADER_BYTES] {
        let fields = HeaderFields {
            magic: MAGIC,
            version: self.version.into(),
            kind: self.kind.into(),
            sequence: self.sequence.into(),
            configuration_len: self.configuration_len.into(),
            len: self.len.into(),
            subject: self.subject.into(),
            crc: self.crc.into(),
        };
        let crc_of_fields = extend_crc(0, fields.as_bytes()).into();
        transmute!(SealedHeader {
            fields,
            crc_of_fields
        })
    }

    /// Either copy will do: one that cannot be read was torn, or has decayed.
    pub fn read(flash: &mut dyn Flash, area: Area, geometry: Geometry, start: u32) -> Option<Self> {
        (0..HEADER_COPIES).find_map(|copy| {
            let mut bytes = [0; HEADER_BYTES];
            flash
                .read(area, start + header_offset(geometry, copy), &mut bytes)
                .ok()?;
            let SealedHeader { fields, .. } = transmute!(bytes);
            let header = Self {
                version: fields.version.get(),
                kind: fields.kind.get(),
                sequence: fields.sequence.get(),
                configuration_len: fields.configuration_len.get(),
                len: fields.len.get(),
                subject: fields.subject.get(),
                crc: fields.crc.get(),
            };
            (header.to_bytes() == bytes).then_some(header)
        })
    }

    /// Where the contents of a record at `start` lie, if the area can hold them.
    pub fn contents(&self, geometry: Geometry, start: u32) -> Option<Range<u32>> {
        let first = start + header_offset(geometry, HEADER_COPIES);
        let end = first.checked_add(self.len)?;
        (end <= geometry.size && self.configuration_len <= self.len).then_some(first..end)
    }
}

/// Each copy has its write block to itself.
pub fn header_offset(geometry: Geometry, copy: u8) -> u32 {
    u32::from(copy) * u32::from(geometry.block).max(HEADER_BYTES as u32)
}

/// The CRC-32 of what had `crc`, and then `bytes`. No bytes have 0.
pub fn extend_crc(crc: u32, bytes: &[u8]) -> u32 {
    !bytes.iter().copied().fold(!crc, crc32_step)
}

/// Hands a stretch of flash to `take` in small parts.
pub fn read_parts(
    flash: &mut dyn Flash,
    area: Area,
    range: Range<u32>,
    take: &mut dyn FnMut(&[u8]),
) -> Result<(), FlashFailed> {
    const PART: usize = 64;
    for offset in range.clone().step_by(PART) {
        let mut buffer = [0; PART];
        let part = buffer
            .get_mut(..PART.min((range.end - offset) as usize))
            .ok_or(FlashFailed)?;
        flash.read(area, offset, part)?;
        take(part);
    }
    Ok(())
}

pub fn has_crc(flash: &mut dyn Flash, area: Area, range: Range<u32>, expected: u32) -> bool {
    let mut crc = 0;
    read_parts(flash, area, range, &mut |part| crc = extend_crc(crc, part)).is_ok()
        && crc == expected
}

/// The fixed part of a saved value, and the bytes that follow it.
pub fn encode_saved(saved: Saved<'_>) -> ([u8; SAVED_BYTES], &[u8]) {
    let (kind, word, bytes) = match saved.value {
        SavedValue::Word(word) => (0, word, &[][..]),
        SavedValue::UpperWord(word) => (1, word, &[][..]),
        SavedValue::Bytes(bytes) => (2, bytes.len() as u32, bytes),
    };
    let fields = SavedFields {
        kind_and_port: kind << 4 | saved.port as u8,
        entry: Multiplexer::new(saved.address),
        word: word.into(),
    };
    (transmute!(fields), bytes)
}

/// A saved value without its bytes, and how many of them follow.
pub fn decode_saved(fixed: [u8; SAVED_BYTES]) -> Option<(Saved<'static>, u32)> {
    let fields: SavedFields = transmute!(fixed);
    let word = fields.word.get();
    let (value, len) = match fields.kind_and_port >> 4 {
        0 => (SavedValue::Word(word), 0),
        1 => (SavedValue::UpperWord(word), 0),
        2 => (SavedValue::Bytes(&[]), word),
        _ => return None,
    };
    let saved = Saved {
        port: usize::from(fields.kind_and_port & 15),
        address: fields.entry.get(),
        value,
    };
    Some((saved, len))
}
