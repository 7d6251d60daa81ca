//! The short forms: PDOs that are only counted, and lists of names and values.

use fieldspan_od::table::Shape;
use fieldspan_od::{Address, DataType};

use super::ini::{Heading, List, Sections, as_text};
use super::objects::as_value;
use crate::device::diagnostic::Report;
use crate::device::literal::{self, Integer, Stated};
use crate::device::{AccessType, DeviceFile, Entry, Object, Value};

const MAX_PDOS: u16 = 512;
const MAPPING_OFFSET: u16 = 0x200;
const INVALID_COB_ID: u64 = 0x8000_0000;

/// Bit n of `CompactPDO` says that sub-index n + 1 exists.
const PARAMETERS: [(&str, DataType); 6] = [
    ("COB-ID", DataType::UNSIGNED32),
    ("Transmission type", DataType::UNSIGNED8),
    ("Inhibit time", DataType::UNSIGNED16),
    ("Reserved", DataType::UNSIGNED8),
    ("Event timer", DataType::UNSIGNED16),
    ("SYNC start value", DataType::UNSIGNED8),
];

/// With `CompactPDO`, the PDOs that the file counts but does not describe take the lowest free numbers.
pub fn add_implicit_pdos(file: &mut DeviceFile, sections: &mut Sections, report: &mut Report) {
    let stated = sections
        .named("DeviceInfo")
        .and_then(|section| section.number("CompactPDO", report));
    let Some(present) = stated.filter(|&bits: &u8| bits != 0) else {
        return;
    };
    let directions = [
        ("RPDO", 0x1400, 0x200, file.info.receive_pdos),
        ("TPDO", 0x1800, 0x180, file.info.transmit_pdos),
    ];
    for (kind, first, first_id, count) in directions {
        let described = file.objects.range(first..first + MAX_PDOS).count();
        let free = (0..MAX_PDOS).filter(|n| !file.objects.contains_key(&(first + n)));
        let implicit: Vec<u16> = free
            .take(usize::from(count.unwrap_or(0)).saturating_sub(described))
            .collect();
        for n in implicit {
            let name = format!("{kind} {}", n + 1);
            let cob_id = match n {
                0..4 => Value::NodePlus(first_id + 0x100 * u64::from(n)),
                _ => Value::Number(INVALID_COB_ID),
            };
            file.objects
                .insert(first + n, communication(first + n, &name, present, cob_id));
            let index = first + n + MAPPING_OFFSET;
            file.objects
                .entry(index)
                .or_insert_with(|| mapping(index, &name, file.info.granularity));
        }
    }
}

fn communication(index: u16, pdo: &str, present: u8, cob_id: Value) -> Object {
    let mut object = Object::new(
        index,
        format!("{pdo} communication parameter"),
        Shape::Record,
    );
    for (sub, (name, data_type)) in (1..)
        .zip(PARAMETERS)
        .filter(|(sub, _)| present >> (sub - 1) & 1 != 0)
    {
        object.insert(Entry::count(index, "Highest sub-index supported", sub));
        object.insert(Entry {
            default: (sub == 1).then(|| cob_id.clone()),
            ..Entry::new(Address::new(index, sub), name, data_type, AccessType::Rw)
        });
    }
    object
}

/// The file says nothing of what is mapped, so no entry has a value.
fn mapping(index: u16, pdo: &str, granularity: Option<u8>) -> Object {
    let (access, slots) = match granularity.unwrap_or(8) {
        0 => (AccessType::Ro, 8),
        bits => (AccessType::Rw, (64 / bits).max(1)),
    };
    let mut object = Object::new(index, format!("{pdo} mapping parameter"), Shape::Record);
    object.insert(Entry::new(
        Address::new(index, 0),
        "Number of mapped objects",
        DataType::UNSIGNED8,
        access,
    ));
    for sub in 1..=slots {
        object.insert(Entry::new(
            Address::new(index, sub),
            format!("Mapped object {sub}"),
            DataType::UNSIGNED32,
            access,
        ));
    }
    object
}

/// Applies `[xxxxName]`, `[xxxxValue]` and `[xxxxDenotation]`.
pub fn apply_lists(file: &mut DeviceFile, sections: &mut Sections, report: &mut Report) {
    let lists = sections.take_all(|heading| match *heading {
        Heading::List(index, list) => Some((index, list)),
        _ => None,
    });
    for ((index, list), mut section) in lists {
        section.take("NrOfEntries");
        for item in section.rest() {
            let is_sub = Integer::parse(item.name).is_some();
            let key = Stated {
                name: "sub-index",
                text: item.name,
                ..item
            };
            let sub = if is_sub {
                key.number(report)
            } else {
                literal::hex(item.name)
            };
            let Some(entry) = sub.and_then(|sub| file.entry_mut(Address::new(index, sub))) else {
                key.warn(
                    report,
                    &format!("does not exist in object {index:04X}, and is ignored"),
                );
                continue;
            };
            let text = as_text(item).map(|item| item.text.to_owned());
            match list {
                List::Name => entry.name = text.unwrap_or_else(|| entry.name.clone()),
                List::Denotation => entry.denotation = text,
                List::Value => {
                    if let Some(stated) = as_value(
                        Stated {
                            name: "value",
                            ..item
                        },
                        entry.data_type,
                    ) {
                        entry.configured = Some(stated.value(entry, report));
                    }
                }
            }
        }
    }
}
