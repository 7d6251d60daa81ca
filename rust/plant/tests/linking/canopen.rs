//! PDOs, CAN-IDs, boot writes and the manager's objects.

use fieldspan_plant::build::Frame;

use crate::fixtures::*;

fn status_and_control() -> String {
    wire("drive.6041:00", "plc.status") + &wire("plc.control", "drive.6040:00")
}

/// The machine with one drive from `own.eds`, which has these further keys.
fn one_drive(keys: &str) -> String {
    format!(
        "{MACHINE}{}{keys}\n{}",
        device("drive", 5, "own.eds"),
        status_and_control()
    )
}

#[test]
fn a_device_is_remapped_in_order_and_its_other_pdos_are_turned_off() {
    let build = build_with(&[&one_drive("mandatory = true\nset = { 6060 = 3 }")], DRIVE);
    let expected = "1017:00=1F4 1016:01=7F01F4 \
        1400:01=80000205 1400:02=FF 1600:00=0 1600:01=60400010 1600:00=1 1400:01=205 \
        1401:01=80000305 \
        1800:01=80000185 1800:02=FF 1800:03=4 1800:05=64 1A00:00=0 1A00:01=60410010 1A00:00=1 1800:01=185 \
        1801:01=80000285 6060:00=3";
    assert_eq!(boot_writes(&build, "drive").join(" "), expected);
    let port = port_values(&build, 0, 1);
    assert_has(
        &port,
        "1F80:00=1 1F81:05=D 1F84:05=20192 1F86:05=402 1016:01=505DC 1017:00=64",
    );
    assert_lacks(&port, "1F85 1005 1006 1400:02 1800:05");
    let values = &build.gateways[0].ports[1].values;
    let dcf = &values
        .iter()
        .find(|it| it.address.index == 0x1F22)
        .unwrap()
        .data;
    assert_eq!(dcf[..13], [19, 0, 0, 0, 0x17, 0x10, 0, 2, 0, 0, 0, 0xF4, 1]);
}

#[test]
fn a_cycle_makes_the_manager_send_sync_and_the_devices_answer_it() {
    let plant = one_drive("").replace("bitrate", "cycle = '10ms'\nbitrate");
    let build = build_with(&[&plant], DRIVE);
    assert_has(&port_values(&build, 0, 1), "1005:00=40000080 1006:00=2710");
    assert_has(&boot_writes(&build, "drive"), "1800:02=1 1400:02=FF");
    assert_lacks(&boot_writes(&build, "drive"), "1800:05");
}

#[test]
fn the_transmission_type_is_one_that_the_device_allows() {
    let limited = with_key(DRIVE, &["1800sub2"], "HighLimit=254");
    assert_has(
        &boot_writes(&build_with(&[&one_drive("")], &limited), "drive"),
        "1800:02=FE",
    );

    let tpdos = ["1800sub2", "1801sub2"];
    let synchronous = with_key(
        &with_key(DRIVE, &tpdos, "AccessType=ro"),
        &tpdos,
        "DefaultValue=1",
    );
    assert!(refusal(&[&one_drive("")], &synchronous).contains("the network has no `cycle`"));
}

#[test]
fn set_tunes_a_pdo_while_it_is_off() {
    let plant = one_drive("set = { '1800:03' = 50, '1800:05' = 20, '1400:02' = 254 }");
    let writes = boot_writes(&build_with(&[&plant], DRIVE), "drive").join(" ");
    assert!(writes.contains("1800:01=80000185 1800:03=32 1800:05=14 1800:02=FF 1A00:00=0"));
    assert!(writes.contains("1400:01=80000205 1400:02=FE 1600:00=0"));
}

#[test]
fn a_fixed_mapping_is_used_as_it_is() {
    let drive = device("drive", 5, "fixed.eds");
    let build = build(&[MACHINE, &drive, &wire("drive.6061:00", "plc.mode")]);
    assert_lacks(&boot_writes(&build, "drive"), "16 1A");
    assert_has(
        &port_values(&build, 0, 1),
        "1400:01=285 1600:01=60010 1600:02=A4800108",
    );

    let error = refusal(&[MACHINE, &drive, &wire("drive.606C:00", "plc.speed")], "");
    assert!(
        error.contains("each of TPDO 1, TPDO 2 has a fixed mapping without it"),
        "{error}"
    );
}

#[test]
fn a_read_only_count_or_granularity_zero_fixes_a_mapping_too() {
    let counts = ["1600sub0", "1601sub0", "1A00sub0", "1A01sub0"];
    for file in [
        with_key(DRIVE, &counts, "AccessType=ro"),
        with_key(DRIVE, &["DeviceInfo"], "Granularity=0"),
    ] {
        let build = build_with(&[&one_drive("")], &file);
        assert_lacks(&boot_writes(&build, "drive"), "16 1A");
        assert_eq!(build.warnings, []);
    }
}

#[test]
fn a_fixed_rpdo_never_zeroes_an_entry_silently() {
    let (drive, mode) = (
        device("drive", 5, "fixed.eds"),
        wire("plc.mode", "drive.6060:00"),
    );
    assert_warns(
        &build(&[MACHINE, &drive, &mode]),
        "also writes zero to 6040:00 (Controlword)",
    );
    let error = refusal(&[MACHINE, &drive, "set = { 6040 = 6 }\n", &mode], "");
    assert!(error.contains("would undo its configured value"), "{error}");

    let both = build(&[MACHINE, &drive, &status_and_control(), &mode]);
    assert_eq!(both.warnings, []);
    assert_has(&boot_writes(&both, "drive"), "1400:01=80000205 1401:01=305");
}

#[test]
fn a_read_only_cob_id_is_kept_and_nobody_else_gets_it() {
    let pinned = with_key(DRIVE, &["1800sub1"], "AccessType=ro");
    let pinned = with_key(&pinned, &["1800sub1"], "DefaultValue=0x186");
    let other = |file| device("other", 6, file) + &wire("other.6041:00", "plc.other");
    let build = build_with(&[&one_drive(""), &other("drive.eds")], &pinned);
    assert_lacks(&boot_writes(&build, "drive"), "1800:01");
    assert_has(&boot_writes(&build, "other"), "1800:01=1FE");

    let error = refusal(&[&one_drive(""), &other("own.eds")], &pinned);
    assert!(
        error.contains("fixed CAN-ID 186h, which TPDO 1 of `other` has too"),
        "{error}"
    );
}

#[test]
fn the_number_of_pdos_and_their_granularity_are_honoured() {
    let links = wire("drive.6064:00", "plc.position") + &wire("drive.606C:00", "plc.speed");
    assert_has(
        &boot_writes(&build_with(&[&one_drive(""), &links], DRIVE), "drive"),
        "1801:01=285",
    );
    let one = with_key(DRIVE, &["DeviceInfo"], "NrOfTXPDO=1");
    assert!(refusal(&[&one_drive(""), &links], &one).contains("TPDO 1 is full"));

    let flags = with_key(DRIVE, &["6040", "6041"], "DataType=0x0001");
    for (granularity, mapped) in [("1", "1A00:01=60410001"), ("8", "1A00:01=60410008")] {
        let file = with_key(
            &flags,
            &["DeviceInfo"],
            &format!("Granularity={granularity}"),
        );
        assert_has(
            &boot_writes(&build_with(&[&one_drive("")], &file), "drive"),
            mapped,
        );
    }
}

#[test]
fn a_pdo_that_a_dcf_has_set_up_is_kept_whether_or_not_a_link_uses_it() {
    let mut dcf = format!("{DRIVE}\n\n[DeviceComissioning]\nNodeID=5\n");
    for (section, value) in [
        ("1801sub1", "0x3F0"),
        ("1801sub3", "50"),
        ("1801sub5", "250"),
        ("1A01sub0", "2"),
        ("1A01sub1", "0x606C0020"),
        ("1A01sub2", "0x603F0010"),
    ] {
        dcf = with_key(&dcf, &[section], &format!("ParameterValue={value}"));
    }
    let kept = "1801:03=32 1801:05=FA 1A01:01=606C0020 1A01:02=603F0010 1A01:00=2";
    let plant = |node, from| {
        let drive = device("drive", node, "own.eds");
        build_with(&[MACHINE, &drive, &wire(from, "plc.a")], &dcf)
    };
    for from in ["drive.6041", "drive.603F"] {
        assert_has(
            &boot_writes(&plant(5, from), "drive"),
            &format!("{kept} 1801:01=3F0"),
        );
    }
    let pdos = &plant(5, "drive.603F").networks[1].pdos;
    assert_eq!((pdos.len(), pdos[0].bytes), (1, 6));
    let moved = boot_writes(&plant(6, "drive.603F"), "drive");
    assert_has(&moved, &format!("{kept} 1801:01=286"));
}

#[test]
fn a_dcf_gives_its_values_but_no_commands_and_no_ids_of_another_node() {
    let mut dcf = with_key(
        DRIVE,
        &["6083", "6040", "6041", "1017", "1014"],
        "ParameterValue=0x81",
    );
    dcf = with_key(&dcf, &["6060"], "ParameterValue=99");
    let build = build_with(&[&one_drive("")], &dcf);
    let writes = boot_writes(&build, "drive");
    assert_eq!(writes[..2], ["6083:00=81", "1017:00=1F4"]);
    assert_warns(&build, "6060:00 in own.eds is left out");

    let writes = boot_writes(
        &build_with(&[&one_drive("set = { 6083 = 7 }")], &dcf),
        "drive",
    );
    assert_eq!(
        writes
            .iter()
            .filter(|it| it.starts_with("6083"))
            .collect::<Vec<_>>(),
        ["6083:00=7"]
    );
}

#[test]
fn error_control_falls_back_to_guarding_or_is_turned_off() {
    let old = with_key(DRIVE, &["1017"], "AccessType=ro");
    let port = port_values(
        &build_with(&[&one_drive("heartbeat = '200ms'")], &old),
        0,
        1,
    );
    assert_has(&port, "1F81:05=C80305");
    assert_lacks(&port, "1016");

    let build = build_with(&[&one_drive("heartbeat = 'off'")], DRIVE);
    assert_has(&boot_writes(&build, "drive"), "1017:00=0");
    assert_lacks(&port_values(&build, 0, 1), "1016");
    assert_warns(&build, "nothing notices if `drive` is lost");
}

#[test]
fn a_heartbeat_consumer_that_is_in_use_is_left_alone() {
    let build = build_with(&[&one_drive("set = { '1016:01' = 0x0009_0100 }")], DRIVE);
    assert_has(
        &boot_writes(&build, "drive"),
        "1016:01=90100 1016:02=7F01F4",
    );
}

#[test]
fn a_device_with_no_file_is_started_and_watched_only_with_a_heartbeat() {
    let links = wire("panel.key", "plc.key") + "type = 'u8'\n";
    let silent = build(&[MACHINE, &device("panel", 9, ""), &links]);
    assert_has(&port_values(&silent, 0, 1), "1F81:09=1 1400:01=189");
    assert_has(&port_values(&silent, 0, 0), "2220:01=F00002");

    let watched = build(&[
        MACHINE,
        &device("panel", 9, ""),
        "heartbeat = '50ms'\n",
        &links,
    ]);
    assert_has(&port_values(&watched, 0, 1), "1F81:09=1 1016:01=90096");
    assert_has(&port_values(&watched, 0, 0), "2220:01=F00902");
}

#[test]
fn a_plc_that_manages_the_network_finds_the_gateway_at_its_predefined_ids() {
    let plant = MACHINE.replace("node = 127, manager = true", "node = 10");
    let links =
        (0..5).map(|n| wire(&format!("plc.v{n}"), &format!("boss.v{n}")) + "type = 'u64'\n");
    let links = links.collect::<String>() + &wire("drive.6041:00", "boss.status");
    let build = build(&[
        &plant,
        &device("boss", 1, ""),
        &device("drive", 5, "drive.eds"),
        &links,
    ]);
    let frames = build
        .signals
        .iter()
        .filter(|it| it.name.starts_with("boss"));
    let frames: Vec<Frame> = frames.map(|it| it.frame).collect();
    assert_eq!(
        frames,
        [0x18A, 0x28A, 0x38A, 0x48A, 0x1FF, 0x2FF].map(Frame::Can)
    );
    assert_has(&port_values(&build, 0, 1), "1016:01=505DC 1800:05=64");
    assert_lacks(&port_values(&build, 0, 1), "1F");
    assert_has(&boot_writes(&build, "drive"), "1800:01=185");
}

fn two_drives(follower: &str) -> String {
    let devices = device("leader", 5, "drive.eds") + &device("follower", 6, follower);
    format!(
        "{MACHINE}{devices}{}",
        wire("leader.6041:00", "follower.6040:00")
    )
}

#[test]
fn devices_on_one_bus_are_linked_directly() {
    let direct = build(&[&two_drives("drive.eds")]);
    assert_eq!(direct.links[0].gateway, None);
    assert_has(
        &boot_writes(&direct, "follower"),
        "1400:01=185 1016:01=505DC",
    );
    assert_warns(&direct, "keeps its value if `leader` is lost");
    assert_eq!(
        build(&[&two_drives("drive.eds"), "on_loss = 'hold'"]).warnings,
        []
    );

    let shared = build(&[
        &two_drives("drive.eds"),
        &wire("leader.606C:00", "plc.v"),
        &wire("leader.6041:00", "plc.s"),
    ]);
    assert_has(
        &boot_writes(&shared, "follower"),
        "1600:01=70020 1600:02=60400010",
    );
}

#[test]
fn a_value_on_loss_or_a_fixed_mapping_takes_a_link_through_the_gateway() {
    assert_eq!(
        build(&[&two_drives("drive.eds"), "on_loss = 6"]).links[0].gateway,
        Some(0)
    );
    assert_eq!(build(&[&two_drives("fixed.eds")]).links[0].gateway, Some(0));
}

#[test]
fn a_second_gateway_is_a_node_of_the_first() {
    let second = "[networks.arm]\nid = 3\nprotocol = 'canopen'\nbitrate = 250_000\n\
        [gateways.far]\nports.arm = { node = 1, manager = true }\nports.cell = { node = 9 }\n\
        [devices.tool]\nnetwork = 'arm'\nnode = 5\nfile = 'drive.eds'\n";
    let plant = one_drive("") + second;
    let build = build_with(&[&plant, &wire("drive.6041:00", "tool.6040:00")], DRIVE);
    assert_eq!(build.links[2].gateway, Some(1));
    assert_has(&port_values(&build, 0, 1), "1F81:09=1 1016:02=9012C");
    assert_has(&port_values(&build, 1, 1), "1400:01=185 1016:01=505DC");

    let build = build_with(
        &[&plant, &wire("plc.go", "tool.6040:00"), "on_loss = 6"],
        DRIVE,
    );
    assert_eq!(build.links[2].gateways(), [0, 1]);
    // The second gateway watches the first, and has the same value on loss.
    assert_has(&port_values(&build, 1, 1), "1400:01=1FF 1016:01=7F012C");
    assert_has(&port_values(&build, 1, 0), "2220:01=57F02 2230:01=6");
}

#[test]
fn a_full_network_links() {
    let drives = (1..=126).map(|node| {
        let name = format!("d{node}");
        device(&name, node, "drive.eds")
            + &wire(&format!("{name}.6041:00"), &format!("plc.{name}"))
            + &wire("plc.go", &format!("{name}.6040:00"))
    });
    assert_eq!(
        build(&[MACHINE, &drives.collect::<String>()]).networks[1]
            .pdos
            .len(),
        252
    );
}
