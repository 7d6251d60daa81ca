//! The way of received data: into its port's image, and along the links into the others.

use core::ops::Range;

use fieldspan_od::capacity::{BitCount, PORTS};
use fieldspan_od::image::MEMORY_BYTES;
use fieldspan_od::mapping::Run;
use fieldspan_od::{Dictionaries, Instant, Span, bits};

use super::copy::{Step, flag};
use super::{Exchange, Memories, memory, node_status};

/// Long runs are compared with the image in words of this size.
pub(super) const WORD: usize = 8;

/// For each word of all ports' memory: the links have carried all of the long run that starts there, so
/// a repeat of its bytes is no news.
pub(super) type Carried = [u32; (PORTS * MEMORY_BYTES).div_ceil(32 * WORD)];

/// A span, counted through all ports' memory.
#[inline(always)]
fn flat(port: usize, span: Span) -> Range<BitCount> {
    let base = (port * MEMORY_BYTES) as BitCount;
    base + BitCount::from(span.start)..base + BitCount::from(span.end)
}

impl Exchange {
    /// Some target may differ from its source, so the next PDOs count even if they bring nothing new.
    pub fn await_repeats(&mut self) {
        self.carried.fill(0);
    }

    /// Runs the links that read this memory. `now` is lent, as only few copies need it.
    #[inline(always)]
    pub fn forward(
        &mut self,
        now: &Instant,
        port: usize,
        span: Span,
        dictionaries: &mut Dictionaries,
    ) -> Option<()> {
        let position = self.copies.near(port, span)?;
        let position = self.run_words(position, flat(port, span), &mut dictionaries.memories)?;
        self.forward_from(now, position, (port, span), dictionaries)
    }

    /// The same in less flash, for callers that are in no hurry.
    #[inline]
    pub(super) fn forward_once(
        &mut self,
        now: &Instant,
        port: usize,
        span: Span,
        dictionaries: &mut Dictionaries,
    ) -> Option<()> {
        self.forward_from(
            now,
            self.copies.near(port, span)?,
            (port, span),
            dictionaries,
        )
    }

    #[inline(never)]
    fn forward_from(
        &mut self,
        now: &Instant,
        mut position: usize,
        (port, span): (usize, Span),
        dictionaries: &mut Dictionaries,
    ) -> Option<()> {
        let bytes = flat(port, span);
        loop {
            position = self.run_words(position, bytes.clone(), &mut dictionaries.memories)?;
            let copy = self.copies.as_slice().get(position)?;
            if copy.step == Step::Bytes {
                memory::carry_bytes(
                    copy,
                    bytes.clone(),
                    dictionaries.memories.as_flattened_mut(),
                    &mut self.changes,
                );
            } else if copy.source.end > span.start && usize::from(copy.source_port) == port {
                self.run_any(*now, position, span, dictionaries);
            }
            position += 1;
        }
    }

    /// Runs the copies that take one word, and returns the first other one that may read these bytes.
    #[inline(always)]
    fn run_words(
        &mut self,
        position: usize,
        bytes: Range<BitCount>,
        memories: &mut Memories,
    ) -> Option<usize> {
        let memories = memories.as_flattened_mut();
        let mut rest = self.copies.as_slice().get(position..)?;
        if rest.first()?.source_byte >= bytes.start {
            loop {
                let (copy, next) = rest.split_first()?;
                let (value, mask) = if copy.word_end <= bytes.end {
                    (copy.word(memories)?, bits::mask_of(copy.target_len.into()))
                } else if copy.source_byte >= bytes.end {
                    return None;
                } else if copy.step == Step::Scale
                    && let Some(value) = self.copies.convert(copy, copy.word(memories)?)
                {
                    (value, bits::mask_of(copy.target_len.into()))
                } else if copy.step == Step::Bits {
                    (
                        copy.word(memories)? >> (copy.source_bit % 8) << (copy.target_bit % 8),
                        copy.bit_mask.into(),
                    )
                } else {
                    break;
                };
                if bits::merge_word(memories, copy.target_byte as usize, value, mask)?
                    && copy.is_watched
                {
                    self.changes
                        .add(copy.target_byte as usize, copy.target_len.into());
                }
                rest = next;
            }
        }
        Some(self.copies.as_slice().len() - rest.len())
    }

    /// Runs a copy of any kind, as far as its source lies in `span`. The two must overlap.
    #[inline(never)]
    fn run_any(
        &mut self,
        now: Instant,
        position: usize,
        span: Span,
        dictionaries: &mut Dictionaries,
    ) -> Option<()> {
        let (copies, conversions) = self.copies.all_with_conversions();
        let copy = copies.get_mut(position)?;
        if copy.flags == 0 {
            let changes = &mut self.changes;
            let (first, len) = memory::carry(copy, span, conversions, dictionaries, changes)?;
            changes.add(first, len);
            return None;
        }
        // It has a use for unchanged data.
        self.carried.fill(0);
        if copy.flags & flag::SOURCE_LOST != 0 {
            node_status::note_early(now, copy, span, &mut self.status);
        } else {
            (self.unset).offer(copy, span, conversions, dictionaries, &mut self.changes);
            self.unset.settle(&self.copies);
        }
        None
    }

    /// Takes one run of a POWERLINK PDO. Of a long one it forwards only the stretches that have changed.
    #[inline]
    pub fn receive(
        &mut self,
        now: &Instant,
        port: usize,
        run: &Run,
        payload: &[u8],
        dictionaries: &mut Dictionaries,
    ) -> Option<()> {
        let (start, len) = (run.memory_bit as usize / 8, usize::from(run.bits / 8));
        if len <= WORD || !(run.frame_bit | run.bits).is_multiple_of(8) {
            run.unpack(payload, dictionaries.memories.get_mut(port)?);
            self.forward_once(now, port, run.span(), dictionaries);
            return None;
        }
        let new = payload.get(usize::from(run.frame_bit / 8)..)?.get(..len)?;
        let word = (port * MEMORY_BYTES + start) / WORD;
        let carried = self.carried.get_mut(word / 32)?;
        let is_carried = *carried >> (word % 32) & 1 != 0;
        *carried |= 1 << (word % 32);
        let mut done = 0;
        while done < len {
            let old = dictionaries
                .memories
                .get_mut(port)?
                .get_mut(start..start + len)?;
            let news = if is_carried {
                next_news(old, new, done)?
            } else {
                0..len
            };
            bits::copy_bytes(new.get(news.clone())?, old.get_mut(news.clone())?);
            self.forward_once(
                now,
                port,
                Span::new(start + news.start, news.len()),
                dictionaries,
            );
            done = news.end;
        }
        None
    }
}

/// The next words that differ, from byte `done` on. The bytes after the last whole word go with that.
#[inline(always)]
fn next_news(old: &[u8], new: &[u8], done: usize) -> Option<Range<usize>> {
    let olds = old.as_chunks::<WORD>().0;
    let news = new.as_chunks::<WORD>().0.get(..olds.len())?;
    let last = |bytes: &[u8]| bits::word_at(bytes, bytes.len().saturating_sub(WORD));
    let mut word = done / WORD;
    while let (Some(old), Some(new)) = (olds.get(word), news.get(word))
        && u64::from_ne_bytes(*old) == u64::from_ne_bytes(*new)
    {
        word += 1;
    }
    let start = WORD * word;
    while let (Some(old), Some(new)) = (olds.get(word), news.get(word))
        && u64::from_ne_bytes(*old) != u64::from_ne_bytes(*new)
    {
        word += 1;
    }
    if word < olds.len() {
        return Some(start..WORD * word);
    }
    (start < WORD * word || last(old) != last(new)).then_some(start..old.len())
}
