//! The stored configuration of a gateway: each port's PDOs and links as dictionary values.

use fieldspan_canopen::objects::SYNC_PERIOD;
use fieldspan_canopen::pdo::merge::awaited_bytes;
use fieldspan_canopen::pdo::{COB_ID, EARLY_INPUTS, EVENT_TIMER, INHIBIT_TIME, TRANSMISSION_TYPE};
use fieldspan_gateway::bridge::objects::bit;
use fieldspan_gateway::objects::{
    CONFIGURE, CONFIGURED_BY_OTHERS, LAYOUT_CHECKSUM, LEAST_FALL, partner, tables_of,
};
use fieldspan_gateway::{Gateway, LoadError, config};
use fieldspan_od::Address;
use fieldspan_od::capacity::PDOS;
use fieldspan_od::image::Variable;
use fieldspan_od::mapping::Flow;

use super::Linker;
use super::carrier::{Carrier, Key, Side};
use super::device_pdos::{EVENT_DRIVEN, LAST_SYNCHRONOUS, MAPPING, first_index};

use super::supervision::PRODUCER_HEARTBEAT;
use super::values::{Values, concise_dcf};
use crate::build::layout::checksum;
use crate::build::{DeviceBuild, GatewayBuild, Node, PortBuild};
use crate::diagnostic::{Problem, Result};
use crate::plant::{PortId, Trigger};

const DEVICE_NAME: Address = Address::new(0x1008, 0);
const FLOWS: [Flow; 2] = [Flow::Receive, Flow::Transmit];

impl Linker<'_> {
    pub(super) fn build_gateway(
        &self,
        gateway: usize,
        devices: &[DeviceBuild],
    ) -> Result<GatewayBuild> {
        let planned = &self.plant.gateways[gateway];
        let ids = (0..planned.ports.len()).map(|port| PortId { gateway, port });
        let ports = ids.map(|id| self.build_port(id, devices));
        let ports: Vec<PortBuild> = ports.collect::<Result<_>>()?;

        let values: Vec<Vec<u8>> = ports.iter().map(|it| concise_dcf(&it.values)).collect();
        let stored = planned.ports.iter().zip(&values).map(|(port, values)| {
            let network = &self.plant.networks[port.network];
            (network.port_settings(port.node), values.as_slice())
        });
        let mut configuration = Vec::new();
        config::encode(
            &planned.name,
            &stored.collect::<Vec<_>>(),
            &mut configuration,
        );
        try_load(&configuration).map_err(|error| {
            let message = format!("gateway `{}` cannot run this plant: {error}", planned.name);
            Problem::at(&planned.span, message)
        })?;
        Ok(GatewayBuild {
            name: planned.name.clone(),
            configuration,
            ports,
        })
    }

    fn build_port(&self, id: PortId, devices: &[DeviceBuild]) -> Result<PortBuild> {
        let port = self.plant.port(id);
        let protocol = self.plant.networks[port.network].protocol;
        let mut values = Values::default();
        values.bytes(DEVICE_NAME, self.plant.gateways[id.gateway].name.as_bytes());
        let layout = checksum(self.plant, &self.signals, id);
        values.bytes(LAYOUT_CHECKSUM, &layout.to_le_bytes());
        values.bytes(CONFIGURE, &[self.plant.takes_configuration(id).into()]);
        if protocol.is_can() {
            values.bytes(PRODUCER_HEARTBEAT, &port.heartbeat_ms.to_le_bytes());
            self.write_heartbeat_consumers(id, &mut values);
            if port.manager {
                self.write_manager(id, devices, &mut values);
            }
            self.write_can_pdos(id, &mut values)?;
            for node in self.configured_by_others(id) {
                let (address, mask) = bit(CONFIGURED_BY_OTHERS, node.into());
                values.set_bits(address, mask);
            }
            self.write_bridge(id, &mut values);
        } else {
            self.write_powerlink_port(id, devices, &mut values);
        }
        values.bytes(LEAST_FALL, &self.least_fall_ms(id).to_le_bytes());
        self.write_coupling(id, &mut values);
        self.write_links(id, &mut values)?;
        self.tables.write(self.plant, id, &mut values);
        self.routing_channels.write(self.plant, id, &mut values);

        let variables = self.images.of_port(id);
        let mut variables: Vec<_> = variables
            .map(|(key, it)| (it, self.key_name(key)))
            .collect();
        let padding = FLOWS
            .iter()
            .filter_map(|&it| self.layout.padding.get(&(id, it)));
        let padding = padding.flatten().filter_map(|it| Variable::at(it.address));
        variables.extend(padding.map(|it| (it, format!("Padding {}", it.offset))));
        variables.sort_by_key(|(variable, _)| (variable.image, variable.offset));
        variables.dedup();
        Ok(PortBuild {
            values: values.into_changes(tables_of(protocol, port.node), port.node),
            variables,
        })
    }

    pub(super) fn port_sides(
        &self,
        id: PortId,
        flow: Flow,
    ) -> impl Iterator<Item = (&Carrier, &Side)> {
        let carriers = self.carriers.of(Node::Port(id), flow);
        carriers.filter_map(move |(_, it)| Some((it, it.side(Node::Port(id), flow)?)))
    }

    pub(super) fn variable(&self, port: PortId, flow: Flow, key: &Key) -> Option<Address> {
        self.images.get(port, flow, key).map(|(_, address)| address)
    }

    fn write_can_pdos(&self, id: PortId, values: &mut Values) -> Result<()> {
        // With its period, a port that sends on SYNC notices when that fails.
        let cycle = self.plant.networks[self.plant.port(id).network].cycle;
        for flow in FLOWS {
            for (number, (carrier, side)) in self.port_sides(id, flow).enumerate() {
                if number == PDOS {
                    let limit = format!("CONFIG_FIELDSPAN_PDOS is {PDOS} each way");
                    let message = format!("the gateway's port has no PDO left: {limit}");
                    return Err(Problem::at(&carrier.span, message));
                }
                let index = first_index(flow) + number as u16;
                values.u32(index, COB_ID, carrier.can_id());
                values.u8(index, TRANSMISSION_TYPE, EVENT_DRIVEN);
                if let (Flow::Receive, Some(kind)) = (flow, self.gathered_type(carrier)) {
                    values.u8(index, TRANSMISSION_TYPE, kind);
                    values.bytes(EARLY_INPUTS, &[1]);
                }
                if flow == Flow::Receive {
                    values.u16(index, EVENT_TIMER, self.deadline_ms(carrier));
                    values.bytes(partner(flow, number), &[self.known_source(id, carrier)]);
                } else {
                    values.bytes(
                        partner(flow, number),
                        &[self.receiver_to_await(id, carrier)],
                    );
                    let sending = self.sending(carrier);
                    values.u8(index, TRANSMISSION_TYPE, sending.transmission);
                    values.u16(index, INHIBIT_TIME, sending.inhibit);
                    if let Some(cycle) = cycle.filter(|_| sending.transmission <= LAST_SYNCHRONOUS)
                    {
                        values.u32(SYNC_PERIOD, 0, cycle.as_micros() as u32);
                    }
                    values.u16(index, EVENT_TIMER, sending.event_timer_ms);
                }
                if flow == Flow::Transmit && carrier.trigger == Trigger::All {
                    values.bytes(awaited_bytes(number), &self.awaited(id, side).to_le_bytes());
                }
                let entries = side
                    .mapping(carrier.bits, |key| self.variable(id, flow, key), |_| true)
                    .expect("a port has every dummy type, and a variable for each slot");
                values.u8(index + MAPPING, 0, entries.len() as u8);
                for (sub, entry) in (1..).zip(entries) {
                    values.u32(index + MAPPING, sub, entry);
                }
            }
        }
        Ok(())
    }

    /// The bytes of a port's PDO that other PDOs deliver, one bit each.
    fn awaited(&self, id: PortId, side: &Side) -> u64 {
        let hops = self.routes_of(id.gateway).flat_map(|it| it.hops());
        let delivered: Vec<Key> = hops
            .filter(|it| !it.is_status && it.target.0 == id)
            .map(|it| it.target.2)
            .collect();
        let slots = side
            .slots
            .iter()
            .filter(|slot| delivered.contains(&slot.key));
        let bytes = slots
            .flat_map(|it| it.bit_offset / 8..(it.bit_offset + u16::from(it.bits)).div_ceil(8));
        bytes.fold(0, |mask, byte| mask | 1 << byte)
    }
}

/// The code that runs a configuration has the last word on it.
fn try_load(configuration: &[u8]) -> std::result::Result<(), LoadError> {
    // A gateway is megabytes, an unoptimised build copies it, and the caller's stack may be small.
    let thread = std::thread::Builder::new().stack_size(8 * size_of::<Gateway>());
    let load = || Gateway::new().load(configuration);
    std::thread::scope(|scope| match thread.spawn_scoped(scope, load) {
        Ok(thread) => thread
            .join()
            .unwrap_or_else(|panic| std::panic::resume_unwind(panic)),
        Err(_) => load(),
    })
}
