//! The NMT manager: it resets, checks, updates, configures, starts and supervises the nodes of 1F81h.

mod boot_slave;
mod boots;
mod commands;
mod comparison;
mod configuration;
mod failure;
mod finding;
mod flying;
mod managed;
mod naming;
mod nodes;
mod process_data;
mod program;
mod requests;

use fieldspan_od::capacity::NODES;
use fieldspan_od::{Abort, Address, Dictionary, Duration, Instant, NodeSet, Pipe, Refusal, role};

use crate::consumer::Consumer;
use crate::pdo::{Rpdos, Tpdos};
use crate::shared::{Shared, timer, work};
use crate::sync::Sync;
use crate::{ClientHandle, Clients, Event, Host, NmtCommand, NmtState, objects};
use boots::Boots;
use commands::Commands;
pub use failure::{BootFailure, BootStatus, UpdateStep};
pub use finding::Finding;
use flying::Flying;
pub use managed::BootStep;
use managed::assignment::{KEEP_ALIVE, LISTED, MANDATORY};
use managed::{Job, Managed};
use naming::Naming;
use nodes::{Nodes, Pending};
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
/// The nodes that one call enlists, commands or times out. Each may cost the host a change of health.
pub(crate) const NODES_PER_STEP: usize = 4;
/// Leaves the next step to the next call.
pub(crate) const AT_ONCE: Duration = Duration::from_micros(1);

/// The rest of the node, as the manager sees it during one call.
pub(crate) struct Context<'a, H> {
    pub now: Instant,
    pub shared: &'a mut Shared,
    pub consumer: &'a Consumer,
    pub clients: &'a mut Clients,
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

    /// Leaves the rest to [`Manager::take_step`]. Until then no command is sent and no boot goes on.
    fn pause(&mut self) {
        (self.shared.timers).set(timer::MANAGER_STEP, self.now + AT_ONCE);
    }

    fn is_paused(&self) -> bool {
        self.shared.timers.is_running(timer::MANAGER_STEP)
    }

    /// The moment after this many milliseconds, where 0 means never.
    fn deadline(&self, millis: u32) -> Instant {
        match millis {
            0 => Instant::NEVER,
            _ => self.now + Duration::from_millis(millis.into()),
        }
    }
}

/// How far a new active manager has come with reading 1F81h.
#[derive(Clone, Copy, PartialEq, Eq)]
#[repr(u8)]
enum Enlisting {
    Over,
    /// `inherits` says that there has been another manager, whose running nodes are kept.
    After {
        node: u8,
        inherits: bool,
    },
}

#[repr(C)]
pub(crate) struct Manager {
    state: ManagerState,
    enlisting: Enlisting,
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
            enlisting: Enlisting::Over,
            nodes: Nodes::new(),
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

    /// Names the first node of 1F81h for which a manager has no room.
    pub fn check_room(cx: &Context<impl Host>) -> Result<(), Refusal> {
        let may_lack_room = role::CANOPEN_MANAGER && NODES < 126;
        if !may_lack_room || cx.parameter(objects::NMT_STARTUP, 0) & IS_MANAGER == 0 {
            return Ok(());
        }
        let beyond = (0..=NODES).try_fold(0, |node, _| next_listed(node, cx));
        beyond.map_or(Ok(()), |node| Err(no_room_for(node)))
    }

    pub fn is_active(&self) -> bool {
        role::CANOPEN_MANAGER && self.state >= ManagerState::Booting
    }

    pub fn manages(&self, node: u8) -> bool {
        self.nodes.get(node).is_some()
    }

    pub fn is_configuring(&self, node: u8) -> bool {
        self.boots.serves(node)
    }

    /// Forgets everything, without a word to anyone.
    pub fn clear(&mut self) {
        self.nodes.clear();
        self.enlisting = Enlisting::Over;
        self.boots.clear();
        self.naming.fill_with(Naming::new);
        (self.startup, self.state) = (0, ManagerState::Off);
        (self.commands, self.flying) = (Commands::new(), Flying::OFF);
        self.unstarted = NodeSet::EMPTY;
    }

    /// Takes 1F80h into use. Becoming the manager starts the network's boot.
    pub fn configure(&mut self, cx: &mut Context<impl Host>) {
        self.startup = cx.parameter(objects::NMT_STARTUP, 0);
        cx.shared.work |= work::NMT | work::MANAGER;
        if !role::CANOPEN_MANAGER || self.startup & IS_MANAGER == 0 {
            if self.startup & (DO_NOT_START_SELF | DO_NOT_START_NODES) == DO_NOT_START_NODES {
                // The convention for a device that starts without a manager.
                self.commands.own = NmtCommand::Start as u8;
            }
            self.stop_flying(cx);
            self.retire(ManagerState::Off, cx);
        } else if role::FLYING_MASTER && self.startup & FLYING != 0 {
            self.start_flying(cx);
        } else {
            self.take_charge(cx);
            self.stop_flying(cx);
        }
    }

    /// Becomes the active manager. After another one, it keeps what is running.
    fn take_charge(&mut self, cx: &mut Context<impl Host>) {
        if self.is_active() {
            return;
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
        self.enlisting = Enlisting::After { node: 0, inherits };
        self.take_step(cx);
    }

    /// Goes on with what was too much for one call.
    fn take_step(&mut self, cx: &mut Context<impl Host>) {
        cx.shared.work |= work::NMT | work::MANAGER;
        let has_worked = self.nodes.step(cx);
        let Enlisting::After { mut node, inherits } = self.enlisting else {
            return;
        };
        let mut count = if has_worked { NODES_PER_STEP } else { 0 };
        while let Some(next) = next_listed(node, cx) {
            if count == NODES_PER_STEP {
                self.enlisting = Enlisting::After { node, inherits };
                return cx.pause();
            }
            if self.enlist(next, inherits, cx).is_err() {
                cx.host.notify(Event::BadParameter(no_room_for(next)));
                break;
            }
            (node, count) = (next, count + 1);
        }
        self.enlisting = Enlisting::Over;
        if !inherits && !self.nodes.iter().any(|managed| managed.has(KEEP_ALIVE)) {
            self.commands.broadcast = NmtCommand::ResetCommunication as u8;
            for managed in &mut self.nodes.all {
                managed.command = 0;
            }
        }
    }

    /// Stops being the active manager, if it is.
    fn retire(&mut self, state: ManagerState, cx: &mut Context<impl Host>) {
        if self.is_active() {
            (self.commands, self.enlisting) = (Commands::new(), Enlisting::Over);
            cx.tpdos.end_dismissal();
            cx.shared.timers.cancel(timer::BOOT_TIME);
            (self.nodes).apply(Pending::Handover, NmtCommand::ALL_NODES, cx);
            self.boots.release_stale(None, cx);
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
        if let Some(managed) = self.nodes.find(node, cx) {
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
        if let Some(managed) = self.nodes.find(node, cx) {
            managed.updates = 0;
            if managed.step == BootStep::InSession && !managed.kept {
                managed.restart(NmtCommand::ResetCommunication, cx);
            }
        }
    }

    /// Takes any node's heartbeat, guarding answer or boot-up.
    pub fn hear(&mut self, node: u8, state: NmtState, byte: u8, cx: &mut Context<impl Host>) {
        // Or the heartbeat consumer would take it for another manager's, and believe its data.
        if let Enlisting::After { inherits, .. } = self.enlisting {
            _ = self.enlist(node, inherits, cx);
        }
        if state != NmtState::Initialising {
            if let Some(managed) = self.nodes.find(node, cx) {
                managed.hear(state, byte, cx);
            }
            return;
        }
        let is_news = self.unstarted.set(node, true);
        let is_active = self.is_active();
        match self.nodes.find(node, cx) {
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
        let Some(managed) = self.nodes.find(node, cx) else {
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
        let managed = self.nodes.find(node, cx);
        if let Some(managed) = managed.filter(|it| it.step == BootStep::Running) {
            cx.host.notify_finding(Finding::PdoOverdue { node, id });
            managed.job = Job::ReadBack;
            cx.shared.work |= work::MANAGER;
        }
    }

    /// One of the manager's timers has run out.
    pub fn expire(&mut self, number: usize, cx: &mut Context<impl Host>) {
        match number {
            timer::BOOT_TIME => self.end_boot_time(cx),
            timer::FLYING => self.negotiate(cx),
            timer::MANAGER_STEP => self.take_step(cx),
            timer::LSS => self.wake_naming(cx),
            timer::NMT_INHIBIT => self.commands.end_inhibit(cx.shared),
            _ => {
                let slot = number.wrapping_sub(timer::MANAGED);
                if let Some(managed) = self.nodes.at(slot, cx)
                    // What was pending may have set its timer anew.
                    && !cx.shared.timers.is_running(number)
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
        if self.state == ManagerState::Booting && self.nodes.iter().any(Managed::halts_boot) {
            self.state = ManagerState::Halted;
            (self.nodes).apply(Pending::BootTimeout, NmtCommand::ALL_NODES, cx);
        }
    }

    /// Even an SDO answer that comes too late shows that the node is there.
    pub fn note_answer(&mut self, node: u8) {
        for managed in self.nodes.addressed(node) {
            managed.is_slow |= managed.is_missing();
        }
    }

    /// The pipe that one of the manager's clients works on.
    pub fn pipe_of(&mut self, client: ClientHandle) -> Option<&mut Pipe> {
        self.boots.pipe_of(client)
    }

    /// Moves every boot on as far as it can go.
    pub fn run(&mut self, cx: &mut Context<impl Host>) {
        cx.shared.done(work::MANAGER);
        if !self.is_active() || cx.is_paused() {
            return;
        }
        if self.pass_request_on(cx) || !cx.shared.state.communicates() {
            return;
        }
        self.boots.release_stale(Some(&self.nodes), cx);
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

fn no_room_for(node: u8) -> Refusal {
    Refusal {
        address: Address::new(objects::NODE_ASSIGNMENT, node),
        abort: Abort::OUT_OF_MEMORY,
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
