//! Reading networks and gateways.

use fieldspan_gateway::Protocol;
use fieldspan_od::Duration;
use fieldspan_powerlink::limits;

use super::bridges::BridgeKeys;
use super::devices::Files;
use super::keys::{Key, Keys, forbid, keys};
use super::kinds::{Kind, Nested, millis, word};
use super::management::{FlyingKeys, ManagerKeys, read_management, read_negotiation};
use super::powerlink::PowerlinkKeys;
use super::routing::{Routing, RoutingKeys};
use super::syntax::Item;
use super::{Gateway, Negotiation, Network, Plant, Port, PortId, names};
use crate::diagnostic::{Problem, Result, Span};

/// The node ID of a POWERLINK managing node.
pub const MN: u8 = 240;
/// A node is lost after this many of its heartbeat or guarding periods.
pub const MISSED_BEATS: u16 = 3;
const MAX_DATA_BITRATE: u32 = 10_000_000;
const DEFAULT_REFRESH_MS: u16 = 100;
/// The simulator changes its values this often, so no analysis may count on less.
const LONGEST_INTERVAL: Duration = Duration::from_millis(100);
const DEFAULT_PORT_HEARTBEAT_MS: u16 = 100;
/// A PC or an emulator that plays the MN is late by tens of milliseconds.
const LEAST_DEFAULT_JITTER: Duration = Duration::from_millis(30);

keys! {
    struct NetworkKeys {
        id: u8 = whole(1..=127).required("1"), "The network's number in remote addresses";
        protocol: Protocol = word(&Protocol::ALL.map(|it| (it.name(), it))).required("\"canopen\""), "What it speaks";
        cycle: Duration = micros(100..=60_000_000).such_as("\"20ms\""), "The POWERLINK cycle, or the SYNC period on CAN";
        // 1C14h holds nanoseconds in 32 bits.
        jitter: Duration = micros(1..=4_000_000), "POWERLINK: how late an SoC may be";
        refresh: u16 = millis(1..=u16::MAX), "CAN: the event timer of event-driven PDOs";
        interval: Duration = micros(100..=LONGEST_INTERVAL.as_micros()), "CAN: the least time between two changes of a source, for loads and latencies";
        flying: Negotiation = Kind::new(FlyingKeys::schema(), read_negotiation), "CAN: the times of flying managers";
        bitrate: u32 = whole(10_000..=1_000_000).such_as("500_000"), "CAN, in bit/s";
        data_bitrate: u32 = whole(10_000..=MAX_DATA_BITRATE).such_as("2_000_000"), "CANopen FD, in bit/s";
    }

    struct GatewayKeys {
        ports: Nested = by_name(PortKeys::schema()).required(""), "Its ports, by the name of their network";
        bridge: Nested = nested(either(&list(text()).schema, &BridgeKeys::schema())), "CAN networks to join into one";
        ..routing: RoutingKeys;
    }

    struct PortKeys {
        node: u8 = whole(1..=MN).required("1"), "The port's node ID";
        manager: bool = flag(), "It boots, starts and supervises the network";
        heartbeat: u16 = heartbeat(), "CAN: its heartbeat";
        mandatory: bool = flag(), "The network's manager needs it";
        follow: String = text(), "Its network runs only while this other one does";
        configure: bool = flag(), "Whether its network may change the gateway's configuration and firmware";
        ..management: ManagerKeys;
        ..routing: RoutingKeys;
        ..powerlink: PowerlinkKeys;
    }
}

/// Milliseconds, with 0 for `"off"`.
pub(super) fn heartbeat() -> Kind<u16> {
    millis(1..=u16::MAX / MISSED_BEATS).or(word(&[("off", 0)]), "\"off\" turns it off")
}

impl Network {
    /// How late a POWERLINK cycle may start: `jitter`, or its default.
    pub fn tolerance(&self) -> Duration {
        let default = self.cycle.unwrap_or_default().max(LEAST_DEFAULT_JITTER);
        self.jitter.unwrap_or(default)
    }
}

impl Plant {
    pub(super) fn read_network(&mut self, item: &Item) -> Result<()> {
        let name = names::define(item, self.networks.iter().map(|it| &it.name))?;
        let keys = NetworkKeys::read(item)?;
        let id = keys.id.require()?;
        if let Some(other) = self.networks.iter().find(|it| it.id == id) {
            let message = format!("network `{}` already has id {id}", other.name);
            return Err(keys.id.require_item()?.problem(message));
        }
        let protocol = keys.protocol.require()?;
        let bitrate = if protocol.is_can() {
            keys.jitter.forbid("is for POWERLINK networks")?;
            keys.bitrate.require()?
        } else {
            forbid(
                &[&keys.bitrate, &keys.refresh, &keys.interval, &keys.flying],
                "is for CAN networks",
            )?;
            let cycles = limits::MIN_CYCLE_US.into()..=limits::MAX_CYCLE_US.into();
            keys.cycle.require_item()?.duration(cycles)?;
            0
        };
        let data_bitrate = if protocol == Protocol::CanopenFd {
            (keys.data_bitrate.require_item()?).integer(bitrate..=MAX_DATA_BITRATE)?
        } else {
            keys.data_bitrate.forbid("is for protocol \"canopen-fd\"")?;
            0
        };
        self.networks.push(Network {
            name,
            id,
            protocol,
            cycle: keys.cycle.get()?,
            jitter: keys.jitter.get()?,
            bitrate,
            data_bitrate,
            logical: self.networks.len(),
            refresh_ms: keys.refresh.or(DEFAULT_REFRESH_MS)?,
            interval: keys.interval.or(LONGEST_INTERVAL)?,
            has_interval: keys.interval.item.is_some(),
            flying: keys.flying.get()?,
            devices: Vec::new(),
            span: item.key_span.clone(),
        });
        Ok(())
    }

    pub(super) fn read_gateway(&mut self, item: &Item, files: &mut Files) -> Result<()> {
        let name = names::define(item, self.gateways.iter().map(|it| &it.name))?;
        let keys = GatewayKeys::read(item)?;
        let items = keys.ports.children()?;
        if items.is_empty() {
            return Err(
                Problem::at(&item.key_span, format!("gateway `{name}` has no ports"))
                    .help("add one for each network, such as `ports.cell = { node = 1 }`"),
            );
        }
        let routing = self.read_routing(&keys.routing, &Routing::default())?;
        let ports = items
            .iter()
            .map(|port| self.read_port(port, &routing, files));
        let ports: Vec<Port> = ports.collect::<Result<_>>()?;
        let gateway = self.gateways.len();
        for (port, item) in items.iter().enumerate() {
            let keys = PortKeys::read(item)?;
            (keys.follow).with(|it| self.check_following(it, &ports[port], &ports))?;
            if !keys.configure.or(true)? {
                let id = PortId { gateway, port };
                self.details.protected_ports.insert(id);
            }
        }
        self.gateways.push(Gateway {
            name,
            bridge: keys.bridge.with(|it| self.read_bridge(it, &ports))?,
            ports,
            remote: routing.remote,
            span: item.key_span.clone(),
        });
        Ok(())
    }

    fn read_port(&self, item: &Item, inherited: &Routing, files: &mut Files) -> Result<Port> {
        let network = self.find_network(item.key, &item.key_span)?;
        let keys = PortKeys::read(item)?;
        let manager = keys.manager.or(false)?;
        let node = self.read_node(&keys.node, network)?;
        let is_can = self.networks[network].protocol.is_can();
        if !is_can && manager != (node == MN) {
            return Err(item.problem(format!(
                "on POWERLINK the manager is node {MN}, and no other port is"
            )));
        }
        let default = if is_can { DEFAULT_PORT_HEARTBEAT_MS } else { 0 };
        Ok(Port {
            network,
            node,
            manager,
            management: read_management(&keys.management, manager, is_can)?,
            powerlink: self.read_powerlink_port(&keys, (network, node), files)?,
            routing: Routing {
                follows: keys.follow.with(|it| self.read_network_name(it))?,
                ..self.read_routing(&keys.routing, inherited)?
            },
            mandatory: keys.mandatory.or(false)?,
            heartbeat_ms: (self.read_heartbeat(&keys.heartbeat, network)?).unwrap_or(default),
            span: item.key_span.clone(),
        })
    }

    pub(super) fn read_network_name(&self, item: &Item) -> Result<usize> {
        self.find_network(item.text()?, &item.span)
    }

    fn find_network(&self, name: &str, span: &Span) -> Result<usize> {
        let names = self.networks.iter().map(|it| &it.name);
        names::position("network", name, span, names)
    }

    /// A node ID that is still free on a network.
    pub(super) fn read_node(&self, key: &Key<u8>, network: usize) -> Result<u8> {
        let item = key.require_item()?;
        if self.networks[network].protocol.is_can() {
            item.integer(1..=127)?;
        }
        let node = key.require()?;
        let ports = self.ports_within(network);
        let ports = ports.map(|(id, it)| (it.node, it.network, &self.gateways[id.gateway].name));
        let devices = self
            .devices_within(network)
            .map(|(_, it)| (it.node, it.network, &it.name));
        match ports.chain(devices).find(|&(taken, ..)| taken == node) {
            Some((_, home, other)) => Err(self.node_taken(&item.span, node, other, home, network)),
            None => Ok(node),
        }
    }

    /// `other` is on the network `home`.
    pub(super) fn node_taken(
        &self,
        span: &Span,
        node: u8,
        other: &str,
        home: usize,
        network: usize,
    ) -> Problem {
        let name = &self.networks[home].name;
        Problem::at(
            span,
            format!("`{other}` is already node {node} of `{name}`"),
        )
        .help(if home == network {
            "each node of a network needs its own ID"
        } else {
            "bridged networks share one set of node IDs"
        })
    }

    pub(super) fn read_heartbeat(&self, key: &Key<u16>, network: usize) -> Result<Option<u16>> {
        if !self.networks[network].protocol.is_can() {
            key.forbid("is for CAN networks")?;
        }
        key.get()
    }
}
