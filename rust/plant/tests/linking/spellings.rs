//! A plant file as people and their editors write it gives the same configuration as the clean one.

use std::fs;
use std::path::Path;

use fieldspan_plant::{Build, Plant, PlantError, link};

use crate::fixtures::*;

fn clean() -> String {
    let drive = device("drive", 5, "new/drive.eds") + "heartbeat = \"100ms\"\n";
    format!("{MACHINE}{drive}{}", wire("drive.6041:00", "plc.Tür"))
}

fn load(folder: &str, bytes: &[u8]) -> Result<Build, PlantError> {
    let folder = Path::new(env!("CARGO_TARGET_TMPDIR")).join(folder);
    fs::create_dir_all(folder.join("new")).unwrap();
    fs::write(folder.join("new/drive.eds"), DRIVE).unwrap();
    fs::write(folder.join("plant.toml"), bytes).unwrap();
    link(&Plant::load(folder.join("plant.toml"))?)
}

#[test]
fn every_form_gives_the_same_configuration_and_map() {
    let text = clean();
    let utf16 =
        |text: &str, bytes: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(bytes).collect();
    let marked = format!("\u{feff}{text}");
    let mut forms: Vec<Vec<u8>> = vec![
        utf16(&marked, u16::to_le_bytes),
        utf16(&marked, u16::to_be_bytes),
        utf16(&text, u16::to_le_bytes),
        marked.into(),
        text.chars().map(|it| it as u8).collect(),
    ];
    let edits = [
        ("\n", "\r\n"),
        ("6041:00", "0x6041:0"),
        ("6041:00", "6041"),
        ("6041:00", "6041sub0"),
        ("\"powerlink", "\"POWERLINK"),
        ("100ms", "100 ms"),
        ("new/drive", r"new\drive"),
        ("new/drive", r".\new\drive"),
        ("new/drive", r"new\\drive"),
        ("new/drive", r"new/\u0064rive"),
        ("new/drive", r"C:\Users\me\new\drive"),
        ("\"new/drive.eds\"", r"'new\drive.eds'"),
    ];
    forms.extend(edits.map(|(old, new)| text.replace(old, new).into()));
    let outcome = |bytes: &[u8]| {
        let build = load("forms", bytes).unwrap();
        (build.gateways[0].configuration.clone(), build.map())
    };
    let expected = outcome(text.as_bytes());
    for form in forms {
        assert!(
            outcome(&form) == expected,
            "{}",
            String::from_utf8_lossy(&form)
        );
    }
}

#[test]
fn a_file_that_is_taken_for_one_on_another_computer_is_named() {
    let text = clean().replace("new/drive", r"C:\plant\new\drive");
    assert_warns(
        &load("foreign", text.as_bytes()).unwrap(),
        "new/drive.eds beside the plant file",
    );
}

#[test]
fn an_oversized_plant_file_is_refused_unread() {
    let error = load("large", &vec![b'#'; (32 << 20) + 1]).unwrap_err();
    assert!(
        error.message.contains("32 MiB, the limit for a plant file"),
        "{error}"
    );
}
