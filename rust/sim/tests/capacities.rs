//! The machines that the firmware's default capacities must hold. `scripts/check-ram` runs these with them.

use std::fs;
use std::path::{Path, PathBuf};
use std::time::Duration;

use fieldspan_plant::{Plant, link};
use fieldspan_sim::{Simulation, Trial, Verdict};

/// A device file, the entries that go to the PLC, and those that come from it.
type Kind = (
    &'static str,
    &'static [&'static str],
    &'static [&'static str],
);

const DRIVE: Kind = (
    "drive.eds",
    &["6041:00", "6064:00", "606C:00", "@online"],
    &["6040:00", "60FF:00"],
);
const IO: Kind = (
    "io.eds",
    &["6000:01", "6000:02", "6401:01", "6401:02", "@online"],
    &["6200:01", "6200:02", "6411:01"],
);

fn repository() -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("../..")
}

/// 32 nodes behind a controlled node, which boot and deliver every signal.
fn run_machine(kinds: &[Kind]) {
    let mut text = String::from(
        "format = 1
        networks.backbone = { id = 1, protocol = 'powerlink', cycle = '20ms' }
        networks.cell = { id = 2, protocol = 'canopen', bitrate = 1_000_000 }
        gateways.gw.ports = { backbone.node = 1, cell = { node = 127, manager = true } }
        [devices.plc]
        network = 'backbone'
        node = 240\n",
    );
    for (node, (file, inputs, outputs)) in (1..=32).zip(kinds.iter().cycle()) {
        text += &format!(
            "[devices.n{node}]\nnetwork = 'cell'\nnode = {node}\nfile = '{file}'\nheartbeat = '100ms'\n"
        );
        for (n, entry) in inputs.iter().enumerate() {
            text += &format!("[[links]]\nfrom = 'n{node}.{entry}'\nto = 'plc.in{node}_{n}'\n");
        }
        for (n, entry) in outputs.iter().enumerate() {
            text += &format!("[[links]]\nfrom = 'plc.out{node}_{n}'\nto = 'n{node}.{entry}'\n");
        }
    }
    let file = |name: &str| fs::read(repository().join("examples/drive-cell").join(name));
    let build = link(&Plant::parse("machine", &text, file).unwrap()).unwrap();
    let mut sim = Simulation::new(build).unwrap();
    let mut trial = Trial::new(&mut sim, Duration::from_millis(2500), Vec::new()).unwrap();
    while trial.step(&mut sim).unwrap() {}
    let report = trial.report(&sim);
    assert_eq!(report.failures.first(), None);
    assert!(report.links.len() >= 32 * 5);
    for link in &report.links {
        assert!(
            link.verdict == Verdict::Passed && link.delivered > 0,
            "{link:?}"
        );
    }
}

#[test]
fn thirty_two_drives() {
    run_machine(&[DRIVE]);
}

#[test]
fn sixteen_drives_and_sixteen_io_modules() {
    run_machine(&[DRIVE, IO]);
}

#[test]
fn the_examples_and_the_plants_of_the_system_tests_load() {
    let list = |folder| {
        fs::read_dir(repository().join(folder))
            .unwrap()
            .map(|it| it.unwrap().path())
    };
    let examples = list("examples").map(|folder| folder.join("plant.toml"));
    let is_plant =
        |path: &PathBuf| path.exists() && path.extension().is_some_and(|it| it == "toml");
    let plants = Vec::from_iter(examples.chain(list("tests/plants")).filter(is_plant));
    assert!(plants.len() >= 8);
    for path in plants {
        let build = link(&Plant::load(&path).unwrap());
        let build = build.unwrap_or_else(|error| panic!("{}: {error:?}", path.display()));
        Simulation::new(build).unwrap();
    }
}
