//! Checks an MCUboot image as it streams by: its header, its list of TLVs and its SHA-256. The
//! signature is the boot loader's to check.

use super::ImageStatus;
use super::record::{read_parts, word_at};
use super::sha256::Sha256;
use super::{Area, Flash};

const MAGIC: u32 = 0x96F3_B83D;
const HEADER_BYTES: u32 = 32;
/// Flags of an image whose hash is that of its plain text.
const ENCRYPTED: u32 = 0x04 | 0x08;
const TLV_LIST: u16 = 0x6907;
const SHA_256: u16 = 0x10;
const SHA_512: u16 = 0x12;
const TLV_HEAD: u32 = 4;

#[repr(C)] // Small fields first, for short instructions.
pub struct Inspector {
    can_hash: bool,
    has_hash: bool,
    /// The TLV that is passing: its type and its value.
    kind: u16,
    position: u32,
    /// Header, program and protected TLVs are hashed. The other TLVs follow.
    hashed_len: u32,
    /// 0 until the list has stated it.
    end: u32,
    value_start: u32,
    value_end: u32,
    last_bytes: u32,
    /// The first four bytes of the stated hash.
    pub id: u32,
    hash: Sha256,
}

impl Inspector {
    pub const fn new() -> Self {
        Self {
            position: 0,
            hashed_len: 0,
            end: 0,
            kind: 0,
            value_start: 0,
            value_end: 0,
            last_bytes: 0,
            can_hash: false,
            has_hash: false,
            id: 0,
            hash: Sha256::BLANK,
        }
    }

    /// The ID of the image in an area, without checking the program itself.
    pub fn id_in(flash: &mut dyn Flash, area: Area, size: u32) -> Option<u32> {
        let (mut inspector, mut header) = (Self::new(), [0; HEADER_BYTES as usize]);
        flash.read(area, 0, &mut header).ok()?;
        inspector.start(&header, size).ok()?;
        (inspector.can_hash, inspector.position) = (false, inspector.hashed_len);
        // The first step finds the list's length, and the second reads it.
        for _ in 0..2 {
            let end = inspector.end.max(inspector.hashed_len + TLV_HEAD).min(size);
            read_parts(flash, area, inspector.position..end, &mut |part| {
                _ = inspector.take(part)
            })
            .ok()?;
        }
        inspector.is_whole().then_some(inspector.id)
    }

    /// Reads the header in the image's first bytes, which then go to [`Self::take`] like any others.
    pub fn start(&mut self, first: &[u8], room: u32) -> Result<(), ImageStatus> {
        *self = Self::new();
        let (header, protected) = (word_at(first, 8) & 0xFFFF, word_at(first, 8) >> 16);
        if word_at(first, 0) != MAGIC || header < HEADER_BYTES {
            return Err(ImageStatus::UnknownFormat);
        }
        self.hashed_len = word_at(first, 12).saturating_add(header + protected);
        if self.hashed_len.saturating_add(TLV_HEAD) > room {
            return Err(ImageStatus::TooLarge);
        }
        self.value_end = self.hashed_len;
        self.can_hash = word_at(first, 16) & ENCRYPTED == 0;
        self.hash.start();
        Ok(())
    }

    pub fn is_whole(&self) -> bool {
        self.has_hash && self.position == self.end && self.value_end == self.end
    }

    /// Bytes after the image's end are ignored: they pad it to its slot.
    pub fn take(&mut self, bytes: &[u8]) -> Result<(), ImageStatus> {
        for &byte in bytes {
            if self.is_whole() {
                break;
            }
            self.position += 1;
            if self.position > self.hashed_len {
                self.take_tlv(byte).ok_or(ImageStatus::Corrupt)?;
                continue;
            }
            self.hash.push(byte);
            if self.position == self.hashed_len {
                self.hash.finish();
            }
        }
        Ok(())
    }

    fn take_tlv(&mut self, byte: u8) -> Option<()> {
        self.last_bytes = self.last_bytes >> 8 | u32::from(byte) << 24;
        if self.position == self.value_end + TLV_HEAD {
            let (kind, len) = (self.last_bytes as u16, self.last_bytes >> 16);
            (self.kind, self.value_start, self.value_end) = (kind, self.position, self.position);
            if self.end == 0 {
                self.end = self.hashed_len + len;
                (kind == TLV_LIST).then_some(())?;
            } else {
                self.value_end += len;
                (kind != SHA_256 || len == 32).then_some(())?;
            }
        } else if self.position <= self.value_end && (SHA_256..=SHA_512).contains(&self.kind) {
            let offset = (self.position - self.value_start - 1) as usize;
            if offset == 3 {
                (self.id, self.has_hash) = (self.last_bytes, true);
            }
            let is_checked = self.can_hash && self.kind == SHA_256;
            (!is_checked || self.hash.digest(offset) == Some(byte)).then_some(())?;
        }
        (self.end == 0 || self.position <= self.end).then_some(())
    }
}
