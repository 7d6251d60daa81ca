//! Devices with `boot = false`.

use fieldspan_plant::Build;
use fieldspan_plant::build::Supervision;
use fieldspan_plant::device::DeviceFile;

use crate::fixtures::*;

fn old(name: &str, node: u8) -> String {
    device(name, node, "own.eds") + "boot = false\n"
}

/// What a device's generated DCF sets.
fn dcf_values(build: &Build, name: &str) -> Vec<String> {
    let file = DeviceFile::parse(name, &build.files()[name]).unwrap();
    let set = file.entries().filter(|it| it.configured.is_some());
    set.map(|it| format!("{}={:X}", it.address, it.number(5).unwrap()))
        .collect()
}

#[test]
fn links_use_the_pdos_and_the_heartbeat_of_the_file() {
    let mut dcf = with_key(DRIVE, &["1801sub1"], "ParameterValue=0x3F0");
    dcf = with_key(&dcf, &["1801sub5", "1017"], "ParameterValue=40");
    dcf = with_key(&dcf, &["1016sub1"], "ParameterValue=0x7F01F4");
    dcf = with_key(&dcf, &["60FF"], "ParameterValue=1500");
    dcf = with_key(&dcf, &["1016sub1"], "ParameterValue=0x7F01F4");
    let machine = MACHINE.replace("bitrate", "cycle = '10ms'\nbitrate");
    let links = wire("drive.6061", "plc.mode") + &wire("plc.go", "drive.6040");
    let build = build_with(&[&machine, &old("drive", 5), &links], &dcf);
    assert_eq!(build.warnings, []);
    assert_has(
        &port_values(&build, 0, 1),
        "1400:01=3F0 1600:01=60010 1800:01=205",
    );
    let pdo = &build.networks[1].pdos[1];
    assert_eq!((pdo.transmission, pdo.event_timer_ms), (255, 40));
    assert_eq!(
        build.devices[1].supervision,
        Supervision::Heartbeat { period_ms: 40 }
    );
    assert_eq!(
        dcf_values(&build, "drive.dcf"),
        ["1016:01=7F01F4", "1017:00=28", "1801:01=3F0", "1801:05=28"]
    );
}

#[test]
fn an_unlinked_device_keeps_its_can_ids_and_loads_the_bus() {
    let busy = with_key(DRIVE, &["1800sub5"], "DefaultValue=1");
    let busy = with_key(&busy, &["1800sub1"], "DefaultValue=0x186");
    let new = device("new", 6, "drive.eds") + &wire("new.6041", "plc.a");
    let with = build_with(&[MACHINE, &old("drive", 5), &new], &busy);
    assert_has(&boot_writes(&with, "new"), "1800:01=1FE");
    assert_eq!(dcf_values(&with, "drive.dcf"), [""; 0]);
    // Two bytes take 75 bits at worst.
    let more = with.networks[1].load.steady - build(&[MACHINE, &new]).networks[1].load.steady;
    assert!((0.15..0.152).contains(&more), "{more}");

    let slow = MACHINE.replace("500_000", "50_000");
    let build = build_with(&[&slow, &old("drive", 5), &new], &busy);
    assert_warns(&build, "overloaded");
    assert_eq!(dcf_values(&build, "drive.dcf"), [""; 0]);
}

#[test]
fn only_a_device_whose_pdos_do_not_suit_is_left_to_someone_else() {
    let links = wire("a.6041", "plc.a") + &wire("b.606C", "plc.b");
    let build = build_with(&[MACHINE, &old("a", 5), &old("b", 6), &links], DRIVE);
    assert_eq!(build.warnings.len(), 2);
    assert_warns(&build, "nothing notices if `a` is lost");
    assert_warns(&build, "`b` has `boot = false`");
    assert_warns(&build, "someone else has to write b.dcf");
    assert_eq!(dcf_values(&build, "a.dcf"), [""; 0]);
    assert_has(&dcf_values(&build, "b.dcf"), "1A00:01=606C0020");

    let build = build_with(&[MACHINE, &old("a", 5), "heartbeat = '50ms'"], DRIVE);
    assert_warns(&build, "someone else has to write a.dcf");
    assert_eq!(dcf_values(&build, "a.dcf"), ["1017:00=32"]);
}

#[test]
fn a_target_that_already_listens_to_its_source_stays_direct() {
    let listener = with_key(DRIVE, &["1400sub1"], "ParameterValue=0x185");
    let devices = device("a", 5, "drive.eds") + "boot = false\n" + &old("b", 6);
    let link = wire("a.6041", "b.6040") + "on_loss = 'hold'";
    let build = build_with(&[MACHINE, &devices, &link], &listener);
    assert_eq!(build.links[0].gateway, None);
    assert_eq!(dcf_values(&build, "b.dcf"), ["1400:01=185"]);
    assert!(build.is_untouched(1) && build.is_untouched(2));
}
