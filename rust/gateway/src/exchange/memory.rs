//! The writes that links make to the ports' process memory. Places count through all ports' memory.

use fieldspan_od::image::MEMORY_BYTES;
use fieldspan_od::{Dictionaries, Span, bits};

use super::changes::{Cause, Changes};
use super::copy::{Fallback, Kind, LinkCopy, Scaling, flag};
use crate::objects::LINK_ON_LOSS;
use crate::{Conversion, Link};

/// The longest field that lies within eight bytes wherever it starts.
const FIELD_BITS: usize = 56;

/// Carries the part of a copy whose source lies in `span`. The two must overlap.
#[inline]
pub(super) fn carry(
    copy: &LinkCopy,
    span: Span,
    conversions: &[Conversion],
    dictionaries: &mut Dictionaries,
    changes: &mut Changes,
) -> Option<()> {
    if copy.kind == Kind::Scaled {
        return scale_any(copy, dictionaries, changes, conversions);
    }
    let memories = dictionaries.memories.as_flattened_mut();
    let (source, target, count) = copy.part(span);
    let [from, to] = [(copy.source_port, source), (copy.target_port, target)]
        .map(|(port, bit)| 8 * MEMORY_BYTES * usize::from(port) + bit);
    let mut changed = copy.kind == Kind::Bytes && count > FIELD_BITS;
    if changed {
        let ranges = [from, to].map(|bit| bit / 8..bit / 8 + count / 8);
        let [from, to] = memories.get_disjoint_mut(ranges).ok()?;
        bits::copy_bytes(from, to);
    } else {
        let mut done = 0;
        while done < count {
            let value = bits::word_at(memories, (from + done) / 8)? >> (from % 8);
            changed |= write_field(memories, to + done, (count - done).min(FIELD_BITS), value)?;
            done += FIELD_BITS;
        }
    }
    changed.then(|| changes.add(to / 8, (to % 8 + count).div_ceil(8)))
}

/// Carries a whole [`super::copy::FIELD`] copy.
#[inline(never)]
pub(super) fn carry_field(
    copy: &LinkCopy,
    memories: &mut [u8],
    changes: &mut Changes,
) -> Option<()> {
    let value = bits::word_at(memories, copy.source_byte as usize)? >> (copy.source_bit % 8);
    put(copy, value, memories, changes)
}

#[inline]
fn put(copy: &LinkCopy, value: u64, memories: &mut [u8], changes: &mut Changes) -> Option<()> {
    let (target, shift, count) = (
        copy.target_byte as usize,
        copy.target_bit() % 8,
        copy.bits as usize,
    );
    write_field(memories, 8 * target + shift, count, value)?
        .then(|| changes.add(target, (shift + count).div_ceil(8)))
}

/// Carries a [`super::copy::SCALED`] copy.
#[inline(never)]
pub(super) fn scale(
    copy: &LinkCopy,
    conversions: &[Conversion],
    dictionaries: &mut Dictionaries,
    changes: &mut Changes,
) -> Option<()> {
    let Scaling { from, to, place } = copy.scaling;
    let memories = dictionaries.memories.as_flattened_mut();
    let raw = bits::word_at(memories, copy.source_byte as usize)?;
    let Some(value) = conversions.get(usize::from(place))?.convert(raw, from, to) else {
        return fall_back(copy, copy.source, dictionaries, changes);
    };
    let target = copy.target_byte as usize;
    bits::merge_word(memories, target, value, to.mask())?
        .then(|| changes.add(target, (copy.bits / 8) as usize))
}

#[cold]
fn scale_any(
    copy: &LinkCopy,
    dictionaries: &mut Dictionaries,
    changes: &mut Changes,
    conversions: &[Conversion],
) -> Option<()> {
    let conversion = match conversions.get(usize::from(copy.scaling.place)) {
        Some(&conversion) => conversion,
        None => copy.scaling.look_up(copy.target_port, dictionaries)?,
    };
    let memories = dictionaries.memories.as_flattened_mut();
    let raw = bits::word_at(memories, copy.source_byte as usize)? >> (copy.source_bit % 8);
    let Some(value) = conversion.convert(raw, copy.scaling.from, copy.scaling.to) else {
        return fall_back(copy, copy.source, dictionaries, changes);
    };
    put(copy, value, memories, changes)
}

/// `None` if the target holds its value.
pub(super) fn value_on_loss(copy: &LinkCopy, dictionaries: &Dictionaries) -> Option<u64> {
    match copy.fallback {
        Fallback::Hold => None,
        Fallback::Zero | Fallback::Never => Some(0),
        Fallback::Value(value) => Some(value.into()),
        Fallback::Stated(number) => {
            let address = Link::address(LINK_ON_LOSS, number.into());
            let entry = dictionaries.entry(copy.target_port.into(), address);
            Some(entry.map_or(0, |entry| entry.value))
        }
    }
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
    let value = value_on_loss(copy, dictionaries).filter(|_| is_lost)?;
    let (_, target, count) = copy.part(match copy.fallback {
        Fallback::Zero => span,
        _ => copy.source,
    });
    let memory = dictionaries
        .memories
        .get_mut(usize::from(copy.target_port))?;
    if (target | count).is_multiple_of(8) && count > 64 {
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
