//! What holds for every plant.

use fieldspan_plant::{Plant, link};
use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::Index;

use crate::fixtures::*;

/// For each type, the sources and the targets that devices with files offer.
#[rustfmt::skip]
const ENTRIES: [(&str, &[&str], &[&str]); 7] = [
    ("u16", &["a.6041", "a.603F", "b.6041", "fixed.6041"], &["a.6040", "b.6040", "fixed.6040"]),
    ("i32", &["a.6064", "a.606C", "b.6064", "b.606C"], &["a.607A", "a.60FF", "b.607A", "b.60FF"]),
    ("i8", &["a.6061", "b.6061", "fixed.6061"], &["a.6060", "b.6060", "fixed.6060"]),
    ("u8", &["io.6000:01", "io.6000:02", "a.1001"], &["io.6200:01", "io.6200:02"]),
    ("bool", &["a.@online", "io.@online", "plc.@online"], &[]),
    ("u24", &[], &[]),
    ("f64", &[], &[]),
];

fn random_link(number: usize, (kind, from, to): (Index, Index, Index)) -> String {
    let (data_type, sources, targets) = kind.get(&ENTRIES);
    let pick = |index: Index, entries: &[&str], signal: String| {
        let signals =
            ["plc", "panel", "hmi", "far", "remote"].map(|device| format!("{device}.{signal}"));
        let entries = entries.iter().map(|it| it.to_string());
        index
            .get(&entries.chain(signals).collect::<Vec<_>>())
            .clone()
    };
    let from = pick(from, sources, format!("{data_type}_{}", number % 3));
    let to = pick(to, targets, format!("in{number}"));
    format!("{}type = '{data_type}'\n", wire(&from, &to))
}

#[test]
fn the_same_plant_gives_the_same_bytes() {
    let files = || {
        link(&Plant::load(example("drive-cell")).unwrap())
            .unwrap()
            .files()
    };
    assert!(files() == files());
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 12, failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn a_new_last_link_moves_no_signal(is_manager: bool, links in vec(any::<(Index, Index, Index)>(), 1..40)) {
        let mut text = MACHINE.replace("true", &is_manager.to_string());
        for (name, node, file) in [
            ("a", 5, "drive.eds"), ("b", 40, "drive.eds"), ("fixed", 7, "fixed.eds"),
            ("io", 126, "io.eds"), ("panel", 1, ""), ("hmi", 125, ""),
        ] {
            text += &device(name, node, file);
        }
        text += "[networks.arm]\nid = 3\nprotocol = 'canopen-fd'\nbitrate = 500_000\ndata_bitrate = 2_000_000\n";
        text += "[gateways.link]\nports = { cell.node = 100, arm.node = 1 }\n[gateways.far]\nports.arm.node = 2\n";
        text += "[devices.remote]\nnetwork = 'arm'\nnode = 3\n";
        text.extend(links.into_iter().enumerate().map(|(number, it)| random_link(number, it)));
        let mut plant = parse_with(&text, b"").unwrap();
        let mut before = Vec::new();
        for next in std::mem::take(&mut plant.links) {
            let mut longer = plant.clone();
            longer.links.push(next);
            match link(&longer) {
                Ok(build) => {
                    crate::wiring::check(&build);
                    prop_assert_eq!(&build.signals[..before.len()], &before[..]);
                    (plant, before) = (longer, build.signals);
                }
                Err(error) => prop_assert!(
                    error.message.contains("already the target") || error.message.contains("no PDO left") || error.message.contains("both ends") || error.message.contains("has a fixed mapping"),
                    "{error}"
                ),
            }
        }
    }

    #[test]
    fn a_damaged_plant_is_built_or_shown_with_a_line(cuts in vec((any::<Index>(), 0..4usize, "[ -~\né]{0,3}"), 1..4)) {
        let mut text: Vec<char> = std::fs::read_to_string(example("drive-cell")).unwrap().chars().collect();
        for (at, length, new) in cuts {
            let at = at.index(text.len() - length);
            text.splice(at..at + length, new.chars());
        }
        let text: String = text.into_iter().collect();
        match parse_with(&text, b"").and_then(|plant| link(&plant)) {
            Ok(build) => crate::wiring::check(&build),
            Err(error) => prop_assert!(error.line().is_some()),
        }
    }
}
