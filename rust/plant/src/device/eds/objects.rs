//! The sections of objects and their entries.

use std::collections::BTreeMap;

use fieldspan_od::table::Shape;
use fieldspan_od::{Address, DataType};

use super::ini::{Heading, Section, Sections, as_text, as_word};
use crate::device::MAX_ENTRIES;
use crate::device::diagnostic::Report;
use crate::device::literal::{self, Integer, Stated};
use crate::device::{AccessType, Entry, FileError, Object};

const NULL: u8 = 0;
const DOMAIN: u8 = 2;
const OBJECT_TYPES: [(&str, u8); 7] = [
    ("NULL", NULL),
    ("DOMAIN", DOMAIN),
    ("DEFTYPE", 5),
    ("DEFSTRUCT", 6),
    ("VAR", 7),
    ("ARRAY", 8),
    ("RECORD", 9),
];

/// An object's own section and those of its entries.
#[derive(Default)]
pub struct Family<'a> {
    head: Option<Section<'a>>,
    members: BTreeMap<u8, Section<'a>>,
}

/// Sorts sections by the object that they describe.
pub fn families(sections: Vec<(Heading, Section)>) -> BTreeMap<u16, Family> {
    let mut families = BTreeMap::<u16, Family>::new();
    for (heading, section) in sections {
        match heading {
            Heading::Object(index) => families.entry(index).or_default().head = Some(section),
            Heading::Entry(index, sub) => drop(
                families
                    .entry(index)
                    .or_default()
                    .members
                    .insert(sub, section),
            ),
            Heading::List(..) | Heading::Named(_) => {}
        }
    }
    families
}

pub fn read(
    sections: &mut Sections,
    report: &mut Report,
) -> Result<BTreeMap<u16, Object>, FileError> {
    let described = sections.take_all(|heading| {
        matches!(heading, Heading::Object(_) | Heading::Entry(..)).then(|| heading.clone())
    });
    let mut objects = BTreeMap::new();
    let mut entries = 0;
    for (index, family) in families(described) {
        let line = family.line();
        let object = family.read(index, &objects, report)?;
        entries += object.entries.len();
        if entries > MAX_ENTRIES {
            return Err(report.too_many_entries(line));
        }
        objects.insert(index, object);
    }
    Ok(objects)
}

impl Family<'_> {
    pub fn line(&self) -> usize {
        self.head
            .iter()
            .chain(self.members.values())
            .next()
            .map_or(1, |section| section.line)
    }

    /// `known` holds the objects before this one, and so the file's type definitions.
    pub fn read(
        self,
        index: u16,
        known: &BTreeMap<u16, Object>,
        report: &mut Report,
    ) -> Result<Object, FileError> {
        let line = self.line();
        let mut head = self.head.unwrap_or_else(|| {
            report.warn(
                line,
                format!("object {index:04X} has entries but no section of its own"),
            );
            Section::default()
        });
        let stated_type = head.word("ObjectType");
        let code = stated_type
            .map(|stated| object_type(stated, report))
            .transpose()?;
        let stated_count: Option<usize> = head.number("SubNumber", report);
        let compact: u8 = match head.word("CompactSubObj") {
            Some(stated) => stated
                .number(report)
                .ok_or_else(|| stated.error(report, "is not a number from 0 to 255"))?,
            None => 0,
        };
        let has_members = !self.members.is_empty();
        let shape = match code {
            Some(8) => Shape::Array,
            Some(6 | 9) => Shape::Record,
            _ if compact > 0 => Shape::Array,
            _ if has_members => Shape::Record,
            _ => Shape::Variable,
        };
        let mut object = Object::new(index, head.string("ParameterName"), shape);
        let first = Address::new(index, 0);
        let mut shared = Shared {
            known,
            data_type: None,
            access: None,
        };
        if code == Some(DOMAIN) {
            (shared.data_type, shared.access) = (Some(DataType::DOMAIN), Some(AccessType::Rw));
        }

        if shape == Shape::Variable {
            if code != Some(NULL) {
                object.insert(Entry {
                    name: object.name.clone(),
                    ..shared.entry(first, &mut head, report)?
                });
            }
        } else if compact > 0 {
            let template = shared.entry(Address::new(index, 1), &mut head, report)?;
            object.insert(Entry::count(index, "NrOfObjects", compact));
            for sub in 1..=compact {
                let name = format!("{}{sub}", object.name);
                object.insert(Entry {
                    address: Address::new(index, sub),
                    name,
                    ..template.clone()
                });
            }
            (shared.data_type, shared.access) = (Some(template.data_type), Some(template.access));
        } else {
            object.other_keys = head.other_keys();
            if shape == Shape::Array {
                shared.data_type = head
                    .word("DataType")
                    .and_then(|stated| data_type(stated, report).ok());
            }
            shared.access = head
                .word("AccessType")
                .and_then(|stated| literal::access(stated.text));
            let found = self.members.len();
            match stated_count {
                _ if found == 0 => report.warn(line, format!("object {index:04X} has no entries")),
                Some(count) if count != found => {
                    report.warn(
                        line,
                        format!("object {index:04X} has SubNumber {count} but {found} entries"),
                    );
                }
                _ => {}
            }
        }
        if let (Some(stated), Some(code @ (NULL | DOMAIN | 5 | 6))) = (stated_type, code) {
            object
                .other_keys
                .insert(0, ("ObjectType".to_owned(), format!("0x{code:X}")));
            if code == NULL {
                stated.warn(report, &format!("leaves object {index:04X} without data"));
            }
        }
        for (sub, mut section) in self.members {
            object.insert(shared.entry(Address::new(index, sub), &mut section, report)?);
        }
        Ok(object)
    }
}

/// What the entries of an object fall back on.
pub struct Shared<'a> {
    pub known: &'a BTreeMap<u16, Object>,
    pub data_type: Option<DataType>,
    pub access: Option<AccessType>,
}

impl Shared<'_> {
    pub fn entry(
        &self,
        address: Address,
        section: &mut Section,
        report: &mut Report,
    ) -> Result<Entry, FileError> {
        let is_count = address.sub == 0 && section.name.to_ascii_lowercase().contains("sub");
        let data_type = match (section.word("DataType"), self.data_type) {
            (Some(stated), _) => self.resolve(data_type(stated, report)?, stated, report),
            _ if is_count => DataType::UNSIGNED8,
            (None, Some(shared)) => shared,
            (None, None) => {
                return Err(report.error(section.line, format!("entry {address} has no DataType")));
            }
        };
        let access = match section.word("AccessType") {
            Some(stated) => literal::access(stated.text)
                .ok_or_else(|| stated.error(report, "is none of ro, wo, rw, rwr, rww and const"))?,
            None => self.access.filter(|_| !is_count).unwrap_or_else(|| {
                report.warn(
                    section.line,
                    format!("entry {address} has no AccessType, and is taken as ro"),
                );
                AccessType::Ro
            }),
        };
        let mut entry = Entry::new(address, section.string("ParameterName"), data_type, access);
        entry.denotation = section
            .text("Denotation")
            .map(|stated| stated.text.to_owned());
        if section.flag("PDOMapping", report) {
            entry.mappable = access.direction();
        }
        let keys = ["LowLimit", "HighLimit", "DefaultValue", "ParameterValue"];
        literal::assign(
            &mut entry,
            keys.map(|key| as_value(section.take(key)?, data_type)),
            report,
        );
        for structural in ["ObjectType", "SubNumber", "CompactSubObj"] {
            section.take(structural);
        }
        entry.other_keys = section.other_keys();
        Ok(entry)
    }

    /// CANfestival defines a type with limits as a record whose first entry is the base type.
    fn resolve(&self, data_type: DataType, stated: Stated, report: &mut Report) -> DataType {
        if data_type.name().is_some() {
            return data_type;
        }
        let definition = self
            .known
            .get(&data_type.0)
            .filter(|object| (0xA0..0x100).contains(&object.index));
        let base =
            definition.and_then(|object| u16::try_from(object.entries.get(&1)?.number(0)?).ok());
        base.map(DataType)
            .filter(|base| base.name().is_some())
            .unwrap_or_else(|| {
                stated.warn(
                    report,
                    "is not a standard type, so the entry's size is unknown",
                );
                data_type
            })
    }
}

pub fn as_value(stated: Stated, data_type: DataType) -> Option<Stated> {
    if literal::is_text(data_type) {
        as_text(stated)
    } else {
        as_word(stated)
    }
}

fn object_type(stated: Stated, report: &Report) -> Result<u8, FileError> {
    let number = Integer::parse(stated.text).map(|integer| integer.value);
    let fits = |&(name, code): &(&str, u8)| {
        number == Some(code.into()) || name.eq_ignore_ascii_case(stated.text)
    };
    let found = OBJECT_TYPES.into_iter().find(fits).map(|(_, code)| code);
    found.ok_or_else(|| {
        stated.error(
            report,
            "is unknown: expected 7 (variable), 8 (array), 9 (record) or 2 (domain)",
        )
    })
}

fn data_type(stated: Stated, report: &mut Report) -> Result<DataType, FileError> {
    // `0010` is how the standard prints 0x0010, and no one pads a decimal type to four digits.
    if let Some(number) = literal::digits_in(stated.text, 16).filter(|_| stated.text.len() == 4) {
        if number > 9 {
            stated.warn(report, "has no 0x, and is read as hex");
        }
        return Ok(DataType(number as u16));
    }
    let numbered = Integer::parse(stated.text)
        .and_then(|_| stated.number(report))
        .map(DataType);
    let found = numbered.or_else(|| literal::type_named(stated.text));
    found.ok_or_else(|| {
        stated.error(
            report,
            "is not a data type: expected a number such as 0x0007",
        )
    })
}
