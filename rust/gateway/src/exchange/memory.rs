//! The writes that links make to the ports' process memory.

use fieldspan_od::capacity::PORTS;
use fieldspan_od::image::{MEMORY_BYTES, OUTPUTS};
use fieldspan_od::{Dictionaries, Span, bits};

use super::changes::Changes;
use super::copy::{Fallback, LinkCopy, Types, closed};
use crate::objects::LINK_ON_LOSS;
use crate::{Conversion, Link};

type Memories = [[u8; MEMORY_BYTES]; PORTS];

/// Carries the part of `copy` whose source lies in `span`. The two must overlap.
#[cfg_attr(not(target_os = "none"), inline(always))]
pub(super) fn forward(
    copy: &LinkCopy,
    span: Span,
    dictionaries: &mut Dictionaries,
    changes: &mut Changes,
) {
    if !copy.aligned {
        return forward_bits(copy, span, dictionaries, changes);
    }
    let (start, end) = (
        span.start.max(copy.source.start),
        span.end.min(copy.source.end),
    );
    let target_start = copy.target_bit() / 8 + usize::from(start - copy.source.start);
    let len = usize::from(end - start);
    if let Some((from, to)) = ends(copy, &mut dictionaries.memories)
        && let Some(from) = from
            .get(usize::from(start).wrapping_sub(OUTPUTS)..)
            .and_then(|from| from.get(..len))
        && let Some(to) = to.get_mut(target_start..target_start + len)
    {
        bits::copy_bytes(from, to);
        changes.push(copy.target_port, Span::new(target_start, len), false);
    }
}

#[inline(never)]
fn forward_bits(
    copy: &LinkCopy,
    span: Span,
    dictionaries: &mut Dictionaries,
    changes: &mut Changes,
) {
    if let Fallback::Converted(types, number) | Fallback::ConvertedAndHeld(types, number) =
        copy.fallback
    {
        if convert(copy, types, number.into(), dictionaries, changes).is_none() {
            fall_back(copy, span, dictionaries, changes);
        }
        return;
    }
    let memories = &mut dictionaries.memories;
    let (start, target, count) = copy.part(span);
    if target + count > 8 * OUTPUTS {
        let Some(memory) = memories.get_mut(usize::from(copy.target_port)) else {
            return;
        };
        for done in (0..count).step_by(64) {
            let part = (count - done).min(64);
            let value = bits::read(memory, start + done, part);
            bits::write(memory, target + done, part, value);
        }
    } else if let Some((from, to)) = ends(copy, memories) {
        bits::copy(from, start - 8 * OUTPUTS, to, target, count);
        changes.push(copy.target_port, Span::of_bits(target, count), false);
    }
}

/// `None` if the source is no number.
fn convert(
    copy: &LinkCopy,
    types: Types,
    number: usize,
    dictionaries: &mut Dictionaries,
    changes: &mut Changes,
) -> Option<()> {
    let port = usize::from(copy.target_port);
    let conversion = Conversion::read(&dictionaries.port(port), number)?;
    let (from, to) = types.get()?;
    let memory = dictionaries.memories.get(usize::from(copy.source_port))?;
    let raw = bits::read(memory, copy.source_bit as usize, from.bits()?.into());
    let value = conversion.apply(raw, from, to)?;
    let memory = dictionaries.memories.get_mut(port)?;
    bits::write(memory, copy.target_bit(), copy.bits as usize, value);
    changes.push(copy.target_port, copy.target(), false);
    Some(())
}

/// The source port's memory from its outputs on, and the target port's inputs.
#[cfg_attr(not(target_os = "none"), inline(always))]
fn ends<'a>(copy: &LinkCopy, memories: &'a mut Memories) -> Option<(&'a [u8], &'a mut [u8])> {
    let (source, target) = (usize::from(copy.source_port), usize::from(copy.target_port));
    if source == target {
        let (inputs, rest) = memories.get_mut(source)?.split_at_mut(OUTPUTS);
        return Some((rest, inputs));
    }
    let [from, to] = memories.get_disjoint_mut([source, target]).ok()?;
    Some((from.split_at(OUTPUTS).1, to.split_at_mut(OUTPUTS).0))
}

/// `None` if the target holds its value.
pub(super) fn value_on_loss(copy: &LinkCopy, dictionaries: &Dictionaries) -> Option<u64> {
    match copy.fallback {
        Fallback::Hold | Fallback::ConvertedAndHeld(..) => None,
        Fallback::Zero | Fallback::Never => Some(0),
        Fallback::Value(value) => Some(value.into()),
        Fallback::Stated(number) | Fallback::Converted(_, number) => {
            let address = Link::address(LINK_ON_LOSS, number.into());
            let entry = dictionaries.entry(copy.target_port.into(), address);
            Some(entry.map_or(0, |entry| entry.value))
        }
    }
}

/// Gives the part of `copy` whose source lies in `span` its value on loss. The two must overlap.
pub(super) fn fall_back(
    copy: &LinkCopy,
    span: Span,
    dictionaries: &mut Dictionaries,
    changes: &mut Changes,
) {
    let (mut target, mut count) = (copy.target_bit(), copy.bits as usize);
    let is_lost = copy.fallback != Fallback::Never || copy.closed & closed::HALTED != 0;
    let Some(value) = value_on_loss(copy, dictionaries).filter(|_| is_lost) else {
        return;
    };
    if copy.fallback == Fallback::Zero {
        (_, target, count) = copy.part(span);
    }
    let Some(memory) = dictionaries.memories.get_mut(usize::from(copy.target_port)) else {
        return;
    };
    match memory.get_mut(target / 8..(target + count) / 8) {
        Some(bytes) if copy.aligned && value == 0 => bytes.fill(0),
        _ => (0..count)
            .step_by(64)
            .for_each(|done| bits::write(memory, target + done, (count - done).min(64), value)),
    }
    changes.push_loss(copy.target_port, Span::of_bits(target, count));
}
