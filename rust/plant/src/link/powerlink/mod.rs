//! POWERLINK. Where a gateway is the MN, `frames` fills each node's PReq and PRes within what
//! `mappings` says of its file, `schedule` fits the nodes into the cycle, and `script` writes each
//! device's concise DCF. A `cdc` has decided all that already. `ports` writes the values of MN and
//! CN ports, and `coupling` those that tie CAN to the cycle. Under a PLC, `padding` leaves no gaps.

mod cdc;
mod coupling;
mod cross_traffic;
mod expectations;
mod frames;
mod mappings;
mod padding;
mod ports;
mod schedule;
mod script;

use std::collections::BTreeMap;

use fieldspan_od::Address;
use fieldspan_od::mapping::Flow;
use fieldspan_powerlink::limits::STATED_CYCLE_US;

use super::Linker;
use super::carrier::Carrier;
use crate::build::{Frame, Node};
use crate::device::DeviceFile;
use crate::diagnostic::{Problem, Result, Span};
use crate::plant::{Device, MN, Poll, PortId};
use cdc::Cdc;
use mappings::{Mapping, Mappings};
use schedule::Schedule;

/// What is decided for the networks whose MN is a gateway.
#[derive(Default)]
pub(super) struct Managed {
    /// By network.
    cdcs: BTreeMap<usize, Cdc>,
    /// By network, for those with no CDC.
    pub schedules: BTreeMap<usize, Schedule>,
    /// By device.
    mappings: BTreeMap<usize, Mappings>,
}

/// What a device's own PReq or PRes holds, if its file has fixed that.
pub(super) fn fixed_entries(device: &Device, flow: Flow) -> Option<Vec<Address>> {
    match Mappings::of(device, None).own(flow) {
        Mapping::Fixed(entries) => Some(entries.iter().map(|it| it.address).collect()),
        Mapping::Free { .. } => None,
    }
}

impl<'a> Linker<'a> {
    pub(super) fn plan_powerlink(&mut self) -> Result<()> {
        let plant = self.plant;
        for (id, port) in plant.ports() {
            if !plant.networks[port.network].protocol.is_can() {
                self.check_powerlink_port(id)?;
                self.check_coupling(id)?;
            }
        }
        for network in 0..plant.networks.len() {
            let Some(mn) = plant.mn_of(network) else {
                continue;
            };
            let cdc = self.read_cdc(mn)?;
            for (position, device) in plant.devices_on(network) {
                let mappings = Mappings::of(device, cdc.as_ref());
                self.managed.mappings.insert(position, mappings);
            }
            self.managed.cdcs.extend(cdc.map(|it| (network, it)));
            self.fill_frames(mn)?;
            if !self.managed.cdcs.contains_key(&network) {
                let schedule = self.schedule(mn)?;
                self.managed.schedules.insert(network, schedule);
            }
        }
        Ok(())
    }

    fn check_powerlink_port(&mut self, id: PortId) -> Result<()> {
        let port = self.plant.port(id);
        let mn = self.plant.mn_of(port.network);
        if mn.is_none() && port.powerlink.poll != Poll::default() {
            let message = "`polling` and `pres_timeout` need a gateway as the POWERLINK MN";
            return Err(Problem::at(&port.span, message).help("set them in the MN's own tool"));
        }
        if self.cycle_us(port.network) < STATED_CYCLE_US {
            let message = format!(
                "a gateway's XDD promises no cycle under {STATED_CYCLE_US} us, since software \
                 makes its frames"
            );
            let help = "the simulator counts wire time alone: try this cycle on the board";
            (self.warnings).push(Problem::at(&port.span, message).help(help));
        }
        Ok(())
    }

    /// Whether a gateway is the MN of this node's network.
    pub(super) fn has_gateway_mn(&self, node: Node) -> bool {
        self.plant.mn_of(self.network_of(node)).is_some()
    }

    fn cycle_us(&self, network: usize) -> u32 {
        let cycle = self.plant.networks[network].cycle;
        cycle.unwrap_or_default().as_micros() as u32
    }

    /// In the order of their IDs.
    fn controlled_nodes(&self, network: usize) -> Vec<Node> {
        let devices = self.plant.devices_on(network).map(|it| Node::Device(it.0));
        let ports = self.plant.ports_on(network).map(|it| Node::Port(it.0));
        let mut nodes: Vec<Node> = devices.chain(ports).collect();
        nodes.retain(|&it| self.node_id(it) != MN);
        nodes.sort_by_key(|&it| self.node_id(it));
        nodes
    }

    /// A node's name, and where the plant file defines it.
    fn origin(&self, node: Node) -> (&'a str, &'a Span) {
        let plant = self.plant;
        match node {
            Node::Device(it) => (&plant.devices[it].name, &plant.devices[it].span),
            Node::Port(it) => (&plant.gateways[it.gateway].name, &plant.port(it).span),
        }
    }

    fn poll_of(&self, node: Node) -> Poll {
        match node {
            Node::Device(it) => self.plant.devices[it].poll,
            Node::Port(it) => self.plant.port(it).powerlink.poll,
        }
    }

    fn is_mandatory(&self, node: Node) -> bool {
        match node {
            Node::Device(it) => self.plant.devices[it].mandatory,
            Node::Port(it) => self.plant.port(it).mandatory,
        }
    }

    fn file_of(&self, node: Node) -> Option<&'a DeviceFile> {
        match node {
            Node::Device(it) => self.plant.devices[it].file.as_deref(),
            Node::Port(_) => None,
        }
    }

    /// What a device's `set`, else its file, gives an entry.
    fn stated(&self, node: Node, address: Address) -> Option<u64> {
        let Node::Device(device) = node else {
            return None;
        };
        let device = &self.plant.devices[device];
        let in_file = || device.file.as_ref()?.number(address, device.node);
        device.setting(address).or_else(in_file)
    }

    /// A CN's PReq or PRes, with its position.
    pub(super) fn own_frame(&self, node: Node, frame: Frame) -> Option<(usize, &Carrier)> {
        let flow = match frame {
            Frame::PReq => Flow::Receive,
            _ => Flow::Transmit,
        };
        let mut carriers = self.carriers.of(node, flow);
        carriers.find(|(_, it)| it.frame == Some(frame))
    }

    /// The other nodes' PRes that a node takes, in the order of its channels.
    fn overheard(&self, node: Node) -> impl Iterator<Item = &Carrier> {
        let carriers = self.carriers.of(node, Flow::Receive).map(|(_, it)| it);
        carriers.filter(|it| it.frame == Some(Frame::PRes))
    }
}
