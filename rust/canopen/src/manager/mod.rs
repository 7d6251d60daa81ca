//! The NMT manager: it resets, checks, updates, configures, starts and supervises the nodes of 1F81h.

mod boot_slave;
mod boots;
mod commands;
mod comparison;
mod configuration;
mod failure;
mod flying;
mod managed;
mod naming;
mod process_data;
mod program;
mod requests;

use fieldspan_od::capacity::NODES;
use fieldspan_od::{Abort, Address, Dictionary, Duration, Instant, NodeSet, role};

use crate::consumer::Consumer;
use crate::pdo::{Rpdos, Tpdos};
use crate::shared::{Shared, timer, work};
use crate::sync::Sync;
use crate::{Event, Host, NmtCommand, NmtState, objects};
use boots::Boots;
use commands::Commands;
pub use failure::{BootFailure, BootStatus, UpdateStep};
use flying::Flying;
pub use managed::BootStep;
use managed::assignment::{KEEP_ALIVE, LISTED, MANDATORY};
use managed::{Job, Managed};
use naming::Naming;
pub use requests::ManagerState;

/// Bits of 1F80h.
const IS_MANAGER: u32 = 1 << 0;
const START_BY_BROADCAST: u32 = 1 << 1;
const DO_NOT_START_SELF: u32 = 1 << 2;
const DO_NOT_START_NODES: u32 = 1 << 3;
const RESET_ALL_ON_LOSS: u32 = 1 << 4;
const FLYING: u32 = 1 << 5;
const STOP_ALL_ON_LOSS: u32 = 1 << 6;

const BUILT_IN: usize = role::CANOPEN_MANAGER as usize;

/// The rest of the node, as the manager sees it during one call.
pub(crate) struct Context<'a, H> {
    pub now: Instant,
    pub shared: &'a mut Shared,
    pub consumer: &'a Consumer,
    pub sync: &'a mut Sync,
    pub rpdos: &'a mut Rpdos,
    pub tpdos: &'a mut Tpdos,
    pub host: &'a mut H,
}

impl<H: Host> Context<'_, H> {
    fn parameter(&self, index: u16, sub: u8) -> u32 {
        self.host.dictionary().parameter(index, sub)
    }

    /// One of the manager's concise DCFs for a node.
    fn list(&self, index: u16, node: u8) -> &[u8] {
        self.host.dictionary().bytes(Address::new(index, node))
    }

    /// The moment after this many milliseconds, where 0 means never.
    fn deadline(&self, millis: u32) -> Instant {
        match millis {
            0 => Instant::NEVER,
            _ => self.now + Duration::from_millis(millis.into()),
        }
    }
}

/// The nodes of 1F81h.
#[repr(C)]
struct Nodes {
    /// Each node's slot plus one, or 0.
    slots: [u8; 128 * BUILT_IN],
    all: [Managed; NODES * BUILT_IN],
}

impl Nodes {
    fn slot(&self, node: u8) -> Option<usize> {
        usize::from(*self.slots.get(usize::from(node))?).checked_sub(1)
    }

    fn get(&self, node: u8) -> Option<&Managed> {
        self.all.get(self.slot(node)?)
    }

    fn find(&mut self, node: u8) -> Option<&mut Managed> {
        let slot = self.slot(node)?;
        self.all.get_mut(slot)
    }

    fn iter(&self) -> impl Iterator<Item = &Managed> {
        self.all.iter().filter(|managed| managed.node != 0)
    }

    /// One node, or all for [`NmtCommand::ALL_NODES`].
    fn addressed(&mut self, target: u8) -> impl Iterator<Item = &mut Managed> {
        self.all.iter_mut().filter(move |managed| {
            managed.node != 0 && (target == NmtCommand::ALL_NODES || target == managed.node)
        })
    }

    fn add(&mut self, node: u8) -> Option<&mut Managed> {
        let mut slots = self.all.iter_mut().zip(0..);
        let (managed, slot) = slots.find(|(managed, _)| managed.node == 0)?;
        *self.slots.get_mut(usize::from(node))? = slot + 1;
        (managed.node, managed.slot) = (node, slot);
        Some(managed)
    }

    fn remove(&mut self, node: u8, cx: &mut Context<impl Host>) -> Option<()> {
        self.find(node)?.withdraw(cx);
        *self.slots.get_mut(usize::from(node))? = 0;
        Some(())
    }
}

#[repr(C)]
pub(crate) struct Manager {
    state: ManagerState,
    flying: Flying,
    startup: u32,
    commands: Commands,
    /// The nodes that have booted and have not been started since.
    unstarted: NodeSet,
    naming: [Naming; role::LSS as usize * BUILT_IN],
    boots: Boots,
    nodes: Nodes,
}

impl Manager {
    pub const fn new() -> Self {
        Self {
            startup: 0,
            state: ManagerState::Off,
            nodes: Nodes {
                all: [Managed::UNUSED; _],
                slots: [0; _],
            },
            boots: Boots::new(),
            commands: Commands::new(),
            flying: Flying::OFF,
            naming: [const { Naming::new() }; _],
            unstarted: NodeSet::EMPTY,
        }
    }

    /// Refuses the roles that are not built in.
    pub fn check_startup(value: u32) -> Result<(), Abort> {
        let is_missing = value & IS_MANAGER != 0 && !role::CANOPEN_MANAGER
            || value & FLYING != 0 && !role::FLYING_MASTER;
        if is_missing {
            Err(Abort::BAD_VALUE)
        } else {
            Ok(())
        }
    }

    pub fn is_active(&self) -> bool {
        role::CANOPEN_MANAGER && self.state >= ManagerState::Booting
    }

    pub fn manages(&self, node: u8) -> bool {
        self.nodes.slot(node).is_some()
    }

    pub fn is_configuring(&self, node: u8) -> bool {
        self.boots.serves(node)
    }

    /// Forgets everything, without a word to anyone.
    pub fn clear(&mut self) {
        self.nodes.all.fill(Managed::UNUSED);
        self.nodes.slots.fill(0);
        self.boots.clear();
        self.naming.fill_with(Naming::new);
        (self.startup, self.state) = (0, ManagerState::Off);
        (self.commands, self.flying) = (Commands::new(), Flying::OFF);
        self.unstarted = NodeSet::EMPTY;
    }

    /// Takes 1F80h into use. Becoming the manager starts the network's boot; the error names the first
    /// node for which there is no room.
    pub fn configure(&mut self, cx: &mut Context<impl Host>) -> Result<(), u8> {
        self.startup = cx.parameter(objects::NMT_STARTUP, 0);
        cx.shared.work |= work::NMT | work::MANAGER;
        if !role::CANOPEN_MANAGER || self.startup & IS_MANAGER == 0 {
            if self.startup & (DO_NOT_START_SELF | DO_NOT_START_NODES) == DO_NOT_START_NODES {
                // The convention for a device that starts without a manager.
                self.commands.own = NmtCommand::Start as u8;
            }
            self.stop_flying(cx);
            self.retire(ManagerState::Off, cx);
            return Ok(());
        }
        if role::FLYING_MASTER && self.startup & FLYING != 0 {
            self.start_flying(cx);
            let first_without_room = (0..=NODES).try_fold(0, |node, _| next_listed(node, cx));
            return first_without_room.map_or(Ok(()), Err);
        }
        let first_without_room = self.take_charge(cx);
        self.stop_flying(cx);
        first_without_room.map_or(Ok(()), Err)
    }

    /// Becomes the active manager. After another one, it keeps what is running. Returns the first node for
    /// which there is no room.
    fn take_charge(&mut self, cx: &mut Context<impl Host>) -> Option<u8> {
        if self.is_active() {
            return None;
        }
        let inherits = self.flying.has_met_manager();
        self.state = match inherits && cx.shared.state == NmtState::Operational {
            true => ManagerState::Running,
            false => ManagerState::Booting,
        };
        self.restart_boot_time(cx);
        self.naming.fill_with(Naming::new);
        self.restart_naming(cx);
        cx.sync.lead(cx.now, cx.shared);
        let (mut last, mut first_without_room) = (0, None);
        while let Some(node) = next_listed(last, cx) {
            if self.enlist(node, inherits, cx).is_err() {
                first_without_room.get_or_insert(node);
            }
            last = node;
        }
        if !inherits && !self.nodes.iter().any(|managed| managed.has(KEEP_ALIVE)) {
            self.commands.broadcast = NmtCommand::ResetCommunication as u8;
            for managed in &mut self.nodes.all {
                managed.command = 0;
            }
        }
        cx.shared.work |= work::NMT | work::MANAGER;
        first_without_room
    }

    /// Stops being the active manager, if it is.
    fn retire(&mut self, state: ManagerState, cx: &mut Context<impl Host>) {
        if self.is_active() {
            self.commands = Commands::new();
            cx.tpdos.end_dismissal();
            cx.shared.timers.cancel(timer::BOOT_TIME);
            for node in 1..=127 {
                let is_watched = cx.consumer.state(node) == NmtState::Operational;
                let running = |managed: &&mut Managed| managed.step == BootStep::Running;
                if let Some(managed) = self.nodes.find(node).filter(running)
                    && is_watched
                {
                    // It stays good, for the heartbeat consumer to take over.
                    managed.step = BootStep::Held;
                }
                self.nodes.remove(node, cx);
            }
            self.boots.release_stale(&self.nodes, cx.shared);
        }
        self.state = state;
        match state {
            ManagerState::Off => cx.sync.lead(cx.now, cx.shared),
            _ => cx.sync.stand_by(self.flying.rank(cx), cx.shared),
        }
    }

    /// Takes a node's entry of 1F81h into use. A node that joins the list is booted.
    pub fn assign(&mut self, node: u8, cx: &mut Context<impl Host>) -> Result<(), Abort> {
        self.enlist(node, false, cx)
    }

    fn enlist(
        &mut self,
        node: u8,
        inherited: bool,
        cx: &mut Context<impl Host>,
    ) -> Result<(), Abort> {
        cx.shared.work |= work::MANAGER;
        let assignment = cx.parameter(objects::NODE_ASSIGNMENT, node);
        if !self.is_active() || assignment & LISTED == 0 || node == cx.shared.id {
            self.nodes.remove(node, cx);
            return Ok(());
        }
        if let Some(managed) = self.nodes.find(node) {
            managed.assignment = assignment;
            return Ok(());
        }
        let managed = self.nodes.add(node).ok_or(Abort::OUT_OF_MEMORY)?;
        managed.assignment = assignment;
        // One that has started itself since its boot-up runs without its configuration.
        if (inherited || managed.has(KEEP_ALIVE)) && !self.unstarted.contains(node) {
            managed.adopt(cx);
        } else {
            managed.kept = inherited;
            managed.restart(NmtCommand::ResetCommunication, cx);
        }
        Ok(())
    }

    /// A node's concise DCF or program has been replaced; a boot that is reading it must start again.
    pub fn file_changed(&mut self, node: u8, cx: &mut Context<impl Host>) {
        if let Some(managed) = self.nodes.find(node) {
            managed.updates = 0;
            if managed.step == BootStep::InSession && !managed.kept {
                managed.restart(NmtCommand::ResetCommunication, cx);
            }
        }
    }

    /// Takes any node's heartbeat, guarding answer or boot-up.
    pub fn hear(&mut self, node: u8, state: NmtState, byte: u8, cx: &mut Context<impl Host>) {
        if state != NmtState::Initialising {
            if let Some(managed) = self.nodes.find(node) {
                managed.hear(state, byte, cx);
            }
            return;
        }
        let is_news = self.unstarted.set(node, true);
        let is_active = self.is_active();
        match self.nodes.find(node) {
            Some(managed) => {
                if let Some(failure) = self.boots.interruption(node) {
                    managed.report(failure, cx);
                }
                managed.booted(cx);
            }
            None if is_active && is_news => cx.host.notify(Event::NodeUnlisted { node }),
            None => self.succeed(node, cx),
        }
    }

    /// A node's heartbeat or guarding has timed out.
    pub fn lose(&mut self, node: u8, cx: &mut Context<impl Host>) {
        let Some(managed) = self.nodes.find(node) else {
            return self.miss(node, cx);
        };
        let for_all = match self.startup {
            _ if !managed.lose(cx) || !managed.has(MANDATORY) => return,
            bits if bits & STOP_ALL_ON_LOSS != 0 => NmtCommand::Stop,
            bits if bits & RESET_ALL_ON_LOSS != 0 => NmtCommand::ResetNode,
            _ => return,
        };
        managed.command = 0;
        (self.commands.broadcast, self.commands.own) = (for_all as u8, for_all as u8);
        cx.shared.work |= work::NMT;
    }

    /// A node that has rebooted unseen may go on with its heartbeat, but not with the PDOs that we gave it.
    pub fn miss_pdo(&mut self, node: u8, id: u16, cx: &mut Context<impl Host>) {
        let managed = self.nodes.find(node);
        if let Some(managed) = managed.filter(|it| it.step == BootStep::Running) {
            cx.host.notify(Event::PdoOverdue { node, id });
            managed.job = Job::ReadBack;
            cx.shared.work |= work::MANAGER;
        }
    }

    /// One of the manager's timers has run out.
    pub fn expire(&mut self, number: usize, cx: &mut Context<impl Host>) {
        match number {
            timer::BOOT_TIME => self.end_boot_time(cx),
            timer::FLYING => self.negotiate(cx),
            timer::LSS => self.wake_naming(cx),
            timer::NMT_INHIBIT => self.commands.end_inhibit(cx.shared),
            _ => {
                let slot = number.wrapping_sub(timer::MANAGED);
                if let Some(managed) = self.nodes.all.get_mut(slot)
                    && managed.expire(cx)
                {
                    let node = managed.node;
                    self.lose(node, cx);
                }
            }
        }
    }

    /// Gives the mandatory nodes the time in 1F89h from now on.
    pub fn restart_boot_time(&mut self, cx: &mut Context<impl Host>) {
        if matches!(self.state, ManagerState::Booting | ManagerState::Halted) {
            self.state = ManagerState::Booting;
            let until = cx.deadline(cx.parameter(objects::BOOT_TIME, 0));
            cx.shared.timers.set(timer::BOOT_TIME, until);
            cx.shared.work |= work::MANAGER;
        }
    }

    fn end_boot_time(&mut self, cx: &mut Context<impl Host>) {
        if self.state != ManagerState::Booting {
            return;
        }
        for managed in self.nodes.iter() {
            if managed.has(MANDATORY) && managed.step < BootStep::Ready && !managed.present {
                self.state = ManagerState::Halted;
                cx.host.notify(Event::BootHalted { node: managed.node });
            }
        }
    }

    pub fn receive_sdo(&mut self, now: Instant, node: u8, response: &[u8], shared: &mut Shared) {
        // Even an answer that comes too late shows that the node is there.
        if let Some(managed) = self.nodes.find(node) {
            managed.is_slow |= managed.is_missing();
        }
        self.boots.receive(now, node, response, shared);
    }

    /// Moves every boot on as far as it can go.
    pub fn run(&mut self, cx: &mut Context<impl Host>) {
        cx.shared.done(work::MANAGER);
        if !self.is_active() || self.pass_request_on(cx) || !cx.shared.state.communicates() {
            return;
        }
        self.boots.release_stale(&self.nodes, cx.shared);
        self.run_naming(cx);
        if cx.shared.blocked {
            cx.shared.work |= work::MANAGER;
            return;
        }
        // A node must get its command before its next request.
        if !self.commands.is_inhibited() && self.boots.run(&mut self.nodes, cx) {
            self.start_network(cx.shared);
        }
    }
}

/// The next node of 1F81h after this one.
fn next_listed(mut node: u8, cx: &Context<impl Host>) -> Option<u8> {
    loop {
        let from = Address::new(objects::NODE_ASSIGNMENT, node + 1);
        let found = cx.host.dictionary().next_set(from)?;
        node = (found.index == from.index && found.sub <= 127).then_some(found.sub)?;
        if cx.parameter(from.index, node) & LISTED != 0 && node != cx.shared.id {
            return Some(node);
        }
    }
}
