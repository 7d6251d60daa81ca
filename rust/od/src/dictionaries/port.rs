//! One port's dictionary: restoring it, and reading and changing its values.

use core::ops::{Range, RangeInclusive};

use super::{Dictionaries, Refusal};
use crate::concise::{self, ConciseDcf};
use crate::store::{Key, SAVED};
use crate::table::{self, Initial};
use crate::{Abort, Address, Dictionary, Entry, Limits, Reset, bits};

/// One port's view of [`Dictionaries`].
pub struct PortDictionary<'a> {
    pub all: &'a mut Dictionaries,
    pub port: usize,
}

impl PortDictionary<'_> {
    /// Returns objects to their defaults and applies the configuration's values, which may also set
    /// entries that are read-only from the bus, then the saved ones.
    /// Process memory is left to the caller.
    pub fn restore(&mut self, reset: Reset) -> Result<(), Refusal> {
        self.begin_restore(reset)?;
        self.finish_restore()
    }

    /// As [`Self::restore`], but leaves the saved communication parameters, which can be hundreds and
    /// concern no other port, to [`Self::continue_restore`].
    pub fn begin_restore(&mut self, reset: Reset) -> Result<(), Refusal> {
        self.all.store.forget(self.port, reset.indices());
        let layout = self.all.layouts.get_mut(self.port);
        if let Some(layout) = layout.filter(|layout| !layout.is_checked) {
            layout
                .in_place
                .survey(self.all.store.stored(), &layout.power_on);
        }
        let mut position = 0;
        while let Some((address, value, data)) = self.next_record(position) {
            position = data.end;
            if reset.indices().contains(&address.index) {
                self.apply(address, value, data)
                    .map_err(|abort| Refusal { address, abort })?;
            }
        }
        if let Some(layout) = self.all.layouts.get_mut(self.port) {
            layout.is_checked |= reset == Reset::Node;
        }
        let saved = |indices| Key::range(self.port + SAVED, &indices);
        let (communication, rest) = (saved(0..=0x1FFF), saved(0x2000..=0xFFFF));
        self.leave_saved(Some(*communication.start()));
        if reset == Reset::Node {
            self.apply_saved(rest, usize::MAX)?;
        }
        Ok(())
    }

    /// The port's first configured value from `position` on, and where its bytes lie. Once they have
    /// been checked, those that are looked up in place are passed over: they can be thousands.
    pub(super) fn next_record(&self, position: usize) -> Option<(Address, u64, Range<usize>)> {
        let layout = self.all.layouts.get(self.port)?;
        let mut position = position.max(layout.power_on.start + ConciseDcf::FIRST);
        if layout.is_checked {
            position = layout.in_place.skip(position);
        }
        let record = concise::record_at(self.all.stored().get(..layout.power_on.end)?, position)?;
        let data = record.end - record.data.len()..record.end;
        Some((record.address, bits::from_le(record.data), data))
    }

    fn apply(&mut self, address: Address, value: u64, stored: Range<usize>) -> Result<(), Abort> {
        let initial = self.all.initial(self.port, address)?;
        let Entry {
            data_type, offset, ..
        } = initial;
        let is_in_place = offset.is_none() && self.all.is_in_place(self.port, stored.end);
        match data_type.size() {
            None if is_in_place => Ok(()),
            None => self.all.store.point_blob(self.key(address), stored),
            Some(size) if size != stored.len() => Err(Abort::LENGTH_MISMATCH),
            Some(_) => {
                if !self
                    .all
                    .layouts
                    .get(self.port)
                    .is_some_and(|it| it.is_checked)
                {
                    self.limits(address).check(data_type, value)?;
                }
                if is_in_place {
                    Ok(())
                } else {
                    self.change(address, initial, value)
                }
            }
        }
    }

    #[inline(never)]
    fn change(&mut self, address: Address, initial: Entry, value: u64) -> Result<(), Abort> {
        let size = initial.data_type.size().ok_or(Abort::LENGTH_MISMATCH)?;
        if let Some(offset) = initial.offset {
            bits::write(self.memory_mut(), 8 * usize::from(offset), 8 * size, value);
            return Ok(());
        }
        let (lower, upper) = (self.key(address), self.key(address).upper_half());
        let low =
            (value != self.all.unwritten(self.port, address, initial)).then_some(value as u32);
        let high = low
            .and(Some((value >> 32) as u32))
            .filter(|&high| high != 0);
        let store = &mut self.all.store;
        // A 64-bit value must not be left half written when the store fills up.
        if size > 4 {
            let held = usize::from(store.holds(lower)) + usize::from(store.holds(upper));
            if low.iter().chain(&high).count() > held + store.free_words() {
                return Err(Abort::OUT_OF_MEMORY);
            }
            store.set_word(upper, high)?;
        }
        store.set_word(lower, low)
    }

    pub(super) fn key(&self, address: Address) -> Key {
        Key::new(self.port, address)
    }

    fn field(&self, address: Address) -> Option<&'static table::Field> {
        table::find(self.all.layouts.get(self.port)?.tables?, address.index)?.field(address.sub)
    }
}

impl Dictionary for PortDictionary<'_> {
    #[inline]
    fn entry(&self, address: Address) -> Result<Entry, Abort> {
        self.all.entry(self.port, address)
    }

    fn limits(&self, address: Address) -> Limits {
        self.field(address)
            .and_then(|field| field.limits.copied())
            .unwrap_or(Limits::NONE)
    }

    fn set(&mut self, address: Address, value: u64) -> Result<(), Abort> {
        let initial = self.all.initial(self.port, address)?;
        self.change(address, initial, value)
    }

    fn bytes(&self, address: Address) -> &[u8] {
        self.all.store.blob(self.key(address)).unwrap_or_else(|| {
            let field = self
                .field(address)
                .filter(|field| field.data_type.size().is_none());
            match (
                field.map(|field| field.initial),
                self.all.configured(self.port, address),
            ) {
                (Some(_), Some(data)) => data,
                (Some(Initial::Text(text)), _) => text.as_bytes(),
                _ => &[],
            }
        })
    }

    fn revision(&self, address: Address) -> u32 {
        self.all.store.revision(self.key(address))
    }

    fn staged_revision(&self) -> u32 {
        self.all.store.staged_revision()
    }

    fn stage(&mut self, address: Address, offset: usize, bytes: &[u8]) -> Result<(), Abort> {
        self.all.store.stage(self.key(address), offset, bytes)
    }

    fn staged(&self) -> &[u8] {
        self.all.store.staged()
    }

    fn commit(&mut self, address: Address) -> Result<(), Abort> {
        self.all.store.commit(self.key(address))
    }

    fn is_untouched(&self, indices: RangeInclusive<u16>) -> bool {
        let keys = Key::range(self.port, &indices);
        self.all.store.positions(&keys).is_empty()
    }

    fn next_set(&self, address: Address) -> Option<Address> {
        self.all.next_changed(self.port, address)
    }

    #[inline]
    fn memory(&self) -> &[u8] {
        self.all
            .memories
            .get(self.port)
            .map_or(&[], |memory| memory)
    }

    #[inline]
    fn memory_mut(&mut self) -> &mut [u8] {
        self.all
            .memories
            .get_mut(self.port)
            .map_or(&mut [], |memory| memory)
    }
}
