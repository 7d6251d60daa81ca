//! From a stored configuration to ports that are ready to start.

use core::ops::Range;

use fieldspan_canopen::cob_id;
use fieldspan_od::capacity::{CONFIGURATION_BYTES, PORTS};
use fieldspan_od::{PortId, PortSet, Reset, bits, role};
use fieldspan_powerlink::mn::objects::VARIABLES_PER_INDEX;

use super::coupling::Coupling;
use super::host::restore_values;
use super::{Ports, offline};
use crate::config::Configuration;
use crate::deadlines::Deadlines;
use crate::lock::Locks;
use crate::objects::{self, bridge::MEMBER};
use crate::{LoadError, PortSettings, Protocol};

/// The bytes of a file once more, if they stay as they are. Then it is not copied.
pub type Lasting = Option<&'static [u8]>;

/// How much of a configuration takes effect.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Mode {
    Whole,
    /// No values, and so no process data: the gateway can only be reached.
    PortsOnly,
}

/// A port of the configuration that the dictionaries hold, without a borrow of them.
struct StoredPort {
    settings: PortSettings<'static>,
    position: Range<usize>,
}

impl Ports {
    /// Loads a checked file. After an error there are no ports.
    pub fn load(&mut self, file: &[u8], lasting: Lasting, mode: Mode) -> Result<(), LoadError> {
        self.unload();
        self.take_file(file, lasting)?;
        self.load_stored(mode)
    }

    /// Gives the dictionaries a checked file.
    pub fn take_file(&mut self, bytes: &[u8], lasting: Lasting) -> Result<(), LoadError> {
        let dictionaries = &mut self.core.dictionaries;
        match lasting.and_then(|lasting| lasting.get(..bytes.len())) {
            _ if bytes.len() > CONFIGURATION_BYTES => return Err(LoadError::TOO_LARGE),
            Some(bytes) => dictionaries.load_in_place(bytes),
            None => dictionaries
                .load(bytes)
                .map_err(|_| LoadError::TOO_LARGE_TO_COPY)?,
        }
        Ok(())
    }

    /// Loads the checked file that the dictionaries hold. After an error there are no ports.
    pub fn load_stored(&mut self, mode: Mode) -> Result<(), LoadError> {
        self.unload();
        self.load_ports(mode).inspect_err(|_| self.unload())
    }

    pub fn unload(&mut self) {
        self.join(PortSet::EMPTY);
        self.stacks.clear();
        self.core.shared.coupling = Coupling::new();
        self.core.shared.deadlines = Deadlines::NONE;
    }

    fn stored_port(&self, port: usize) -> Option<StoredPort> {
        let stored = Configuration::reopen(self.core.dictionaries.stored())?
            .ports()
            .nth(port)?;
        let PortSettings {
            network,
            protocol,
            node,
            bitrate,
            data_bitrate,
            ..
        } = stored.settings;
        let settings = PortSettings {
            name: "",
            network,
            protocol,
            node: self.core.shared.board.node(port, node),
            bitrate,
            data_bitrate,
        };
        Some(StoredPort {
            settings,
            position: stored.position,
        })
    }

    fn load_ports(&mut self, mode: Mode) -> Result<(), LoadError> {
        let mut ids = heapless::Vec::<(u8, u8), PORTS>::new();
        while let Some(stored) = self.stored_port(ids.len()) {
            let PortSettings {
                protocol,
                node,
                network,
                ..
            } = stored.settings;
            let (port, dictionaries) = (ids.len(), &mut self.core.dictionaries);
            let repeated = ids.iter().any(|&(other, _)| other == network);
            check(&stored.settings, repeated)
                .map_err(|reason| LoadError::BadPort { port, reason })?;
            (self.stacks.add(protocol)).ok_or(LoadError::too_many_ports(protocol))?;
            _ = ids.push((network, node));
            let values = if mode == Mode::Whole {
                stored.position
            } else {
                0..0
            };
            dictionaries.define(port, objects::tables_of(protocol, node), node, values);
            let dictionary = &mut dictionaries.port(port);
            restore_values(dictionary, Reset::Node)
                .and_then(|()| dictionary.finish_restore())
                .map_err(|refusal| LoadError::of_value(port, protocol, refusal))?;
            if !role::BRIDGE
                && dictionaries
                    .entry(port, MEMBER)
                    .is_ok_and(|it| it.value != 0)
            {
                let reason = "this firmware lacks CONFIG_FIELDSPAN_BRIDGE";
                return Err(LoadError::BadPort { port, reason });
            }
            if let Ok(entry) = dictionaries.entry(port, VARIABLES_PER_INDEX) {
                dictionaries.set_variables_per_index(port, entry.value as u8);
            }
            if protocol.is_can() {
                cob_id::check_services(&dictionaries.port(port))
                    .map_err(|refusal| LoadError::Refused { port, refusal })?;
            }
        }

        let may_mirror = mode == Mode::Whole && !has_links(self.core.dictionaries.stored());
        self.core.shared.locks = Locks::of(self.core.dictionaries.stored(), may_mirror);
        let is_powerlink = |&port: &PortId| self.stacks.powerlink(port).is_some();
        let powerlink = self.all().filter(is_powerlink);
        let exchange = &mut self.core.shared.exchange;
        exchange.changes.one_frame = powerlink.fold(0, |bits, port| bits | 1 << port.index());
        exchange
            .load(ids.iter().copied(), may_mirror, &mut self.core.dictionaries)
            .map_err(LoadError::Link)?;
        for id in self.all() {
            let port = id.index();
            let Some(stored) = self.stored_port(port) else {
                break;
            };
            let PortSettings { protocol, node, .. } = stored.settings;
            let outcome = offline(|cx| {
                self.with_stack(
                    id,
                    cx,
                    |can, host| {
                        can.set_frame_flags(stored.settings.frame_flags());
                        can.configure(node, host)
                    },
                    |powerlink, host| powerlink.configure(node, host),
                )
            });
            outcome
                .transpose()
                .map_err(|refusal| LoadError::of_stack(port, protocol, refusal))?;
        }
        Ok(())
    }
}

/// Whether the file itself has links, which saved values may have turned off.
fn has_links(file: &[u8]) -> bool {
    let targets = objects::LINK_TARGET..objects::LINK_TARGET + objects::LINK_INDICES as u16;
    let mut ports = Configuration::reopen(file)
        .into_iter()
        .flat_map(|file| file.ports());
    ports.any(|port| {
        let mut records = port.values.records();
        records.any(|record| {
            targets.contains(&record.address.index)
                && record.address.sub != 0
                && bits::from_le(record.data) != 0
        })
    })
}

fn check(settings: &PortSettings<'_>, repeated_network: bool) -> Result<(), &'static str> {
    match (settings.protocol, settings.node) {
        _ if !(1..=127).contains(&settings.network) => Err("a network's ID is 1 to 127"),
        _ if repeated_network => Err("another port is on the same network"),
        (Protocol::CanopenFd, _) if !role::CANOPEN_FD => {
            Err("this firmware lacks CONFIG_FIELDSPAN_CANOPEN_FD")
        }
        (Protocol::Canopen | Protocol::CanopenFd, 0 | 128..) => {
            Err("a CANopen node ID is 1 to 127")
        }
        (Protocol::Powerlink, 0 | 241..) => {
            Err("a controlled node's ID is 1 to 239, and the MN's 240")
        }
        (Protocol::Powerlink, 240) if !fieldspan_od::role::POWERLINK_MN => {
            Err("node 240 needs CONFIG_FIELDSPAN_POWERLINK_MN")
        }
        _ => Ok(()),
    }
}
