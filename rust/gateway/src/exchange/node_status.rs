//! Which nodes are good, and what becomes of their data when that changes.

use fieldspan_od::capacity::PORTS;
use fieldspan_od::image::OUTPUTS;
use fieldspan_od::{Dictionaries, Health, Instant, NodeSet, Span};

use super::copy::{LinkCopy, flag};
use super::{ALL_MEMORY, Cause, Exchange, memory};

/// What is known of the data that comes in on one port.
pub(super) struct NodeStatus {
    pub own_node: u8,
    pub operational: bool,
    /// Some bit of `early` has been set since all were last cleared.
    has_been_early: bool,
    pub good: NodeSet,
    /// The good nodes that have been started, and have yet to show that they run.
    pub unseen: NodeSet,
    /// What the dictionaries show.
    pub shown: NodeSet,
    /// The good nodes that this port supervises itself.
    supervised: NodeSet,
    /// One bit for each output byte that has come from a node which was not good yet.
    early: [u8; OUTPUTS / 8],
}

impl NodeStatus {
    pub const NONE: Self = Self {
        own_node: 0,
        operational: false,
        has_been_early: false,
        good: NodeSet::EMPTY,
        unseen: NodeSet::EMPTY,
        shown: NodeSet::EMPTY,
        supervised: NodeSet::EMPTY,
        early: [0; OUTPUTS / 8],
    };

    pub fn restart(&mut self, own_node: u8) {
        (self.own_node, self.operational, self.has_been_early) = (own_node, false, false);
        (self.good, self.supervised) = (NodeSet::EMPTY, NodeSet::EMPTY);
        (self.unseen, self.shown) = (NodeSet::EMPTY, NodeSet::EMPTY);
        self.early.fill(0);
    }

    pub fn mark_early(&mut self, span: Span, early: bool) {
        self.has_been_early |= early;
        let [mut bit, end] = [
            usize::from(span.start).saturating_sub(OUTPUTS),
            usize::from(span.end).saturating_sub(OUTPUTS),
        ];
        if !early && span == ALL_MEMORY && core::mem::take(&mut self.has_been_early) {
            self.early.fill(0);
        }
        while self.has_been_early
            && bit < end
            && let Some(bits) = self.early.get_mut(bit / 8)
        {
            let count = (end - bit).min(8 - bit % 8);
            let mask = 0xFF >> (8 - count) << (bit % 8);
            *bits = if early { *bits | mask } else { *bits & !mask };
            bit += count;
        }
    }

    fn is_early(&self, byte: u16) -> bool {
        let byte = usize::from(byte).wrapping_sub(OUTPUTS);
        self.early
            .get(byte / 8)
            .is_some_and(|bits| bits >> (byte % 8) & 1 != 0)
    }
}

impl Exchange {
    /// What one port of a bridge learns of a node holds on all of them.
    pub fn set_health(
        &mut self,
        port: usize,
        node: u8,
        (health, is_seen): (Health, bool),
        now: Instant,
        dictionaries: &mut Dictionaries,
    ) {
        let Some(status) = self.status.get_mut(port).filter(|_| node != 0) else {
            return;
        };
        if let Health::Good { since } = health {
            status.supervised.set(node, true);
            for other in self.network_of(port) {
                let status = self.status.get_mut(other);
                let is_news = status.is_some_and(|it| it.unseen.set(node, !is_seen));
                if self.gain_node(other, node, since, now, dictionaries) || is_news {
                    self.publish_status(other, dictionaries);
                }
            }
        } else {
            let mut nodes = NodeSet::EMPTY;
            nodes.set(node, true);
            self.lose_nodes(port, nodes, dictionaries);
        }
    }

    /// A port has been reset, and no longer knows any node.
    pub(super) fn forget_nodes(&mut self, port: usize, dictionaries: &mut Dictionaries) {
        if let Some(status) = self.status.get(port) {
            self.lose_nodes(port, status.supervised, dictionaries);
        }
    }

    /// The ports that share a logical network with this one, and itself.
    fn network_of(&self, port: usize) -> impl Iterator<Item = usize> + use<> {
        let ports = if self.joined >> port & 1 != 0 {
            self.joined
        } else {
            1 << port
        };
        (0..PORTS).filter(move |other| ports >> other & 1 != 0)
    }

    fn lose_nodes(&mut self, heard_on: usize, nodes: NodeSet, dictionaries: &mut Dictionaries) {
        for port in self.network_of(heard_on) {
            let Some(status) = self.status.get_mut(port) else {
                continue;
            };
            status.supervised.remove_all(&nodes);
            let changed = status.good.remove_all(&nodes);
            for copy in self.copies.from(port) {
                if nodes.contains(copy.source_node) {
                    copy.set_source_lost();
                    memory::fall_back(copy, ALL_MEMORY, dictionaries, &mut self.changes);
                    if status.has_been_early {
                        status.mark_early(copy.source, false);
                    }
                }
            }
            if changed {
                self.await_repeats();
                self.publish_status(port, dictionaries);
            }
        }
    }

    /// Tells whether the node was not good before.
    fn gain_node(
        &mut self,
        port: usize,
        node: u8,
        since: Instant,
        now: Instant,
        dictionaries: &mut Dictionaries,
    ) -> bool {
        let Some(status) = self.status.get_mut(port) else {
            return false;
        };
        let changed = status.good.set(node, true);
        let may_be_fresh = changed && since < now && status.has_been_early;
        let (copies, conversions) = self.copies.all_with_conversions();
        for copy in copies {
            if copy.source_node == node && usize::from(copy.source_port) == port {
                copy.flags &= !flag::SOURCE_LOST;
                copy.prepare();
                let fresh = may_be_fresh
                    && tick(now).wrapping_sub(copy.heard) <= tick(now).wrapping_sub(tick(since));
                let bytes = copy.source.start..if fresh { copy.source.end } else { 0 };
                for byte in bytes.filter(|&byte| status.is_early(byte)) {
                    let span = Span::new(byte.into(), 1);
                    (self.unset).offer(copy, span, conversions, dictionaries, &mut self.changes);
                }
            }
            if copy.target_node == node && usize::from(copy.target_port) == port {
                self.changes
                    .push(copy.target_port, copy.target(), Cause::Resend);
            }
        }
        self.unset.settle(&self.copies);
        changed
    }
}

#[cold]
pub(super) fn note_early(now: Instant, copy: &mut LinkCopy, span: Span, status: &mut [NodeStatus]) {
    if let Some(status) = status.get_mut(usize::from(copy.source_port)) {
        let (start, end) = (
            span.start.max(copy.source.start),
            span.end.min(copy.source.end),
        );
        let mut others = (copy.source.start..start).chain(end..copy.source.end);
        if !others.any(|byte| status.is_early(byte)) {
            copy.heard = tick(now);
        }
        status.mark_early(Span { start, end }, true);
    }
}

/// About a millisecond: coarse enough for 32 bits, and a shift where a division would be slow.
fn tick(now: Instant) -> u32 {
    (now.as_micros() >> 10) as u32
}
