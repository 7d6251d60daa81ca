//! The SDO channels on which gateways and the `fieldspan` commands make their routed transfers.
//!
//! They take CAN-IDs that every other pass has left, so they move nothing.

use std::collections::BTreeMap;

use fieldspan_gateway::routing::objects::CHANNELS;
use fieldspan_od::route::{CHANNEL_COUNT, FIRST_CHANNEL, RoutingChannel};

use super::Linker;
use super::can_ids::CanIds;
use super::values::Values;
use crate::diagnostic::Problem;
use crate::plant::{Plant, Port, PortId, Remote};

/// A gateway's port and its client. `None` stands for the commands.
type Ends = (PortId, Option<PortId>);

#[derive(Default)]
pub(super) struct RoutingChannels(BTreeMap<Ends, RoutingChannel>);

impl RoutingChannels {
    pub fn write(&self, plant: &Plant, id: PortId, values: &mut Values) {
        if let Some(first) = self.0.get(&(id, None)) {
            let count = self.0.keys().filter(|(server, _)| *server == id).count();
            values.bytes(FIRST_CHANNEL, &first.to_entry().to_le_bytes());
            values.bytes(CHANNEL_COUNT, &[count as u8]);
        }
        for (&(server, _), channel) in self.0.iter().filter(|(ends, _)| ends.1 == Some(id)) {
            values.u16(CHANNELS, plant.port(server).node, channel.to_entry());
        }
    }
}

impl Linker<'_> {
    pub(super) fn open_routing_channels(&mut self, can_ids: &CanIds) {
        let plant = self.plant;
        let networks = plant.networks.iter().enumerate();
        for (position, network) in networks.filter(|(position, it)| it.logical == *position) {
            let mut wanted = self.wanted_channels(position);
            if wanted.is_empty() {
                continue;
            }
            let free = can_ids.longest_free_run(plant, position, RoutingChannel::IDS);
            let lacking = wanted.split_off(wanted.len().min(free.len() / 2)).len();
            if lacking != 0 {
                let message = format!(
                    "`{}` has no CAN-IDs left for {lacking} of its {} routing channels",
                    network.name,
                    wanted.len() + lacking
                );
                self.warnings.push(Problem::at(&network.span, message).help(
                    "those clients share the gateways' default SDO channels, and may have to wait or try again",
                ));
            }
            // Each port's channels follow each other. PDOs fill the range from its other end.
            wanted.sort();
            let ids = (free.end - 2 * wanted.len() as u16..).step_by(2);
            let sides = plant.networks.iter().filter(|it| it.logical == position);
            let is_bridged = sides.count() > 1;
            let channels = ids.map(|id| RoutingChannel::new(id, is_bridged));
            (self.routing_channels.0).extend(wanted.into_iter().zip(channels));
        }
    }

    /// The channels of a logical network, the most useful first.
    fn wanted_channels(&self, network: usize) -> Vec<Ends> {
        let plant = self.plant;
        let is_classic = |(_, port): &(PortId, &Port)| {
            let network = &plant.networks[port.network];
            network.protocol.is_can() && !network.is_fd()
        };
        let ports = || plant.ports_within(network).filter(is_classic);
        let mut wanted = Vec::new();
        for (server, port) in ports().filter(|(_, it)| it.routing.remote != Remote::None) {
            wanted.push((server, None));
            for (client, other) in ports().filter(|(it, _)| it.gateway != server.gateway) {
                // A bridge passes its own ports' frames on default channels only.
                let is_bridge = |it| self.bridge_of(it).is_some();
                if other.network == port.network || !is_bridge(server) && !is_bridge(client) {
                    wanted.push((server, Some(client)));
                }
            }
        }
        let is_manager = |it| plant.port(it).manager;
        wanted.sort_by_key(|&(server, client)| {
            client.map(|client| !is_manager(server) && !is_manager(client))
        });
        wanted
    }
}
