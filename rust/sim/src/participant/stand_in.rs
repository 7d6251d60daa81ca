//! The dictionary of a CANopen device that has no file, made from its rows of `map.json`.

use std::collections::{BTreeMap, BTreeSet};

use fieldspan_canopen::{cob_id, objects::*, pdo};
use fieldspan_od::{Address, DataType, Dictionary, table};
use fieldspan_plant::Build;
use fieldspan_plant::build::{Direction, Frame, Signal, Supervision};
use fieldspan_plant::plant::{Boot, MISSED_BEATS};

use crate::dictionary::{DeviceDictionary, PROGRAM_DATA, PROGRAM_VERSION, RESTORE_DEFAULTS};

const FIRST_SIGNAL: u16 = 0x2000;
const SIGNALS_PER_INDEX: usize = 254;
/// A PLC repeats its outputs, so that a gateway that has been reset gets them again.
const REPEAT_MS: u32 = 100;
const EVENT_DRIVEN: u32 = 255;
const IS_MANAGER: u32 = 1;
const LISTED_AND_BOOTED: u32 = 0b101;

/// What a manager compares with the device's file, in the order of 1F84h and those after it.
pub const IDENTITY_ENTRIES: [Address; 5] = [
    Address::new(DEVICE_TYPE, 0),
    Address::new(IDENTITY, 1),
    Address::new(IDENTITY, 2),
    Address::new(IDENTITY, 3),
    Address::new(IDENTITY, 4),
];

/// Where a stand-in keeps its `number`th signal.
pub fn signal_address(number: usize) -> Address {
    let index = FIRST_SIGNAL + (number / SIGNALS_PER_INDEX) as u16;
    Address::new(index, (number % SIGNALS_PER_INDEX) as u8 + 1)
}

pub struct StandIn(pub DeviceDictionary);

impl StandIn {
    pub fn new(heartbeat_ms: u16) -> Self {
        let mut this = Self(DeviceDictionary::default());
        for address in IDENTITY_ENTRIES {
            this.add(address.index, address.sub, DataType::UNSIGNED32, 0);
        }
        this.add(
            PRODUCER_HEARTBEAT,
            0,
            DataType::UNSIGNED16,
            heartbeat_ms.into(),
        );
        // No state change when another node is lost.
        this.add(ERROR_BEHAVIOUR, 1, DataType::UNSIGNED8, 1);
        this
    }

    fn add(&mut self, index: u16, sub: u8, data_type: DataType, value: u32) {
        self.0
            .add(Address::new(index, sub), data_type, &value.to_le_bytes());
    }

    fn add_u32(&mut self, index: u16, sub: u8, value: u32) {
        self.add(index, sub, DataType::UNSIGNED32, value);
    }

    pub fn add_signals(&mut self, signals: &[(Address, &Signal)]) {
        for (direction, first) in [
            (Direction::Input, RPDO_COMMUNICATION),
            (Direction::Output, TPDO_COMMUNICATION),
        ] {
            let mut frames = BTreeMap::<u16, Vec<_>>::new();
            for row @ (_, signal) in signals.iter().filter(|(_, it)| it.direction == direction) {
                if let Frame::Can(id) = signal.frame {
                    frames.entry(id).or_default().push(row);
                }
            }
            for (index, (id, mut rows)) in (first..).zip(frames) {
                self.add_u32(index, pdo::COB_ID, id.into());
                self.add(
                    index,
                    pdo::TRANSMISSION_TYPE,
                    DataType::UNSIGNED8,
                    EVENT_DRIVEN,
                );
                if direction == Direction::Output {
                    self.add(index, pdo::EVENT_TIMER, DataType::UNSIGNED16, REPEAT_MS);
                }
                rows.sort_by_key(|(_, signal)| signal.bit_offset);
                self.map(index + (RPDO_MAPPING - RPDO_COMMUNICATION), &rows);
            }
        }
    }

    fn map(&mut self, index: u16, rows: &[&(Address, &Signal)]) {
        let (mut entries, mut end) = (Vec::new(), 0);
        for &&(address, signal) in rows {
            let gap = signal.bit_offset.saturating_sub(end) / 8;
            let dummy = Address::new(DataType::UNSIGNED8.0, 0).to_mapping(8);
            entries.extend(std::iter::repeat_n(dummy, gap.into()));
            entries.push(address.to_mapping(signal.bits));
            end = signal.bit_offset + u16::from(signal.bits);
            self.0.add_mappable(address, signal.data_type);
        }
        self.add(index, 0, DataType::UNSIGNED8, entries.len() as u32);
        for (sub, entry) in (1..).zip(entries) {
            self.add_u32(index, sub, entry);
        }
    }

    /// Adds what a PLC's own tool would set up from the generated DCFs and EDS files.
    pub fn manage(&mut self, build: &Build, network: usize, own_node: u8) {
        let plant = &build.plant;
        self.add_u32(NMT_STARTUP, 0, IS_MANAGER);
        if let Some(cycle) = plant.networks[network].cycle {
            self.add_u32(SYNC_ID, 0, cob_id::PRODUCER | u32::from(cob_id::SYNC));
            self.add_u32(SYNC_PERIOD, 0, cycle.as_micros() as u32);
        }
        let mut nodes = BTreeSet::new();
        for (_, port) in plant
            .ports_within(network)
            .filter(|(_, it)| nodes.insert(it.node))
        {
            self.add_u32(NODE_ASSIGNMENT, port.node, LISTED_AND_BOOTED);
            self.consume_heartbeat(port.node, port.heartbeat_ms);
        }
        for (position, device) in plant
            .devices_within(network)
            .filter(|(_, it)| it.node != own_node)
        {
            let built = &build.devices[position];
            if let Supervision::Heartbeat { period_ms } = built.supervision {
                self.consume_heartbeat(device.node, period_ms);
            }
            for write in &built.manager_values {
                let field = table::find(&[fieldspan_canopen::OBJECTS], write.address.index)
                    .and_then(|it| it.field(write.address.sub));
                self.0.add(
                    write.address,
                    field.map_or(DataType::DOMAIN, |it| it.data_type),
                    &write.data,
                );
            }
        }
    }

    /// Adds the objects that the manager has been told to use on a device with no file.
    pub fn prepare_for(&mut self, boot: &Boot) {
        if let Some(sub) = boot.restore {
            self.add_u32(RESTORE_DEFAULTS, sub, 1);
        }
        if boot.program.is_some() {
            self.0.add(PROGRAM_DATA, DataType::DOMAIN, &[]);
            self.add(PROGRAM_DATA.index + 1, 1, DataType::UNSIGNED8, 1);
            self.add_u32(PROGRAM_VERSION.index, 1, 0);
            self.add_u32(PROGRAM_VERSION.index + 1, 1, 0);
        }
    }

    fn consume_heartbeat(&mut self, node: u8, period_ms: u16) {
        let free = (1..=127).find(|&sub| self.0.get(CONSUMER_HEARTBEAT, sub).is_none());
        if let Some(sub) = free.filter(|_| period_ms != 0) {
            let timeout = period_ms.saturating_mul(MISSED_BEATS);
            self.add_u32(
                CONSUMER_HEARTBEAT,
                sub,
                u32::from(node) << 16 | u32::from(timeout),
            );
        }
    }
}
