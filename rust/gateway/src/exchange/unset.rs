//! Targets that hold their value and have had none yet. A frame would carry a zero that nobody gave.

use fieldspan_od::capacity::PORTS;
use fieldspan_od::image::OUTPUTS;
use fieldspan_od::mapping::Run;
use fieldspan_od::{Dictionaries, Span};

use super::changes::Changes;
use super::copies::Copies;
use super::copy::{LinkCopy, closed};
use super::{Exchange, memory};

/// An index of the copies that are [`closed::UNSET`], by their targets.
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

    /// Passes on data from a good node. Follow the last call with [`Self::settle`].
    #[cold]
    #[inline(never)]
    pub fn offer(
        &mut self,
        copy: &mut LinkCopy,
        span: Span,
        dictionaries: &mut Dictionaries,
        changes: &mut Changes,
    ) {
        if copy.closed & closed::HALTED != 0 {
            return;
        } else if copy.closed & closed::OWN == 0 {
            memory::forward(copy, span, dictionaries, changes);
        }
        self.is_outdated |= copy.closed & closed::UNSET != 0;
        copy.closed &= !closed::UNSET;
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
        for copy in copies.iter().filter(|it| it.closed & closed::UNSET != 0) {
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
    /// Whether all that these runs of a port carry has come from a source, or is a value on loss.
    #[inline(always)]
    pub fn is_complete(&self, port: usize, runs: &[Run]) -> bool {
        self.unset.ports == 0
            || self.unset.ports >> port & 1 == 0
            || !self.unset.overlaps(port, runs)
    }
}
