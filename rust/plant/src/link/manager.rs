//! The objects with which a CANopen port manages and supervises its network.

use std::collections::BTreeSet;

use fieldspan_canopen::objects::{
    BOOT_TIME, CONCISE_DCF, CONSUMER_HEARTBEAT, EXPECTED_CONFIGURATION_DATE, EXPECTED_DEVICE_TYPE,
    EXPECTED_PDOS, EXPECTED_SOFTWARE, FIRST_VALUES, FLYING_TIMING, NMT_INHIBIT, NMT_STARTUP,
    NO_RESET, NODE_ASSIGNMENT, NODE_PROGRAM, RESET_COMMUNICATION, RESET_ON_LOSS,
    RESTORE_CONFIGURATION, SYNC_ID, SYNC_PERIOD, VALUES_ON_LOSS,
};
use fieldspan_od::Address;

use super::Linker;
use super::supervision::heartbeat_consumer;
use super::values::{Values, concise_dcf};
use crate::build::{DeviceBuild, Node, Supervision, Write};
use crate::plant::{Device, MISSED_BEATS, Management, PortId, Reaction, Reset, Start};

const PRODUCE_SYNC: u32 = 1 << 30 | 0x80;

/// A word from its bits, the lowest first.
fn flags<const N: usize>(bits: [bool; N]) -> u32 {
    (bits.iter().rev()).fold(0, |word, &bit| word << 1 | u32::from(bit))
}

/// 1F80h.
fn startup(options: &Management) -> u32 {
    flags([
        true,
        options.start == Start::Broadcast,
        options.waits,
        options.start == Start::None,
        options.on_mandatory_loss == Reaction::ResetAll,
        options.priority.is_some(),
        options.on_mandatory_loss == Reaction::StopAll,
    ])
}

/// The bits of 1F81h that any node has.
fn listed(is_booted: bool, is_mandatory: bool) -> u32 {
    flags([true, false, is_booted, is_mandatory])
}

/// A device's entries in its manager's arrays.
pub(super) fn node_values(
    device: &Device,
    supervision: Supervision,
    writes: &[Write],
    stamp: Option<[u32; 2]>,
) -> Vec<Write> {
    let (boot, node, mut values) = (&device.boot, device.node, Values::default());
    let image = boot.program.as_ref().and_then(|it| it.image.as_ref());
    let steps = flags([
        // It spares the device the broadcast that resets all others.
        boot.keep_alive || !boot.enabled && device.file.is_some(),
        boot.program.is_some(),
        boot.program.as_ref().is_some_and(|it| it.update),
        boot.restore.is_some(),
    ]);
    let guarding = match supervision {
        Supervision::Guarding { period_ms } => {
            u32::from(period_ms) << 16 | u32::from(MISSED_BEATS) << 8
        }
        _ => 0,
    };
    values.u32(
        NODE_ASSIGNMENT,
        node,
        guarding | steps << 4 | listed(boot.enabled, device.mandatory),
    );
    if boot.enabled {
        let identity = (EXPECTED_DEVICE_TYPE..).zip(device.identity());
        let stamp = (EXPECTED_CONFIGURATION_DATE..).zip(stamp.into_iter().flatten());
        let version = boot
            .program
            .as_ref()
            .map(|it| (EXPECTED_SOFTWARE, it.version));
        for (array, expected) in identity.chain(stamp).chain(version) {
            values.u32(array, node, expected);
        }
        boot.restore
            .inspect(|&sub| values.u8(RESTORE_CONFIGURATION, node, sub));
        image.inspect(|it| values.bytes(Address::new(NODE_PROGRAM, node), it));
        if !writes.is_empty() {
            values.bytes(Address::new(CONCISE_DCF, node), &concise_dcf(writes));
        }
    }
    values.into_writes()
}

impl Linker<'_> {
    pub(super) fn write_manager(&self, id: PortId, devices: &[DeviceBuild], values: &mut Values) {
        let (plant, port) = (self.plant, self.plant.port(id));
        let options = &port.management;
        values.u32(NMT_STARTUP, 0, startup(options));
        values.u32(BOOT_TIME, 0, options.boot_time_ms);
        values.u16(
            NMT_INHIBIT,
            0,
            options.nmt_inhibit.as_micros().div_ceil(100) as u16,
        );
        if let Some(priority) = options.priority {
            let times = plant.negotiation(port.network);
            let entries = [
                times.timeout,
                times.delay,
                priority.into(),
                times.priority_slot,
                times.node_slot,
            ];
            (1..)
                .zip(entries)
                .for_each(|(sub, value)| values.u16(FLYING_TIMING, sub, value));
        }
        if let Some(cycle) = plant.networks[port.network].cycle {
            values.u32(SYNC_ID, 0, PRODUCE_SYNC);
            values.u32(SYNC_PERIOD, 0, cycle.as_micros() as u32);
        }
        for other in plant.other_ports(id).into_iter().map(|it| plant.port(it)) {
            values.u32(NODE_ASSIGNMENT, other.node, listed(false, other.mandatory));
        }
        for (position, device) in plant.devices_within(port.network) {
            for write in &devices[position].manager_values {
                values.bytes(write.address, &write.data);
            }
            let reset = match plant.reset_on_loss(position) {
                Reset::Node => 0,
                Reset::Communication => RESET_COMMUNICATION,
                Reset::None => NO_RESET,
            };
            values.u8(RESET_ON_LOSS, device.node, reset);
            let lists = [
                (
                    EXPECTED_PDOS,
                    self.expected_pdos(position, &devices[position].writes),
                ),
                (VALUES_ON_LOSS, self.values_on_loss(id, position)),
                (FIRST_VALUES, self.first_values(id, position)),
            ];
            for (index, list) in lists.iter().filter(|(_, it)| !it.is_empty()) {
                values.bytes(Address::new(*index, device.node), &concise_dcf(list));
            }
        }
    }

    /// A manager listens to every heartbeat, any other port to the nodes that it has links with.
    pub(super) fn write_heartbeat_consumers(&self, id: PortId, values: &mut Values) {
        let (plant, port) = (self.plant, self.plant.port(id));
        let mut nodes = BTreeSet::new();
        if port.manager {
            nodes.extend(
                plant
                    .devices_within(port.network)
                    .map(|(it, _)| Node::Device(it)),
            );
            nodes.extend(plant.other_ports(id).into_iter().map(Node::Port));
        } else if !self.knows_boots(id) {
            for route in self.routes_of(id.gateway) {
                for leg in route.legs.iter().filter(|it| it.producer != it.consumer) {
                    if leg.consumer == Node::Port(id) {
                        nodes.insert(leg.producer);
                    } else if let (Node::Device(_), true) =
                        (leg.consumer, leg.producer == Node::Port(id))
                    {
                        nodes.insert(leg.consumer);
                    }
                }
            }
        }
        let beating = nodes.into_iter().filter(|&it| self.heartbeat_ms(it) != 0);
        for (sub, node) in (1..).zip(beating) {
            let timeout_ms = self.heartbeat_ms(node).saturating_mul(MISSED_BEATS);
            values.u32(
                CONSUMER_HEARTBEAT,
                sub,
                heartbeat_consumer(self.node_id(node), timeout_ms),
            );
        }
    }
}
