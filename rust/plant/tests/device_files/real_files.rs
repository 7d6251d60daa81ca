//! Vendors' files, checked against a plain scan of their text.

use std::collections::BTreeSet;

use fieldspan_od::Address;
use fieldspan_plant::device::{DeviceFile, XddFeatures};

use crate::{at, entry, read};

fn files(folder: &str, extensions: [&str; 2]) -> Vec<(String, DeviceFile)> {
    let paths = fieldspan_rigs::data_path(folder)
        .read_dir()
        .unwrap()
        .map(|item| item.unwrap().path());
    paths
        .filter(|path| {
            extensions
                .iter()
                .any(|wanted| path.extension() == Some(wanted.as_ref()))
        })
        .map(|path| {
            (
                String::from_utf8_lossy(&std::fs::read(&path).unwrap()).into(),
                DeviceFile::load(&path).unwrap(),
            )
        })
        .collect()
}

/// The objects and entries that the sections of a file stand for.
fn scan(text: &str) -> (BTreeSet<u16>, BTreeSet<Address>) {
    let (mut objects, mut entries) = (BTreeSet::new(), BTreeSet::new());
    let text = format!("\n{}", text.to_lowercase().replace(' ', ""));
    for section in text.split("\n[").skip(1) {
        let (name, body) = section.split_once(']').unwrap();
        let key = |name: &str| {
            body.lines()
                .find_map(|line| line.strip_prefix(name))
                .filter(|value| !value.is_empty())
        };
        if let Ok(address) = name.replace("sub", ":").parse() {
            entries.insert(address);
        } else if let Ok(index) = u16::from_str_radix(name, 16) {
            objects.insert(index);
            let is_container = key("objecttype=").is_some_and(|kind| {
                ["8", "9", "array", "record"]
                    .iter()
                    .any(|mark| kind.contains(mark))
            });
            let last = key("compactsubobj=").map_or(0, |count| count.parse().unwrap());
            if !is_container || last > 0 {
                entries.extend((0..=last).map(|sub| Address::new(index, sub)));
            }
        }
    }
    (objects, entries)
}

#[test]
#[ignore = "needs the shared data folder"]
fn every_eds_and_dcf_is_read_whole_and_written_back() {
    let files = files("eds", ["eds", "dcf"]);
    assert_eq!(files.len(), 32);
    for (text, file) in files {
        let (objects, entries) = scan(&text);
        assert_eq!(
            BTreeSet::from_iter(file.objects.keys().copied()),
            objects,
            "{}",
            file.name
        );
        assert_eq!(
            BTreeSet::from_iter(file.entries().map(|entry| entry.address)),
            entries,
            "{}",
            file.name
        );

        let place = file.commissioning.clone().unwrap_or_default();
        let again = read(file.to_dcf("again.dcf", &place));
        for (index, object) in &file.objects {
            assert_eq!(again.objects.get(index), Some(object), "{}", file.name);
        }
        assert_eq!(
            (again.commissioning, again.modules),
            (Some(place), file.modules)
        );
    }
}

#[test]
#[ignore = "needs the shared data folder"]
fn every_xdd_is_read_whole_and_written_back() {
    let files = files("powerlink", ["xdd", "xdc"]);
    assert_eq!(files.len(), 2);
    for (text, file) in files {
        assert_eq!(file.warnings, []);
        assert_eq!(file.objects.len(), text.matches("<Object ").count());
        assert_eq!(
            file.entries().count(),
            text.matches("objectType=\"7\"").count()
        );
        assert_eq!(entry(&file, "1018:01").name, "VendorId_U32");
        assert_eq!(file.number(at("1030:09"), 1), Some(1));
        assert_eq!(
            read(file.to_xdd("again.xdd", 1, &XddFeatures::default())).objects,
            file.objects
        );
    }
}
