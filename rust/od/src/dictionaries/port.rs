//! One port's dictionary: restoring it, and reading and changing its values.

use core::ops::{Range, RangeInclusive};

use super::{Dictionaries, Refusal};
use crate::concise::{self, ConciseDcf};
use crate::store::{Key, SAVED};
use crate::table::{self, Initial};
use crate::{Abort, Address, Dictionary, Entry, Limits, Reset, bits};

const COMMUNICATION: RangeInclusive<u16> = 0..=*Reset::Communication.indices().end();
const RECORDS_PER_STEP: usize = 12;
const SAVED_PER_STEP: usize = 48;

/// Where a restore goes on with the communication parameters.
#[derive(Clone, Copy)]
#[repr(u8)]
pub(super) enum Unapplied {
    Nothing,
    Records { position: u32 },
    Saved { first: Key },
}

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

    /// As [`Self::restore`], but may leave the communication parameters, which can be hundreds and
    /// concern no other port, to [`Self::continue_restore`].
    pub fn begin_restore(&mut self, reset: Reset) -> Result<(), Refusal> {
        let (port, indices) = (self.port, reset.indices());
        self.all.store.forget(port, indices.clone());
        let Some(layout) = self.all.layouts.get_mut(port) else {
            return Ok(());
        };
        if !layout.is_checked {
            (layout.in_place).survey(self.all.store.stored(), &layout.power_on);
            layout.unapplied = Unapplied::Nothing;
            self.apply_records(0, &indices, usize::MAX)?;
            self.check_saved(&indices)?;
            if let Some(layout) = self.all.layouts.get_mut(port) {
                layout.is_checked = reset == Reset::Node;
            }
            return Ok(());
        }
        layout.unapplied = Unapplied::Records { position: 0 };
        if reset == Reset::Node {
            let rest = *COMMUNICATION.end() + 1..=u16::MAX;
            self.apply_records(0, &rest, usize::MAX)?;
            self.apply_saved(Key::range(port + SAVED, &rest), usize::MAX)?;
        }
        Ok(())
    }

    /// Applies a few of the values that [`Self::begin_restore`] has left. False if there were none.
    pub fn continue_restore(&mut self) -> Result<bool, Refusal> {
        let Some(layout) = self.all.layouts.get_mut(self.port) else {
            return Ok(false);
        };
        let saved = Key::range(self.port + SAVED, &COMMUNICATION);
        let left = match core::mem::replace(&mut layout.unapplied, Unapplied::Nothing) {
            Unapplied::Nothing => return Ok(false),
            Unapplied::Records { position } => {
                match self.apply_records(position as usize, &COMMUNICATION, RECORDS_PER_STEP)? {
                    Some(position) => Unapplied::Records { position },
                    None => Unapplied::Saved {
                        first: *saved.start(),
                    },
                }
            }
            Unapplied::Saved { first } => {
                match self.apply_saved(first..=*saved.end(), SAVED_PER_STEP)? {
                    Some(first) => Unapplied::Saved { first },
                    None => Unapplied::Nothing,
                }
            }
        };
        if let Some(layout) = self.all.layouts.get_mut(self.port) {
            layout.unapplied = left;
        }
        Ok(true)
    }

    /// Applies all of them.
    pub fn finish_restore(&mut self) -> Result<(), Refusal> {
        while self.continue_restore()? {}
        Ok(())
    }

    /// Looks at up to `most` records, and applies those at these indices. Returns where to go on.
    fn apply_records(
        &mut self,
        mut position: usize,
        indices: &RangeInclusive<u16>,
        most: usize,
    ) -> Result<Option<u32>, Refusal> {
        for _ in 0..most {
            let Some((address, value, data)) = self.next_record(position) else {
                return Ok(None);
            };
            position = data.end;
            if indices.contains(&address.index) {
                self.apply(address, value, data)
                    .map_err(|abort| Refusal { address, abort })?;
            }
        }
        Ok(Some(position as u32))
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
        let number = (value != self.all.unwritten(self.port, address, initial)).then_some(value);
        // A narrow entry keeps only its lower word.
        let number = number.map(|it| if size > 4 { it } else { (it as u32).into() });
        let (key, is_writable) = (self.key(address), initial.access.is_writable());
        self.all.store.set_number(key, number, is_writable)
    }

    pub(super) fn key(&self, address: Address) -> Key {
        Key::new(self.port, address)
    }

    fn field(&self, address: Address) -> Option<&'static table::Field> {
        self.all
            .layouts
            .get(self.port)?
            .object(address.index)?
            .field(address.sub)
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
