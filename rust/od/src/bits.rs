//! Little-endian bytes and bit fields. Whatever lies outside a slice is left alone.

mod moves;

pub use moves::{cut, cut_bytes, shift};

/// The number that up to eight bytes spell.
#[inline]
pub fn from_le(bytes: &[u8]) -> u64 {
    bytes
        .iter()
        .take(8)
        .rev()
        .fold(0, |value, &byte| value << 8 | u64::from(byte))
}

/// Copies between slices of one length. The usual sizes of process data avoid a call to `memcpy`.
#[cfg_attr(not(target_os = "none"), inline(always))]
pub fn copy_bytes(from: &[u8], to: &mut [u8]) {
    #[inline(always)]
    fn ends<const N: usize>(from: &[u8], to: &mut [u8]) {
        if let (Some(from), Some(to)) = (from.first_chunk::<N>(), to.first_chunk_mut()) {
            *to = *from;
        }
        if let (Some(from), Some(to)) = (from.last_chunk::<N>(), to.last_chunk_mut()) {
            *to = *from;
        }
    }
    match from.len() {
        len if len != to.len() => {}
        4..=8 => ends::<4>(from, to),
        2..=3 => ends::<2>(from, to),
        1 => ends::<1>(from, to),
        _ => to.copy_from_slice(from),
    }
}

/// Copies `count` bits; bit 0 is the lowest bit of byte 0.
#[cfg_attr(not(target_os = "none"), inline(always))]
pub fn copy(from: &[u8], from_bit: usize, to: &mut [u8], to_bit: usize, count: usize) {
    if !(from_bit | to_bit | count).is_multiple_of(8) {
        return copy_unaligned(from, from_bit, to, to_bit, count);
    }
    let (from_byte, to_byte, len) = (from_bit / 8, to_bit / 8, count / 8);
    if let (Some(from), Some(to)) = (
        from.get(from_byte..from_byte + len),
        to.get_mut(to_byte..to_byte + len),
    ) {
        copy_bytes(from, to);
    }
}

#[inline(never)]
fn copy_unaligned(from: &[u8], from_bit: usize, to: &mut [u8], to_bit: usize, count: usize) {
    let mut done = 0;
    while done < count {
        let (source, target) = (from_bit + done, to_bit + done);
        let step = (count - done).min(8 - source % 8).min(8 - target % 8);
        let (Some(from), Some(to)) = (from.get(source / 8), to.get_mut(target / 8)) else {
            return;
        };
        let mask = (0xFF >> (8 - step)) << (target % 8);
        *to = *to & !mask | (from >> (source % 8)) << (target % 8) & mask;
        done += step;
    }
}

/// Reads a field of up to 64 bits.
pub fn read(from: &[u8], bit: usize, count: usize) -> u64 {
    let mut value = [0; 8];
    copy_field(from, bit, &mut value, 0, count);
    u64::from_le_bytes(value)
}

/// Writes a field of up to 64 bits.
pub fn write(to: &mut [u8], bit: usize, count: usize, value: u64) {
    copy_field(&value.to_le_bytes(), 0, to, bit, count);
}

/// As [`copy`], but a field that reaches beyond a slice is copied as far as it goes.
fn copy_field(from: &[u8], from_bit: usize, to: &mut [u8], to_bit: usize, count: usize) {
    if !(from_bit | to_bit | count).is_multiple_of(8) {
        return copy_unaligned(from, from_bit, to, to_bit, count);
    }
    for byte in 0..count / 8 {
        if let (Some(from), Some(to)) =
            (from.get(from_bit / 8 + byte), to.get_mut(to_bit / 8 + byte))
        {
            *to = *from;
        }
    }
}
