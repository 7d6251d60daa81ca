//! A gateway as the POWERLINK MN, with CNs that are made from their files.

use std::time::Duration;

use fieldspan_plant::{Plant, PlantError, link};
use fieldspan_sim::{Identity, Packet, Simulation, Verdict};

use crate::{assert_all_well, load, ms, repository, trial};

const EXAMPLE: &str = "examples/measurement/plant.toml";
const SOC: u8 = 1;
const PREQ: u8 = 3;
const PRES: u8 = 4;

pub fn example() -> String {
    std::fs::read_to_string(repository().join(EXAMPLE)).unwrap()
}

pub fn try_parse(text: &str) -> Result<Simulation, PlantError> {
    let folder = repository().join("examples/measurement");
    let plant = Plant::parse("test", text, |name| std::fs::read(folder.join(name)))?;
    Ok(Simulation::new(link(&plant)?).unwrap())
}

/// Gauges in a ring: each gets the result of the one before it.
fn ring(nodes: usize, cycle: &str) -> String {
    let gauge = |n| {
        format!(
            "[devices.g{n}]\nnetwork = 'rig'\nnode = {n}\nfile = 'gauge.xdd'\nmandatory = true\n\
             [[links]]\nfrom = 'g{n}.2010:00'\nto = 'g{}.2002:00'\n",
            n % nodes + 1
        )
    };
    format!(
        "format = 1\n[networks.rig]\nid = 1\nprotocol = 'powerlink'\ncycle = '{cycle}'\n\
         [gateways.gw]\nports.rig = {{ node = 240, manager = true }}\n{}",
        (1..=nodes).map(gauge).collect::<String>()
    )
}

fn all_run(sim: &Simulation) -> bool {
    sim.members().iter().all(|it| it.status.is_operational())
}

pub fn booted(mut sim: Simulation) -> Simulation {
    assert!(sim.run_until(ms(20_000), all_run), "{:#?}", faults(&sim));
    sim
}

pub fn faults(sim: &Simulation) -> Vec<String> {
    let faults = sim.lines().iter().filter(|it| it.is_fault());
    let line = |it: &fieldspan_sim::LogLine| format!("{}: {it}", sim.members()[it.member].name);
    faults.map(line).collect()
}

/// The POWERLINK frames of the next while, each with its time.
fn capture(sim: &mut Simulation, time: Duration) -> Vec<(Duration, Vec<u8>)> {
    sim.record_frames();
    sim.take_frames();
    sim.run_for(time);
    let frames = sim.take_frames().into_iter();
    let frames = frames.filter_map(|it| match it.packet {
        Packet::Ethernet(frame) => Some((it.time, frame)),
        Packet::Can(_) => None,
    });
    frames.collect()
}

fn assert_ring_carries(sim: &mut Simulation, nodes: i128, within: Duration) {
    for n in 1..=nodes {
        sim.force(&format!("g{n}.2010:00"), -1000 * n).unwrap();
    }
    sim.run_for(within);
    for n in 1..=nodes {
        assert_eq!(
            sim.read(&format!("g{}.2002:00", n % nodes + 1)),
            Ok(-1000 * n)
        );
    }
}

#[test]
fn the_controller_gets_the_results_of_the_measurement_plant() {
    let mut sim = load(EXAMPLE);
    assert_all_well(&trial(&mut sim, 3500, &[]));
    assert_eq!(sim.read("width.Samples per result"), Ok(64));
    let frames = capture(&mut sim, ms(100));
    let polls = |node| {
        frames
            .iter()
            .filter(|it| it.1[14..16] == [PREQ, node])
            .count()
    };
    assert_eq!([1, 2, 3, 4].map(polls), [40, 40, 40, 10]);
}

#[test]
fn an_mn_runs_239_cns() {
    let mut sim = booted(try_parse(&ring(239, "6ms")).unwrap());
    println!("{:?}", sim.boot_time(0));
    sim.run_for(ms(12));
    assert_ring_carries(&mut sim, 239, ms(18));
    assert_eq!(faults(&sim), [""; 0]);
}

#[test]
fn ten_cns_run_at_400_us_and_the_cycle_holds_when_they_fail() {
    let mut sim = booted(try_parse(&ring(10, "400us").replace("mandatory = true", "")).unwrap());
    sim.run_for(ms(2));
    assert_ring_carries(&mut sim, 10, Duration::from_micros(1200));
    let mut frames = capture(&mut sim, ms(100));
    assert_eq!(frames.iter().filter(|it| it.1[14] == PRES).count(), 2500);
    assert_eq!(faults(&sim), [""; 0]);
    (1..=10).for_each(|n| sim.unplug(&format!("g{n}")).unwrap());
    frames.extend(capture(&mut sim, ms(20)));
    let socs: Vec<_> = frames.iter().filter(|it| it.1[14] == SOC).collect();
    assert_eq!(socs.len(), 300);
    assert!(
        socs.windows(2)
            .all(|it| (it[1].0 - it[0].0).as_nanos() == 400_000)
    );
    assert_eq!(sim.read("gw.rig.1C02:01"), Ok(0));
}

#[test]
fn the_shortest_cycle_that_is_named_does_run() {
    let error = try_parse(&ring(20, "400us"))
        .map(drop)
        .unwrap_err()
        .to_string();
    assert!(
        error.contains("the shortest that fits is 461 us"),
        "{error}"
    );
    let mut sim = booted(try_parse(&ring(20, "461us")).unwrap());
    sim.run_for(ms(2));
    assert_ring_carries(&mut sim, 20, ms(10));
    assert_eq!((faults(&sim), sim.read("gw.rig.1C02:01")), (vec![], Ok(0)));
}

#[test]
fn a_lost_cn_gives_its_value_on_loss_and_rejoins() {
    let mut sim = booted(load(EXAMPLE));
    let shows = |height, online| {
        move |sim: &Simulation| {
            (
                sim.read("controller.height"),
                sim.read("controller.height_online"),
            ) == (Ok(height), Ok(online))
        }
    };
    sim.force("height.Result", 1234).unwrap();
    assert!(sim.run_until(ms(100), shows(1234, 1)));
    sim.unplug("height").unwrap();
    assert!(sim.run_until(ms(10), shows(-1, 0)));
    sim.force("width.Result", 77).unwrap();
    sim.run_for(ms(200));
    assert_eq!(sim.read("controller.width"), Ok(77));
    sim.replug("height").unwrap();
    assert!(sim.run_until(ms(1000), shows(1234, 1)));

    let now = sim.now().as_millis() as u64;
    let report = trial(&mut sim, 2000, &[("width", now + 300, false)]);
    assert_eq!(report.failures, ["width is unplugged"]);
    assert!(report.links.iter().any(|it| it.verdict == Verdict::OnLoss));
}

#[test]
fn a_replacement_is_configured_and_a_wrong_device_is_left_alone() {
    let mut sim = booted(load(EXAMPLE));
    sim.run_for(ms(20));
    sim.swap("width").unwrap();
    assert_eq!(sim.read("width.Samples per result"), Ok(16));
    assert!(sim.run_until(ms(1000), all_run), "{:#?}", faults(&sim));
    assert_eq!(sim.read("width.Samples per result"), Ok(64));
    sim.run_for(ms(20));
    assert_all_well(&trial(&mut sim, 300, &[]));

    let other = Identity {
        product: Some(9),
        ..Identity::default()
    };
    sim.swap_identity("width", other).unwrap();
    let report = trial(&mut sim, 500, &[]);
    assert!(
        report.failures[0].contains("has product code 00000009h"),
        "{report:?}"
    );
    assert_eq!(sim.read("width.1006:00"), Ok(0));
}

#[test]
fn other_gateways_are_cns_and_hear_and_feed_devices() {
    let more = "[networks.arm]\nid = 3\nprotocol = 'canopen'\nbitrate = 500_000\n\
        [gateways.two]\nports.rig = { node = 9, mandatory = true, polling = 'multiplexed' }\n\
        ports.arm = { node = 127, manager = true }\n\
        [devices.panel]\nnetwork = 'arm'\nnode = 5\nheartbeat = '100ms'\n\
        [devices.spare]\nnetwork = 'rig'\nnode = 7\nfile = 'gauge.xdd'\npolling = 'async-only'\n\
        [devices.bare]\nnetwork = 'rig'\nnode = 8\n";
    let links = [
        ("encoder.Speed", "panel.speed", "i16"),
        ("reference.Result", "panel.reference", "i32"),
        ("encoder.@online", "panel.has_encoder", "bool"),
        ("panel.part", "width.Part number", "u16"),
        ("panel.key", "controller.key", "u8"),
        ("controller.lamp", "panel.lamp", "u32"),
        ("gw.part", "height.Part number", "u16"),
        ("width.Quality", "gw.quality", "u8"),
        ("two.count", "gw.count", "u64"),
        ("spare.@online", "controller.has_spare", "bool"),
        ("two.@online", "controller.has_two", "bool"),
    ];
    let links = links
        .map(|(from, to, it)| format!("[[links]]\nfrom = '{from}'\nto = '{to}'\ntype = '{it}'\n"));
    let mut sim = try_parse(&(example().replace("2.5ms", "5ms") + more + &links.concat())).unwrap();
    assert_all_well(&trial(&mut sim, 3500, &[]));
    let report = trial(&mut sim, 1800, &[("two.rig", 3600, false)]);
    // A device that takes a CN's PRes gets no value on loss, and its MN keeps it running.
    assert_eq!(report.failures[0], "width runs on without its gateway");
    assert!(report.failures[1].starts_with("panel.part") && report.failures.len() == 2);
    assert_eq!(sim.read("controller.has_two"), Ok(0));
}

#[test]
fn sync_follows_every_fourth_soc() {
    let text = example()
        .replace(
            "multiplex = 4",
            "multiplex = 4, sync = 'backbone', sync_offset = '1ms'",
        )
        .replace("node = 10", "node = 10, manager = true")
        .replace("500_000", "500_000\ncycle = '10ms'");
    let mut sim = booted(try_parse(&text).unwrap());
    sim.run_for(ms(300));
    sim.record_frames();
    sim.run_for(ms(50));
    let (mut soc, mut delays) = (None, Vec::new());
    for frame in sim.take_frames() {
        match frame.packet {
            Packet::Ethernet(bytes) if bytes[14] == SOC => soc = Some(frame.time),
            Packet::Can(can) if can.id == 0x80 => delays.extend(soc.map(|it| frame.time - it)),
            _ => {}
        }
    }
    // The SYNC itself takes about 100 us.
    assert!(
        delays.len() >= 4
            && delays
                .iter()
                .all(|it| (1050..1400).contains(&it.as_micros())),
        "{delays:?}"
    );
}

#[test]
#[ignore = "needs the shared data folder"]
fn a_real_cdc_runs_cns_that_are_made_from_a_real_xdd() {
    let folder = fieldspan_rigs::data_path("powerlink").display().to_string();
    let node = |n| {
        format!(
            "[devices.n{n}]\nnetwork = 'rig'\nnode = {n}\nfile = '{folder}/openpowerlink_CiA401_CN.xdd'\n"
        )
    };
    let links = "[[links]]\nfrom = 'n1.6000:01'\nto = ['n32.6200:01', 'n110.6200:01']\n";
    let text = ring(0, "50ms") + &[1, 32, 110].map(node).concat() + links;
    let cdc = format!("manager = true, cdc = '{folder}/stock_3cn_50ms.cdc'");
    for text in [text.replace("manager = true", &cdc), text] {
        assert_all_well(&trial(&mut booted(try_parse(&text).unwrap()), 1000, &[]));
    }
}
