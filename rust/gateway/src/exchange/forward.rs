//! The way of received data: into its port's image, and along the links into the others.

use fieldspan_od::capacity::BitCount;
use fieldspan_od::image::{MEMORY_BYTES, OUTPUTS};
use fieldspan_od::mapping::Run;
use fieldspan_od::{Dictionaries, Instant, Span, bits};

use super::copy::{FIELD, SCALED, flag};
use super::{Exchange, memory, node_status};

/// Long runs are compared with the image in words of this size.
pub(super) const WORD: usize = 8;

/// For each word of a port's outputs: its links have carried what it holds, so a repeat is no news.
pub(super) type Carried = [bool; OUTPUTS / WORD];

impl Exchange {
    /// Some target may differ from its source, so the next PDOs count even if they bring nothing new.
    pub fn await_repeats(&mut self) {
        if core::mem::take(&mut self.has_carried) {
            self.carried.as_flattened_mut().fill(false);
        }
    }

    /// Runs the links that read this memory.
    #[inline(always)]
    pub fn forward(
        &mut self,
        now: Instant,
        port: usize,
        span: Span,
        dictionaries: &mut Dictionaries,
    ) -> Option<()> {
        let first = port * MEMORY_BYTES + usize::from(span.start);
        let len = u32::from(span.end.wrapping_sub(span.start));
        let mut position = self.copies.near(port, span)?;
        loop {
            let copy = self.copies.get(position)?;
            // A copy that starts before the span seems to start far beyond it.
            let offset = (copy.source_byte as u32).wrapping_sub(first as u32);
            let memories = dictionaries.memories.as_flattened_mut();
            if u64::from(offset) + u64::from(copy.word_bytes) <= len.into()
                && let Some(mask) = bits::byte_mask(copy.word_bytes.into())
            {
                let word = bits::word_at(memories, copy.source_byte as usize)?;
                if bits::merge_word(memories, copy.target_byte as usize, word, mask)? {
                    self.changes
                        .add(copy.target_byte as usize, copy.word_bytes.into());
                }
            } else if offset as i32 >= len as i32 {
                return None;
            } else if copy.word_bytes == SCALED && offset < len {
                memory::scale(
                    copy,
                    &self.copies.conversions,
                    dictionaries,
                    &mut self.changes,
                );
            } else if copy.word_bytes == FIELD && offset < len && copy.source.end <= span.end {
                memory::carry_field(copy, memories, &mut self.changes);
            } else if copy.source.end > span.start {
                self.forward_part(now, position, span, dictionaries);
            }
            position += 1;
        }
    }

    /// The same in less flash, for callers that are in no hurry.
    #[inline(never)]
    pub(super) fn forward_once(
        &mut self,
        now: Instant,
        port: usize,
        span: Span,
        dictionaries: &mut Dictionaries,
    ) {
        self.forward(now, port, span, dictionaries);
    }

    /// Runs any copy, as far as its source lies in `span`.
    #[inline(never)]
    fn forward_part(
        &mut self,
        now: Instant,
        position: usize,
        span: Span,
        dictionaries: &mut Dictionaries,
    ) -> Option<()> {
        let (copies, conversions) = self.copies.all_with_conversions();
        let copy = copies.get_mut(position)?;
        if copy.flags == 0 {
            memory::carry(copy, span, conversions, dictionaries, &mut self.changes);
            return None;
        }
        self.needs_repeats = true;
        if copy.flags & flag::SOURCE_LOST != 0 {
            node_status::note_early(now, copy, span, &mut self.status);
        } else {
            (self.unset).offer(copy, span, conversions, dictionaries, &mut self.changes);
            self.unset.settle(&self.copies);
        }
        None
    }

    /// Takes a POWERLINK PDO.
    #[inline]
    pub fn receive(
        &mut self,
        now: Instant,
        port: usize,
        (runs, payload): (&[Run], &[u8]),
        dictionaries: &mut Dictionaries,
    ) {
        for run in runs {
            if usize::from(run.bits) > 8 * WORD {
                self.receive_news(now, port, (run, payload), dictionaries);
            } else if let Some(memory) = dictionaries.memories.get_mut(port) {
                let (from, to) = (run.frame_bit.into(), run.memory_bit as usize);
                bits::update(payload, from, memory, to, run.bits.into());
                self.forward_once(now, port, run.span(), dictionaries);
            }
        }
    }

    /// Unpacks and forwards only those stretches of a long run that are no repeats.
    #[inline(never)]
    fn receive_news(
        &mut self,
        now: Instant,
        port: usize,
        (run, payload): (&Run, &[u8]),
        dictionaries: &mut Dictionaries,
    ) -> Option<()> {
        let (start, end) = (run.memory().start as usize, run.memory().end as usize);
        // The run's whole words, numbered from the start of the outputs.
        let first = start.checked_sub(8 * OUTPUTS)?.div_ceil(8 * WORD);
        let bit_of = |word: usize| 8 * (OUTPUTS + WORD * (first + word));
        let frame_bit = usize::from(run.frame_bit) + bit_of(0) - start;
        let count = match frame_bit % 8 {
            0 => end.saturating_sub(bit_of(0)) / (8 * WORD),
            _ => 0,
        };
        let new = payload.get(frame_bit / 8..)?.as_chunks().0.get(..count)?;
        let (mut from, mut word) = (start, 0);
        while from < end {
            let old = dictionaries.memories.get(port)?.get(bit_of(0) / 8..)?;
            let old = old.as_chunks::<WORD>().0.get(..count)?;
            let carried = self.carried.get_mut(port)?.get_mut(first..)?;
            let carried = carried.get_mut(..count)?;
            let is_repeat =
                |word: usize| Some(old.get(word)? == new.get(word)? && *carried.get(word)?);
            let news = word;
            while is_repeat(word) == Some(false) {
                word += 1;
            }
            let (repeats, to) = (word, if word < count { bit_of(word) } else { end });
            while is_repeat(word) == Some(true) {
                word += 1;
            }
            if from < to {
                let part = Run {
                    memory_bit: from as BitCount,
                    frame_bit: run.frame_bit + (from - start) as u16,
                    bits: (to - from) as u16,
                };
                part.unpack(payload, dictionaries.memories.get_mut(port)?);
                self.needs_repeats = false;
                self.forward_once(now, port, part.span(), dictionaries);
                let words = first + news..first + repeats;
                self.carried
                    .get_mut(port)?
                    .get_mut(words)?
                    .fill(!self.needs_repeats);
                self.has_carried = true;
            }
            from = if to == end { end } else { bit_of(word) };
        }
        Some(())
    }
}
