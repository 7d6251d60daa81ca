//! `fieldspan inspect` as a user runs it.

use std::path::Path;
use std::process::Command;

use fieldspan_gateway::config::{self, PortSettings, Protocol};
use fieldspan_od::{Address, concise};
use serde_json::{Value, json};

const EDS: &str = "[DeviceInfo]\nProductName=Valve\n[1018]\nParameterName=Identity\nObjectType=9\n\
    [1018sub1]\nParameterName=Vendor ID\nDataType=7\nAccessType=RO\nDefaultValue=0x1234\n\
    [6000]\nParameterName=Flow\nDataType=3\nAccessType=RWW\nPDOMapping=1\nLowLimit=-5\nDefaultValue=some\n";

/// Whether the command succeeded, and its standard output and error.
fn inspect(name: &str, bytes: &[u8], options: &[&str]) -> (bool, String, String) {
    let folder = Path::new(env!("CARGO_TARGET_TMPDIR"));
    std::fs::write(folder.join(name), bytes).unwrap();
    let mut command = Command::new(env!("CARGO_BIN_EXE_fieldspan"));
    let output = command
        .current_dir(folder)
        .args(["inspect", name])
        .args(options)
        .output()
        .unwrap();
    let text = |bytes| String::from_utf8(bytes).unwrap();
    (
        output.status.success(),
        text(output.stdout),
        text(output.stderr),
    )
}

fn pick<const N: usize>(entry: &Value, keys: [&str; N]) -> Value {
    keys.iter().map(|&key| entry[key].clone()).collect()
}

#[test]
fn json_lists_the_entries_and_warnings_go_to_standard_error() {
    let (ok, out, err) = inspect("json.eds", EDS.as_bytes(), &["--json"]);
    assert!(
        ok && err.starts_with("json.eds:17: warning: DefaultValue `some`"),
        "{err}"
    );
    let entries = &serde_json::from_str::<Value>(&out).unwrap()["entries"];
    let keys = [
        "index",
        "subindex",
        "name",
        "data_type",
        "access",
        "low",
        "default",
    ];
    assert_eq!(
        pick(&entries[0], keys),
        json!([4120, 1, "Vendor ID", 7, "ro", null, 0x1234])
    );
    assert_eq!(
        pick(&entries[1], keys),
        json!([0x6000, 0, "Flow", 3, "rww", -5, { "unreadable": "some" }])
    );
}

#[test]
fn the_table_shows_objects_and_entries() {
    let (ok, out, _) = inspect("table.txt", EDS.as_bytes(), &[]);
    let table = "\
Entry    Type        Access  PDO  Default       Name
1018     record                                 Identity
1018:01  UNSIGNED32  ro           0x00001234      Vendor ID
6000:00  INTEGER16   rww     rx   (unreadable)  Flow
";
    assert!(
        ok && out.contains("Product     Valve\n") && out.ends_with(table),
        "{out}"
    );
}

#[test]
fn an_unusable_file_fails_with_file_line_and_cause() {
    let (ok, out, err) = inspect("bad.eds", b"[1000]\nDataType=banana\n", &["--json"]);
    assert!(
        !ok && out.is_empty() && err.contains("bad.eds:2: DataType `banana`"),
        "{err}"
    );
}

fn configuration() -> Vec<u8> {
    let values: [(Address, &[u8]); 5] = [
        (Address::new(0x1017, 0), &[100, 0]),
        (Address::new(0x2200, 1), &[0x10, 0x01, 0x80, 0xA5]),
        (Address::new(0x2210, 1), &[0x10, 0x02, 0x00, 0xA1]),
        (Address::new(0x2220, 1), &[1, 240, 5, 0x80]),
        (Address::new(0x5FFF, 3), &[0xAB]),
    ];
    let (mut dcf, mut bytes) = (Vec::new(), Vec::new());
    concise::encode(values.into_iter(), &mut dcf);
    let cell = PortSettings {
        name: "cell",
        network: 2,
        protocol: Protocol::Canopen,
        node: 127,
        bitrate: 500_000,
        data_bitrate: 0,
    };
    let backbone = PortSettings {
        name: "backbone",
        network: 1,
        protocol: Protocol::Powerlink,
        node: 1,
        bitrate: 0,
        ..cell
    };
    config::encode("gw", &[(backbone, &[]), (cell, &dcf)], &mut bytes);
    bytes
}

#[test]
fn a_configuration_shows_its_ports_links_and_entries() {
    let (ok, out, _) = inspect("gw.bin", &configuration(), &[]);
    assert!(
        ok && out.contains("cell      2        canopen    127   500 kbit/s"),
        "{out}"
    );
    assert!(
        out.contains("backbone A580:01  node 240  cell A100:02  node 5    16    hold"),
        "{out}"
    );

    let (_, out, _) = inspect("gw.bin", &configuration(), &["--json"]);
    let json: Value = serde_json::from_str(&out).unwrap();
    let keys = ["port", "index", "subindex", "data_type", "access", "value"];
    assert_eq!(
        pick(&json["entries"][0], keys),
        json!(["cell", 0x1017, 0, 6, "rw", 100])
    );
    assert_eq!(
        pick(&json["entries"][4], keys),
        json!(["cell", 0x5FFF, 3, 15, "rw", "AB"])
    );
    assert_eq!(
        pick(&json["links"][0]["from"], ["network", "node", "index"]),
        json!([1, 240, 0xA580])
    );
}

#[test]
fn a_corrupt_configuration_is_refused() {
    let mut bytes = configuration();
    bytes[20] ^= 1;
    let (ok, _, err) = inspect("corrupt.cfg", &bytes, &[]);
    assert!(
        !ok && err.contains("corrupt.cfg: the configuration is corrupt"),
        "{err}"
    );
}
