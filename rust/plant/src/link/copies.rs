//! The links that a gateway stores: one for each variable that it copies into.

use std::collections::BTreeSet;

use fieldspan_gateway::objects::{LINK_ROUTE, LINKS_PER_PORT, node_status};
use fieldspan_gateway::{Link, OnLoss};
use fieldspan_od::DataType;
use fieldspan_od::image::Variable;
use fieldspan_od::mapping::Flow;

use super::Linker;
use super::carrier::Key;
use super::images::Fit;
use super::route::{Hop, Route};
use super::values::Values;
use crate::diagnostic::{Problem, Result};
use crate::plant::{Point, PortId};

impl<'a> Linker<'a> {
    /// Follows packing, which makes some routes direct.
    pub(super) fn assign_routes(&mut self) -> Result<()> {
        self.gateway_routes = vec![BTreeSet::new(); self.plant.gateways.len()];
        for (position, route) in self.routes.iter().enumerate() {
            let nodes = route.legs.iter().flat_map(|it| [it.producer, it.consumer]);
            for port in nodes.filter_map(|it| it.port()) {
                self.gateway_routes[port.gateway].insert(position);
            }
        }
        // A gateway with no links mirrors its images, over what its program writes.
        for (gateway, it) in self.plant.gateways.iter().enumerate() {
            let copies = self
                .routes_of(gateway)
                .flat_map(Route::hops)
                .any(|hop| hop.source.gateway == gateway);
            if !copies && !self.gateway_routes[gateway].is_empty() && it.ports.len() == 2 {
                // A CDC has its own use for its port's image.
                let port = usize::from(it.ports[0].powerlink.cdc.is_some());
                let place = (PortId { gateway, port }, Flow::Transmit);
                (self.images).place(
                    place,
                    &self.own_status(gateway),
                    DataType::BOOLEAN,
                    Fit::Last,
                    &it.span,
                )?;
            }
        }
        Ok(())
    }

    fn own_status(&self, gateway: usize) -> Key {
        Key {
            device: self.plant.devices.len() + gateway,
            point: Point::Online,
            relay: None,
        }
    }

    /// The routes that start in, end in or pass a gateway.
    pub(super) fn routes_of(&self, gateway: usize) -> impl Iterator<Item = &Route<'a>> {
        self.gateway_routes[gateway]
            .iter()
            .map(|&it| &self.routes[it])
    }

    pub(super) fn write_links(&self, id: PortId, values: &mut Values) -> Result<()> {
        let mut links = Vec::new();
        let mut targets = BTreeSet::new();
        let hops = self.routes_of(id.gateway).flat_map(Route::hops);
        for hop in hops
            .filter(|it| it.target.0 == id && targets.insert((it.target.clone(), it.target_bit)))
        {
            if links.len() == LINKS_PER_PORT {
                let message = format!("at most {LINKS_PER_PORT} links can end in one port");
                return Err(Problem::at(&hop.route.to.span, message));
            }
            let conversion = hop.route.conversion.filter(|_| hop.is_first);
            for (address, value) in conversion.iter().flat_map(|it| it.entries(links.len())) {
                values.bytes(address, &value.to_le_bytes());
            }
            let link = self.stored_link(&hop).expect("each end has a variable");
            // The gateway converts by the types of its variables, which a CDC may have chosen.
            let types = [link.source, link.target].map(|it| Some(Variable::at(it)?.data_type));
            if conversion.is_some()
                && types != [hop.route.source_type, hop.route.data_type].map(Some)
            {
                let message = "this link cannot convert: the CDC maps an end of it to a variable of another type";
                return Err(Problem::at(&hop.route.to.span, message)
                    .help("change that in openCONFIGURATOR"));
            }
            let (_, flow, key) = hop.target;
            let awaits =
                flow == Flow::Transmit && self.awaited.contains(&(id, key, hop.target_bit));
            links.push((link, awaits));
        }
        let own = self.own_links(id);
        links.extend(
            own.into_iter()
                .take(LINKS_PER_PORT.saturating_sub(links.len() + 1)),
        );
        if let Some(target) = self.variable(id, Flow::Transmit, &self.own_status(id.gateway)) {
            let port = self.plant.port(id);
            let (source, source_bit) = node_status(id.port, port.node);
            let link = Link::new(self.plant.networks[port.network].id, source, target, 1);
            links.push((Link { source_bit, ..link }, false));
        }
        for (number, (link, awaits)) in links.iter().enumerate() {
            for (address, value, size) in link.entries(number) {
                values.bytes(address, &value.to_le_bytes()[..size]);
            }
            if *awaits {
                values.set_bits(Link::address(LINK_ROUTE, number), Link::AWAITS_SOURCE);
            }
        }
        Ok(())
    }

    /// A link from a variable of the gateway's program to itself states its value on loss.
    fn own_links(&self, id: PortId) -> Vec<(Link, bool)> {
        let (network, mut seen) = (self.plant.port(id).network, BTreeSet::new());
        let routes = self.program_routes(id);
        let links = routes
            .filter(|it| seen.insert(Key::of(it.from)))
            .filter_map(|route| {
                let key = Key::of(route.from);
                let (variable, bits) = (
                    self.variable(id, Flow::Transmit, &key)?,
                    route.data_type.bits()?,
                );
                let link = Link {
                    on_loss: route.on_loss,
                    ..Link::new(self.plant.networks[network].id, variable, variable, bits)
                };
                let awaits = self.awaited.contains(&(id, key, None));
                (awaits || link.on_loss != OnLoss::Hold).then_some((link, awaits))
            });
        links.collect()
    }

    fn stored_link(&self, hop: &Hop) -> Option<Link> {
        let (producer, (port, flow, key)) = (hop.leg.producer, &hop.target);
        let (source, source_bit) = match hop.is_status {
            true => node_status(hop.source.port, self.node_id(producer)),
            false => (
                self.variable(hop.source, Flow::Receive, &hop.leg.key)?,
                hop.route.from.bit.filter(|_| hop.is_first).unwrap_or(0),
            ),
        };
        let is_watched = !hop.is_status && self.vouches_for(hop.source, producer);
        Some(Link {
            source_network: self.plant.networks[self.network_of(producer)].id,
            source_node: if is_watched {
                self.node_id(producer)
            } else {
                0
            },
            source,
            source_bit,
            target_node: hop.consumer.map_or(0, |it| self.node_id(it)),
            target: self.variable(*port, *flow, key)?,
            target_bit: hop.target_bit.unwrap_or(0),
            bits: hop.route.data_type.bits()?,
            on_loss: hop.route.on_loss,
        })
    }
}
