//! A simulated device's dictionary: what its file states, and nothing more.

use std::collections::BTreeMap;

use fieldspan_od::image::MEMORY_BYTES;
use fieldspan_od::{
    Abort, Access, Address, DataType, Dictionary, Entry, Limits, Mappable, Reset, bits,
};
use fieldspan_plant::device::{DeviceFile, Network};
use fieldspan_powerlink::pdo::MappingEntry;

/// The most that a string or domain takes.
const MAX_BYTES: usize = 16 << 20;

struct Cell {
    /// Its value counts only if it has no place in process memory.
    entry: Entry,
    limits: Limits,
    power_on: u64,
    bytes: Vec<u8>,
    power_on_bytes: Vec<u8>,
}

#[derive(Default)]
pub struct DeviceDictionary {
    cells: BTreeMap<Address, Cell>,
    memory: Vec<u8>,
    staged: Vec<u8>,
}

impl DeviceDictionary {
    /// `linked` entries get their process memory first, in case a huge file exhausts it.
    pub fn of_file(file: &DeviceFile, node: u8, linked: &[Address]) -> Self {
        let mut dictionary = Self::default();
        for it in file.entries() {
            // What a DCF states of a writable entry is for the manager to write.
            let default = it.default_bytes(node).filter(|_| it.access.is_writable());
            let value = default.or_else(|| it.bytes(node)).unwrap_or_default();
            let cell = dictionary.insert(it.address, it.data_type, it.access.rights(), &value);
            (cell.entry.mappable, cell.limits) = (it.mappable, it.limits(node));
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
            let cells = self
                .cells
                .range(Address::new(first, 0)..Address::new(first + 0x200, 0));
            let cells = cells.filter(|(address, _)| address.sub != 0);
            cells.map(move |(_, cell)| match network {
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
            limits: Limits::NONE,
            power_on: value,
            power_on_bytes: bytes.clone(),
            bytes,
        };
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
        self.set(address, value)?;
        self.cell_mut(address)?.power_on = value;
        Ok(())
    }

    pub fn restore(&mut self, reset: Reset) {
        let (first, last) = reset.indices().into_inner();
        let range = Address::new(first, 0)..=Address::new(last, u8::MAX);
        for (_, cell) in self.cells.range_mut(range) {
            cell.bytes.clone_from(&cell.power_on_bytes);
            store(&mut cell.entry, &mut self.memory, cell.power_on);
        }
    }

    fn cell_mut(&mut self, address: Address) -> Result<&mut Cell, Abort> {
        self.entry(address)?;
        self.cells.get_mut(&address).ok_or(Abort::NO_OBJECT)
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
        let Some(&Cell { mut entry, .. }) = self.cells.get(&address) else {
            let object = Address::new(address.index, 0)..=Address::new(address.index, u8::MAX);
            let sibling = self.cells.range(object).next();
            return Err(sibling.map_or(Abort::NO_OBJECT, |_| Abort::NO_SUB_INDEX));
        };
        if let Some(span) = entry.span() {
            let bytes = &self.memory[span.start.into()..span.end.into()];
            entry.value = bits::from_le(bytes) & entry.data_type.mask();
        }
        Ok(entry)
    }

    fn limits(&self, address: Address) -> Limits {
        self.cells
            .get(&address)
            .map_or(Limits::NONE, |it| it.limits)
    }

    fn set(&mut self, address: Address, value: u64) -> Result<(), Abort> {
        let mut entry = self.entry(address)?;
        entry.data_type.size().ok_or(Abort::LENGTH_MISMATCH)?;
        store(&mut entry, &mut self.memory, value);
        self.cell_mut(address)?.entry = entry;
        Ok(())
    }

    fn bytes(&self, address: Address) -> &[u8] {
        self.cells.get(&address).map_or(&[], |it| &it.bytes)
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
        self.cell_mut(address)?.bytes = std::mem::take(&mut self.staged);
        Ok(())
    }

    fn memory(&self) -> &[u8] {
        &self.memory
    }

    fn memory_mut(&mut self) -> &mut [u8] {
        &mut self.memory
    }
}
