//! The keys of CiA 302 as the manager's objects, and gateways as link ends.

use fieldspan_plant::device::DeviceFile;

use crate::fixtures::*;

fn array(index: u16, length: u8, data_type: u8) -> String {
    format!(
        "\n[{index:X}]\nParameterName=A\nObjectType=8\nCompactSubObj={length}\nDataType={data_type}\nAccessType=rw\n"
    )
}

#[test]
fn a_port_s_keys_become_1f80_and_its_neighbours() {
    for (keys, wanted) in [
        (
            "start = 'broadcast', on_mandatory_loss = 'reset-all'",
            "1F80:00=13",
        ),
        (
            "start = 'none', self_start = false, on_mandatory_loss = 'stop-all'",
            "1F80:00=4D",
        ),
        (
            "boot_time = '10s', nmt_inhibit = '1ms'",
            "1F80:00=1 1F89:00=2710 102A:00=A",
        ),
    ] {
        let plant = MACHINE.replace("true }", &format!("true, {keys} }}"));
        assert_has(&port_values(&build(&[&plant]), 0, 1), wanted);
    }
}

#[test]
fn flying_managers_each_get_the_whole_network() {
    let plant = MACHINE
        .replace("true }", "true, priority = 0 }")
        .replace("500_000", "500_000\nflying = { delay = '200ms' }");
    let spare = "[gateways.spare]\nports.cell = { node = 1, manager = true, priority = 1, mandatory = true }\n";
    let build = build(&[&plant, spare, &device("drive", 5, "drive.eds")]);
    assert_eq!(build.plant.manager_of(1).unwrap().gateway, 0);
    assert_has(
        &port_values(&build, 0, 1),
        "1F80:00=21 1F90:02=C8 1F90:03=0 1F81:01=9 1F81:05=5",
    );
    assert_has(
        &port_values(&build, 1, 0),
        "1F80:00=21 1F90:02=C8 1F90:03=1 1F81:7F=1 1F81:05=5",
    );
    let hasty = plant.replace("delay", "priority_slot");
    assert!(refusal(&[&hasty, spare], "").contains("would not follow the priorities"));
}

#[test]
fn a_device_s_keys_become_1f81_and_its_neighbours() {
    let file = [
        DRIVE.into(),
        array(0x1011, 3, 7),
        array(0x1F50, 1, 15),
        array(0x1F51, 1, 5),
        array(0x1F56, 1, 7),
    ]
    .concat();
    for (keys, wanted, unwanted) in [
        ("keep_alive = true\nmandatory = true", "1F81:05=1D", "1F55"),
        ("guarding = '200ms'", "1F81:05=C80305", "1016"),
        ("boot = false", "1F81:05=11", "1F22 1F84"),
        ("reset = 'communication'", "2411:05=1", "1F55"),
        ("keep_alive = true", "2411:05=2", "1F55"),
        ("keep_alive = true\nreset = 'node'", "1F81:05=15", "2411"),
        ("identity = false", "1F81:05=5", "1F84 1F85 1F86"),
        (
            "identity = { product = 0, revision = 2, serial = 0xABC }",
            "1F84:05=20192 1F87:05=2 1F88:05=ABC",
            "1F86",
        ),
        ("restore = 'communication'", "1F81:05=85 1F8A:05=2", "1F55"),
        (
            "program = { version = 7, update = true }",
            "1F81:05=65",
            "1F58",
        ),
        ("program = { version = 7 }", "1F81:05=25 1F55:05=7", "1F58"),
        (
            "program = { version = 7, image = 'io.eds' }",
            "1F81:05=65 1F55:05=7",
            "1F8A",
        ),
    ] {
        let values = port_values(
            &build_with(&[MACHINE, &device("drive", 5, "own.eds"), keys], &file),
            0,
            1,
        );
        assert_has(&values, wanted);
        assert_lacks(&values, unwanted);
    }
    let build = build(&[
        MACHINE,
        &device("panel", 9, ""),
        "identity = { vendor = 4 }",
    ]);
    assert_has(&port_values(&build, 0, 1), "1F81:09=5 1F85:09=4");
}

#[test]
fn the_configuration_s_date_changes_with_it_and_with_nothing_else() {
    let file = [DRIVE.into(), array(0x1010, 1, 7), array(0x1020, 2, 7)].concat();
    let stamp = |more: &str| {
        let build = build_with(
            &[
                MACHINE,
                &device("drive", 5, "own.eds"),
                "store = true\n",
                more,
            ],
            &file,
        );
        let (writes, values) = (boot_writes(&build, "drive"), port_values(&build, 0, 1));
        let [.., date, time, save] = &writes[..] else {
            unreachable!()
        };
        assert_eq!(save, "1010:01=65766173");
        assert_has(
            &values,
            &format!(
                "{} {}",
                date.replace("1020:01", "1F26:05"),
                time.replace("1020:02", "1F27:05")
            ),
        );
        format!("{date} {time}")
    };
    assert_eq!(stamp(""), stamp(&device("other", 6, "io.eds")));
    assert_ne!(stamp(""), stamp("set = { 6060 = 1 }"));
    assert_ne!(stamp("set = { 6060 = 2 }"), stamp("set = { 6060 = 1 }"));
}

#[test]
fn a_gateway_s_variables_are_in_its_map_and_its_dcf() {
    let links = wire("drive.6041", "gw.status") + &wire("gw.control", "drive.6040");
    let build = build(&[MACHINE, &device("drive", 5, "drive.eds"), &links]);
    let files = build.files();
    let read = |name: &str| DeviceFile::parse(name, &files[name]).unwrap();
    let named = |file: &DeviceFile, address: &str| {
        file.entry(address.parse().unwrap())
            .unwrap()
            .denotation
            .clone()
            .unwrap()
    };
    let dcf = read("gw.cell.dcf");
    assert_eq!(dcf.warnings, []);
    assert_eq!(
        [named(&dcf, "A580:01"), named(&dcf, "A100:01")],
        ["gw.status", "gw.control"]
    );
    assert_eq!(named(&read("drive.dcf"), "6040:00"), "gw.control");
    let row = &build.map()["variables"][1];
    assert_eq!(
        (&row["name"], &row["index"], &row["direction"]),
        (&"gw.control".into(), &0xA100.into(), &"output".into())
    );

    let channels = read("gw.cell.eds").info.dynamic_channels;
    let words = channels
        .iter()
        .find(|it| *it.indices.start() == 0xA580)
        .unwrap();
    assert_eq!(
        (channels.len(), *words.indices.end(), words.max_number),
        (36, 0xA582, 745)
    );
}

#[test]
fn a_link_that_has_no_way_says_why() {
    let arm = "[networks.arm]\nid = 3\nprotocol = 'canopen'\nbitrate = 250_000\n[devices.tool]\nnetwork = 'arm'\nnode = 5\nfile = 'drive.eds'\n";
    let across = wire("drive.6041", "tool.6040");
    for (more, words) in [
        (across.clone(), "no gateways lead from `cell` to `arm`"),
        (
            wire("gw.a", "gw.b") + "type = 'u8'",
            "both ends of this link are in `gw`",
        ),
        (
            wire("gw.a", "drive.6040") + &wire("gw.a", "plc.a"),
            "is a variable on `cell`",
        ),
    ] {
        let error = refusal(&[MACHINE, &device("drive", 5, "drive.eds"), arm, &more], "");
        assert!(error.contains(words), "{error}");
    }
}

#[test]
fn the_warnings_of_a_device_file_are_shown_once() {
    let file = with_key(DRIVE, &["6060"], "ParameterValue=fast");
    let build = build_with(
        &[
            MACHINE,
            &device("a", 5, "own.eds"),
            &device("b", 6, "own.eds"),
        ],
        &file,
    );
    let count = |words| {
        build
            .warnings
            .iter()
            .filter(|it| it.message.contains(words))
            .count()
    };
    assert_eq!(
        (
            count("own.eds, line "),
            count("6060:00 in own.eds is left out")
        ),
        (1, 2)
    );
}
