//! Small plants, and device files with one quirk each.

use std::io;
use std::path::PathBuf;

use fieldspan_plant::{Build, Plant, PlantError, link};

/// A PLC on POWERLINK, and a gateway that manages the CANopen network `cell`.
pub const MACHINE: &str = r#"format = 1
[networks.backbone]
id = 1
protocol = "powerlink"
cycle = "20ms"
[networks.cell]
id = 2
protocol = "canopen"
bitrate = 500_000
[gateways.gw]
ports.backbone = { node = 1 }
ports.cell = { node = 127, manager = true }
[devices.plc]
network = "backbone"
node = 240
"#;

pub const DRIVE: &str = include_str!("../../../../examples/drive-cell/drive.eds");
const IO: &str = include_str!("../../../../examples/drive-cell/io.eds");

pub fn example(name: &str) -> PathBuf {
    PathBuf::from(env!("CARGO_MANIFEST_DIR")).join(format!("../../examples/{name}/plant.toml"))
}

/// A device on `cell`; `file` may be empty.
pub fn device(name: &str, node: u8, file: &str) -> String {
    let table = format!("[devices.{name}]\nnetwork = \"cell\"\nnode = {node}\n");
    match file {
        "" => table,
        _ => format!("{table}file = \"{file}\"\n"),
    }
}

pub fn wire(from: &str, to: &str) -> String {
    format!("[[links]]\nfrom = \"{from}\"\nto = \"{to}\"\n")
}

/// Sets a key in each section whose name starts with one of `sections`.
pub fn with_key(file: &str, sections: &[&str], line: &str) -> String {
    let key = format!("{}=", line.split('=').next().unwrap());
    let edit = |section: &str| {
        let is_chosen = sections
            .iter()
            .any(|it| section.starts_with(&format!("[{it}")));
        let kept = section
            .lines()
            .filter(|it| !(is_chosen && it.starts_with(&key)));
        let lines: Vec<&str> = kept.chain(is_chosen.then_some(line)).collect();
        lines.join("\n") + "\n\n"
    };
    file.split("\n\n").map(edit).collect()
}

/// Reads a plant in which `own.eds` has this text.
pub fn parse_with(text: &str, own: &[u8]) -> Result<Plant, PlantError> {
    Plant::parse("plant.toml", text, |name| match name {
        "drive.eds" => Ok(DRIVE.into()),
        "io.eds" => Ok(IO.into()),
        "fixed.eds" => Ok(with_key(
            DRIVE,
            &["1600sub", "1601sub", "1A00sub", "1A01sub"],
            "AccessType=ro",
        )
        .into()),
        "own.eds" => Ok(own.into()),
        _ => Err(io::ErrorKind::NotFound.into()),
    })
}

/// Links a plant, and checks the wiring of whatever comes out.
pub fn try_build_with(parts: &[&str], own: &str) -> Result<Build, PlantError> {
    let build = link(&parse_with(&parts.concat(), own.as_bytes())?)?;
    crate::wiring::check(&build);
    Ok(build)
}

pub fn build_with(parts: &[&str], own: &str) -> Build {
    try_build_with(parts, own).unwrap()
}

pub fn build(parts: &[&str]) -> Build {
    build_with(parts, "")
}

/// The message and the help of the error that a plant must end in.
pub fn refusal(parts: &[&str], own: &str) -> String {
    let error = try_build_with(parts, own).map(drop).unwrap_err();
    format!("{error} | {}", error.help.as_deref().unwrap_or(""))
}

/// Lines such as `1017:00=64`, in hex.
pub fn lines(writes: &[fieldspan_plant::build::Write]) -> Vec<String> {
    let line = |it: &fieldspan_plant::build::Write| format!("{}={:X}", it.address, it.number());
    writes.iter().map(line).collect()
}

pub fn boot_writes(build: &Build, device: &str) -> Vec<String> {
    lines(
        &build
            .devices
            .iter()
            .find(|it| it.name == device)
            .unwrap()
            .writes,
    )
}

pub fn port_values(build: &Build, gateway: usize, port: usize) -> Vec<String> {
    lines(&build.gateways[gateway].ports[port].values)
}

#[track_caller]
pub fn assert_has(lines: &[String], wanted: &str) {
    for line in wanted.split_whitespace() {
        assert!(lines.iter().any(|it| it == line), "no {line} in {lines:?}");
    }
}

#[track_caller]
pub fn assert_lacks(lines: &[String], starts: &str) {
    for start in starts.split_whitespace() {
        assert!(
            !lines.iter().any(|it| it.starts_with(start)),
            "{start} in {lines:?}"
        );
    }
}

#[track_caller]
pub fn assert_warns(build: &Build, words: &str) {
    let warnings = &build.warnings;
    assert!(
        warnings.iter().any(|it| it.message.contains(words)),
        "{warnings:?}"
    );
}
