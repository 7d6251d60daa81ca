//! How each CANopen device shows that it is alive, and which ports notice when it is not.

use std::collections::BTreeSet;

use fieldspan_od::Address;

use super::Linker;
use super::resolve::Via;
use crate::build::Supervision;
use crate::diagnostic::{Problem, Result};
use crate::plant::{Device, Point, PortId};

pub(super) const PRODUCER_HEARTBEAT: Address = Address::new(0x1017, 0);
const DEFAULT_PERIOD_MS: u16 = 500;

/// An entry of 1016h.
pub(super) fn heartbeat_consumer(node: u8, timeout_ms: u16) -> u32 {
    u32::from(node) << 16 | u32::from(timeout_ms)
}

impl Linker<'_> {
    pub(super) fn choose_supervision(&mut self) -> Result<()> {
        for device in &self.plant.devices {
            let mut settings = device.set.iter();
            if let Some(setting) = settings.find(|it| it.address == PRODUCER_HEARTBEAT) {
                return Err(Problem::at(
                    &setting.span,
                    "the linker sets the heartbeat time 1017:00",
                )
                .help("use the device's key `heartbeat`, such as heartbeat = \"100ms\""));
            }
            let supervision = self.supervision_of(device);
            self.supervision.push(supervision);
        }
        Ok(())
    }

    fn supervision_of(&mut self, device: &Device) -> Supervision {
        let default = device.file.as_ref().map_or(0, |_| DEFAULT_PERIOD_MS);
        let period_ms = device.heartbeat_ms.unwrap_or(default);
        if period_ms == 0 || !self.plant.networks[device.network].protocol.is_can() {
            return Supervision::None;
        }
        let Some(file) = &device.file else {
            return Supervision::Heartbeat { period_ms };
        };
        let producer = file.entry(PRODUCER_HEARTBEAT);
        if producer.is_some_and(|entry| entry.access.is_writable()) {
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
            None if self.can_be_guarded(device) => Supervision::Guarding { period_ms },
            None => Supervision::None,
        }
    }

    /// Guarding takes remote frames, which CAN FD does not have.
    fn can_be_guarded(&self, device: &Device) -> bool {
        let plant = self.plant;
        let manager = plant.manager_of(device.network);
        manager.is_some_and(|it| plant.is_way_all(false, plant.port(it).network, device.network))
    }

    /// Whether a port is a manager, or learns all that one on its bridge knows.
    pub(super) fn knows_boots(&self, id: PortId) -> bool {
        let mut ports = self.plant.gateways[id.gateway].ports.iter().enumerate();
        ports.any(|(port, it)| it.manager && self.plant.act_as_one(id, PortId { port, ..id }))
    }

    /// Whether a port on the device's network can tell that it is good. A port that is not the
    /// manager listens to the heartbeats of the devices that it has links with.
    pub(super) fn watches(&self, port: PortId, device: usize) -> bool {
        let is_booted = self.knows_boots(port) && self.plant.devices[device].file.is_some();
        let port = self.plant.port(port);
        !self.plant.networks[port.network].protocol.is_can()
            || is_booted
            || matches!(self.supervision[device], Supervision::Heartbeat { .. })
    }

    pub(super) fn warn_of_unnoticed_losses(&mut self) {
        let mut warned = BTreeSet::new();
        for route in &self.routes {
            let device = &self.plant.devices[route.from.device];
            let is_silent = self.supervision[route.from.device] == Supervision::None
                && self.plant.networks[device.network].protocol.is_can();
            let is_unwatched = |via: Via| is_silent || !self.watches(via.source, route.from.device);
            if route.via.is_some_and(is_unwatched) && warned.insert(route.from.device) {
                let effect = match route.from.point {
                    Point::Online => "`@online` stays true",
                    _ => "its last values stay in place of `on_loss`",
                };
                let message = format!("nothing notices if `{}` is lost: {effect}", device.name);
                let problem = Problem::at(&device.span, message);
                self.warnings.push(problem.help("it needs a `heartbeat`"));
            }
        }
    }
}
