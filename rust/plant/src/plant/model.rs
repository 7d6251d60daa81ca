//! What a plant file says, with every name looked up. All lists keep the order of the file.

use std::{
    collections::{BTreeSet, HashMap},
    path::PathBuf,
    sync::Arc,
};

use fieldspan_gateway::{Conversion, PortSettings, Protocol};
use fieldspan_od::{Address, DataType, Duration};

use super::{Boot, Lock, Management, Negotiation, Poll, PowerlinkPort, Reset, Routing};
use crate::device::{DeviceFile, Entry};
use crate::diagnostic::{Source, Span, Warning};

#[derive(Clone, Debug)]
pub struct Plant {
    /// The name that the file was read under.
    pub name: String,
    pub networks: Vec<Network>,
    pub gateways: Vec<Gateway>,
    pub devices: Vec<Device>,
    /// A link between ranges is here once for each entry.
    pub links: Vec<Link>,
    pub warnings: Vec<Warning>,
    /// The files that [`Plant::load`] has read.
    pub inputs: Vec<PathBuf>,
    /// Where its signals lie. [`Plant::load`] reads it, and a build's plant has the one to write.
    pub lock: Lock,
    pub(crate) source: Source,
    pub(crate) details: Details,
    /// The position of each device by its name in lower case.
    pub(super) device_names: HashMap<String, usize>,
}

/// More about ports, devices and networks, by position. Users can write out those structs field by
/// field, so a new field in one would break their code.
#[derive(Clone, Debug, Default)]
pub(crate) struct Details {
    /// The ports with `configure = false`.
    pub protected_ports: BTreeSet<PortId>,
    pub resets_on_loss: Vec<Reset>,
    /// These two are the linker's, so only a build's plant has them.
    pub untouched_devices: Vec<bool>,
    pub assumed_rates: Vec<Vec<String>>,
}

#[derive(Clone, Debug)]
pub struct Network {
    pub name: String,
    pub id: u8,
    pub protocol: Protocol,
    /// The POWERLINK cycle, which is always stated, or the SYNC period.
    pub cycle: Option<Duration>,
    /// How late a POWERLINK cycle may start before it counts as lost.
    pub jitter: Option<Duration>,
    /// Bit/s; 0 on POWERLINK.
    pub bitrate: u32,
    /// Bit/s in the data phase of CAN FD, else 0.
    pub data_bitrate: u32,
    /// The first of the networks that bridges join to this one, or itself. Networks with the same
    /// value share their node IDs, CAN-IDs, SYNC and manager.
    pub logical: usize,
    /// Milliseconds after which an event-driven PDO is sent again without a change.
    pub refresh_ms: u16,
    /// The least time that is assumed between two changes of a source that sends on change.
    pub interval: Duration,
    /// Whether the plant file states `interval`.
    pub has_interval: bool,
    pub flying: Option<Negotiation>,
    /// The devices of the whole logical network, if this is the first of it.
    pub(super) devices: Vec<usize>,
    pub span: Span,
}

#[derive(Clone, Debug)]
pub struct Gateway {
    pub name: String,
    pub ports: Vec<Port>,
    pub remote: Remote,
    pub bridge: Option<Bridge>,
    pub span: Span,
}

#[derive(Clone, Debug)]
pub struct Port {
    /// A position in [`Plant::networks`].
    pub network: usize,
    pub node: u8,
    pub manager: bool,
    pub management: Management,
    pub routing: Routing,
    pub powerlink: PowerlinkPort,
    /// Whether another manager of its network needs it.
    pub mandatory: bool,
    /// Milliseconds between heartbeats; 0 for none, and on POWERLINK.
    pub heartbeat_ms: u16,
    pub span: Span,
}

/// The routed access that a gateway allows.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Remote {
    #[default]
    None,
    Read,
    Write,
}

/// Ports that form one logical network.
#[derive(Clone, Debug)]
pub struct Bridge {
    /// Positions in [`Plant::networks`].
    pub networks: Vec<usize>,
    /// Whether it resets the nodes' communication at power-up.
    pub reset: bool,
    /// Whether it reads the nodes' RPDOs, and forwards only the PDOs that a side wants.
    pub scan: bool,
    /// Whether it stores the types of the devices' entries.
    pub data_types: bool,
    /// Whether FD clients get the second SDO channel of the classic devices that have one.
    pub second_sdo: bool,
    pub client_hold_ms: Option<u16>,
    pub timeout_ms: Option<u16>,
    pub bulk_pause: Option<Duration>,
    pub span: Span,
}

#[derive(Clone, Debug)]
pub struct Device {
    pub name: String,
    /// A position in [`Plant::networks`].
    pub network: usize,
    pub node: u8,
    /// Without one, the device is configured elsewhere.
    pub file: Option<Arc<DeviceFile>>,
    pub mandatory: bool,
    /// Milliseconds as the plant file states them; 0 is `"off"`.
    pub heartbeat_ms: Option<u16>,
    pub boot: Boot,
    pub poll: Poll,
    pub set: Vec<Setting>,
    pub span: Span,
}

/// One value of a device's `set`.
#[derive(Clone, Debug)]
pub struct Setting {
    pub address: Address,
    pub data: Vec<u8>,
    pub span: Span,
}

#[derive(Clone, Debug)]
pub struct Link {
    pub from: End,
    pub to: Vec<End>,
    pub on_loss: Option<(Literal, Span)>,
    /// The key `type`.
    pub data_type: Option<(DataType, Span)>,
    pub trigger: Option<(Trigger, Span)>,
    /// With the place of its first key.
    pub tuning: (Tuning, Span),
    /// From `scale` and `offset`.
    pub conversion: Option<(Conversion, Span)>,
    pub deadline: Option<(Duration, Span)>,
}

/// What a link asks of the PDOs that carry it on CAN.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct Tuning {
    pub transmission: Option<u8>,
    /// In 100 microseconds.
    pub inhibit: Option<u16>,
    pub priority: Option<Priority>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Priority {
    High,
    Low,
}

impl Tuning {
    /// What both ask for; `None` if they disagree.
    pub(crate) fn merge(self, other: Self) -> Option<Self> {
        let both = |a: Self, b: Self| Self {
            transmission: a.transmission.or(b.transmission),
            inhibit: a.inhibit.or(b.inhibit),
            priority: a.priority.or(b.priority),
        };
        Some(both(self, other)).filter(|&it| it == both(other, self))
    }
}

/// When a gateway sends the PDO that carries a link to its target.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Trigger {
    /// When any of its values changes.
    #[default]
    Any,
    /// When all of its sources have sent since the last time.
    All,
    /// At each SYNC.
    Sync,
}

/// One end of a link.
#[derive(Clone, Debug)]
pub struct End {
    /// A position in [`Plant::devices`]. Gateways count on after the last device: see
    /// [`Plant::controller`].
    pub device: usize,
    pub point: Point,
    /// The one bit of an entry that it stands for, from 0.
    pub bit: Option<u8>,
    pub span: Span,
}

/// What a link reads or writes on a device.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Point {
    /// An entry of the device's file.
    Entry(Address),
    /// A signal of a device with no file, or a variable of a gateway.
    Signal(String),
    /// `@online`: whether the gateway sees the device as good.
    Online,
}

/// A value whose type is not known yet.
#[derive(Clone, Debug, PartialEq)]
pub enum Literal {
    Integer(i128),
    Real(f64),
    Boolean(bool),
    Text(String),
}

/// A port by its positions in [`Plant::gateways`] and [`Gateway::ports`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct PortId {
    pub gateway: usize,
    pub port: usize,
}

impl Network {
    /// How a node is attached to this network.
    pub fn port_settings(&self, node: u8) -> PortSettings<'_> {
        PortSettings {
            name: &self.name,
            network: self.id,
            protocol: self.protocol,
            node,
            bitrate: self.bitrate,
            data_bitrate: self.data_bitrate,
        }
    }

    pub fn is_fd(&self) -> bool {
        self.protocol == Protocol::CanopenFd
    }
}

impl Device {
    /// The number that `set` gives an entry.
    pub fn setting(&self, address: Address) -> Option<u64> {
        let setting = self.set.iter().find(|it| it.address == address)?;
        Some(super::literal::raw_number(&setting.data))
    }
}

impl Plant {
    pub fn port(&self, id: PortId) -> &Port {
        &self.gateways[id.gateway].ports[id.port]
    }

    /// Whether a port's network may change the gateway's configuration and firmware.
    pub fn takes_configuration(&self, id: PortId) -> bool {
        !self.details.protected_ports.contains(&id)
    }

    pub fn reset_on_loss(&self, device: usize) -> Reset {
        let reset = self.details.resets_on_loss.get(device);
        reset.copied().unwrap_or_default()
    }

    /// Every port of every gateway.
    pub fn ports(&self) -> impl Iterator<Item = (PortId, &Port)> {
        self.gateways.iter().enumerate().flat_map(|(gateway, it)| {
            let ports = it.ports.iter().enumerate();
            ports.map(move |(port, it)| (PortId { gateway, port }, it))
        })
    }

    pub fn ports_on(&self, network: usize) -> impl Iterator<Item = (PortId, &Port)> {
        self.ports().filter(move |(_, it)| it.network == network)
    }

    /// The devices of a network, with their positions in [`Plant::devices`].
    pub fn devices_on(&self, network: usize) -> impl Iterator<Item = (usize, &Device)> {
        (self.devices_within(network)).filter(move |(_, it)| it.network == network)
    }

    /// Whether two networks are the same, or joined by bridges.
    pub fn are_joined(&self, one: usize, other: usize) -> bool {
        self.networks[one].logical == self.networks[other].logical
    }

    /// The ports of a network and of those that are bridged to it.
    pub fn ports_within(&self, network: usize) -> impl Iterator<Item = (PortId, &Port)> {
        (self.ports()).filter(move |(_, it)| self.are_joined(it.network, network))
    }

    /// The devices of a network and of those that are bridged to it.
    pub fn devices_within(&self, network: usize) -> impl Iterator<Item = (usize, &Device)> {
        let positions = self.networks[self.networks[network].logical].devices.iter();
        positions.map(|&it| (it, &self.devices[it]))
    }

    /// Whether two ports are the same, or sides of one bridge.
    pub fn act_as_one(&self, one: PortId, other: PortId) -> bool {
        let bridge = self.gateways[one.gateway].bridge.as_ref();
        let is_side = |id| bridge.is_some_and(|it| it.networks.contains(&self.port(id).network));
        one == other || one.gateway == other.gateway && is_side(one) && is_side(other)
    }

    /// The other gateway nodes that a port sees: one for each node ID.
    pub fn other_ports(&self, id: PortId) -> Vec<PortId> {
        let mut nodes = BTreeSet::new();
        let ports = self.ports_within(self.port(id).network);
        let others =
            ports.filter(|&(other, it)| !self.act_as_one(id, other) && nodes.insert(it.node));
        others.map(|(other, _)| other).collect()
    }

    /// The entry of a device's file that a point names.
    pub fn entry(&self, device: usize, point: &Point) -> Option<&Entry> {
        match *point {
            Point::Entry(address) => self.devices.get(device)?.file.as_ref()?.entry(address),
            _ => None,
        }
    }

    /// The gateway that an [`End::device`] stands for, if it is not a device.
    pub fn controller(&self, device: usize) -> Option<usize> {
        device.checked_sub(self.devices.len())
    }

    /// The name of the device or gateway that an [`End::device`] stands for.
    pub fn owner_name(&self, device: usize) -> &str {
        match self.controller(device) {
            Some(gateway) => &self.gateways[gateway].name,
            None => &self.devices[device].name,
        }
    }

    pub fn end_name(&self, end: &End) -> String {
        self.point_name(end.device, &end.point)
    }

    /// Such as `drive.6041:00`, `plc.status` or `drive.@online`.
    pub fn point_name(&self, device: usize, point: &Point) -> String {
        let device = self.owner_name(device);
        match point {
            Point::Entry(address) => format!("{device}.{address}"),
            Point::Signal(name) => format!("{device}.{name}"),
            Point::Online => format!("{device}.@online"),
        }
    }
}
