//! Little-endian bytes and bit fields. Whatever lies outside a slice is left alone.

mod moves;

pub use moves::{cut, cut_bytes, shift};

/// The number that up to eight bytes spell.
#[inline]
pub fn from_le(bytes: &[u8]) -> u64 {
    match *bytes {
        [a] => a.into(),
        [a, b] => u16::from_le_bytes([a, b]).into(),
        [a, b, c, d] => u32::from_le_bytes([a, b, c, d]).into(),
        _ => (bytes.iter().take(8).rev()).fold(0, |value, &byte| value << 8 | u64::from(byte)),
    }
}

/// Copies between slices of one length. The usual sizes of process data avoid a call to `memcpy`.
#[inline]
pub fn copy_bytes(from: &[u8], to: &mut [u8]) {
    #[inline(always)]
    fn ends<const N: usize>(from: &[u8], to: &mut [u8]) {
        if let (Some(from), Some(to)) = (from.first_chunk::<N>(), to.first_chunk_mut()) {
            *to = *from;
        }
        // Not `last_chunk`, whose own check can outlive the optimiser.
        let at = from.len().wrapping_sub(N);
        if let Some(from) = from.get(at..).and_then(<[u8]>::first_chunk::<N>)
            && let Some(to) = to.get_mut(at..).and_then(<[u8]>::first_chunk_mut)
        {
            *to = *from;
        }
    }
    match from.len() {
        len if len != to.len() => {}
        4..=8 => ends::<4>(from, to),
        2..=3 => ends::<2>(from, to),
        1 => ends::<1>(from, to),
        0 => {}
        // `copy_from_slice` would keep its panic at `-Oz`.
        _ => _ = zerocopy::IntoBytes::write_to(from, to),
    }
}

/// Copies `count` bits; bit 0 is the lowest bit of byte 0.
pub fn copy(from: &[u8], from_bit: usize, to: &mut [u8], to_bit: usize, count: usize) {
    if !(from_bit | to_bit | count).is_multiple_of(8) {
        update_unaligned(from, from_bit, to, to_bit, count);
    } else if let (Some(from), Some(to)) = (
        from.get(from_bit / 8..from_bit / 8 + count / 8),
        to.get_mut(to_bit / 8..to_bit / 8 + count / 8),
    ) {
        copy_bytes(from, to);
    }
}

/// As [`copy`], and fastest for up to eight whole bytes. Tells whether `to` has changed.
#[inline(always)]
pub fn update(from: &[u8], from_bit: usize, to: &mut [u8], to_bit: usize, count: usize) -> bool {
    if (from_bit | to_bit | count).is_multiple_of(8)
        && let Some(mask) = byte_mask(count / 8)
        && let Some(word) = word_at(from, from_bit / 8)
        && let Some(changed) = merge_word(to, to_bit / 8, word, mask)
    {
        return changed;
    }
    update_any(from, from_bit, to, to_bit, count)
}

/// The bits of the first `len` bytes of a word.
#[inline(always)]
pub fn byte_mask(len: usize) -> Option<u64> {
    (len <= 8).then(|| mask_of(len))
}

/// As [`byte_mask`], for a length that is known to be right.
#[inline(always)]
pub fn mask_of(len: usize) -> u64 {
    #[rustfmt::skip]
    static MASKS: [u64; 16] = [
        0, !0 >> 56, !0 >> 48, !0 >> 40, !0 >> 32, !0 >> 24, !0 >> 16, !0 >> 8, !0, 0, 0, 0, 0, 0, 0, 0,
    ];
    MASKS.get(len % 16).copied().unwrap_or(0)
}

/// The eight bytes from `at` on.
#[inline(always)]
pub fn word_at(bytes: &[u8], at: usize) -> Option<u64> {
    Some(u64::from_le_bytes(*bytes.get(at..at + 8)?.first_chunk()?))
}

/// Gives the eight bytes from `at` on the bits of `word` that `mask` has. Tells whether they have changed.
#[inline(always)]
pub fn merge_word(bytes: &mut [u8], at: usize, word: u64, mask: u64) -> Option<bool> {
    let bytes = bytes.get_mut(at..at + 8)?.first_chunk_mut()?;
    let old = u64::from_le_bytes(*bytes);
    let flips = (old ^ word) & mask;
    *bytes = (old ^ flips).to_le_bytes();
    Some(flips != 0)
}

#[cold]
#[inline(never)]
fn update_any(from: &[u8], from_bit: usize, to: &mut [u8], to_bit: usize, count: usize) -> bool {
    if !(from_bit | to_bit | count).is_multiple_of(8) {
        return update_unaligned(from, from_bit, to, to_bit, count);
    }
    let bytes = |bit: usize| bit / 8..bit / 8 + count / 8;
    let changed = from.get(bytes(from_bit)) != to.get(bytes(to_bit));
    copy(from, from_bit, to, to_bit, count);
    changed
}

#[inline(never)]
fn update_unaligned(
    from: &[u8],
    from_bit: usize,
    to: &mut [u8],
    to_bit: usize,
    count: usize,
) -> bool {
    let (mut done, mut flipped) = (0, 0);
    while done < count {
        let (source, target) = (from_bit + done, to_bit + done);
        let step = (count - done).min(8 - source % 8).min(8 - target % 8);
        let (Some(from), Some(to)) = (from.get(source / 8), to.get_mut(target / 8)) else {
            break;
        };
        let mask = (0xFF >> (8 - step)) << (target % 8);
        let flips = (*to ^ (from >> (source % 8)) << (target % 8)) & mask;
        *to ^= flips;
        (done, flipped) = (done + step, flipped | flips);
    }
    flipped != 0
}

/// Reads a field of up to 64 bits.
pub fn read(from: &[u8], bit: usize, count: usize) -> u64 {
    if (bit | count).is_multiple_of(8)
        && count <= 64
        && let Some(word) = word_at(from, bit / 8)
    {
        return word & mask_of(count / 8);
    }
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
        update_unaligned(from, from_bit, to, to_bit, count);
        return;
    }
    for byte in 0..count / 8 {
        if let (Some(from), Some(to)) =
            (from.get(from_bit / 8 + byte), to.get_mut(to_bit / 8 + byte))
        {
            *to = *from;
        }
    }
}
