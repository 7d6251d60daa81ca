//! Modular devices: the objects that the connected modules add to a bus coupler.
//!
//! The modules' sections are read from copies, so that a written file still offers every module.

use std::collections::{BTreeMap, BTreeSet};

use fieldspan_od::Address;
use fieldspan_od::table::Shape;

use super::ini::{Heading, Section, Sections, as_text, as_word};
use super::objects::{Shared, families};
use crate::device::MAX_ENTRIES;
use crate::device::diagnostic::Report;
use crate::device::literal::{Integer, Stated, hex};
use crate::device::{DeviceFile, Entry, FileError, Module, Object};

const MAX_CONNECTED: usize = 254;
const MAX_SUB_INDEX: u8 = 254;

/// A module's sections, by what follows `M1` in their names.
type Parts<'a> = Vec<(String, Section<'a>)>;

pub fn read(
    file: &mut DeviceFile,
    sections: &mut Sections,
    report: &mut Report,
) -> Result<(), FileError> {
    let mut parts = BTreeMap::<u16, Parts>::new();
    for (heading, section) in &sections.0 {
        if let Some((number, part)) = module_part(heading) {
            let mut section = section.clone();
            if part == "moduleinfo" {
                let module = Module {
                    name: section.string("ProductName"),
                    order_code: section.string("OrderCode"),
                };
                file.modules.insert(number, module);
            }
            parts
                .entry(number)
                .or_default()
                .push((part.to_owned(), section));
        }
    }
    let mut connected = sections
        .named("ConnectedModules")
        .cloned()
        .unwrap_or_default();
    connected.take("NrOfEntries");
    let mut slots: Vec<_> = connected.rest().into_iter().filter_map(as_word).collect();
    slots.sort_by_key(|slot| Integer::parse(slot.name).map(|position| position.value));
    if slots.len() > MAX_CONNECTED {
        return Err(report.error(
            connected.line,
            format!("more than {MAX_CONNECTED} modules are connected"),
        ));
    }

    let mut coupler = Coupler {
        described: file.objects.keys().copied().collect(),
        bits: BTreeMap::new(),
        added: 0,
    };
    for slot in slots.into_iter().map(|slot| Stated {
        name: "module",
        ..slot
    }) {
        let number = slot
            .number(report)
            .filter(|number| parts.contains_key(number));
        let number = number.ok_or_else(|| slot.error(report, "is connected but not described"))?;
        if !file.connected_modules.contains(&number) {
            coupler.add_fixed(file, &parts[&number], report)?;
        }
        for (part, section) in &parts[&number] {
            if let Some(index) = part.strip_prefix("subext").and_then(hex) {
                coupler.extend(file, index, section.clone(), report)?;
            }
        }
        file.connected_modules.push(number);
    }
    Ok(())
}

fn module_part(heading: &Heading) -> Option<(u16, &str)> {
    let Heading::Named(name) = heading else {
        return None;
    };
    let rest = name.strip_prefix('m')?;
    let (number, part) = rest.split_at(rest.find(|c: char| !c.is_ascii_digit())?);
    Some((number.parse().ok()?, part))
}

struct Coupler {
    /// Objects with sections of their own, which already show the connected modules.
    described: BTreeSet<u16>,
    /// The bits that the modules so far take in each array.
    bits: BTreeMap<u16, usize>,
    added: usize,
}

impl Coupler {
    fn add_fixed(
        &mut self,
        file: &mut DeviceFile,
        parts: &Parts,
        report: &mut Report,
    ) -> Result<(), FileError> {
        let fixed = parts.iter().filter_map(|(part, section)| {
            Some((
                Heading::parse(part.strip_prefix("fixed")?)?,
                section.clone(),
            ))
        });
        for (index, family) in families(fixed.collect()) {
            if !file.objects.contains_key(&index) {
                let line = family.line();
                let object = family.read(index, &file.objects, report)?;
                self.count(object.entries.len(), line, report)?;
                file.objects.insert(index, object);
            }
        }
        Ok(())
    }

    /// Appends a module's entries to an array. `Count=0;4` takes four bits of a shared entry.
    fn extend(
        &mut self,
        file: &mut DeviceFile,
        first: u16,
        mut section: Section,
        report: &mut Report,
    ) -> Result<(), FileError> {
        if self.described.contains(&first) {
            return Ok(());
        }
        let line = section.line;
        let count = section.take("Count");
        let per_object = section
            .number("ObjExtend", report)
            .filter(|&limit: &u8| limit != 0);
        let shared = Shared {
            known: &file.objects,
            data_type: None,
            access: None,
        };
        let template = shared.entry(Address::new(first, 1), &mut section, report)?;
        let width = usize::from(template.data_type.bits().unwrap_or(8));
        let (whole, bits) = count.and_then(entries_and_bits).ok_or_else(|| {
            report.error(line, "expected a Count such as 2, or 0;4 for four bits")
        })?;

        let used = self.bits.entry(first).or_default();
        let before = used.div_ceil(width);
        *used = if whole == 0 {
            *used + bits
        } else {
            (before + whole) * width
        };
        let after = used.div_ceil(width);
        self.count((after - before).max(1), line, report)?;
        let size = usize::from(per_object.unwrap_or(MAX_SUB_INDEX));
        for n in before..after {
            let index = u16::try_from(usize::from(first) + n / size)
                .ok()
                .filter(|&index| per_object.is_some() || index == first);
            let index = index.ok_or_else(|| {
                report.error(
                    line,
                    format!("the connected modules overflow object {first:04X}"),
                )
            })?;
            let sub = (n % size) as u8 + 1;
            let object = file
                .objects
                .entry(index)
                .or_insert_with(|| Object::new(index, &template.name, Shape::Array));
            object.insert(Entry::count(index, "NrOfObjects", sub));
            object.insert(Entry {
                address: Address::new(index, sub),
                name: format!("{}{}", template.name, n + 1),
                ..template.clone()
            });
        }
        Ok(())
    }

    fn count(&mut self, entries: usize, line: usize, report: &Report) -> Result<(), FileError> {
        self.added += entries;
        if self.added > MAX_ENTRIES {
            Err(report.too_many_entries(line))
        } else {
            Ok(())
        }
    }
}

fn entries_and_bits(count: Stated) -> Option<(usize, usize)> {
    let byte = |text| {
        u8::try_from(Integer::parse(text)?.value)
            .ok()
            .map(usize::from)
    };
    let whole = byte(as_word(count)?.text)?;
    match count.text.split_once(';') {
        Some((_, bits)) if whole == 0 => Some((
            0,
            byte(
                as_text(Stated {
                    text: bits.trim(),
                    ..count
                })?
                .text,
            )?,
        )),
        _ => Some((whole, 0)),
    }
}
