//! A simulated device's dictionary: what its file states, and nothing more.

mod foreign;

use std::collections::BTreeMap;

use fieldspan_canopen::objects::EMCY_ID;
use fieldspan_od::image::MEMORY_BYTES;
use fieldspan_od::{
    Abort, Access, Address, DataType, Dictionary, Entry, Limits, Mappable, Reset, bits,
};
use fieldspan_plant::device::{DeviceFile, Network};
use fieldspan_plant::plant::{Boot, Program};
use fieldspan_powerlink::pdo::MappingEntry;
use rustc_hash::{FxHashMap, FxHashSet};

use crate::participant::stand_in::IDENTITY_ENTRIES;

/// The most that a string or domain takes.
const MAX_BYTES: usize = 16 << 20;

const STORE_PARAMETERS: u16 = 0x1010;
pub const RESTORE_DEFAULTS: u16 = 0x1011;
pub const PROGRAM_DATA: Address = Address::new(0x1F50, 1);
pub const PROGRAM_VERSION: Address = Address::new(0x1F56, 1);

struct Cell {
    /// Its value counts only if it has no place in process memory.
    entry: Entry,
    power_on: u64,
    rest: Box<Rest>,
}

/// What process data never touches, kept out of its way in the cache.
struct Rest {
    limits: Limits,
    bytes: Vec<u8>,
    power_on_bytes: Vec<u8>,
}

#[derive(Default)]
pub struct DeviceDictionary {
    cells: FxHashMap<Address, Cell>,
    indices: FxHashSet<u16>,
    memory: Vec<u8>,
    staged: Vec<u8>,
    /// What 1010h has saved, in place of the power-on values.
    saved: FxHashMap<Address, (u64, Vec<u8>)>,
    /// What another firmware has in place of the power-on values.
    built_in: FxHashMap<Address, u64>,
    /// The only program that it can be given.
    program: Option<Program>,
    /// No stack can start to hear a PDO without looking up its COB-ID.
    pub has_shown_rpdo_id: std::cell::Cell<bool>,
}

impl DeviceDictionary {
    /// `linked` entries get their process memory first, in case a huge file exhausts it.
    pub fn of_file(file: &DeviceFile, node: u8, linked: &[Address]) -> Self {
        let mut dictionary = Self::default();
        for it in file.entries() {
            // What a DCF states of a writable entry is for the manager to write.
            let default = it.default_bytes(node).filter(|_| it.access.is_writable());
            let value = default.or_else(|| it.bytes(node));
            // With a zero, its EMCY would be an NMT command.
            let is_emcy = file.network == Network::Canopen && it.address.index == EMCY_ID;
            let predefined = is_emcy.then(|| vec![0x80 + node, 0, 0, 0]);
            let value = value.or(predefined).unwrap_or_default();
            let cell = dictionary.insert(it.address, it.data_type, it.access.rights(), &value);
            (cell.entry.mappable, cell.rest.limits) = (it.mappable, it.limits(node));
        }
        // Files often forget to call mappable what their own PDOs carry.
        let mapped = dictionary.default_mappings(file.network);
        for &(address, flow) in &mapped {
            dictionary.allow(address, flow);
        }
        let mapped = mapped.into_iter().map(|(address, _)| address);
        let all = file.entries().map(|it| it.address);
        for address in linked.iter().copied().chain(mapped).chain(all) {
            dictionary.place(address);
        }
        dictionary
    }

    fn default_mappings(&self, network: Network) -> Vec<(Address, Mappable)> {
        let of = |first: u16, flow| {
            let is_mapping =
                |it: &Address| (first..first + 0x200).contains(&it.index) && it.sub != 0;
            let cells: BTreeMap<_, _> = self.cells.iter().filter(|it| is_mapping(it.0)).collect();
            cells.into_values().map(move |cell| match network {
                Network::Canopen => (Address::from_mapping(cell.power_on as u32).0, flow),
                Network::Powerlink => (MappingEntry::from_raw(cell.power_on).address, flow),
            })
        };
        of(0x1600, Mappable::Receive)
            .chain(of(0x1A00, Mappable::Transmit))
            .collect()
    }

    fn allow(&mut self, address: Address, flow: Mappable) {
        if let Some(Cell { entry, .. }) = self.cells.get_mut(&address) {
            let is_all = [Mappable::No, flow].contains(&entry.mappable);
            entry.mappable = if is_all { flow } else { Mappable::Both };
        }
    }

    /// Moves a mappable entry into process memory.
    fn place(&mut self, address: Address) {
        let Some(Cell { entry, .. }) = self.cells.get_mut(&address) else {
            return;
        };
        if entry.mappable == Mappable::No || entry.offset.is_some() {
            return;
        }
        let offset = self.memory.len();
        match entry
            .data_type
            .size()
            .filter(|size| offset + size <= MEMORY_BYTES)
        {
            Some(size) => {
                entry.offset = Some(offset as u16);
                self.memory.extend(&entry.value.to_le_bytes()[..size]);
            }
            None => entry.mappable = Mappable::No,
        }
    }

    fn insert(
        &mut self,
        address: Address,
        data_type: DataType,
        access: Access,
        data: &[u8],
    ) -> &mut Cell {
        let value = bits::from_le(data) & data_type.mask();
        let bytes = data_type
            .size()
            .map_or_else(|| data.to_vec(), |_| Vec::new());
        let cell = Cell {
            entry: Entry {
                data_type,
                access,
                mappable: Mappable::No,
                offset: None,
                value,
            },
            power_on: value,
            rest: Box::new(Rest {
                limits: Limits::NONE,
                power_on_bytes: bytes.clone(),
                bytes,
            }),
        };
        self.indices.insert(address.index);
        self.cells.entry(address).or_insert(cell)
    }

    /// Gives 1000h the form of the device's network: an array on FD, else a variable.
    pub fn suit_device_type(&mut self, fd: bool) {
        let [variable, first] = [0, 1].map(|sub| Address::new(0x1000, sub));
        let (from, to) = if fd {
            (variable, first)
        } else {
            (first, variable)
        };
        if self.cells.contains_key(&first) != fd
            && let Some(cell) = self.cells.remove(&from)
        {
            self.cells.insert(to, cell);
            if fd {
                self.insert(variable, DataType::UNSIGNED8, Access::ReadOnly, &[1]);
            }
        }
    }

    /// Adds a writable entry with its power-on value.
    pub fn add(&mut self, address: Address, data_type: DataType, data: &[u8]) {
        self.insert(address, data_type, Access::ReadWrite, data);
    }

    pub fn add_mappable(&mut self, address: Address, data_type: DataType) {
        self.add(address, data_type, &[]);
        self.allow(address, Mappable::Both);
        self.place(address);
    }

    /// Sets a number, and makes it the power-on value.
    pub fn force(&mut self, address: Address, value: u64) -> Result<(), Abort> {
        self.set_number(address, value)?.power_on = value;
        self.saved.remove(&address);
        Ok(())
    }

    pub fn restore(&mut self, reset: Reset) {
        let (indices, cells) = (reset.indices(), self.cells.iter_mut());
        for (address, cell) in cells.filter(|it| indices.contains(&it.0.index)) {
            let saved = self
                .saved
                .get(address)
                .map(|(value, bytes)| (*value, bytes));
            let default = self.built_in.get(address).unwrap_or(&cell.power_on);
            let (value, bytes) = saved.unwrap_or((*default, &cell.rest.power_on_bytes));
            cell.rest.bytes.clone_from(bytes);
            store(&mut cell.entry, &mut self.memory, value);
        }
    }

    /// Makes it the device that the plant file expects. One with an image to get keeps its old program.
    pub fn meet(&mut self, boot: &Boot) {
        let mut addresses = IDENTITY_ENTRIES;
        addresses[0].sub = self.cells.contains_key(&Address::new(0x1000, 1)).into();
        let identity = addresses.into_iter().zip(boot.identity);
        let version = boot
            .program
            .as_ref()
            .filter(|it| it.image.is_none())
            .map(|it| it.version);
        for (address, value) in identity.chain([(PROGRAM_VERSION, version)]) {
            if let Some(value) = value.filter(|&it| it != 0) {
                // Without the entry, the boot fails as it would on the real device.
                _ = self.force(address, value.into());
            }
        }
        self.program.clone_from(&boot.program);
    }

    /// Takes a write to 1010h or 1011h. `None` for any other entry.
    pub fn obey(&mut self, address: Address, signature: u64) -> Option<Result<(), Abort>> {
        let word = match address.index {
            STORE_PARAMETERS => b"save",
            RESTORE_DEFAULTS => b"load",
            _ => return None,
        };
        if signature != u64::from(u32::from_le_bytes(*word)) {
            return Some(Err(Abort(0x0800_0020)));
        }
        let indices = match address.sub {
            1 => 0x1000..=0xFFFF,
            2 => 0x1000..=0x1FFF,
            3 => 0x6000..=0x9FFF,
            _ => 0x2000..=0x5FFF,
        };
        self.saved.retain(|it, _| !indices.contains(&it.index));
        if address.index == STORE_PARAMETERS {
            for (&address, cell) in self
                .cells
                .iter()
                .filter(|(it, cell)| indices.contains(&it.index) && cell.entry.access.is_writable())
            {
                let value = self.entry(address).map_or(0, |it| it.value);
                self.saved.insert(address, (value, cell.rest.bytes.clone()));
            }
        }
        Some(Ok(()))
    }

    /// Makes it a new device of its file's kind.
    pub fn wipe(&mut self) {
        self.saved.clear();
        self.built_in.clear();
    }

    /// The entries in process memory that the bus can write, with their places there.
    pub fn outputs(&self) -> impl Iterator<Item = (u16, Address)> {
        let cells = self.cells.iter();
        let writable = cells.filter(|(_, it)| it.entry.access.is_writable());
        writable.filter_map(|(&address, it)| Some((it.entry.offset?, address)))
    }

    fn cell_mut(&mut self, address: Address) -> Result<&mut Cell, Abort> {
        let cell = self.cells.get_mut(&address);
        cell.ok_or_else(|| missing(&self.indices, address))
    }

    fn set_number(&mut self, address: Address, value: u64) -> Result<&mut Cell, Abort> {
        let cell = self.cells.get_mut(&address);
        let cell = cell.ok_or_else(|| missing(&self.indices, address))?;
        cell.entry.data_type.size().ok_or(Abort::LENGTH_MISMATCH)?;
        store(&mut cell.entry, &mut self.memory, value);
        Ok(cell)
    }
}

fn missing(indices: &FxHashSet<u16>, address: Address) -> Abort {
    match indices.contains(&address.index) {
        true => Abort::NO_SUB_INDEX,
        false => Abort::NO_OBJECT,
    }
}

fn store(entry: &mut Entry, memory: &mut [u8], value: u64) {
    entry.value = value;
    if let Some(span) = entry.span() {
        let bytes = &mut memory[span.start.into()..span.end.into()];
        bytes.copy_from_slice(&value.to_le_bytes()[..bytes.len()]);
    }
}

impl Dictionary for DeviceDictionary {
    fn entry(&self, address: Address) -> Result<Entry, Abort> {
        if let (0x1400..0x1600, 1) = (address.index, address.sub) {
            self.has_shown_rpdo_id.set(true);
        }
        let cell = self.cells.get(&address);
        let mut entry = cell.ok_or_else(|| missing(&self.indices, address))?.entry;
        if let Some(span) = entry.span() {
            let bytes = &self.memory[span.start.into()..span.end.into()];
            entry.value = bits::from_le(bytes) & entry.data_type.mask();
        }
        Ok(entry)
    }

    fn limits(&self, address: Address) -> Limits {
        self.cells
            .get(&address)
            .map_or(Limits::NONE, |it| it.rest.limits)
    }

    fn set(&mut self, address: Address, value: u64) -> Result<(), Abort> {
        self.set_number(address, value).map(drop)
    }

    fn bytes(&self, address: Address) -> &[u8] {
        self.cells.get(&address).map_or(&[], |it| &it.rest.bytes)
    }

    fn stage(&mut self, _: Address, offset: usize, bytes: &[u8]) -> Result<(), Abort> {
        if offset + bytes.len() > MAX_BYTES {
            return Err(Abort::OUT_OF_MEMORY);
        }
        self.staged.resize(offset, 0);
        self.staged.extend(bytes);
        Ok(())
    }

    fn staged(&self) -> &[u8] {
        &self.staged
    }

    fn commit(&mut self, address: Address) -> Result<(), Abort> {
        let bytes = std::mem::take(&mut self.staged);
        if let Some(program) = self.program.as_ref().filter(|_| address == PROGRAM_DATA) {
            let is_whole = program.image.as_deref() == Some(&bytes[..]);
            self.force(
                PROGRAM_VERSION,
                if is_whole { program.version.into() } else { 0 },
            )?;
        }
        self.cell_mut(address)?.rest.bytes = bytes;
        Ok(())
    }

    fn memory(&self) -> &[u8] {
        &self.memory
    }

    fn memory_mut(&mut self) -> &mut [u8] {
        &mut self.memory
    }
}
