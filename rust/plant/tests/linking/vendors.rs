//! Real device files.

use std::{fs, path::PathBuf};

use fieldspan_od::Address;
use fieldspan_plant::device::{DeviceFile, Entry};
use fieldspan_plant::link;

use crate::fixtures::*;

#[test]
#[ignore = "needs the shared data folder"]
fn every_vendor_file_links_in_each_direction_that_it_offers() {
    let folder = fieldspan_rigs::data_path("eds");
    let paths = fs::read_dir(folder).unwrap().map(|it| it.unwrap().path());
    let paths: Vec<PathBuf> = paths
        .filter(|it| it.extension().is_some_and(|it| it != "md"))
        .collect();
    assert_eq!(paths.len(), 32);
    let mut linked = 0;
    for path in paths {
        let name = path.file_name().unwrap().to_str().unwrap();
        let bytes = fs::read(&path).unwrap();
        let file = DeviceFile::parse(name, &bytes).unwrap();
        let [sent, received] = [true, false].map(|sends| candidates(&file, sends));
        let sent = sent
            .iter()
            .map(|it| wire(&format!("it.{it}"), &format!("plc.in {it}")));
        let received = received
            .iter()
            .map(|it| wire(&format!("plc.out {it}"), &format!("it.{it}")));
        let links: String = sent.chain(received).collect();
        let text = format!("{MACHINE}{}{links}", device("it", 5, "own.eds"));
        let build = link(&parse_with(&text, &bytes).unwrap());
        let build = build.unwrap_or_else(|error| panic!("{name}: {error}"));
        linked += usize::from(!build.links.is_empty());
        crate::wiring::check(&build);
        let dcf = DeviceFile::parse("it.dcf", &build.files()["it.dcf"]).unwrap();
        assert_eq!(dcf.entries().count(), file.entries().count(), "{name}");
    }
    // The other five are templates with no mappable process data.
    assert_eq!(linked, 27);
}

/// Three entries of mappable process data, with what the file maps by default first.
fn candidates(file: &DeviceFile, sends: bool) -> Vec<Address> {
    let is_offered = |entry: &&Entry| {
        let mappable = if sends {
            entry.mappable.can_transmit()
        } else {
            entry.mappable.can_receive()
        };
        mappable && entry.address.index >= 0x2000 && entry.data_type.bits().is_some()
    };
    let mappings = if sends {
        0x1A00..0x1C00
    } else {
        0x1600..0x1800
    };
    let mapped = file
        .entries()
        .filter(|it| mappings.contains(&it.address.index));
    let mapped: Vec<Address> = mapped
        .filter_map(|it| Some(Address::from_mapping(it.number(5)? as u32).0))
        .collect();
    let mut offered: Vec<Address> = file
        .entries()
        .filter(is_offered)
        .map(|it| it.address)
        .collect();
    offered.sort_by_key(|address| !mapped.contains(address));
    offered.truncate(3);
    offered
}
