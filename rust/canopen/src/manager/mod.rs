//! The NMT manager: it resets, checks, configures, starts and supervises the nodes of 1F81h.

mod failure;
mod managed;
mod session;

use fieldspan_od::capacity::{NODES, SDO_CLIENTS};
use fieldspan_od::{Abort, Dictionary, Instant};

use crate::consumer::Consumer;
use crate::shared::{Shared, timer, work};
use crate::{CanFrame, Event, Host, NmtCommand, NmtState, cob_id, objects};
pub use failure::BootFailure;
use managed::{LISTED, Managed, Step};
use session::{Progress, Session};

/// Bits of 1F80h.
const IS_MANAGER: u32 = 1 << 0;
const START_BY_BROADCAST: u32 = 1 << 1;
const DO_NOT_START_SELF: u32 = 1 << 2;
const DO_NOT_START_NODES: u32 = 1 << 3;
const RESET_ALL_ON_LOSS: u32 = 1 << 4;
const FLYING: u32 = 1 << 5;
const STOP_ALL_ON_LOSS: u32 = 1 << 6;

pub(crate) struct Manager {
    startup: u32,
    nodes: [Managed; NODES],
    /// Each node's slot plus one, or 0.
    slots: [u8; 128],
    sessions: [Session; SDO_CLIENTS],
    /// Where the search for the next node to boot goes on, so that none is starved.
    turn: usize,
    /// The NMT commands that are due to all nodes and to our own, or 0.
    broadcast: u8,
    own_command: u8,
    network_started: bool,
}

impl Manager {
    pub const fn new() -> Self {
        Self {
            startup: 0,
            nodes: [Managed::UNUSED; NODES],
            slots: [0; 128],
            sessions: [const { Session::new() }; SDO_CLIENTS],
            turn: 0,
            broadcast: 0,
            own_command: 0,
            network_started: false,
        }
    }

    pub fn check_startup(value: u32) -> Result<(), Abort> {
        if value & FLYING != 0 {
            Err(Abort::BAD_VALUE)
        } else {
            Ok(())
        }
    }

    pub fn is_active(&self) -> bool {
        self.startup & IS_MANAGER != 0
    }

    pub fn manages(&self, node: u8) -> bool {
        self.slots
            .get(usize::from(node))
            .is_some_and(|&slot| slot != 0)
    }

    pub fn is_configuring(&self, node: u8) -> bool {
        self.sessions.iter().any(|session| session.node == node)
    }

    /// Forgets everything, without a word to anyone.
    pub fn clear(&mut self) {
        self.nodes.fill(Managed::UNUSED);
        self.slots.fill(0);
        self.sessions
            .iter_mut()
            .for_each(|session| session.node = 0);
        (
            self.startup,
            self.broadcast,
            self.own_command,
            self.network_started,
        ) = (0, 0, 0, false);
    }

    /// Takes 1F80h into use. Becoming the manager starts the network's boot; the error names the first
    /// node for which there is no room.
    pub fn configure(
        &mut self,
        now: Instant,
        shared: &mut Shared,
        host: &mut impl Host,
    ) -> Result<(), u8> {
        let was_active = self.is_active();
        self.startup = host.dictionary().parameter(objects::NMT_STARTUP, 0);
        if !self.is_active()
            && self.startup & (DO_NOT_START_SELF | DO_NOT_START_NODES) == DO_NOT_START_NODES
        {
            // The convention for a device that starts without a manager.
            self.own_command = NmtCommand::Start as u8;
        }
        shared.work |= work::NMT | work::MANAGER;
        if was_active == self.is_active() {
            return Ok(());
        }
        self.network_started = false;
        self.broadcast = if self.is_active() {
            NmtCommand::ResetCommunication as u8
        } else {
            0
        };
        let outcome =
            (1..=127).try_for_each(|node| self.assign(now, node, shared, host).map_err(|_| node));
        // The broadcast resets them all.
        self.nodes
            .iter_mut()
            .for_each(|managed| managed.command = 0);
        outcome
    }

    /// Takes a node's entry of 1F81h into use. A node that joins the list is booted.
    pub fn assign(
        &mut self,
        now: Instant,
        node: u8,
        shared: &mut Shared,
        host: &mut impl Host,
    ) -> Result<(), Abort> {
        let assignment = host.dictionary().parameter(objects::NODE_ASSIGNMENT, node);
        let listed = self.is_active() && assignment & LISTED != 0 && node != shared.id;
        let slot = match (self.find(node), listed) {
            (None, false) => 0,
            (Some(managed), true) => {
                managed.assignment = assignment;
                shared.work |= work::MANAGER;
                return Ok(());
            }
            (Some(managed), false) => {
                managed.withdraw(shared, host);
                *managed = Managed::UNUSED;
                0
            }
            (None, true) => {
                let mut slots = self.nodes.iter_mut().zip(0..);
                let (managed, slot) = slots
                    .find(|(managed, _)| managed.node == 0)
                    .ok_or(Abort::OUT_OF_MEMORY)?;
                (managed.node, managed.slot, managed.assignment) = (node, slot, assignment);
                managed.restart(now, NmtCommand::ResetCommunication, shared, host);
                slot + 1
            }
        };
        *self
            .slots
            .get_mut(usize::from(node))
            .ok_or(Abort::NO_SUB_INDEX)? = slot;
        Ok(())
    }

    /// A node's concise DCF has been replaced; a session that is reading it must start again.
    pub fn file_changed(
        &mut self,
        now: Instant,
        node: u8,
        shared: &mut Shared,
        host: &mut impl Host,
    ) {
        if let Some(managed) = self
            .find(node)
            .filter(|managed| managed.step == Step::InSession)
        {
            managed.restart(now, NmtCommand::ResetCommunication, shared, host);
        }
    }

    fn find(&mut self, node: u8) -> Option<&mut Managed> {
        self.nodes
            .get_mut(usize::from(*self.slots.get(usize::from(node))?).checked_sub(1)?)
    }

    /// Takes a listed node's heartbeat, guarding answer or boot-up.
    pub fn hear(
        &mut self,
        now: Instant,
        node: u8,
        byte: u8,
        consumer: &Consumer,
        shared: &mut Shared,
        host: &mut impl Host,
    ) {
        let (Some(managed), Some(state)) = (self.find(node), NmtState::from_byte(byte)) else {
            return;
        };
        if state == NmtState::Initialising {
            (managed.present, managed.is_reset, managed.reset_arrived) = (true, true, true);
            managed.boot(now, consumer.time(node), shared, host);
        } else {
            managed.hear(now, state, byte, consumer.time(node), shared, host);
        }
    }

    pub fn lose(&mut self, now: Instant, node: u8, shared: &mut Shared, host: &mut impl Host) {
        let startup = self.startup;
        let Some(managed) = self
            .find(node)
            .filter(|managed| managed.step >= Step::Ready)
        else {
            return;
        };
        managed.restart(now, NmtCommand::ResetNode, shared, host);
        let for_all = match startup {
            _ if !managed.is_mandatory() => return,
            bits if bits & STOP_ALL_ON_LOSS != 0 => NmtCommand::Stop,
            bits if bits & RESET_ALL_ON_LOSS != 0 => NmtCommand::ResetNode,
            _ => return,
        };
        managed.command = 0;
        (self.broadcast, self.own_command) = (for_all as u8, for_all as u8);
        shared.work |= work::NMT;
    }

    pub fn expire(
        &mut self,
        now: Instant,
        slot: usize,
        consumer: &Consumer,
        shared: &mut Shared,
        host: &mut impl Host,
    ) {
        let Some(managed) = self.nodes.get_mut(slot) else {
            return;
        };
        let node = managed.node;
        if managed.expire(now, consumer.time(node), shared, host) {
            self.lose(now, node, shared, host);
        }
    }

    /// An NMT command has gone over the bus, ours or another's.
    pub fn commanded(
        &mut self,
        now: Instant,
        command: NmtCommand,
        target: u8,
        shared: &mut Shared,
        host: &mut impl Host,
    ) {
        let addressed = |node| node != 0 && (target == NmtCommand::ALL_NODES || target == node);
        for managed in self
            .nodes
            .iter_mut()
            .filter(|managed| addressed(managed.node))
        {
            managed.commanded(now, command, shared, host);
        }
    }

    /// Sends the commands and guarding requests that are due. Returns a command for our own node.
    pub fn send_commands(
        &mut self,
        now: Instant,
        shared: &mut Shared,
        host: &mut impl Host,
    ) -> Option<NmtCommand> {
        if let Some(command) = NmtCommand::from_byte(self.broadcast) {
            shared
                .send(cob_id::NMT, &[self.broadcast, NmtCommand::ALL_NODES], host)
                .then_some(())?;
            self.broadcast = 0;
            self.commanded(now, command, NmtCommand::ALL_NODES, shared, host);
        }
        if let Some(command) = NmtCommand::from_byte(core::mem::take(&mut self.own_command)) {
            return Some(command);
        }
        for managed in &mut self.nodes {
            if let Some(command) = NmtCommand::from_byte(managed.command) {
                shared
                    .send(cob_id::NMT, &[managed.command, managed.node], host)
                    .then_some(())?;
                managed.command = 0;
                managed.commanded(now, command, shared, host);
            }
            if managed.guard_due {
                let request =
                    CanFrame::remote((cob_id::HEARTBEAT + u16::from(managed.node)).into(), 1);
                shared.transmit(&request, host).then_some(())?;
                managed.guard_due = false;
            }
        }
        shared.done(work::NMT);
        None
    }

    pub fn receive_sdo(&mut self, now: Instant, node: u8, response: &[u8], shared: &mut Shared) {
        // A USDO answer names its client; an SDO answer can only be meant for the channel's one client.
        if shared.is_fd() && response.first() != Some(&shared.id) {
            return;
        }
        for session in self
            .sessions
            .iter_mut()
            .filter(|session| session.node == node)
        {
            session.receive(now, response);
            shared.work |= work::MANAGER;
        }
    }

    /// Moves every boot on as far as it can go.
    pub fn run(
        &mut self,
        now: Instant,
        consumer: &Consumer,
        shared: &mut Shared,
        host: &mut impl Host,
    ) {
        shared.done(work::MANAGER);
        if !self.is_active() || !shared.state.communicates() {
            return;
        }
        self.release_stale_sessions(shared);
        for number in 0..SDO_CLIENTS {
            self.run_session(now, number, consumer, shared, host);
            // After any progress the pass starts anew, with NMT commands going out first.
            if shared.blocked || shared.work & work::MANAGER != 0 {
                shared.work |= work::MANAGER;
                return;
            }
        }
        self.start_network(shared);
    }

    fn run_session(
        &mut self,
        now: Instant,
        number: usize,
        consumer: &Consumer,
        shared: &mut Shared,
        host: &mut impl Host,
    ) -> Option<()> {
        if self.sessions.get(number)?.node == 0 {
            let next = self.next_queued()?;
            self.sessions.get_mut(number)?.open(next, number, shared);
        }
        let session = self.sessions.get_mut(number)?;
        let slot = usize::from(*self.slots.get(usize::from(session.node))?).checked_sub(1)?;
        let managed = self.nodes.get_mut(slot)?;
        let Some(progress) = session.run(now, shared, host) else {
            shared
                .timers
                .set(timer::CLIENT + number, session.deadline());
            return None;
        };
        match progress {
            Progress::Found if managed.is_reset => {
                managed.order(NmtCommand::EnterPreOperational, shared)
            }
            Progress::Found => {
                managed.restart(now, NmtCommand::ResetCommunication, shared, host);
                managed.reset_arrived = true;
            }
            Progress::Configured { entries } => {
                host.notify(Event::NodeConfigured {
                    node: managed.node,
                    entries,
                });
                managed.verify(now, consumer.time(managed.node), shared, host);
            }
            Progress::Failed(failure) => managed.fail(now, failure, shared, host),
        }
        shared.work |= work::MANAGER;
        None
    }

    /// Frees the sessions of nodes that have moved on, or have started over.
    fn release_stale_sessions(&mut self, shared: &mut Shared) {
        for number in 0..SDO_CLIENTS {
            let node = self.sessions.get(number).map_or(0, |session| session.node);
            let stale = node != 0
                && self
                    .find(node)
                    .is_none_or(|managed| managed.step != Step::InSession);
            if stale && let Some(session) = self.sessions.get_mut(number) {
                session.node = 0;
                shared.timers.cancel(timer::CLIENT + number);
            }
        }
    }

    /// Nodes that have shown themselves go before those that are only being polled for.
    fn next_queued(&mut self) -> Option<u8> {
        let order = || (1..=NODES).map(|step| (self.turn + step) % NODES);
        let queued = |slot: &usize, present| {
            self.nodes
                .get(*slot)
                .is_some_and(|managed| managed.step == Step::Queued && managed.present == present)
        };
        self.turn = order()
            .find(|slot| queued(slot, true))
            .or_else(|| order().find(|slot| queued(slot, false)))?;
        let managed = self.nodes.get_mut(self.turn)?;
        managed.step = Step::InSession;
        Some(managed.node)
    }

    /// Once every mandatory node is ready, starts our own node and then each node that is ready.
    fn start_network(&mut self, shared: &mut Shared) {
        let mut listed = self.nodes.iter().filter(|managed| managed.node != 0);
        if !self.network_started {
            if listed.any(|managed| managed.is_mandatory() && managed.step < Step::Ready) {
                return;
            }
            self.network_started = true;
            if self.startup & DO_NOT_START_SELF == 0 {
                self.own_command = NmtCommand::Start as u8;
                shared.work |= work::NMT;
            }
            return;
        }
        if shared.state != NmtState::Operational || self.startup & DO_NOT_START_NODES != 0 {
            return;
        }
        // A broadcast would also start nodes that have not passed their checks.
        let all_ready =
            listed.clone().count() > 0 && listed.all(|managed| managed.step == Step::Ready);
        if self.startup & START_BY_BROADCAST != 0 && all_ready {
            self.broadcast = NmtCommand::Start as u8;
            shared.work |= work::NMT;
            return;
        }
        for managed in self
            .nodes
            .iter_mut()
            .filter(|managed| managed.step == Step::Ready)
        {
            managed.order(NmtCommand::Start, shared);
        }
    }
}
