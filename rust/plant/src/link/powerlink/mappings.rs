//! The PDO channels that a POWERLINK device offers.

use fieldspan_od::Address;
use fieldspan_od::mapping::Flow;
use fieldspan_powerlink::limits::MAPPING_ENTRIES;
use fieldspan_powerlink::objects::{RPDO_COMMUNICATION, TPDO_COMMUNICATION};
use fieldspan_powerlink::pdo::{Channel, MappingEntry};

use super::cdc::Cdc;
use crate::device::DeviceFile;
use crate::plant::Device;

/// The indices that each kind of PDO object spans.
pub(super) const CHANNELS: u16 = 0x100;

pub(super) enum Mapping {
    Fixed(Vec<MappingEntry>),
    Free { entries: usize },
}

pub(super) struct Mappings {
    pub preq: Mapping,
    pub pres: Mapping,
    /// The channels for other nodes' PRes: the communication parameter, and the entries it takes.
    pub cross: Vec<(u16, usize)>,
    /// Entries start at multiples of this many bits.
    pub granularity: u16,
}

/// The entries of the channel whose communication parameter is at `index`.
pub(super) fn entries_of(index: u16, number: impl Fn(Address) -> Option<u64>) -> Vec<MappingEntry> {
    let at = |sub| number(Address::new(index + Channel::TO_MAPPING, sub));
    let subs = 1..=at(0).map_or(MAPPING_ENTRIES, |count| count as u8);
    let entries = subs.filter_map(at).map(MappingEntry::from_raw);
    entries.filter(|it| it.bits != 0).collect()
}

/// How many entries of a channel can be written. 0 if it is fixed.
fn free_entries(file: &DeviceFile, index: u16, node: u8) -> usize {
    let writable = |sub| {
        let entry = file.entry(Address::new(index + Channel::TO_MAPPING, sub));
        entry.filter(|it| it.access.is_writable())
    };
    let Some(count) = writable(0).filter(|_| file.info.granularity != Some(0)) else {
        return 0;
    };
    let most = count.limits(node).high.unwrap_or(u64::MAX);
    let subs = 1..=most.min(MAPPING_ENTRIES.into()) as u8;
    subs.take_while(|&sub| writable(sub).is_some()).count()
}

impl Mappings {
    pub fn of(device: &Device, cdc: Option<&Cdc>) -> Self {
        let (file, node) = (device.file.as_deref(), device.node);
        let free = |index| match (file, cdc) {
            (Some(file), None) => free_entries(file, index, node),
            _ => 0,
        };
        let number = |address| match cdc {
            Some(cdc) => (cdc.node_value(node, address))
                .or_else(|| file?.entry(address)?.default_number(node)),
            None => file?.number(address, node),
        };
        let mapping = |index| match free(index) {
            0 => Mapping::Fixed(entries_of(index, number)),
            entries => Mapping::Free { entries },
        };
        let takes_any_node = |&index: &u16| {
            let entry = file.and_then(|it| it.entry(Address::new(index, Channel::NODE)));
            entry.is_some_and(|it| it.access.is_writable())
        };
        let others = (RPDO_COMMUNICATION + 1..RPDO_COMMUNICATION + CHANNELS).filter(takes_any_node);
        let others = others.map(|index| (index, free(index)));
        let granularity = file.and_then(|it| it.info.granularity);
        Self {
            preq: mapping(RPDO_COMMUNICATION),
            pres: mapping(TPDO_COMMUNICATION),
            cross: others.filter(|&(_, entries)| entries != 0).collect(),
            granularity: granularity.filter(|&it| it != 0).unwrap_or(8).into(),
        }
    }

    /// That of the device's own PReq or PRes.
    pub fn own(&self, flow: Flow) -> &Mapping {
        match flow {
            Flow::Receive => &self.preq,
            Flow::Transmit => &self.pres,
        }
    }
}
