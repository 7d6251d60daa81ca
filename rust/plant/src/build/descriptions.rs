//! The EDS or XDD of a gateway's port, and the DCF of a device.

use fieldspan_canopen::objects::{
    CONSUMER_HEARTBEAT, RPDO_COMMUNICATION, SDO_CLIENT, SDO_SERVER, TPDO_COMMUNICATION,
    is_for_manager,
};
use fieldspan_gateway::Link;
use fieldspan_gateway::objects::{
    CONFIGURED_BY_OTHERS, LINK_TARGET, NODE_STATUS, partner, tables_of,
};
use fieldspan_od::mapping::Flow;

use fieldspan_od::capacity::PORTS;
use fieldspan_od::image::{Image, VARIABLES_PER_INDEX, Variable};
use fieldspan_od::{Address, DataType};

use super::{Build, ResolvedLink, Write, features};
use crate::device::{Commissioning, DeviceFile, Network, Value};
use crate::plant::{CDC_VARIABLES_PER_INDEX, Point, PortId};

/// How many unused PDOs, links and heartbeat consumers a description lists for other tools to use.
const SPARE: usize = 4;
const SERIAL_NUMBER: Address = Address::new(0x1018, 4);
/// The servers, and the clients, that the firmware has at its default capacities.
const DEFAULT_SDO_CHANNELS: usize = 2;
/// The bytes of each image that the description of a gateway with no links covers.
const MIRROR_BYTES: usize = 128;
/// The images that `[DynamicChannels]` offers: those of the firmware at its default capacities.
const IMAGE_BYTES: usize = 1490;
const MIRROR_TYPES: [DataType; 3] = [
    DataType::UNSIGNED8,
    DataType::UNSIGNED16,
    DataType::UNSIGNED32,
];
const BIT_RATES: [u32; 8] = [
    10_000, 20_000, 50_000, 125_000, 250_000, 500_000, 800_000, 1_000_000,
];

impl Build {
    /// A port as a device. Its defaults are the port's power-on values.
    pub fn port_file(&self, id: PortId) -> DeviceFile {
        let port = self.plant.port(id);
        let network = &self.plant.networks[port.network];
        let built = &self.gateways[id.gateway].ports[id.port];
        let gateway = &self.gateways[id.gateway];
        let is_mirror = gateway.ports.iter().all(|it| it.variables.is_empty());
        let extent = Extent::of(&built.values, is_mirror);
        let ports = self.plant.gateways[id.gateway].ports.len() as u16;
        let is_can = network.protocol.is_can();
        let all = tables_of(network.protocol, port.node);
        let mut file = DeviceFile::from_tables(all, port.node, |address| {
            let is_absent_port =
                (NODE_STATUS + ports..NODE_STATUS + PORTS as u16).contains(&address.index);
            !is_absent_port
                && Link::locate(address).is_none_or(|(_, number)| number < extent.links)
                && match is_can {
                    true => extent.lists_canopen(address, port.manager),
                    false => extent.lists_powerlink(address),
                }
        });

        // The firmware's capacity sets this count.
        if let Some(count) = file.entry_mut(Address::new(CONSUMER_HEARTBEAT, 0)) {
            count.default = None;
        }
        // Each board has its own.
        if let Some(serial) = file.entry_mut(SERIAL_NUMBER) {
            serial.default = None;
        }
        let own = [
            network.id.into(),
            id.port as u32,
            network.bitrate,
            network.data_bitrate,
        ];
        for (sub, value) in (1..).zip(own) {
            if let Some(entry) = file.entry_mut(Address::new(fieldspan_gateway::objects::PORT, sub))
            {
                entry.default = Some(Value::Number(value.into()));
            }
        }
        for write in &built.values {
            // A domain has no default in either format.
            let entry = file.entry_mut(write.address);
            if let Some(entry) = entry.filter(|it| it.data_type != DataType::DOMAIN) {
                entry.default = Some(value_of(write, entry.data_type));
            }
        }
        let mirror = mirror_variables().filter(|_| is_mirror);
        for (variable, name) in built.variables.iter().cloned().chain(mirror) {
            let per_index = match port.powerlink.cdc {
                Some(_) => CDC_VARIABLES_PER_INDEX.into(),
                None => VARIABLES_PER_INDEX,
            };
            if let Some(address) = address_of(variable, per_index) {
                file.add_network_variable(address, &name);
            }
        }

        file.info.vendor_name = "Fieldspan".into();
        file.info.product_name = format!("{} on {}", self.gateways[id.gateway].name, network.name);
        if is_can {
            let ends = built
                .variables
                .iter()
                .map(|(it, _)| it.offset + it.data_type.size().unwrap_or(1));
            file.add_dynamic_channels(ends.fold(IMAGE_BYTES, usize::max));
            let info = &mut file.info;
            info.bit_rates = BIT_RATES.into();
            info.granularity = Some(1);
            info.dummies = (1..=7).map(DataType).collect();
            info.boot_up_master = port.manager;
            info.boot_up_slave = !port.manager;
            let count = |first| Some(file.objects.range(first..first + 0x200).count() as u16);
            file.info.receive_pdos = count(RPDO_COMMUNICATION);
            file.info.transmit_pdos = count(TPDO_COMMUNICATION);
        } else {
            file.network = Network::Powerlink;
        }
        file
    }

    pub(super) fn port_text(&self, id: PortId, name: &str) -> String {
        let file = self.port_file(id);
        if file.network == Network::Canopen {
            return file.to_eds(name);
        }
        let features = features::of_port(self.plant.port(id).manager);
        file.to_xdd(name, self.plant.port(id).node, &features)
    }

    /// A port in its place, with the variables under the names that a program uses.
    pub(super) fn port_dcf_text(&self, id: PortId, name: &str) -> String {
        let (port, mut file) = (self.plant.port(id), self.port_file(id));
        let built = &self.gateways[id.gateway].ports[id.port];
        for write in &built.values {
            if let Some(entry) = file.entry_mut(write.address) {
                entry.configured = entry.default.clone();
            }
        }
        for (variable, name) in &built.variables {
            if let Some(entry) = variable.address().and_then(|it| file.entry_mut(it)) {
                entry.denotation = Some(name.clone());
            }
        }
        let commissioning =
            self.commissioning(&self.gateways[id.gateway].name, port.network, port.node);
        file.to_dcf(
            name,
            &Commissioning {
                manager: port.manager,
                ..commissioning
            },
        )
    }

    fn commissioning(&self, name: &str, network: usize, node: u8) -> Commissioning {
        let network = &self.plant.networks[network];
        Commissioning {
            node: Some(node),
            node_name: name.to_owned(),
            bit_rate: Some(network.bitrate),
            network: Some(network.id.into()),
            network_name: network.name.clone(),
            manager: false,
        }
    }

    /// The device's file with what the boot writes leave in each entry.
    pub(super) fn dcf_text(
        &self,
        position: usize,
        name: &str,
        links: &[&ResolvedLink],
    ) -> Option<String> {
        let device = &self.plant.devices[position];

        let mut file = DeviceFile::clone(device.file.as_ref()?);
        let outputs = device.file.as_ref()?.outputs();
        let entries = file
            .objects
            .values_mut()
            .flat_map(|it| it.entries.values_mut());
        for entry in entries.filter(|it| it.access.is_writable()) {
            if !self.is_untouched(position) || outputs.withholds(entry) {
                entry.configured = None;
            }
        }
        for write in &self.devices[position].writes {
            let entry = file.entry_mut(write.address)?;
            entry.configured = Some(value_of(write, entry.data_type));
        }
        // An entry is named after the first signal or variable that it is linked with.
        let pairs = links
            .iter()
            .rev()
            .flat_map(|it| [(&it.from, &it.to), (&it.to, &it.from)]);
        for (own, other) in pairs.filter(|(own, _)| own.device == position && own.bit.is_none()) {
            if let (Point::Entry(address), Point::Signal(_)) = (&own.point, &other.point) {
                file.entry_mut(*address)?.denotation = Some(other.name.clone());
            }
        }
        let commissioning = self.commissioning(&device.name, device.network, device.node);
        Some(file.to_dcf(name, &commissioning))
    }
}

/// A variable's address where each index has so many.
fn address_of(variable: Variable, per_index: usize) -> Option<Address> {
    let size = variable.data_type.size()?;
    let number = variable.offset / size;
    let offset = (number / per_index * VARIABLES_PER_INDEX + number % per_index) * size;
    Variable { offset, ..variable }.address()
}

fn value_of(write: &Write, data_type: DataType) -> Value {
    match data_type.size() {
        Some(_) => Value::Number(write.number()),
        None => Value::Bytes(write.data.clone()),
    }
}

fn mirror_variables() -> impl Iterator<Item = (Variable, String)> {
    let kinds = [(Image::Input, "Input"), (Image::Output, "Output")].into_iter();
    let kinds = kinds.flat_map(|kind| MIRROR_TYPES.map(|data_type| (kind, data_type)));
    kinds.flat_map(|((image, word), data_type)| {
        let offsets = (0..MIRROR_BYTES).step_by(data_type.size().unwrap_or(1));
        offsets.map(move |offset| {
            let variable = Variable {
                image,
                data_type,
                offset,
            };
            (variable, format!("{word} {data_type} at byte {offset}"))
        })
    })
}

/// How much of each long array a description lists.
struct Extent {
    links: usize,
    consumers: usize,
    /// Receive, then transmit.
    pdos: [usize; 2],
    /// The same on POWERLINK.
    channels: [usize; 2],
    /// Servers, then clients.
    sdo_channels: [usize; 2],
}

impl Extent {
    fn of(values: &[Write], is_mirror: bool) -> Self {
        let count = |is_counted: &dyn Fn(Address) -> bool| {
            SPARE + values.iter().filter(|it| is_counted(it.address)).count()
        };
        let least = if is_mirror { MIRROR_BYTES / 8 } else { 0 };
        let pdos = |first: u16| {
            count(&|it| it.sub == 1 && (first..first + 0x200).contains(&it.index)).max(least)
        };
        let channels = |first: u16| {
            let used = values
                .iter()
                .filter(|it| (first..first + 0x400).contains(&it.address.index));
            let last = used.map(|it| usize::from(it.address.index % 0x200)).max();
            1 + last.unwrap_or(0) + SPARE
        };
        let sdo_channels = |first: u16| {
            let used = values.iter().map(|it| it.address.index.wrapping_sub(first));
            let count = used
                .filter(|&number| number < 0x80)
                .max()
                .map_or(0, |last| last + 1);
            usize::from(count).max(DEFAULT_SDO_CHANNELS)
        };
        Self {
            sdo_channels: [SDO_SERVER, SDO_CLIENT].map(sdo_channels),
            channels: [RPDO_COMMUNICATION, TPDO_COMMUNICATION].map(channels),
            links: count(&|it| Link::locate(it).is_some_and(|(array, _)| array == LINK_TARGET)),
            consumers: count(&|it| it.index == CONSUMER_HEARTBEAT),
            pdos: [RPDO_COMMUNICATION, TPDO_COMMUNICATION].map(pdos),
        }
    }

    fn lists_powerlink(&self, Address { index, .. }: Address) -> bool {
        !(RPDO_COMMUNICATION..0x1C00).contains(&index)
            || usize::from(index % 0x200) < self.channels[usize::from(index >= TPDO_COMMUNICATION)]
    }

    fn lists_canopen(&self, Address { index, sub }: Address, is_manager: bool) -> bool {
        match index {
            CONSUMER_HEARTBEAT => usize::from(sub) <= self.consumers,
            RPDO_COMMUNICATION..0x1C00 => {
                usize::from(index % 0x200) < self.pdos[usize::from(index >= TPDO_COMMUNICATION)]
            }
            SDO_SERVER..0x1300 => {
                usize::from(index % 0x80) < self.sdo_channels[usize::from(index >= SDO_CLIENT)]
            }
            _ if is_for_manager(index) => is_manager,
            _ if (partner(Flow::Transmit, 0).index..CONFIGURED_BY_OTHERS).contains(&index) => {
                let flow = match index < partner(Flow::Receive, 0).index {
                    true => Flow::Transmit,
                    false => Flow::Receive,
                };
                Address { index, sub }
                    < partner(flow, self.pdos[usize::from(flow == Flow::Transmit)])
            }
            _ => true,
        }
    }
}
