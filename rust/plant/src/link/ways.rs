//! The ports that a link passes on its way through any number of gateways.

use std::cmp::Reverse;
use std::collections::{BTreeSet, BinaryHeap, HashMap};

use crate::build::Node;
use crate::plant::{End, Plant, Point, PortId};

/// Where a link starts or ends.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) enum Place {
    Network(usize),
    Gateway(usize),
}

impl Place {
    pub fn of(plant: &Plant, end: &End) -> Self {
        match plant.controller(end.device) {
            Some(gateway) => Self::Gateway(gateway),
            None => Self::Network(plant.devices[end.device].network),
        }
    }

    pub fn name(self, plant: &Plant) -> &str {
        match self {
            Self::Network(network) => &plant.networks[network].name,
            Self::Gateway(gateway) => &plant.gateways[gateway].name,
        }
    }
}

/// From each place that a link has started at, the ports on the way to every other.
#[derive(Default)]
pub(super) struct Ways(HashMap<Place, HashMap<Place, Vec<PortId>>>);

impl Ways {
    /// The producer and the consumer on each network, through at least one gateway. Empty if there
    /// is no way.
    pub fn find(&mut self, plant: &Plant, from: &End, to: &End) -> Vec<[Node; 2]> {
        let [start, goal] = [from, to].map(|end| Place::of(plant, end));
        let ways = (self.0.entry(start)).or_insert_with(|| search(plant, start));
        let Some(ports) = ways.get(&goal) else {
            return Vec::new();
        };
        let device =
            |end: &End| (end.device < plant.devices.len()).then_some(Node::Device(end.device));
        let first = match device(from) {
            // A gateway is online as long as its port says so of itself.
            None if from.point == Point::Online => vec![Node::Port(ports[0]); 2],
            device => device.into_iter().collect(),
        };
        let nodes = first
            .into_iter()
            .chain(ports.iter().map(|&it| Node::Port(it)));
        let nodes: Vec<Node> = nodes.chain(device(to)).collect();
        nodes.as_chunks().0.to_vec()
    }
}

/// The shortest ways. Among equals, that through managers wins: they know most about their nodes.
fn search(plant: &Plant, start: Place) -> HashMap<Place, Vec<PortId>> {
    let ports_of = |place| {
        plant.ports().filter(move |(id, it)| {
            [Place::Network(it.network), Place::Gateway(id.gateway)].contains(&place)
        })
    };
    let ranked = |way: Vec<PortId>, receives: bool| {
        let strangers: Vec<bool> = way.iter().map(|&it| !plant.port(it).manager).collect();
        Reverse((way.len(), strangers, way, receives))
    };
    let first = ports_of(start).map(|(id, _)| ranked(vec![id], matches!(start, Place::Network(_))));
    let mut queue: BinaryHeap<_> = first.collect();
    let (mut ways, mut seen) = (HashMap::new(), BTreeSet::new());
    while let Some(Reverse((_, _, way, receives))) = queue.pop() {
        let last = way[way.len() - 1];
        if !seen.insert((last, receives)) {
            continue;
        }
        let place = match receives {
            true => Place::Gateway(last.gateway),
            false => Place::Network(plant.port(last).network),
        };
        for (next, _) in ports_of(place).filter(|&(it, _)| !seen.contains(&(it, !receives))) {
            if receives || next != last {
                queue.push(ranked([&way[..], &[next]].concat(), !receives));
            }
        }
        ways.entry(place).or_insert(way);
    }
    ways
}
