//! Links that take single bits, ranges of entries, or convert, over one gateway and over two.

use crate::{assert_all_well, load, ms, parse, repository, trial};

const PLANT: &str = "format = 1
    networks.line = { id = 1, protocol = 'powerlink', cycle = '10ms' }
    networks.hall = { id = 2, protocol = 'canopen', bitrate = 500_000 }
    networks.cell = { id = 3, protocol = 'canopen', bitrate = 500_000 }
    gateways.outer.ports = { line.node = 1, hall = { node = 127, manager = true } }
    gateways.inner.ports = { hall.node = 2, cell = { node = 127, manager = true } }
    devices.plc = { network = 'line', node = 240 }
    devices.io = { network = 'hall', node = 5, file = 'module.eds', heartbeat = '100ms' }
    devices.drive = { network = 'cell', node = 5, file = 'drive.eds', heartbeat = '100ms' }
    links = [
        { from = 'drive.Statusword.3', to = ['plc.fault', 'io.6412:01.7'], on_loss = true },
        { from = 'drive.6041:00.bit10', to = 'plc.reached' },
        { from = 'drive.6041:00', to = 'plc.status' },
        { from = 'plc.enable', to = ['drive.Controlword.3', 'io.6200:01.7'] },
        { from = 'io.6000:01.0', to = ['drive.6040.8', 'io.6200:01.1'] },
        { from = 'io.6000:02-04', to = 'plc.keys' },
        { from = 'plc.lamps', to = 'io.6200:02..03' },
        { from = 'io.6402:01-02', to = 'io.6412:05-06' },
        { from = 'drive.606C', to = 'plc.speed', type = 'f32', scale = 0.1, offset = -2.5, on_loss = -1.0 },
        { from = 'plc.wanted', to = 'drive.60FF', type = 'f32', scale = '1000/3', on_loss = 'hold' },
        { from = 'io.6402:03', to = 'io.6200:04', scale = 1, on_loss = 9 },
        { from = 'io.6402:03', to = 'outer.level', type = 'i16', scale = -1 },
    ]";

#[test]
fn values_arrive_as_their_links_shape_them() {
    let mut sim = parse(PLANT);
    let real = |value: f32| i128::from(value.to_bits());
    for (name, value) in [
        ("drive.6041:00", 0x0400),
        ("plc.enable", 1),
        ("io.6000:01", 0xFF),
        ("io.6000:04", 44),
        ("plc.lamps_2", 22),
        ("io.6402:02", -5),
        ("drive.606C:00", -1200),
        ("plc.wanted", real(0.5)),
        ("io.6402:03", 300),
    ] {
        sim.force(name, value).unwrap();
    }
    let expect = |sim: &mut fieldspan_sim::Simulation, values: &[(&str, i128)]| {
        sim.run_for(ms(1500));
        for &(name, value) in values {
            assert_eq!(sim.read(name), Ok(value), "{name}");
        }
    };
    expect(
        &mut sim,
        &[
            ("plc.fault", 0),
            ("plc.reached", 1),
            ("plc.status", 0x0400),
            ("drive.6040:00", 0x0108),
            ("io.6200:01", 0x82),
            ("plc.keys_3", 44),
            ("io.6200:03", 22),
            ("io.6412:06", -5),
            ("plc.speed", real(-122.5)),
            ("drive.60FF:00", 167),
            ("io.6200:04", 255),
            ("outer.level", -300),
        ],
    );
    sim.unplug("plc").unwrap();
    expect(
        &mut sim,
        &[
            ("drive.6040:00", 0x0100),
            ("io.6200:01", 0x02),
            ("drive.60FF:00", 167),
        ],
    );
    sim.replug("plc").unwrap();
    sim.unplug("drive").unwrap();
    expect(
        &mut sim,
        &[
            ("plc.fault", 1),
            ("io.6412:01", 0x80),
            ("plc.speed", real(-1.0)),
        ],
    );
}

#[test]
fn the_tutorial_s_plant_is_short_and_works() {
    const PATH: &str = "examples/tutorial/plant.toml";
    let read = |path| std::fs::read_to_string(repository().join(path)).unwrap();
    let text = read(PATH).replace("../drive-cell/", "");
    assert!(text.lines().count() <= 40 && read("docs/tutorial.md").contains(&text));
    assert_all_well(&trial(&mut load(PATH), 5000, &[]));
}

#[test]
fn a_trial_judges_them_and_their_bounds_hold() {
    let mut sim = parse(PLANT);
    let report = trial(&mut sim, 4000, &[]);
    assert_all_well(&report);
    for (seen, link) in report.links.iter().zip(&sim.build().links) {
        assert!(
            seen.worst_latency.unwrap() <= link.latency.bound().unwrap(),
            "{seen:?}"
        );
    }
    assert_eq!(
        trial(&mut sim, 3000, &[("drive", 4500, false)]).failures,
        [""; 0]
    );
}
