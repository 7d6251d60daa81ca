//! Fields by their offset in the Ethernet frame. A field beyond the end reads as zero.

use super::{FrameError, MIN_LEN};

#[inline(always)]
pub fn array<const N: usize>(frame: &[u8], at: usize) -> [u8; N] {
    frame
        .get(at..)
        .and_then(<[u8]>::first_chunk)
        .map_or([0; N], |bytes| *bytes)
}

#[inline(always)]
pub fn byte(frame: &[u8], at: usize) -> u8 {
    u8::from_le_bytes(array(frame, at))
}

#[inline(always)]
pub fn word(frame: &[u8], at: usize) -> u16 {
    u16::from_le_bytes(array(frame, at))
}

#[inline(always)]
pub fn long(frame: &[u8], at: usize) -> u32 {
    u32::from_le_bytes(array(frame, at))
}

/// The bytes from `at` on, of a frame that must reach that far.
#[inline(always)]
pub fn rest(frame: &[u8], at: usize) -> Result<&[u8], FrameError> {
    frame.get(at..).ok_or(FrameError::Short)
}

/// The `len` bytes at `at`, which a size field has promised.
#[inline(always)]
pub fn sized(frame: &[u8], at: usize, len: u16) -> Result<&[u8], FrameError> {
    rest(frame, at)?.get(..len.into()).ok_or(FrameError::Short)
}

#[cfg_attr(not(target_os = "none"), inline(always))]
pub fn put(frame: &mut [u8], at: usize, bytes: &[u8]) {
    if let Some(field) = frame.get_mut(at..at + bytes.len()) {
        fieldspan_od::bits::copy_bytes(bytes, field);
    }
}

pub const fn flag(mask: u8, set: bool) -> u8 {
    if set { mask } else { 0 }
}

/// Zeros for a frame of `len` bytes and its padding, if they fit.
pub fn blank(buffer: &mut [u8], len: usize) -> Option<&mut [u8]> {
    let frame = buffer.get_mut(..len.max(MIN_LEN))?;
    frame.fill(0);
    Some(frame)
}
