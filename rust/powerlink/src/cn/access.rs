//! The protocol's rules for reading and writing objects.

use fieldspan_od::mapping::Flow;
use fieldspan_od::{Abort, Address, Dictionary, Direction, Entry, Instant, Served};

use super::cycle::Counter;
use super::station::Station;
use super::{Host, Loss, Stale};
use crate::mn::{Manager, objects::RELEASE};
use crate::pdo::{Channel, MappingEntry};
use crate::{Command, NmtState, node, objects};

/// Reduces the index of any PDO channel to that of the first.
const CHANNELS: u16 = 0xFF00;
const ERROR_COUNT: Address = Address::new(objects::ERROR_HISTORY, 0);

fn counted_by(index: u16) -> Option<Loss> {
    Loss::ALL.into_iter().find(|loss| loss.index() == index)
}

/// Whether this is the version of the first channel, while that is the node's own.
fn is_own_version(dictionary: &impl Dictionary, Address { index, sub }: Address) -> bool {
    (index & !CHANNELS, sub) == (0, Channel::VERSION)
        && dictionary.parameter(index, Channel::NODE) == 0
}

impl Station {
    pub fn live(
        &self,
        manager: &[Manager],
        address: Address,
        entry: Entry,
    ) -> Result<Entry, Abort> {
        let counter = counted_by(address.index).map(|loss| self.cycle.counter(loss));
        let value = match (address, counter) {
            (objects::NMT_STATE, _) => self.state.code().into(),
            (objects::NODE_ID, _) => self.node.into(),
            (objects::FEATURE_FLAGS, _) => self.features(entry.value as u32).into(),
            (ERROR_COUNT, _) => self.errors.listed().into(),
            (
                Address {
                    sub: Counter::CUMULATIVE,
                    ..
                },
                Some(counter),
            ) => counter.cumulative.into(),
            (
                Address {
                    sub: Counter::LEVEL,
                    ..
                },
                Some(counter),
            ) => counter.level.into(),
            _ => manager
                .first()
                .filter(|_| self.node == node::MN)
                .and_then(|manager| manager.live(address, self.state))
                .unwrap_or(entry.value),
        };
        Ok(Entry { value, ..entry })
    }
}

/// The node's dictionary as a client sees it.
pub struct Access<'a, H> {
    pub now: Instant,
    pub station: &'a mut Station,
    pub manager: &'a mut [Manager],
    pub host: &'a mut H,
}

impl<H: Host> Access<'_, H> {
    fn write_mapping(&mut self, flow: Flow, address: Address, value: u64) -> Result<(), Abort> {
        let dictionary = self.host.dictionary_mut();
        if dictionary.parameter(address.index, 0) != 0 {
            return Err(Abort::INCOMPATIBLE_PARAMETER);
        }
        MappingEntry::from_raw(value).run(dictionary, flow)?;
        dictionary.set(address, value)
    }

    /// Writes a mapping's count, node or version. A mapping that cannot work leaves the old one in force.
    fn remap(&mut self, flow: Flow, address: Address, old: u64, new: u64) -> Result<(), Abort> {
        if flow == Flow::Receive {
            // Compiling forgets which runs other nodes' data has come through.
            let (own, process) = (self.station.node, &mut self.station.process);
            process.expire_remotes(own, Stale::Remapped, self.host, |_| true);
        }
        let expected = self.host.mapping_version();
        let (dictionary, process) = (self.host.dictionary_mut(), &mut self.station.process);
        dictionary.set(address, new)?;
        // Until the node is ready, the MN may yet raise the payload limits.
        let limits_are_final = matches!(
            self.station.state,
            NmtState::ReadyToOperate | NmtState::Operational
        );
        let compiled = process.compile(dictionary, flow);
        // An MN with an older layout writes its version along with its mapping.
        let own = process.mapping(flow).channel;
        let is_foreign = expected != 0
            && !own.accepts_version(expected)
            && (own.size != 0 || is_own_version(dictionary, address));
        let abort = match compiled {
            Err(refusal) => refusal.abort,
            Ok(()) if is_foreign => {
                let received = own.version;
                process.invalidate(Stale::Version { expected, received }, self.host);
                Abort::BAD_VALUE
            }
            Ok(()) if limits_are_final && process.excess().is_some() => Abort::PDO_TOO_LONG,
            Ok(()) => {
                if flow == Flow::Receive {
                    process.invalidate(Stale::Remapped, self.host);
                }
                return Ok(());
            }
        };
        let dictionary = self.host.dictionary_mut();
        dictionary.set(address, old)?;
        // If the old one does not compile either, the ready-to-operate check says so.
        let _ = process.compile(dictionary, flow);
        Err(abort)
    }

    fn write_pdo(&mut self, address: Address, old: u64, new: u64) -> Result<(), Abort> {
        let flow = match address.index & CHANNELS {
            objects::RPDO_COMMUNICATION | objects::RPDO_MAPPING => Flow::Receive,
            _ => Flow::Transmit,
        };
        let is_mapping = matches!(
            address.index & CHANNELS,
            objects::RPDO_MAPPING | objects::TPDO_MAPPING
        );
        match (is_mapping, address.sub) {
            _ if old == new => Ok(()),
            (true, 0) | (false, Channel::NODE | Channel::VERSION) => {
                self.remap(flow, address, old, new)
            }
            (true, _) => self.write_mapping(flow, address, new),
            (false, _) => self.host.write_parameter(address, new),
        }
    }

    fn write_tolerance(&mut self, address: Address, value: u64) -> Result<(), Abort> {
        self.host.dictionary_mut().set(address, value)?;
        self.station.cycle.read_tolerances(self.host.dictionary());
        Ok(())
    }

    fn write_reset(&mut self, command: Command) -> Result<(), Abort> {
        if command.is_reset() {
            self.station.request_reset(self.now, command);
        } else if command != Command::INVALID {
            return Err(Abort::BAD_VALUE);
        }
        Ok(())
    }

    fn write_other(&mut self, address: Address, entry: Entry, value: u64) -> Result<(), Abort> {
        self.host.write_parameter(address, value)?;
        if let Some(span) = entry.span() {
            self.host.received(span);
            self.station
                .process
                .patch(span, self.host.dictionary().memory());
        }
        Ok(())
    }
}

impl<H: Host> Served for Access<'_, H> {
    type Dictionary = H::Dictionary;

    fn dictionary(&mut self) -> &mut Self::Dictionary {
        self.host.dictionary_mut()
    }

    fn entry(&mut self, address: Address) -> Result<Entry, Abort> {
        self.station.live(
            self.manager,
            address,
            self.host.dictionary().entry(address)?,
        )
    }

    fn check_write(&self, address: Address, value: Option<u64>) -> Result<(), Abort> {
        self.host.check_write(address, value)
    }

    fn defers(&mut self, address: Address, direction: Direction) -> bool {
        self.host.defers(address, direction)
    }

    fn bytes(&mut self, address: Address) -> &[u8] {
        match address {
            objects::MAC => &self.station.mac,
            _ if address.index == objects::ERROR_HISTORY => {
                let entry = self.station.errors.listed_entry(address.sub);
                entry.map_or(&[], |entry| entry)
            }
            _ => self.host.dictionary().bytes(address),
        }
    }

    fn write(&mut self, address: Address, entry: Entry, value: u64) -> Result<(), Abort> {
        match (
            address.index & CHANNELS,
            address.sub,
            counted_by(address.index),
        ) {
            (
                objects::RPDO_COMMUNICATION
                | objects::RPDO_MAPPING
                | objects::TPDO_COMMUNICATION
                | objects::TPDO_MAPPING,
                ..,
            ) => self.write_pdo(address, entry.value, value),
            (_, Counter::CUMULATIVE, Some(loss)) => {
                self.station.cycle.counter_mut(loss).cumulative = value as u32;
                Ok(())
            }
            (_, Counter::THRESHOLD, Some(_)) => self.write_tolerance(address, value),
            _ if address == ERROR_COUNT && value != 0 => Err(Abort::BAD_VALUE),
            _ if address == ERROR_COUNT => {
                self.station.errors.empty_list();
                Ok(())
            }
            _ if address == RELEASE => match self.manager.first_mut().filter(|_| value != 0) {
                Some(manager) => manager.release(self.station, self.now, self.host.dictionary()),
                None => Ok(()),
            },
            _ if address == objects::SOC_TOLERANCE => self.write_tolerance(address, value),
            _ if address == objects::RESET_COMMAND => self.write_reset(Command(value as u8)),
            _ => self.write_other(address, entry, value),
        }
    }
}
