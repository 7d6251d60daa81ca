//! Targets that hold their value and have had none yet. A frame would carry a zero that nobody gave.

use fieldspan_od::capacity::PORTS;
use fieldspan_od::image::OUTPUTS;
use fieldspan_od::mapping::Run;
use fieldspan_od::{Dictionaries, Span};

use super::changes::{Cause, Changes};
use super::copies::Copies;
use super::copy::{LinkCopy, flag};
use super::{Exchange, memory};
use crate::conversion::Converter;

/// An index of the copies that are [`flag::UNSET`], by their targets.
pub(super) struct Unset {
    /// One bit for each port that has some.
    pub ports: u8,
    is_outdated: bool,
    /// One bit for each input byte.
    bytes: [[u8; OUTPUTS / 8]; PORTS],
}

impl Unset {
    pub const NONE: Self = Self {
        ports: 0,
        is_outdated: false,
        bytes: [[0; OUTPUTS / 8]; PORTS],
    };

    /// Passes on a good node's data, changed or not. Follow the last call with [`Self::settle`].
    #[cold]
    #[inline(never)]
    pub fn offer(
        &mut self,
        copy: &mut LinkCopy,
        span: Span,
        conversions: &[Converter],
        dictionaries: &mut Dictionaries,
        changes: &mut Changes,
    ) {
        if copy.flags & flag::HALTED != 0 {
            return;
        } else if copy.flags & flag::OWN == 0 {
            memory::carry(copy, span, conversions, dictionaries, changes);
            let (_, target, count) = copy.part(span);
            changes.push(copy.target_port, Span::of_bits(target, count), Cause::Data);
        }
        self.is_outdated |= copy.flags & flag::UNSET != 0;
        copy.flags &= !flag::UNSET;
        copy.prepare();
    }

    #[inline(always)]
    pub fn settle(&mut self, copies: &Copies) {
        if self.is_outdated {
            self.rebuild(copies);
        }
    }

    #[inline(never)]
    pub fn rebuild(&mut self, copies: &Copies) {
        if self.ports != 0 {
            self.bytes.as_flattened_mut().fill(0);
        }
        (self.ports, self.is_outdated) = (0, false);
        for copy in copies.iter().filter(|it| it.flags & flag::UNSET != 0) {
            self.ports |= 1 << copy.target_port;
            let map = self.bytes.get_mut(usize::from(copy.target_port));
            let (map, target) = (map.map_or(&mut [][..], |it| it), copy.target());
            for byte in usize::from(target.start)..target.end.into() {
                if let Some(bits) = map.get_mut(byte / 8) {
                    *bits |= 1 << (byte % 8);
                }
            }
        }
    }

    #[inline(never)]
    fn overlaps(&self, port: usize, runs: &[Run]) -> bool {
        let map = self.bytes.get(port).map_or(&[][..], |it| it);
        let mut bytes = runs.iter().flat_map(|run| run.span().start..run.span().end);
        bytes.any(|byte| {
            let bits = map.get(usize::from(byte) / 8);
            bits.is_some_and(|bits| bits >> (byte % 8) & 1 != 0)
        })
    }
}

impl Exchange {
    #[inline(always)]
    pub fn has_all_values(&self, port: usize) -> bool {
        self.unset.ports == 0 || self.unset.ports >> port & 1 == 0
    }

    /// Whether all that these runs of a port carry has come from a source, or is a value on loss.
    pub fn is_complete(&self, port: usize, runs: &[Run]) -> bool {
        self.has_all_values(port) || !self.unset.overlaps(port, runs)
    }
}
