//! What an MN relies on in its nodes without writing it, and so reads back: its 2420h.

use fieldspan_gateway::objects::LAYOUT_CHECKSUM;
use fieldspan_od::Address;
use fieldspan_od::mapping::Flow;
use fieldspan_powerlink::limits::MAPPING_ENTRIES;
use fieldspan_powerlink::mn::objects::{EXPECTED_PDOS, VALUES_ON_LOSS};
use fieldspan_powerlink::objects::{RPDO_COMMUNICATION, RPDO_MAPPING};
use fieldspan_powerlink::pdo::{Channel, MappingEntry};

use super::mappings::{CHANNELS, Mapping};
use crate::build::layout::checksum_of;
use crate::build::{DeviceBuild, Frame, Node, Write};
use crate::link::Linker;
use crate::link::device_pdos::first_index;
use crate::link::values::{Values, concise_dcf};
use crate::plant::PortId;

impl Linker<'_> {
    /// An MN's lists for each node, or the checksum that its MN expects of a CN.
    pub(super) fn write_expectations(
        &self,
        id: PortId,
        devices: &[DeviceBuild],
        values: &mut Values,
    ) {
        let port = self.plant.port(id);
        if !port.manager {
            if let Some(checksum) = self.frames_checksum(id) {
                values.bytes(checksum.address, &checksum.data);
            }
            return;
        }
        for node in self.controlled_nodes(port.network) {
            let lists = match node {
                Node::Device(it) => [
                    self.unwritten(it, &devices[it]),
                    self.values_on_loss(id, it),
                ],
                Node::Port(it) => [Vec::from_iter(self.frames_checksum(it)), Vec::new()],
            };
            for (index, list) in [EXPECTED_PDOS, VALUES_ON_LOSS].into_iter().zip(lists) {
                if !list.is_empty() {
                    values.bytes(Address::new(index, self.node_id(node)), &concise_dcf(&list));
                }
            }
        }
    }

    /// A gateway brings its own mappings, which do not tell what their variables stand for.
    fn frames_checksum(&self, id: PortId) -> Option<Write> {
        self.managed.schedules.get(&self.plant.port(id).network)?;
        let mut lines = Vec::new();
        for flow in [Flow::Receive, Flow::Transmit] {
            for (carrier, side) in self.port_sides(id, flow) {
                let sender = self.node_id(carrier.producer.node);
                lines.extend(side.slots.iter().map(|it| {
                    let name = self.key_name(&it.key);
                    format!("{sender} {} {} {name}\n", it.bit_offset, it.bits)
                }));
            }
        }
        let checksum = checksum_of(lines);
        (checksum != 0).then(|| Write {
            address: LAYOUT_CHECKSUM,
            data: checksum.to_le_bytes().to_vec(),
        })
    }

    /// The PDO parameters that a device is taken to have as its file states them.
    fn unwritten(&self, position: usize, build: &DeviceBuild) -> Vec<Write> {
        let (device, node) = (&self.plant.devices[position], Node::Device(position));
        let Some(file) = &device.file else {
            return Vec::new();
        };
        let cdc = self.managed.cdcs.get(&device.network);
        let in_cdc = |address| cdc?.node_value(device.node, address);
        let stated = |address| match cdc {
            Some(_) => in_cdc(address).or_else(|| file.entry(address)?.default_number(device.node)),
            None => file.number(address, device.node),
        };
        let mut expected = Vec::new();
        for (flow, frame) in [(Flow::Receive, Frame::PReq), (Flow::Transmit, Frame::PRes)] {
            expected.extend(self.fixed_mapping(position, (flow, frame), stated));
        }
        let mappings = &self.managed.mappings[&position];
        let sources = self
            .overheard(node)
            .map(|it| self.node_id(it.producer.node));
        let cross = mappings.cross.iter().map(|it| it.0).zip(sources);
        let own = self
            .linked_places(position, Frame::PReq)
            .first()
            .map(|_| (RPDO_COMMUNICATION, 0));
        for (index, source) in own.into_iter().chain(cross) {
            expected.push((Address::new(index, Channel::NODE), source.into()));
        }
        let counts = (RPDO_MAPPING + 1..RPDO_MAPPING + CHANNELS).map(|it| Address::new(it, 0));
        let is_off = |&it: &Address| {
            stated(it) == Some(0) && file.entry(it).is_some_and(|it| it.access.is_writable())
        };
        expected.extend(counts.filter(is_off).map(|it| (it, 0)));

        let is_written = |address| {
            in_cdc(address).is_some() || build.writes.iter().any(|it| it.address == address)
        };
        let records = expected.into_iter().filter_map(|(address, value)| {
            let entry = file.entry(address).filter(|_| !is_written(address))?;
            let data = value.to_le_bytes()[..entry.data_type.size()?].to_vec();
            Some(Write { address, data })
        });
        records.collect()
    }

    /// The bit offsets that links use in a device's own frame.
    fn linked_places(&self, device: usize, frame: Frame) -> Vec<u16> {
        let carrier = self.own_frame(Node::Device(device), frame);
        let sides = carrier.into_iter().flat_map(|it| it.1.sides());
        let ports = sides.filter(|it| it.1.node != Node::Device(device));
        let slots = ports.flat_map(|it| &it.1.slots);
        slots.map(|it| it.bit_offset).collect()
    }

    /// All of a PReq that links use, since the device applies all. Of a PRes, only their entries.
    fn fixed_mapping(
        &self,
        device: usize,
        (flow, frame): (Flow, Frame),
        stated: impl Fn(Address) -> Option<u64>,
    ) -> Vec<(Address, u64)> {
        let places = self.linked_places(device, frame);
        let is_fixed = matches!(self.managed.mappings[&device].own(flow), Mapping::Fixed(_));
        if !is_fixed || places.is_empty() {
            return Vec::new();
        }
        let at = |sub| Address::new(first_index(flow) + Channel::TO_MAPPING, sub);
        let subs = 1..=stated(at(0)).map_or(MAPPING_ENTRIES, |count| count as u8);
        let entries = subs.filter_map(|sub| Some((at(sub), stated(at(sub))?)));
        let matters = |&(_, raw): &(Address, u64)| {
            let entry = MappingEntry::from_raw(raw);
            entry.bits != 0 && (flow == Flow::Receive || places.contains(&entry.bit_offset))
        };
        let mut entries: Vec<_> = entries.filter(matters).collect();
        let count = match flow {
            Flow::Receive => stated(at(0)),
            Flow::Transmit => entries.last().map(|it| it.0.sub.into()),
        };
        entries.extend(count.map(|count| (at(0), count)));
        entries
    }
}
