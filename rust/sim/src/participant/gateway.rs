//! The simulator's shell around the real gateway.

use fieldspan_canopen::CanFrame;
use fieldspan_gateway::application::BusState;
use fieldspan_gateway::{Event, Finding, Gateway, Io, LoadError};
use fieldspan_od::{Abort, Address};
use fieldspan_plant::build::GatewayVariable;

use super::Participant;
use super::program::Program;
use crate::Happening;
use crate::sighting::Cause;
use crate::world::{Nanos, Wire, deadline};

pub struct GatewayShell {
    gateway: Box<Gateway>,
    configuration: Vec<u8>,
    program: Program,
}

impl GatewayShell {
    pub fn new(configuration: &[u8], variables: &[&GatewayVariable]) -> Result<Self, LoadError> {
        let mut gateway = Box::new(Gateway::new());
        gateway.load(configuration)?;
        let configuration = configuration.to_vec();
        Ok(Self {
            gateway,
            configuration,
            program: Program::new(variables),
        })
    }
}

impl Io for Wire<'_> {
    fn send_can(&mut self, port: usize, frame: &CanFrame) -> bool {
        Wire::send_can(self, port, frame)
    }

    fn send_ethernet(&mut self, port: usize, frame: &[u8]) {
        Wire::send_ethernet(self, port, frame);
    }

    fn notify(&mut self, port: usize, event: Event) {
        self.note(port, Happening::Stack(event));
    }

    fn notify_finding(&mut self, port: usize, finding: Finding) {
        self.note_finding(port, finding);
    }
}

impl Participant for GatewayShell {
    fn power_on(&mut self, wire: &mut Wire) {
        *self.gateway = Gateway::new();
        let loaded = self.gateway.load(&self.configuration);
        loaded.expect("it has been loaded before");
        for port in 0..self.gateway.port_count() {
            self.gateway.set_mac(port, wire.mac(port));
        }
        self.gateway.start(wire.now(), wire);
        self.program.read_after(Cause::Reset, &self.gateway, wire);
        self.program.is_due = true;
    }

    fn as_gateway(&mut self) -> Option<&mut Gateway> {
        Some(&mut self.gateway)
    }

    fn receive_can(&mut self, port: usize, frame: &CanFrame, wire: &mut Wire) {
        self.gateway.receive_can(wire.now(), port, frame, wire);
        self.program.read(&self.gateway, wire);
    }

    fn hears_pdo(&self, port: usize, id: u32) -> bool {
        self.gateway.takes_pdo(port, id)
    }

    fn can_ready(&mut self, port: usize, wire: &mut Wire) {
        self.gateway.can_ready(wire.now(), port, wire);
    }

    fn set_bus_off(&mut self, port: usize, is_off: bool, wire: &mut Wire) {
        let state = match is_off {
            true => BusState::Off,
            false => BusState::Active,
        };
        self.gateway.set_bus_state(wire.now(), port, state, wire);
        self.program.read(&self.gateway, wire);
    }

    fn receive_ethernet(&mut self, port: usize, frame: &[u8], wire: &mut Wire) {
        self.gateway.receive_ethernet(wire.now(), port, frame, wire);
        self.program.read(&self.gateway, wire);
    }

    fn poll(&mut self, wire: &mut Wire) {
        self.program.write(&mut self.gateway, wire);
        self.gateway.poll(wire.now(), wire);
        self.program.read(&self.gateway, wire);
    }

    fn next_deadline(&self) -> Nanos {
        // Forced values are sent by the next poll, so that those forced together share their PDO.
        if self.program.is_due {
            return 0;
        }
        deadline(self.gateway.next_deadline())
    }

    fn read(&self, port: usize, address: Address) -> Result<u64, Abort> {
        (self.program.value(&self.gateway, port, address))
            .map_or_else(|| self.gateway.read(port, address), Ok)
    }

    fn force(
        &mut self,
        port: usize,
        address: Address,
        value: u64,
        wire: &mut Wire,
    ) -> Result<(), Abort> {
        match self.program.hold(port, address, value) {
            Some(()) => Ok(()),
            None => self.gateway.write(wire.now(), port, address, value, wire),
        }
    }
}
