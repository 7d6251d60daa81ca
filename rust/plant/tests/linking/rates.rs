//! The inhibit times that keep sources to the rates that the figures count with.

use fieldspan_plant::Build;
use fieldspan_plant::build::Frame;

use crate::fixtures::*;

/// Drives at nodes 1 and up, each with a position and a speed in one PDO.
fn drives(count: u8) -> String {
    let drive = |node| {
        let name = format!("d{node}");
        device(&name, node, "own.eds")
            + &wire(&format!("{name}.6064"), &format!("plc.at{node}"))
            + &wire(&format!("{name}.606C"), &format!("plc.speed{node}"))
    };
    (1..=count).map(drive).collect()
}

/// In 100 microseconds.
fn inhibit(build: &Build, id: u16) -> u16 {
    let mut pdos = build.networks.iter().flat_map(|it| &it.pdos);
    pdos.find(|it| it.frame == Frame::Can(id)).unwrap().inhibit
}

#[test]
fn moving_drives_get_the_inhibit_time_that_their_number_needs() {
    for (count, expected) in [(1, 7), (24, 100)] {
        let build = build_with(&[MACHINE, &drives(count)], DRIVE);
        assert_eq!(inhibit(&build, 0x181), expected);
        assert_has(&boot_writes(&build, "d1"), &format!("1800:03={expected:X}"));
        // Eight bytes take 270 us at worst. The rest is heartbeats.
        let pdos = f64::from(count) * 2.7 / f64::from(expected);
        let peak = build.networks[1].load.peak;
        assert!((pdos..pdos + 0.01).contains(&peak) && peak < 0.8, "{peak}");
        assert_eq!((build.assumption(1), &build.warnings[..]), (None, &[][..]));
    }
}

#[test]
fn a_stated_time_is_obeyed_and_counted() {
    let interval = MACHINE.replace("bitrate", "interval = '20ms'\nbitrate");
    let build = build_with(&[&interval, &drives(2)], DRIVE);
    assert_eq!(inhibit(&build, 0x182), 200);

    let dcf = with_key(DRIVE, &["1800sub3"], "ParameterValue=10");
    let build = build_with(&[MACHINE, &drives(24)], &dcf);
    assert_eq!(inhibit(&build, 0x182), 10);
    assert_warns(&build, "reaches 649 %");

    let slow = with_key(DRIVE, &["1800sub3"], "DefaultValue=50");
    assert_eq!(
        inhibit(&build_with(&[MACHINE, &drives(1)], &slow), 0x181),
        50
    );
}

#[test]
fn a_deadline_shortens_its_own_inhibit_time_and_lengthens_the_others() {
    let relaxed = build_with(&[MACHINE, &drives(24)], DRIVE);
    let deadline = relaxed.links[47].latency.bound().unwrap().as_micros() - 3000;
    let keys = format!("deadline = '{deadline}us'");
    let build = build_with(&[MACHINE, &drives(24), &keys], DRIVE);
    assert_eq!(build.warnings, []);
    assert!(inhibit(&build, 0x198) < 100 && inhibit(&build, 0x181) >= 100);
}

#[test]
fn what_follows_a_cycle_gets_one_only_if_the_bus_cannot_carry_that() {
    let drives = (1..=24).map(|node| {
        let name = format!("d{node}");
        device(&name, node, "drive.eds") + &wire("plc.go", &format!("{name}.6040"))
    });
    let drives: String = drives.collect();
    let with = |rate| build(&[&MACHINE.replace("500_000", rate), &drives]);
    assert_eq!(inhibit(&with("125_000"), 0x201), 0);
    let crowded = with("50_000");
    assert!(inhibit(&crowded, 0x201) > 200 && crowded.networks[1].load.peak < 1.0);
}

#[test]
fn a_rate_that_nothing_enforces_is_named_and_stops_at_the_gateway() {
    let plant = MACHINE.replace(
        "\"powerlink\"\ncycle = \"20ms\"",
        "'canopen'\nbitrate = 1_000_000",
    );
    let plant = plant.replace("node = 240", "node = 9\nheartbeat = '100ms'");
    let link = device("drive", 5, "drive.eds") + &wire("plc.speed", "drive.60FF");
    let build = build(&[&plant, &link]);
    assert_ne!(build.networks[1].pdos[0].inhibit, 0);
    let json = build.to_json();
    assert_eq!(json["networks"][0]["assumed_rates"][0], "PDO 201h");
    assert_eq!(json["links"][0]["latency_is_assumed"], true);
    assert_eq!((build.assumption(1), &build.warnings[..]), (None, &[][..]));

    let fixed = with_key(DRIVE, &["1800sub3"], "AccessType=ro");
    let build = build_with(&[MACHINE, &drives(1)], &fixed);
    assert!(build.assumption(1).unwrap().ends_with("PDO 181h."));
}
