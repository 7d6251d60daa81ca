//! What the linker adds so that no wrong or stale value reaches a device.

use fieldspan_od::concise::ConciseDcf;
use fieldspan_plant::Build;

use crate::fixtures::*;

const ERROR_BEHAVIOUR: &str = "[1029]\nParameterName=Error behaviour\nObjectType=8\nSubNumber=1\n\n\
    [1029sub1]\nParameterName=Communication\nDataType=5\nAccessType=rw\nDefaultValue=1\n\n";
const GUARDING: &str = "[100C]\nParameterName=Guard time\nDataType=6\nAccessType=rw\nDefaultValue=0\n\n\
    [100D]\nParameterName=Life time factor\nDataType=5\nAccessType=rw\nDefaultValue=0\n\n";

fn drive_with(objects: &str) -> String {
    DRIVE.replace("[1400]", &format!("{objects}[1400]"))
}

fn running(file: &str, keys: &str) -> Build {
    let drive = device("drive", 5, "own.eds");
    build_with(
        &[MACHINE, &drive, keys, &wire("plc.go", "drive.6040")],
        file,
    )
}

/// One of the manager's lists for node 5.
fn list(build: &Build, index: u16) -> Vec<String> {
    let values = &build.gateways[0].ports[1].values;
    let file = values
        .iter()
        .find(|it| (it.address.index, it.address.sub) == (index, 5));
    let records = file
        .into_iter()
        .flat_map(|it| ConciseDcf::parse(&it.data).unwrap().records());
    let line = |it: fieldspan_od::concise::Record| {
        format!("{}={:X}", it.address, fieldspan_od::bits::from_le(it.data))
    };
    records.map(line).collect()
}

#[test]
fn a_target_is_armed_by_its_heartbeat_consumer_and_error_behaviour() {
    let build = running(&drive_with(ERROR_BEHAVIOUR), "");
    assert_has(&boot_writes(&build, "drive"), "1016:01=7F01F4 1029:01=0");
    assert_eq!(build.warnings, []);
    let build = running(&drive_with(ERROR_BEHAVIOUR), "set = { '1029:01' = 1 }\n");
    assert_warns(
        &build,
        "`drive` runs on with its last outputs if `gw` dies: its 1029:01",
    );
}

#[test]
fn one_that_cannot_watch_a_heartbeat_is_guarded_or_warned_of() {
    let deaf = |file: &str| with_key(file, &["1016sub"], "AccessType=ro");
    let build = running(&deaf(&drive_with(GUARDING)), "");
    assert_has(
        &boot_writes(&build, "drive"),
        "1017:00=0 100C:00=C8 100D:00=3",
    );
    assert_eq!(build.warnings, []);
    let build = running(&deaf(&drive_with(GUARDING)), "heartbeat = '100ms'\n");
    assert_warns(&build, "use `guarding`");
    assert_warns(
        &running(&deaf(DRIVE), ""),
        "no free entry in 1016h, and no life guarding",
    );
}

#[test]
fn a_port_knows_its_receivers_and_the_values_on_loss() {
    let links = [
        wire("plc.go", "drive.6040.3") + "on_loss = true\n",
        wire("plc.on", "drive.6040.1") + "on_loss = true\n",
        wire("plc.speed", "drive.60FF"),
        wire("plc.place", "drive.607A") + "on_loss = 'hold'\n",
    ];
    let text = [MACHINE, &device("drive", 5, "drive.eds"), &links.concat()].concat();
    let build = fieldspan_plant::link(&parse_with(&text, b"").unwrap()).unwrap();
    assert_has(
        &port_values(&build, 0, 1),
        "2340:01=5 2340:02=5 2220:04=C005F001",
    );
    assert_eq!(list(&build, 0x2421), ["6040:00=A", "60FF:00=0"]);
}

#[test]
fn a_held_value_keeps_no_other_source_waiting_if_there_is_a_pdo_left() {
    let devices =
        device("drive", 5, "drive.eds") + &device("knob", 9, "") + "heartbeat = '100ms'\n";
    let links =
        wire("plc.go", "drive.6040") + &wire("knob.place", "drive.607A") + "on_loss = 'hold'\n";
    let apart = build(&[MACHINE, &devices, &links]);
    assert_has(&boot_writes(&apart, "drive"), "1600:00=1 1601:00=1");
    assert_eq!(apart.warnings, []);
    let more = wire("plc.mode", "drive.6060") + "inhibit = '1ms'\n";
    assert_warns(
        &build(&[MACHINE, &devices, &links, &more]),
        "is not sent until `knob.place`",
    );
}

#[test]
fn a_held_input_that_shares_the_plc_s_frame_is_warned_of() {
    let links =
        wire("drive.6064", "plc.place") + "on_loss = 'hold'\n" + &wire("drive.6041", "plc.state");
    let build = build(&[MACHINE, &device("drive", 5, "drive.eds"), &links]);
    assert_warns(&build, "`plc.place` is 0 from a gateway's start until");
}

#[test]
fn what_is_not_written_is_compared() {
    let links = wire("plc.go", "drive.6040") + &wire("drive.6041", "plc.state");
    let fixed = build(&[MACHINE, &device("drive", 5, "fixed.eds"), &links]);
    assert_has(
        &list(&fixed, 0x2420),
        "1600:00=1 1600:01=60400010 1A00:01=60410010",
    );
    let free = build(&[MACHINE, &device("drive", 5, "drive.eds"), &links]);
    assert_eq!(list(&free, 0x2420), ["1402:01=0", "1802:01=0"]);
}

#[test]
fn a_pdo_that_is_off_in_the_file_is_turned_off_all_the_same() {
    let file = with_key(DRIVE, &["1800sub1", "1801sub1"], "DefaultValue=0x80000000");
    assert_has(&list(&running(&file, ""), 0x2420), "1800:01=0");
    let foreign = MACHINE.replace(", manager = true", "");
    let build = build_with(&[&foreign, &device("drive", 5, "own.eds")], &file);
    assert_has(
        &boot_writes(&build, "drive"),
        "1800:01=80000000 1801:01=80000000",
    );
}

#[test]
fn a_remapped_pdo_keeps_off_the_ids_that_its_device_reads_otherwise() {
    let id = |target| {
        let build = build(&[
            MACHINE,
            &device("drive", 5, "drive.eds"),
            &wire("plc.x", target),
        ]);
        port_values(&build, 0, 1)
            .into_iter()
            .find(|it| it.starts_with("1800:01"))
    };
    assert_eq!(id("drive.6040").unwrap(), "1800:01=205");
    assert_eq!(id("drive.60FF").unwrap(), "1800:01=405");
}

#[test]
fn a_periodic_pdo_has_a_deadline_and_any_other_source_is_asked() {
    let links = wire("drive.6041", "plc.state") + &wire("drive.@online", "plc.online");
    let drive = device("drive", 5, "own.eds");
    let periodic = port_values(&build_with(&[MACHINE, &drive, &links], DRIVE), 0, 1);
    assert_has(&periodic, "1400:05=12C 2350:01=5");
    assert_lacks(&periodic, "2422");
    assert!(periodic.iter().any(|it| it.starts_with("2020:00")));

    let old = with_key(DRIVE, &["1800sub5", "1801sub5"], "AccessType=ro");
    let managed = build_with(&[MACHINE, &drive, &links], &old);
    assert_eq!(list(&managed, 0x2422), ["6041:00=A5800110"]);
    assert_lacks(&port_values(&managed, 0, 1), "1400:05");
    let watched = build_with(
        &[&MACHINE.replace(", manager = true", ""), &drive, &links],
        &old,
    );
    assert_has(&port_values(&watched, 0, 1), "2350:01=85 2360:01=20");
    assert_warns(&watched, "`drive` sends TPDO 1 only on change");
}
