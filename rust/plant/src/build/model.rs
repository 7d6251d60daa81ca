//! What the linker has decided.

use std::fmt;

use fieldspan_gateway::{Conversion, OnLoss};
use fieldspan_od::{Address, DataType, image::Variable};

use super::{Latency, Load, PdoUse};
use crate::diagnostic::Warning;
use crate::plant::{Plant, Point, PortId};

/// A linked plant. `gateways`, `devices` and `networks` run parallel to the plant's lists.
#[derive(Clone, Debug)]
pub struct Build {
    pub plant: Plant,
    pub gateways: Vec<GatewayBuild>,
    pub devices: Vec<DeviceBuild>,
    pub networks: Vec<NetworkBuild>,
    /// The signals of devices with no file, in the order of their first use.
    pub signals: Vec<Signal>,
    /// The link ends in gateways, in the order of their first use.
    pub variables: Vec<GatewayVariable>,
    /// One for each target of each link, in the order of the plant file.
    pub links: Vec<ResolvedLink>,
    /// For each port, then for each device.
    pub pdo_use: Vec<PdoUse>,
    /// The plant's warnings, then the linker's.
    pub warnings: Vec<Warning>,
}

impl Build {
    /// Whether a device has `boot = false`, and runs with the PDOs of its file.
    pub fn is_untouched(&self, device: usize) -> bool {
        self.plant.details.untouched_devices.get(device) == Some(&true)
    }

    /// The PDOs that can be sent more often than a network's peak load and latencies assume.
    pub fn assumed_rates(&self, network: usize) -> &[String] {
        let rates = self.plant.details.assumed_rates.get(network);
        rates.map_or(&[], Vec::as_slice)
    }
}

#[derive(Clone, Debug)]
pub struct GatewayBuild {
    pub name: String,
    /// The contents of `GATEWAY.cfg`.
    pub configuration: Vec<u8>,
    pub ports: Vec<PortBuild>,
}

#[derive(Clone, Debug, Default)]
pub struct PortBuild {
    /// The power-on values that differ from the defaults, by rising address.
    pub values: Vec<Write>,
    /// The network variables in use, each with the name of the link end that it stands for.
    pub variables: Vec<(Variable, String)>,
}

#[derive(Clone, Debug)]
pub struct DeviceBuild {
    pub name: String,
    /// What its manager writes at boot, in this order.
    pub writes: Vec<Write>,
    /// Its entries in the arrays of its manager, such as 1F84h and 1F22h.
    pub manager_values: Vec<Write>,
    pub supervision: Supervision,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Write {
    pub address: Address,
    pub data: Vec<u8>,
}

impl Write {
    /// The raw number in `data`, for an entry of fixed size.
    pub fn number(&self) -> u64 {
        crate::plant::literal::raw_number(&self.data)
    }
}

/// How a CANopen device shows that it is alive.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Supervision {
    None,
    Heartbeat { period_ms: u16 },
    Guarding { period_ms: u16 },
}

#[derive(Clone, Debug)]
pub struct NetworkBuild {
    pub name: String,
    pub pdos: Vec<Pdo>,
    pub load: Load,
}

/// What carries a PDO.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Frame {
    /// From the MN to a CN.
    PReq,
    /// From a CN to all.
    PRes,
    Can(u16),
}

impl fmt::Display for Frame {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::PReq => f.pad("PReq"),
            Self::PRes => f.pad("PRes"),
            Self::Can(id) => f.pad(&format!("{id:03X}h")),
        }
    }
}

/// A participant of a network.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Node {
    /// A position in [`Plant::devices`].
    Device(usize),
    Port(PortId),
}

impl Node {
    pub const fn port(self) -> Option<PortId> {
        match self {
            Self::Port(port) => Some(port),
            Self::Device(_) => None,
        }
    }
}

#[derive(Clone, Debug)]
pub struct Pdo {
    pub frame: Frame,
    pub producer: Node,
    pub consumers: Vec<Node>,
    /// The length of the payload.
    pub bytes: usize,
    /// Sent once in each cycle or on each SYNC, rather than on a change.
    pub cyclic: bool,
    /// Milliseconds after which it is sent again without a change; 0 for never.
    pub event_timer_ms: u16,
    /// Its transmission type on CAN.
    pub transmission: u8,
    /// In 100 microseconds.
    pub inhibit: u16,
    pub contents: Vec<Content>,
}

/// One value in a [`Pdo`].
#[derive(Clone, Debug)]
pub struct Content {
    /// Such as `drive.6041:00` or `plc.status`.
    pub name: String,
    pub bit_offset: u16,
    pub bits: u8,
}

/// Seen from the device that a signal belongs to.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Direction {
    /// The device receives it.
    Input,
    /// The device sends it.
    Output,
}

impl Direction {
    pub const fn name(self) -> &'static str {
        match self {
            Self::Input => "input",
            Self::Output => "output",
        }
    }
}

/// One row of `map.json`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Signal {
    /// Such as `plc.status`.
    pub name: String,
    /// A position in [`Plant::devices`].
    pub device: usize,
    pub direction: Direction,
    pub data_type: DataType,
    /// The port that holds the variable.
    pub port: PortId,
    /// The network variable.
    pub address: Address,
    pub frame: Frame,
    pub bit_offset: u16,
    /// The length in the frame: 8 for a BOOLEAN, which is the lowest of them.
    pub bits: u8,
}

/// A network variable that a gateway's own program reads or writes.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct GatewayVariable {
    /// Such as `belt.speed`.
    pub name: String,
    /// Seen from the program. It reads the port's output image, and writes its input image.
    pub direction: Direction,
    pub data_type: DataType,
    pub port: PortId,
    pub address: Address,
}

#[derive(Clone, Debug)]
pub struct ResolvedLink {
    /// A position in [`Plant::links`].
    pub link: usize,
    pub from: ResolvedEnd,
    pub to: ResolvedEnd,
    /// A direct link always holds.
    pub on_loss: OnLoss,
    /// The last gateway on its way; `None` if the target listens to the source's own PDO.
    pub gateway: Option<usize>,
    /// The nodes that it passes, with its ends. An end in a gateway is the variable's port.
    pub way: Vec<Node>,
    pub latency: Latency,
    pub conversion: Option<Conversion>,
}

impl ResolvedLink {
    /// What a raw value of the source's entry or signal arrives as; `None` if that is no number.
    pub fn convey(&self, raw: u64) -> Option<u64> {
        let raw = self.from.pick(raw);
        self.conversion.map_or(Some(raw), |it| {
            it.apply(raw, self.from.value_type(), self.to.value_type())
        })
    }

    /// The gateways on its way, in order.
    pub fn gateways(&self) -> Vec<usize> {
        let mut gateways: Vec<usize> = self
            .way
            .iter()
            .filter_map(|it| Some(it.port()?.gateway))
            .collect();
        gateways.dedup();
        gateways
    }
}

#[derive(Clone, Debug)]
pub struct ResolvedEnd {
    /// Such as `drive.6041:00`, or `plc.status` as in [`Signal::name`].
    pub name: String,
    /// As [`crate::plant::End::device`].
    pub device: usize,
    pub point: Point,
    /// Of the whole entry or signal.
    pub data_type: DataType,
    /// The one bit of it that is linked.
    pub bit: Option<u8>,
}

impl ResolvedEnd {
    /// Its name with its bit, such as `drive.6041:00.3`.
    pub fn label(&self) -> String {
        self.bit
            .map_or(self.name.clone(), |bit| format!("{}.{bit}", self.name))
    }

    pub fn value_type(&self) -> DataType {
        self.bit.map_or(self.data_type, |_| DataType::BOOLEAN)
    }

    /// The linked part of a raw value.
    pub fn pick(&self, raw: u64) -> u64 {
        self.bit.map_or(raw, |bit| raw >> bit & 1)
    }
}
