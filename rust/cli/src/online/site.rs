//! A plant, seen from the network that a link is attached to.

use std::collections::BTreeMap;
use std::sync::Arc;

use fieldspan_gateway::Protocol;
use fieldspan_od::Address;
use fieldspan_od::route::{CHANNEL_COUNT, FIRST_CHANNEL, RoutingChannel};
use fieldspan_plant::build::Node;
use fieldspan_plant::device::DeviceFile;
use fieldspan_plant::plant::{MN, Network, Remote};
use fieldspan_plant::{Build, Plant};

use super::value::parse_integer;
use super::{Error, Result, Settings, Target};

pub struct Site {
    pub build: Build,
    /// A position in the plant's networks.
    pub network: usize,
}

/// A device, or a gateway's port.
#[derive(Clone, Debug)]
pub struct Member {
    pub name: String,
    pub node: u8,
    /// A position in the plant's networks.
    pub network: usize,
    pub place: Node,
}

impl Member {
    /// All of a network and of those that are bridged to it. Its own come first.
    pub fn all(plant: &Plant, network: usize) -> Vec<Self> {
        let devices = plant
            .devices_within(network)
            .map(|(n, it)| (&it.name, it.node, it.network, Node::Device(n)));
        let ports = plant.ports_within(network).map(|(id, it)| {
            (
                &plant.gateways[id.gateway].name,
                it.node,
                it.network,
                Node::Port(id),
            )
        });
        let members = devices
            .chain(ports)
            .map(|(name, node, network, place)| Self {
                name: name.clone(),
                node,
                network,
                place,
            });
        let mut members: Vec<Self> = members.collect();
        members.sort_by_key(|it| (it.network != network, it.node));
        members
    }

    /// A gateway port's own routing channels. That of the commands comes first.
    pub fn routing_channels(&self, build: &Build) -> Vec<RoutingChannel> {
        let Node::Port(id) = self.place else {
            return Vec::new();
        };
        let values = &build.gateways[id.gateway].ports[id.port].values;
        let value = |address: Address| {
            let write = values.iter().find(|it| it.address == address);
            write.map_or(0, |it| it.number() as u16)
        };
        let entries = (value(FIRST_CHANNEL)..)
            .step_by(2)
            .take(value(CHANNEL_COUNT).into());
        entries.filter_map(RoutingChannel::from_entry).collect()
    }

    pub fn file(&self, build: &Build) -> Option<Arc<DeviceFile>> {
        match self.place {
            Node::Device(device) => build.plant.devices[device].file.clone(),
            Node::Port(port) => Some(Arc::new(build.port_file(port))),
        }
    }
}

impl Site {
    /// Without a name, the plant must have just one network of the link's kind.
    pub fn new(build: Build, name: Option<&str>, is_can: bool) -> Result<Self> {
        let network = Self::choose(&build.plant, name, is_can)?;
        Ok(Self { build, network })
    }

    pub fn choose(plant: &Plant, name: Option<&str>, is_can: bool) -> Result<usize> {
        let kind = if is_can { "CAN" } else { "POWERLINK" };
        let fitting =
            (0..plant.networks.len()).filter(|&it| plant.networks[it].protocol.is_can() == is_can);
        let fitting: Vec<usize> = fitting.collect();
        let names: Vec<&str> = fitting
            .iter()
            .map(|&it| &*plant.networks[it].name)
            .collect();
        let advice = format!("give --network with one of: {}", names.join(", "));
        match (name, &fitting[..]) {
            (_, []) => Err(Error::new(format!(
                "this is {kind}, and the plant has no such network"
            ))),
            (None, &[only]) => Ok(only),
            (None, _) => Err(Error::advise(
                format!("the plant has several {kind} networks"),
                advice,
            )),
            (Some(name), _) => (Self::network_named(plant, name).filter(|it| fitting.contains(it)))
                .ok_or_else(|| {
                    Error::advise(format!("the plant has no {kind} network `{name}`"), advice)
                }),
        }
    }

    /// By its name or its number.
    pub fn network_named(plant: &Plant, text: &str) -> Option<usize> {
        let by_number = || {
            plant
                .networks
                .iter()
                .position(|it| Some(it.id.into()) == parse_integer(text))
        };
        plant
            .networks
            .iter()
            .position(|it| it.name == text)
            .or_else(by_number)
    }

    /// Reads a network's number, or with a plant also its name.
    pub fn network_number(site: Option<&Self>, text: &str) -> Result<u8> {
        let Some(Self {
            build: Build { plant, .. },
            ..
        }) = site
        else {
            let number = parse_integer(text).filter(|it| (1..=127).contains(it));
            let wrong = || {
                Error::advise(
                    format!("`{text}` is not a network's number, from 1 to 127"),
                    "a name needs --plant",
                )
            };
            return number.map(|it| it as u8).ok_or_else(wrong);
        };
        let place = Self::network_named(plant, text);
        place
            .map(|it| plant.networks[it].id)
            .ok_or_else(|| Error::new(format!("the plant has no network `{text}`")))
    }

    pub fn own(&self) -> &Network {
        &self.build.plant.networks[self.network]
    }

    /// Fills in what the plant knows and the settings leave open.
    pub fn complete(&self, settings: &mut Settings) {
        let own = self.own();
        if settings.bitrate == 0 {
            settings.bitrate = own.bitrate;
        }
        settings.data_bitrate = settings
            .data_bitrate
            .or(Some(own.data_bitrate).filter(|&it| it != 0));
        settings.fd = settings.fd.or(Some(own.is_fd()));
        settings.network = Some(own.id);
        settings.taken = Member::all(&self.build.plant, self.network)
            .iter()
            .map(|it| it.node)
            .collect();
        settings.routers = self.routers();
        let plant = &self.build.plant;
        // A bridge may have one node ID on all sides, and this side's comes first.
        for member in Member::all(plant, self.network) {
            let first = member.routing_channels(&self.build).first().copied();
            settings.channels.entry(member.node).or_insert(first);
        }
        let members = (0..plant.networks.len()).flat_map(|it| Member::all(plant, it));
        let target_of = |it: Member| Target {
            network: Some(plant.networks[it.network].id),
            node: it.node,
        };
        settings.expected = members.map(target_of).collect();
        let manager_of = |(place, network): (usize, &Network)| {
            let port = plant
                .ports_within(place)
                .find(|it| it.1.manager)
                .map(|it| it.1.node);
            Some((
                network.id,
                if network.protocol.is_can() { port? } else { MN },
            ))
        };
        settings.managers = plant
            .networks
            .iter()
            .enumerate()
            .filter_map(manager_of)
            .collect();
    }

    /// The first gateway on the shortest way to each network that can be reached.
    fn routers(&self) -> BTreeMap<u8, u8> {
        let plant = &self.build.plant;
        let (mut reached, mut next) = (vec![(self.network, None)], 0);
        while let Some(&(network, first)) = reached.get(next) {
            let mut ports: Vec<_> = plant.ports_within(network).collect();
            // Only a bridge's port on this side hears its routing channel.
            ports.sort_by_key(|(id, it)| (id.gateway, it.network != network));
            for (id, port) in ports {
                let gateway = &plant.gateways[id.gateway];
                for far in gateway
                    .ports
                    .iter()
                    .filter(|_| gateway.remote != Remote::None)
                {
                    if reached.iter().all(|it| it.0 != far.network) {
                        reached.push((far.network, first.or(Some(port.node))));
                    }
                }
            }
            next += 1;
        }
        reached
            .into_iter()
            .filter_map(|(network, first)| Some((plant.networks[network].id, first?)))
            .collect()
    }

    /// The position of the network that a target is on.
    pub fn network_of(&self, target: Target) -> Option<usize> {
        match target.network {
            None => Some(self.network),
            Some(id) => self.build.plant.networks.iter().position(|it| it.id == id),
        }
    }

    pub fn member(&self, target: Target) -> Option<Member> {
        let members = Member::all(&self.build.plant, self.network_of(target)?);
        members.into_iter().find(|it| it.node == target.node)
    }

    pub fn protocol_of(&self, target: Target) -> Option<Protocol> {
        Some(self.build.plant.networks[self.network_of(target)?].protocol)
    }

    /// Reads `NODE` or `NETWORK.NODE`. With a plant either part may be a name.
    pub fn target(site: Option<&Self>, text: &str) -> Result<Target> {
        let (network, node) = text
            .split_once('.')
            .map_or((None, text), |(a, b)| (Some(a), b));
        let byte = |text| parse_integer(text).and_then(|it| u8::try_from(it).ok());
        let id = if node.eq_ignore_ascii_case("all") {
            Some(Target::ALL)
        } else {
            byte(node).filter(|&it| it != 0)
        };
        let Some(site) = site else {
            return match (network.map(byte), id) {
                (network @ (None | Some(Some(1..=127))), Some(node)) => Ok(Target {
                    network: network.flatten(),
                    node,
                }),
                _ => Err(Error::advise(
                    format!("`{text}` is not a node such as 5, or 2.5 for node 5 of network 2"),
                    "a name needs --plant",
                )),
            };
        };
        let plant = &site.build.plant;
        let unknown = |name| Error::new(format!("the plant has no network `{name}`"));
        let stated = network
            .map(|name| Self::network_named(plant, name).ok_or_else(|| unknown(name)))
            .transpose()?;
        let on = |network: usize, node| Target {
            network: (!plant.are_joined(network, site.network))
                .then_some(plant.networks[network].id),
            node,
        };
        if let Some(id) = id {
            return Ok(on(stated.unwrap_or(site.network), id));
        }
        let networks = stated.map_or_else(
            || {
                [site.network]
                    .into_iter()
                    .chain(0..plant.networks.len())
                    .collect()
            },
            |it| vec![it],
        );
        let mut members = networks.into_iter().flat_map(|it| Member::all(plant, it));
        let member = members.find(|it| it.name == node);
        let member = member
            .ok_or_else(|| Error::new(format!("the plant has no device or gateway `{text}`")))?;
        Ok(on(member.network, member.node))
    }
}
