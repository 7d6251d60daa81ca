//! Reading networks and gateways.

use fieldspan_gateway::Protocol;
use fieldspan_od::Duration;
use fieldspan_powerlink::limits;

use super::devices::Files;
use super::management::{MANAGER_KEYS, read_management, read_negotiation};
use super::powerlink::port_keys;
use super::routing::{ROUTING_KEYS, Routing};
use super::syntax::{Item, Table};
use super::{Gateway, Network, Plant, Port, names};
use crate::diagnostic::{Problem, Result, Span};

/// The node ID of a POWERLINK managing node.
pub const MN: u8 = 240;
/// A node is lost after this many of its heartbeat or guarding periods.
pub const MISSED_BEATS: u16 = 3;
const DEFAULT_REFRESH_MS: u16 = 100;
/// The simulator changes its values this often, so no analysis may count on less.
const LONGEST_INTERVAL: Duration = Duration::from_millis(100);
const DEFAULT_PORT_HEARTBEAT_MS: u16 = 100;
/// A PC or an emulator that plays the MN is late by tens of milliseconds.
const LEAST_DEFAULT_JITTER: Duration = Duration::from_millis(30);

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
        let keys = [
            "id",
            "protocol",
            "cycle",
            "jitter",
            "refresh",
            "interval",
            "flying",
            "bitrate",
            "data_bitrate",
        ];
        let table = item.table()?.only(&keys)?;
        let id_item = table.require("id", "1")?;
        let id = id_item.integer(1..=127)?;
        if let Some(other) = self.networks.iter().find(|it| it.id == id) {
            return Err(id_item.problem(format!("network `{}` already has id {id}", other.name)));
        }
        let protocols = Protocol::ALL.map(|protocol| (protocol.name(), protocol));
        let protocol = table.require("protocol", "\"canopen\"")?;
        let protocol = protocol.choice(&protocols)?;

        let bitrate = if protocol.is_can() {
            table.forbid("jitter", "is for POWERLINK networks")?;
            let bitrate = table.require("bitrate", "500_000")?;
            bitrate.integer(10_000..=1_000_000)?
        } else {
            table.forbid("bitrate", "is for CAN networks")?;
            table.forbid("refresh", "is for CAN networks")?;
            table.forbid("interval", "is for CAN networks")?;
            table.forbid("flying", "is for CAN networks")?;
            table.require("cycle", "\"20ms\"")?;
            0
        };
        let data_bitrate = if protocol == Protocol::CanopenFd {
            let data_bitrate = table.require("data_bitrate", "2_000_000")?;
            data_bitrate.integer(bitrate..=10_000_000)?
        } else {
            table.forbid("data_bitrate", "is for protocol \"canopen-fd\"")?;
            0
        };
        let cycles = if protocol.is_can() {
            100..=60_000_000
        } else {
            limits::MIN_CYCLE_US.into()..=limits::MAX_CYCLE_US.into()
        };
        self.networks.push(Network {
            name,
            id,
            protocol,
            cycle: table.optional("cycle", |it| it.duration(cycles))?,
            // 1C14h holds nanoseconds in 32 bits.
            jitter: table.optional("jitter", |it| it.duration(1..=4_000_000))?,
            bitrate,
            data_bitrate,
            logical: self.networks.len(),
            refresh_ms: table
                .optional("refresh", |it| it.millis(1..=u16::MAX))?
                .unwrap_or(DEFAULT_REFRESH_MS),
            interval: table
                .optional("interval", |it| {
                    it.duration(100..=LONGEST_INTERVAL.as_micros())
                })?
                .unwrap_or(LONGEST_INTERVAL),
            has_interval: table.get("interval").is_some(),
            flying: table.optional("flying", read_negotiation)?,
            devices: Vec::new(),
            span: item.key_span.clone(),
        });
        Ok(())
    }

    pub(super) fn read_gateway(&mut self, item: &Item, files: &mut Files) -> Result<()> {
        let name = names::define(item, self.gateways.iter().map(|it| &it.name))?;
        let table = item
            .table()?
            .only(&[&["ports", "bridge"][..], &ROUTING_KEYS].concat())?;
        let items = table.children("ports")?;
        if items.is_empty() {
            return Err(
                Problem::at(&item.key_span, format!("gateway `{name}` has no ports"))
                    .help("add one for each network, such as `ports.cell = { node = 1 }`"),
            );
        }
        let routing = self.read_routing(&table, &Routing::default())?;
        let ports = items
            .iter()
            .map(|port| self.read_port(port, &routing, files));
        let ports: Vec<Port> = ports.collect::<Result<_>>()?;
        for (item, port) in items.iter().zip(&ports) {
            self.check_following(item, port, &ports)?;
        }
        self.gateways.push(Gateway {
            name,
            bridge: table.optional("bridge", |it| self.read_bridge(it, &ports))?,
            ports,
            remote: routing.remote,
            span: item.key_span.clone(),
        });
        Ok(())
    }

    fn read_port(&self, item: &Item, gateways: &Routing, files: &mut Files) -> Result<Port> {
        let network = self.find_network(item.key, &item.key_span)?;
        let keys = [
            "node",
            "manager",
            "heartbeat",
            "mandatory",
            "follow",
            "configure",
        ];
        let table = item
            .table()?
            .only(&[&keys[..], &MANAGER_KEYS, &ROUTING_KEYS, &port_keys()].concat())?;
        let manager = table.flag("manager")?;
        let node = self.read_node(&table, network)?;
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
            management: read_management(&table, manager, is_can)?,
            powerlink: self.read_powerlink_port(&table, (network, node), files)?,
            routing: self.read_routing(&table, gateways)?,
            mandatory: table.flag("mandatory")?,
            configure: table.optional("configure", Item::boolean)?.unwrap_or(true),
            heartbeat_ms: self.read_heartbeat(&table, network)?.unwrap_or(default),
            span: item.key_span.clone(),
        })
    }

    pub(super) fn find_network(&self, name: &str, span: &Span) -> Result<usize> {
        let names = self.networks.iter().map(|it| &it.name);
        names::position("network", name, span, names)
    }

    /// A node ID that is still free on a network.
    pub(super) fn read_node(&self, table: &Table, network: usize) -> Result<u8> {
        let is_can = self.networks[network].protocol.is_can();
        let item = table.require("node", "1")?;
        let node = item.integer(1..=if is_can { 127 } else { MN })?;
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

    /// Milliseconds, with 0 for `"off"`.
    pub(super) fn read_heartbeat(&self, table: &Table, network: usize) -> Result<Option<u16>> {
        if !self.networks[network].protocol.is_can() {
            table.forbid("heartbeat", "is for CAN networks")?;
        }
        table.optional("heartbeat", |item| {
            if item.choice(&[("off", ())]).is_ok() {
                return Ok(0);
            }
            let period = item.millis(1..=u16::MAX / MISSED_BEATS);
            period.map_err(|problem| problem.help("\"off\" turns it off"))
        })
    }
}
