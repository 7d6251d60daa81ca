//! Every single fault, under the judge at the device.

use fieldspan_sim::{FaultKind, FaultReport, Outcome, Reaction, Simulation, Window, try_faults};

use fieldspan_rigs::setting;

use crate::{load, ms, parse, random, repository};

fn all_faults(sim: &Simulation) -> FaultReport {
    try_faults(sim.build(), |_| true).unwrap()
}

/// What an output does at one fault.
fn outcome(sim: &Simulation, name: &str, kind: FaultKind, output: &str) -> Outcome {
    let report = try_faults(sim.build(), |it| it.name == name && it.kind == kind).unwrap();
    let [_, result] = &report.results[..] else {
        panic!("{:?}", report.failures());
    };
    let found = result.outputs.iter().find(|it| it.0 == output);
    found.map(|it| it.1.clone()).unwrap_or_default()
}

fn drive_cell() -> String {
    std::fs::read_to_string(repository().join("examples/drive-cell/plant.toml")).unwrap()
}

#[test]
fn every_example_survives_every_fault() {
    let folders = std::fs::read_dir(repository().join("examples")).unwrap();
    let plants = folders.map(|it| it.unwrap().path().join("plant.toml"));
    let plants: Vec<_> = plants.filter(|it| it.exists()).collect();
    assert!(plants.len() >= 6);
    for plant in plants {
        let report = all_faults(&load(plant.to_str().unwrap()));
        assert_eq!(report.failures(), [""; 0], "{}", plant.display());
        assert!(report.results.len() > 10);
    }
}

#[test]
fn a_plant_with_awkward_devices_survives_every_fault() {
    assert_eq!(
        all_faults(&load("tests/plants/awkward.toml")).failures(),
        [""; 0]
    );
}

#[test]
fn a_plant_of_uneven_networks_survives_every_fault() {
    let report = all_faults(&load("tests/plants/uneven.toml"));
    assert_eq!(report.failures(), [""; 0]);
    // Remapped PDOs keep off the CAN-IDs of a device's defaults.
    let starts = (report.results.iter()).filter(|it| it.fault.kind == FaultKind::SelfStart);
    let mut outcomes = starts.flat_map(|it| &it.outputs);
    assert_eq!(outcomes.find(|it| !it.1.windows.is_empty()), None);
}

/// `FIELDSPAN_PLANTS` asks for more than a few, and `FIELDSPAN_SEED` for the first.
#[test]
fn random_plants_survive_every_fault() {
    let first: u64 = setting("FIELDSPAN_SEED", 0);
    let failed = (first..first + setting("FIELDSPAN_PLANTS", 2)).filter(|&seed| {
        let text = random::varied(seed).0;
        let failures = all_faults(&parse(&text)).failures();
        if !failures.is_empty() {
            println!("{text}");
        }
        (failures.iter()).for_each(|it| println!("seed {seed}: {it}"));
        !failures.is_empty()
    });
    assert_eq!(failed.collect::<Vec<_>>(), [0u64; 0]);
}

#[test]
fn a_drive_stops_when_its_gateway_dies_and_is_shut_down_when_that_stops() {
    let sim = &parse(&drive_cell());
    let [crash, stop] =
        [FaultKind::Crash, FaultKind::Stop].map(|it| outcome(sim, "gw", it, "drive.6040:00"));
    assert!(
        matches!(crash.reactions[..], [(Reaction::Stops, it)] if (ms(400)..=ms(500)).contains(&it))
    );
    assert_eq!(stop.reactions[0].0, Reaction::OnLoss);
    let status = outcome(sim, "gw", FaultKind::Crash, "plc.status");
    assert_eq!(
        (status.windows, status.wrong),
        (vec![Window::OwnProgram], None)
    );
}

#[test]
fn a_drive_that_cannot_notice_the_death_of_its_gateway_fails() {
    let text = drive_cell().replace("manager = true", "manager = true, heartbeat = 'off'");
    let wrong = outcome(&parse(&text), "gw", FaultKind::Crash, "drive.60FF:00").wrong;
    assert!(wrong.unwrap().contains("it runs on with"));
}

#[test]
fn a_source_that_nothing_watches_fails() {
    let text = drive_cell().replace("heartbeat = \"100ms\"", "heartbeat = 'off'");
    let wrong = outcome(&parse(&text), "io", FaultKind::Cable, "plc.io_online").wrong;
    assert!(wrong.unwrap().contains("it runs on with 1"));
}

/// The linker is told of one mapping and the device has another, so only the device can tell.
#[test]
fn the_judge_reads_by_the_mapping_that_the_device_has() {
    let mut build = parse(&drive_cell()).build().clone();
    let configuration = &mut build.gateways[0].configuration;
    let swapped = parse(&drive_cell().replace("io.6200:01", "io.6200:02"));
    configuration.clone_from(&swapped.build().gateways[0].configuration);
    let failures = try_faults(&build, |_| true).unwrap().failures();
    for expected in [
        "io.6200:02: after",
        "io.6200:01 does not get the value of plc.outputs",
    ] {
        assert!(
            failures.iter().any(|it| it.contains(expected)),
            "{failures:#?}"
        );
    }
}

const DIRECT: &str = "format = 1
    networks.bus = { id = 1, protocol = 'canopen', bitrate = 500_000 }
    gateways.gw.ports.bus = { node = 127, manager = true }
    devices.a = { network = 'bus', node = 2, file = 'io.eds' }
    devices.b = { network = 'bus', node = 3, file = 'io.eds' }
    links = [{ from = 'a.6000:01', to = 'b.6200:01', on_loss = 'hold' }]";

#[test]
fn a_direct_link_holds_and_shows_its_window() {
    let sim = &parse(DIRECT);
    let held = outcome(sim, "a", FaultKind::Cable, "b.6200:01");
    assert!(held.reactions.iter().any(|it| it.0 == Reaction::Holds));
    let stray = outcome(sim, "b", FaultKind::WrongDevice, "b.6200:02");
    assert_eq!(
        (stray.windows, stray.wrong),
        (vec![Window::SelfStart], None)
    );
}

/// With event-driven RPDOs, the module takes each PDO as it comes.
#[test]
fn values_of_different_syncs_fail() {
    let text = "format = 1
        networks.line = { id = 1, protocol = 'powerlink', cycle = '10ms' }
        networks.cell = { id = 2, protocol = 'canopen', bitrate = 500_000, cycle = '10ms' }
        gateways.gw.ports = { line.node = 1, cell = { node = 127, manager = true } }
        devices.plc = { network = 'line', node = 240 }
        devices.io = { network = 'cell', node = 5, file = 'module.eds' SET }
        links = [{ from = 'plc.out', to = 'io.6412:01-04', transmission = 'sync' }]";
    let calm = |set| {
        let sim = parse(&text.replace("SET", set));
        try_faults(sim.build(), |_| false).unwrap().failures()
    };
    assert_eq!(calm(""), [""; 0]);
    let mixed = calm(", set = { '1400:02' = 255, '1401:02' = 255 }");
    assert!(mixed[0].contains("different SYNCs"), "{mixed:?}");
}
