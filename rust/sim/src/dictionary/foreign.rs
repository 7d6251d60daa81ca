//! Gives a running device the settings of another machine, which it has from its next reset on.

use fieldspan_canopen::cob_id::INVALID;
use fieldspan_od::{Address, Dictionary};
use fieldspan_powerlink::pdo::MappingEntry;

use super::DeviceDictionary;
use crate::participant::stand_in::IDENTITY_ENTRIES;

const RPDOS: u16 = 0x1400;
const TPDOS: u16 = 0x1800;
const MAPPING: u16 = 0x200;
const VERIFY_CONFIGURATION: u16 = 0x1020;
const EVENT_DRIVEN: u64 = 255;
const EVENT_TIMER_MS: u64 = 70;

impl DeviceDictionary {
    fn number(&self, index: u16, sub: u8) -> Option<u64> {
        Some(self.entry(Address::new(index, sub)).ok()?.value)
    }

    fn is_writable(&self, index: u16, sub: u8) -> bool {
        let cell = self.cells.get(&Address::new(index, sub));
        cell.is_some_and(|it| it.entry.access.is_writable())
    }

    /// As 1010h would have. A read-only entry is left alone.
    fn keep(&mut self, index: u16, sub: u8, value: u64) {
        if self.is_writable(index, sub) {
            let address = Address::new(index, sub);
            self.saved.insert(address, (value, Vec::new()));
        }
    }

    /// The communication parameters of its PDOs, and whether each PDO is in use.
    fn pdos(&self, is_can: bool) -> Vec<(u16, bool)> {
        let indices = (RPDOS..RPDOS + MAPPING).chain(TPDOS..TPDOS + MAPPING);
        let pdo = |index| {
            let is_valid = !is_can || self.number(index, 1)? as u32 & INVALID == 0;
            Some((index, self.number(index + MAPPING, 0)? != 0 && is_valid))
        };
        indices.filter_map(pdo).collect()
    }

    /// What the PDO at `index` could map, with the length in bits.
    fn process_data(&self, index: u16) -> Vec<(Address, u16)> {
        let cells = self.cells.iter().filter(|(address, cell)| {
            let fits = match index < TPDOS {
                true => cell.entry.mappable.can_receive() && cell.entry.access.is_writable(),
                false => cell.entry.mappable.can_transmit() && cell.entry.access.is_readable(),
            };
            fits && address.index >= 0x2000
        });
        let sized = cells.filter_map(|(&address, cell)| {
            Some((address, 8 * cell.entry.data_type.size()? as u16))
        });
        let mut data: Vec<_> = sized.collect();
        data.sort_unstable();
        data
    }

    /// The mappings in use, with another entry in each place: the next of that length, or a shorter one.
    fn other_mappings(&self, is_can: bool) -> Vec<(Address, u64)> {
        let mut entries = Vec::new();
        for (index, _) in self.pdos(is_can).into_iter().filter(|it| it.1) {
            let data = self.process_data(index);
            let index = index + MAPPING;
            for sub in 1..=self.number(index, 0).unwrap_or(0) as u8 {
                let raw = self.number(index, sub).unwrap_or(0);
                let old = MappingEntry::from_raw(raw);
                let (address, bits) = match Address::from_mapping(raw as u32) {
                    (address, bits) if is_can => (address, bits.into()),
                    _ => (old.address, old.bits),
                };
                let (before, after) = data.split_at(data.partition_point(|it| it.0 <= address));
                let others = after.iter().chain(before).filter(|it| it.0 != address);
                let other = others
                    .filter(|it| it.1 <= bits)
                    .min_by_key(|it| bits - it.1);
                entries.extend(other.map(|&(address, bits)| {
                    let entry = MappingEntry {
                        address,
                        bits,
                        ..old
                    };
                    let raw = match is_can {
                        true => address.to_mapping(bits as u8).into(),
                        false => entry.to_raw(),
                    };
                    (Address::new(index, sub), raw)
                }));
            }
        }
        entries
    }

    /// Stores its present communication parameters with other mappings, under the same stamp.
    pub fn store_other_mappings(&mut self, is_can: bool) {
        let addresses = self.cells.keys().filter(|it| it.index < 0x2000);
        for Address { index, sub } in addresses.copied().collect::<Vec<_>>() {
            let value = self.number(index, sub).unwrap_or(0);
            self.keep(index, sub, value);
        }
        for (Address { index, sub }, raw) in self.other_mappings(is_can) {
            self.keep(index, sub, raw);
        }
    }

    pub fn store_other_stamp(&mut self) {
        for sub in 1..=2 {
            if let Some(stamp) = self.number(VERIFY_CONFIGURATION, sub) {
                self.keep(VERIFY_CONFIGURATION, sub, stamp ^ 1);
            }
        }
    }

    /// Stores the CAN-IDs of another node ID in the PDOs that it uses.
    pub fn store_other_can_ids(&mut self) {
        for (index, _) in self.pdos(true).into_iter().filter(|it| it.1) {
            let old = self.number(index, 1).unwrap_or(0);
            let moved = if old & 0x7F == 0x7F { old - 1 } else { old + 1 };
            self.keep(index, 1, moved);
        }
    }

    /// Stores its unused PDOs as valid, on these CAN-IDs in turn.
    pub fn store_unused_pdos(&mut self, ids: &[u16]) {
        let unused = self.pdos(true).into_iter().filter(|it| !it.1);
        // The TPDOs choose first.
        for ((index, _), &id) in unused.rev().zip(ids.iter().cycle()) {
            let (mut data, mapping) = (self.process_data(index), index + MAPPING);
            // A long TPDO is short for no receiver, and a short RPDO takes any frame.
            let room = if index < TPDOS { 1 } else { 8 };
            data.sort_by_key(|it| if index < TPDOS { it.1 } else { 64 - it.1 });
            let (mut count, mut bits) = (0, 0);
            for (address, length) in data {
                if count < room && bits + length <= 64 && self.is_writable(mapping, count + 1) {
                    (count, bits) = (count + 1, bits + length);
                    self.keep(mapping, count, address.to_mapping(length as u8).into());
                }
            }
            if count != 0 {
                self.keep(mapping, 0, count.into());
            }
            let flags = self.number(index, 1).unwrap_or(0) & u64::from(!INVALID & !0x7FF);
            self.keep(index, 1, flags | u64::from(id));
            self.keep(index, 2, EVENT_DRIVEN);
            self.keep(index, 5, if index < TPDOS { 0 } else { EVENT_TIMER_MS });
        }
    }

    /// Gives it other read-only mappings, as another firmware would. False if it uses none.
    pub fn fix_other_mappings(&mut self, is_can: bool) -> bool {
        let mut entries = self.other_mappings(is_can);
        entries.retain(|(it, _)| !self.is_writable(it.index, it.sub));
        for (address, raw) in &entries {
            self.built_in.insert(*address, *raw);
            // POWERLINK tells mappings apart by their main version.
            let version = Address::new(address.index - MAPPING, 2);
            if let Some(old) = self.number(version.index, version.sub).filter(|_| !is_can) {
                self.built_in.insert(version, old ^ 0x10);
            }
        }
        !entries.is_empty()
    }

    pub fn fix_other_identity(&mut self) {
        let fd_device_type = Address::new(0x1000, 1);
        let is_fd = self.cells.contains_key(&fd_device_type);
        let mut addresses = IDENTITY_ENTRIES;
        addresses[0].sub = is_fd.into();
        for address in addresses {
            if let Some(old) = self.number(address.index, address.sub) {
                self.saved.remove(&address);
                self.built_in.insert(address, old ^ 3);
            }
        }
    }

    /// The entries that it sends at a steady rate, so that their silence can be noticed.
    pub fn periodic_entries(&self) -> Vec<Address> {
        let is_periodic = |index| match self.parameter(index, 2) {
            1..=240 => true,
            254.. => self.parameter(index, 5) != 0,
            _ => false,
        };
        let tpdos = self.pdos(true).into_iter();
        let tpdos =
            tpdos.filter(|&(index, is_used)| is_used && index >= TPDOS && is_periodic(index));
        let entries = tpdos.flat_map(|(index, _)| {
            let subs = 1..=self.parameter(index + MAPPING, 0) as u8;
            subs.map(move |sub| Address::from_mapping(self.parameter(index + MAPPING, sub)).0)
        });
        entries.collect()
    }
}
