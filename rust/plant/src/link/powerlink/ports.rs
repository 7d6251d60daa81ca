//! The power-on values of a gateway's POWERLINK port, as the MN or as a CN.

use fieldspan_gateway::objects::LAYOUT_VERSION;
use fieldspan_od::Address;
use fieldspan_od::mapping::Flow;
use fieldspan_powerlink::limits::MIN_PAYLOAD_LIMIT;
use fieldspan_powerlink::mn::objects::{self as mn, assignment, startup};
use fieldspan_powerlink::objects::{
    CYCLE_LENGTH, LOSS_OF_PREQ, LOSS_OF_SOA, LOSS_OF_SOC, MTU, MULTIPLEXED_CYCLES, PREQ_LIMIT,
    PRES_LIMIT, SOC_TOLERANCE,
};
use fieldspan_powerlink::pdo::{Channel, MappingEntry};

use super::schedule::{Schedule, nanos};
use crate::build::layout::mapping_version;
use crate::build::{DeviceBuild, Frame, Node};
use crate::link::Linker;
use crate::link::carrier::{Carrier, Side};
use crate::link::device_pdos::first_index;
use crate::link::values::Values;
use crate::plant::{Management, PortId, Reaction, Start};

/// The sub-index of an error counter's threshold.
const THRESHOLD: u8 = 3;

/// A loss counts 8.
fn threshold(losses: u8) -> u32 {
    8 * u32::from(losses) - 1
}

fn flags<const N: usize>(bits: [(bool, u32); N]) -> u32 {
    let set = bits.into_iter().filter(|&(is_set, _)| is_set);
    set.fold(0, |word, (_, bit)| word | bit)
}

fn startup_flags(options: &Management) -> u32 {
    let reacts = |reaction| options.on_mandatory_loss == reaction;
    flags([
        (true, startup::CHECK_IDENTITY | startup::CHECK_CONFIGURATION),
        (
            options.start == Start::Broadcast,
            startup::START_BY_BROADCAST,
        ),
        (
            options.start == Start::None,
            startup::APPLICATION_STARTS_NODES,
        ),
        (options.waits, startup::APPLICATION_ENTERS_OPERATIONAL),
        (reacts(Reaction::ResetAll), startup::RESET_ALL_ON_LOSS),
        (reacts(Reaction::StopAll), startup::STOP_ALL_ON_LOSS),
    ])
}

impl Linker<'_> {
    pub(in crate::link) fn write_powerlink_port(
        &self,
        id: PortId,
        devices: &[DeviceBuild],
        values: &mut Values,
    ) {
        let port = self.plant.port(id);
        let schedule = self.managed.schedules.get(&port.network);
        values.bytes(CYCLE_LENGTH, &self.cycle_us(port.network).to_le_bytes());
        if let Some(schedule) = schedule {
            values.bytes(MTU, &schedule.mtu.to_le_bytes());
            values.bytes(MULTIPLEXED_CYCLES, &[schedule.round]);
        }
        self.write_expectations(id, devices, values);
        if !port.manager {
            for (address, value) in self.patience(port.network) {
                values.bytes(address, &value.to_le_bytes());
            }
            let version = self.version(Node::Port(id), Flow::Receive);
            values.bytes(LAYOUT_VERSION, &[version]);
            for flow in [Flow::Receive, Flow::Transmit] {
                values.u8(first_index(flow), Channel::VERSION, version);
            }
            return self.write_channels(id, values);
        }
        if let Some(schedule) = schedule {
            self.write_nodes(id, schedule, devices, values);
            self.write_channels(id, values);
        }
        if let Some(cdc) = self.managed.cdcs.get(&port.network) {
            cdc.write(values);
        }
        self.write_stated_timeouts(id, values);
    }

    /// How long each CN waits for its MN.
    pub(super) fn patience(&self, network: usize) -> Vec<(Address, u32)> {
        let mn = self.plant.mn_of(network).map(|it| self.plant.port(it));
        let losses = mn.and_then(|it| it.powerlink.loss_limit);
        let thresholds = [LOSS_OF_SOC, LOSS_OF_SOA, LOSS_OF_PREQ].into_iter();
        let thresholds =
            thresholds.filter_map(|it| Some((Address::new(it, THRESHOLD), threshold(losses?))));
        let tolerance = nanos(self.plant.networks[network].tolerance());
        thresholds.chain([(SOC_TOLERANCE, tolerance)]).collect()
    }

    /// The multiplexed ones among a CN and the nodes that it hears: each ID and its cycle.
    pub(super) fn multiplexed_for(&self, node: Node, schedule: &Schedule) -> Vec<(u8, u8)> {
        let nodes = self
            .overheard(node)
            .map(|it| it.producer.node)
            .chain([node]);
        let cycles = nodes
            .filter_map(|it| Some((self.node_id(it), schedule.polls.get(&it)?.multiplexed_cycle)));
        cycles.filter(|&(_, cycle)| cycle != 0).collect()
    }

    /// The mapping version of a CN's own PReq or PRes.
    pub(super) fn version(&self, node: Node, flow: Flow) -> u8 {
        if let Node::Port(port) = node {
            return mapping_version(self.plant, port, self.layout.lock.mapping_version());
        }
        let address = Address::new(first_index(flow), Channel::VERSION);
        self.stated(node, address).unwrap_or(0) as u8
    }

    fn write_nodes(
        &self,
        id: PortId,
        schedule: &Schedule,
        devices: &[DeviceBuild],
        values: &mut Values,
    ) {
        let port = self.plant.port(id);
        values.bytes(mn::STARTUP, &startup_flags(&port.management).to_le_bytes());
        values.bytes(mn::SOC_TO_PREQ, &schedule.soc_to_preq_ns.to_le_bytes());
        values.bytes(mn::SLOT_TIMEOUT, &schedule.asnd_timeout_ns.to_le_bytes());
        for node in self.controlled_nodes(port.network) {
            let (sub, poll) = (self.node_id(node), schedule.polls.get(&node));
            let is_multiplexed = poll.is_some_and(|it| it.multiplexed_cycle != 0);
            let assigned = flags([
                (true, assignment::CONTROLLED | assignment::START),
                (self.is_mandatory(node), assignment::MANDATORY),
                (poll.is_none(), assignment::ASYNC_ONLY),
                (is_multiplexed, assignment::MULTIPLEXED),
            ]);
            values.u32(mn::NODE_ASSIGNMENT, sub, assigned);
            if let Some(poll) = poll {
                values.u16(mn::PREQ_LIMITS, sub, poll.preq_bytes);
                values.u16(mn::PRES_LIMITS, sub, poll.pres_bytes);
                values.u32(mn::PRES_TIMEOUTS, sub, poll.response_ns);
                values.u8(mn::MULTIPLEXED_CYCLE, sub, poll.multiplexed_cycle);
            }
            if let Node::Device(device) = node {
                for write in &devices[device].manager_values {
                    values.bytes(write.address, &write.data);
                }
            }
        }
    }

    /// These suit the MN's hardware rather than the plant, so they also hold over a CDC.
    fn write_stated_timeouts(&self, id: PortId, values: &mut Values) {
        let port = self.plant.port(id);
        let options = &port.powerlink;
        if let Some(timeout) = options.asnd_timeout {
            values.bytes(mn::SLOT_TIMEOUT, &nanos(timeout).to_le_bytes());
        }
        let limit = options.loss_limit.map(threshold);
        limit.inspect(|&it| values.u32(mn::CYCLE_OVERRUNS, THRESHOLD, it));
        for node in self.controlled_nodes(port.network) {
            let sub = self.node_id(node);
            if let Some(timeout) = (self.poll_of(node).pres_timeout).or(options.poll.pres_timeout) {
                values.u32(mn::PRES_TIMEOUTS, sub, nanos(timeout));
            }
            for list in [mn::LOST_PRES_THRESHOLD, mn::LOST_STATUS_THRESHOLD] {
                limit.inspect(|&it| values.u32(list, sub, it));
            }
        }
    }

    /// A CN's first channel each way is its own PReq or PRes. Any other names a node.
    fn write_channels(&self, id: PortId, values: &mut Values) {
        let is_mn = self.plant.port(id).manager;
        for flow in [Flow::Receive, Flow::Transmit] {
            let mut next = first_index(flow) + u16::from(!is_mn);
            for (carrier, side) in self.port_sides(id, flow) {
                let is_preq = carrier.frame == Some(Frame::PReq);
                let (owner, its_flow, own_limit) = match is_preq {
                    true => (carrier.consumers[0].node, Flow::Receive, PREQ_LIMIT),
                    false => (carrier.producer.node, Flow::Transmit, PRES_LIMIT),
                };
                let (mut index, mut limit) = (first_index(flow), own_limit);
                if owner != Node::Port(id) {
                    (index, limit) = (next, Address::new(mn::PRES_LIMITS, self.node_id(owner)));
                    next += 1;
                    values.u8(index, Channel::NODE, self.node_id(owner));
                    values.u8(index, Channel::VERSION, self.version(owner, its_flow));
                }
                if !is_mn {
                    let bytes = carrier.bits.div_ceil(8).max(MIN_PAYLOAD_LIMIT);
                    values.bytes(limit, &bytes.to_le_bytes());
                }
                let entries = self.port_mapping(id, flow, carrier, side);
                values.u8(index + Channel::TO_MAPPING, 0, entries.len() as u8);
                for (sub, entry) in (1..=u8::MAX).zip(entries) {
                    let address = Address::new(index + Channel::TO_MAPPING, sub);
                    values.bytes(address, &entry.to_raw().to_le_bytes());
                }
            }
        }
    }

    fn port_mapping(
        &self,
        id: PortId,
        flow: Flow,
        carrier: &Carrier,
        side: &Side,
    ) -> Vec<MappingEntry> {
        let entries = side.slots.iter().map(|slot| MappingEntry {
            address: (self.variable(id, flow, &slot.key)).expect("each slot has a variable"),
            bit_offset: slot.bit_offset,
            bits: slot.bits.into(),
        });
        let mut entries: Vec<MappingEntry> = entries.collect();
        if flow == Flow::Transmit || carrier.frame == Some(Frame::PReq) {
            entries.extend(self.layout.padding.get(&(id, flow)).into_iter().flatten());
            entries.sort_by_key(|it| it.bit_offset);
        }
        // A device refuses a PReq that is shorter than its fixed mapping.
        let bytes = carrier.bits.div_ceil(8);
        if flow == Flow::Transmit && entries.iter().all(|it| it.end() < bytes) {
            entries.push(MappingEntry {
                address: Address::new(0, 0),
                bit_offset: 8 * (bytes - 1),
                bits: 8,
            });
        }
        entries
    }
}
