//! `fieldspan build` as a user runs it.

use std::collections::BTreeMap;
use std::fs;
use std::path::{Path, PathBuf};
use std::process::{Command, Output};

const PLANT: &str = include_str!("../../../examples/drive-cell/plant.toml");

/// A fresh folder with the example's device files.
fn folder(name: &str) -> PathBuf {
    let folder = Path::new(env!("CARGO_TARGET_TMPDIR")).join(format!("build-{name}"));
    let _ = fs::remove_dir_all(&folder);
    fs::create_dir_all(&folder).unwrap();
    let example = Path::new(env!("CARGO_MANIFEST_DIR")).join("../../examples/drive-cell");
    for file in ["drive.eds", "io.eds"] {
        fs::copy(example.join(file), folder.join(file)).unwrap();
    }
    folder
}

fn build(folder: &Path, plant: impl AsRef<[u8]>, arguments: &[&str]) -> Output {
    fs::write(folder.join("plant.toml"), plant).unwrap();
    let mut command = Command::new(env!("CARGO_BIN_EXE_fieldspan"));
    command.current_dir(folder).args(["build", "plant.toml"]);
    command.args(arguments).output().unwrap()
}

fn contents(folder: &Path) -> BTreeMap<String, Vec<u8>> {
    let files = fs::read_dir(folder).unwrap().map(Result::unwrap);
    files
        .map(|it| {
            (
                it.file_name().into_string().unwrap(),
                fs::read(it.path()).unwrap(),
            )
        })
        .collect()
}

#[test]
fn every_encoding_of_a_plant_gives_the_same_files() {
    let folder = folder("encodings");
    let output = build(&folder, PLANT, &["-o", "out/deep", "--json"]);
    assert!(
        output.status.success() && output.stdout.starts_with(b"{"),
        "{output:?}"
    );
    let expected = contents(&folder.join("out/deep"));
    let names: Vec<&str> = expected.keys().map(String::as_str).collect();
    assert_eq!(
        names.join(" "),
        "drive.dcf gw.backbone.xdd gw.cell.eds gw.cfg io.dcf map.json plc.h plc.st report.html"
    );

    let windows = format!(
        "\u{feff}{}",
        PLANT
            .replace('\n', "\r\n")
            .replace("\"io.eds\"", r"'.\io.eds'")
    );
    let utf16: Vec<u8> = windows.encode_utf16().flat_map(u16::to_le_bytes).collect();
    let latin = [b"# f\xFCr\n", PLANT.as_bytes()].concat();
    for plant in [windows.into_bytes(), utf16, latin] {
        assert!(build(&folder, plant, &["-o", "again"]).status.success());
        assert_eq!(
            contents(&folder.join("again"))["gw.cfg"],
            expected["gw.cfg"]
        );
    }
}

#[test]
fn a_mistake_shows_its_line_and_writes_nothing() {
    let folder = folder("mistake");
    let wrong = PLANT.replace("mandatory", "mandatroy");
    let output = build(&folder, &wrong, &["-o", "out"]);
    let message = String::from_utf8(output.stderr).unwrap();
    assert!(!output.status.success() && !folder.join("out").exists());
    assert!(!folder.join("plant.lock").exists());
    assert!(message.contains("mandatroy = true") && message.contains("did you mean `mandatory`?"));
}

#[test]
fn an_input_is_never_overwritten() {
    let folder = folder("input");
    fs::rename(folder.join("drive.eds"), folder.join("drive.dcf")).unwrap();
    let original = fs::read(folder.join("drive.dcf")).unwrap();
    let output = build(
        &folder,
        PLANT.replace("drive.eds", "drive.dcf"),
        &["-o", "."],
    );
    assert!(!output.status.success());
    let left = contents(&folder);
    assert!(left["drive.dcf"] == original && left.len() == 3);
}

fn stderr(output: &Output) -> String {
    let text = String::from_utf8_lossy(&output.stderr).replace('│', "");
    text.split_whitespace().collect::<Vec<_>>().join(" ")
}

#[test]
fn the_lock_is_written_only_by_a_build_that_changes_it_and_succeeds() {
    let folder = folder("lock");
    let (lock, edited) = (
        folder.join("plant.lock"),
        PLANT.replace("plc.inputs", "plc.keys"),
    );
    let state = || {
        (
            fs::read(&lock).unwrap(),
            lock.metadata().unwrap().modified().unwrap(),
        )
    };
    assert!(
        build(&folder, PLANT, &["-o", "out", "--no-write-lock"])
            .status
            .success()
    );
    assert!(!lock.exists());
    assert!(build(&folder, PLANT, &["-o", "out"]).status.success());
    let (first, files) = (state(), contents(&folder.join("out")));
    assert!(build(&folder, PLANT, &["-o", "out"]).status.success());
    assert!(contents(&folder.join("out")) == files);

    assert!(
        !build(&folder, &edited, &["-o", "io.eds/out"])
            .status
            .success()
    );
    let output = build(&folder, &edited, &["-o", "other", "--no-write-lock"]);
    assert!(stderr(&output).contains("plant.lock is out of date"));
    let writable = lock.metadata().unwrap().permissions();
    let mut read_only = writable.clone();
    read_only.set_readonly(true);
    fs::set_permissions(&lock, read_only).unwrap();
    assert!(stderr(&build(&folder, &edited, &["-o", "out"])).contains("it is read-only"));
    assert!(state() == first && contents(&folder.join("out")) == files);

    fs::set_permissions(&lock, writable).unwrap();
    let output = build(&folder, &edited, &["-o", "out"]);
    assert!(stderr(&output).contains("`plc.inputs` (UNSIGNED8) is no longer there"));
    let output = build(&folder, &edited, &["-o", "out", "--relayout"]);
    assert!(stderr(&output).contains("the mapping version is now 10h"));
    assert!(!fs::read_to_string(&lock).unwrap().contains("retired"));
    assert_eq!(fs::read_dir(&folder).unwrap().count(), 6);
}

#[test]
fn a_lock_that_cannot_be_read_stops_the_build_and_stays() {
    let folder = folder("damaged-lock");
    for (text, words) in [
        ("", "the file is empty"),
        ("format = 1\n<<<<<<< HEAD\n", "merge conflict"),
        ("format = 2\n", "later release"),
    ] {
        fs::write(folder.join("plant.lock"), text).unwrap();
        let output = build(&folder, PLANT, &["-o", "out", "--relayout"]);
        assert!(
            !output.status.success() && stderr(&output).contains(words),
            "{output:?}"
        );
        assert_eq!(contents(&folder)["plant.lock"], text.as_bytes());
    }
}
