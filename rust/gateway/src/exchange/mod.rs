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

use fieldspan_canopen::pdo::Interest;
use fieldspan_od::capacity::PORTS;
use fieldspan_od::image::MEMORY_BYTES;
use fieldspan_od::{Dictionaries, Span};

use changes::Changes;
pub(crate) use changes::{Cause, Change};
use copies::Copies;
pub use copy::{LinkError, LinkFault};
use copy::{TargetPorts, flag};
use forward::Carried;
use node_status::NodeStatus;
use online::Falls;
use reset::ResetSteps;
use unset::Unset;

pub(crate) type Memories = [[u8; MEMORY_BYTES]; PORTS];

const ALL_MEMORY: Span = Span::new(0, MEMORY_BYTES);

#[repr(C)]
pub(crate) struct Exchange {
    pub changes: Changes,
    /// One bit for each port whose links a client has changed since they were loaded.
    edited: u8,
    /// One bit for each port of the bridge.
    pub joined: u8,
    targets: TargetPorts,
    pub falls: Falls,
    unset: Unset,
    resets: [ResetSteps; PORTS],
    networks: heapless::Vec<u8, PORTS>,
    carried: Carried,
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
            targets: TargetPorts::NONE,
            carried: [0; _],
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
        (self.targets, self.falls) = (TargetPorts::NONE, Falls::NONE);
        for (status, (network, node)) in self.status.iter_mut().zip(ports) {
            _ = self.networks.push(network);
            status.restart(node);
        }
        self.copies.may_mirror = may_mirror;
        self.compile(dictionaries)?;
        self.copies.may_mirror = self.copies.mirrored;
        self.fall_back(u8::MAX, dictionaries);
        self.changes.clear();
        Ok(())
    }

    /// A CANopen port says what it wants to hear of.
    pub fn set_interest(&mut self, port: usize, interest: Interest) {
        let (
            bit,
            TargetPorts {
                unwatched,
                counting,
                ..
            },
        ) = (1 << port, self.targets);
        (self.targets.unwatched, self.targets.counting) = match interest {
            Interest::Nothing => (unwatched | bit, counting & !bit),
            Interest::Changes => (unwatched & !bit, counting),
            _ => (unwatched & !bit, counting | bit),
        };
        if counting != self.targets.counting {
            self.set_flags();
        } else if unwatched != self.targets.unwatched {
            let copies = self.copies.all().iter_mut();
            for copy in copies.filter(|it| usize::from(it.target_port) == port) {
                copy.is_watched = interest != Interest::Nothing;
            }
        }
    }

    /// Whether links from this source node carry data.
    #[inline(always)]
    pub fn is_good(&self, port: usize, node: u8) -> bool {
        node == 0
            || self
                .status
                .get(port)
                .is_some_and(|status| status.good.contains(node))
    }

    /// Gives every link from this memory of `port` its value on loss.
    pub fn expire(&mut self, port: usize, span: Span, dictionaries: &mut Dictionaries) {
        self.await_repeats();
        let Some(status) = self.status.get_mut(port) else {
            return;
        };
        for copy in self
            .copies
            .reading(port, span)
            .filter(|it| it.flags & flag::OWN == 0)
        {
            memory::fall_back(copy, span, dictionaries, &mut self.changes);
        }
        status.mark_early(span, false);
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
        self.copies.reindex();
        self.set_flags();
        outcome
    }

    fn set_flags(&mut self) {
        self.await_repeats();
        for copy in self.copies.all() {
            copy.set_flags(&self.status, self.targets);
        }
        self.unset.rebuild(&self.copies);
    }

    /// Gives every link into these ports its value on loss.
    fn fall_back(&mut self, targets: u8, dictionaries: &mut Dictionaries) {
        self.await_repeats();
        for copy in self
            .copies
            .iter()
            .filter(|it| targets >> it.target_port & 1 != 0)
        {
            memory::fall_back(copy, ALL_MEMORY, dictionaries, &mut self.changes);
        }
    }
}
