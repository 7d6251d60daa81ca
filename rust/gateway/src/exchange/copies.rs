//! Links, compiled into merged copies and ordered by their source.

use core::fmt;

use fieldspan_od::capacity::{BitCount, IMAGE_BYTES, LINKS, PORTS};
use fieldspan_od::image::{ERROR_REGISTER, INPUTS, NODE_STATUS, OUTPUTS};
use fieldspan_od::{Address, Dictionaries, Span, SpanStarts};
use heapless::Vec;

use crate::objects::LINK_TARGET;
use crate::{Conversion, Link, OnLoss};

const FIRST_VARIABLE: u16 = 0xA000;

/// Why a link cannot work.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum LinkFault {
    UnknownNetwork(u8),
    BadSource(Address),
    BadTarget(Address),
    BadLength,
    OnLossTooWide,
    BadConversion,
    TooMany,
}

impl fmt::Display for LinkFault {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::UnknownNetwork(id) => write!(f, "the gateway has no port on network {id}"),
            Self::BadSource(address) => write!(
                f,
                "{address} is no node status, and no output within CONFIG_FIELDSPAN_IMAGE_BYTES ({IMAGE_BYTES})"
            ),
            Self::BadTarget(address) => {
                write!(
                    f,
                    "{address} is no input within CONFIG_FIELDSPAN_IMAGE_BYTES ({IMAGE_BYTES})"
                )
            }
            Self::BadLength => f.write_str("its bits do not fit its source and target"),
            Self::OnLossTooWide => f.write_str("its value on loss does not fit its bits"),
            Self::BadConversion => f.write_str("its conversion does not suit its ends"),
            Self::TooMany => write!(f, "the links exceed CONFIG_FIELDSPAN_LINKS ({LINKS})"),
        }
    }
}

/// A link that cannot work, by its target port and its number there.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct LinkError {
    pub port: usize,
    pub number: usize,
    pub fault: LinkFault,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Fallback {
    Zero,
    Hold,
    /// The value that the link with this number has in the dictionary.
    Stated(u16),
    /// Node status is what tells of a loss, so it is never lost itself.
    Never,
    /// Like `Stated` or `Hold`, for a link whose conversion is in the dictionary too.
    Converted {
        number: u16,
        holds: bool,
    },
}

#[derive(Clone, Copy)]
pub(super) struct LinkCopy {
    /// The bytes of `source_bit..source_bit + bits`.
    pub source: Span,
    pub source_bit: BitCount,
    pub target_bit: BitCount,
    pub bits: BitCount,
    /// No data that waits to be trusted is older than this.
    pub heard: u32,
    pub fallback: Fallback,
    pub source_port: u8,
    pub target_port: u8,
    pub source_node: u8,
    pub target_node: u8,
    /// Whether its source node is good.
    pub open: bool,
    /// Whether it moves whole bytes into inputs.
    pub aligned: bool,
}

impl LinkCopy {
    /// Finds a link's ends in process memory. `networks` holds each port's network ID.
    pub fn of_link(
        link: &Link,
        number: usize,
        target_port: usize,
        networks: &[u8],
        dictionaries: &mut Dictionaries,
    ) -> Result<Self, LinkFault> {
        let conversion = Conversion::read(&dictionaries.port(target_port), number);
        let source_port = networks.iter().position(|&id| id == link.source_network);
        let source_port = source_port.ok_or(LinkFault::UnknownNetwork(link.source_network))?;
        let locate = |port, address, bit: u8, bits: u8, area: core::ops::Range<usize>, fault| {
            let span = dictionaries
                .entry(port, address)
                .ok()
                .and_then(|entry| entry.span());
            let span = span
                .filter(|span| area.contains(&span.start.into()))
                .ok_or(fault)?;
            let first = 8 * u32::from(span.start) + u32::from(bit);
            let fits = bits != 0 && first + u32::from(bits) <= 8 * u32::from(span.end);
            fits.then_some(first).ok_or(LinkFault::BadLength)
        };
        let (source, target) = (link.source, link.target);
        let type_of = |port, address| Some(dictionaries.entry(port, address).ok()?.data_type);
        // A conversion reads all of its source, and the link's length is that of the target.
        let mut source_bits = link.bits;
        if let Some(conversion) = conversion {
            let types = type_of(source_port, source).zip(type_of(target_port, target));
            let types = types.filter(|&(from, to)| {
                conversion.suits(from, to)
                    && to.bits() == Some(link.bits)
                    && source.index >= FIRST_VARIABLE
            });
            source_bits = types
                .and_then(|(from, _)| from.bits())
                .ok_or(LinkFault::BadConversion)?;
        }
        let source_bit = locate(
            source_port,
            source,
            link.source_bit,
            source_bits,
            OUTPUTS..ERROR_REGISTER,
            LinkFault::BadSource(source),
        )?;
        // The gateway's own program reads outputs, and gets its values on loss there.
        let area_end = if source_port == target_port {
            NODE_STATUS
        } else {
            OUTPUTS
        };
        let target_bit = locate(
            target_port,
            target,
            link.target_bit,
            link.bits,
            INPUTS..area_end,
            LinkFault::BadTarget(target),
        )?;
        let fallback = match link.on_loss {
            _ if source_bit as usize >= 8 * NODE_STATUS => Fallback::Never,
            OnLoss::Hold => Fallback::Hold,
            OnLoss::Value(0) => Fallback::Zero,
            OnLoss::Value(value) if value.checked_shr(link.bits.into()).unwrap_or(0) != 0 => {
                return Err(LinkFault::OnLossTooWide);
            }
            OnLoss::Value(_) => Fallback::Stated(number as u16),
        };
        let fallback = conversion.map_or(fallback, |_| Fallback::Converted {
            number: number as u16,
            holds: fallback == Fallback::Hold,
        });
        let source_node = if fallback == Fallback::Never {
            0
        } else {
            link.source_node
        };
        let whole = Self::new(
            source_port,
            source_bit,
            target_port,
            target_bit,
            link.bits.into(),
        );
        Ok(Self {
            source: Span::of_bits(source_bit as usize, source_bits.into()),
            aligned: whole.aligned && conversion.is_none(),
            fallback,
            source_node,
            target_node: link.target_node,
            ..whole
        })
    }

    fn new(
        source_port: usize,
        source_bit: u32,
        target_port: usize,
        target_bit: u32,
        bits: u32,
    ) -> Self {
        Self {
            source: Span::of_bits(source_bit as usize, bits as usize),
            source_bit: source_bit as BitCount,
            target_bit: target_bit as BitCount,
            bits: bits as BitCount,
            heard: 0,
            fallback: Fallback::Zero,
            source_port: source_port as u8,
            target_port: target_port as u8,
            source_node: 0,
            target_node: 0,
            open: true,
            aligned: (source_bit | target_bit | bits).is_multiple_of(8)
                && target_bit < 8 * OUTPUTS as u32,
        }
    }

    #[inline(always)]
    pub fn target_bit(&self) -> usize {
        self.target_bit as usize
    }

    /// The part whose source lies in `span`: its first source bit, its first target bit and its length.
    pub fn part(&self, span: Span) -> (usize, usize, usize) {
        let first = self.source_bit as usize;
        let start = first.max(8 * usize::from(span.start));
        let end = (first + self.bits as usize).min(8 * usize::from(span.end));
        (start, self.target_bit() + start - first, end - start)
    }

    pub fn target(&self) -> Span {
        Span::of_bits(self.target_bit as usize, self.bits as usize)
    }

    /// Takes in `next` if it carries on where this copy ends, and is treated alike.
    fn absorb(&mut self, next: &Self) -> bool {
        let treatment = |copy: &Self| {
            (
                copy.source_port,
                copy.target_port,
                copy.source_node,
                copy.target_node,
                copy.fallback,
                copy.aligned,
            )
        };
        let adjoins = (self.source_bit + self.bits, self.target_bit + self.bits)
            == (next.source_bit, next.target_bit);
        let merges = adjoins && treatment(self) == treatment(next);
        if merges {
            self.bits += next.bits;
            self.source.end = next.source.end;
        }
        merges
    }
}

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
        }
    }

    /// Compiles the links of all ports. Those before an error are kept.
    pub fn compile(
        &mut self,
        networks: &[u8],
        dictionaries: &mut Dictionaries,
    ) -> Result<(), LinkError> {
        self.all.clear();
        let outcome =
            (0..networks.len()).try_for_each(|port| self.add_port(port, networks, dictionaries));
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
        for (port, source) in (0..).zip(&mut self.sources) {
            source.first = self.all.partition_point(|copy| copy.source_port < port) as u16;
            source.end = self.all.partition_point(|copy| copy.source_port <= port) as u16;
            let copies = self
                .all
                .get(source.first.into()..source.end.into())
                .unwrap_or(&[]);
            source.starts.rebuild(copies.iter().map(|copy| copy.source));
        }
        outcome
    }

    fn add_port(
        &mut self,
        port: usize,
        networks: &[u8],
        dictionaries: &mut Dictionaries,
    ) -> Result<(), LinkError> {
        let mut next = 0;
        while let Some((LINK_TARGET, number)) = dictionaries
            .next_changed(port, Link::address(LINK_TARGET, next))
            // A file may state the length of an array.
            .and_then(|address| Link::locate(Address::new(address.index, address.sub.max(1))))
        {
            next = number + 1;
            let Some(link) = Link::read(&dictionaries.port(port), number) else {
                continue;
            };
            LinkCopy::of_link(&link, number, port, networks, dictionaries)
                .and_then(|copy| self.insert(copy))
                .map_err(|fault| LinkError {
                    port,
                    number,
                    fault,
                })?;
        }
        Ok(())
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

    pub fn all(&mut self) -> &mut [LinkCopy] {
        &mut self.all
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
