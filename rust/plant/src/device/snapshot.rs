//! Which of a DCF's or XDC's values are not settings, but the state that the device was saved in.

use std::collections::BTreeSet;

use fieldspan_od::{Address, Mappable};

use super::literal::Integer;
use super::{DeviceFile, Entry, Keys, Network};

pub(super) const OBJECT_FLAGS: &str = "ObjFlags";
const REFUSE_DOWNLOAD: i128 = 1;
const GENERIC_IO: u16 = 401;
const DRIVE: u16 = 402;

/// The outputs of a device: the entries that move something when they are written.
pub(crate) struct Outputs<'a> {
    file: &'a DeviceFile,
    profile: u16,
    /// All that its RPDOs map, by default or as configured.
    received: BTreeSet<Address>,
}

impl DeviceFile {
    /// Whether `ObjFlags` bars an entry's value from a download.
    pub(crate) fn bars_download(&self, entry: &Entry) -> bool {
        let flags = |keys: &Keys| {
            let mut keys = keys.iter();
            let (_, text) = keys.find(|(key, _)| key.eq_ignore_ascii_case(OBJECT_FLAGS))?;
            Integer::parse(text.split([';', '#', '/']).next()?)
        };
        let object = self.objects.get(&entry.address.index);
        let flags = flags(&entry.other_keys).or_else(|| flags(&object?.other_keys));
        flags.is_some_and(|it| it.value & REFUSE_DOWNLOAD != 0)
    }

    pub(crate) fn outputs(&self) -> Outputs<'_> {
        let mappings = self.objects.range(0x1600..0x1800);
        let entries = mappings.flat_map(|(_, it)| it.entries.range(1..));
        let values = entries.flat_map(|(_, it)| [it.default_number(0), it.number(0)]);
        let address = |raw: u64| match self.network {
            Network::Canopen => Address::from_mapping(raw as u32).0,
            Network::Powerlink => Address::new(raw as u16, (raw >> 16) as u8),
        };
        let has = |index| self.objects.contains_key(&index);
        Outputs {
            file: self,
            profile: match self.number(Address::new(0x1000, 0), 0).unwrap_or(0) as u16 {
                // Files often leave the device type open.
                0 if has(0x6040) && has(0x6041) => DRIVE,
                profile => profile,
            },
            received: values.flatten().map(address).collect(),
        }
    }
}

impl Outputs<'_> {
    pub fn contains(&self, entry: &Entry) -> bool {
        let (Address { index, sub }, is_mapped) =
            (entry.address, self.received.contains(&entry.address));
        let is_in = |profile| self.profile == profile || entry.mappable.can_receive();
        match index {
            ..0x2000 => false,
            // A profile's objects repeat for each of eight logical devices.
            0x6000..0xA000 => match (0x6000 + index % 0x800, sub) {
                // The controlword, the targets, their offsets, and the digital outputs.
                (0x6040 | 0x6042 | 0x6071 | 0x607A | 0x60B0..=0x60B2 | 0x60FF, 0)
                | (0x60C1, 1..)
                | (0x60FE, 1) => is_in(DRIVE),
                // The digital and analog outputs.
                (0x6200 | 0x6220..=0x6227 | 0x6300 | 0x6320 | 0x6410..=0x6414, _) => {
                    is_in(GENERIC_IO)
                }
                // A drive's RPDOs also carry settings, such as its mode and its ramps.
                _ => is_mapped && self.profile != DRIVE,
            },
            // Some drives mark every gain and limit as a process output.
            _ => is_mapped || entry.mappable == Mappable::Receive && self.profile != DRIVE,
        }
    }

    /// Whether an entry's configured value must not be given to the device.
    pub fn withholds(&self, entry: &Entry) -> bool {
        self.file.bars_download(entry) || self.contains(entry)
    }
}
