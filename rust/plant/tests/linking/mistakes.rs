//! Each mistake is refused at its line, with its cause.

use crate::fixtures::*;

fn plant() -> String {
    let drive =
        device("drive", 5, "drive.eds") + "heartbeat = \"100ms\"\nset = { \"6060:00\" = 3 }\n";
    let links = wire("drive.6041:00", "plc.status") + &wire("plc.control", "drive.6040:00");
    format!(
        "{MACHINE}{drive}{}{links}on_loss = 6\n",
        device("panel", 9, "")
    )
}

/// What to replace, with what, and words of the error. It must point at the last changed line.
#[rustfmt::skip]
const MISTAKES: &[(&str, &str, &str)] = &[
    ("format = 1", "format = 2", "only `format = 1`"),
    ("format = 1", "format = '1'", "a number has no quotes"),
    ("format = 1", "#", "`format` is missing"),
    ("[networks.cell]", "[netwroks.cell]", "did you mean `networks`?"),
    ("bitrate", "bitrat", "did you mean `bitrate`?"),
    ("manager =", "master =", "unknown key `master`"),
    ("on_loss", "onloss", "did you mean `on_loss`?"),
    ("\"canopen\"", "\"canopn\"", "did you mean `canopen`?"),
    ("network = \"cell\"", "network = \"cel\"", "did you mean `cell`?"),
    ("ports.cell", "ports.Cell", "did you mean `cell`?"),
    ("drive.6041:00", "driev.6041:00", "did you mean `drive`?"),
    ("drive.6041:00", "drive.Statuswrod", "did you mean `Statusword`?"),
    ("drive.6041:00", "drive.@onlin", "did you mean `@online`?"),
    ("drive.6041:00", "drive.6042:00", "no object 6042h"),
    ("drive.6041:00", "drive.6041:01", "no entry 6041:01"),
    ("drive.6041:00", "drive.COB-ID", "fits 4 entries"),
    ("drive.6041:00", "drive", "DEVICE.SIGNAL"),
    ("drive.6041:00", "drive.6083:00", "not mappable"),
    ("drive.6041:00", "drive.1008:00", "no fixed size"),
    ("drive.6041:00", "drive.607A:00", "cannot send it"),
    ("drive.6041:00", "panel.key", "type = \"u16\""),
    ("drive.6041:00", "panel.@online", "needs a `heartbeat`"),
    ("drive.6040:00", "drive.603F:00", "read-only"),
    ("drive.6040:00", "drive.@online", "cannot be the target"),
    ("plc.status", "drive.60FF:00", "is UNSIGNED16, but `drive.60FF:00` (Target velocity) is INTEGER32"),
    ("drive.6041:00", "drive.6041:00.16", "its bits are 0 to 15"),
    ("drive.6041:00", "drive.1018:02-01", "lower sub-index first"),
    ("drive.6041:00", "drive.6041:00-01", "no entry 6041:01"),
    ("drive.6041:00\"\nto = \"plc.status", "drive.1018:01-02\"\nto = \"drive.6040", "this one has 1"),
    ("\"drive.6040:00\"", "[\"drive.6040.1\", \"drive.6040.bit1\"]", "already the target"),
    ("on_loss = 6", "scale = 0", "cannot compute"),
    ("on_loss = 6", "scale = \"1,5\"", "a fraction such as"),
    ("on_loss = 6", "type = \"f64\"\nscale = 2", "cannot convert REAL64 to UNSIGNED16"),
    ("plc.control", "plc.status", "goes one way"),
    ("\"plc.status\"", "[\"plc.a\", \"plc.a\"]", "already the target of the link in line 27"),
    ("\"plc.status\"", "[]", "at least one"),
    ("plc.status", "plc.", "cannot be empty"),
    ("on_loss = 6", "type = \"u8\"", "the types differ"),
    ("on_loss = 6", "on_loss = 65536", "holds 0 to 65535"),
    ("on_loss = 6", "on_loss = -1", "holds 0 to 65535"),
    ("on_loss = 6", "on_loss = 1.5", "whole number"),
    ("on_loss = 6", "on_loss = \"hodl\"", "did you mean `hold`?"),
    ("6040:00\"\non_loss = 6", "6060:00\"\non_loss = 11", "at most 10"),
    ("id = 2", "id\u{a0}= 2", "no-break space"),
    ("id = 2", "id = 1", "`backbone` already has id 1"),
    ("id = 2", "id = 128", "from 1 to 127"),
    ("node = 5", "node = 0", "from 1 to 127"),
    ("node = 5", "node = \"5\"", "from 1 to 127"),
    ("node = 5", "node = 127", "`gw` is already node 127"),
    ("node = 9", "node = 5", "`drive` is already node 5"),
    ("{ node = 1 }", "{ node = 240 }", "the manager is node 240"),
    ("500_000", "500", "from 10000 to 1000000"),
    ("\"20ms\"", "20", "a time with its unit"),
    ("\"20ms\"", "20ms", "straight quotes"),
    ("\"20ms\"", "\"5s\"", "to 1000 ms"),
    ("\"100ms\"", "\"1.5ms\"", "whole number of milliseconds"),
    ("node = 240", "node = 240\nheartbeat = \"1s\"", "is for CAN networks"),
    ("node = 9", "node = 9\nset = { 6060 = 1 }", "needs the device's `file`"),
    ("\" = 3 }", "\" = 11 }", "at least 0 and at most 10, not 11"),
    ("\" = 3 }", "\" = 3, 6060 = 1 }", "set twice"),
    ("6060:00", "6061:00", "read-only"),
    ("6060:00", "1017:00", "key `heartbeat`"),
    ("6060:00", "1600:00", "the linker sets 1600:00"),
    ("drive.eds", "gone.eds", "gone.eds: entity not found"),
    ("drive.eds", "own.eds", "own.eds:1: the file is empty"),
    ("plc.status", "plc.in\\out", "single quotes"),
    ("devices.panel", "devices.\"../panel\"", "cannot contain"),
    ("devices.panel", "devices.\"a\\nb\"", "control characters"),
    ("devices.panel", "devices.NUL", "Windows"),
    ("devices.panel", "devices.Drive", "letter case"),
    ("devices.panel", "devices.drive", "duplicate key"),
    ("on_loss = 6", "[gateways.two]\nports.cell = { node = 2, manager = true }", "`gw` is already the manager"),
    ("on_loss = 6", "[gateways.two]", "has no ports"),
    ("true }", "true }\nbridge = [\"cell\", \"backbone\"]", "not a CAN network"),
    ("on_loss = 6", "trigger = \"sync\"", "`cell` has no SYNC"),
    ("on_loss = 6", "trigger = \"al\"", "did you mean `all`?"),
    ("\"plc.status\"", "\"plc.status\"\ntrigger = \"all\"", "is for targets on CAN"),
    ("\"plc.status\"", "\"gw.status\"\ntrigger = \"all\"", "PDOs that a gateway sends"),
    ("{ node = 1 }", "{ node = 1, priority = 0 }", "is for a CANopen port with `manager = true`"),
    ("true }", "true, priority = 3 }", "from 0 to 2"),
    ("true }", "true, priority = 0, heartbeat = \"off\" }", "needs a heartbeat"),
    ("true }", "true, on_mandatory_loss = \"stop all\" }", "did you mean `stop-all`?"),
    ("node = 5", "node = 5\nguarding = \"1s\"", "exclude each other"),
    ("node = 5", "node = 5\nstore = true", "needs the entry 1010:01"),
    ("node = 5", "node = 5\nrestore = \"all\"", "needs the entry 1011:01"),
    ("node = 5", "node = 5\nprogram = { version = 1 }", "needs the entry 1F56:01"),
    ("node = 5", "node = 5\nidentity = { serail = 1 }", "did you mean `serial`?"),
    ("node = 9", "node = 9\nprogram = { version = 1, image = \"gone.bin\" }", "gone.bin: entity not found"),
    ("node = 9", "node = 9\nboot = false\nkeep_alive = true", "no effect with `boot = false`"),
    ("node = 240", "node = 240\nkeep_alive = true", "is for CAN networks"),
    ("true }", "true }\nremote = \"all\"", "expected one of `none`, `read`, `write`"),
];

#[test]
fn each_mistake_is_shown_at_its_line() {
    let good = plant();
    assert_eq!(build(&[&good]).warnings, []);
    for (old, new, words) in MISTAKES {
        let before = &good[..good.find(old).expect(old)];
        let line = 1 + before.matches('\n').count() + new.matches('\n').count();
        let error = refusal(&[&good.replacen(old, new, 1)], "");
        assert!(error.contains(words), "{new}: {error}");
        assert!(
            error.starts_with(&format!("plant.toml:{line}: ")),
            "{new}: {error}"
        );
    }
}

#[test]
fn two_gateways_cannot_share_the_bits_of_an_entry() {
    let second = "[gateways.two]\nports.cell.node = 2\nports.far.node = 1\n\
        [networks.far]\nid = 3\nprotocol = 'canopen'\nbitrate = 500_000\n\
        [devices.panel]\nnetwork = 'far'\nnode = 9\n";
    let links = wire("plc.a", "drive.6040.0") + &wire("panel.b", "drive.6040.1");
    let error = refusal(
        &[MACHINE, second, &device("drive", 5, "drive.eds"), &links],
        "",
    );
    assert!(
        error.contains("another gateway than the bit in line"),
        "{error}"
    );
}

#[test]
fn a_name_must_fit_the_configuration_and_a_file_name() {
    let named = |bytes| MACHINE.replace("gw", &"g".repeat(bytes));
    assert_eq!(build(&[&named(240)]).gateways[0].name.len(), 240);
    assert!(refusal(&[&named(255)], "").contains("over 255 bytes"));
    assert!(refusal(&[&named(256)], "").contains("at most 255 bytes"));
}

#[test]
fn a_cn_of_another_mn_cannot_be_linked() {
    let other_cn = MACHINE.replace("node = 240", "node = 7");
    let error = refusal(&[&other_cn, &wire("plc.a", "plc.b")], "");
    assert!(
        error.contains("links to `plc` on POWERLINK need a gateway as the MN"),
        "{error}"
    );
}

#[test]
fn a_configuration_that_does_not_fit_names_the_limit() {
    let file = with_key(DRIVE, &["1008"], "AccessType=rw");
    let set = format!("set = {{ 1008 = '{}' }}", "x".repeat(400_000));
    let error = refusal(&[MACHINE, &device("drive", 5, "own.eds"), &set], &file);
    assert!(
        error.contains("CONFIG_FIELDSPAN_CONFIGURATION_BYTES"),
        "{error}"
    );
}
