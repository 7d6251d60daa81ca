//! What an MN writes to a device at boot: its concise DCF.

use fieldspan_od::Address;
use fieldspan_od::mapping::Flow;
use fieldspan_powerlink::mn::objects::{
    CONCISE_DCF, EXPECTED_DATE, EXPECTED_DEVICE_TYPE, MULTIPLEXED_CYCLE, PRES_LIMITS,
};
use fieldspan_powerlink::objects::{
    CYCLE_LENGTH, MTU, MULTIPLEXED_CYCLES, PREQ_LIMIT, PRES_LIMIT, RPDO_COMMUNICATION,
    SOC_TOLERANCE, TPDO_COMMUNICATION, VERIFY_CONFIGURATION,
};
use fieldspan_powerlink::pdo::{Channel, MappingEntry};

use super::mappings::Mapping;
use super::schedule::Schedule;
use crate::build::{DeviceBuild, Frame, Node, Supervision, Write};
use crate::device::{DeviceFile, Entry};
use crate::diagnostic::{Problem, Result};
use crate::link::Linker;
use crate::link::boot::stamp;
use crate::link::carrier::{Carrier, Key};
use crate::link::values::{Values, concise_dcf};
use crate::plant::Device;
use crate::plant::literal::{check_limits, raw_number};

/// What must agree with the MN, whatever an XDC or `set` says.
fn is_the_linkers(address: Address) -> bool {
    let timing = [
        CYCLE_LENGTH,
        PREQ_LIMIT,
        PRES_LIMIT,
        MULTIPLEXED_CYCLES,
        MTU,
    ];
    let lists = [VERIFY_CONFIGURATION, PRES_LIMITS, MULTIPLEXED_CYCLE];
    (0x1400..=0x1BFF).contains(&address.index)
        || timing.contains(&address)
        || lists.contains(&address.index)
}

/// Writing these clears the errors, stores, restores, loads a program or resets.
fn is_command(address: Address) -> bool {
    [0x1003, 0x1010, 0x1011, 0x1F50, 0x1F51, 0x1F9E].contains(&address.index)
}

struct Script<'a> {
    device: &'a Device,
    file: &'a DeviceFile,
    writes: Vec<Write>,
}

impl Script<'_> {
    /// Writes an entry that the device has and allows to be written.
    fn number(&mut self, address: Address, value: impl Into<u64>) -> Result<()> {
        let entry = (self.file.entry(address)).filter(|it| it.access.is_writable());
        let Some((entry, size)) = entry.and_then(|it| Some((it, it.data_type.size()?))) else {
            return Ok(());
        };
        let (value, Device { name, span, .. }) = (value.into(), self.device);
        check_limits(value, entry.data_type, entry.limits(self.device.node)).map_err(|reason| {
            let what = &entry.name;
            Problem::at(
                span,
                format!("`{name}` would refuse {address} ({what}): {reason}"),
            )
        })?;
        let data = value.to_le_bytes()[..size].to_vec();
        self.writes.push(Write { address, data });
        Ok(())
    }

    /// The same for a size, which a device that has it fixed must have room for.
    fn size(&mut self, address: Address, bytes: u16) -> Result<()> {
        let fixed = (self.file.entry(address)).filter(|it| !it.access.is_writable());
        match fixed.and_then(|it| it.number(self.device.node)) {
            Some(fixed) if fixed < bytes.into() => {
                let Device { name, span, .. } = self.device;
                let message =
                    format!("`{name}` needs {bytes} in {address}, which is fixed at {fixed}");
                Err(Problem::at(span, message))
            }
            _ => self.number(address, bytes),
        }
    }

    fn has(&self, address: Address) -> bool {
        self.writes.iter().any(|it| it.address == address)
    }
}

impl Linker<'_> {
    pub(in crate::link) fn build_controlled(&mut self, position: usize) -> Result<DeviceBuild> {
        let device = &self.plant.devices[position];
        let (mut writes, mut values) = (Vec::new(), Values::default());
        if self.managed.schedules.contains_key(&device.network) {
            for (list, expected) in (EXPECTED_DEVICE_TYPE..).zip(device.identity()) {
                values.u32(list, device.node, expected);
            }
            if let Some(file) = &device.file {
                let mut script = Script {
                    device,
                    file,
                    writes,
                };
                self.write_script(position, &mut script)?;
                let parts = stamp(device, &script.writes).into_iter().flatten();
                for ((sub, list), part) in (1..).zip(EXPECTED_DATE..).zip(parts) {
                    script.number(Address::new(VERIFY_CONFIGURATION, sub), part)?;
                    values.u32(list, device.node, part);
                }
                writes = script.writes;
                values.bytes(
                    Address::new(CONCISE_DCF, device.node),
                    &concise_dcf(&writes),
                );
            }
        }
        Ok(DeviceBuild {
            name: device.name.clone(),
            writes,
            manager_values: values.into_writes(),
            supervision: Supervision::None,
        })
    }

    fn write_script(&mut self, position: usize, script: &mut Script) -> Result<()> {
        let (device, node) = (script.device, Node::Device(position));
        let parameters = self.parameters(position, script)?;
        self.warn_of_unarmed_listener(position);
        for count in self.stray_channels(position) {
            script.number(count, 0u8)?;
        }
        let mappings = &self.managed.mappings[&position];
        let own = [
            (RPDO_COMMUNICATION, Flow::Receive, Frame::PReq),
            (TPDO_COMMUNICATION, Flow::Transmit, Frame::PRes),
        ];
        let own = (own.into_iter())
            .filter(|it| matches!(mappings.own(it.1), Mapping::Free { .. }))
            .map(|(index, flow, frame)| (index, flow, self.own_frame(node, frame).map(|it| it.1)));
        let mut heard = self.overheard(node);
        let cross = (mappings.cross.iter()).map(|it| (it.0, Flow::Receive, heard.next()));
        let channels: Vec<_> = own.chain(cross).collect();

        for &(index, ..) in &channels {
            script.number(Address::new(index + Channel::TO_MAPPING, 0), 0u8)?;
        }
        let schedule = &self.managed.schedules[&device.network];
        self.write_timing(node, schedule, script)?;
        for (address, value) in self.patience(device.network) {
            if parameters.iter().all(|it| it.address != address) {
                script.number(address, value)?;
            }
        }
        script.writes.extend(parameters);
        for (index, flow, carrier) in channels {
            self.write_channel(node, (index, flow), carrier, script)?;
        }
        Ok(())
    }

    fn write_timing(&self, node: Node, schedule: &Schedule, script: &mut Script) -> Result<()> {
        script.number(CYCLE_LENGTH, self.cycle_us(script.device.network))?;
        script.size(MTU, schedule.mtu)?;
        if let Some(poll) = schedule.polls.get(&node) {
            script.size(PREQ_LIMIT, poll.preq_bytes)?;
            script.size(PRES_LIMIT, poll.pres_bytes)?;
        }
        for (id, cycle) in self.multiplexed_for(node, schedule) {
            if !script.has(MULTIPLEXED_CYCLES) {
                script.number(MULTIPLEXED_CYCLES, schedule.round)?;
            }
            script.number(Address::new(MULTIPLEXED_CYCLE, id), cycle)?;
        }
        Ok(())
    }

    /// An XDC's `actualValue`s, then `set`.
    fn parameters(&mut self, position: usize, script: &Script) -> Result<Vec<Write>> {
        let Script { device, file, .. } = *script;
        let withheld = self.withheld_values(position);
        let is_target = |address| self.targets.contains_key(&Key::entry(position, address));
        let is_setting = |entry: &&Entry| {
            let address = entry.address;
            entry.configured.is_some()
                && entry.access.is_writable()
                && !(is_the_linkers(address) || is_command(address) || is_target(address))
                && !withheld.contains(&address)
                && address != SOC_TOLERANCE
                && device.set.iter().all(|it| it.address != address)
        };
        let (mut writes, mut warnings) = (Vec::new(), Vec::new());
        for entry in file.entries().filter(is_setting) {
            let (address, data_type) = (entry.address, entry.data_type);
            let check = |data: Vec<u8>| match data_type.size() {
                Some(_) => check_limits(raw_number(&data), data_type, entry.limits(device.node))
                    .map(|()| data),
                None => Ok(data),
            };
            let data = entry.configured_bytes(device.node);
            match (data.ok_or(format!("it is no {data_type} value"))).and_then(check) {
                Ok(data) => writes.extend((!data.is_empty()).then_some(Write { address, data })),
                Err(reason) => warnings.push(Problem::at(
                    &device.span,
                    format!(
                        "the value of {address} in {} is left out: {reason}",
                        file.name
                    ),
                )),
            }
        }
        for setting in &device.set {
            let (address, data) = (setting.address, setting.data.clone());
            if is_the_linkers(address) {
                let message = format!("the linker sets {address}, which must agree with the MN");
                return Err(Problem::at(&setting.span, message)
                    .help("links, and the keys of the network and the MN, decide it"));
            } else if is_target(address) {
                let message = format!("a link overwrites {address} as soon as the device starts");
                warnings.push(Problem::at(&setting.span, message));
            }
            writes.push(Write { address, data });
        }
        self.warnings.extend(warnings);
        Ok(writes)
    }

    fn write_channel(
        &self,
        node: Node,
        (index, flow): (u16, Flow),
        carrier: Option<&Carrier>,
        script: &mut Script,
    ) -> Result<()> {
        let producer = carrier.map(|it| it.producer.node);
        let source = producer.filter(|_| index > RPDO_COMMUNICATION && flow == Flow::Receive);
        let version = match source {
            Some(source) => self.version(source, Flow::Transmit),
            None if index == RPDO_COMMUNICATION || flow == Flow::Transmit => {
                self.version(node, flow)
            }
            None => 0,
        };
        let id = source.map_or(0, |it| self.node_id(it));
        for (sub, value) in [(Channel::NODE, id), (Channel::VERSION, version)] {
            let address = Address::new(index, sub);
            let default = (script.file.entry(address)).and_then(|it| it.default_number(0));
            if default.unwrap_or(0) != u64::from(value) {
                script.number(address, value)?;
            }
        }
        if let Some(source) = source {
            let poll = self.managed.schedules[&script.device.network].polls[&source];
            script.size(Address::new(PRES_LIMITS, id), poll.pres_bytes)?;
        }
        let Some(side) = carrier.and_then(|it| it.side(node, flow)) else {
            return Ok(());
        };
        let mapping = index + Channel::TO_MAPPING;
        for (sub, slot) in (1..=u8::MAX).zip(&side.slots) {
            let entry = MappingEntry {
                address: slot
                    .key
                    .address()
                    .expect("a device with a file has entries"),
                bit_offset: slot.bit_offset,
                bits: slot.bits.into(),
            };
            script.number(Address::new(mapping, sub), entry.to_raw())?;
        }
        script.number(Address::new(mapping, 0), side.slots.len() as u8)
    }
}
