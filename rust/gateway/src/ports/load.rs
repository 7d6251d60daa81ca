//! From a stored configuration to ports that are ready to start.

use fieldspan_canopen::cob_id;
use fieldspan_od::{Instant, Reset};

use super::host::restore_values;
use super::{Ports, Stack};
use crate::config::Configuration;
use crate::io::Offline;
use crate::{LoadError, PortSettings, Protocol, objects};

impl Ports {
    /// After an error there are no ports.
    pub fn load(&mut self, configuration: &Configuration<'_>) -> Result<(), LoadError> {
        self.join(0);
        let outcome = self.load_ports(configuration);
        if outcome.is_err() {
            self.stacks.fill(Stack::None);
        }
        outcome
    }

    fn load_ports(&mut self, configuration: &Configuration<'_>) -> Result<(), LoadError> {
        self.stacks.fill(Stack::None);
        self.core.shortcuts.forget();
        let dictionaries = &mut self.core.dictionaries;
        dictionaries
            .load(configuration.as_bytes())
            .map_err(|_| LoadError::TOO_LARGE)?;

        let (mut can, mut ethernet) = (0..self.can.len() as u8, 0..self.powerlink.len() as u8);
        for (port, stored) in configuration.ports().enumerate() {
            let PortSettings {
                protocol,
                node,
                network,
                ..
            } = stored.settings;
            let repeated = configuration
                .ports()
                .take(port)
                .any(|other| other.settings.network == network);
            check(&stored.settings, repeated)
                .map_err(|reason| LoadError::BadPort { port, reason })?;
            let stack = if protocol.is_can() {
                can.next().map(Stack::Can)
            } else {
                ethernet.next().map(Stack::Controlled)
            };
            let (Some(stack), Some(slot)) = (stack, self.stacks.get_mut(port)) else {
                return Err(LoadError::too_many_ports(protocol));
            };
            *slot = stack;
            dictionaries.define(port, objects::tables(protocol), node, stored.position);
            restore_values(&mut dictionaries.port(port), Reset::Node)
                .map_err(|refusal| LoadError::of_value(port, protocol, refusal))?;
            if protocol.is_can() {
                cob_id::check_services(&dictionaries.port(port))
                    .map_err(|refusal| LoadError::Refused { port, refusal })?;
            }
        }

        let ids = configuration
            .ports()
            .map(|port| (port.settings.network, port.settings.node));
        self.core
            .exchange
            .load(ids, dictionaries)
            .map_err(LoadError::Link)?;
        for (port, stored) in configuration.ports().enumerate() {
            let PortSettings { protocol, node, .. } = stored.settings;
            let outcome = self.with_port(
                Instant::ZERO,
                port,
                &mut Offline,
                |can, host| {
                    can.set_frame_flags(stored.settings.frame_flags());
                    can.configure(node, host)
                },
                |controlled, host| controlled.configure(node, host),
            );
            outcome
                .transpose()
                .map_err(|refusal| LoadError::of_stack(port, protocol, refusal))?;
        }
        self.core.exchange.changes.clear();
        Ok(())
    }
}

fn check(settings: &PortSettings<'_>, repeated_network: bool) -> Result<(), &'static str> {
    match (settings.protocol, settings.node) {
        _ if !(1..=127).contains(&settings.network) => Err("a network's ID is 1 to 127"),
        _ if repeated_network => Err("another port is on the same network"),
        (Protocol::Canopen | Protocol::CanopenFd, 0 | 128..) => {
            Err("a CANopen node ID is 1 to 127")
        }
        (Protocol::Powerlink, 0 | 240..) => Err("a controlled node's ID is 1 to 239"),
        _ => Ok(()),
    }
}
