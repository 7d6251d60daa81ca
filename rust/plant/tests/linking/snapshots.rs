//! DCFs that were saved from a running device.

use crate::fixtures::*;

fn plant(keys: &str) -> String {
    let drive = device("drive", 5, "own.eds");
    format!("{MACHINE}{drive}{keys}\n{}", wire("drive.6041", "plc.a"))
}

fn running_drive() -> String {
    let dcf = with_key(DRIVE, &["6040", "60FF", "6083"], "ParameterValue=15");
    with_key(&dcf, &["6060"], "ParameterValue=3")
}

fn variable(index: &str, access: &str) -> String {
    format!(
        "\n\n[{index}]\nParameterName=X\nDataType=5\nAccessType={access}\nPDOMapping=1\nParameterValue=1\n"
    )
}

#[test]
fn object_flags_bar_a_value_from_the_download() {
    let flagged = with_key(&running_drive(), &["6040", "60FF", "6083"], "ObjFlags=0x3");
    let build = build_with(&[&plant("")], &with_key(&flagged, &["6060"], "ObjFlags=2"));
    assert_lacks(&boot_writes(&build, "drive"), "6040 60FF 6083");
    assert_has(&boot_writes(&build, "drive"), "6060:00=3");
    assert_eq!(build.warnings, []);
}

#[test]
fn a_drive_gets_its_settings_but_no_controlword_or_set_point_unless_by_set() {
    let dcf = running_drive() + &variable("3001", "rww");
    let build = build_with(&[&plant("")], &dcf);
    assert_lacks(&boot_writes(&build, "drive"), "6040 60FF");
    assert_has(
        &boot_writes(&build, "drive"),
        "3001:00=1 6060:00=3 6083:00=F",
    );
    assert_warns(&build, "moves nothing: 6040:00 (Controlword), 60FF:00");

    let build = build_with(&[&plant("set = { 6040 = 6, 60FF = 9 }")], &dcf);
    assert_has(&boot_writes(&build, "drive"), "6040:00=6 60FF:00=9");
    assert_eq!(build.warnings, []);
}

#[test]
fn a_module_gets_no_outputs_of_its_profile_or_its_vendor() {
    let module = with_key(DRIVE, &["1000"], "DefaultValue=0x191");
    let module = with_key(&module, &["1601sub2"], "DefaultValue=0x20010008");
    let entries = [
        ("6200", "rw"),
        ("6C11", "rw"),
        ("2000", "rww"),
        ("2001", "rw"),
        ("2002", "rw"),
        ("6206", "rww"),
    ];
    let entries = entries.map(|(index, access)| variable(index, access));
    let writes = boot_writes(
        &build_with(&[&plant("")], &(module + &entries.concat())),
        "drive",
    );
    assert_lacks(&writes, "6200 6C11 2000 2001");
    assert_has(&writes, "2002:00=1 6206:00=1");
}
