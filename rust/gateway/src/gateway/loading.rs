//! The calls before [`Gateway::start`]: the configuration, and what the board adds to it.

use fieldspan_od::PortId;

use super::Gateway;
use super::services::Schedule;
use crate::LoadError;
use crate::application::{Command, Diagnosis};
use crate::config::Configuration;
use crate::exit::Exit;
use crate::flash::Flash;
use crate::ports::{Identity, Lasting, Mode, offline};
use crate::routing::Inbox;

impl Gateway {
    /// Takes a `GATEWAY.cfg` in place of whatever was loaded, and checks all of it. Nothing is sent
    /// until [`Self::start`]. A file that is not whole changes nothing; any other error leaves no ports.
    pub fn load(&mut self, configuration: &[u8]) -> Result<(), LoadError> {
        self.load_file(configuration, None)
    }

    /// As [`Self::load`], without a copy in RAM.
    pub fn load_in_place(&mut self, configuration: &'static [u8]) -> Result<(), LoadError> {
        self.load_file(configuration, Some(configuration))
    }

    /// As [`Self::load`], for a gateway with flash: what is stored there takes the place of `built_in`.
    /// It fails only if `built_in` is needed and does not load.
    pub fn boot(&mut self, built_in: &[u8], flash: &mut dyn Flash) -> Result<(), LoadError> {
        self.boot_from(built_in, None, flash)
    }

    /// As [`Self::boot`], without a copy of `built_in` in RAM.
    pub fn boot_in_place(
        &mut self,
        built_in: &'static [u8],
        flash: &mut dyn Flash,
    ) -> Result<(), LoadError> {
        self.boot_from(built_in, Some(built_in), flash)
    }

    /// Gives every port the board's identity. Call it after loading and before [`Self::start`].
    pub fn set_identity(&mut self, identity: Identity) {
        self.ports.set_identity(identity);
    }

    /// Gives a port a node ID from switches, or with 0 the configuration's. Call it after loading and
    /// before [`Self::start`]. After an error the ID is as before.
    pub fn set_node(&mut self, port: usize, node: u8) -> Result<(), LoadError> {
        let (count, reason) = (self.port_count(), "there is no such port");
        let id = PortId::new(port).filter(|_| port < count || count == 0);
        let id = id.ok_or(LoadError::BadPort { port, reason })?;
        let mode = match self.is_in_safe_mode() {
            true => Mode::PortsOnly,
            false => Mode::Whole,
        };
        self.stop_services();
        let outcome = self.ports.set_node(id, node, mode);
        self.load_bridge(outcome)
    }

    fn load_file(&mut self, file: &[u8], lasting: Lasting) -> Result<(), LoadError> {
        let file = Configuration::parse(file)
            .map_err(LoadError::Format)?
            .as_bytes();
        self.forget_configuration();
        for storage in &mut self.listeners.storage {
            storage.forget_flash(Configuration::crc_of(file));
        }
        let outcome = self.ports.load(file, lasting, Mode::Whole);
        self.load_bridge(outcome)
    }

    fn boot_from(
        &mut self,
        built_in: &[u8],
        lasting: Lasting,
        flash: &mut dyn Flash,
    ) -> Result<(), LoadError> {
        if !self.listeners.storage.is_empty() {
            self.forget_configuration();
        }
        let Some(storage) = self.listeners.storage.first_mut() else {
            return self.load_file(built_in, lasting);
        };
        let outcome = storage.boot(&mut self.ports, built_in, lasting, flash);
        self.load_bridge(outcome)
    }

    fn forget_configuration(&mut self) {
        self.stop_services();
        self.clients.command = Command::new();
        self.listeners.diagnosis = Diagnosis::new();
        self.ports.forget_board();
    }

    /// Ends all that is under way, without a frame.
    fn stop_services(&mut self) {
        let command = &mut self.clients.command;
        offline(|cx| {
            command.release(&mut self.ports, cx);
            for router in &mut self.clients.router {
                router.clear(&mut command.pipe, &mut self.ports, cx);
            }
        });
        self.listeners.routing.fill_with(Inbox::new);
        (self.exit, self.listeners.schedule) = (Exit::NONE, Schedule::IDLE);
    }

    fn load_bridge(&mut self, outcome: Result<(), LoadError>) -> Result<(), LoadError> {
        for bridge in &mut self.bridge {
            bridge.load(&mut self.ports);
        }
        outcome
    }
}
