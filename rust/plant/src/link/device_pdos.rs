//! The PDOs that a device's file offers, and what may be changed in each.

use fieldspan_canopen::cob_id::{INVALID, NO_REMOTE, is_restricted};
use fieldspan_canopen::objects::{RPDO_COMMUNICATION, TPDO_COMMUNICATION};
use fieldspan_canopen::pdo::{COB_ID, EVENT_TIMER, INHIBIT_TIME, MAX_ENTRIES, TRANSMISSION_TYPE};
use fieldspan_od::mapping::{Flow, is_dummy};
use fieldspan_od::{Address, DataType};

use super::can_ids;
use super::carrier::{Key, frame_bits};
use super::timing::Sending;
use crate::device::{DeviceFile, Entry, Value};

use crate::plant::{Device, Plant};

/// From a communication parameter to its mapping.
pub(super) const MAPPING: u16 = 0x200;
pub(super) const MAX_PDOS: u16 = 0x200;
pub(super) const EVENT_DRIVEN: u8 = 255;

const VENDOR_EVENT: u8 = 254;
pub(super) const ACYCLIC: u8 = 0;
pub(super) const EVERY_SYNC: u8 = 1;
pub(super) const LAST_SYNCHRONOUS: u8 = 240;

/// The index of the first communication parameter.
pub(super) const fn first_index(flow: Flow) -> u16 {
    match flow {
        Flow::Receive => RPDO_COMMUNICATION,
        Flow::Transmit => TPDO_COMMUNICATION,
    }
}

pub(super) fn is_mappable(entry: &Entry, flow: Flow) -> bool {
    match flow {
        Flow::Receive => entry.mappable.can_receive(),
        Flow::Transmit => entry.mappable.can_transmit(),
    }
}

/// Whether a mapping entry of this length holds a whole value.
pub(super) fn is_whole(data_type: DataType, bits: u8) -> bool {
    data_type.bits() == Some(bits) || data_type == DataType::BOOLEAN && (1..=8).contains(&bits)
}

/// One PDO of a device.
#[derive(Clone, Debug)]
pub(super) struct DevicePdo {
    pub flow: Flow,
    /// Counted from 0.
    pub number: u16,
    /// The COB-ID that the file gives it.
    pub cob_id: u32,
    /// Whether its COB-ID is read-only, or not ours to write.
    pub is_pinned: bool,
    /// The CAN-ID that a DCF has set it up with. It then runs whether or not a link uses it.
    pub kept_id: Option<u16>,
    /// Whether its mapping is fixed only because a DCF has set it.
    pub keeps_mapping: bool,
    /// Whether it may be valid when the device starts.
    pub starts_valid: bool,
    pub mapping: Mapping,
    /// The transmission type that it has when it is used.
    pub transmission: u8,
    /// Its event timer when it is used; for an RPDO that is a deadline.
    pub event_timer_ms: u16,
    /// The event timer that it has if it is sent on change.
    pub event_refresh_ms: u16,
    /// In 100 microseconds.
    pub inhibit: u16,
    /// Its length in bits and its sending, if it is on although no link uses it.
    pub unlinked: Option<(u16, Sending)>,
    /// Why it cannot carry links, if so.
    pub obstacle: Option<&'static str>,
}

#[derive(Clone, Debug)]
pub(super) enum Mapping {
    /// The address and length of each entry.
    Fixed(Vec<(Address, u8)>),
    Free {
        entries: usize,
    },
}

impl DevicePdo {
    pub fn index(&self) -> u16 {
        first_index(self.flow) + self.number
    }

    /// Such as `TPDO 1`.
    pub fn name(&self) -> String {
        let letter = if self.flow == Flow::Receive { 'R' } else { 'T' };
        format!("{letter}PDO {}", self.number + 1)
    }

    pub fn is_cyclic(&self) -> bool {
        self.transmission <= LAST_SYNCHRONOUS
    }

    pub fn sending(&self) -> Sending {
        Sending {
            transmission: self.transmission,
            inhibit: self.inhibit,
            event_timer_ms: self.event_timer_ms,
        }
    }

    pub fn fixed(&self) -> Option<&[(Address, u8)]> {
        match &self.mapping {
            Mapping::Fixed(entries) => Some(entries),
            Mapping::Free { .. } => None,
        }
    }

    pub fn has_fixed(&self, address: Address) -> bool {
        let mut entries = self.fixed().unwrap_or(&[]).iter();
        entries.any(|&(it, _)| it == address)
    }

    /// The offset and length in bits of an entry in its fixed mapping.
    pub fn place_of(&self, key: &Key) -> Option<(u16, u8)> {
        let entries = self.fixed()?;
        let at = entries.iter().position(|it| Some(it.0) == key.address())?;
        let offset = entries[..at].iter().map(|it| u16::from(it.1)).sum();
        Some((offset, entries[at].1))
    }

    /// The CAN-ID that its file leaves no choice about.
    pub fn pinned_id(&self) -> Option<u16> {
        let is_on = self.cob_id & !NO_REMOTE <= can_ids::LAST_ID.into();
        (self.is_pinned && is_on)
            .then_some(self.cob_id as u16)
            .or(self.kept_id)
    }
}

/// All PDOs of a device; none if it has no file or is not on CAN.
#[derive(Default)]
pub(super) struct DevicePdos {
    pub channels: Vec<DevicePdo>,
    /// Mapped entries start at multiples of this many bits.
    pub granularity: u16,
    /// Whether nobody configures the device, so that all is as its file says.
    pub is_untouched: bool,
}

impl DevicePdos {
    /// With `is_remapped`, a device that is not booted offers what any other would.
    pub fn of(plant: &Plant, device: usize, is_remapped: bool) -> Self {
        let device = &plant.devices[device];
        let network = &plant.networks[device.network];
        let Some(file) = device.file.as_deref().filter(|_| network.protocol.is_can()) else {
            return Self::default();
        };
        let reader = Reader {
            file,
            device,
            is_untouched: !device.boot.enabled && !is_remapped,
            has_sync: network.cycle.is_some(),
            frame_bits: frame_bits(network),
            refresh_ms: network.refresh_ms,
        };
        let mut channels = reader.channels(Flow::Receive, file.info.receive_pdos);
        channels.extend(reader.channels(Flow::Transmit, file.info.transmit_pdos));
        Self {
            granularity: reader.granularity(&channels),
            is_untouched: reader.is_untouched,
            channels,
        }
    }

    pub fn towards(&self, flow: Flow) -> impl Iterator<Item = &DevicePdo> {
        self.channels.iter().filter(move |it| it.flow == flow)
    }

    pub fn is_in_fixed(&self, flow: Flow, address: Address) -> bool {
        self.towards(flow).any(|it| it.has_fixed(address))
    }

    /// The length to map a value with.
    pub fn width(&self, data_type: DataType) -> u8 {
        match data_type.bits() {
            Some(1) if self.granularity > 1 => 8,
            bits => bits.unwrap_or(0),
        }
    }
}

struct Reader<'a> {
    file: &'a DeviceFile,
    device: &'a Device,
    is_untouched: bool,
    has_sync: bool,
    frame_bits: u16,
    refresh_ms: u16,
}

impl Reader<'_> {
    fn entry(&self, index: u16, sub: u8) -> Option<&Entry> {
        self.file.entry(Address::new(index, sub))
    }

    fn writable(&self, index: u16, sub: u8) -> Option<&Entry> {
        (self.entry(index, sub)).filter(|it| it.access.is_writable() && !self.is_untouched)
    }

    fn number(&self, index: u16, sub: u8) -> Option<u64> {
        self.entry(index, sub)?.number(self.device.node)
    }

    /// What the device's `set` gives an entry.
    fn stated(&self, index: u16, sub: u8) -> Option<u64> {
        self.device.setting(Address::new(index, sub))
    }

    /// A DCF's value, where that is not the default. Tools write the defaults out as well.
    fn chosen(&self, index: u16, sub: u8) -> Option<u64> {
        let (entry, node) = (self.writable(index, sub)?, self.device.node);
        let value = entry.configured.as_ref()?.number(entry.data_type, node)?;
        let is_setting =
            Some(value) != entry.default_number(node) && !self.file.bars_download(entry);
        (is_setting && self.allows(entry, value)).then_some(value)
    }

    /// Whether a DCF has the PDO on, with a mapping of its own that the device can take.
    fn keeps_mapping(&self, flow: Flow, index: u16) -> bool {
        let (entries, count) = (
            self.stated_mapping(index + MAPPING),
            self.number(index + MAPPING, 0),
        );
        let is_known = |&(address, bits): &(Address, u8)| {
            is_dummy(address, bits.into())
                || self
                    .file
                    .entry(address)
                    .is_some_and(|it| is_mappable(it, flow))
        };
        self.number(index, COB_ID)
            .is_some_and(|it| it as u32 & INVALID == 0)
            && matches!(self.mapping(index + MAPPING), Mapping::Free { entries: most } if (1..=most).contains(&entries.len()))
            && count == Some(entries.len() as u64)
            && entries.iter().all(is_known)
            && (0..=entries.len() as u8).any(|sub| self.chosen(index + MAPPING, sub).is_some())
    }

    /// A DCF's COB-ID holds for the node that it was worked out for.
    fn kept_id(&self, index: u16, keeps_mapping: bool) -> Option<u16> {
        let (entry, node) = (self.writable(index, COB_ID)?, self.device.node);
        let is_here = self.file.commissioning.as_ref().and_then(|it| it.node) == Some(node)
            || matches!(entry.configured, Some(Value::NodePlus(_)));
        let chosen = self.chosen(index, COB_ID).filter(|_| is_here);
        let id =
            chosen.or(entry.default_number(node).filter(|_| keeps_mapping))? as u32 & !NO_REMOTE;
        let has_entries = !self.stated_mapping(index + MAPPING).is_empty();
        (has_entries && id <= can_ids::LAST_ID.into() && !is_restricted(id as u16))
            .then_some(id as u16)
    }

    fn allows(&self, entry: &Entry, value: u64) -> bool {
        let limits = entry.limits(self.device.node);
        limits.check(entry.data_type, value).is_ok()
    }

    fn channels(&self, flow: Flow, count: Option<u16>) -> Vec<DevicePdo> {
        let first = first_index(flow);
        let indices = self.file.objects.range(first..first + MAX_PDOS);
        let channels = indices.filter_map(|(index, _)| self.channel(flow, index - first));
        let mut channels: Vec<DevicePdo> = channels.collect();
        // A count of 0 beside PDO objects is a header that nobody filled in.
        let count = count.filter(|&count| count != 0).unwrap_or(MAX_PDOS);
        for channel in channels.iter_mut().skip(count.into()) {
            channel.obstacle = Some("is beyond the number of PDOs that the file states");
        }
        channels
    }

    fn channel(&self, flow: Flow, number: u16) -> Option<DevicePdo> {
        let (index, node) = (first_index(flow) + number, self.device.node);
        let entry = self.entry(index, COB_ID)?;
        let is_pinned = self.writable(index, COB_ID).is_none();
        let predefined = can_ids::predefined(flow, number, node).map_or(INVALID, u32::from);
        let (default, current) = (entry.default_number(node), entry.number(node));
        // A DCF's value may be for another node ID, so a writable COB-ID is known by its default.
        let stated = if is_pinned {
            current
        } else {
            default.or(current)
        };
        let cob_id = stated.filter(|&it| it != 0);
        let cob_id = cob_id.map_or(predefined, |it| it as u32);
        let transmission = self.transmission(flow, index);
        let keeps_mapping = self.keeps_mapping(flow, index);
        let mut channel = DevicePdo {
            kept_id: self.kept_id(index, keeps_mapping),
            keeps_mapping,
            flow,
            number,
            cob_id,
            is_pinned,
            starts_valid: (cob_id & current.map_or(INVALID, |it| it as u32)) & INVALID == 0,
            mapping: match keeps_mapping {
                true => Mapping::Fixed(self.stated_mapping(index + MAPPING)),
                false => self.mapping(index + MAPPING),
            },
            transmission,
            event_timer_ms: self.event_timer(flow, index, transmission),
            event_refresh_ms: self.event_timer(flow, index, EVENT_DRIVEN),
            inhibit: (self
                .stated(index, INHIBIT_TIME)
                .or(self.number(index, INHIBIT_TIME)))
            .unwrap_or(0) as u16,
            unlinked: None,
            obstacle: None,
        };
        channel.obstacle = self.obstacle(&channel);
        channel.kept_id.take_if(|_| channel.obstacle.is_some());
        // Others may listen to a kept CAN-ID, so what it carries stays as well.
        if channel.kept_id.is_some() && channel.fixed().is_none() {
            channel.mapping = Mapping::Fixed(self.stated_mapping(index + MAPPING));
        }
        channel.unlinked = self.unlinked(&channel);
        Some(channel)
    }

    fn unlinked(&self, channel: &DevicePdo) -> Option<(u16, Sending)> {
        let (index, mapping) = (channel.index(), channel.index() + MAPPING);
        channel.pinned_id()?;
        let entries = self.stated_mapping(mapping);
        let bits = match self.number(mapping, 0) {
            Some(0) => return None,
            Some(count) if count == entries.len() as u64 => {
                entries.iter().map(|&(_, bits)| u16::from(bits)).sum()
            }
            _ => self.frame_bits,
        };
        let own = |sub| self.stated(index, sub).or(self.number(index, sub));
        let sending = match channel.kept_id {
            Some(_) => channel.sending(),
            None => Sending {
                transmission: own(TRANSMISSION_TYPE).map_or(EVENT_DRIVEN, |it| it as u8),
                inhibit: channel.inhibit,
                event_timer_ms: own(EVENT_TIMER).unwrap_or(0) as u16,
            },
        };
        let is_on_request = (LAST_SYNCHRONOUS + 1..VENDOR_EVENT).contains(&sending.transmission);
        (!is_on_request).then_some((bits, sending))
    }

    fn obstacle(&self, channel: &DevicePdo) -> Option<&'static str> {
        let bits = channel.fixed().unwrap_or(&[]).iter();
        let bits: u16 = bits.map(|&(_, bits)| u16::from(bits)).sum();
        let count = self.number(channel.index() + MAPPING, 0).unwrap_or(0);
        let is_partly_known = channel.fixed().is_some_and(|it| (it.len() as u64) < count);
        if channel.is_pinned && channel.pinned_id().is_none_or(is_restricted) {
            Some("has a read-only COB-ID that is off, restricted or of 29 bits")
        } else if channel.is_cyclic() && !self.has_sync {
            Some("is synchronous, and the network has no `cycle`")
        } else if !channel.is_cyclic() && channel.transmission < VENDOR_EVENT {
            Some("is sent only on request")
        } else if bits > self.frame_bits {
            Some("has a fixed mapping of more than 8 bytes, or 64 on CANopen FD")
        } else if channel.flow == Flow::Receive && is_partly_known {
            Some("has a fixed mapping that the file does not state in full")
        } else {
            None
        }
    }

    fn mapping(&self, index: u16) -> Mapping {
        let subs = (1..=MAX_ENTRIES).take_while(|&sub| self.writable(index, sub).is_some());
        let count = self.writable(index, 0).filter(|it| self.allows(it, 0));
        let entries = subs.filter(|&sub| count.is_some_and(|it| self.allows(it, sub.into())));
        match entries.count() {
            entries @ 1.. if self.file.info.granularity != Some(0) => Mapping::Free { entries },
            _ => Mapping::Fixed(self.stated_mapping(index)),
        }
    }

    /// Up to the first entry that the file leaves open: what follows has no known place.
    fn stated_mapping(&self, index: u16) -> Vec<(Address, u8)> {
        let count = self.number(index, 0).unwrap_or(u8::MAX.into());
        let entries = (1..=count as u8).map_while(|sub| self.number(index, sub));
        let entries = entries.map(|entry| Address::from_mapping(entry as u32));
        entries.take_while(|&(_, bits)| bits != 0).collect()
    }

    fn transmission(&self, flow: Flow, index: u16) -> u8 {
        let given = self.number(index, TRANSMISSION_TYPE).map(|it| it as u8);
        let stated = self.stated(index, TRANSMISSION_TYPE).map(|it| it as u8);
        let Some(entry) = self.writable(index, TRANSMISSION_TYPE) else {
            return stated.or(given).unwrap_or(EVENT_DRIVEN);
        };
        let on_sync = (self.has_sync && flow == Flow::Transmit).then_some(EVERY_SYNC);
        // A device that starts with 254 may know no other event type.
        let own_event = given.filter(|&it| it == VENDOR_EVENT);
        let wishes = on_sync.into_iter().chain(own_event);
        let mut wishes = wishes.chain([EVENT_DRIVEN, VENDOR_EVENT, EVERY_SYNC]);
        let chosen = self.chosen(index, TRANSMISSION_TYPE).map(|it| it as u8);
        stated
            .or(chosen.filter(|&it| it >= VENDOR_EVENT || self.has_sync && it <= LAST_SYNCHRONOUS))
            .or_else(|| wishes.find(|&wish| self.allows(entry, wish.into())))
            .or(given)
            .unwrap_or(EVENT_DRIVEN)
    }

    fn event_timer(&self, flow: Flow, index: u16, transmission: u8) -> u16 {
        let stated = self
            .stated(index, EVENT_TIMER)
            .or(self.chosen(index, EVENT_TIMER));
        let ours = (self.writable(index, EVENT_TIMER))
            .filter(|entry| flow == Flow::Transmit && self.allows(entry, self.refresh_ms.into()))
            .map(|_| self.refresh_ms.into());
        match flow {
            Flow::Transmit if transmission < VENDOR_EVENT => 0,
            _ => stated
                .or(ours)
                .or(self.number(index, EVENT_TIMER))
                .unwrap_or(0) as u16,
        }
    }

    /// The header's figure, unless the file's own objects show a finer one: some state 64.
    fn granularity(&self, channels: &[DevicePdo]) -> u16 {
        let mappings = channels.iter();
        let mut mapped = mappings.flat_map(|it| self.stated_mapping(it.index() + MAPPING));
        if mapped.any(|(_, bits)| bits == 1) {
            return 1;
        }
        let mappable = (self.file.entries())
            .filter(|it| is_mappable(it, Flow::Receive) || is_mappable(it, Flow::Transmit));
        let narrowest = mappable.filter_map(|it| it.data_type.size()).min();
        let stated = self.file.info.granularity.filter(|&it| it != 0);
        u16::from(stated.unwrap_or(8)).min(8 * narrowest.unwrap_or(1) as u16)
    }
}
