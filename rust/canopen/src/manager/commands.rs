//! The NMT commands and guarding requests that the manager sends, and the start of the network.

use fieldspan_od::{Duration, NodeSet};
use heapless::Deque;

use super::managed::Managed;
use super::managed::assignment::MANDATORY;
use super::nodes::Pending;
use super::{
    BootStep, Context, DO_NOT_START_NODES, DO_NOT_START_SELF, Manager, ManagerState,
    NODES_PER_STEP, START_BY_BROADCAST,
};
use crate::shared::{Shared, timer, work};
use crate::{CanFrame, Host, NmtCommand, NmtState, cob_id, objects};

pub(super) struct Commands {
    /// The commands that are due to all nodes and to our own, or 0.
    pub broadcast: u8,
    pub own: u8,
    /// What clients and the application have asked for: the command and its target.
    pub requested: Deque<(NmtCommand, u8), 4>,
    inhibited: bool,
}

impl Commands {
    pub const fn new() -> Self {
        Self {
            broadcast: 0,
            own: 0,
            requested: Deque::new(),
            inhibited: false,
        }
    }

    pub fn is_inhibited(&self) -> bool {
        self.inhibited
    }

    pub fn end_inhibit(&mut self, shared: &mut Shared) {
        self.inhibited = false;
        shared.work |= work::NMT | work::MANAGER;
    }

    /// Sends a command that may take running nodes out of Operational, after their values on loss.
    fn send_safely(
        &mut self,
        command: NmtCommand,
        target: u8,
        cx: &mut Context<impl Host>,
    ) -> bool {
        let is_sent = (cx.tpdos).dismiss((command, target), cx.sync, cx.shared, cx.host)
            && self.send(command, target, cx);
        if is_sent {
            cx.tpdos.end_dismissal();
        }
        is_sent
    }

    fn send(&mut self, command: NmtCommand, target: u8, cx: &mut Context<impl Host>) -> bool {
        let payload = [command as u8, target];
        if self.inhibited || !cx.shared.send(cob_id::NMT, &payload, cx.host) {
            return false;
        }
        let micros = 100 * u64::from(cx.parameter(objects::NMT_INHIBIT, 0));
        if micros != 0 {
            self.inhibited = true;
            let until = cx.now + Duration::from_micros(micros);
            cx.shared.timers.set(timer::NMT_INHIBIT, until);
        }
        true
    }
}

impl Manager {
    /// An NMT command has gone over the bus, ours or another's.
    pub fn commanded(&mut self, command: NmtCommand, target: u8, cx: &mut Context<impl Host>) {
        match (command, target) {
            (NmtCommand::Start, NmtCommand::ALL_NODES) => self.unstarted = NodeSet::EMPTY,
            (NmtCommand::Start, _) => _ = self.unstarted.set(target, false),
            _ => {}
        }
        self.nodes.apply(Pending::Command(command), target, cx);
    }

    /// Sends the commands and guarding requests that are due. Returns a command for our own node.
    pub fn send_commands(&mut self, cx: &mut Context<impl Host>) -> Option<NmtCommand> {
        self.flying.send(cx);
        if let Some(command) = NmtCommand::from_byte(self.commands.broadcast)
            && !cx.is_paused()
            && self
                .commands
                .send_safely(command, NmtCommand::ALL_NODES, cx)
        {
            self.commands.broadcast = 0;
            self.commanded(command, NmtCommand::ALL_NODES, cx);
        }
        if self.commands.broadcast == 0 && self.commands.own != 0 && !cx.is_paused() {
            return NmtCommand::from_byte(core::mem::take(&mut self.commands.own));
        }
        let (all, mut count) = (self.nodes.all.iter_mut(), 0);
        for managed in all.filter(|it| it.command != 0 || it.guard_due) {
            if count == NODES_PER_STEP {
                cx.pause();
            }
            if cx.is_paused() || cx.shared.blocked {
                break;
            }
            if let Some(command) = NmtCommand::from_byte(managed.command)
                && self.commands.send(command, managed.node, cx)
            {
                (managed.command, count) = (0, count + 1);
                managed.commanded(command, cx);
                if command == NmtCommand::Start {
                    self.unstarted.set(managed.node, false);
                }
            }
            if managed.guard_due {
                count = NODES_PER_STEP.min(count + 1);
                let id = cob_id::HEARTBEAT + u16::from(managed.node);
                managed.guard_due = !cx.shared.transmit(&CanFrame::remote(id.into(), 1), cx.host);
            }
        }
        if !cx.shared.blocked {
            cx.shared.done(work::NMT);
        }
        None
    }

    /// Carries out the oldest request, and tells whether there was one. This comes after the SDO
    /// server's turn, so that a client which resets this very node gets its answer first.
    pub(super) fn pass_request_on(&mut self, cx: &mut Context<impl Host>) -> bool {
        let Some(&(command, target)) = self.commands.requested.front() else {
            return false;
        };
        let is_unchecked = |managed: &mut Managed| managed.step < BootStep::Ready;
        let unchecked = self.nodes.addressed(target).any(is_unchecked);
        if target == cx.shared.id {
            self.commands.own = command as u8;
        } else if command == NmtCommand::Start && unchecked {
            let checked = self.nodes.addressed(target);
            for managed in checked.filter(|managed| managed.step >= BootStep::Ready) {
                managed.order(command, cx.shared);
            }
        } else if self.commands.send_safely(command, target, cx) {
            self.commanded(command, target, cx);
        } else {
            if cx.shared.blocked {
                cx.shared.work |= work::MANAGER;
            }
            return true;
        }
        self.commands.requested.pop_front();
        cx.shared.work |= work::NMT | work::MANAGER;
        true
    }

    /// Once every mandatory node is ready, starts our own node and then each node that is ready.
    pub(super) fn start_network(&mut self, shared: &mut Shared) {
        if self.state == ManagerState::Booting {
            let mut mandatory = self.nodes.iter().filter(|managed| managed.has(MANDATORY));
            if mandatory.any(|managed| managed.step < BootStep::Ready) {
                return;
            }
            self.state = ManagerState::Running;
            shared.timers.cancel(timer::BOOT_TIME);
            if self.startup & DO_NOT_START_SELF == 0 && shared.state != NmtState::Operational {
                self.commands.own = NmtCommand::Start as u8;
                shared.work |= work::NMT;
            }
        }
        if self.state != ManagerState::Running
            || shared.state != NmtState::Operational
            || self.startup & DO_NOT_START_NODES != 0
        {
            return;
        }
        // A broadcast would also start nodes that have not passed their checks.
        let steps = || self.nodes.iter().map(|managed| managed.step);
        let all_ready = steps().next().is_some() && steps().all(|step| step == BootStep::Ready);
        if self.startup & START_BY_BROADCAST != 0 && all_ready {
            self.commands.broadcast = NmtCommand::Start as u8;
            shared.work |= work::NMT;
            return;
        }
        for managed in &mut self.nodes.all {
            if managed.step == BootStep::Ready {
                managed.order(NmtCommand::Start, shared);
            }
        }
    }
}
