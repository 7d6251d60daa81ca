//! Static descriptions of objects. The running dictionary and the generated device files both come
//! from these tables, so they cannot disagree.

use crate::image::OUTPUTS;
use crate::search::count_leading;
use crate::{Abort, Access, Address, DataType, Entry, Limits, Mappable};

/// Objects in rising order of index.
pub type Table = &'static [Object];

/// A name that takes no space unless the `names` feature is on.
#[derive(Clone, Copy, Debug)]
pub struct Name(#[cfg(feature = "names")] pub &'static str);

impl Name {
    const fn new(_text: &'static str) -> Self {
        Self(
            #[cfg(feature = "names")]
            _text,
        )
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Shape {
    Variable = 7,
    Array = 8,
    Record = 9,
}

/// One object, or several of one layout at consecutive indices.
#[derive(Clone, Copy, Debug)]
pub struct Object {
    pub index: u16,
    pub last_index: u16,
    pub name: Name,
    /// Only device files need it.
    #[cfg(feature = "names")]
    pub shape: Shape,
    /// In rising order. If none describes sub-index 0, it holds the highest sub-index.
    pub fields: &'static [Field],
}

/// One entry, or several alike at consecutive sub-indices.
#[derive(Clone, Copy, Debug)]
pub struct Field {
    pub sub: u8,
    pub last_sub: u8,
    pub name: Name,
    pub data_type: DataType,
    pub access: Access,
    pub initial: Initial,
    pub limits: Option<&'static Limits>,
}

/// What an entry holds until it is written.
#[derive(Clone, Copy, Debug)]
pub enum Initial {
    Value(u32),
    /// Computed from the object's number within its range of indices, and the node ID.
    Computed(fn(u16, u8) -> u64),
    Text(&'static &'static str),
    /// The entry lives in process memory from this offset on, and can be mapped: a read-only one to
    /// transmit, a writable one both ways. The entries of a range follow one another.
    Memory(u16),
}

impl Object {
    pub const fn variable(index: u16, name: &'static str, field: &'static Field) -> Self {
        Self::new(index, name, Shape::Variable, core::slice::from_ref(field))
    }

    pub const fn array(index: u16, name: &'static str, fields: &'static [Field]) -> Self {
        Self::new(index, name, Shape::Array, fields)
    }

    pub const fn record(index: u16, name: &'static str, fields: &'static [Field]) -> Self {
        Self::new(index, name, Shape::Record, fields)
    }

    /// Repeats the object at `count` indices.
    pub const fn times(self, count: usize) -> Self {
        Self {
            last_index: self.index + count as u16 - 1,
            ..self
        }
    }

    const fn new(index: u16, name: &'static str, _shape: Shape, fields: &'static [Field]) -> Self {
        Self {
            index,
            last_index: index,
            name: Name::new(name),
            #[cfg(feature = "names")]
            shape: _shape,
            fields,
        }
    }

    #[inline]
    pub fn field(&self, sub: u8) -> Option<&'static Field> {
        self.fields
            .iter()
            .find(|field| sub <= field.last_sub)
            .filter(|field| field.sub <= sub)
    }

    /// An entry of this object with its initial value; 0 if it lives in process memory.
    #[inline]
    pub fn entry(&self, address: Address, node: u8) -> Result<Entry, Abort> {
        let Some(field) = self.field(address.sub) else {
            return match self.fields.last() {
                Some(last) if address.sub == 0 => Ok(Entry::count(last.last_sub)),
                _ => Err(Abort::NO_SUB_INDEX),
            };
        };
        let Field {
            data_type, access, ..
        } = *field;
        let entry = Entry {
            data_type,
            access,
            mappable: Mappable::No,
            offset: None,
            value: 0,
        };
        Ok(match field.initial {
            Initial::Value(value) => Entry {
                value: value.into(),
                ..entry
            },
            Initial::Computed(value) => Entry {
                value: value(address.index - self.index, node),
                ..entry
            },
            Initial::Text(_) => entry,
            Initial::Memory(start) => {
                let per_object = u16::from(field.last_sub - field.sub) + 1;
                let number =
                    (address.index - self.index) * per_object + u16::from(address.sub - field.sub);
                let offset = start + number * data_type.size().unwrap_or(0) as u16;
                let mappable = if access.is_writable() {
                    Mappable::Both
                } else {
                    Mappable::Transmit
                };
                Entry {
                    mappable,
                    offset: Some(offset),
                    ..entry
                }
            }
        })
    }
}

impl Field {
    /// The one entry of a variable, initially zero.
    pub const fn of(data_type: DataType, access: Access) -> Self {
        Self::at(0, "", data_type, access)
    }

    /// An entry of an array or record, initially zero.
    pub const fn at(sub: u8, name: &'static str, data_type: DataType, access: Access) -> Self {
        let initial = Initial::Value(0);
        Self {
            sub,
            last_sub: sub,
            name: Name::new(name),
            data_type,
            access,
            initial,
            limits: None,
        }
    }

    /// Repeats the entry up to and including `last_sub`.
    pub const fn through(self, last_sub: u8) -> Self {
        Self { last_sub, ..self }
    }

    pub const fn value(self, value: u32) -> Self {
        self.initial(Initial::Value(value))
    }

    pub const fn initial(self, initial: Initial) -> Self {
        Self { initial, ..self }
    }

    pub const fn within(self, limits: &'static Limits) -> Self {
        Self {
            limits: Some(limits),
            ..self
        }
    }
}

/// Finds an object in the first table that has it.
#[inline]
pub fn find(tables: &[Table], index: u16) -> Option<&'static Object> {
    for &table in tables {
        if table.last().is_some_and(|last| last.last_index >= index)
            && let Some(object) = table.get(count_leading(table, |it| it.last_index < index))
            && object.index <= index
        {
            return Some(object);
        }
    }
    None
}

/// Whether objects and fields rise as lookups need. Assert it at compile time beside each table.
#[allow(clippy::indexing_slicing, reason = "evaluated at compile time")]
pub const fn is_ordered(table: &[Object]) -> bool {
    let mut n = 0;
    while n < table.len() {
        if n > 0 && table[n - 1].last_index >= table[n].index {
            return false;
        }
        let mut f = 1;
        while f < table[n].fields.len() {
            if table[n].fields[f - 1].last_sub >= table[n].fields[f].sub {
                return false;
            }
            f += 1;
        }
        n += 1;
    }
    true
}

/// A device's own table, unchanged. Use it in a `const`, so that a mistake stops the build.
///
/// # Panics
/// If the table is out of order, or has an entry beyond the two images of process memory.
///
/// ```compile_fail,E0080
/// # use fieldspan_od::{Access::ReadOnly, DataType, image, table::{self, *}};
/// const LAST_BYTE: Initial = Initial::Memory(2 * image::OUTPUTS as u16 - 1);
/// const WORD: Field = Field::of(DataType::UNSIGNED16, ReadOnly).initial(LAST_BYTE);
/// const OWN: Table = table::checked(&[Object::variable(0x2000, "Word", &WORD)]);
/// ```
#[allow(clippy::indexing_slicing, reason = "evaluated at compile time")]
pub const fn checked(table: Table) -> Table {
    assert!(is_ordered(table), "indices and sub-indices must rise");
    let mut n = 0;
    while n < table.len() {
        let objects = (table[n].last_index - table[n].index) as usize + 1;
        let mut fields = table[n].fields;
        while let [field, rest @ ..] = fields {
            if let Initial::Memory(start) = field.initial {
                let entries = objects * ((field.last_sub - field.sub) as usize + 1);
                let size = field.data_type.size();
                assert!(
                    matches!(size, Some(size) if start as usize + entries * size <= 2 * OUTPUTS),
                    "an entry in process memory must be a number, within CONFIG_FIELDSPAN_IMAGE_BYTES"
                );
            }
            fields = rest;
        }
        n += 1;
    }
    table
}

/// A table with some objects left out and others merged in. `N` is the length of the result.
#[allow(clippy::indexing_slicing, reason = "evaluated at compile time")]
pub const fn amend<const N: usize>(table: Table, without: &[u16], with: Table) -> [Object; N] {
    let mut amended = [table[0]; N];
    let (mut n, mut kept, mut left_out, mut added) = (0, 0, 0, 0);
    while kept < table.len() || added < with.len() {
        if left_out < without.len() && table[kept].index == without[left_out] {
            (kept, left_out) = (kept + 1, left_out + 1);
        } else if added < with.len()
            && (kept == table.len() || with[added].index < table[kept].index)
        {
            amended[n] = with[added];
            (n, added) = (n + 1, added + 1);
        } else {
            amended[n] = table[kept];
            (n, kept) = (n + 1, kept + 1);
        }
    }
    assert!(n == N);
    amended
}
