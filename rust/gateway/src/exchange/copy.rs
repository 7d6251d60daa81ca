//! A link as the frame path uses it: a copy between places in process memory.

use core::fmt;

use fieldspan_od::capacity::{BitCount, IMAGE_BYTES, LINKS};
use fieldspan_od::image::{ERROR_REGISTER, INPUTS, MEMORY_BYTES, NODE_STATUS, OUTPUTS};
use fieldspan_od::{Address, Dictionaries, Span, bits};

use super::node_status::NodeStatus;
use crate::conversion::{Converter, Number};
use crate::objects::LINK_ROUTE;
use crate::{Conversion, Link, OnLoss};

const FIRST_VARIABLE: u16 = 0xA000;

/// Why a copy does not simply pass data on.
pub(super) mod flag {
    /// Its source node is not good.
    pub const SOURCE_LOST: u8 = 1;
    /// Its target has had no value yet, and holds its frame back.
    pub const UNSET: u8 = 2;
    pub const HALTED: u8 = 4;
    /// Its source is its target, a variable of the gateway's program. It only states a value on loss.
    pub const OWN: u8 = 8;
    /// Its target port counts arrivals.
    pub const COUNTED: u8 = 16;
}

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
    Value(u16),
    /// A larger one: what the link with this number has in the dictionary.
    Stated(u16),
    /// Node status is what tells of a loss, so it is never lost itself.
    Never,
}

/// What holds for all copies into a port. Each has one bit for each port.
#[derive(Clone, Copy)]
pub(super) struct TargetPorts {
    /// Their targets are kept at their values on loss.
    pub halted: u8,
    /// They have no TPDO that a change sets off.
    pub unwatched: u8,
    /// They have one that waits for all its sources, so each arrival counts, changed or not.
    pub counting: u8,
}

impl TargetPorts {
    pub const NONE: Self = Self {
        halted: 0,
        unwatched: 0,
        counting: 0,
    };
}

/// How a copy moves its data.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Kind {
    /// Whole bytes, into inputs.
    Bytes,
    Bits,
    Scaled,
}

/// What the frame path does with a copy.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Step {
    /// Moves whole bytes.
    Bytes,
    /// Converts whole bytes.
    Scale,
    /// Moves bits that lie within one byte at both ends.
    Bits,
    /// Anything else, and all that has a flag.
    Any,
}

/// So many different conversions are kept in RAM. Any others are read from the dictionary each time.
pub(super) const CONVERSIONS: usize = LINKS.div_ceil(8);

#[derive(Clone, Copy)]
pub(super) struct Scaling {
    pub from: Number,
    pub to: Number,
    /// Its place among those in RAM, or else [`CONVERSIONS`] plus its link's number.
    pub place: u16,
}

impl Scaling {
    const NONE: Self = Self {
        from: Number::NONE,
        to: Number::NONE,
        place: 0,
    };

    #[cold]
    pub fn look_up(self, port: u8, dictionaries: &mut Dictionaries) -> Option<Converter> {
        let number = usize::from(self.place).checked_sub(CONVERSIONS)?;
        Converter::new(
            Conversion::read(&dictionaries.port(port.into()), number)?,
            self.from,
            self.to,
        )
    }
}

#[derive(Clone, Copy)]
pub(super) struct LinkCopy {
    /// The bytes of `source_bit..source_bit + bits`.
    pub source: Span,
    pub source_bit: BitCount,
    pub target_bit: BitCount,
    pub bits: BitCount,
    /// No data that waits for its node to be good is older than this.
    pub heard: u32,
    pub fallback: Fallback,
    pub source_port: u8,
    pub target_port: u8,
    pub source_node: u8,
    pub target_node: u8,
    /// Bits of [`flag`].
    pub flags: u8,
    pub kind: Kind,
    pub scaling: Scaling,
    /// The rest follows from the above: see [`Self::prepare`].
    pub step: Step,
    /// Its target port wants to hear of changes.
    pub is_watched: bool,
    pub target_len: u8,
    /// The target's bits, for [`Step::Bits`].
    pub bit_mask: u8,
    /// These count through all ports' memory.
    pub source_byte: BitCount,
    pub target_byte: BitCount,
    /// Where its source ends, if it moves up to eight whole bytes. Otherwise beyond all memory.
    pub word_end: BitCount,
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
        let (mut source_bits, mut scaling) = (link.bits, Scaling::NONE);
        if let Some(conversion) = conversion {
            let types = type_of(source_port, source).zip(type_of(target_port, target));
            let types = types.filter(|&(from, to)| {
                conversion.suits(from, to)
                    && to.bits() == Some(link.bits)
                    && source.index >= FIRST_VARIABLE
            });
            let (from, to) = types.ok_or(LinkFault::BadConversion)?;
            source_bits = from.bits().unwrap_or(0);
            scaling = Scaling {
                from: Number::of(from),
                to: Number::of(to),
                place: (CONVERSIONS + number) as u16,
            };
        }
        let is_own = (source_port, source) == (target_port, target) && conversion.is_none();
        let source_bit = locate(
            source_port,
            source,
            link.source_bit,
            source_bits,
            if is_own { INPUTS } else { OUTPUTS }..ERROR_REGISTER,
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
            OnLoss::Value(value @ ..=0xFFFF) => Fallback::Value(value as u16),
            OnLoss::Value(_) => Fallback::Stated(number as u16),
        };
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
        let route = dictionaries.entry(target_port, Link::address(LINK_ROUTE, number));
        let awaits = route.is_ok_and(|it| it.value as u32 & Link::AWAITS_SOURCE != 0)
            && target_bit < 8 * OUTPUTS as u32;
        Ok(Self {
            flags: flag::UNSET * u8::from(awaits)
                + flag::OWN * u8::from(source_bit < 8 * OUTPUTS as u32),
            source: Span::of_bits(source_bit as usize, source_bits.into()),
            kind: conversion.map_or(whole.kind, |_| Kind::Scaled),
            scaling,
            fallback,
            source_node,
            target_node: link.target_node,
            ..whole
        })
    }

    pub fn new(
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
            flags: 0,
            kind: Kind::Bits,
            step: Step::Any,
            target_len: 0,
            is_watched: true,
            bit_mask: 0,
            word_end: BitCount::MAX,
            target_byte: 0,
            source_byte: 0,
            scaling: Scaling::NONE,
        }
        .with_kind()
    }

    fn with_kind(self) -> Self {
        let is_aligned = (self.source_bit | self.target_bit | self.bits).is_multiple_of(8)
            && self.target_bit() < 8 * OUTPUTS;
        Self {
            kind: if is_aligned { Kind::Bytes } else { Kind::Bits },
            ..self
        }
    }

    /// Takes on what holds for its source node and its target port.
    pub fn set_flags(&mut self, status: &[NodeStatus], ports: TargetPorts) {
        let status = status.get(usize::from(self.source_port));
        let is_good =
            self.source_node == 0 || status.is_some_and(|it| it.good.contains(self.source_node));
        self.flags = self.flags & (flag::UNSET | flag::OWN)
            | (flag::SOURCE_LOST * u8::from(!is_good))
            | (flag::HALTED * (ports.halted >> self.target_port & 1))
            | (flag::COUNTED * (ports.counting >> self.target_port & 1));
        self.is_watched = ports.unwatched >> self.target_port & 1 == 0;
        self.prepare();
    }

    pub fn set_source_lost(&mut self) {
        (self.flags, self.step, self.word_end) =
            (self.flags | flag::SOURCE_LOST, Step::Any, BitCount::MAX);
    }

    /// Follows any change of its place or its flags.
    pub fn prepare(&mut self) {
        self.step = match (self.kind, self.flags, self.bits) {
            (Kind::Bytes, 0, _) => Step::Bytes,
            (Kind::Scaled, 0, 8..) if self.source_bit.is_multiple_of(8) => Step::Scale,
            (Kind::Bits, 0, bits) if bits + (self.source_bit % 8).max(self.target_bit % 8) <= 8 => {
                Step::Bits
            }
            _ => Step::Any,
        };
        let place = |port: u8, byte: usize| (usize::from(port) * MEMORY_BYTES + byte) as BitCount;
        self.source_byte = place(self.source_port, self.source.start.into());
        self.target_byte = place(self.target_port, self.target_bit() / 8);
        self.target_len = self.bits.div_ceil(8) as u8;
        self.bit_mask = (!(u32::MAX << self.bits.min(8)) << (self.target_bit % 8)) as u8;
        self.word_end = match self.step {
            Step::Bytes if self.bits <= 64 => self.source_byte + self.bits / 8,
            _ => BitCount::MAX,
        };
    }

    /// Whether it means the same for a part as for the whole.
    fn is_divisible(&self) -> bool {
        matches!(
            self.fallback,
            Fallback::Zero | Fallback::Hold | Fallback::Never
        ) && self.kind != Kind::Scaled
    }

    #[inline(always)]
    pub fn target_bit(&self) -> usize {
        self.target_bit as usize
    }

    /// The eight bytes at its source.
    #[inline(always)]
    pub fn word(&self, memories: &[u8]) -> Option<u64> {
        bits::word_at(memories, self.source_byte as usize)
    }

    /// The part whose source lies in `span`: its first source bit, its first target bit and its length.
    #[inline]
    pub fn part(&self, span: Span) -> (usize, usize, usize) {
        let first = self.source_bit as usize;
        if self.kind == Kind::Scaled {
            return (first, self.target_bit(), self.bits as usize);
        }
        let start = first.max(8 * usize::from(span.start));
        let end = (first + self.bits as usize).min(8 * usize::from(span.end));
        (start, self.target_bit() + start - first, end - start)
    }

    pub fn target(&self) -> Span {
        Span::of_bits(self.target_bit as usize, self.bits as usize)
    }

    /// Takes in `next` if it carries on where this copy ends, and is treated alike.
    pub fn absorb(&mut self, next: &Self) -> bool {
        let merges = self.is_in_line_with(next)
            && self.source_bit + self.bits == next.source_bit
            && self.is_divisible()
            && (self.flags | next.flags) & flag::UNSET == 0;
        if merges {
            self.bits += next.bits;
            self.source.end = next.source.end;
            *self = self.with_kind();
        }
        merges
    }

    #[inline(always)]
    pub fn contains(&self, part: &Self) -> bool {
        self.source_bit <= part.source_bit
            && self.source_bit + self.bits >= part.source_bit + part.bits
            && self.is_in_line_with(part)
            && (self.is_divisible() || self.bits == part.bits)
    }

    /// What comes before and after a part that it contains. Either may have no bits.
    pub fn without(&self, part: &Self) -> [Self; 2] {
        let before = part.source_bit - self.source_bit;
        let after = before + part.bits;
        [(0, before), (after, self.bits - after)].map(|(skipped, bits)| {
            Self {
                source: Span::of_bits((self.source_bit + skipped) as usize, bits as usize),
                source_bit: self.source_bit + skipped,
                target_bit: self.target_bit + skipped,
                bits,
                ..*self
            }
            .with_kind()
        })
    }

    /// Whether the two move their bits by the same distance, and are treated alike.
    fn is_in_line_with(&self, other: &Self) -> bool {
        let line = |copy: &Self| {
            (
                copy.target_bit.wrapping_sub(copy.source_bit),
                [
                    copy.source_port,
                    copy.target_port,
                    copy.source_node,
                    copy.target_node,
                ],
                copy.fallback,
                copy.kind,
            )
        };
        line(self) == line(other)
    }
}
