//! The node as an LSS slave.

use fieldspan_od::{Dictionary, Instant, role};

use super::Node;
use crate::lss::{self, Setting};
use crate::{Host, ManagerState, NmtCommand, objects};

impl Node {
    /// A manager is no slave: a tool that addresses all devices does not mean it.
    pub(super) fn receive_lss(&mut self, now: Instant, request: &[u8], host: &mut impl Host) {
        let id = self.id();
        let manages = self.manager_state() != ManagerState::Off && id != lss::UNCONFIGURED;
        if !role::LSS || id == 0 || manages {
            return;
        }
        let identity = [1, 2, 3, 4].map(|sub| host.dictionary().parameter(objects::IDENTITY, sub));
        let device = |setting| host.change_layer(setting);
        if let Some(answer) = self.slave.receive(request, &identity, id, device) {
            // With the controller busy, the master is left to its timeout.
            self.services.shared.send(lss::ANSWER, &answer, host);
        }
        if self.slave.wants_reset(id) {
            self.obey(now, NmtCommand::ResetCommunication, host);
        }
    }

    /// At power-on, an ID that LSS has stored replaces the configured one.
    pub(super) fn recall_node_id(&mut self, host: &mut impl Host) {
        let stored = host.dictionary().parameter(objects::STORED_NODE_ID, 0) as u8;
        if role::LSS && matches!(stored, 1..=127 | lss::UNCONFIGURED) {
            self.use_node_id(stored, host);
        }
    }

    fn use_node_id(&mut self, id: u8, host: &mut impl Host) {
        if host.change_layer(Setting::UseNodeId(id)) {
            self.services.shared.id = id;
        }
    }

    /// A reset brings the node ID that LSS has set.
    pub(super) fn take_node_id(&mut self, host: &mut impl Host) {
        if role::LSS
            && let Some(id) = self.slave.take_node_id()
        {
            self.use_node_id(id, host);
        }
    }
}
