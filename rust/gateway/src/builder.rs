//! Configurations put together entry by entry, where a plant file would be too coarse.

extern crate alloc;

use alloc::{collections::BTreeMap, vec::Vec};

use fieldspan_canopen::objects::{
    RPDO_COMMUNICATION, RPDO_MAPPING, TPDO_COMMUNICATION, TPDO_MAPPING,
};
use fieldspan_od::{Abort, Address, concise, table};
use fieldspan_powerlink::mn::objects::VARIABLES_PER_INDEX;

use crate::{Link, PortSettings, Protocol, config, objects};

/// One port and its power-on values. Nothing is checked until a gateway loads them.
#[derive(Clone)]
pub struct PortBuilder {
    settings: PortSettings<'static>,
    values: BTreeMap<Address, Vec<u8>>,
    links: usize,
}

impl PortBuilder {
    pub fn new(protocol: Protocol, network: u8, node: u8) -> Self {
        let (bitrate, data_bitrate) = match protocol {
            Protocol::Canopen => (500_000, 0),
            Protocol::CanopenFd => (500_000, 2_000_000),
            Protocol::Powerlink => (0, 0),
        };
        let settings = PortSettings {
            name: protocol.name(),
            network,
            protocol,
            node,
            bitrate,
            data_bitrate,
        };
        Self {
            settings,
            values: BTreeMap::new(),
            links: 0,
        }
    }

    /// Sets a number, in the size that its entry has.
    pub fn set(self, index: u16, sub: u8, value: u64) -> Self {
        let object = table::find(
            objects::tables_of(self.settings.protocol, self.settings.node),
            index,
        );
        let size = object
            .and_then(|object| object.field(sub)?.data_type.size())
            .unwrap_or(4);
        self.bytes(index, sub, value.to_le_bytes().get(..size).unwrap_or(&[]))
    }

    pub fn bytes(mut self, index: u16, sub: u8, bytes: &[u8]) -> Self {
        self.values.insert(Address::new(index, sub), bytes.into());
        self
    }

    /// Takes all values of an openCONFIGURATOR CDC, and that tool's numbering of network variables.
    pub fn cdc(self, file: &[u8]) -> Result<Self, Abort> {
        let records = concise::ConciseDcf::parse(file)?.records();
        let port = self.set(VARIABLES_PER_INDEX.index, VARIABLES_PER_INDEX.sub, 252);
        Ok(records.fold(port, |port, record| {
            port.bytes(record.address.index, record.address.sub, record.data)
        }))
    }

    /// Turns on a CANopen RPDO, counted from 0.
    pub fn rpdo(self, number: u16, id: u16, entries: &[u32]) -> Self {
        let mapping = entries.iter().map(|&entry| entry.into());
        self.set(RPDO_COMMUNICATION + number, 1, id.into())
            .list(RPDO_MAPPING + number, mapping)
    }

    /// Turns on a CANopen TPDO, counted from 0.
    pub fn tpdo(self, number: u16, id: u16, entries: &[u32]) -> Self {
        let mapping = entries.iter().map(|&entry| entry.into());
        self.set(TPDO_COMMUNICATION + number, 1, id.into())
            .list(TPDO_MAPPING + number, mapping)
    }

    /// Fills an array from sub-index 1 on, and sets its count.
    pub fn list(self, index: u16, values: impl Iterator<Item = u64>) -> Self {
        (1..=u8::MAX).zip(values).fold(self, |port, (sub, value)| {
            port.set(index, sub, value).set(index, 0, sub.into())
        })
    }

    /// Adds a link that ends in this port.
    pub fn link(mut self, link: Link) -> Self {
        self.links += 1;
        let entries = link
            .entries(self.links - 1)
            .into_iter()
            .filter(|&(_, value, _)| value != 0);
        entries.fold(self, |port, (address, value, _)| {
            port.set(address.index, address.sub, value)
        })
    }
}

/// The `GATEWAY.cfg` of a gateway with these ports.
pub fn configuration(ports: &[PortBuilder]) -> Vec<u8> {
    let files: Vec<Vec<u8>> = ports
        .iter()
        .map(|port| {
            let mut file = Vec::new();
            concise::encode(
                port.values
                    .iter()
                    .map(|(&address, data)| (address, data.as_slice())),
                &mut file,
            );
            file
        })
        .collect();
    let ports: Vec<_> = ports
        .iter()
        .zip(&files)
        .map(|(port, file)| (port.settings, file.as_slice()))
        .collect();
    let mut bytes = Vec::new();
    config::encode("gateway", &ports, &mut bytes);
    bytes
}
