//! Where the signals lie in each PDO: by the plant, else by device files and overheard writes.

use std::collections::{BTreeMap, HashMap};

use fieldspan_canopen::cob_id;
use fieldspan_od::{Address, DataType};
use fieldspan_plant::Build;
use fieldspan_plant::build::{Frame, Node};
use fieldspan_plant::device::{DeviceFile, printable};
use fieldspan_plant::plant::Point;

use super::{Decoded, Decoder};
use crate::online::value::{Reading, hex};

const PARAMETERS: std::ops::Range<u16> = 0x1400..0x1C00;
/// From a PDO's communication parameters to its mapping.
const MAPPING: u16 = 0x200;
const FIRST_TPDO: u16 = 0x1800;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Carrier {
    Can(u16),
    PreqTo(u8),
    PresFrom(u8),
}

#[derive(Clone)]
struct Field {
    name: String,
    offset: usize,
    bits: usize,
    data_type: Option<DataType>,
}

#[derive(Default)]
pub struct Layouts {
    /// With the producer.
    planned: HashMap<Carrier, (u8, Vec<Field>)>,
    parameters: BTreeMap<(u8, Address), u32>,
    /// The node and the communication index of the PDO that uses a CAN-ID.
    users: HashMap<u16, (u8, u16)>,
}

impl Layouts {
    pub fn add_plant(&mut self, build: &Build, network: usize) {
        let plant = &build.plant;
        let id = |node: Node| match node {
            Node::Device(device) => plant.devices[device].node,
            Node::Port(port) => plant.port(port).node,
        };
        let ends = build.links.iter().flat_map(|it| [&it.from, &it.to]);
        let ends: HashMap<&str, _> = ends.map(|it| (it.name.as_str(), it)).collect();
        let joined = build
            .networks
            .iter()
            .enumerate()
            .filter(|it| plant.are_joined(it.0, network));
        for pdo in joined.flat_map(|it| &it.1.pdos) {
            let fields = pdo.contents.iter().map(|content| {
                let end = ends.get(content.name.as_str());
                let spelt_out = end.and_then(|end| match &end.point {
                    Point::Entry(address) => {
                        let device = plant.devices.get(end.device)?;
                        Some(format!(
                            "{}.{}",
                            device.name,
                            printable(&device.file.as_ref()?.full_name(*address)?)
                        ))
                    }
                    _ => None,
                });
                Field {
                    name: spelt_out.unwrap_or_else(|| content.name.clone()),
                    offset: content.bit_offset.into(),
                    bits: content.bits.into(),
                    data_type: end.map(|it| it.data_type),
                }
            });
            let carrier = match (pdo.frame, pdo.consumers.first()) {
                (Frame::Can(id), _) => Carrier::Can(id),
                (Frame::PReq, Some(&consumer)) => Carrier::PreqTo(id(consumer)),
                _ => Carrier::PresFrom(id(pdo.producer)),
            };
            self.planned
                .insert(carrier, (id(pdo.producer), fields.collect()));
        }
    }

    pub fn add_file(&mut self, node: u8, file: &DeviceFile) {
        for entry in file.entries() {
            if let Some(value) = entry.number(node) {
                self.note(node, entry.address, value as u32);
            }
        }
    }

    /// A CANopen node's entry is known to hold this value.
    pub fn note(&mut self, node: u8, address: Address, value: u32) {
        if !PARAMETERS.contains(&address.index) {
            return;
        }
        self.parameters.insert((node, address), value);
        if address.index & MAPPING == 0 && address.sub == 1 {
            self.users.retain(|_, user| *user != (node, address.index));
            let id = cob_id::can_id(value);
            // The producer's names say more than a consumer's.
            let is_valid = value & cob_id::INVALID == 0 && !cob_id::is_restricted(id);
            if is_valid && (address.index >= FIRST_TPDO || !self.users.contains_key(&id)) {
                self.users.insert(id, (node, address.index));
            }
        }
    }
}

impl Decoder {
    /// `None` if nothing is known of this PDO.
    pub(super) fn pdo(
        &self,
        kind: &'static str,
        carrier: Carrier,
        payload: &[u8],
    ) -> Option<Decoded> {
        let learnt;
        let (node, fields) = match (self.layouts.planned.get(&carrier), carrier) {
            (Some((node, fields)), _) => (*node, fields),
            (None, Carrier::Can(id)) => {
                let &(node, index) = self.layouts.users.get(&id)?;
                learnt = self
                    .mapped(node, index + MAPPING)
                    .filter(|it| !it.is_empty())?;
                (node, &learnt)
            }
            _ => return None,
        };
        let needed = fields
            .iter()
            .map(|it| (it.offset + it.bits).div_ceil(8))
            .max()
            .unwrap_or(0);
        if payload.len() < needed {
            let text = format!(
                "{} bytes, but its mapping needs {needed}: {}",
                payload.len(),
                hex(payload)
            );
            return Some(Decoded::new(kind, node, text).error());
        }
        let signals = fields
            .iter()
            .map(|it| (it.name.clone(), extract(it, payload)))
            .collect();
        Some(Decoded {
            signals,
            ..Decoded::new(kind, node, "")
        })
    }

    fn mapped(&self, node: u8, index: u16) -> Option<Vec<Field>> {
        let parameter = |sub| {
            self.layouts
                .parameters
                .get(&(node, Address::new(index, sub)))
                .copied()
        };
        let (file, mut fields, mut offset) = (self.files.get(&node), Vec::new(), 0);
        for sub in 1..=parameter(0)?.min(64) as u8 {
            let (address, bits) = Address::from_mapping(parameter(sub)?);
            // The indices below are gaps.
            if address.index >= 0x1000 {
                let name = file.and_then(|it| it.full_name(address));
                let name = name.map_or_else(|| address.to_string(), |it| printable(&it));
                let data_type = file.and_then(|it| it.entry(address)).map(|it| it.data_type);
                fields.push(Field {
                    name,
                    offset,
                    bits: bits.into(),
                    data_type,
                });
            }
            offset += usize::from(bits);
        }
        Some(fields)
    }
}

fn extract(field: &Field, payload: &[u8]) -> Reading {
    let mut data = vec![0; field.bits.div_ceil(8)];
    for (to, from) in (field.offset..field.offset + field.bits).enumerate() {
        data[to / 8] |= (payload[from / 8] >> (from % 8) & 1) << (to % 8);
    }
    Reading {
        data_type: field.data_type.filter(|it| it.size() == Some(data.len())),
        data,
    }
}
