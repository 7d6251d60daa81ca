//! The commands `sim` and `demo`, as a user runs them.

use std::process::Command;

const PLANT: &str = concat!(
    env!("CARGO_MANIFEST_DIR"),
    "/../../examples/drive-cell/plant.toml"
);

/// Whether it succeeded, its output and its errors.
fn fieldspan(args: &[&str]) -> (bool, String, String) {
    let output = Command::new(env!("CARGO_BIN_EXE_fieldspan"))
        .args(args)
        .output()
        .unwrap();
    let [out, errors] = [output.stdout, output.stderr].map(|it| String::from_utf8(it).unwrap());
    (output.status.success(), out, errors)
}

#[test]
fn the_demo_runs_to_its_end_on_one_page() {
    let (succeeded, out, errors) = fieldspan(&["demo"]);
    assert!(succeeded && out.contains("Try next"), "{out}{errors}");
    assert!(out.lines().count() <= 70 && out.lines().all(|it| it.len() <= 100));
}

#[test]
fn a_lost_mandatory_node_fails_the_run_and_its_links_show_on_loss() {
    let (succeeded, out, errors) = fieldspan(&[
        "sim", PLANT, "--for", "4s", "--unplug", "drive@1s", "--json",
    ]);
    assert!(
        !succeeded && errors.contains("drive is unplugged"),
        "{errors}"
    );
    let json: serde_json::Value = serde_json::from_str(&out).unwrap();
    assert_eq!(json["links"][0]["result"], "on_loss");
    assert_eq!(json["links"][4]["result"], "ok");
}

#[test]
fn bad_options_are_refused_before_anything_runs() {
    for (option, value, message) in [
        ("--for", "10", "with its unit"),
        ("--for", "0s", "longer than zero"),
        ("--unplug", "drive", "NAME@TIME"),
        ("--unplug", "driv@1s", "`driv`"),
        ("--replug", "drive@20s", "ends at 10s"),
    ] {
        let (succeeded, out, errors) = fieldspan(&["sim", PLANT, option, value]);
        assert!(
            !succeeded && out.is_empty() && errors.contains(message),
            "{errors}"
        );
    }
}

#[test]
fn the_faults_come_as_a_table_as_json_and_in_the_report() {
    let folder = format!("{}/faults", env!("CARGO_TARGET_TMPDIR"));
    let (succeeded, out, errors) =
        fieldspan(&["sim", PLANT, "--faults", "--only", "gw", "-o", &folder]);
    assert!(succeeded, "{out}{errors}");
    let is_row = |it: &str| {
        ["gw: crash", "drive.6040:00", "stops"]
            .iter()
            .all(|part| it.contains(part))
    };
    assert!(
        out.lines().any(is_row) && !out.contains("drive: cable"),
        "{out}"
    );
    assert!(out.contains("WINDOW own_program: A device with no file"));
    let page = std::fs::read_to_string(format!("{folder}/report.html")).unwrap();
    assert!(page.lines().any(is_row) && page.contains("<h2>Links</h2>"));

    let (_, out, _) = fieldspan(&["sim", PLANT, "--faults", "--only", "plc", "--json"]);
    let json: serde_json::Value = serde_json::from_str(&out).unwrap();
    let stop = &json["faults"][1];
    assert_eq!(
        (&stop["name"], &stop["fault"]),
        (&"plc".into(), &"stop".into())
    );
    assert_eq!(stop["outputs"][0]["output"], "drive.6040:00");
    assert_eq!(stop["outputs"][0]["reactions"][0]["does"], "on_loss");

    let (succeeded, _, errors) = fieldspan(&["sim", PLANT, "--faults", "--only", "driv"]);
    assert!(!succeeded && errors.contains("`driv`"), "{errors}");
}

#[test]
fn an_output_that_is_left_wrong_gives_status_1() {
    // Nothing watches the PLC of this plant.
    let plant = concat!(env!("CARGO_MANIFEST_DIR"), "/../../tests/plants/cell.toml");
    let output = Command::new(env!("CARGO_BIN_EXE_fieldspan"))
        .args(["sim", plant, "--faults", "--only", "plc"])
        .output()
        .unwrap();
    assert_eq!(output.status.code(), Some(1));
    assert!(String::from_utf8_lossy(&output.stdout).contains("WRONG"));
}
