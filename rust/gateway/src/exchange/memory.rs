//! The writes that links make to the ports' process memory. Places count through all ports' memory.

use core::ops::Range;

use fieldspan_od::capacity::BitCount;
use fieldspan_od::image::MEMORY_BYTES;
use fieldspan_od::{Dictionaries, Span, bits};

use super::changes::{Cause, Changes};
use super::copy::{Fallback, Kind, LinkCopy, flag};
use crate::Link;
use crate::conversion::Converter;
use crate::objects::LINK_ON_LOSS;

/// The longest field that lies within eight bytes wherever it starts.
const FIELD_BITS: usize = 56;

/// Carries the part of a copy of whole bytes that lies within `bytes`.
#[inline(never)]
pub(super) fn carry_bytes(
    copy: &LinkCopy,
    bytes: Range<BitCount>,
    memories: &mut [u8],
    changes: &mut Changes,
) -> Option<()> {
    let from = bytes.start.max(copy.source_byte);
    let len = bytes
        .end
        .min(copy.source_byte + copy.bits / 8)
        .checked_sub(from)? as usize;
    let (from, to) = (
        from as usize,
        (copy.target_byte + (from - copy.source_byte)) as usize,
    );
    if let Some(mask) = bits::byte_mask(len) {
        bits::merge_word(memories, to, bits::word_at(memories, from)?, mask)?.then_some(())?;
    } else {
        let [from, to] = memories
            .get_disjoint_mut([from..from + len, to..to + len])
            .ok()?;
        bits::copy_bytes(from, to);
    }
    changes.add(to, len);
    None
}

/// Carries the part of any copy whose source lies in `span`; the two must overlap. Returns the first
/// byte that has changed, and how many, for the caller to note.
#[inline(never)]
pub(super) fn carry(
    copy: &LinkCopy,
    span: Span,
    conversions: &[Converter],
    dictionaries: &mut Dictionaries,
    changes: &mut Changes,
) -> Option<(usize, usize)> {
    if copy.kind == Kind::Scaled {
        return scale(copy, dictionaries, changes, conversions);
    }
    let memories = dictionaries.memories.as_flattened_mut();
    let (source, target, count) = copy.part(span);
    let [from, to] = [(copy.source_port, source), (copy.target_port, target)]
        .map(|(port, bit)| 8 * MEMORY_BYTES * usize::from(port) + bit);
    let (mut done, mut changed) = (0, false);
    while done < count {
        let value = bits::word_at(memories, (from + done) / 8)? >> (from % 8);
        changed |= write_field(memories, to + done, (count - done).min(FIELD_BITS), value)?;
        done += FIELD_BITS;
    }
    changed.then_some((to / 8, (to % 8 + count).div_ceil(8)))
}

fn scale(
    copy: &LinkCopy,
    dictionaries: &mut Dictionaries,
    changes: &mut Changes,
    conversions: &[Converter],
) -> Option<(usize, usize)> {
    let conversion = match conversions.get(usize::from(copy.scaling.place)) {
        Some(&conversion) => conversion,
        None => copy.scaling.look_up(copy.target_port, dictionaries)?,
    };
    let memories = dictionaries.memories.as_flattened_mut();
    let raw = bits::word_at(memories, copy.source_byte as usize)? >> (copy.source_bit % 8);
    let Some(value) = conversion.convert(raw) else {
        fall_back(copy, copy.source, dictionaries, changes);
        return None;
    };
    let (target, shift, count) = (
        copy.target_byte as usize,
        copy.target_bit() % 8,
        copy.bits as usize,
    );
    write_field(memories, 8 * target + shift, count, value)?.then_some((target, count.div_ceil(8)))
}

/// `None` if the target holds its value.
#[inline(always)]
pub(super) fn value_on_loss(copy: &LinkCopy, dictionaries: &Dictionaries) -> Option<u64> {
    match copy.fallback {
        Fallback::Hold => None,
        Fallback::Zero | Fallback::Never => Some(0),
        Fallback::Value(value) => Some(value.into()),
        Fallback::Stated(number) => Some(stated_value(copy.target_port, number, dictionaries)),
    }
}

#[inline(never)]
fn stated_value(port: u8, number: u16, dictionaries: &Dictionaries) -> u64 {
    let entry = dictionaries.entry(port.into(), Link::address(LINK_ON_LOSS, number.into()));
    entry.map_or(0, |entry| entry.value)
}

/// Gives the part of `copy` whose source lies in `span` its value on loss. The two must overlap.
#[inline(never)]
pub(super) fn fall_back(
    copy: &LinkCopy,
    span: Span,
    dictionaries: &mut Dictionaries,
    changes: &mut Changes,
) -> Option<()> {
    let is_lost = copy.fallback != Fallback::Never || copy.flags & flag::HALTED != 0;
    is_lost.then_some(())?;
    let Some(value) = value_on_loss(copy, dictionaries) else {
        // A TPDO that waits for all its sources must not wait for this one.
        let (_, target, count) = (copy.flags & flag::COUNTED != 0).then(|| copy.part(span))?;
        changes.push(copy.target_port, Span::of_bits(target, count), Cause::Loss);
        return None;
    };
    let is_whole = span.start <= copy.source.start && copy.source.end <= span.end;
    if is_whole && copy.kind == Kind::Bytes && copy.bits <= 64 && copy.flags & flag::COUNTED == 0 {
        let (target, len) = (copy.target_byte as usize, copy.target_len.into());
        let changed = bits::merge_word(
            dictionaries.memories.as_flattened_mut(),
            target,
            value,
            bits::mask_of(len),
        )?;
        return changed.then(|| changes.add(target, len));
    }
    let (_, target, count) = match copy.fallback {
        Fallback::Zero if !is_whole => copy.part(span),
        _ => (0, copy.target_bit(), copy.bits as usize),
    };
    let memory = dictionaries
        .memories
        .get_mut(usize::from(copy.target_port))?;
    if (target | count).is_multiple_of(8) && value == 0 {
        memory.get_mut(target / 8..(target + count) / 8)?.fill(0);
    } else {
        let (mut done, mut value) = (0, value);
        while done < count {
            write_field(memory, target + done, (count - done).min(32), value)?;
            (done, value) = (done + 32, value >> 32);
        }
    }
    changes.push(copy.target_port, Span::of_bits(target, count), Cause::Loss);
    Some(())
}

/// Tells whether the field has changed. A port's memory ends in padding, so its word is there.
#[inline(always)]
fn write_field(memory: &mut [u8], bit: usize, count: usize, value: u64) -> Option<bool> {
    let mask = !(u64::MAX << (count & 63)) << (bit % 8);
    bits::merge_word(memory, bit / 8, value << (bit % 8), mask)
}
