//! The receivers of synchronous PDOs.

use std::time::Duration;

use crate::fixtures::*;

fn machine() -> String {
    MACHINE.replace("bitrate", "cycle = '10ms'\nbitrate") + &device("drive", 5, "own.eds")
}

#[test]
fn a_synchronous_link_makes_its_target_wait_for_sync() {
    let leader = device("leader", 6, "drive.eds");
    for (from, keys, kind) in [
        ("plc.go", "", "FF"),
        ("plc.go", "transmission = 'sync'", "1"),
        ("plc.go", "transmission = 0", "1"),
        ("plc.go", "transmission = 5", "1"),
        ("plc.go", "trigger = 'sync'", "1"),
        ("leader.6041", "", "FF"),
        ("leader.6041", "transmission = 'sync'", "1"),
    ] {
        let link = wire(from, "drive.6040") + "on_loss = 'hold'\n" + keys;
        let build = build_with(&[&machine(), &leader, &link], DRIVE);
        assert_has(&boot_writes(&build, "drive"), &format!("1400:02={kind}"));
        assert_eq!(build.warnings, []);
    }
}

#[test]
fn a_target_that_cannot_wait_is_named() {
    let link = wire("plc.go", "drive.6040") + "transmission = 'sync'";
    for limit in ["AccessType=ro", "LowLimit=254"] {
        let file = with_key(DRIVE, &["1400sub2"], limit);
        let build = build_with(&[&machine(), &link], &file);
        assert_warns(&build, "RPDO 1 of `drive` acts on arrival");
    }
}

#[test]
fn the_cycle_that_a_target_waits_turns_a_deadline_into_a_warning() {
    let link = wire("plc.go", "drive.6040") + "transmission = 'sync'\n";
    let build = build_with(&[&machine(), &link, "deadline = '35ms'"], DRIVE);
    assert_warns(&build, "cannot meet its deadline");
    let error = refusal(&[&machine(), &link, "deadline = '25ms'"], DRIVE);
    assert!(error.contains("cannot meet its deadline"), "{error}");
}

#[test]
fn a_port_gathers_its_inputs_at_no_cost_unless_one_is_acyclic() {
    let with = |kind| {
        let links = wire("drive.6041", "plc.a") + &wire("drive.606C", "plc.b");
        build_with(&[&machine(), &links, "transmission = ", kind], DRIVE)
    };
    let (cyclic, acyclic) = (with("3"), with("0"));
    assert_has(&port_values(&cyclic, 0, 1), "1400:02=1 1401:02=3 2330:00=1");
    let [cyclic, acyclic] = [cyclic, acyclic].map(|it| it.links[0].latency.stages[0]);
    assert_eq!(cyclic.wait, Some(Duration::from_millis(10)));
    assert!(acyclic.wait >= Some(Duration::from_millis(20)));
}

#[test]
fn the_next_gateway_gathers_a_synchronous_link() {
    let far = "[networks.arm]\nid = 3\nprotocol = 'canopen'\nbitrate = 250_000\ncycle = '10ms'\n\
        [gateways.far]\nports.arm = { node = 1, manager = true }\nports.cell = { node = 9 }\n\
        [devices.tool]\nnetwork = 'arm'\nnode = 5\nfile = 'drive.eds'\n";
    let link = wire("plc.go", "tool.6040") + "transmission = 'sync'";
    let build = build_with(&[&machine(), far, &link], DRIVE);
    assert_has(&port_values(&build, 1, 1), "1400:02=1 2330:00=1");
    assert_has(&boot_writes(&build, "tool"), "1400:02=1");
}

#[test]
fn a_pdo_of_a_word_and_a_double_word_has_no_gap_in_the_image() {
    let links = wire("drive.6041", "plc.a") + &wire("drive.606C", "plc.b");
    let build = build_with(&[&machine(), &links], DRIVE);
    // Bytes 2 to 3, and 4 to 7.
    let mapping = "1600:01=A5800210 1600:02=A6400220";
    assert_has(&port_values(&build, 0, 1), mapping);
}
