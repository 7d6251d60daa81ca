//! The exchange of process data between ports, and the rule that stale data is never passed on.

mod changes;
mod copies;
mod memory;
mod variables;

use fieldspan_od::capacity::PORTS;
use fieldspan_od::image::{INPUTS, MEMORY_BYTES, NODE_STATUS, OUTPUTS};
use fieldspan_od::{Abort, Address, Dictionaries, Dictionary, Health, Instant, NodeSet, Span};

use crate::Link;
use crate::objects::LINK_TARGET;
pub(crate) use changes::Cause;
use changes::Changes;
use copies::{Copies, Fallback, LinkCopy};
pub use copies::{LinkError, LinkFault};

const ALL_MEMORY: Span = Span::new(0, MEMORY_BYTES);
const ALL_INPUTS: Span = Span::new(INPUTS, OUTPUTS - INPUTS);

/// What is known of the data that comes in on one port.
struct Trust {
    own_node: u8,
    operational: bool,
    good: NodeSet,
    /// The good nodes that this port supervises itself.
    vouched_for: NodeSet,
    /// One bit for each output byte that has come from a node which was not good yet.
    early: [u8; OUTPUTS / 8],
}

impl Trust {
    fn mark_early(&mut self, span: Span, early: bool) {
        for byte in (span.start..span.end).map(|byte| usize::from(byte).wrapping_sub(OUTPUTS)) {
            if let Some(bits) = self.early.get_mut(byte / 8) {
                *bits = *bits & !(1 << (byte % 8)) | u8::from(early) << (byte % 8);
            }
        }
    }

    fn is_early(&self, byte: u16) -> bool {
        let byte = usize::from(byte).wrapping_sub(OUTPUTS);
        self.early
            .get(byte / 8)
            .is_some_and(|bits| bits >> (byte % 8) & 1 != 0)
    }
}

#[repr(C)] // Small fields first, for short instructions.
pub(crate) struct Exchange {
    /// One bit for each port whose links a client has changed since they were loaded.
    edited: u8,
    /// One bit for each port of the bridge.
    pub joined: u8,
    networks: heapless::Vec<u8, PORTS>,
    pub changes: Changes,
    trust: [Trust; PORTS],
    copies: Copies,
}

impl Exchange {
    pub const fn new() -> Self {
        const UNTRUSTED: Trust = Trust {
            own_node: 0,
            operational: false,
            good: NodeSet::EMPTY,
            vouched_for: NodeSet::EMPTY,
            early: [0; OUTPUTS / 8],
        };
        Self {
            copies: Copies::new(),
            trust: [UNTRUSTED; PORTS],
            networks: heapless::Vec::new(),
            edited: 0,
            joined: 0,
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
        self.edited = 0;
        for (trust, (network, node)) in self.trust.iter_mut().zip(ports) {
            _ = self.networks.push(network);
            (trust.own_node, trust.operational, trust.good) = (node, false, NodeSet::EMPTY);
            trust.vouched_for = NodeSet::EMPTY;
            trust.early.fill(0);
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
            } else if copy.open {
                memory::forward(copy, span, dictionaries, &mut self.changes);
            } else {
                note_early(now, copy, span, &mut self.trust);
            }
        }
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

    /// If one copy alone takes all of this memory: its source node, and the port and memory it writes.
    pub fn sole_target(&mut self, port: usize, span: Span) -> Option<(u8, u8, Span)> {
        let near = self
            .copies
            .near(port, span)
            .iter()
            .take_while(|copy| copy.source.start < span.end);
        let mut copies = near.filter(|copy| copy.source.overlaps(span));
        let copy = copies
            .next()
            .filter(|copy| copy.aligned && span.end <= copy.source.end)?;
        let start = copy.target().start + span.start.checked_sub(copy.source.start)?;
        let target = Span {
            start,
            end: start + (span.end - span.start),
        };
        copies
            .next()
            .is_none()
            .then_some((copy.source_node, copy.target_port, target))
    }

    /// Gives every link from this memory of `port` its value on loss.
    pub fn expire(&mut self, port: usize, span: Span, dictionaries: &mut Dictionaries) {
        self.lose(span, dictionaries, &|copy| {
            usize::from(copy.source_port) == port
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

    /// What one port of a bridge learns of a node holds on all of them.
    pub fn set_health(
        &mut self,
        port: usize,
        node: u8,
        health: Health,
        now: Instant,
        dictionaries: &mut Dictionaries,
    ) {
        for other in self.network_of(port) {
            if let Some(trust) = self
                .trust
                .get_mut(other)
                .filter(|_| other == port || health == Health::Lost)
            {
                trust.vouched_for.set(node, health != Health::Lost);
            }
            self.apply_health(other, node, health, now, dictionaries);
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

    fn apply_health(
        &mut self,
        port: usize,
        node: u8,
        health: Health,
        now: Instant,
        dictionaries: &mut Dictionaries,
    ) {
        let Some(trust) = self.trust.get_mut(port).filter(|_| node != 0) else {
            return;
        };
        let changed = trust.good.set(node, health != Health::Lost);
        let from_node =
            |copy: &LinkCopy| (usize::from(copy.source_port), copy.source_node) == (port, node);
        for copy in self.copies.all() {
            if from_node(copy) {
                copy.open = health != Health::Lost;
            }
            let Health::Good { since } = health else {
                continue;
            };
            if from_node(copy) && changed {
                let fresh = since < now
                    && tick(now).wrapping_sub(copy.heard) <= tick(now).wrapping_sub(tick(since));
                for byte in (copy.source.start..copy.source.end)
                    .filter(|&byte| fresh && trust.is_early(byte))
                {
                    memory::forward(
                        copy,
                        Span::new(byte.into(), 1),
                        dictionaries,
                        &mut self.changes,
                    );
                }
            }
            if (usize::from(copy.target_port), copy.target_node) == (port, node) {
                self.changes.push(copy.target_port, copy.target(), true);
            }
        }
        if health == Health::Lost {
            self.lose(ALL_MEMORY, dictionaries, &from_node);
        }
        if changed {
            self.publish_status(port, dictionaries);
        }
    }

    /// LSS has given a port another node ID.
    pub fn set_own_node(&mut self, port: usize, node: u8) {
        if let Some(trust) = self.trust.get_mut(port) {
            trust.own_node = node;
        }
    }

    /// A port has been reset, and no longer knows any node.
    pub fn forget_nodes(&mut self, port: usize, dictionaries: &mut Dictionaries) {
        self.set_operational(port, false, dictionaries);
        let vouched_for = self
            .trust
            .get(port)
            .map_or(NodeSet::EMPTY, |trust| trust.vouched_for);
        for node in vouched_for.iter() {
            self.set_health(port, node, Health::Lost, Instant::ZERO, dictionaries);
        }
        self.expire(port, ALL_MEMORY, dictionaries);
    }

    /// A port's power-on values have changed, perhaps those of its links.
    pub fn mark_edited(&mut self, port: usize) {
        self.edited |= 1 << port;
    }

    /// A port's link objects are back at their power-on values, and its outputs are cleared.
    pub fn restore_links(&mut self, port: usize, dictionaries: &mut Dictionaries) {
        if self.edited >> port & 1 != 0 {
            self.edited &= !(1 << port);
            _ = self.compile(dictionaries);
            self.clear_inputs(port, dictionaries);
        }
        // Links may end in those outputs.
        self.expire(port, ALL_MEMORY, dictionaries);
        self.publish_all_status(dictionaries);
    }

    /// A client writes one of the link arrays.
    pub fn write_link(
        &mut self,
        port: usize,
        address: Address,
        value: u64,
        dictionaries: &mut Dictionaries,
    ) -> Result<(), Abort> {
        let (array, number) = Link::locate(address).ok_or(Abort::NO_OBJECT)?;
        let old_value = dictionaries.entry(port, address)?.value;
        if value == old_value {
            return Ok(());
        }
        let old = self.resolve(port, number, dictionaries);
        if old.is_some() && (array, value) != (LINK_TARGET, 0) {
            return Err(Abort::UNSUPPORTED_ACCESS);
        }
        dictionaries.port(port).set(address, value)?;
        self.edited |= 1 << port;
        if array != LINK_TARGET {
            return Ok(());
        }
        let was_mirrored = self.copies.mirrored;
        if let Err(error) = self.compile(dictionaries) {
            _ = dictionaries.port(port).set(address, old_value);
            _ = self.compile(dictionaries);
            return Err(if error.fault == LinkFault::TooMany {
                Abort::OUT_OF_MEMORY
            } else {
                Abort::INCOMPATIBLE_PARAMETER
            });
        }
        if was_mirrored != self.copies.mirrored {
            (0..self.networks.len()).for_each(|port| self.clear_inputs(port, dictionaries));
        } else if let Some(copy) = old.or_else(|| self.resolve(port, number, dictionaries)) {
            // A link that has gone has no source any more, and a new one has had no data yet.
            let fallback = if copy.fallback == Fallback::Never {
                Fallback::Zero
            } else {
                copy.fallback
            };
            memory::fall_back(
                &LinkCopy { fallback, ..copy },
                ALL_MEMORY,
                dictionaries,
                &mut self.changes,
            );
            self.publish_all_status(dictionaries);
        }
        Ok(())
    }

    fn resolve(
        &self,
        port: usize,
        number: usize,
        dictionaries: &mut Dictionaries,
    ) -> Option<LinkCopy> {
        let link = Link::read(&dictionaries.port(port), number)?;
        LinkCopy::of_link(&link, number, port, &self.networks, dictionaries).ok()
    }

    fn compile(&mut self, dictionaries: &mut Dictionaries) -> Result<(), LinkError> {
        let outcome = self.copies.compile(&self.networks, dictionaries);
        self.update_gates();
        outcome
    }

    fn update_gates(&mut self) {
        for copy in self.copies.all() {
            let trust = self.trust.get(usize::from(copy.source_port));
            copy.open = copy.source_node == 0
                || trust.is_some_and(|trust| trust.good.contains(copy.source_node));
        }
    }

    /// Returns a port's inputs to what they are at power-on.
    fn clear_inputs(&mut self, port: usize, dictionaries: &mut Dictionaries) {
        if let Some(inputs) = dictionaries
            .memories
            .get_mut(port)
            .and_then(|memory| memory.get_mut(INPUTS..OUTPUTS))
        {
            inputs.fill(0);
        }
        self.changes.push(port as u8, ALL_INPUTS, false);
        self.lose(ALL_MEMORY, dictionaries, &|copy| {
            usize::from(copy.target_port) == port
        });
        self.publish_all_status(dictionaries);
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

    fn publish_all_status(&mut self, dictionaries: &mut Dictionaries) {
        (0..self.networks.len()).for_each(|port| self.publish_status(port, dictionaries));
    }

    /// Shows the good nodes of `port` in every port's dictionary.
    fn publish_status(&mut self, port: usize, dictionaries: &mut Dictionaries) {
        let mut status = NodeSet::EMPTY;
        if let Some(trust) = self.trust.get(port).filter(|trust| trust.operational) {
            status = trust.good;
            status.set(trust.own_node, true);
        }
        let span = Span::new(
            NODE_STATUS + size_of::<NodeSet>() * port,
            size_of::<NodeSet>(),
        );
        for viewer in 0..self.networks.len() {
            let memory = dictionaries.memories.get_mut(viewer);
            if let Some(bytes) =
                memory.and_then(|memory| memory.get_mut(span.start.into()..span.end.into()))
            {
                fieldspan_od::bits::copy_bytes(&status.0, bytes);
            }
            self.changes.push(viewer as u8, span, false);
            self.forward(Instant::ZERO, viewer, span, dictionaries);
        }
    }
}

#[cold]
fn note_early(now: Instant, copy: &mut LinkCopy, span: Span, trust: &mut [Trust]) {
    if let Some(trust) = trust.get_mut(usize::from(copy.source_port)) {
        let (start, end) = (
            span.start.max(copy.source.start),
            span.end.min(copy.source.end),
        );
        let mut others = (copy.source.start..start).chain(end..copy.source.end);
        if !others.any(|byte| trust.is_early(byte)) {
            copy.heard = tick(now);
        }
        trust.mark_early(Span { start, end }, true);
    }
}

/// About a millisecond: coarse enough for 32 bits, and a shift where a division would be slow.
fn tick(now: Instant) -> u32 {
    (now.as_micros() >> 10) as u32
}
