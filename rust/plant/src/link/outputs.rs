//! What a port must know to leave its targets safe: who they are, and their values on loss.

use std::collections::{BTreeMap, BTreeSet};

use fieldspan_gateway::OnLoss;
use fieldspan_od::Address;

use super::Linker;
use super::carrier::{Carrier, Key};
use super::route::Route;
use crate::build::{Node, Write};
use crate::diagnostic::Problem;
use crate::plant::{Point, PortId};

impl<'a> Linker<'a> {
    /// The partner of a port's TPDO: the device that must be configured before it may be sent, or 0.
    pub(super) fn receiver_to_await(&self, port: PortId, carrier: &Carrier) -> u8 {
        let mut configured = carrier.consumers.iter().filter(|it| it.channel.is_some());
        let known = configured.find(|it| self.vouches_for(port, it.node));
        known.map_or(0, |it| self.node_id(it.node))
    }

    /// The devices that a port has PDOs with, and whose boots it may only be watching.
    pub(super) fn configured_by_others(&self, port: PortId) -> BTreeSet<u8> {
        let routes = self
            .routes_of(port.gateway)
            .filter(|_| !self.knows_boots(port));
        let ends = routes.flat_map(|route| {
            let ends = route.entry_ends().into_iter();
            ends.filter_map(move |(it, _, end)| (it == port).then_some(end.device))
        });
        let devices = ends.map(|it| &self.plant.devices[it]);
        devices
            .filter(|it| it.boot.enabled)
            .map(|it| it.node)
            .collect()
    }

    /// 2421h: what a manager writes to a device that takes no PDOs.
    pub(super) fn values_on_loss(&self, manager: PortId, device: usize) -> Vec<Write> {
        let own = self.values_sent_by(device, |it| it == manager.gateway);
        let others = self.values_sent_by(device, |it| it != manager.gateway);
        // Other gateways' outputs may be live in a device that is found running: the list then ends here.
        let is_can = self.plant.networks[self.plant.port(manager).network]
            .protocol
            .is_can();
        let divider = (is_can && !others.is_empty()).then(|| Write {
            address: Address::default(),
            data: Vec::new(),
        });
        own.into_iter().chain(divider).chain(others).collect()
    }

    fn values_sent_by(&self, device: usize, is_meant: impl Fn(usize) -> bool) -> Vec<Write> {
        let mut entries: BTreeMap<Address, Option<(u64, usize)>> = BTreeMap::new();
        for route in self.routes.iter().filter(|it| it.to.device == device) {
            let sender = route.legs.last().and_then(|it| it.producer.port());
            let is_ours = sender.is_some_and(|it| is_meant(it.gateway));
            let Some(entry) = self.entry(route.to).filter(|_| is_ours) else {
                continue;
            };
            let size = entry.data_type.size().unwrap_or(0);
            let known = entries.entry(entry.address).or_insert(Some((0, size)));
            *known = match (route.on_loss, *known) {
                (OnLoss::Value(value), Some((others, _))) => {
                    Some((others | value << route.to.bit.unwrap_or(0), size))
                }
                // A write would also change the bit that is held.
                _ => None,
            };
        }
        let writes = entries.into_iter().filter_map(|(address, value)| {
            let data = value.map(|(value, size)| value.to_le_bytes()[..size].to_vec())?;
            Some(Write { address, data })
        });
        writes.collect()
    }

    /// The routes that start in a variable of a gateway's program on this port.
    pub(super) fn program_routes(&self, port: PortId) -> impl Iterator<Item = &Route<'a>> {
        self.routes_of(port.gateway).filter(move |route| {
            matches!(route.from.point, Point::Signal(_))
                && route
                    .legs
                    .first()
                    .is_some_and(|it| it.producer == Node::Port(port))
        })
    }

    /// Such a variable is sent as it is, so all its targets share one value on loss.
    pub(super) fn warn_of_shared_variables(&mut self) {
        let mut warnings = Vec::new();
        for (port, _) in self.plant.ports() {
            let mut first = BTreeMap::new();
            for route in self.program_routes(port) {
                let earlier = *first.entry(Key::of(route.from)).or_insert(route);
                if earlier.on_loss != route.on_loss {
                    let message = format!(
                        "when its gateway stops, {} takes the `on_loss` of the link in line {}",
                        self.title(route.from),
                        self.plant.source.line(&earlier.to.span)
                    );
                    let help = "let the program write a variable for each value on loss";
                    warnings.push(Problem::at(&route.to.span, message).help(help));
                }
            }
        }
        self.warnings.extend(warnings);
    }
}
