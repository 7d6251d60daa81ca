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
