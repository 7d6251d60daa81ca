//! Checks a build from its bytes alone: plays the boot writes into a strict device, reads the stored
//! configuration, and follows each link from frame to frame.

use std::collections::{BTreeMap, BTreeSet};

use fieldspan_gateway::OnLoss;
use fieldspan_gateway::config::Configuration;
use fieldspan_od::Address;
use fieldspan_plant::Build;
use fieldspan_plant::build::{self, DeviceBuild, Frame, ResolvedEnd, ResolvedLink, Write};
use fieldspan_plant::plant::{Device, Point, PortId};

type Values = BTreeMap<Address, u64>;
/// A frame, and a bit offset in it.
type Place = (Frame, u16);

const INVALID: u64 = 1 << 31;

/// A node's valid PDOs.
struct Pdo {
    sends: bool,
    frame: Frame,
    bits: u16,
    entries: Vec<(Address, u16)>,
}

struct Node {
    network: u8,
    values: Values,
    pdos: Vec<Pdo>,
}

fn get(values: &Values, index: u16, sub: u8) -> u64 {
    values.get(&Address::new(index, sub)).copied().unwrap_or(0)
}

impl Node {
    fn new(network: u8, values: Values, is_can: bool) -> Self {
        let cob_ids = values.iter().filter(|&(at, &id)| {
            matches!(at.index, 0x1400..0x1600 | 0x1800..0x1A00) && at.sub == 1 && id & INVALID == 0
        });
        let frames: Vec<(u16, Frame)> = if is_can {
            let frames = cob_ids.map(|(at, &id)| (at.index, Frame::Can(id as u16)));
            frames
                .filter(|&(_, frame)| frame != Frame::Can(0))
                .collect()
        } else {
            let cross = cob_ids
                .filter(|(at, _)| at.index < 0x1600)
                .map(|(at, _)| (at.index, Frame::PRes));
            [(0x1400, Frame::PReq), (0x1800, Frame::PRes)]
                .into_iter()
                .chain(cross)
                .collect()
        };
        let pdo = |(index, frame): (u16, Frame)| {
            let (mut entries, mut bits) = (Vec::new(), 0);
            for sub in 1..=get(&values, index + 0x200, 0) as u8 {
                let raw = get(&values, index + 0x200, sub);
                if is_can {
                    entries.push((Address::new((raw >> 16) as u16, (raw >> 8) as u8), bits));
                    bits += raw as u16 & 0xFF;
                } else {
                    entries.push((
                        Address::new(raw as u16, (raw >> 16) as u8),
                        (raw >> 32) as u16,
                    ));
                }
            }
            assert!(bits <= 512);
            let sends = index >= 0x1800;
            Pdo {
                sends,
                frame,
                bits,
                entries,
            }
        };
        let pdos = frames.into_iter().map(pdo).collect();
        Self {
            network,
            values,
            pdos,
        }
    }

    fn places(&self, sends: bool, address: Address) -> BTreeSet<Place> {
        let pdos = self.pdos.iter().filter(|pdo| pdo.sends == sends);
        pdos.flat_map(|pdo| {
            let entries = pdo.entries.iter().filter(|&&(it, _)| it == address);
            entries.map(|&(_, offset)| (pdo.frame, offset))
        })
        .collect()
    }
}

/// A device that refuses whatever CiA 301 or its own file lets it refuse.
fn boot(device: &Device, built: &DeviceBuild, is_untouched: bool) -> Values {
    let writes = &built.writes;
    let Some(file) = &device.file else {
        assert!(writes.is_empty());
        return Values::new();
    };
    let initial = file.entries().filter_map(|entry| {
        let default = entry
            .default_number(device.node)
            .filter(|_| entry.access.is_writable() && !is_untouched);
        Some((entry.address, default.or(entry.number(device.node))?))
    });
    let mut values: Values = initial.collect();
    for write in writes {
        let (at, value) = (write.address, write.number());
        let entry = file.entry(at).expect("the file has the entry");
        assert!(entry.access.is_writable(), "{at} is read-only");
        if let Some(size) = entry.data_type.size() {
            assert_eq!(write.data.len(), size, "{at}");
        }
        let cob_id = Address::new(at.index & !0x200, 1);
        let old = values.get(&cob_id).copied().filter(|&it| it != 0);
        let can_stop = file.entry(cob_id).is_some_and(|it| it.access.is_writable());
        if let Some(old) = old.filter(|old| old & INVALID == 0 && can_stop)
            && (0x1400..0x1C00).contains(&at.index)
        {
            assert_eq!(
                (at, value),
                (cob_id, old | INVALID),
                "the PDO is still valid"
            );
        }
        if matches!(at.index, 0x1600..0x1800 | 0x1A00..0x1C00) && at.sub != 0 {
            assert_eq!(
                get(&values, at.index, 0),
                0,
                "{at}: the mapping is not cleared"
            );
        }
        values.insert(at, value);
    }
    values
}

fn ports(configuration: &[u8]) -> Vec<Node> {
    let ports = Configuration::parse(configuration).unwrap().ports();
    let node = |port: fieldspan_gateway::config::Port| {
        let values = port.values.records().map(|record| {
            let (address, data) = (record.address, record.data.to_vec());
            (address, Write { address, data }.number())
        });
        Node::new(
            port.settings.network,
            values.collect(),
            port.settings.protocol.is_can(),
        )
    };
    ports.map(node).collect()
}

pub fn check(build: &Build) {
    let plant = &build.plant;
    let devices =
        plant
            .devices
            .iter()
            .zip(&build.devices)
            .enumerate()
            .map(|(position, (device, built))| {
                let values = boot(device, built, build.is_untouched(position));
                Node::new(plant.networks[device.network].id, values, true)
            });
    let mut devices: Vec<Node> = devices.collect();
    let gateways = build.gateways.iter().map(|it| ports(&it.configuration));
    let gateways: Vec<Vec<Node>> = gateways.collect();

    let nodes = || devices.iter().chain(gateways.iter().flatten());
    let pdos = || nodes().flat_map(|node| node.pdos.iter().map(|pdo| (node.network, pdo)));
    let mut sent = BTreeMap::new();
    for (network, pdo) in pdos().filter(|(_, it)| it.sends && matches!(it.frame, Frame::Can(_))) {
        let clash = sent.insert((network, pdo.frame), pdo.bits.div_ceil(8));
        assert!(clash.is_none(), "two nodes send {}", pdo.frame);
    }
    for (network, pdo) in pdos().filter(|(_, it)| !it.sends) {
        if let Some(&bytes) = sent.get(&(network, pdo.frame)) {
            assert_eq!(pdo.bits.div_ceil(8), bytes, "the length of {}", pdo.frame);
        }
    }
    for (network, pdo) in pdos() {
        let is_fd = plant
            .networks
            .iter()
            .any(|it| it.id == network && it.is_fd());
        assert!(is_fd || pdo.bits <= 64, "{} is too long", pdo.frame);
    }
    for (position, device) in devices.iter_mut().enumerate() {
        let is_fed = |pdo: &Pdo| sent.contains_key(&(device.network, pdo.frame));
        (device.pdos).retain(|pdo| !build.is_untouched(position) || is_fed(pdo));
    }
    for link in &build.links {
        follow(build, link, &devices, &gateways);
    }
}

/// Goes from the target back to the source, over the frames and the stored links.
fn follow(build: &Build, link: &ResolvedLink, devices: &[Node], gateways: &[Vec<Node>]) {
    let own_variable = |end: &ResolvedEnd| build.variables.iter().find(|it| it.name == end.name);
    let port = |id: PortId| &gateways[id.gateway][id.port];
    let places =
        |end: &ResolvedEnd, sends, neighbour: build::Node| match (&end.point, own_variable(end)) {
            (Point::Entry(address), _) => devices[end.device].places(sends, *address),
            (_, Some(variable)) => port(variable.port).places(sends, variable.address),
            _ => (build.signals.iter())
                .filter(|it| {
                    it.name == end.name
                        && (Some(it.port) == neighbour.port() || matches!(it.frame, Frame::Can(_)))
                })
                .map(|it| (it.frame, it.bit_offset))
                .collect(),
        };
    let variable = |raw: u64| Address::from_mapping(raw as u32).0;
    let stored_link = |target: &Node, is_it: &dyn Fn(Address) -> bool| {
        let mut stored = target
            .values
            .range(Address::new(0x2210, 0)..Address::new(0x2220, 0));
        let (at, _) = stored.find(|&(_, &raw)| is_it(variable(raw)))?;
        Some(
            [0x2200, 0x2220, 0x2230, 0x2240]
                .map(|array| get(&target.values, array + at.index % 16, at.sub)),
        )
    };
    let mut way = link.way.clone();
    let last = way.pop().unwrap();
    let (mut heard, mut next) = match (own_variable(&link.to), last.port()) {
        (Some(own), Some(id)) => (
            BTreeSet::new(),
            Some((id, stored_link(port(id), &|it| it == own.address).unwrap())),
        ),
        _ => (places(&link.to, false, way[way.len() - 1]), None),
    };
    let mut listener = last;
    loop {
        let (id, [source, route, on_loss, bits]) = match next.take() {
            Some(found) => found,
            None if way.len() == 1 && link.from.point != Point::Online => break,
            None => {
                let id = way.pop().unwrap().port().unwrap();
                let feeds = |it| !heard.is_empty() && port(id).places(true, it).is_superset(&heard);
                (
                    id,
                    stored_link(port(id), &feeds).expect("a link feeds each place"),
                )
            }
        };
        let source_port = gateways[id.gateway]
            .iter()
            .position(|it| it.network == route as u8)
            .unwrap();
        listener = build::Node::Port(PortId {
            port: source_port,
            ..id
        });
        way.pop_if(|it| *it == listener);
        assert_eq!(Some(source as u8), link.to.value_type().bits());
        assert_eq!(
            link.on_loss,
            if route >> 31 == 1 {
                OnLoss::Hold
            } else {
                OnLoss::Value(on_loss)
            }
        );
        if variable(source).index < 0xA000 {
            let node = match link.way[0] {
                build::Node::Device(device) => build.plant.devices[device].node,
                build::Node::Port(id) => build.plant.port(id).node,
            };
            let status = Address::new(0x2010 + source_port as u16, node / 32 + 1);
            assert_eq!(link.from.point, Point::Online);
            return assert_eq!((variable(source), bits), (status, u64::from(node % 32)));
        }
        heard = gateways[id.gateway][source_port].places(false, variable(source));
        assert_eq!(heard.len(), 1, "{link:?}");
    }
    let sent = places(&link.from, true, listener);
    assert!(!heard.is_empty() && heard.is_subset(&sent), "{link:?}");
}
