mod in_place;
mod port;
mod saved;

use core::cell::Cell;
use core::ops::Range;

use crate::capacity::PORTS;
use crate::image::{self, MEMORY_BYTES};
use crate::store::{Key, Store};
use crate::table::{self, Object, Table};
use crate::{Abort, Address, Entry, bits};

use in_place::InPlace;
pub use port::PortDictionary;
use port::Unapplied;
pub use saved::{Saved, SavedCursor, SavedValue};

const RECENT: usize = 8;

/// An entry whose value was not accepted.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Refusal {
    pub address: Address,
    pub abort: Abort,
}

impl core::fmt::Display for Refusal {
    fn fmt(&self, f: &mut core::fmt::Formatter<'_>) -> core::fmt::Result {
        write!(f, "{} was refused with {}", self.address, self.abort)
    }
}

#[repr(C)]
struct Layout {
    node: u8,
    variables_per_index: u8,
    /// A restore has accepted every record of `power_on`.
    is_checked: bool,
    /// Saved values have been discarded since [`PortDictionary::take_discarded`].
    has_discarded: bool,
    tables: Option<&'static [Table]>,
    unapplied: Unapplied,
    /// The port's concise DCF within the stored configuration.
    power_on: Range<usize>,
    /// The most requested objects need no search: for each index from 1000h, its place in the first
    /// table.
    first_objects: [u8; 32],
    /// The objects that were last looked up. The next is mostly one of them.
    recent: [Cell<Option<&'static Object>>; RECENT],
    in_place: InPlace,
}

/// The dictionaries of all ports: static tables, network variables, and one store of values.
#[repr(C)]
pub struct Dictionaries {
    layouts: [Layout; PORTS],
    store: Store,
    /// Each port's process memory, laid out as [`image`] says.
    pub memories: [[u8; MEMORY_BYTES]; PORTS],
}

impl Dictionaries {
    #[allow(clippy::new_without_default)]
    pub const fn new() -> Self {
        Self {
            layouts: [const {
                Layout {
                    tables: None,
                    node: 0,
                    variables_per_index: 0,
                    is_checked: false,
                    has_discarded: false,
                    unapplied: Unapplied::Nothing,
                    first_objects: [0; 32],
                    power_on: 0..0,
                    in_place: InPlace::new(),
                    recent: [const { Cell::new(None) }; _],
                }
            }; PORTS],
            store: Store::new(),
            memories: [[0; MEMORY_BYTES]; PORTS],
        }
    }

    /// Starts afresh with a copy of the stored configuration, and no objects.
    pub fn load(&mut self, stored: &[u8]) -> Result<(), Abort> {
        bits::copy_bytes(stored, self.make_room(stored.len())?);
        Ok(())
    }

    /// As [`Self::load`], without a copy.
    pub fn load_in_place(&mut self, stored: &'static [u8]) {
        _ = self.make_room(0);
        self.store.refer_to(stored);
    }

    /// Goes over to another copy of the stored configuration. False if that differs.
    pub fn move_stored(&self, copy: &'static [u8]) -> bool {
        let is_same = self.stored() == copy;
        if is_same {
            self.move_to_equal(copy);
        }
        is_same
    }

    /// As [`Self::move_stored`], for a caller that has compared the two itself, in short steps.
    pub fn move_to_equal(&self, copy: &'static [u8]) {
        self.store.move_stored(copy);
    }

    /// As [`Self::load`], for a caller that reads the configuration into its place.
    pub fn make_room(&mut self, len: usize) -> Result<&mut [u8], Abort> {
        self.layouts
            .iter_mut()
            .for_each(|layout| layout.tables = None);
        self.memories.as_flattened_mut().fill(0);
        self.store.make_room(len)
    }

    pub fn stored(&self) -> &[u8] {
        self.store.stored()
    }

    /// Gives a port its objects. `power_on` is where the stored configuration holds the concise DCF
    /// that [`PortDictionary::restore`] applies.
    pub fn define(
        &mut self,
        port: usize,
        tables: &'static [Table],
        node: u8,
        power_on: Range<usize>,
    ) {
        if let Some(layout) = self.layouts.get_mut(port) {
            let first = tables.first().copied().unwrap_or(&[]);
            let place =
                |n| first.partition_point(|object| object.last_index < 0x1000 + n as u16) as u8;
            (layout.tables, layout.node) = (Some(tables), node);
            layout.variables_per_index = image::VARIABLES_PER_INDEX as u8;
            layout.first_objects = core::array::from_fn(place);
            layout.in_place.clear();
            layout.recent.fill(Cell::new(None));
            (layout.power_on, layout.is_checked) = (power_on, false);
            layout.unapplied = Unapplied::Nothing;
        }
    }

    /// Numbers a port's network variables otherwise than [`image::VARIABLES_PER_INDEX`] says.
    pub fn set_variables_per_index(&mut self, port: usize, count: u8) {
        if let Some(layout) = self.layouts.get_mut(port) {
            layout.variables_per_index = count;
        }
    }

    /// A port's own node ID.
    pub fn node(&self, port: usize) -> u8 {
        self.layouts.get(port).map_or(0, |layout| layout.node)
    }

    /// Changes the node ID that a port's defaults are computed from.
    pub fn set_node(&mut self, port: usize, node: u8) {
        if let Some(layout) = self.layouts.get_mut(port) {
            layout.node = node;
        }
    }

    #[inline(always)]
    pub fn port(&mut self, port: usize) -> PortDictionary<'_> {
        PortDictionary { all: self, port }
    }

    #[inline]
    pub fn entry(&self, port: usize, address: Address) -> Result<Entry, Abort> {
        let Some((object, node)) = self.first_object(port, address.index) else {
            return self.searched_entry(port, address);
        };
        Ok(self.with_value(port, address, object.entry(address, node)?))
    }

    #[inline(always)]
    fn first_object(&self, port: usize, index: u16) -> Option<(&'static Object, u8)> {
        let layout = self.layouts.get(port)?;
        let place = *layout
            .first_objects
            .get(usize::from(index.wrapping_sub(0x1000)))?;
        let object = layout.tables?.first()?.get(usize::from(place))?;
        (object.index == index).then_some((object, layout.node))
    }

    #[inline(never)]
    fn searched_entry(&self, port: usize, address: Address) -> Result<Entry, Abort> {
        let mut entry = self.initial(port, address)?;
        if entry.offset.is_some() {
            return Ok(self.with_value(port, address, entry));
        }
        let written = self.store.number(Key::new(port, address));
        entry.value = written.unwrap_or_else(|| self.unwritten(port, address, entry));
        Ok(entry)
    }

    /// The value of a number while the store has none for it.
    #[inline(never)]
    fn unwritten(&self, port: usize, address: Address, initial: Entry) -> u64 {
        let data = self.configured(port, address);
        data.filter(|data| Some(data.len()) == initial.data_type.size())
            .map_or(initial.value, bits::from_le)
    }

    fn configured(&self, port: usize, address: Address) -> Option<&[u8]> {
        self.layouts.get(port)?.in_place.get(self.stored(), address)
    }

    /// Whether the record that ends here is looked up in the stored configuration.
    fn is_in_place(&self, port: usize, end: usize) -> bool {
        self.layouts
            .get(port)
            .is_some_and(|layout| layout.in_place.covers(end))
    }

    #[inline]
    fn with_value(&self, port: usize, address: Address, entry: Entry) -> Entry {
        let (key, width) = (Key::new(port, address), entry.data_type.bits().unwrap_or(0));
        let value = match entry.offset {
            Some(offset) => {
                let memory = self.memories.get(port).map_or(&[][..], |memory| memory);
                bits::read(memory, 8 * usize::from(offset), width.into())
            }
            None => self.store.number(key).unwrap_or(entry.value),
        };
        Entry { value, ..entry }
    }

    /// The first entry from `address` on that is configured or has been written, for walking sparse arrays.
    pub fn next_changed(&self, port: usize, address: Address) -> Option<Address> {
        let record = self
            .layouts
            .get(port)?
            .in_place
            .seek(self.stored(), address);
        match (record, self.store.next_word(port, address)) {
            (Some(record), Some(written)) => Some(written.min(record.address)),
            (record, written) => written.or(record.map(|record| record.address)),
        }
    }

    #[inline]
    fn initial(&self, port: usize, address: Address) -> Result<Entry, Abort> {
        let layout = self.layouts.get(port).ok_or(Abort::NO_DICTIONARY)?;
        layout.tables.ok_or(Abort::NO_DICTIONARY)?;
        if address.index >= image::FIRST_INPUT && address.index <= image::LAST_INDEX {
            return image::entry(address, layout.variables_per_index.into());
        }
        let first = self.first_object(port, address.index).map(|it| it.0);
        let object = first.or_else(|| layout.object(address.index));
        object.ok_or(Abort::NO_OBJECT)?.entry(address, layout.node)
    }
}

impl Layout {
    #[inline]
    fn object(&self, index: u16) -> Option<&'static Object> {
        let recent = self.recent.get(neighbourhood(index) % RECENT)?;
        match recent.get() {
            Some(object) if object.index <= index && index <= object.last_index => Some(object),
            _ => table::find(self.tables?, index).inspect(|&it| recent.set(Some(it))),
        }
    }
}

/// Tells apart the objects that are read side by side: the four of a PDO pair, and the arrays of a link.
#[inline(always)]
fn neighbourhood(index: u16) -> usize {
    usize::from(index >> if index < 0x2000 { 9 } else { 4 })
}
