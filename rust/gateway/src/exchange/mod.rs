//! The exchange of process data between ports, and the rule that stale data is never passed on.

mod changes;
mod copies;
mod copy;
mod editing;
mod forward;
mod halt;
mod memory;
mod node_status;
mod online;
mod reset;

mod unset;
mod variables;

use fieldspan_od::capacity::PORTS;
use fieldspan_od::image::MEMORY_BYTES;
use fieldspan_od::{Dictionaries, Span};

pub(crate) use changes::Cause;
use changes::Changes;
use copies::Copies;
use copy::{LinkCopy, flag};
pub use copy::{LinkError, LinkFault};
use forward::Carried;
use node_status::NodeStatus;
use online::Falls;
use reset::ResetSteps;
use unset::Unset;

const ALL_MEMORY: Span = Span::new(0, MEMORY_BYTES);

#[repr(C)]
pub(crate) struct Exchange {
    pub changes: Changes,
    /// One bit for each port whose links a client has changed since they were loaded.
    edited: u8,
    /// One bit for each port of the bridge.
    pub joined: u8,
    /// One bit for each port whose targets are kept at their values on loss.
    halted: u8,
    counting: u8,
    has_carried: bool,
    /// A copy has been met that has a use for unchanged data.
    needs_repeats: bool,
    pub falls: Falls,
    unset: Unset,
    resets: [ResetSteps; PORTS],
    networks: heapless::Vec<u8, PORTS>,
    carried: [Carried; PORTS],
    status: [NodeStatus; PORTS],
    copies: Copies,
}

impl Exchange {
    pub const fn new() -> Self {
        Self {
            copies: Copies::new(),
            status: [NodeStatus::NONE; PORTS],
            networks: heapless::Vec::new(),
            edited: 0,
            joined: 0,
            halted: 0,
            counting: 0,
            has_carried: false,
            needs_repeats: false,
            carried: [[false; _]; PORTS],
            falls: Falls::NONE,
            unset: Unset::NONE,
            resets: [ResetSteps::NONE; PORTS],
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
        (self.edited, self.resets) = (0, [ResetSteps::NONE; PORTS]);
        (self.halted, self.counting, self.falls) = (0, 0, Falls::NONE);
        for (status, (network, node)) in self.status.iter_mut().zip(ports) {
            _ = self.networks.push(network);
            status.restart(node);
        }
        self.copies.may_mirror = may_mirror;
        self.compile(dictionaries)?;
        self.copies.may_mirror = self.copies.mirrored;
        self.lose(ALL_MEMORY, dictionaries, &|_| true);
        self.changes.clear();
        Ok(())
    }

    /// A TPDO of this port waits for all its sources, so each arrival counts, changed or not.
    pub fn count_arrivals(&mut self, port: usize) {
        if self.counting >> port & 1 == 0 {
            self.counting |= 1 << port;
            self.set_flags();
        }
    }

    /// Whether links from this source node carry data.
    #[inline(always)]
    pub fn trusts(&self, port: usize, node: u8) -> bool {
        node == 0
            || self
                .status
                .get(port)
                .is_some_and(|status| status.good.contains(node))
    }

    /// Gives every link from this memory of `port` its value on loss.
    pub fn expire(&mut self, port: usize, span: Span, dictionaries: &mut Dictionaries) {
        self.lose(span, dictionaries, &|copy| {
            usize::from(copy.source_port) == port && copy.flags & flag::OWN == 0
        });
    }

    pub fn set_operational(
        &mut self,
        port: usize,
        operational: bool,
        dictionaries: &mut Dictionaries,
    ) {
        let Some(status) = self.status.get_mut(port) else {
            return;
        };
        if core::mem::replace(&mut status.operational, operational) == operational {
            return;
        }
        if !operational {
            self.expire(port, ALL_MEMORY, dictionaries);
        }
        self.publish_status(port, dictionaries);
    }

    /// LSS has given a port another node ID.
    pub fn set_own_node(&mut self, port: usize, node: u8) {
        if let Some(status) = self.status.get_mut(port) {
            status.own_node = node;
        }
    }

    fn compile(&mut self, dictionaries: &mut Dictionaries) -> Result<(), LinkError> {
        for steps in &mut self.resets {
            // A port that is halfway through its links starts again, or it would get some twice.
            steps.relink = steps.relink.min(1);
        }
        let outcome = self.copies.compile(&self.networks, dictionaries);
        self.reindex();
        outcome
    }

    /// Follows any change of the copies.
    fn reindex(&mut self) {
        self.copies.reindex();
        self.set_flags();
    }

    fn set_flags(&mut self) {
        self.await_repeats();
        for copy in self.copies.all() {
            let status = self.status.get(usize::from(copy.source_port));
            let is_good = copy.source_node == 0
                || status.is_some_and(|status| status.good.contains(copy.source_node));
            copy.flags = copy.flags & (flag::UNSET | flag::OWN)
                | (flag::SOURCE_LOST * u8::from(!is_good))
                | (flag::HALTED * (self.halted >> copy.target_port & 1))
                | (flag::COUNTED * (self.counting >> copy.target_port & 1));
            copy.prepare();
        }
        self.unset.rebuild(&self.copies);
    }

    fn lose(
        &mut self,
        span: Span,
        dictionaries: &mut Dictionaries,
        affected: &dyn Fn(&LinkCopy) -> bool,
    ) {
        self.await_repeats();
        for copy in self
            .copies
            .all()
            .iter()
            .filter(|copy| copy.source.overlaps(span) && affected(copy))
        {
            memory::fall_back(copy, span, dictionaries, &mut self.changes);
            if let Some(status) = self
                .status
                .get_mut(usize::from(copy.source_port))
                .filter(|_| copy.source_node != 0)
            {
                status.mark_early(copy.source, false);
            }
        }
    }
}
