//! All links, as merged copies in the order of their sources.

use fieldspan_od::capacity::{IMAGE_BYTES, LINKS, PORTS};
use fieldspan_od::image::{INPUTS, MEMORY_BYTES, OUTPUTS};
use fieldspan_od::{Address, Dictionaries, Span, bits};
use heapless::Vec;

use super::copy::{CONVERSIONS, Kind, LinkCopy, LinkError, LinkFault};
use super::forward::WORD;
use crate::objects::LINK_TARGET;
use crate::{Conversion, Link};

/// For each word of a port's memory from the outputs on, the first copy that does not end before it.
/// The entry before those serves the inputs.
type Index = [u16; (MEMORY_BYTES - OUTPUTS) / WORD + 1];

pub(super) struct Copies {
    all: Vec<LinkCopy, LINKS>,
    sources: [Index; PORTS],
    pub conversions: Vec<Conversion, CONVERSIONS>,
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
            while let Some(next) = self.add_next(port, number, networks, dictionaries)? {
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

    /// Follows any change.
    pub fn reindex(&mut self) {
        let mut position = 0;
        for (port, index) in (0..).zip(&mut self.sources) {
            let mut word = 0;
            while let Some(copy) = self.all.get(usize::from(position))
                && copy.source_port == port
            {
                let reach = usize::from(copy.source.end)
                    .saturating_sub(OUTPUTS)
                    .div_ceil(WORD)
                    + 1;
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
                .and_then(|copy| self.add(copy, dictionaries))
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
        let position = self.all.iter().position(|whole| whole.contains(copy))?;
        let whole = *self.all.get(position)?;
        bits::cut(&mut self.all, position..position + 1);
        for rest in whole.without(copy) {
            if rest.bits != 0 {
                self.insert(rest).ok()?;
            }
        }
        Some(())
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
        if self
            .all
            .get_mut(position.wrapping_sub(1))
            .is_some_and(|last| last.absorb(&copy))
        {
            return Ok(());
        }
        self.all
            .insert(position, copy)
            .map_err(|_| LinkFault::TooMany)
    }

    pub fn iter(&self) -> impl Iterator<Item = &LinkCopy> {
        self.all.iter()
    }

    pub fn all(&mut self) -> &mut [LinkCopy] {
        &mut self.all
    }

    pub fn all_with_conversions(&mut self) -> (&mut [LinkCopy], &[Conversion]) {
        (&mut self.all, &self.conversions)
    }

    pub fn from(&mut self, port: usize) -> impl Iterator<Item = &mut LinkCopy> {
        self.all
            .iter_mut()
            .filter(move |it| usize::from(it.source_port) == port)
    }

    #[inline(always)]
    pub fn get(&self, position: usize) -> Option<&LinkCopy> {
        self.all.get(position)
    }

    /// No copy before this one reads `span` of this port.
    #[inline(always)]
    pub fn near(&self, port: usize, span: Span) -> Option<usize> {
        let word = (usize::from(span.start) / WORD).saturating_sub(OUTPUTS / WORD - 1);
        Some(usize::from(*self.sources.get(port)?.get(word)?))
    }
}
