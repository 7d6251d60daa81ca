//! What an application asks of the manager, and learns from it.

use fieldspan_od::{Abort, Instant};

use super::Node;
use crate::{BootStatus, BootStep, Host, ManagerState, NmtCommand, NmtState};

impl Node {
    pub fn manager_state(&self) -> ManagerState {
        self.services.manager.state()
    }

    /// The state that a managed or supervised node last reported. `None` if it is unknown or lost.
    pub fn node_state(&self, node: u8) -> Option<NmtState> {
        let services = &self.services;
        let value = services
            .manager
            .state_of(node, &services.shared, &services.consumer);
        NmtState::from_byte(value).filter(|&state| state != NmtState::Initialising)
    }

    /// `None` unless this node is the active manager and lists that one.
    pub fn boot_step(&self, node: u8) -> Option<BootStep> {
        self.services.manager.step(node)
    }

    pub fn boot_status(&self, node: u8) -> BootStatus {
        self.services.manager.status(node)
    }

    /// Sends an NMT command to a node, or to all others, as a write to 1F82h does.
    pub fn send_command(
        &mut self,
        now: Instant,
        command: NmtCommand,
        target: u8,
        host: &mut impl Host,
    ) -> Result<(), Abort> {
        let services = &mut self.services;
        services
            .manager
            .request(command, target, &mut services.shared)?;
        self.flush(now, host);
        Ok(())
    }

    /// Resets and configures a node, or all, whatever its 1020h says, as a write to 1F25h does.
    pub fn reconfigure(
        &mut self,
        now: Instant,
        target: u8,
        host: &mut impl Host,
    ) -> Result<(), Abort> {
        self.services.manage(now, host, |manager, cx| {
            manager.request_configuration(target, cx)
        })?;
        self.flush(now, host);
        Ok(())
    }
}
