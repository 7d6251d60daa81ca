//! Reading and forcing values by name, without a frame on any bus.

use fieldspan_od::{Address, DataType};
use fieldspan_plant::build::Node;

use crate::sighting::Seen;
use crate::{Error, Simulation};

/// A signal or an entry, looked up once.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Probe {
    pub(crate) member: usize,
    pub(crate) address: Address,
}

impl Simulation {
    /// Finds `plc.status`, `drive.6041:00`, `drive.Statusword` or `gw.cell.2010:01`.
    pub fn probe(&self, name: &str) -> Result<Probe, Error> {
        if let Some(&probe) = self.signals.get(name) {
            return Ok(probe);
        }
        let owner = name.split('.').next().unwrap_or(name);
        let mut reason = "no device or gateway port has it".to_owned();
        let members = self.members().iter().enumerate();
        for (member, it) in members.filter(|(_, it)| it.name.starts_with(owner)) {
            let Some(rest) = name
                .strip_prefix(&it.name)
                .and_then(|it| it.strip_prefix('.'))
            else {
                continue;
            };
            let address = match (self.file_of(member), it.role) {
                (Some(file), _) => file
                    .find(rest)
                    .map(|it| it.address)
                    .map_err(|it| it.to_string()),
                (_, Some(Node::Port(_))) => rest.parse().map_err(str::to_owned),
                _ => Err("no link uses such a signal".to_owned()),
            };
            match address {
                Ok(address) => return Ok(Probe { member, address }),
                Err(error) => reason = error,
            }
        }
        Err(Error(format!("cannot find `{name}`: {reason}")))
    }

    pub(crate) fn file_of(&self, member: usize) -> Option<&fieldspan_plant::device::DeviceFile> {
        self.build().plant.devices.get(member)?.file.as_deref()
    }

    /// `None` for an entry of a gateway that is no link end.
    pub fn data_type(&self, probe: Probe) -> Option<DataType> {
        match self.file_of(probe.member) {
            Some(file) => Some(file.entry(probe.address)?.data_type),
            None if self.members()[probe.member]
                .role
                .is_some_and(|it| it.port().is_some()) =>
            {
                let mut variables = self.build().variables.iter();
                Some(
                    variables
                        .find(|it| self.signals[&it.name] == probe)?
                        .data_type,
                )
            }
            None => {
                let mut signals = self
                    .build()
                    .signals
                    .iter()
                    .filter(|it| it.device == probe.member);
                Some(
                    signals
                        .find(|it| self.signals[&it.name] == probe)?
                        .data_type,
                )
            }
        }
    }

    /// The little-endian bytes of a value, zero-extended.
    pub fn peek(&self, probe: Probe) -> Result<u64, Error> {
        let actor = &self.actors[self.members()[probe.member].actor];
        let value = actor
            .participant
            .read(probe.member - actor.first_member, probe.address);
        value.map_err(|abort| self.refusal(probe, abort))
    }

    /// Sets a value as the device's own application would, whatever its access rights. It lasts
    /// through resets, until the bus writes the entry. A gateway takes it as a client's write.
    pub fn poke(&mut self, probe: Probe, value: u64) -> Result<(), Error> {
        self.call(probe.member, |it, port, wire| {
            it.force(port, probe.address, value, wire)
        })
        .map_err(|abort| self.refusal(probe, abort))?;
        let address = probe.address;
        self.world.see(probe.member, Seen::Set { address, value });
        Ok(())
    }

    fn refusal(&self, probe: Probe, abort: fieldspan_od::Abort) -> Error {
        Error(format!(
            "{}.{}: {abort}",
            self.members()[probe.member].name,
            probe.address
        ))
    }

    /// [`Self::peek`] by name. A signed integer gets its sign; a real stays its raw bits.
    pub fn read(&self, name: &str) -> Result<i128, Error> {
        let probe = self.probe(name)?;
        let raw = self.peek(probe)?;
        Ok(self
            .data_type(probe)
            .map_or(raw.into(), |it| integer(it, raw)))
    }

    /// [`Self::poke`] by name, with a value as [`Self::read`] gives it.
    pub fn force(&mut self, name: &str, value: i128) -> Result<(), Error> {
        let probe = self.probe(name)?;
        let data_type = self.data_type(probe).unwrap_or(DataType::UNSIGNED64);
        let raw = value as u64 & data_type.mask();
        if integer(data_type, raw) != value {
            return Err(Error(format!(
                "{value} does not fit `{name}`, which is {data_type}"
            )));
        }
        self.poke(probe, raw)
    }
}

pub(crate) fn integer(data_type: DataType, raw: u64) -> i128 {
    match data_type.is_signed() {
        true => data_type.sign_extend(raw).into(),
        false => raw.into(),
    }
}
