//! Node states, emergencies and error counts.

use fieldspan_canopen::{
    BootStatus, BootStep, Emergency, Event as CanEvent, ManagerState, NmtState,
};
use fieldspan_od::PortDictionary;
use fieldspan_powerlink::{Event as PowerlinkEvent, NmtState as PowerlinkState};

use super::Interface;
use super::objects::Counter;
use crate::{Gateway, objects};

/// What a CANopen port knows of a node on its network.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct NodeStatus {
    /// `None` if the node is lost, or not supervised.
    pub state: Option<NmtState>,
    /// `None` unless the port manages it.
    pub step: Option<BootStep>,
    pub boot: BootStatus,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct NodeEmergency {
    pub port: u8,
    pub node: u8,
    pub emergency: Emergency,
}

impl Gateway {
    /// Whether a node's process data can be trusted; for the port's own ID, whether it is operational.
    pub fn is_good(&self, port: usize, node: u8) -> bool {
        let (address, bit) = objects::node_status(port, node);
        self.read(port, address)
            .is_ok_and(|nodes| nodes >> bit & 1 != 0)
    }

    /// `None` unless it is a CANopen port.
    pub fn node_status(&self, port: usize, node: u8) -> Option<NodeStatus> {
        let own = self.ports.can_node(port)?;
        Some(NodeStatus {
            state: own.node_state(node),
            step: own.boot_step(node),
            boot: own.boot_status(node),
        })
    }

    /// Whether a port has a use for a PDO with this CAN-ID, as an RPDO or for its bridge.
    pub fn takes_pdo(&self, port: usize, id: u32) -> bool {
        self.ports.core.echo.joins(port)
            || (self.ports.can_node(port)).is_some_and(|own| own.listens_to(id))
    }

    /// `None` unless it is a CANopen port.
    pub fn manager_state(&self, port: usize) -> Option<ManagerState> {
        self.ports.can_node(port).map(|own| own.manager_state())
    }

    /// The oldest of the last eight emergencies from other nodes.
    pub fn take_emergency(&mut self) -> Option<NodeEmergency> {
        self.ports
            .core
            .background
            .application
            .emergencies
            .pop_front()
    }

    pub fn count(&self, port: usize, counter: Counter) -> u32 {
        self.read(port, counter.address()).unwrap_or(0) as u32
    }

    /// Whether the stored configuration could not run, so that all outputs are off.
    pub fn is_in_safe_mode(&self) -> bool {
        self.ports
            .core
            .background
            .storage
            .iter()
            .any(|storage| storage.is_safe())
    }
}

impl Interface {
    #[inline(never)]
    pub fn note_canopen(&mut self, event: &CanEvent, dictionary: &mut PortDictionary<'_>) {
        let counter = match *event {
            CanEvent::Emergency { node, emergency } => {
                if self.emergencies.is_full()
                    && let Some(oldest) = self.emergencies.pop_front()
                {
                    Counter::EmergenciesUnread.count(&mut dictionary.all.port(oldest.port.into()));
                }
                _ = self.emergencies.push_back(NodeEmergency {
                    port: dictionary.port as u8,
                    node,
                    emergency,
                });
                Counter::Emergencies
            }
            CanEvent::NodeLost { .. } => Counter::NodesLost,
            CanEvent::BootFailed { .. } => Counter::BootFailures,
            CanEvent::Error(_) => Counter::Errors,
            _ => return,
        };
        if event.is_fault() {
            counter.count(dictionary);
        }
    }

    #[inline(never)]
    pub fn note_powerlink(&mut self, event: &PowerlinkEvent, dictionary: &mut PortDictionary<'_>) {
        let Some(medium) = self.media.get_mut(dictionary.port) else {
            return;
        };
        if event.is_fault() {
            Counter::Errors.count(dictionary);
        }
        match event {
            PowerlinkEvent::State(PowerlinkState::Operational)
            | PowerlinkEvent::Reset(_)
            | PowerlinkEvent::OutputsValid => medium.has_error = false,
            // One stray frame says nothing about this node.
            PowerlinkEvent::FrameRejected(_) => {}
            _ => medium.has_error |= event.is_fault(),
        }
    }
}
