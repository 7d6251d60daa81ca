//! Reading bridges, and the logical networks that they make.

use fieldspan_od::Duration;

use super::keys::{Keys, keys};
use super::syntax::Item;
use super::{Bridge, Plant, Port};
use crate::diagnostic::{Problem, Result};

keys! {
    struct BridgeKeys {
        networks: Vec<String> = list(text()).required("[\"cell\", \"fast\"]"), "The networks to join";
        reset: bool = flag(), "Reset the communication of all nodes at power-up";
        scan: bool = flag(), "Send each side only the PDOs that it receives";
        data_types: bool = flag(), "Store the types from the device files";
        second_sdo: bool = flag(), "Give FD clients the second SDO server of classic devices";
        client_hold: u16 = millis(0..=u16::MAX), "How long a classic client keeps an SDO channel";
        timeout: u16 = millis(10..=u16::MAX), "How long a transfer waits for an answer";
        bulk_pause: Duration = micros(100..=6_000_000), "The pause between the segments of a bulk transfer";
    }
}

impl Plant {
    /// A list of networks, or a table with that list and options.
    pub(super) fn read_bridge(&self, item: &Item, ports: &[Port]) -> Result<Bridge> {
        let keys = BridgeKeys::of(&item.table().unwrap_or_default())?;
        let list = match item.is_table() {
            true => keys.networks.require_item()?,
            false => item,
        };
        Ok(Bridge {
            networks: self.read_sides(list, ports)?,
            reset: keys.reset.or(false)?,
            scan: keys.scan.or(false)?,
            data_types: keys.data_types.or(true)?,
            second_sdo: keys.second_sdo.or(true)?,
            client_hold_ms: keys.client_hold.get()?,
            timeout_ms: keys.timeout.get()?,
            bulk_pause: keys.bulk_pause.get()?,
            span: list.span.clone(),
        })
    }

    fn read_sides(&self, list: &Item, ports: &[Port]) -> Result<Vec<usize>> {
        let mut networks = Vec::new();
        for element in list.list() {
            let name = element.text()?;
            let network = self.read_network_name(&element)?;
            let reason = if ports.iter().all(|port| port.network != network) {
                "this gateway has no port on it"
            } else if !self.networks[network].protocol.is_can() {
                "it is not a CAN network"
            } else if networks.contains(&network) {
                "it is listed twice"
            } else {
                networks.push(network);
                continue;
            };
            return Err(element.problem(format!("cannot bridge `{name}`: {reason}")));
        }
        if networks.len() < 2 {
            return Err(list.problem("a bridge joins at least two networks"));
        }
        Ok(networks)
    }

    /// Forms the logical networks, once all gateways are read.
    pub(super) fn join_bridged(&mut self) -> Result<()> {
        let bridges: Vec<Bridge> = self
            .gateways
            .iter()
            .filter_map(|it| it.bridge.clone())
            .collect();
        for bridge in &bridges {
            for &network in &bridge.networks[1..] {
                self.join(bridge.networks[0], network, bridge)?;
            }
        }
        for (id, port) in self.ports() {
            let mut earlier = self
                .ports_within(port.network)
                .take_while(|&(it, _)| it != id);
            let clash =
                earlier.find(|&(other, it)| it.node == port.node && !self.act_as_one(id, other));
            if let Some((other, it)) = clash {
                let name = &self.gateways[other.gateway].name;
                return Err(self.node_taken(&port.span, port.node, name, it.network, port.network));
            }
        }
        Ok(())
    }

    fn join(&mut self, one: usize, other: usize, bridge: &Bridge) -> Result<()> {
        let [one, other] = [one, other].map(|it| &self.networks[it]);
        let refuse = |reason: &str| {
            let message = format!(
                "cannot bridge `{}` and `{}`: {reason}",
                one.name, other.name
            );
            Problem::at(&bridge.span, message)
        };
        if one.logical == other.logical {
            return Err(
                refuse("other bridges join them already").help("frames would circle for ever")
            );
        }
        if one
            .cycle
            .zip(other.cycle)
            .is_some_and(|(one, other)| one != other)
        {
            return Err(refuse("their cycles differ")
                .help("bridged networks share one SYNC: state `cycle` once"));
        }
        let (both, cycle) = ([one.logical, other.logical], one.cycle.or(other.cycle));
        for network in self
            .networks
            .iter_mut()
            .filter(|it| both.contains(&it.logical))
        {
            (network.logical, network.cycle) = (both[0].min(both[1]), cycle);
        }
        Ok(())
    }

    /// The networks that a frame crosses from one to another, with both. Empty if no bridges join them.
    pub fn bridged_way(&self, from: usize, to: usize) -> Vec<usize> {
        let mut ways = vec![vec![from]];
        while let Some(way) = ways.pop() {
            let last = way[way.len() - 1];
            if last == to {
                return way;
            }
            let bridges = self
                .gateways
                .iter()
                .filter_map(|it| Some(&it.bridge.as_ref()?.networks));
            // Bridges form a tree, so the one that led here is the only one with an earlier network.
            let onward =
                bridges.filter(|sides| way.iter().filter(|it| sides.contains(it)).eq([&last]));
            for &side in onward.flatten().filter(|&&it| it != last) {
                ways.push([&way[..], &[side]].concat());
            }
        }
        Vec::new()
    }

    /// Whether the networks from one to another are all FD, or all classic.
    pub(crate) fn is_way_all(&self, fd: bool, from: usize, to: usize) -> bool {
        (self.bridged_way(from, to).iter()).all(|&it| self.networks[it].is_fd() == fd)
    }
}
