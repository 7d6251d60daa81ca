//! All links, as merged copies in the order of their sources.

use fieldspan_od::capacity::{IMAGE_BYTES, LINKS, PORTS};
use fieldspan_od::image::{INPUTS, OUTPUTS};
use fieldspan_od::{Address, Dictionaries, Span, SpanStarts, bits};
use heapless::Vec;

use super::copy::{LinkCopy, LinkError, LinkFault};
use crate::Link;
use crate::objects::LINK_TARGET;

struct Source {
    first: u16,
    end: u16,
    starts: SpanStarts,
}

pub(super) struct Copies {
    all: Vec<LinkCopy, LINKS>,
    sources: [Source; PORTS],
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
            sources: [const {
                Source {
                    first: 0,
                    end: 0,
                    starts: SpanStarts::new(),
                }
            }; PORTS],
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
        for (port, source) in (0..).zip(&mut self.sources) {
            source.first = self.all.partition_point(|copy| copy.source_port < port) as u16;
            source.end = self.all.partition_point(|copy| copy.source_port <= port) as u16;
            let copies = self
                .all
                .get(source.first.into()..source.end.into())
                .unwrap_or(&[]);
            source.starts.rebuild(copies.iter().map(|copy| copy.source));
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
                .and_then(|copy| self.insert(copy))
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
    pub fn edit(&mut self, copy: &LinkCopy, is_new: bool) -> Option<()> {
        // Compiling would merge otherwise, by two copies an edit at most, and must fit at the next start.
        self.edits += 1;
        (!self.may_mirror && self.all.len() + 2 * usize::from(self.edits) <= LINKS).then_some(())?;
        if is_new {
            return self.insert(*copy).ok();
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

    pub fn from(&mut self, port: usize) -> &mut [LinkCopy] {
        self.near(port, Span::new(0, 0))
    }

    /// The copies from `port` that may overlap `span`, and all that follow them.
    #[inline(always)]
    pub fn near(&mut self, port: usize, span: Span) -> &mut [LinkCopy] {
        let Some(source) = self.sources.get(port) else {
            return &mut [];
        };
        let first = usize::from(source.first) + source.starts.near(span);
        self.all
            .get_mut(first..source.end.into())
            .unwrap_or(&mut [])
    }
}
