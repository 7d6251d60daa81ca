//! Checks an MCUboot image as it streams by: its header, its list of TLVs and its SHA-256. The
//! signature is the boot loader's to check.

use fieldspan_od::wire::view;
use sha2::{Digest, Sha256};
use zerocopy::little_endian::{U16, U32};
use zerocopy::{FromBytes, Immutable, KnownLayout, Unaligned, transmute};

use super::ImageStatus;
use super::record::read_parts;
use super::{Area, Flash};

const MAGIC: u32 = 0x96F3_B83D;
const HEADER_BYTES: u32 = size_of::<ImageHeader>() as u32;
/// Flags of an image whose hash is that of its plain text.
const ENCRYPTED: u32 = 0x04 | 0x08;
const TLV_LIST: u16 = 0x6907;
const SHA_256: u16 = 0x10;
const SHA_512: u16 = 0x12;
const TLV_HEAD: u32 = size_of::<TlvHeader>() as u32;

#[derive(FromBytes, KnownLayout, Immutable, Unaligned)]
#[repr(C)]
struct ImageHeader {
    magic: U32,
    _load_address: U32,
    /// With the padding before the program.
    header_len: U16,
    protected_tlvs_len: U16,
    program_len: U32,
    flags: U32,
    _version: [u8; 8],
    _padding: U32,
}

/// The list of TLVs starts with one too, whose `len` is that of the whole list.
#[derive(FromBytes)]
#[repr(C)]
struct TlvHeader {
    kind: U16,
    len: U16,
}

/// With a tag of its own, so that a new [`Inspector`] is all zero bytes.
#[repr(u8)]
enum Hash {
    Unchecked,
    Running(Sha256),
    Finished([u8; 32]),
}

#[repr(C)]
pub struct Inspector {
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
    hash: Hash,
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
            has_hash: false,
            id: 0,
            hash: Hash::Unchecked,
        }
    }

    /// The ID of the image in an area, without checking the program itself.
    pub fn id_in(flash: &mut dyn Flash, area: Area, size: u32) -> Option<u32> {
        let (mut inspector, mut header) = (Self::new(), [0; HEADER_BYTES as usize]);
        flash.read(area, 0, &mut header).ok()?;
        inspector.start(&header, size).ok()?;
        (inspector.hash, inspector.position) = (Hash::Unchecked, inspector.hashed_len);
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
        let (header, _) = view::<ImageHeader>(first).ok_or(ImageStatus::UnknownFormat)?;
        let header_len = u32::from(header.header_len.get());
        if header.magic.get() != MAGIC || header_len < HEADER_BYTES {
            return Err(ImageStatus::UnknownFormat);
        }
        let around = header_len + u32::from(header.protected_tlvs_len.get());
        self.hashed_len = header.program_len.get().saturating_add(around);
        if self.hashed_len.saturating_add(TLV_HEAD) > room {
            return Err(ImageStatus::TooLarge);
        }
        self.value_end = self.hashed_len;
        if header.flags.get() & ENCRYPTED == 0 {
            self.hash = Hash::Running(Sha256::new());
        }
        Ok(())
    }

    pub fn is_whole(&self) -> bool {
        self.has_hash && self.position == self.end && self.value_end == self.end
    }

    /// Bytes after the image's end are ignored: they pad it to its slot.
    pub fn take(&mut self, bytes: &[u8]) -> Result<(), ImageStatus> {
        let unhashed = self.hashed_len.saturating_sub(self.position) as usize;
        let (hashed, tlvs) = bytes.split_at_checked(unhashed).unwrap_or((bytes, &[]));
        self.position += hashed.len() as u32;
        if let Hash::Running(hash) = &mut self.hash {
            hash.update(hashed);
            if self.position == self.hashed_len {
                self.hash = Hash::Finished(hash.finalize_reset().into());
            }
        }
        for &byte in tlvs {
            if self.is_whole() {
                break;
            }
            self.position += 1;
            self.take_tlv(byte).ok_or(ImageStatus::Corrupt)?;
        }
        Ok(())
    }

    fn take_tlv(&mut self, byte: u8) -> Option<()> {
        self.last_bytes = self.last_bytes >> 8 | u32::from(byte) << 24;
        if self.position == self.value_end + TLV_HEAD {
            let header: TlvHeader = transmute!(self.last_bytes.to_le_bytes());
            let (kind, len) = (header.kind.get(), u32::from(header.len.get()));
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
            if let (Hash::Finished(digest), SHA_256) = (&self.hash, self.kind) {
                (digest.get(offset) == Some(&byte)).then_some(())?;
            }
        }
        (self.end == 0 || self.position <= self.end).then_some(())
    }
}
