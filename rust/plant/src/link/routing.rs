//! The translation tables, and each port's part in routed access and error forwarding.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BinaryHeap};

use fieldspan_canopen::objects::NMT_STARTUP;
use fieldspan_gateway::routing::objects::{self as object, Way, remote};
use fieldspan_od::Address;
use fieldspan_od::route::MAX_HOPS;

use super::values::Values;
use crate::plant::{Plant, PortId, Remote};

/// The bit of 1F80h that keeps a manager or an MN from going Operational by itself.
const WAITS: u32 = 1 << 2;
/// A POWERLINK answer comes only when two segments have crossed the slowest CAN bus, 7 bytes for
/// each pair of frames.
const SEGMENT_BITS: u64 = 2 * 1500 / 7 * 2 * 135;
/// Enough cycles to open a connection, ask and be answered, among other asynchronous traffic.
const ANSWER_CYCLES: u64 = 40;

/// How a client on some network gets to a destination.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
struct Path {
    /// The gateways that refuse everything, and those that refuse writes.
    obstacles: (u8, u8),
    gateways: u8,
    crosses_can: bool,
    /// The first gateway's node ID.
    next: u8,
}

/// Empty for a plant that uses no routing, which then also runs on firmware without that role.
pub(super) struct Tables(Vec<Vec<Option<Path>>>);

impl Tables {
    pub fn new(plant: &Plant) -> Self {
        let mut ports = plant.ports().map(|(_, port)| &port.routing);
        let is_used = ports.any(|it| it.remote != Remote::None || it.errors.is_some());
        let destinations = (0..plant.networks.len()).filter(|_| is_used);
        Self(destinations.map(|it| paths_to(plant, it)).collect())
    }

    pub fn write(&self, plant: &Plant, id: PortId, values: &mut Values) {
        if self.0.is_empty() {
            return;
        }
        let port = plant.port(id);
        let rights = match port.routing.remote {
            Remote::None => remote::NONE,
            Remote::Read => remote::READ,
            Remote::Write => remote::WRITE,
        };
        values.bytes(object::REMOTE, &[rights]);
        let timeout = port
            .routing
            .timeout_ms
            .unwrap_or_else(|| default_timeout(plant));
        values.bytes(object::TIMEOUT_MILLIS, &timeout.to_le_bytes());
        if let Some(leader) = port.routing.follows {
            values.bytes(object::FOLLOW, &[plant.networks[leader].id]);
            values.set_bits(Address::new(NMT_STARTUP, 0), WAITS);
        }
        for (_, other) in plant
            .ports_within(port.network)
            .filter(|(it, _)| it.gateway != id.gateway)
        {
            let (address, bit) = object::gateway_bit(other.node);
            values.set_bits(address, bit);
        }
        for (network, way) in self.ways(plant, id) {
            values.u16(object::ROUTES, network, way.to_entry());
        }
        write_forwarding(plant, id, values);
    }

    /// The networks for which this port is its gateway's best, by their IDs.
    fn ways(&self, plant: &Plant, id: PortId) -> BTreeMap<u8, Way> {
        let ports = &plant.gateways[id.gateway].ports;
        let way = |(paths, network): (&Vec<Option<Path>>, &crate::plant::Network)| {
            let ports = ports.iter().enumerate();
            let (path, best) = ports
                .filter_map(|(n, it)| Some((paths[it.network]?, n)))
                .min()?;
            let way = Way {
                next: path.next,
                gateways: path.gateways,
                crosses_can: path.crosses_can,
            };
            (best == id.port && path.gateways != 0).then_some((network.id, way))
        };
        self.0.iter().zip(&plant.networks).filter_map(way).collect()
    }
}

/// The best path from each network. Each gateway on it has a better one, so the tables hold no loop.
fn paths_to(plant: &Plant, destination: usize) -> Vec<Option<Path>> {
    let is_can = |network: usize| plant.networks[network].protocol.is_can();
    let mut paths = vec![None; plant.networks.len()];
    let start = Path {
        crosses_can: is_can(destination),
        ..Path::default()
    };
    let mut reached = BinaryHeap::from([Reverse((start, destination))]);
    while let Some(Reverse((path, network))) = reached.pop() {
        // The gateway that reads the table is one more.
        if paths[network].is_some() || path.gateways >= MAX_HOPS {
            continue;
        }
        paths[network] = Some(path);
        let touches = |it: &&crate::plant::Gateway| it.ports.iter().any(|it| it.network == network);
        for port in plant
            .gateways
            .iter()
            .filter(touches)
            .flat_map(|it| &it.ports)
        {
            let is = |rights| u8::from(port.routing.remote == rights);
            let longer = Path {
                obstacles: (
                    path.obstacles.0 + is(Remote::None),
                    path.obstacles.1 + is(Remote::Read),
                ),
                gateways: path.gateways + 1,
                crosses_can: path.crosses_can || is_can(port.network),
                next: port.node,
            };
            reached.push(Reverse((longer, port.network)));
        }
    }
    paths
}

/// One value for the whole plant, so that each gateway waits longer than the next.
fn default_timeout(plant: &Plant) -> u16 {
    let needs = plant.networks.iter().map(|it| match it.protocol.is_can() {
        true => 1000 * SEGMENT_BITS / u64::from(it.bitrate),
        false => ANSWER_CYCLES * it.cycle.unwrap_or_default().as_micros() / 1000,
    });
    needs.max().unwrap_or(0).clamp(1000, u16::MAX.into()) as u16
}

fn write_forwarding(plant: &Plant, id: PortId, values: &mut Values) {
    let (port, ports) = (plant.port(id), &plant.gateways[id.gateway].ports);
    // The bridge takes one side's EMCY to the others.
    let is_told = ports[..id.port]
        .iter()
        .any(|it| it.routing.errors.is_some() && plant.are_joined(it.network, port.network));
    let Some(errors) = port.routing.errors.as_ref().filter(|_| !is_told) else {
        return;
    };
    values.bytes(object::FORWARD_ERRORS, &[1]);
    let network = &plant.networks[port.network];
    // An MN takes a few cycles to fetch and acknowledge a StatusResponse.
    let cycle = network.cycle.filter(|_| !network.protocol.is_can());
    let default = (2 * cycle.unwrap_or_default().as_micros() / 1000).max(50) as u16;
    let interval = errors.interval_ms.unwrap_or(default);
    values.bytes(object::ERROR_INTERVAL_MILLIS, &interval.to_le_bytes());
    for (sub, filter) in (1..).zip(&errors.filters) {
        let address = Address::new(object::ERROR_FILTERS, sub);
        values.bytes(address, &filter.to_entry().to_le_bytes());
    }
}
