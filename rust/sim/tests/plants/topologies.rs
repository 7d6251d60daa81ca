//! Plants of other shapes than the drive cell.

use std::fmt::Write;

use fieldspan_sim::Verdict;

use crate::{assert_all_well, load, ms, parse, trial};

#[test]
fn a_plc_on_canopen_manages_the_gateway() {
    for name in ["drive", "plc", "gw.line"] {
        println!("{name} is pulled");
        let cables = [(name, 2000, false), (name, 4500, true)];
        let mut sim = load("tests/plants/cell.toml");
        let report = trial(&mut sim, 12_000, &cables);
        assert_all_well(&report);
    }
}

#[test]
fn a_source_without_a_heartbeat_fails_its_on_loss_check() {
    let report = trial(
        &mut load("tests/plants/cell.toml"),
        5000,
        &[("plc", 2000, false)],
    );
    let verdict = &report.links[2].verdict;
    assert!(
        matches!(verdict, Verdict::Failed(why) if why.ends_with("has no heartbeat")),
        "{verdict:?}"
    );
}

#[test]
fn networks_without_a_manager_get_one() {
    let mut sim = load("examples/mirror/plant.toml");
    assert_all_well(&trial(&mut sim, 1000, &[]));
    assert_eq!(sim.members().len(), 4);
}

#[test]
fn a_stand_in_configures_devices_and_a_direct_link_needs_no_gateway() {
    let mut sim = parse(
        r#"format = 1
        networks.bus = { id = 1, protocol = "canopen", bitrate = 125_000, cycle = "10ms" }
        devices.a = { network = "bus", node = 2, file = "io.eds", mandatory = true }
        devices.b = { network = "bus", node = 3, file = "io.eds" }
        links = [{ from = "a.6000:01", to = "b.6200:01" }]"#,
    );
    assert_all_well(&trial(&mut sim, 2000, &[]));
}

#[test]
fn a_gateway_s_own_xdd_boots_as_a_device() {
    let files = load("examples/drive-cell/plant.toml").build().files();
    let (_, xdd) = files
        .iter()
        .find(|(name, _)| name.ends_with(".xdd"))
        .unwrap();
    let text = r#"format = 1
        networks.line = { id = 1, protocol = "powerlink", cycle = "20ms" }
        devices.cn = { network = "line", node = 7, file = "cn.xdd", mandatory = true }"#;
    let plant = fieldspan_plant::Plant::parse("test", text, |_| Ok(xdd.clone())).unwrap();
    let mut sim = fieldspan_sim::Simulation::new(fieldspan_plant::link(&plant).unwrap()).unwrap();
    assert_all_well(&trial(&mut sim, 1000, &[]));
}

#[test]
fn several_gateways_with_full_buses_boot_and_deliver() {
    let mut text = r#"format = 1
        networks.line = { id = 1, protocol = "powerlink", cycle = "20ms" }
        devices.plc = { network = "line", node = 240 }"#
        .to_owned();
    let mut links = String::new();
    for g in 2..5 {
        write!(
            text,
            r#"
            networks.bus{g} = {{ id = {g}, protocol = "canopen", bitrate = 1_000_000 }}
            gateways.gw{g}.ports = {{ line = {{ node = {g} }}, bus{g} = {{ node = 127, manager = true }} }}"#
        )
        .unwrap();
        for n in 1..=if g == 2 { 126 } else { 5 } {
            let io = format!("io{g}_{n}");
            write!(text, "\ndevices.{io} = {{ network = 'bus{g}', node = {n}, file = 'io.eds', mandatory = true }}").unwrap();
            write!(links, "{{ from = '{io}.6000:01', to = 'plc.in_{io}' }}, {{ from = 'plc.out_{io}', to = '{io}.6200:01' }},").unwrap();
        }
    }
    let mut sim = parse(&format!("{text}\nlinks = [{links}]"));
    let report = trial(&mut sim, 3000, &[]);
    assert_all_well(&report);
    assert!(
        report
            .links
            .iter()
            .all(|it| it.worst_latency.unwrap() < ms(60))
    );
}
