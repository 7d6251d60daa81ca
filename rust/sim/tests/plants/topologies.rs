//! Plants of other shapes than the drive cell.

use std::fmt::Write;

use fieldspan_sim::Verdict;

use crate::{assert_all_well, load, ms, parse, parse_edited, repository, trial};

#[test]
fn a_plc_on_canopen_manages_the_gateway() {
    let path = repository().join("tests/plants/cell.toml");
    let text = std::fs::read_to_string(path).unwrap();
    let text = text.replace("[devices.plc]", "[devices.plc]\nheartbeat = '100ms'");
    assert_all_well(&trial(&mut parse(&text), 3000, &[]));

    let report = trial(&mut parse(&text), 4000, &[("plc", 2000, false)]);
    let control = &report.links[2];
    assert_eq!(control.verdict, Verdict::OnLoss);
    assert!(control.on_loss_after.unwrap() <= ms(301), "{control:?}");
}

/// This drive has no 1016h, so it stays Operational and takes what has waited in the gateway's
/// controller for an ACK.
#[test]
fn a_stale_value_is_a_failure() {
    let cables = [("drive", 2000, false), ("drive", 4500, true)];
    let report = trial(&mut load("tests/plants/cell.toml"), 6000, &cables);
    let failure = &report.failures[0];
    assert!(
        failure.starts_with("plc.control") && failure.contains("stale"),
        "{failure}"
    );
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

const TWO_MODULES: &str = r#"format = 1
    networks.bus = { id = 1, protocol = "canopen", bitrate = 125_000, cycle = "10ms" }
    devices.a = { network = "bus", node = 2, file = "io.eds", mandatory = true }
    devices.b = { network = "bus", node = 3, file = "io.eds" }
    links = [{ from = "a.6000:01", to = "b.6200:01" }]"#;

#[test]
fn a_stand_in_configures_devices_and_a_direct_link_needs_no_gateway() {
    assert_all_well(&trial(&mut parse(TWO_MODULES), 2000, &[]));
}

#[test]
fn devices_are_made_to_follow_the_manager_s_sync() {
    for id in ["0", "0x40000080"] {
        let mut sim = parse_edited(TWO_MODULES, |file| {
            format!("{file}\n[1005]\nDefaultValue={id}\n")
        });
        assert_ne!(sim.read("a.1005:00"), Ok(0x80));
        assert_all_well(&trial(&mut sim, 2000, &[]));
        assert_eq!(sim.read("a.1005:00"), Ok(0x80));
    }
}

#[test]
fn a_heartbeat_consumer_beyond_its_limits_is_a_warning_and_no_failed_boot() {
    let limit = |file: String| file.replace("[1016sub1]", "[1016sub1]\nHighLimit=65535");
    let mut sim = parse_edited(TWO_MODULES, limit);
    assert!(
        sim.build()
            .warnings
            .iter()
            .any(|it| it.to_string().contains("`b` will not notice"))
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
