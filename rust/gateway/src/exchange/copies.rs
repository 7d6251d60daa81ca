//! All links, as merged copies in the order of their sources.

use fieldspan_od::capacity::{IMAGE_BYTES, LINKS, PORTS};
use fieldspan_od::image::{INPUTS, MEMORY_BYTES, OUTPUTS};
use fieldspan_od::{Address, Dictionaries, Span, bits};
use heapless::Vec;

use super::copy::{CONVERSIONS, Kind, LinkCopy, LinkError, LinkFault};
use super::forward::WORD;
use crate::Link;
use crate::conversion::Converter;
use crate::objects::LINK_TARGET;

/// For each word of a port's memory from the outputs on, a position before which no copy reads it or
/// what follows. The entry before those serves the inputs.
type Index = [u16; (MEMORY_BYTES - OUTPUTS) / WORD + 1];

pub(super) struct Copies {
    all: Vec<LinkCopy, LINKS>,
    sources: [Index; PORTS],
    conversions: Vec<Converter, CONVERSIONS>,
    /// Whether the stored configuration has no links. Taking links away must not start the mirror.
    pub may_mirror: bool,
    pub mirrored: bool,
    /// Since the last [`Self::compile`].
    edits: u16,
}

impl Copies {
    pub const fn new() -> Self {
        Self {
            all: Vec::new(),
            conversions: Vec::new(),
            sources: [[0; _]; PORTS],
            may_mirror: false,
            mirrored: false,
            edits: 0,
        }
    }

    /// Compiles the links of all ports. Those before an error are kept.
    pub fn compile(
        &mut self,
        networks: &[u8],
        dictionaries: &mut Dictionaries,
    ) -> Result<(), LinkError> {
        self.all.clear();
        self.conversions.clear();
        self.edits = 0;
        let outcome = (0..networks.len()).try_for_each(|port| {
            let mut number = 0;
            while let Some(next) = self.add_next(port, number, networks, dictionaries, &|_| ())? {
                number = next;
            }
            Ok(())
        });
        self.mirrored =
            self.may_mirror && outcome.is_ok() && self.all.is_empty() && networks.len() == 2;
        if self.mirrored {
            let (outputs, inputs, bits) = (
                8 * OUTPUTS as u32,
                8 * INPUTS as u32,
                8 * IMAGE_BYTES as u32,
            );
            for (from, to) in [(0, 1), (1, 0)] {
                _ = self.insert(LinkCopy::new(from, outputs, to, inputs, bits));
            }
        }
        outcome
    }

    /// Follows the removal of copies. After an addition it only spares searches some steps.
    pub fn reindex(&mut self) {
        let mut position = 0;
        for (port, index) in (0..).zip(&mut self.sources) {
            let mut word = 0;
            while let Some(copy) = self.all.get(usize::from(position))
                && copy.source_port == port
            {
                let reach = word_of(copy.source.end - 1) + 1;
                if let Some(words) = index.get_mut(word..reach) {
                    words.fill(position);
                    word = reach;
                }
                position += 1;
            }
            index.get_mut(word..).unwrap_or(&mut []).fill(position);
        }
    }

    /// Adds a port's first link from `number` on. Returns the number after it, unless there was none.
    pub fn add_next(
        &mut self,
        port: usize,
        number: usize,
        networks: &[u8],
        dictionaries: &mut Dictionaries,
        set_flags: &dyn Fn(&mut LinkCopy),
    ) -> Result<Option<usize>, LinkError> {
        let Some((LINK_TARGET, number)) = dictionaries
            .next_changed(port, Link::address(LINK_TARGET, number))
            // A file may state the length of an array.
            .and_then(|address| Link::locate(Address::new(address.index, address.sub.max(1))))
        else {
            return Ok(None);
        };
        if let Some(link) = Link::read(&dictionaries.port(port), number) {
            LinkCopy::of_link(&link, number, port, networks, dictionaries)
                .and_then(|mut copy| {
                    set_flags(&mut copy);
                    self.add(copy, dictionaries)
                })
                .map_err(|fault| LinkError {
                    port,
                    number,
                    fault,
                })?;
        }
        Ok(Some(number + 1))
    }

    pub fn remove_into(&mut self, port: usize) {
        self.all
            .retain(|copy| usize::from(copy.target_port) != port);
        self.reindex();
    }

    /// Adds or removes one link's copy. `None` means that only [`Self::compile`] can tell the outcome.
    pub fn edit(
        &mut self,
        copy: &LinkCopy,
        is_new: bool,
        dictionaries: &mut Dictionaries,
    ) -> Option<()> {
        // Compiling would merge otherwise, by two copies an edit at most, and must fit at the next start.
        self.edits += 1;
        (!self.may_mirror && self.all.len() + 2 * usize::from(self.edits) <= LINKS).then_some(())?;
        if is_new {
            return self.add(*copy, dictionaries).ok();
        }
        let first = self.near(copy.source_port.into(), copy.source)?;
        let position = first + (self.all.get(first..)?.iter()).position(|it| it.contains(copy))?;
        let whole = self.all.get_mut(position)?;
        let mut rest = whole.without(copy).into_iter().filter(|it| it.bits != 0);
        match rest.next() {
            // What came before keeps its place, and spares a move of all the others.
            Some(before) if before.source_bit == whole.source_bit => {
                *whole = before;
                whole.prepare();
            }
            after => {
                bits::cut(&mut self.all, position..position + 1);
                for first in self.sources.as_flattened_mut() {
                    *first -= u16::from(usize::from(*first) > position);
                }
                after.map_or(Ok(()), |it| self.insert(it)).ok()?;
            }
        }
        rest.try_for_each(|it| self.insert(it)).ok()
    }

    fn add(
        &mut self,
        mut copy: LinkCopy,
        dictionaries: &mut Dictionaries,
    ) -> Result<(), LinkFault> {
        if copy.kind == Kind::Scaled
            && let Some(conversion) = copy.scaling.look_up(copy.target_port, dictionaries)
        {
            let place = self.conversions.iter().position(|&it| it == conversion);
            let place = place.or_else(|| {
                self.conversions.push(conversion).ok()?;
                Some(self.conversions.len() - 1)
            });
            copy.scaling.place = place.map_or(copy.scaling.place, |it| it as u16);
        }
        self.insert(copy)
    }

    fn insert(&mut self, copy: LinkCopy) -> Result<(), LinkFault> {
        let order = |copy: &LinkCopy| (copy.source_port, copy.source_bit);
        let position = self
            .all
            .partition_point(|other| order(other) <= order(&copy));
        let position = match self
            .all
            .get_mut(position.wrapping_sub(1))
            .map(|last| last.absorb(&copy))
        {
            Some(true) => position - 1,
            _ => (self.all.insert(position, copy).map(|()| position))
                .map_err(|_| LinkFault::TooMany)?,
        };
        self.all.get_mut(position).map(LinkCopy::prepare);
        let words = word_of(copy.source.start)..=word_of(copy.source.end);
        let index = self.sources.get_mut(usize::from(copy.source_port));
        for first in index.and_then(|it| it.get_mut(words)).unwrap_or(&mut []) {
            *first = (position as u16).min(*first);
        }
        Ok(())
    }

    pub fn iter(&self) -> impl Iterator<Item = &LinkCopy> {
        self.all.iter()
    }

    pub fn all(&mut self) -> &mut [LinkCopy] {
        &mut self.all
    }

    pub fn all_with_conversions(&mut self) -> (&mut [LinkCopy], &[Converter]) {
        (&mut self.all, &self.conversions)
    }

    pub fn from(&mut self, port: usize) -> impl Iterator<Item = &mut LinkCopy> {
        self.all
            .iter_mut()
            .filter(move |it| usize::from(it.source_port) == port)
    }

    #[inline(always)]
    pub fn as_slice(&self) -> &[LinkCopy] {
        &self.all
    }

    /// `None` for a NaN, and for a conversion that is not in RAM.
    #[inline(always)]
    pub fn convert(&self, copy: &LinkCopy, raw: u64) -> Option<u64> {
        self.conversions
            .get(usize::from(copy.scaling.place))?
            .convert(raw)
    }

    /// No copy before this one reads `span` of this port.
    #[inline(always)]
    pub fn near(&self, port: usize, span: Span) -> Option<usize> {
        let index = self.sources.get(port)?;
        let word = (usize::from(span.start) / WORD).wrapping_sub(OUTPUTS / WORD - 1);
        match index.get(word) {
            Some(&first) => Some(first.into()),
            None => Self::first_of(index),
        }
    }

    #[cold]
    fn first_of(index: &Index) -> Option<usize> {
        index.first().map(|&it| it.into())
    }

    pub fn reading(&self, port: usize, span: Span) -> impl Iterator<Item = &LinkCopy> {
        let end = port * MEMORY_BYTES + usize::from(span.end);
        let near = self
            .near(port, span)
            .and_then(|first| self.all.get(first..));
        (near.unwrap_or(&[]).iter())
            .take_while(move |it| (it.source_byte as usize) < end)
            .filter(move |it| usize::from(it.source_port) == port && it.source.end > span.start)
    }
}

/// Where a byte has its entry in an [`Index`].
#[inline(always)]
fn word_of(byte: u16) -> usize {
    (usize::from(byte) / WORD).saturating_sub(OUTPUTS / WORD - 1)
}
