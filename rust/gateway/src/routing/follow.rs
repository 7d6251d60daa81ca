//! A sub-system that runs while another network does.

use fieldspan_canopen::{ManagerState, NmtCommand, NmtState as CanState};
use fieldspan_od::{Dictionary, Instant};
use fieldspan_powerlink::mn::objects::{RELEASE, REQUESTED_COMMAND, REQUESTED_TARGET};
use fieldspan_powerlink::{Command, NmtState, node, objects::RESET_COMMAND};

use super::objects::{FOLLOW, remote};
use super::{TICK, all_ports, directions, port_on, value};
use crate::Io;
use crate::ports::Ports;

impl Ports {
    /// Starts and halts the sub-systems, and returns when to look again.
    pub(super) fn follow(&mut self, now: Instant, io: &mut impl Io) -> Instant {
        let mailbox = self.core.background.routing.first();
        let Some(mut started) = mailbox.filter(|it| it.state_changed).map(|it| it.started) else {
            return Instant::NEVER;
        };
        let mut waits = false;
        for port in all_ports() {
            let network = value(&self.core.dictionaries, port, FOLLOW) as u8;
            let leader = port_on(&self.core.dictionaries, network);
            // These are NMT commands from the other network, so its rights apply.
            let may_lead =
                |&it: &u8| it != port && directions::rights(it, &self.core) == remote::WRITE;
            let Some(leader) = leader.filter(may_lead) else {
                continue;
            };
            let runs = self.is_operational(leader.into());
            if runs != (started >> port & 1 != 0) {
                let is_done = self.command_network(now, port.into(), runs, io);
                started ^= u8::from(is_done) << port;
                waits |= !is_done;
            }
        }
        for mailbox in &mut self.core.background.routing {
            (mailbox.started, mailbox.state_changed) = (started, waits);
        }
        if waits { now + TICK } else { Instant::NEVER }
    }

    fn is_operational(&mut self, port: usize) -> bool {
        match self.can_node(port) {
            Some(own) => own.state() == CanState::Operational,
            None => self
                .powerlink_mut(port)
                .is_some_and(|own| own.state() == NmtState::Operational),
        }
    }

    /// Returns false if the port's manager is not ready for it.
    fn command_network(&mut self, now: Instant, port: usize, runs: bool, io: &mut impl Io) -> bool {
        if self.can_node(port).is_some() {
            let command = if runs {
                NmtCommand::Start
            } else {
                NmtCommand::EnterPreOperational
            };
            let mut is_done = false;
            self.with_can(now, port, io, |own, host| {
                // The manager starts any node that is ready for as long as it is Operational itself.
                if !runs && own.state() == CanState::Operational {
                    own.command(now, command, host);
                }
                is_done = (!runs || own.manager_state() == ManagerState::Running)
                    && own
                        .send_command(now, command, NmtCommand::ALL_NODES, host)
                        .is_ok();
                if runs && is_done {
                    own.command(now, command, host);
                }
            });
            return is_done;
        }
        if !runs {
            // An MN leaves Operational only by a reset. This one keeps its dictionary.
            let reset = Command::RESET_CONFIGURATION.0.into();
            return self.write(now, port, RESET_COMMAND, reset, io).is_ok();
        }
        // The reset waits for the nodes' values on loss, and would undo a start that came before it.
        if self
            .powerlink_mut(port)
            .is_some_and(|own| own.is_reset_requested())
        {
            return false;
        }
        // A client may be half way through a request of its own.
        let entries = [REQUESTED_COMMAND, REQUESTED_TARGET];
        let theirs = entries.map(|entry| value(&self.core.dictionaries, port as u8, entry) as u8);
        let set = |ports: &mut Self, values: [u8; 2]| {
            for (entry, value) in entries.into_iter().zip(values) {
                _ = ports.core.dictionaries.port(port).set(entry, value.into());
            }
        };
        set(self, [Command::START_NODE.0, node::MN]);
        _ = self.write(now, port, RELEASE, 1, io);
        set(self, theirs);
        self.is_operational(port)
    }
}
