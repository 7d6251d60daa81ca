//! Arms each CANopen target to notice the death of whoever sends it outputs, or says that it will not.

use std::collections::BTreeMap;

use fieldspan_canopen::objects::{CONSUMER_HEARTBEAT, ERROR_BEHAVIOUR};
use fieldspan_gateway::OnLoss;
use fieldspan_od::Address;
use fieldspan_od::mapping::Flow;

use super::Linker;
use super::boot::Script;
use super::carrier::Carrier;
use super::supervision::{GUARD_TIME, PRODUCER_HEARTBEAT, heartbeat_consumer};
use crate::build::{Node, Supervision};
use crate::diagnostic::Problem;
use crate::plant::literal::raw_number;
use crate::plant::{Device, MISSED_BEATS, PortId};

const LIFE_TIME_FACTOR: Address = Address::new(0x100D, 0);
const ON_COMMUNICATION_ERROR: Address = Address::new(ERROR_BEHAVIOUR, 1);
/// The values of that entry with which a node leaves Operational.
const LEAVES: [u64; 2] = [0, 2];
/// A device that gives up on its manager stops the machine, so it is more patient than a gateway.
const SHORTEST_PATIENCE_MS: u16 = 500;
const ARMING_GUARD_TIME_MS: u16 = 200;

impl Linker<'_> {
    /// In case a device has too few entries in 1016h: ports first, and among them those with a value on
    /// loss to lose.
    fn senders_to(&self, device: usize) -> impl Iterator<Item = Node> + use<> {
        let carriers = self.carriers_of(device, Flow::Receive);
        let mut senders: BTreeMap<Node, bool> = BTreeMap::new();
        for (_, Carrier { producer, .. }) in carriers {
            let feeds = producer
                .slots
                .iter()
                .filter_map(|it| self.targets.get(&it.key));
            let mut routes = feeds.flatten().map(|&it| &self.routes[it]);
            *senders.entry(producer.node).or_default() |=
                routes.any(|it| it.on_loss != OnLoss::Hold);
        }
        let mut senders = Vec::from_iter(senders);
        senders.sort_by_key(|&(node, has_value)| (node.port().is_some(), has_value));
        senders.into_iter().rev().map(|(node, _)| node)
    }

    /// A target that cannot watch its manager's heartbeat is guarded instead, if nothing needs its own.
    pub(super) fn guard_unarmed_targets(&mut self) {
        for (position, device) in self.plant.devices.iter().enumerate() {
            let Some(file) = device.file.as_deref().filter(|_| device.boot.enabled) else {
                continue;
            };
            let script = Script {
                device,
                file,
                writes: Vec::new(),
            };
            let is_unwatched = |node| {
                self.heartbeat_ms(node) == 0
                    || consumer_entry(&script, self.node_id(node)).is_none()
            };
            let is_writable = |it| file.entry(it).is_some_and(|it| it.access.is_writable());
            let own = Node::Device(position);
            let carriers = [Flow::Receive, Flow::Transmit].map(|it| self.carriers_of(position, it));
            let mut partners = carriers
                .into_iter()
                .flatten()
                .flat_map(|(_, it)| it.sides());
            let is_manager = |node: Node| node.port().is_some_and(|it| self.knows_boots(it));
            let is_better = matches!(self.supervision[position], Supervision::Heartbeat { .. })
                && device.heartbeat_ms.is_none()
                && self.senders_to(position).any(is_unwatched)
                && [PRODUCER_HEARTBEAT, GUARD_TIME, LIFE_TIME_FACTOR]
                    .into_iter()
                    .all(is_writable)
                && self.can_be_guarded(device)
                && partners.all(|(_, side)| side.node == own || is_manager(side.node))
                && self.is_watched_by_manager_alone(position);
            drop(partners);
            if is_better {
                let period_ms = ARMING_GUARD_TIME_MS;
                self.supervision[position] = Supervision::Guarding { period_ms };
            }
        }
    }

    fn is_watched_by_manager_alone(&self, device: usize) -> bool {
        let legs = self.routes.iter().filter_map(|it| it.legs.first());
        let mut ports = legs.filter(|it| it.producer == Node::Device(device));
        ports.all(|leg| leg.consumer.port().is_some_and(|it| self.knows_boots(it)))
    }

    pub(super) fn write_error_control(&mut self, device: usize, script: &mut Script) {
        match self.supervision[device] {
            Supervision::None => script.number(PRODUCER_HEARTBEAT, 0u16),
            Supervision::Heartbeat { period_ms } => script.number(PRODUCER_HEARTBEAT, period_ms),
            Supervision::Guarding { period_ms } => {
                let factor = patience_ms(period_ms)
                    .div_ceil(period_ms)
                    .min(u8::MAX.into());
                // A node that sends heartbeats does not answer guarding.
                script.number(PRODUCER_HEARTBEAT, 0u16);
                script.unless_set(GUARD_TIME, period_ms);
                script.unless_set(LIFE_TIME_FACTOR, factor);
            }
        }
        for producer in self.senders_to(device) {
            let (node, period_ms) = (self.node_id(producer), self.heartbeat_ms(producer));
            if let Some(address) = consumer_entry(script, node).filter(|_| period_ms != 0) {
                let value = heartbeat_consumer(node, patience_ms(period_ms));
                if let Err(reason) = script.check(address, value.into()) {
                    let Device { name, span, .. } = script.device;
                    let message = format!(
                        "`{name}` will not notice if node {node} is lost, and runs on with its last outputs: in {address}, {reason}"
                    );
                    self.warnings.push(
                        Problem::at(span, message).help("the limits in its file may be wrong: correct a copy of it, or use `guarding`"),
                    );
                    continue;
                }
                script.writes.retain(|write| write.address != address);
                script.unless_set(address, value);
            }
        }
        if self.senders_to(device).any(|it| it.port().is_some()) {
            write_error_behaviour(script);
        }
    }

    /// Follows the last of a device's writes.
    pub(super) fn check_armed(&mut self, device: usize, script: &Script) {
        let Device { name, span, .. } = script.device;
        for port in self.senders_to(device).filter_map(|it| it.port()) {
            if let Some((reason, help)) = self.why_unarmed(device, port, script) {
                let gateway = &self.plant.gateways[port.gateway].name;
                let message =
                    format!("`{name}` runs on with its last outputs if `{gateway}` dies: {reason}");
                self.warnings.push(Problem::at(span, message).help(help));
            }
        }
    }

    fn why_unarmed(
        &self,
        device: usize,
        port: PortId,
        script: &Script,
    ) -> Option<(&'static str, &'static str)> {
        const OTHER_MEANS: &str =
            "stop it by other means, such as a watchdog of its own or an enable wire";
        let is_set = |address| value_of(script, address).is_some_and(|it| it != 0);
        let entry = consumer_entry(script, self.plant.port(port).node);
        let has_heartbeat = self.heartbeat_ms(Node::Port(port)) != 0;
        let watches =
            has_heartbeat && entry.is_some_and(|it| value_of(script, it).unwrap_or(0) as u16 != 0);
        let is_guarded = matches!(self.supervision[device], Supervision::Guarding { .. })
            && self.knows_boots(port)
            && is_set(GUARD_TIME)
            && is_set(LIFE_TIME_FACTOR);
        let stays =
            value_of(script, ON_COMMUNICATION_ERROR).is_some_and(|it| !LEAVES.contains(&it));
        let could_guard = script.file.entry(GUARD_TIME).is_some()
            && self.knows_boots(port)
            && self.can_be_guarded(script.device);
        Some(match () {
            _ if (watches || is_guarded) && !stays => return None,
            _ if watches || is_guarded => (
                "its 1029:01 keeps it Operational",
                "set that entry to 0, if the device allows it",
            ),
            _ if !has_heartbeat => (
                "that port sends no heartbeat",
                "give the port a `heartbeat`",
            ),
            _ if self.pdos[device].is_untouched => (
                "it has `boot = false`, and its 1016h does not watch that port",
                "set up its 1016h with its own tool, and give the plant that DCF",
            ),
            // The limits of that entry have had their own warning.
            _ if entry.is_some() => return None,
            _ if script.file.entry(GUARD_TIME).is_some() && !could_guard => (
                "it has no free entry in 1016h, and only a manager on classic CAN can guard it",
                OTHER_MEANS,
            ),
            _ if could_guard => (
                "it has no free entry in 1016h",
                "use `guarding` in place of its `heartbeat`",
            ),
            _ => (
                "it has no free entry in 1016h, and no life guarding",
                OTHER_MEANS,
            ),
        })
    }
}

/// What an entry holds after the writes so far, and after `set`.
fn value_of(script: &Script, address: Address) -> Option<u64> {
    let written = script.writes.iter().rfind(|it| it.address == address);
    let setting = script.setting(address).map(|it| &it.data);
    let data = setting.or(written.map(|it| &it.data));
    (data.map(|it| raw_number(it))).or(script.file.number(address, script.device.node))
}

/// A choice that a DCF has made stands. The default is written too, since the device may have another.
fn write_error_behaviour(script: &mut Script) {
    let Some(entry) = script.file.entry(ON_COMMUNICATION_ERROR) else {
        return;
    };
    let default = entry.default_number(script.device.node);
    if entry.number(script.device.node) != default {
        return;
    }
    let mut values = default.into_iter().chain(LEAVES);
    let fits = |it: &u64| LEAVES.contains(it) && script.check(entry.address, *it).is_ok();
    if let Some(value) = values.find(fits) {
        script.writes.retain(|it| it.address != entry.address);
        script.unless_set(entry.address, value);
    }
}

fn patience_ms(period_ms: u16) -> u16 {
    period_ms
        .saturating_mul(MISSED_BEATS)
        .max(SHORTEST_PATIENCE_MS)
}

/// The entry of 1016h that already watches `node`, else a free one. No node may be listed twice.
fn consumer_entry(script: &Script, node: u8) -> Option<Address> {
    let object = script.file.objects.get(&CONSUMER_HEARTBEAT)?;
    let entries = object.entries.range(1..).map(|(_, entry)| {
        let watched = value_of(script, entry.address)
            .filter(|&it| it as u16 != 0)
            .map(|it| (it >> 16) as u8);
        let is_free = watched.is_none()
            && script.setting(entry.address).is_none()
            && entry.access.is_writable();
        (entry.address, watched, is_free)
    });
    let own = entries
        .clone()
        .find(|&(_, watched, _)| watched == Some(node));
    let found = own.or_else(|| entries.clone().find(|&(.., is_free)| is_free));
    found.map(|(address, ..)| address)
}
