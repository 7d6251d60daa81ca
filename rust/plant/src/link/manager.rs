//! The objects with which a CANopen port manages and supervises its network.

use std::collections::BTreeSet;

use fieldspan_canopen::objects::{
    CONCISE_DCF, CONSUMER_HEARTBEAT, EXPECTED_DEVICE_TYPE, NMT_STARTUP, NODE_ASSIGNMENT, SYNC_ID,
    SYNC_PERIOD,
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

impl Linker<'_> {
    pub(super) fn write_manager(&self, id: PortId, devices: &[DeviceBuild], values: &mut Values) {
        let network = self.plant.port(id).network;
        values.u32(NMT_STARTUP, 0, IS_MANAGER);
        if let Some(cycle) = self.plant.networks[network].cycle {
            values.u32(SYNC_ID, 0, PRODUCE_SYNC);
            values.u32(SYNC_PERIOD, 0, cycle.as_micros() as u32);
        }
        for port in self.plant.other_ports(id) {
            values.u32(NODE_ASSIGNMENT, port.node, LISTED);
        }
        for (position, device) in self.plant.devices_within(network) {
            let mut assignment = LISTED;
            if device.mandatory {
                assignment |= MANDATORY;
            }
            if let Supervision::Guarding { period_ms } = self.supervision[position] {
                assignment |= u32::from(period_ms) << 16 | u32::from(MISSED_BEATS) << 8;
            }
            if device.file.is_some() {
                assignment |= BOOT;
                for (array, expected) in (EXPECTED_DEVICE_TYPE..).zip(device.identity()) {
                    values.u32(array, device.node, expected);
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
        if !port.manager && self.knows_boots(id) {
            return;
        }
        let ends = self.routes.iter().filter_map(|route| {
            let via = route.via?;
            Some([
                (via.source, route.from.device),
                (via.target, route.to.device),
            ])
        });
        let linked: BTreeSet<(PortId, usize)> = ends.flatten().collect();
        let devices = (self.plant.devices_within(port.network))
            .filter(|&(position, _)| port.manager || linked.contains(&(id, position)))
            .filter_map(|(position, device)| match self.supervision[position] {
                Supervision::Heartbeat { period_ms } => Some((device.node, period_ms)),
                _ => None,
            });
        let ports = (self.plant.other_ports(id).into_iter())
            .filter(|it| port.manager && it.heartbeat_ms != 0)
            .map(|it| (it.node, it.heartbeat_ms));
        for (sub, (node, period_ms)) in (1..).zip(devices.chain(ports)) {
            let entry = heartbeat_consumer(node, period_ms.saturating_mul(MISSED_BEATS));
            values.u32(CONSUMER_HEARTBEAT, sub, entry);
        }
    }
}
