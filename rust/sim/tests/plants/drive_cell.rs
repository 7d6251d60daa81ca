//! The drive cell example, with everything that can go wrong in it.

use fieldspan_sim::{Identity, Packet, Pcapng, Simulation, Verdict};

use crate::{assert_all_well, load, ms, parse_edited, repository, trial};

const CYCLE: u64 = 20;
const HEARTBEAT_TIMEOUT: u64 = 300;

fn cell() -> Simulation {
    load("examples/drive-cell/plant.toml")
}

#[track_caller]
fn expect(sim: &mut Simulation, within: u64, values: &[(&str, i128)]) {
    let holds = |sim: &Simulation| {
        values
            .iter()
            .all(|&(name, value)| sim.read(name).unwrap() == value)
    };
    assert!(
        sim.run_until(ms(within), holds),
        "{values:?} by {:?}: {:#?}",
        sim.now(),
        sim.log()
    );
}

fn running() -> Simulation {
    let mut sim = cell();
    for (name, value) in [
        ("plc.control", 15),
        ("plc.target_velocity", -500),
        ("drive.Statusword", 0x237),
    ] {
        sim.force(name, value).unwrap();
    }
    sim.run_for(ms(1000));
    expect(
        &mut sim,
        0,
        &[
            ("drive.6040:00", 15),
            ("drive.60FF:00", -500),
            ("plc.status", 0x237),
        ],
    );
    sim.record_changes();
    sim
}

/// The values that the bus has given one target since the last call.
fn seen(sim: &mut Simulation, name: &str) -> Vec<u64> {
    let probe = sim.probe(name).unwrap();
    let changes = sim.take_changes().into_iter();
    changes
        .filter(|it| it.probe == probe)
        .map(|it| it.value)
        .collect()
}

fn can_frames(sim: &mut Simulation) -> Vec<String> {
    let frames = sim.take_frames().into_iter();
    let can = frames.filter_map(|it| match it.packet {
        Packet::Can(frame) => Some(format!("{frame:?}")),
        Packet::Ethernet(_) => None,
    });
    can.collect()
}

#[test]
fn it_boots_and_every_link_delivers_within_a_cycle() {
    let mut sim = cell();
    let report = trial(&mut sim, 3000, &[]);
    assert_all_well(&report);
    assert_eq!(sim.read("drive.6060:00"), Ok(3));
    assert!(
        !sim.lines().iter().any(|it| it.is_fault()),
        "{:#?}",
        sim.log()
    );
    for link in report.links.iter().filter(|it| !it.from.contains('@')) {
        assert!(
            link.delivered > 20 && link.worst_latency.unwrap() < ms(CYCLE + 3),
            "{link:?}"
        );
    }
}

#[test]
fn a_lost_drive_reads_as_on_loss_and_returns_with_fresh_values() {
    let mut sim = running();
    sim.unplug("drive").unwrap();
    // This one stays in the drive's controller, and is the first on the bus afterwards.
    sim.force("drive.6041:00", 0x111).unwrap();
    expect(
        &mut sim,
        HEARTBEAT_TIMEOUT + CYCLE,
        &[
            ("plc.status", 0),
            ("plc.drive_online", 0),
            ("plc.io_online", 1),
        ],
    );
    sim.run_for(ms(2000));
    sim.force("drive.6041:00", 0x240).unwrap();
    sim.replug("drive").unwrap();
    expect(
        &mut sim,
        2000,
        &[
            ("plc.status", 0x240),
            ("plc.drive_online", 1),
            ("drive.6040:00", 15),
        ],
    );
    assert_eq!(seen(&mut sim, "plc.status"), [0, 0x240]);
}

#[test]
fn a_lost_plc_leaves_safe_values_and_returns_with_fresh_ones() {
    let mut sim = running();
    sim.unplug("plc").unwrap();
    // The default jitter allowance is 100 ms.
    expect(
        &mut sim,
        2 * CYCLE + 100,
        &[("drive.6040:00", 6), ("drive.60FF:00", 0)],
    );
    sim.run_for(ms(1000));
    sim.force("plc.control", 7).unwrap();
    sim.replug("plc").unwrap();
    expect(
        &mut sim,
        1000,
        &[("drive.6040:00", 7), ("drive.60FF:00", -500)],
    );
    assert_eq!(seen(&mut sim, "drive.6040:00"), [6, 7]);
}

#[test]
fn a_stopped_plc_leaves_safe_values_within_a_cycle() {
    let mut sim = running();
    sim.set_running("plc", false).unwrap();
    expect(
        &mut sim,
        CYCLE + 2,
        &[("drive.6040:00", 6), ("drive.60FF:00", 0)],
    );
    sim.set_running("plc", true).unwrap();
    expect(&mut sim, CYCLE + 2, &[("drive.6040:00", 15)]);
}

#[test]
fn commands_from_before_the_gateway_lost_its_bus_never_arrive() {
    let mut sim = running();
    sim.unplug("gw.cell").unwrap();
    sim.force("plc.control", 0x1F).unwrap();
    sim.run_for(ms(2000));
    sim.force("plc.control", 7).unwrap();
    sim.run_for(ms(100));
    sim.replug("gw.cell").unwrap();
    expect(&mut sim, 3000, &[("drive.6040:00", 7)]);
    assert_eq!(seen(&mut sim, "drive.6040:00"), [6, 7]);
}

#[test]
fn everything_returns_from_a_power_cycle() {
    for name in ["drive", "io", "gw", "plc"] {
        let mut sim = running();
        sim.power_cycle(name).unwrap();
        sim.force("plc.control", 7).unwrap();
        sim.force("drive.6041:00", 0x233).unwrap();
        expect(
            &mut sim,
            1000,
            &[
                ("drive.6040:00", 7),
                ("plc.status", 0x233),
                ("drive.6060:00", 3),
                ("plc.io_online", 1),
            ],
        );
    }
}

#[test]
fn any_cable_can_be_out_for_any_time() {
    for name in ["drive", "io", "plc", "gw", "gw.cell", "gw.backbone"] {
        for gap in [5, 70, 250, 310, 450, 520, 2500] {
            println!("{name} is out for {gap} ms");
            let cables = [(name, 1000, false), (name, 1000 + gap, true)];
            assert_all_well(&trial(&mut cell(), 5000 + gap, &cables));
        }
    }
}

#[test]
fn a_wrong_device_is_neither_configured_nor_started() {
    let mut sim = running();
    sim.record_frames();
    let identity = Identity {
        product: Some(0xBAD),
        ..Identity::default()
    };
    sim.swap_identity("drive", identity).unwrap();
    let report = trial(&mut sim, 13_000, &[]);
    let frames = can_frames(&mut sim);
    assert!(frames.iter().any(|it| it.starts_with("605#40181002")));
    let is_write_or_start =
        |it: &&String| it.starts_with("605#2") || ["000#0105", "000#0100"].contains(&it.as_str());
    assert_eq!(frames.iter().find(is_write_or_start), None);
    expect(
        &mut sim,
        0,
        &[
            ("plc.drive_online", 0),
            ("plc.status", 0),
            ("drive.6040:00", 0),
        ],
    );
    assert!(
        report.failures[0].contains("wrong device: its product code"),
        "{report:#?}"
    );
}

#[test]
fn an_absent_optional_node_blocks_nothing() {
    let report = trial(&mut cell(), 3000, &[("io", 0, false)]);
    assert_eq!(report.failures, [""; 0]);
    for link in &report.links {
        let expected = match link.from.starts_with("io.") {
            true => Verdict::OnLoss,
            false if link.to.starts_with("io.") => Verdict::Unchecked("io is unplugged".into()),
            false => Verdict::Passed,
        };
        assert_eq!(link.verdict, expected, "{link:?}");
    }
}

#[test]
fn an_absent_mandatory_node_fails_and_nothing_is_started() {
    let mut sim = cell();
    let report = trial(&mut sim, 3000, &[("drive", 0, false)]);
    assert_eq!(report.failures[0], "drive is unplugged");
    assert!(
        report.failures[1].contains("node 5 does not answer"),
        "{report:#?}"
    );
    assert!(!sim.status("io").unwrap().is_operational());
}

#[test]
fn the_same_run_gives_the_same_capture() {
    let capture = || {
        let mut sim = cell();
        sim.record_frames();
        trial(
            &mut sim,
            3000,
            &[("drive", 500, false), ("drive", 1500, true)],
        );
        let mut file = Pcapng::new(Vec::new(), &sim.build().plant).unwrap();
        sim.take_frames()
            .iter()
            .for_each(|it| file.write(it).unwrap());
        file.finish().unwrap()
    };
    let first = capture();
    assert!(first.len() > 50_000 && first == capture());
}

#[test]
fn a_pres_follows_its_preq_by_a_gap_and_a_shortest_frame() {
    let mut sim = running();
    sim.record_frames();
    sim.run_for(ms(CYCLE));
    let frames = sim.take_frames();
    let end = |kind| {
        let mut frames = frames.iter();
        frames
            .find(|it| matches!(&it.packet, Packet::Ethernet(bytes) if bytes[14] == kind))
            .unwrap()
            .time
    };
    assert_eq!((end(4) - end(3)).as_nanos(), 960 + 5760);
}

#[test]
fn bad_names_and_values_are_refused() {
    let mut sim = cell();
    assert!(sim.unplug("driv").is_err() && sim.set_running("drive", false).is_err());
    assert!(sim.read("plc.nothing").is_err() && sim.read("drive.1008:00").is_err());
    assert!(sim.force("plc.control", 65536).is_err() && sim.force("plc.control", -1).is_err());
    assert_eq!(sim.read("gw.cell.2000:03"), Ok(500_000));
}

#[test]
fn without_its_gateway_a_drive_that_stops_passes_and_one_that_runs_on_fails() {
    let cables = [("gw", 2000, false)];
    assert_eq!(trial(&mut cell(), 4000, &cables).failures, [""; 0]);

    let path = crate::repository().join("examples/drive-cell/plant.toml");
    let text = std::fs::read_to_string(path).unwrap();
    let text = text.replace("manager = true", "manager = true, heartbeat = 'off'");
    let report = trial(&mut crate::parse(&text), 4000, &cables);
    assert_eq!(report.failures[0], "drive runs on without its gateway");
    assert!(matches!(&report.links[2].verdict, Verdict::Failed(why) if why.contains("runs on")));
}

#[test]
fn a_device_whose_file_has_no_emcy_id_takes_the_predefined_one() {
    let plant = std::fs::read_to_string(repository().join("examples/drive-cell/plant.toml"));
    let sim = parse_edited(&plant.unwrap(), |file| {
        file.replace("DefaultValue=$NODEID+0x80\n", "")
    });
    assert_eq!(sim.read("drive.1014:00"), Ok(0x85));
}
