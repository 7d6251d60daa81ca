//! What a plant file says, with every name looked up. All lists keep the order of the file.

use std::{path::PathBuf, sync::Arc};

use fieldspan_gateway::config::Protocol;
use fieldspan_od::{Address, DataType, Duration};

use crate::device::{DeviceFile, Entry};
use crate::diagnostic::{Source, Span, Warning};

#[derive(Clone, Debug)]
pub struct Plant {
    /// The name that the file was read under.
    pub name: String,
    pub networks: Vec<Network>,
    pub gateways: Vec<Gateway>,
    pub devices: Vec<Device>,
    pub links: Vec<Link>,
    pub warnings: Vec<Warning>,
    /// The files that [`Plant::load`] has read.
    pub inputs: Vec<PathBuf>,
    pub(crate) source: Source,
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
}

/// One end of a link.
#[derive(Clone, Debug)]
pub struct End {
    /// A position in [`Plant::devices`].
    pub device: usize,
    pub point: Point,
    pub span: Span,
}

/// What a link reads or writes on a device.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Point {
    /// An entry of the device's file.
    Entry(Address),
    /// A signal of a device with no file.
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

impl Plant {
    pub fn port(&self, id: PortId) -> &Port {
        &self.gateways[id.gateway].ports[id.port]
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
        let devices = self.devices.iter().enumerate();
        devices.filter(move |(_, it)| it.network == network)
    }

    /// The port that manages a network, if a gateway does.
    pub fn manager_of(&self, network: usize) -> Option<PortId> {
        let mut ports = self.ports_on(network);
        ports.find_map(|(id, port)| port.manager.then_some(id))
    }

    /// The entry of a device's file that a point names.
    pub fn entry(&self, device: usize, point: &Point) -> Option<&Entry> {
        match *point {
            Point::Entry(address) => self.devices[device].file.as_ref()?.entry(address),
            _ => None,
        }
    }

    pub fn end_name(&self, end: &End) -> String {
        self.point_name(end.device, &end.point)
    }

    /// Such as `drive.6041:00`, `plc.status` or `drive.@online`.
    pub fn point_name(&self, device: usize, point: &Point) -> String {
        let device = &self.devices[device].name;
        match point {
            Point::Entry(address) => format!("{device}.{address}"),
            Point::Signal(name) => format!("{device}.{name}"),
            Point::Online => format!("{device}.@online"),
        }
    }
}
