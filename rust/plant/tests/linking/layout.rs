//! The lock: signals stay where they are, and frames have no gaps.

use std::collections::BTreeMap;
use std::path::Path;

use fieldspan_od::Address;
use fieldspan_od::image::Variable;
use fieldspan_plant::build::{Frame, Signal};
use fieldspan_plant::plant::PortId;
use fieldspan_plant::{Build, Lock, Plant, PlantError, link, relayout};
use fieldspan_powerlink::pdo::MappingEntry;
use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::Index;

use crate::fixtures::*;

const BACKBONE: PortId = PortId {
    gateway: 0,
    port: 0,
};

/// Each link is `FROM TO TYPE`, and maybe a key. `panel` is on CAN, and has no file.
fn machine(links: &[&str]) -> String {
    let link = |text: &&str| {
        let words: Vec<&str> = text.splitn(4, ' ').collect();
        let more = words.get(3).unwrap_or(&"");
        wire(words[0], words[1]) + &format!("type = '{}'\n{more}\n", words[2])
    };
    let machine = MACHINE.replace("500_000", "1_000_000\ncycle = '20ms'");
    machine + &device("panel", 9, "") + &links.iter().map(link).collect::<String>()
}

/// The plant with the lock that `before` has written, by way of its text.
fn after(before: &Build, text: &str) -> Plant {
    let mut plant = parse_with(text, b"").unwrap();
    plant.lock = Lock::parse("plant.lock", &before.plant.lock.to_string()).unwrap();
    assert_eq!(plant.lock, before.plant.lock);
    plant
}

/// Links an edited plant. Building it once more must change nothing.
fn edit(before: &Build, text: &str) -> Result<Build, PlantError> {
    let build = link(&after(before, text))?;
    let again = link(&after(&build, text)).unwrap();
    assert_eq!(again.plant.lock, build.plant.lock);
    for (one, other) in again.gateways.iter().zip(&build.gateways) {
        assert!(one.configuration == other.configuration);
    }
    crate::wiring::check(&build);
    Ok(build)
}

fn place(build: &Build, name: &str) -> String {
    let it = build.signals.iter().find(|it| it.name == name).unwrap();
    format!("{} {} {}", it.frame, it.bit_offset / 8, it.address)
}

fn needs_relayout(before: &Build, text: &str, words: &str) {
    let error = edit(before, text).map(drop).unwrap_err();
    assert!(
        error.message.contains("cannot be kept") && error.message.contains(words),
        "{error}"
    );
    assert!(error.help.unwrap().contains("--relayout"));
    relayout(&after(before, text)).unwrap();
}

/// What openCONFIGURATOR demands of a default mapping. Padding must not lie over a linked output.
fn check_mappings(build: &Build) {
    let file = build.port_file(BACKBONE);
    let variables = &build.gateways[0].ports[0].variables;
    let bytes = |it: &Variable| it.offset..it.offset + it.data_type.size().unwrap();
    for index in [0x1600, 0x1A00] {
        let number = |sub| file.number(Address::new(index, sub), 1).unwrap();
        let mut end = 0;
        for sub in 1..=number(0) as u8 {
            let entry = MappingEntry::from_raw(number(sub));
            let object = file.entry(entry.address).unwrap();
            assert_eq!(entry.bit_offset, end, "{index:04X}:{sub:02X}");
            assert_eq!(object.data_type.size(), Some(usize::from(entry.bits / 8)));
            assert_eq!(object.mappable.can_receive(), index == 0x1600);
            end += entry.bits;
            let own = Variable::at(entry.address).unwrap();
            let overlaps = |(it, name): &(Variable, String)| {
                let is_linked = it.image == own.image && !name.starts_with("Padding");
                is_linked && bytes(it).any(|it| bytes(&own).contains(&it))
            };
            assert!(!object.name.starts_with("Padding") || !variables.iter().any(overlaps));
        }
    }
}

const AXES: [&str; 3] = [
    "plc.a panel.a i32",
    "plc.b panel.b i32",
    "plc.c panel.c i32",
];

#[test]
fn gaps_are_padded_and_nothing_moves() {
    let build = build(&[&machine(&[
        "plc.a panel.a u16",
        "plc.b panel.b u8",
        "plc.c panel.c i32",
        "panel.d plc.d u8",
        "panel.e plc.e u64",
    ])]);
    check_mappings(&build);
    assert_eq!(place(&build, "plc.c"), "PReq 4 A640:02");
    assert_has(
        &port_values(&build, 0, 0),
        "1600:00=4 1600:03=800180004A4C0 1A00:00=5 1A00:04=2000200002A200",
    );
}

#[test]
fn padding_is_never_a_variable_of_the_program() {
    let links = ["plc.a gw.a u16", "plc.b gw.b u16"];
    let old = build(&[&machine(&links)]);
    check_mappings(&old);
    assert_has(&port_values(&old, 0, 0), "1600:02=1000100005A580");
    // The old PLC still maps that variable.
    let new = edit(&old, &machine(&[links[0], links[1], "plc.c gw.c u16"])).unwrap();
    assert!(new.variables.iter().all(|it| it.address.sub != 5));
    assert_eq!(place(&new, "plc.c"), "PReq 10 A580:06");
}

#[test]
fn a_frame_with_no_entries_left_for_padding_says_so() {
    let links: Vec<String> = (0..200).map(|n| format!("plc.s{n} gw.s{n} u8")).collect();
    let links: Vec<&str> = links.iter().map(String::as_str).collect();
    assert_warns(&build(&[&machine(&links)]), "over 254 mapping entries");
}

#[test]
fn a_place_is_retired_until_its_signal_returns() {
    let old = build(&[&machine(&AXES)]);
    let new = edit(&old, &machine(&["plc.x panel.x i32", AXES[2], AXES[0]])).unwrap();
    assert_eq!(place(&new, "plc.c"), "PReq 8 A640:03");
    assert_eq!(place(&new, "plc.x"), "PReq 12 A640:04");
    // 209h has room now, and 309h always had.
    assert_eq!(place(&new, "panel.c"), "309h 0 A1C0:03");
    assert_eq!(place(&new, "panel.x"), "409h 0 A1C0:04");
    assert_eq!(new.networks[1].pdos[0].bytes, 8);
    let notes = new.plant.lock.changes_since(&old.plant.lock).join("\n");
    assert!(notes.contains("byte 4 of PReq is retired: `plc.b`") && notes.contains("12 to 16"));
    assert_ne!(new.layout_checksum(BACKBONE), old.layout_checksum(BACKBONE));

    let back = edit(&new, &machine(&AXES)).unwrap();
    assert_eq!(back.signals, old.signals);
    assert_eq!(
        back.layout_checksum(BACKBONE),
        old.layout_checksum(BACKBONE)
    );
}

#[test]
fn frames_keep_their_length_when_their_last_signals_go() {
    let links: Vec<String> = (0..6)
        .flat_map(|n| {
            [
                format!("plc.o{n} panel.o{n} u64"),
                format!("panel.i{n} plc.i{n} u64"),
            ]
        })
        .collect();
    let old = build(&[&machine(
        &links.iter().map(String::as_str).collect::<Vec<_>>(),
    )]);
    for kept in &links[..2] {
        let new = edit(&old, &machine(&[kept])).unwrap();
        check_mappings(&new);
        assert_has(&port_values(&new, 0, 0), "1F98:04=30 1F98:05=30 1A00:00=6");
    }
}

#[test]
fn names_and_ids_of_the_plant_can_change() {
    let text = machine(&AXES);
    let old = edit(&build(&[&text]), &machine(&AXES[1..])).unwrap();
    let places = |it: &Build| -> Vec<_> {
        let row = |it: &Signal| (it.frame, it.bit_offset, it.address);
        it.signals.iter().map(row).collect()
    };
    let renamed = [
        ("plc", "cpu"),
        ("panel", "desk"),
        ("gw", "box"),
        ("cell", "bus"),
        ("backbone", "line"),
    ];
    let renumbered = [
        ("id = 1", "id = 7"),
        ("id = 2", "id = 1"),
        ("node = 1 ", "node = 3 "),
        ("127", "100"),
        ("node = 9", "node = 4"),
    ];
    for changes in [renamed, renumbered] {
        let text = (changes.iter()).fold(machine(&AXES[1..]), |text, it| text.replace(it.0, it.1));
        assert_eq!(places(&edit(&old, &text).unwrap()), places(&old));
    }
}

#[test]
fn a_gateway_can_return_to_its_node_id() {
    let text = machine(&AXES);
    let first = build(&[&text]);
    let away = edit(&first, &text.replace("node = 1 ", "node = 3 ")).unwrap();
    assert_eq!(away.plant.lock.changes_since(&first.plant.lock), [""; 0]);
    let back = edit(&away, &text).unwrap();
    for it in &first.signals {
        assert_eq!(place(&back, &it.name), place(&first, &it.name));
    }
    assert_eq!(edit(&back, &text).unwrap().plant.lock, back.plant.lock);
}

#[test]
fn a_retired_can_id_outlasts_new_names_but_not_a_device_file() {
    let old = edit(&build(&[&machine(&AXES)]), &machine(&AXES[2..])).unwrap();
    let rename = |links| {
        machine(links)
            .replace("cell", "bus")
            .replace("panel", "desk")
    };
    let renamed = edit(&old, &rename(&AXES[2..])).unwrap();
    let new = edit(&renamed, &rename(&[AXES[2], "plc.x panel.x i32"])).unwrap();
    assert_eq!(place(&new, "desk.x"), "409h 0 A1C0:04");

    let drive =
        machine(&["plc.a panel.60FF i32"]).replace("node = 9", "node = 9\nfile = 'drive.eds'");
    let (locked, fresh) = (edit(&old, &drive).unwrap(), build(&[&drive]));
    assert_eq!(boot_writes(&locked, "panel"), boot_writes(&fresh, "panel"));
    assert!(!locked.plant.lock.to_string().contains("can_id"));
}

fn two_gateways(first: u8, second: u8) -> String {
    let text =
        machine(&[AXES[0], "plc.z two.z i32"]).replace("node = 1 ", &format!("node = {first} "));
    text + &format!("[gateways.two]\nports.backbone.node = {second}\n")
}

#[test]
fn a_signal_cannot_change_its_gateway_unnoticed() {
    let old = build(&[&two_gateways(1, 2)]);
    needs_relayout(&old, &two_gateways(2, 1), "`plc.a` would move");
    // A gateway that takes over a node ID takes over its retired places.
    let moved = edit(
        &build(&[&machine(&AXES[..1])]),
        &machine(&AXES[..1]).replace("node = 1 ", "node = 2 "),
    );
    let new = edit(&moved.unwrap(), &two_gateways(2, 1)).unwrap();
    assert_eq!(place(&new, "plc.z"), "PReq 4 A640:02");
}

#[test]
fn a_link_changes_its_transmission_in_its_place() {
    let old = build(&[&machine(&AXES)]);
    let [sync, event, high] = [
        "transmission = 'sync'",
        "transmission = 'event'",
        "priority = 'high'",
    ];
    let with = |a, b| {
        machine(&[
            &format!("{} {a}", AXES[0]),
            &format!("{} {b}", AXES[1]),
            AXES[2],
        ])
    };
    let new = edit(&old, &with("", sync)).unwrap();
    assert_eq!(new.signals, old.signals);
    assert!(new.networks[1].pdos[0].cyclic);
    assert_warns(&new, "hold for all");
    assert_warns(
        &edit(&old, &with(high, high)).unwrap(),
        "whatever its `priority`",
    );
    needs_relayout(&old, &with(event, sync), "in 209h");
}

#[test]
fn what_cannot_be_kept_names_the_way_out() {
    let wide = |name: &str| {
        let links: Vec<String> = (0..100)
            .map(|n| format!("gw.{name}{n} plc.{name}{n} u64"))
            .collect();
        machine(&links.iter().map(String::as_str).collect::<Vec<_>>())
    };
    needs_relayout(&build(&[&wide("a")]), &wide("b"), "the PRes is full");

    let shared = build(&[&machine(&["gw.x plc.a u8", "gw.x plc.b u8"])]);
    needs_relayout(
        &shared,
        &machine(&["gw.x plc.a u8", "gw.y plc.b u8"]),
        "share one place",
    );

    let fd = machine(&AXES).replace("\"canopen\"", "'canopen-fd'\ndata_bitrate = 2_000_000");
    needs_relayout(&build(&[&fd]), &machine(&AXES), "too long for classic CAN");

    let error = edit(&shared, &machine(&["gw.x gw.y u8"]))
        .map(drop)
        .unwrap_err();
    assert!(!error.message.contains("locked"), "{error}");
}

#[test]
fn a_relayout_raises_the_version_and_leaves_old_can_ids_behind() {
    let old = build(&[&machine(&AXES)]);
    let same = relayout(&after(&old, &machine(&AXES))).unwrap();
    assert_eq!(same.signals, old.signals);

    let mut new = relayout(&after(&same, &machine(&AXES[1..]))).unwrap();
    assert_eq!(place(&new, "plc.b"), "PReq 0 A640:01");
    assert_eq!(place(&new, "panel.b"), "409h 0 A1C0:04");
    assert_has(&port_values(&new, 0, 0), "1400:02=20 1800:02=20 2001:02=20");
    assert!(new.plant.lock.changes_since(&same.plant.lock)[1].contains("209h of `panel`"));
    assert_eq!(
        edit(&new, &machine(&AXES[1..])).unwrap().signals,
        new.signals
    );
    for _ in 0..14 {
        new = relayout(&after(&new, &machine(&[]))).unwrap();
    }
    assert_eq!(new.mapping_version(BACKBONE), 0x10);
}

#[test]
fn the_checksum_is_in_the_dictionary_and_in_the_plcs_files() {
    let build = build(&[&machine(&AXES)]);
    let (checksum, files) = (build.layout_checksum(BACKBONE), build.files());
    assert_has(&port_values(&build, 0, 0), &format!("2001:01={checksum:X}"));
    for name in ["plc.st", "plc.h", "gw.backbone.xdd"] {
        let text = String::from_utf8_lossy(&files[name]);
        assert!(text.contains(&format!("{checksum:08X}")), "{name}");
    }
    assert_eq!(build.map()["layouts"][0]["checksum"], checksum);
    let swapped = crate::fixtures::build(&[&machine(&[AXES[1], AXES[0], AXES[2]])]);
    assert_ne!(swapped.layout_checksum(BACKBONE), checksum);
}

#[test]
fn a_damaged_lock_is_refused_with_its_cause() {
    let text = build(&[&machine(&AXES)]).plant.lock.to_string();
    let second = "byte = 4, name = \"b\", type = \"INTEGER32\", variable = \"A640:02\"";
    let twice = format!("{second} }}, {{ {}", second.replace("\"b\"", "\"x\""));
    for (old, new, words) in [
        ("bytes = 12", "<<<<<<< HEAD\nbytes = 12", "merge conflict"),
        ("format = 1", "format = 2\nnew = 1", "later release"),
        ("bytes = 12", "bytes = 8", "ends after"),
        ("bytes = 12", "", "`bytes` is missing"),
        ("byte = 4", "byte = 5", "lies at byte 4"),
        ("A640:02", "A1C0:02", "no variable for an output"),
        ("A640:02", "A680:02", "no variable for INTEGER32"),
        ("\"b\"", "\"a\"", "two places"),
        ("0x209", "0x701", "no PDO may have"),
        (second, &twice, "`b` and `x` one place"),
    ] {
        let error = Lock::parse("plant.lock", &text.replacen(old, new, 1)).unwrap_err();
        assert!(error.to_string().contains(words), "{error}");
    }
}

#[test]
fn plants_in_one_folder_have_their_own_locks() {
    for (plant, lock) in [
        ("a/b.toml", "a/b.lock"),
        ("b.v1", "b.v1.lock"),
        ("b.lock", "b.lock.lock"),
    ] {
        assert_eq!(Lock::path(Path::new(plant)), Path::new(lock));
    }
}

/// Link `number` always has the same signals, whatever its type.
fn random_link(number: usize, (kind, way): (Index, Index)) -> String {
    let ways = [
        "plc panel",
        "panel plc",
        "plc gw",
        "gw plc",
        "panel gw",
        "gw panel",
        "plc two",
        "two plc",
        "two panel",
        "panel two",
    ];
    let (from, to) = way.get(&ways).split_once(' ').unwrap();
    let data_type = kind.get(&["bool", "u8", "u16", "u24", "i32", "f32", "f64"]);
    format!("{from}.to_{to}{number} {to}.from_{from}{number} {data_type}")
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 12, failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn no_edit_moves_a_signal_or_reuses_a_place(
        links in vec(any::<(Index, Index)>(), 4..16),
        edits in vec(vec((any::<Index>(), proptest::option::weighted(0.1, any::<Index>())), 0..16), 2..6),
    ) {
        let two = "[gateways.two]\nports.backbone.node = 2\n";
        let mut build = build(&[&machine(&[]), two]);
        let (mut places, mut owners) = (BTreeMap::new(), BTreeMap::new());
        for chosen in edits {
            let mut numbers = Vec::new();
            let mut texts = Vec::new();
            for (number, kind) in chosen.into_iter().map(|it| (it.0.index(links.len()), it.1)) {
                if !numbers.contains(&number) {
                    numbers.push(number);
                    texts.push(random_link(number, (kind.unwrap_or(links[number].0), links[number].1)));
                }
            }
            let text = machine(&texts.iter().map(String::as_str).collect::<Vec<_>>()) + two;
            build = edit(&build, &text).unwrap();
            check_mappings(&build);
            for it in &build.signals {
                let (signal, place) = ((it.name.clone(), it.data_type), (it.port, it.frame, it.bit_offset, it.address));
                prop_assert_eq!(*places.entry(signal.clone()).or_insert(place), place);
                let variable = Variable::at(it.address).unwrap();
                let in_image = if variable.image == fieldspan_od::image::Image::Input { Frame::PRes } else { Frame::PReq };
                for byte in 0..usize::from(it.bits / 8) {
                    for at in [(it.frame, usize::from(it.bit_offset / 8)), (in_image, variable.offset)] {
                        prop_assert_eq!(&*owners.entry((it.port, at.0, at.1 + byte)).or_insert(signal.clone()), &signal);
                    }
                }
            }
        }
    }
}
