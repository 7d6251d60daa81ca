//! The exchange of process data between ports, and the rule that stale data is never passed on.

mod changes;
mod copies;
mod copy;
mod editing;
mod halt;
mod memory;
mod reset;
mod status;
mod trust;
mod unset;
mod variables;

use fieldspan_od::capacity::PORTS;
use fieldspan_od::image::MEMORY_BYTES;
use fieldspan_od::{Dictionaries, Instant, Span};

pub(crate) use changes::Cause;
use changes::Changes;
use copies::Copies;
use copy::{LinkCopy, closed};
pub use copy::{LinkError, LinkFault};
use reset::Chores;
use status::Falls;
use trust::Trust;
use unset::Unset;

const ALL_MEMORY: Span = Span::new(0, MEMORY_BYTES);

#[repr(C)] // Small fields first, for short instructions.
pub(crate) struct Exchange {
    /// One bit for each port whose links a client has changed since they were loaded.
    edited: u8,
    /// One bit for each port of the bridge.
    pub joined: u8,
    /// One bit for each port whose targets are kept at their values on loss.
    halted: u8,
    pub falls: Falls,
    unset: Unset,
    chores: [Chores; PORTS],
    networks: heapless::Vec<u8, PORTS>,
    pub changes: Changes,
    trust: [Trust; PORTS],
    copies: Copies,
}

impl Exchange {
    pub const fn new() -> Self {
        Self {
            copies: Copies::new(),
            trust: [Trust::NONE; PORTS],
            networks: heapless::Vec::new(),
            edited: 0,
            joined: 0,
            halted: 0,
            falls: Falls::NONE,
            unset: Unset::NONE,
            chores: [Chores::NONE; PORTS],
            changes: Changes::new(),
        }
    }

    /// Starts afresh for ports with these network and node IDs. Every target gets its value on loss.
    pub fn load(
        &mut self,
        ports: impl Iterator<Item = (u8, u8)>,
        may_mirror: bool,
        dictionaries: &mut Dictionaries,
    ) -> Result<(), LinkError> {
        self.networks.clear();
        (self.edited, self.chores) = (0, [Chores::NONE; PORTS]);
        (self.halted, self.falls) = (0, Falls::NONE);
        for (trust, (network, node)) in self.trust.iter_mut().zip(ports) {
            _ = self.networks.push(network);
            trust.restart(node);
        }
        self.copies.may_mirror = may_mirror;
        self.compile(dictionaries)?;
        self.copies.may_mirror = self.copies.mirrored;
        self.lose(ALL_MEMORY, dictionaries, &|_| true);
        self.changes.clear();
        Ok(())
    }

    /// Passes on what a port has received.
    #[cfg_attr(not(target_os = "none"), inline(always))]
    pub fn forward(
        &mut self,
        now: Instant,
        port: usize,
        span: Span,
        dictionaries: &mut Dictionaries,
    ) {
        for copy in self.copies.near(port, span) {
            if copy.source.start >= span.end {
                break;
            } else if copy.source.end <= span.start {
                continue;
            } else if copy.closed == 0 {
                memory::forward(copy, span, dictionaries, &mut self.changes);
            } else if copy.closed & closed::UNTRUSTED != 0 {
                trust::note_early(now, copy, span, &mut self.trust);
            } else {
                (self.unset).offer(copy, span, dictionaries, &mut self.changes);
            }
        }
        self.unset.settle(&self.copies);
    }

    /// Whether links from this source node carry data.
    #[inline(always)]
    pub fn trusts(&self, port: usize, node: u8) -> bool {
        node == 0
            || self
                .trust
                .get(port)
                .is_some_and(|trust| trust.good.contains(node))
    }

    /// Gives every link from this memory of `port` its value on loss.
    pub fn expire(&mut self, port: usize, span: Span, dictionaries: &mut Dictionaries) {
        self.lose(span, dictionaries, &|copy| {
            usize::from(copy.source_port) == port && copy.closed & closed::OWN == 0
        });
    }

    pub fn set_operational(
        &mut self,
        port: usize,
        operational: bool,
        dictionaries: &mut Dictionaries,
    ) {
        let Some(trust) = self.trust.get_mut(port) else {
            return;
        };
        if core::mem::replace(&mut trust.operational, operational) == operational {
            return;
        }
        if !operational {
            self.expire(port, ALL_MEMORY, dictionaries);
        }
        self.publish_status(port, dictionaries);
    }

    /// LSS has given a port another node ID.
    pub fn set_own_node(&mut self, port: usize, node: u8) {
        if let Some(trust) = self.trust.get_mut(port) {
            trust.own_node = node;
        }
    }

    fn compile(&mut self, dictionaries: &mut Dictionaries) -> Result<(), LinkError> {
        for chores in &mut self.chores {
            // A port that is halfway through its links starts again, or it would get some twice.
            chores.relink = chores.relink.min(1);
        }
        let outcome = self.copies.compile(&self.networks, dictionaries);
        self.reindex();
        outcome
    }

    /// Follows any change of the copies.
    fn reindex(&mut self) {
        self.copies.reindex();
        for copy in self.copies.all() {
            let trust = self.trust.get(usize::from(copy.source_port));
            let is_trusted = copy.source_node == 0
                || trust.is_some_and(|trust| trust.good.contains(copy.source_node));
            copy.closed = copy.closed & (closed::UNSET | closed::OWN)
                | (closed::UNTRUSTED * u8::from(!is_trusted))
                | (closed::HALTED * (self.halted >> copy.target_port & 1));
        }
        self.unset.rebuild(&self.copies);
    }

    fn lose(
        &mut self,
        span: Span,
        dictionaries: &mut Dictionaries,
        affected: &dyn Fn(&LinkCopy) -> bool,
    ) {
        for copy in self
            .copies
            .all()
            .iter()
            .filter(|copy| copy.source.overlaps(span) && affected(copy))
        {
            memory::fall_back(copy, span, dictionaries, &mut self.changes);
            if let Some(trust) = self
                .trust
                .get_mut(usize::from(copy.source_port))
                .filter(|_| copy.source_node != 0)
            {
                trust.mark_early(copy.source, false);
            }
        }
    }
}
