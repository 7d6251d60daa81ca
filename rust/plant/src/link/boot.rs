//! What a manager writes to a device at boot: its DCF's values, error control, PDOs, then `set`.

use fieldspan_canopen::cob_id::{INVALID, NO_REMOTE, SYNC};
use fieldspan_canopen::objects::SYNC_ID;
use fieldspan_canopen::pdo::{COB_ID, EVENT_TIMER, INHIBIT_TIME, TRANSMISSION_TYPE};
use fieldspan_od::Address;

use super::Linker;
use super::bridge::SECOND_SDO;
use super::carrier::{Carrier, Key, Side};
use super::device_pdos::{DevicePdo, MAPPING};
use super::manager::node_values;
use super::supervision::PRODUCER_HEARTBEAT;
use super::values::concise_dcf;
use crate::build::{DeviceBuild, Node, Write};
use crate::device::{DeviceFile, Entry, Value};
use crate::diagnostic::{Problem, Result};
use crate::plant::literal::{check_limits, raw_number};
use crate::plant::{Device, Setting};

const STORE_ALL: Address = Address::new(0x1010, 1);
const VERIFY_CONFIGURATION: [Address; 2] = [Address::new(0x1020, 1), Address::new(0x1020, 2)];

/// A list of writes that takes only what the device's file says is writable.
pub(super) struct Script<'a> {
    pub device: &'a Device,
    pub file: &'a DeviceFile,
    pub writes: Vec<Write>,
}

impl Script<'_> {
    pub fn number(&mut self, address: Address, value: impl Into<u64>) {
        let entry = self.file.entry(address);
        let size = entry.filter(|it| it.access.is_writable());
        if let Some(size) = size.and_then(|it| it.data_type.size()) {
            let data = value.into().to_le_bytes()[..size].to_vec();
            self.writes.push(Write { address, data });
        }
    }

    pub fn check(&self, address: Address, value: u64) -> std::result::Result<(), String> {
        self.file.entry(address).map_or(Ok(()), |entry| {
            check_limits(value, entry.data_type, entry.limits(self.device.node))
        })
    }

    /// An entry that the plant file sets is left to that setting.
    pub fn unless_set(&mut self, address: Address, value: impl Into<u64>) {
        if self.setting(address).is_none() {
            self.number(address, value);
        }
    }

    pub fn setting(&self, address: Address) -> Option<&Setting> {
        self.device.set.iter().find(|it| it.address == address)
    }

    fn settings(&mut self, wanted: impl Fn(Address) -> bool) {
        let settings = self.device.set.iter().filter(|it| wanted(it.address));
        self.writes.extend(settings.map(|it| Write {
            address: it.address,
            data: it.data.clone(),
        }));
    }
}

fn is_pdo_object(address: Address) -> bool {
    (0x1400..=0x1BFF).contains(&address.index)
}

impl Linker<'_> {
    pub(super) fn build_device(&mut self, position: usize) -> Result<DeviceBuild> {
        let device = &self.plant.devices[position];
        let mut writes = self.boot_writes(position)?;
        let stamp = stamp(device, &writes).filter(|_| !self.pdos[position].is_untouched);
        if let Some(file) = &device.file {
            let mut script = Script {
                device,
                file,
                writes,
            };
            for (address, value) in VERIFY_CONFIGURATION
                .into_iter()
                .zip(stamp.into_iter().flatten())
            {
                script.number(address, value);
            }
            if device.boot.store {
                script.number(STORE_ALL, u32::from_le_bytes(*b"save"));
            }
            writes = script.writes;
        }
        let supervision = self.supervision[position];
        Ok(DeviceBuild {
            name: device.name.clone(),
            manager_values: node_values(device, supervision, &writes, stamp),
            writes,
            supervision,
        })
    }

    fn boot_writes(&mut self, position: usize) -> Result<Vec<Write>> {
        let device = &self.plant.devices[position];
        let is_can = self.plant.networks[device.network].protocol.is_can();
        let Some(file) = device.file.as_deref().filter(|_| is_can) else {
            return Ok(Vec::new());
        };
        self.check_settings(position)?;
        let mut script = Script {
            device,
            file,
            writes: Vec::new(),
        };
        if self.pdos[position].is_untouched {
            self.write_stated(&mut script);
            self.check_armed(position, &script);
            return Ok(script.writes);
        }
        self.write_sync_id(&mut script);
        self.write_file_values(position, &mut script);
        self.write_error_control(position, &mut script);
        self.write_second_channel(position, &mut script);
        let is_turned_off = self.pdos_to_turn_off(position);
        for channel in &self.pdos[position].channels {
            // A valid PDO refuses a new CAN-ID, so even one that is used goes off under its old one.
            if is_turned_off(channel) {
                script.number(
                    Address::new(channel.index(), COB_ID),
                    channel.cob_id | INVALID,
                );
            }
            self.write_pdo(position, channel, &mut script);
        }
        script.settings(|address| !is_pdo_object(address));
        self.check_armed(position, &script);
        Ok(script.writes)
    }

    /// A device that is not booted gets only what the plant states for it, and from someone else.
    fn write_stated(&mut self, script: &mut Script) {
        let Script { device, file, .. } = *script;
        let own_ms = file.number(PRODUCER_HEARTBEAT, device.node).unwrap_or(0);
        let stated_ms = device.heartbeat_ms.or(device.boot.guarding_ms.map(|_| 0));
        if let Some(period_ms) = stated_ms.filter(|&it| u64::from(it) != own_ms) {
            script.number(PRODUCER_HEARTBEAT, period_ms);
        }
        script.settings(|_| true);
        if let Some(Write { address, .. }) = script.writes.first() {
            let message = format!(
                "`{0}` has `boot = false`, but the plant changes its {address}: someone else has to write {0}.dcf to it",
                device.name
            );
            self.warnings.push(Problem::at(&device.span, message));
        }
    }

    fn check_settings(&mut self, device: usize) -> Result<()> {
        for Setting { address, span, .. } in &self.plant.devices[device].set {
            let mut channels = self.pdos[device].channels.iter();
            let is_tuning = address.sub > COB_ID && channels.any(|it| it.index() == address.index);
            if is_pdo_object(*address) && !is_tuning {
                let message = format!("the linker sets {address}, like all COB-IDs and mappings");
                return Err(Problem::at(span, message).help("link the entries instead"));
            }
            let key = Key::entry(device, *address);
            if self.targets.contains_key(&key) {
                let message = format!("a link overwrites {address} as soon as the device starts");
                self.warnings.push(Problem::at(span, message));
            }
        }
        Ok(())
    }

    /// Some devices start as SYNC producers, or listen to another ID. This goes first, before such
    /// a device has sent a SYNC of its own.
    fn write_sync_id(&self, script: &mut Script) {
        let Script { device, file, .. } = *script;
        let address = Address::new(SYNC_ID, 0);
        let Some(entry) = file.entry(address) else {
            return;
        };
        let stated = [entry.default_number(device.node), entry.number(device.node)];
        // Bit 31 means nothing in this entry.
        let differs = |id: u64| id as u32 & !INVALID != u32::from(SYNC);
        let has_sync = self.plant.networks[device.network].cycle.is_some();
        if has_sync && stated.into_iter().flatten().any(differs) {
            script.unless_set(address, SYNC);
        }
    }

    /// The `ParameterValue`s of a DCF.
    fn write_file_values(&mut self, position: usize, script: &mut Script) {
        let Script { device, file, .. } = *script;
        let is_moved = file.commissioning.as_ref().and_then(|it| it.node) != Some(device.node);
        let withheld = self.withheld_values(position);
        let is_setting = |entry: &&Entry| match entry.address.index {
            _ if withheld.contains(&entry.address) => false,
            // Writing these is a command: clear the errors, store, restore, load a program.
            0x1003 | 0x1010 | 0x1011 | 0x1F50 | 0x1F51 => false,
            // The date of a configuration that this one replaces.
            0x1020 => false,
            // The CAN-IDs of EMCY and SDO, worked out for another node.
            0x1014 | 0x1200..=0x127F if is_moved => {
                matches!(entry.configured, Some(Value::NodePlus(_)))
            }
            _ => !is_pdo_object(entry.address) && entry.address != PRODUCER_HEARTBEAT,
        };
        for entry in file.entries().filter(is_setting) {
            let Entry {
                address, data_type, ..
            } = *entry;
            let is_ours = self.targets.contains_key(&Key::entry(position, address))
                || script.setting(address).is_some()
                || script
                    .writes
                    .first()
                    .is_some_and(|it| it.address == address);
            let data = entry.configured_bytes(device.node);
            if entry.configured.is_some()
                && data.is_none()
                && entry.access.is_writable()
                && !is_ours
            {
                let message = format!(
                    "the value of {address} in {} is left out: it is no {data_type} value",
                    file.name
                );
                self.warnings
                    .push(Problem::at(&device.span, message).help("`set` can state it"));
            }
            let Some(data) =
                data.filter(|it| entry.access.is_writable() && !is_ours && !it.is_empty())
            else {
                continue;
            };
            let limits = entry.limits(device.node);
            match data_type
                .size()
                .map(|_| check_limits(raw_number(&data), data_type, limits))
            {
                Some(Err(reason)) => self.warnings.push(Problem::at(
                    &device.span,
                    format!(
                        "the value of {address} in {} is left out: {reason}",
                        file.name
                    ),
                )),
                _ => script.writes.push(Write { address, data }),
            }
        }
    }

    /// Like a PDO, a valid channel refuses a new CAN-ID.
    fn write_second_channel(&self, device: usize, script: &mut Script) {
        let Some(channel) = self.second_channels.get(&device) else {
            return;
        };
        for (address, id) in SECOND_SDO.into_iter().zip(channel.ids) {
            script.writes.retain(|write| write.address != address);
            let old = script
                .file
                .entry(address)
                .and_then(|it| it.default_number(script.device.node));
            if let Some(old) = old.filter(|&it| it != 0 && it as u32 & INVALID == 0) {
                script.unless_set(address, old as u32 | INVALID);
            }
            script.unless_set(address, id);
        }
    }

    /// The carrier that uses a PDO of a device, and the device's side of it.
    pub(super) fn user_of(&self, device: usize, channel: &DevicePdo) -> Option<(&Carrier, &Side)> {
        self.carriers_of(device, channel.flow)
            .find_map(|(_, carrier)| {
                let side = carrier.side(Node::Device(device), channel.flow)?;
                (side.channel.as_ref()?.number == channel.number).then_some((carrier, side))
            })
    }

    /// Clear, write, count, validate: some devices insist on that order.
    fn write_pdo(&self, device: usize, channel: &DevicePdo, script: &mut Script) {
        let index = channel.index();
        let at = |sub| Address::new(index, sub);
        let used = self.user_of(device, channel);
        script.settings(|address| address.index == index);
        let id = used.map(|(carrier, _)| carrier.can_id());
        let Some(id) = id.or(channel.kept_id.map(u32::from)) else {
            return;
        };

        // Its links may have tuned it.
        let channel = used
            .and_then(|(_, side)| side.channel.as_ref())
            .unwrap_or(channel);
        script.unless_set(at(TRANSMISSION_TYPE), channel.transmission);
        let inhibit = script.file.entry(at(INHIBIT_TIME));
        if inhibit
            .and_then(|it| it.default_number(script.device.node))
            .unwrap_or(0)
            != u64::from(channel.inhibit)
        {
            script.unless_set(at(INHIBIT_TIME), channel.inhibit);
        }
        if channel.event_timer_ms != 0 {
            script.unless_set(at(EVENT_TIMER), channel.event_timer_ms);
        }
        let entries = match channel.fixed() {
            Some(entries) => (channel.keeps_mapping).then(|| {
                entries
                    .iter()
                    .map(|&(it, bits)| it.to_mapping(bits))
                    .collect()
            }),
            None => used.and_then(|(carrier, side)| self.device_mapping(device, carrier, side)),
        };
        if let Some(entries) = entries {
            let count = Address::new(index + MAPPING, 0);
            script.number(count, 0u8);
            for (sub, &entry) in (1..).zip(&entries) {
                script.number(Address::new(count.index, sub), entry);
            }
            script.number(count, entries.len() as u8);
        }
        script.number(at(COB_ID), id | channel.cob_id & NO_REMOTE);
    }
}

/// The date and time for 1020h, if the device can keep them. They are a hash of all that it is given,
/// so that they change with the configuration and with nothing else.
pub(super) fn stamp(device: &Device, writes: &[Write]) -> Option<[u32; 2]> {
    const MILLIS_PER_DAY: u64 = 86_400_000;
    let file = device
        .file
        .as_ref()
        .filter(|_| !device.boot.always_configure && !writes.is_empty())?;
    let is_ours = |it| {
        file.entry(it).is_some_and(|it| it.access.is_writable()) && device.setting(it).is_none()
    };
    VERIFY_CONFIGURATION
        .into_iter()
        .all(is_ours)
        .then_some(())?;
    let version = device.boot.program.as_ref().map_or(0, |it| it.version);
    let bytes = concise_dcf(writes)
        .into_iter()
        .chain(version.to_le_bytes())
        .chain([device.node, device.boot.store.into()]);
    // FNV-1a.
    let hash = bytes.fold(0xCBF2_9CE4_8422_2325, |hash: u64, byte| {
        (hash ^ u64::from(byte)).wrapping_mul(0x100_0000_01B3)
    });
    // Both are valid as a date and a time, and neither is 0, which would mean "not configured".
    Some([1 + (hash >> 32) % 0xFFFF, 1 + hash % (MILLIS_PER_DAY - 1)].map(|it| it as u32))
}
