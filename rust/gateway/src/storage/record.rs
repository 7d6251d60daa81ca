//! The layout of a record in flash: two copies of a header, then the contents. docs/storage.md has it.

use core::ops::Range;

use fieldspan_od::{Address, Saved, SavedValue};

use super::{Area, Flash, FlashFailed, Geometry};
use crate::config::crc32_step;

const MAGIC: u32 = u32::from_le_bytes(*b"FSPB");
pub const VERSION: u16 = 1;
const HEADER_BYTES: usize = 32;
pub const HEADER_COPIES: u8 = 2;
pub const SAVED_BYTES: usize = 8;

pub mod kind {
    pub const IN_USE: u16 = 0;
    /// A deployed configuration that has yet to show that it loads.
    pub const ON_TRIAL: u16 = 1;
    pub const PROGRAM: u16 = 2;
}

/// Later versions keep the magic, the version, the sequence number and the last CRC in their places.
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
        let version = u32::from(self.kind) << 16 | u32::from(self.version);
        let words = [
            MAGIC,
            version,
            self.sequence,
            self.configuration_len,
            self.len,
            self.subject,
            self.crc,
        ];
        let (mut bytes, mut crc) = ([0; HEADER_BYTES], 0);
        for (n, place) in bytes.as_chunks_mut::<4>().0.iter_mut().enumerate() {
            *place = words.get(n).unwrap_or(&crc).to_le_bytes();
            crc = extend_crc(crc, place);
        }
        bytes
    }

    /// Either copy will do: one that cannot be read was torn, or has decayed.
    pub fn read(flash: &mut dyn Flash, area: Area, geometry: Geometry, start: u32) -> Option<Self> {
        (0..HEADER_COPIES).find_map(|copy| {
            let mut bytes = [0; HEADER_BYTES];
            flash
                .read(area, start + header_offset(geometry, copy), &mut bytes)
                .ok()?;
            let word = |n: usize| word_at(&bytes, 4 * n);
            let header = Self {
                version: word(1) as u16,
                kind: (word(1) >> 16) as u16,
                sequence: word(2),
                configuration_len: word(3),
                len: word(4),
                subject: word(5),
                crc: word(6),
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

/// Zero where the bytes end.
pub fn word_at(bytes: &[u8], offset: usize) -> u32 {
    let word = bytes.get(offset..).and_then(|rest| rest.first_chunk());
    word.map_or(0, |&word| u32::from_le_bytes(word))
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
    let ([low, high], [a, b, c, d]) = (saved.address.index.to_le_bytes(), word.to_le_bytes());
    (
        [
            kind << 4 | saved.port as u8,
            low,
            high,
            saved.address.sub,
            a,
            b,
            c,
            d,
        ],
        bytes,
    )
}

/// A saved value without its bytes, and how many of them follow.
pub fn decode_saved(
    [first, low, high, sub, word @ ..]: [u8; SAVED_BYTES],
) -> Option<(Saved<'static>, u32)> {
    let word = u32::from_le_bytes(word);
    let (value, len) = match first >> 4 {
        0 => (SavedValue::Word(word), 0),
        1 => (SavedValue::UpperWord(word), 0),
        2 => (SavedValue::Bytes(&[]), word),
        _ => return None,
    };
    let (port, address) = (
        usize::from(first & 15),
        Address::new(u16::from_le_bytes([low, high]), sub),
    );
    Some((
        Saved {
            port,
            address,
            value,
        },
        len,
    ))
}
