//! How a port knows that what it has received is fresh: deadlines, first values, and a loss that lasts
//! long enough to be seen.

use std::collections::BTreeMap;
use std::time::Duration;

use fieldspan_canopen::cob_id::NO_REMOTE;
use fieldspan_canopen::pdo::BY_REMOTE_FRAME;
use fieldspan_od::mapping::Flow;

use super::Linker;
use super::carrier::Carrier;
use super::device_pdos::{ACYCLIC, LAST_SYNCHRONOUS};
use crate::build::{Latency, Load, Node, Write};
use crate::diagnostic::Problem;
use crate::plant::{MISSED_BEATS, PortId};

/// For the jitter of a device's own timers, and of a gateway that runs on a PC.
const GRACE: Duration = Duration::from_millis(100);
/// Stands in for a time that the analysis finds no bound for.
const UNBOUNDED: Duration = Duration::from_secs(1);
/// A source that repeats its PDO less often than this is asked for its first value.
const LONGEST_WAIT: Duration = Duration::from_secs(1);

/// What the timing analysis contributes.
#[derive(Default)]
pub(super) struct Margins {
    /// For each network, the longest that a frame waits for the bus.
    responses: Vec<Duration>,
    falls: BTreeMap<PortId, Duration>,
}

impl Linker<'_> {
    pub(super) fn set_margins(&mut self, loads: &[Load], latencies: &[Latency]) {
        let responses = loads.iter().map(|it| it.response.unwrap_or(UNBOUNDED));
        self.margins.responses = responses.collect();
        for (route, latency) in self.routes.iter().zip(latencies) {
            if let Some(hop) = route.hops().find(|it| it.is_status) {
                // Twice, so that one lost frame does not hide it. The grace is for the PLC's own task.
                let needed = 2 * latency.bound().unwrap_or(UNBOUNDED) + GRACE;
                let fall = self.margins.falls.entry(hop.source).or_default();
                *fall = needed.max(*fall);
            }
        }
    }

    /// How long a node of this port must stay lost for every `@online` link to carry that.
    pub(super) fn least_fall_ms(&self, port: PortId) -> u32 {
        (self.margins.falls.get(&port)).map_or(0, |it| it.as_millis() as u32)
    }

    /// The longest time between two frames of a PDO, if it comes by itself.
    fn period(&self, carrier: &Carrier) -> Option<Duration> {
        let sending = self.sending(carrier);
        match sending.transmission {
            ACYCLIC => None,
            syncs @ ..=LAST_SYNCHRONOUS => {
                let cycle = self.plant.networks[carrier.network].cycle?;
                Some(Duration::from_micros(cycle.as_micros()) * syncs.into())
            }
            _ if sending.event_timer_ms == 0 => None,
            _ => {
                let inhibit = Duration::from_micros(100 * u64::from(sending.inhibit));
                Some(Duration::from_millis(sending.event_timer_ms.into()).max(inhibit))
            }
        }
    }

    /// The deadline of a port's RPDO, or 0.
    pub(super) fn deadline_ms(&self, carrier: &Carrier) -> u16 {
        let buses = (self.margins.responses.iter().enumerate())
            .filter(|&(network, _)| self.plant.are_joined(network, carrier.network));
        let delay: Duration = buses.map(|(_, &it)| it).sum();
        let deadline = (self.period(carrier))
            .map(|period| (period * MISSED_BEATS.into()).max(period + delay + GRACE));
        deadline.map_or(0, |it| u16::try_from(it.as_millis()).unwrap_or(0))
    }

    /// The partner of a port's RPDO. A manager also looks into a device whose periodic PDO is overdue.
    pub(super) fn known_source(&self, port: PortId, carrier: &Carrier) -> u8 {
        match self.source_to_ask(port, carrier) {
            0 if self.plant.port(port).manager && carrier.producer.channel.is_some() => {
                self.node_id(carrier.producer.node)
            }
            partner => partner,
        }
    }

    /// Whom to ask for an RPDO's first value and how, or 0.
    fn source_to_ask(&self, port: PortId, carrier: &Carrier) -> u8 {
        let (producer, channel) = (carrier.producer.node, carrier.producer.channel.as_ref());
        let (node, own) = (self.node_id(producer), self.plant.port(port));
        let takes_remote_frames = self.plant.is_way_all(false, own.network, carrier.network)
            && channel.map_or(producer.port().is_some(), |it| it.cob_id & NO_REMOTE == 0);
        match () {
            _ if self.period(carrier).is_some_and(|it| it <= LONGEST_WAIT) => 0,
            _ if channel.is_some() && own.manager && self.knows_boots(port) => node,
            _ if takes_remote_frames => node | BY_REMOTE_FRAME,
            _ => 0,
        }
    }

    /// 2422h: the entries that a manager reads from a device, each with its variable and its RPDO.
    pub(super) fn first_values(&self, port: PortId, device: usize) -> Vec<Write> {
        let (node, mut list) = (self.plant.devices[device].node, Vec::new());
        for (number, (carrier, side)) in (0u16..).zip(self.port_sides(port, Flow::Receive)) {
            if carrier.producer.node != Node::Device(device)
                || self.source_to_ask(port, carrier) != node
            {
                continue;
            }
            list.extend(side.slots.iter().filter_map(|slot| {
                let variable = self.variable(port, Flow::Receive, &slot.key)?;
                let mapping = variable.to_mapping(slot.bits).to_le_bytes();
                Some(Write {
                    address: slot.key.address()?,
                    data: [&mapping[..], &number.to_le_bytes()].concat(),
                })
            }));
        }
        list
    }

    /// Few devices answer remote frames, and a device that listens to another cannot ask at all.
    pub(super) fn warn_of_unasked_sources(&mut self) {
        let mut warnings = Vec::new();
        for carrier in self.carriers.iter() {
            let (Node::Device(device), Some(channel)) =
                (carrier.producer.node, &carrier.producer.channel)
            else {
                continue;
            };
            let source = &self.plant.devices[device];
            let is_read = |node: Node| {
                node.port()
                    .is_some_and(|port| self.source_to_ask(port, carrier) == source.node)
            };
            let unasking = carrier.consumers.iter().find(|it| !is_read(it.node));
            if let Some(side) = unasking.filter(|_| self.period(carrier).is_none()) {
                let receiver = match side.node {
                    Node::Device(it) => &self.plant.devices[it].name,
                    Node::Port(it) => &self.plant.gateways[it.gateway].name,
                };
                let message = format!(
                    "`{}` sends {} only on change: if `{receiver}` starts later, it may have no value until the next one",
                    source.name,
                    channel.name()
                );
                let help = "give the network a `cycle`, and the link transmission = \"sync\"";
                warnings.push(Problem::at(&carrier.span, message).help(help));
            }
        }
        self.warnings.extend(warnings);
    }
}
