//! How a device's PDOs differ from those that the plant gives it.

use std::collections::BTreeMap;

use fieldspan_canopen::cob_id::{INVALID, NO_REMOTE};
use fieldspan_canopen::objects::{CONCISE_DCF, RPDO_COMMUNICATION, TPDO_COMMUNICATION};
use fieldspan_canopen::pdo::{COB_ID, TRANSMISSION_TYPE};
use fieldspan_od::concise::ConciseDcf;
use fieldspan_od::{Abort, Address, DataType, bits};
use fieldspan_plant::Build;
use fieldspan_plant::build::Node;
use fieldspan_plant::device::DeviceFile;
use fieldspan_powerlink::pdo::{Channel, MappingEntry};

use super::deploy::{U8, U32};
use super::error::attempt;
use super::{Client, Result, Target};

/// From a communication parameter to its mapping, and the indices that each kind spans.
const MAPPING: u16 = 0x200;

/// One sentence for each difference. `position` is one in the plant's devices.
pub fn compare(
    client: &mut Client,
    build: &Build,
    position: usize,
    target: Target,
) -> Result<Vec<String>> {
    let Some(planned) = Planned::of(build, position) else {
        return Ok(Vec::new());
    };
    let mut comparison = Comparison {
        client,
        target,
        planned,
        name: String::new(),
        differences: Vec::new(),
    };
    match attempt(comparison.run())? {
        Ok(()) => {}
        Err(abort) => comparison.note(format!("cannot be read: {abort}")),
    }
    Ok(comparison.differences)
}

/// The device's file under its boot writes.
struct Planned<'a> {
    file: &'a DeviceFile,
    node: u8,
    is_can: bool,
    /// Its MN takes no value from the file, so the device has its defaults.
    has_cdc: bool,
    written: BTreeMap<Address, u64>,
}

impl<'a> Planned<'a> {
    /// `None` if the plant has no say in its PDOs.
    fn of(build: &'a Build, position: usize) -> Option<Self> {
        let (plant, place) = (&build.plant, Node::Device(position));
        let device = &plant.devices[position];
        let is_can = plant.networks[device.network].protocol.is_can();
        let writes = build.devices[position].writes.iter();
        let mut written: BTreeMap<_, _> = writes.map(|it| (it.address, it.number())).collect();
        let mn = plant.manager_of(device.network).filter(|_| !is_can);
        if let Some(mn) = mn {
            let mut values = build.gateways[mn.gateway].ports[mn.port].values.iter();
            let dcf = values.find(|it| it.address == Address::new(CONCISE_DCF, device.node));
            let dcf = dcf.and_then(|it| ConciseDcf::parse(&it.data).ok());
            let records = dcf.into_iter().flat_map(|it| it.records());
            written.extend(records.map(|it| (it.address, bits::from_le(it.data))));
        }
        let mut pdos = build.networks[device.network].pdos.iter();
        let is_linked = pdos.any(|it| it.producer == place || it.consumers.contains(&place));
        Some(Self {
            file: device
                .file
                .as_deref()
                .filter(|_| is_can || mn.is_some() || is_linked)?,
            node: device.node,
            is_can,
            has_cdc: mn.is_some_and(|it| plant.port(it).powerlink.cdc.is_some()),
            written,
        })
    }

    fn number(&self, index: u16, sub: u8) -> Option<u64> {
        let address = Address::new(index, sub);
        self.written.get(&address).copied().or_else(|| {
            let entry = self.file.entry(address)?;
            // On POWERLINK the linker leaves out a node ID or version that equals the default.
            let is_default = !self.is_can && index & MAPPING == 0 && entry.access.is_writable();
            match self.has_cdc || is_default {
                true => entry.default_number(self.node),
                false => entry.number(self.node),
            }
        })
    }

    /// The entries of a mapping as far as they are known, and whether that is all of them.
    fn mapping(&self, index: u16) -> (Vec<u64>, bool) {
        let count = self.number(index, 0);
        let subs = 1..=count.map_or(254, |it| it as u8);
        let entries: Vec<u64> = subs.map_while(|sub| self.number(index, sub)).collect();
        let is_whole = count == Some(entries.len() as u64);
        (
            entries.into_iter().filter(|&it| it != 0).collect(),
            is_whole,
        )
    }
}

struct Comparison<'a> {
    client: &'a mut Client,
    target: Target,
    planned: Planned<'a>,
    /// Of the PDO in hand.
    name: String,
    differences: Vec<String>,
}

impl Comparison<'_> {
    fn run(&mut self) -> Result<()> {
        let is_can = self.planned.is_can;
        for (first, letter) in [(RPDO_COMMUNICATION, 'R'), (TPDO_COMMUNICATION, 'T')] {
            // A device may have more PDOs than its file: look on after each one that it has.
            let mut follows = true;
            for index in first..first + MAPPING {
                let objects = &self.planned.file.objects;
                if follows
                    || objects.contains_key(&index)
                    || objects.contains_key(&(index + MAPPING))
                {
                    self.name = format!("{letter}PDO {} ({index:04X}h)", index - first + 1);
                    follows = if is_can {
                        self.canopen(index)?
                    } else {
                        self.powerlink(index)?
                    };
                }
            }
        }
        self.error_control()
    }

    /// The entries with which the device notices that its senders are gone.
    fn error_control(&mut self) -> Result<()> {
        let is_meant = |index| matches!(index, 0x100C | 0x100D | 0x1016 | 0x1029);
        for (address, planned) in self.planned.written.clone() {
            let entry = self.planned.file.entry(address);
            if let Some(entry) = entry.filter(|_| self.planned.is_can && is_meant(address.index))
                && let Some(actual) = self.read(address.index, address.sub, entry.data_type)?
            {
                self.name = format!("its watchdog ({address})");
                self.differs("the value", format!("{actual:X}h"), format!("{planned:X}h"));
            }
        }
        Ok(())
    }

    fn note(&mut self, text: String) {
        self.differences.push(format!("{} {text}", self.name));
    }

    fn differs(&mut self, what: &str, actual: String, planned: String) {
        if actual != planned {
            self.note(format!(
                "has {what} {actual}, and the plant gives {planned}"
            ));
        }
    }

    /// `None` if the device lacks the entry.
    fn read(&mut self, index: u16, sub: u8, data_type: DataType) -> Result<Option<u64>> {
        match self
            .client
            .read_number(self.target, Address::new(index, sub), data_type)
        {
            Err(error) if error.abort().is_some_and(says_absent) => Ok(None),
            number => number.map(Some),
        }
    }

    fn parameter(&mut self, what: &str, index: u16, sub: u8) -> Result<()> {
        if let Some(planned) = self.planned.number(index, sub)
            && let Some(actual) = self.read(index, sub, U8)?
        {
            self.differs(what, actual.to_string(), planned.to_string());
        }
        Ok(())
    }

    /// Tells whether the device has this PDO.
    fn canopen(&mut self, index: u16) -> Result<bool> {
        let is_on = |id: u64| id as u32 & INVALID == 0 && id != 0;
        let can_id = |id: u64| format!("{:03X}h", id as u32 & !NO_REMOTE);
        let is_known = self.planned.file.objects.contains_key(&index);
        // `None` where the file has the PDO, but leaves its COB-ID open.
        let planned = match self.planned.number(index, COB_ID) {
            _ if !is_known => Some(INVALID.into()),
            planned => planned.filter(|&it| it != 0),
        };
        let actual = self.read(index, COB_ID, U32)?;
        // With nothing mapped, a PDO does nothing under any COB-ID.
        let planned_is_empty = self.planned.number(index + MAPPING, 0) == Some(0);
        match (actual.filter(|&it| is_on(it)), planned) {
            (None, Some(planned)) if is_on(planned) && !planned_is_empty => {
                let state = if actual.is_some() { "off" } else { "missing" };
                self.note(format!(
                    "is {state}, and the plant has it at {}",
                    can_id(planned)
                ));
            }
            (None, _) => {}
            (Some(actual), Some(planned)) if !is_on(planned) => {
                if self.read(index + MAPPING, 0, U8)? != Some(0) {
                    self.note(format!(
                        "is on at {}, and the plant has it off",
                        can_id(actual)
                    ));
                }
            }
            (Some(actual), planned) => {
                self.differs("CAN-ID", can_id(actual), can_id(planned.unwrap_or(actual)));
                self.parameter("transmission type", index, TRANSMISSION_TYPE)?;
                self.mapping(index + MAPPING)?;
            }
        }
        Ok(actual.is_some())
    }

    /// Tells whether the device has this channel.
    fn powerlink(&mut self, index: u16) -> Result<bool> {
        let exists = self.mapping(index + MAPPING)?;
        if exists && !self.planned.mapping(index + MAPPING).0.is_empty() {
            self.parameter("node ID", index, Channel::NODE)?;
            self.parameter("mapping version", index, Channel::VERSION)?;
        }
        Ok(exists)
    }

    /// Tells whether the device has this mapping.
    fn mapping(&mut self, index: u16) -> Result<bool> {
        let (planned, is_whole) = self.planned.mapping(index);
        let Some(count) = self.read(index, 0, U8)? else {
            if !planned.is_empty() {
                self.note(format!("has no mapping at {index:04X}h"));
            }
            return Ok(false);
        };
        let data_type = if self.planned.is_can {
            U32
        } else {
            DataType::UNSIGNED64
        };
        let mut actual = Vec::new();
        for sub in 1..=count as u8 {
            actual.extend(self.read(index, sub, data_type)?.filter(|&it| it != 0));
        }
        if !is_whole && self.planned.file.objects.contains_key(&index) {
            actual.truncate(planned.len());
        }
        self.differs(
            "the mapping",
            self.describe(&actual),
            self.describe(&planned),
        );
        Ok(true)
    }

    /// Such as `[6040:00/16, 60FF:00/32]`, on POWERLINK with `@` and each one's first bit.
    fn describe(&self, entries: &[u64]) -> String {
        let each = entries.iter().map(|&raw| {
            if self.planned.is_can {
                let (address, bits) = Address::from_mapping(raw as u32);
                return format!("{address}/{bits}");
            }
            let entry = MappingEntry::from_raw(raw);
            format!("{}/{}@{}", entry.address, entry.bits, entry.bit_offset)
        });
        format!("[{}]", each.collect::<Vec<_>>().join(", "))
    }
}

/// Devices refuse an entry that they lack with all kinds of codes. These ones say nothing of it.
fn says_absent(abort: Abort) -> bool {
    ![
        Abort::TIMEOUT,
        Abort::NO_ANSWER,
        Abort::NO_RESOURCE,
        Abort::LOCAL_CONTROL,
    ]
    .contains(&abort)
}
