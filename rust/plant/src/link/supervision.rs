//! How each CANopen device shows that it is alive, and which ports notice when it is not.

use std::collections::BTreeSet;

use fieldspan_od::Address;

use super::Linker;

use crate::build::{Node, Supervision};
use crate::diagnostic::{Problem, Result};
use crate::plant::{Device, PortId};

pub(super) const PRODUCER_HEARTBEAT: Address = Address::new(0x1017, 0);
pub(super) const GUARD_TIME: Address = Address::new(0x100C, 0);
const DEFAULT_PERIOD_MS: u16 = 500;

/// An entry of 1016h.
pub(super) fn heartbeat_consumer(node: u8, timeout_ms: u16) -> u32 {
    u32::from(node) << 16 | u32::from(timeout_ms)
}

impl Linker<'_> {
    pub(super) fn choose_supervision(&mut self) -> Result<()> {
        for (position, device) in self.plant.devices.iter().enumerate() {
            let mut settings = device.set.iter();
            if let Some(setting) = settings.find(|it| it.address == PRODUCER_HEARTBEAT) {
                return Err(Problem::at(
                    &setting.span,
                    "the linker sets the heartbeat time 1017:00",
                )
                .help("use the device's key `heartbeat`, such as heartbeat = \"100ms\""));
            }
            let supervision = match device.boot.guarding_ms {
                Some(period_ms) => self
                    .check_guarding(device)
                    .map(|()| Supervision::Guarding { period_ms })?,
                None => self.supervision_of(device, self.pdos[position].is_untouched),
            };
            self.supervision.push(supervision);
        }
        Ok(())
    }

    fn check_guarding(&self, device: &Device) -> Result<()> {
        let producer = device
            .file
            .as_ref()
            .and_then(|it| it.entry(PRODUCER_HEARTBEAT));
        let reason = if producer
            .is_some_and(|it| !it.access.is_writable() && it.number(device.node).unwrap_or(0) != 0)
        {
            "its heartbeat cannot be turned off"
        } else if self.plant.manager_of(device.network).is_some() && !self.can_be_guarded(device) {
            "remote frames from its manager cannot cross CAN FD"
        } else {
            return Ok(());
        };
        Err(Problem::at(
            &device.span,
            format!("`{}` cannot be guarded: {reason}", device.name),
        )
        .help("use `heartbeat`"))
    }

    fn supervision_of(&mut self, device: &Device, is_untouched: bool) -> Supervision {
        let default = device.file.as_ref().map_or(0, |_| DEFAULT_PERIOD_MS);
        let period_ms = device.heartbeat_ms.unwrap_or(default);
        if period_ms == 0 || !self.plant.networks[device.network].protocol.is_can() {
            return Supervision::None;
        }
        let Some(file) = &device.file else {
            return Supervision::Heartbeat { period_ms };
        };
        let producer = file.entry(PRODUCER_HEARTBEAT);
        let is_ours = !is_untouched || device.heartbeat_ms.is_some();
        if is_ours && producer.is_some_and(|entry| entry.access.is_writable()) {
            return Supervision::Heartbeat { period_ms };
        }
        // A node that sends heartbeats does not answer guarding.
        let fixed = producer.and_then(|entry| u16::try_from(entry.number(device.node)?).ok());
        match fixed.filter(|&fixed| fixed != 0) {
            Some(fixed) => {
                if device.heartbeat_ms.is_some_and(|stated| stated != fixed) {
                    let message = format!("`{}` has a fixed heartbeat of {fixed} ms", device.name);
                    self.warnings.push(Problem::at(&device.span, message));
                }
                Supervision::Heartbeat { period_ms: fixed }
            }
            // Guarding would start its life guarding, or fail if it has been given a heartbeat.
            None if is_untouched => Supervision::None,
            None if self.can_be_guarded(device) => {
                if file.entry(GUARD_TIME).is_none() {
                    let message = format!(
                        "`{}` may give no sign of life: its file has no heartbeat (1017h) and no guarding (100Ch)",
                        device.name
                    );
                    let help = "it starts only if it answers guarding all the same; else say heartbeat = \"off\"";
                    self.warnings
                        .push(Problem::at(&device.span, message).help(help));
                }
                Supervision::Guarding { period_ms }
            }
            None => Supervision::None,
        }
    }

    /// Guarding takes remote frames, which CAN FD does not have.
    pub(super) fn can_be_guarded(&self, device: &Device) -> bool {
        let plant = self.plant;
        let managers = plant.managers_of(device.network);
        let reaches =
            |&it: &PortId| plant.is_way_all(false, plant.port(it).network, device.network);
        !managers.is_empty() && managers.iter().all(reaches)
    }

    /// Whether a port is the manager, or learns all that one on its bridge knows. A flying one may
    /// be standing by.
    pub(super) fn knows_boots(&self, id: PortId) -> bool {
        let mut ports = self.plant.gateways[id.gateway].ports.iter().enumerate();
        ports.any(|(port, it)| {
            it.manager
                && it.management.priority.is_none()
                && self.plant.act_as_one(id, PortId { port, ..id })
        })
    }

    /// 0 if it sends none.
    pub(super) fn heartbeat_ms(&self, node: Node) -> u16 {
        match node {
            Node::Port(port) => self.plant.port(port).heartbeat_ms,
            Node::Device(device) => match self.supervision[device] {
                Supervision::Heartbeat { period_ms } => period_ms,
                _ => 0,
            },
        }
    }

    /// Whether a port can tell that a node of its network is good. A port that is not the manager
    /// listens to the heartbeats of the nodes that it has links with.
    pub(super) fn watches(&self, port: PortId, node: Node) -> bool {
        let is_known = |it: usize| {
            self.plant.devices[it].boot.enabled || self.supervision[it] != Supervision::None
        };
        !self.plant.networks[self.plant.port(port).network]
            .protocol
            .is_can()
            || node == Node::Port(port)
            || matches!(node, Node::Device(it) if is_known(it)) && self.knows_boots(port)
            || self.heartbeat_ms(node) != 0
    }

    /// As [`Self::watches`], or its manager at least compares its PDOs and hears its boot-ups.
    pub(super) fn vouches_for(&self, port: PortId, node: Node) -> bool {
        let has_file = matches!(node, Node::Device(it) if self.plant.devices[it].file.is_some());
        self.watches(port, node) || has_file && self.knows_boots(port)
    }

    pub(super) fn warn_of_unnoticed_losses(&mut self) {
        let (plant, mut warned, mut warnings) = (self.plant, BTreeSet::new(), Vec::new());
        for hop in self.routes.iter().flat_map(|it| it.hops()) {
            let node = hop.leg.producer;
            let (name, span, is_silent) = match node {
                Node::Port(port) => (
                    &plant.gateways[port.gateway].name,
                    &plant.port(port).span,
                    false,
                ),
                Node::Device(it) => (
                    &plant.devices[it].name,
                    &plant.devices[it].span,
                    self.supervision[it] == Supervision::None,
                ),
            };
            let is_can = plant.networks[self.network_of(node)].protocol.is_can();
            if (is_silent && is_can || !self.watches(hop.source, node)) && warned.insert(node) {
                let effect = match hop.is_status {
                    true => "`@online` stays true",
                    false => "its last values stay in place of `on_loss`",
                };
                let problem = Problem::at(
                    span,
                    format!("nothing notices if `{name}` is lost: {effect}"),
                );
                warnings.push(problem.help("it needs a `heartbeat`"));
            }
        }
        self.warnings.extend(warnings);
    }
}
