//! How the ports and their nodes are.

use fieldspan_canopen::{ManagerState, Node};
use fieldspan_od::{Instant, PortId};

use super::Gateway;
use crate::Io;
use crate::application::{Indicators, NodeEmergency, NodeStatus};
use crate::event::BusState;
use crate::objects::{self, diagnosis::Counter};
use crate::routing::Router;
use crate::storage::Storage;

impl Gateway {
    /// Whether a node's process data can be trusted; for the port's own ID, whether it is operational.
    pub fn is_good(&self, port: usize, node: u8) -> bool {
        let (address, bit) = objects::node_status(port, node);
        self.read(port, address)
            .is_ok_and(|nodes| nodes >> bit & 1 != 0)
    }

    /// `None` unless it is a CANopen port.
    pub fn node_status(&self, port: usize, node: u8) -> Option<NodeStatus> {
        let own = self.can(port)?;
        Some(NodeStatus {
            state: own.node_state(node),
            step: own.boot_step(node),
            boot: own.boot_status(node),
        })
    }

    /// Whether a port has a use for a PDO with this CAN-ID, as an RPDO or for its bridge.
    pub fn takes_pdo(&self, port: usize, id: u32) -> bool {
        PortId::new(port).is_some_and(|port| self.ports.bridged().contains(port))
            || self.can(port).is_some_and(|own| own.listens_to(id))
    }

    /// `None` unless it is a CANopen port.
    pub fn manager_state(&self, port: usize) -> Option<ManagerState> {
        self.can(port).map(Node::manager_state)
    }

    /// The oldest of the last eight emergencies from other nodes.
    pub fn take_emergency(&mut self) -> Option<NodeEmergency> {
        self.listeners.diagnosis.take_emergency()
    }

    pub fn count(&self, port: usize, counter: Counter) -> u32 {
        self.read(port, counter.address()).unwrap_or(0) as u32
    }

    /// Whether the stored configuration could not run, so that all outputs are off.
    pub fn is_in_safe_mode(&self) -> bool {
        self.listeners.storage.iter().any(Storage::is_safe)
    }

    /// The routed transfers that are under way.
    pub fn routed_transfers(&self) -> usize {
        self.clients.router.iter().map(Router::transfers).sum()
    }

    /// What a port's LEDs show now. Both are off if there is no such port.
    pub fn indicators(&self, port: usize) -> Indicators {
        PortId::new(port).map_or(Indicators::OFF, |port| {
            (self.listeners.diagnosis).indicators(port, &self.ports, self.is_in_safe_mode())
        })
    }

    /// Tells a CAN port its controller's state. For bus-off, returns when to start the recovery.
    pub fn set_bus_state(
        &mut self,
        now: Instant,
        port: usize,
        state: BusState,
        io: &mut impl Io,
    ) -> Option<Instant> {
        let port = self.can(port).and(PortId::new(port))?;
        let dictionary = &mut self.ports.dictionary(port);
        let (old, recover_at) = (self.listeners.diagnosis).note_bus(now, state, dictionary, io)?;
        if old != state {
            (self.ports).follow_bus(port, old, state, &mut self.listeners.context(now, io));
        }
        (state == BusState::Off).then_some(recover_at)
    }

    fn can(&self, port: usize) -> Option<&Node> {
        self.ports.can(PortId::new(port)?)
    }
}
