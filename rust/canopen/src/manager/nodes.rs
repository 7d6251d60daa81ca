//! The nodes of 1F81h.
//!
//! What concerns all of them would be too much for one call. So it is noted as *pending* with each node,
//! and carried out for a few at a time, or for one node as soon as anything else concerns it.

use fieldspan_od::Instant;
use fieldspan_od::capacity::NODES;

use super::managed::Managed;
use super::managed::assignment::MAY_BOOT;
use super::{BUILT_IN, BootStep, Context, NODES_PER_STEP};
use crate::{Event, Host, NmtCommand, NmtState};

#[derive(Clone, Copy, PartialEq, Eq)]
#[repr(u8)]
pub(super) enum Pending {
    Nothing,
    /// This command has gone over the bus.
    Command(NmtCommand),
    /// 1F25h asks for its configuration.
    Configuration,
    /// The time in 1F89h is over.
    BootTimeout,
    /// This node is the active manager no more.
    Handover,
}

#[repr(C)]
pub(super) struct Nodes {
    /// When the pending thing happened.
    pending_since: Instant,
    /// Each node's slot plus one, or 0.
    slots: [u8; 128 * BUILT_IN],
    pub all: [Managed; NODES * BUILT_IN],
}

impl Nodes {
    pub const fn new() -> Self {
        Self {
            pending_since: Instant::ZERO,
            slots: [0; _],
            all: [Managed::UNUSED; _],
        }
    }

    pub fn clear(&mut self) {
        self.all.fill(Managed::UNUSED);
        self.slots.fill(0);
    }

    fn slot(&self, node: u8) -> Option<usize> {
        usize::from(*self.slots.get(usize::from(node))?).checked_sub(1)
    }

    pub fn get(&self, node: u8) -> Option<&Managed> {
        self.all.get(self.slot(node)?)
    }

    /// A node with nothing pending.
    pub fn find(&mut self, node: u8, cx: &mut Context<impl Host>) -> Option<&mut Managed> {
        self.at(self.slot(node)?, cx)
    }

    /// As [`Self::find`], by slot.
    pub fn at(&mut self, slot: usize, cx: &mut Context<impl Host>) -> Option<&mut Managed> {
        if self.all.get(slot)?.pending != Pending::Nothing {
            self.carry_out(slot, cx);
        }
        self.all.get_mut(slot).filter(|managed| managed.node != 0)
    }

    pub fn iter(&self) -> impl Iterator<Item = &Managed> {
        self.all.iter().filter(|managed| managed.node != 0)
    }

    /// One node, or all for [`NmtCommand::ALL_NODES`].
    pub fn addressed(&mut self, target: u8) -> impl Iterator<Item = &mut Managed> {
        let slots = match target {
            NmtCommand::ALL_NODES => 0..self.all.len(),
            _ => self.slot(target).map_or(0..0, |slot| slot..slot + 1),
        };
        let all = self.all.get_mut(slots).unwrap_or_default();
        all.iter_mut().filter(|managed| managed.node != 0)
    }

    pub fn add(&mut self, node: u8) -> Option<&mut Managed> {
        let mut slots = self.all.iter_mut().zip(0..);
        let (managed, slot) = slots.find(|(managed, _)| managed.node == 0)?;
        *self.slots.get_mut(usize::from(node))? = slot + 1;
        (managed.node, managed.slot) = (node, slot);
        Some(managed)
    }

    pub fn remove(&mut self, node: u8, cx: &mut Context<impl Host>) -> Option<()> {
        self.find(node, cx)?.withdraw(cx);
        *self.slots.get_mut(usize::from(node))? = 0;
        Some(())
    }

    /// Has something carried out for one node or all, in as many steps as that takes.
    pub fn apply(&mut self, pending: Pending, target: u8, cx: &mut Context<impl Host>) {
        if target != NmtCommand::ALL_NODES {
            if let Some(managed) = self.find(target, cx) {
                managed.carry_out(pending, cx);
            }
            return;
        }
        for slot in 0..self.all.len() {
            if let Some(managed) = self.at(slot, cx) {
                managed.pending = pending;
            }
        }
        self.pending_since = cx.now;
        self.step(cx);
    }

    /// Carries out what is pending for a few nodes. Tells whether there was any.
    pub fn step(&mut self, cx: &mut Context<impl Host>) -> bool {
        let mut count = 0;
        for slot in 0..self.all.len() {
            if self
                .all
                .get(slot)
                .is_some_and(|it| it.pending != Pending::Nothing)
            {
                if count == NODES_PER_STEP {
                    cx.pause();
                    break;
                }
                self.carry_out(slot, cx);
                count += 1;
            }
        }
        count != 0
    }

    #[inline(never)]
    fn carry_out(&mut self, slot: usize, cx: &mut Context<impl Host>) -> Option<()> {
        let managed = self.all.get_mut(slot)?;
        let node = managed.node;
        let pending = core::mem::replace(&mut managed.pending, Pending::Nothing);
        // A node that was started may have sent PDOs since, and they count.
        let now = core::mem::replace(&mut cx.now, self.pending_since);
        managed.carry_out(pending, cx);
        cx.now = now;
        if managed.node == 0 {
            *self.slots.get_mut(usize::from(node))? = 0;
        }
        None
    }
}

impl Managed {
    fn carry_out(&mut self, pending: Pending, cx: &mut Context<impl Host>) {
        match pending {
            Pending::Command(command) => self.commanded(command, cx),
            Pending::Configuration if self.has(MAY_BOOT) => {
                (self.forced, self.updates) = (true, 0);
                self.restart(NmtCommand::ResetCommunication, cx);
            }
            Pending::BootTimeout if self.halts_boot() => {
                cx.host.notify(Event::BootHalted { node: self.node })
            }
            Pending::Handover => {
                if self.step == BootStep::Running
                    && cx.consumer.state(self.node) == NmtState::Operational
                {
                    // It stays good, for the heartbeat consumer to take over.
                    self.step = BootStep::Held;
                }
                self.withdraw(cx);
            }
            Pending::Nothing | Pending::Configuration | Pending::BootTimeout => {}
        }
    }
}
