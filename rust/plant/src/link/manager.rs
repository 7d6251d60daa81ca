//! The objects with which a CANopen port manages and supervises its network.

use std::collections::BTreeSet;

use fieldspan_canopen::objects::{
    CONCISE_DCF, CONSUMER_HEARTBEAT, NMT_STARTUP, NODE_ASSIGNMENT, SYNC_ID, SYNC_PERIOD,
};
use fieldspan_od::Address;

use super::Linker;
use super::supervision::heartbeat_consumer;
use super::values::{Values, concise_dcf};
use crate::build::{DeviceBuild, Supervision};
use crate::plant::{MISSED_BEATS, PortId};

const PRODUCE_SYNC: u32 = 1 << 30 | 0x80;
const IS_MANAGER: u32 = 1;
const LISTED: u32 = 1;
const BOOT: u32 = 1 << 2;
const MANDATORY: u32 = 1 << 3;
/// The manager's arrays of expected values, and the entry of a device that each is compared with.
const IDENTITY: [(u16, Address); 3] = [
    (0x1F84, Address::new(0x1000, 0)),
    (0x1F85, Address::new(0x1018, 1)),
    (0x1F86, Address::new(0x1018, 2)),
];

impl Linker<'_> {
    pub(super) fn write_manager(&self, id: PortId, devices: &[DeviceBuild], values: &mut Values) {
        let network = self.plant.port(id).network;
        values.u32(NMT_STARTUP, 0, IS_MANAGER);
        if let Some(cycle) = self.plant.networks[network].cycle {
            values.u32(SYNC_ID, 0, PRODUCE_SYNC);
            values.u32(SYNC_PERIOD, 0, cycle.as_micros() as u32);
        }
        for (_, port) in self.plant.ports_on(network).filter(|&(it, _)| it != id) {
            values.u32(NODE_ASSIGNMENT, port.node, LISTED);
        }
        for (position, device) in self.plant.devices_on(network) {
            let mut assignment = LISTED;
            if device.mandatory {
                assignment |= MANDATORY;
            }
            if let Supervision::Guarding { period_ms } = self.supervision[position] {
                assignment |= u32::from(period_ms) << 16 | u32::from(MISSED_BEATS) << 8;
            }
            if let Some(file) = &device.file {
                assignment |= BOOT;
                for (array, address) in IDENTITY {
                    let expected = file.number(address, device.node).unwrap_or(0);
                    values.u32(array, device.node, expected as u32);
                }
            }
            values.u32(NODE_ASSIGNMENT, device.node, assignment);
            let writes = &devices[position].writes;
            if !writes.is_empty() {
                values.bytes(Address::new(CONCISE_DCF, device.node), &concise_dcf(writes));
            }
        }
    }

    /// A manager listens to every heartbeat, any other port to the devices that it has links with.
    pub(super) fn write_heartbeat_consumers(&self, id: PortId, values: &mut Values) {
        let port = self.plant.port(id);
        let ends = self.routes.iter().filter_map(|route| {
            let via = route.via?;
            Some([
                (via.source, route.from.device),
                (via.target, route.to.device),
            ])
        });
        let linked: BTreeSet<(PortId, usize)> = ends.flatten().collect();
        let devices = (self.plant.devices_on(port.network))
            .filter(|&(position, _)| port.manager || linked.contains(&(id, position)))
            .filter_map(|(position, device)| match self.supervision[position] {
                Supervision::Heartbeat { period_ms } => Some((device.node, period_ms)),
                _ => None,
            });
        let ports = (self.plant.ports_on(port.network))
            .filter(|&(other, it)| port.manager && other != id && it.heartbeat_ms != 0)
            .map(|(_, it)| (it.node, it.heartbeat_ms));
        for (sub, (node, period_ms)) in (1..).zip(devices.chain(ports)) {
            let entry = heartbeat_consumer(node, period_ms.saturating_mul(MISSED_BEATS));
            values.u32(CONSUMER_HEARTBEAT, sub, entry);
        }
    }
}
