//! Gives each PDO on CAN the transmission type, inhibit time and priority that its links state.

use fieldspan_canopen::pdo::{INHIBIT_TIME, TRANSMISSION_TYPE};
use fieldspan_od::Address;
use fieldspan_od::mapping::Flow;

use super::Linker;
use super::carrier::Carrier;
use super::device_pdos::{DevicePdo, EVENT_DRIVEN, EVERY_SYNC, LAST_SYNCHRONOUS};
use super::route::Leg;
use super::timing::Sending;
use crate::build::{Node, PdoCount, PdoUse};
use crate::diagnostic::{Problem, Result};
use crate::plant::{Trigger, Tuning};

impl Linker<'_> {
    /// The position of the carrier that takes a leg across a CAN network.
    pub(super) fn carrier_on(&self, leg: &Leg) -> Option<usize> {
        let network = &self.plant.networks[self.network_of(leg.consumer)];
        network.protocol.is_can().then_some(())?;
        let mut carriers = self.carriers.of(leg.consumer, Flow::Receive);
        let found = carriers.find(|(_, it)| {
            let side = it.side(leg.consumer, Flow::Receive);
            it.producer.node == leg.producer && side.is_some_and(|it| it.slot(&leg.key).is_some())
        });
        found.map(|(position, _)| position)
    }

    /// Packing keeps unlike links apart, but those with one source or one fixed mapping share a PDO.
    pub(super) fn tune(&mut self) -> Result<()> {
        for route in self.routes.clone() {
            let (wish, span) = &self.plant.links[route.link].tuning;
            if *wish == Tuning::default() {
                continue;
            }
            let legs = route.framed_legs();
            let positions: Vec<usize> = legs.iter().filter_map(|it| self.carrier_on(it)).collect();
            if positions.is_empty() {
                let message = "this key is for PDOs on CAN, and the link has none";
                return Err(Problem::at(span, message).help("remove it"));
            }
            for position in positions {
                let mut carrier = self.carriers[position].clone();
                self.apply(*wish, &mut carrier)
                    .map_err(|(message, help)| Problem::at(span, message).help(help))?;
                self.carriers.change(position, |it| *it = carrier);
            }
        }
        self.synchronise_devices();
        Ok(())
    }

    /// Whether a boot may give an entry this value.
    pub(super) fn can_set(&self, position: usize, address: Address, value: u64) -> bool {
        let device = &self.plant.devices[position];
        let entry = device.file.as_ref().and_then(|it| it.entry(address));
        let entry = entry.filter(|it| it.access.is_writable());
        !self.pdos[position].is_untouched
            && device.setting(address).is_none()
            && entry.is_some_and(|it| it.limits(device.node).check(it.data_type, value).is_ok())
    }

    fn apply(
        &self,
        wish: Tuning,
        carrier: &mut Carrier,
    ) -> std::result::Result<(), (String, &'static str)> {
        let network = &self.plant.networks[carrier.network];
        let refuse = |reason: &str, help| {
            let name = &network.name;
            Err((format!("this link's PDO on `{name}` {reason}"), help))
        };
        let has_id = carrier.frame.is_some();
        let merged = carrier.tuning.merge(wish);
        let Some(tuning) = merged.filter(|it| !has_id || it.priority == carrier.tuning.priority)
        else {
            return refuse(
                "also carries a link with another `transmission`, `inhibit` or `priority`",
                "links with one source, or in one fixed mapping, need the same values",
            );
        };
        carrier.tuning = tuning;
        let is_cyclic = tuning.transmission.map(|it| it <= LAST_SYNCHRONOUS);
        if is_cyclic == Some(true) && network.cycle.is_none() {
            return refuse("has no SYNC to be sent on", "give the network a `cycle`");
        }
        if is_cyclic
            .is_some_and(|it| carrier.trigger == [Trigger::Sync, Trigger::All][usize::from(it)])
        {
            return refuse("has a `trigger` that says otherwise", "remove one of them");
        }
        let mut channels = carrier.sides().filter_map(|(_, it)| it.channel.as_ref());
        if tuning.priority.is_some() && channels.any(|it| it.pinned_id().is_some()) {
            return refuse(
                "has a CAN-ID that a device's file fixes",
                "remove `priority`",
            );
        }
        drop(channels);
        if let (Node::Device(device), Some(channel)) =
            (carrier.producer.node, &mut carrier.producer.channel)
        {
            let (index, name) = (channel.index(), channel.name());
            let takes = |sub, now: u64, value: u64| {
                now == value || self.can_set(device, Address::new(index, sub), value)
            };
            let device = &self.plant.devices[device];
            let cannot = |what| format!("is {name} of `{}`, whose {what}", device.name);
            let help = "its file or its `set` rules that out: remove the key";
            // A device that sends on events has its own type for that.
            if let Some(kind) = tuning.transmission
                && (is_cyclic == Some(true) || channel.is_cyclic())
            {
                let kinds = [kind, if kind == EVENT_DRIVEN { 254 } else { kind }];
                let now = channel.transmission.into();
                let Some(kind) = kinds
                    .into_iter()
                    .find(|&it| takes(TRANSMISSION_TYPE, now, it.into()))
                else {
                    return refuse(&cannot("transmission type cannot be set to that"), help);
                };
                channel.transmission = kind;
                channel.event_timer_ms = if channel.is_cyclic() {
                    0
                } else {
                    channel.event_refresh_ms
                };
            }
            if let Some(inhibit) = tuning.inhibit {
                if !takes(INHIBIT_TIME, channel.inhibit.into(), inhibit.into()) {
                    return refuse(&cannot("inhibit time cannot be set to that"), help);
                }
                channel.inhibit = inhibit;
            }
        }
        if tuning.inhibit.is_some() && self.sending(carrier).transmission <= LAST_SYNCHRONOUS {
            return refuse(
                "is sent on SYNC, so it has no inhibit time",
                "add transmission = \"event\", or remove `inhibit`",
            );
        }
        Ok(())
    }

    pub(super) fn sending(&self, carrier: &Carrier) -> Sending {
        let own = || Sending {
            transmission: carrier.own_transmission(),
            inhibit: carrier.tuning.inhibit.unwrap_or(0),
            event_timer_ms: self.event_timer_ms(carrier),
        };
        (carrier.producer.channel.as_ref()).map_or_else(own, DevicePdo::sending)
    }

    pub(super) fn pdo_use(&self) -> Vec<PdoUse> {
        let ports = self.plant.ports().map(|(id, _)| Node::Port(id));
        let nodes = ports.chain((0..self.plant.devices.len()).map(Node::Device));
        let count = |node, flow| PdoCount {
            used: self.carriers.of(node, flow).count(),
            available: match node {
                Node::Device(it) if !self.pdos[it].channels.is_empty() => {
                    let channels = self.pdos[it].towards(flow);
                    Some(channels.filter(|it| it.obstacle.is_none()).count())
                }
                _ => None,
            },
        };
        let describe = |node| PdoUse {
            node,
            receive: count(node, Flow::Receive),
            transmit: count(node, Flow::Transmit),
        };
        nodes.map(describe).collect()
    }
}

impl Carrier {
    /// Its transmission type, if no device's file has a say in that.
    pub fn own_transmission(&self) -> u8 {
        self.tuning.transmission.unwrap_or(match self.trigger {
            Trigger::Sync => EVERY_SYNC,
            _ => EVENT_DRIVEN,
        })
    }
}
