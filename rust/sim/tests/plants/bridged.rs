//! CANopen FD networks and bridges.

use fieldspan_canopen::CanFrame;
use fieldspan_sim::{Identity, Packet, Simulation, Verdict};

use crate::{assert_all_well, load, ms, parse, repository, trial};

const BUSES: &str = r#"format = 1
    networks.slow = { id = 1, protocol = "canopen", bitrate = 500_000 }
    networks.fast = { id = 2, protocol = "canopen-fd", bitrate = 500_000, data_bitrate = 2_000_000 }
    "#;

/// The frames since the last call, each with its network.
fn frames(sim: &mut Simulation) -> Vec<(usize, CanFrame)> {
    let captured = sim.take_frames().into_iter();
    let frames = captured.filter_map(|it| match it.packet {
        Packet::Can(frame) => Some((it.network, frame)),
        Packet::Ethernet(_) => None,
    });
    frames.collect()
}

#[test]
fn the_migration_example_splits_and_merges() {
    let mut sim = load("examples/migration/plant.toml");
    assert_eq!(sim.build().warnings, []);
    assert_eq!(sim.build().links[0].gateway, None);
    assert_all_well(&trial(&mut sim, 2000, &[]));

    sim.record_frames();
    for (n, source) in (1..).zip([
        "left.6064:00",
        "left.606C:00",
        "right.6064:00",
        "right.606C:00",
    ]) {
        sim.force(source, n).unwrap();
    }
    sim.run_for(ms(200));
    let frames = frames(&mut sim);
    assert!(
        frames
            .iter()
            .all(|(network, it)| it.is_fd() == (*network == 1))
    );
    let merged: Vec<_> = frames.iter().filter(|(_, it)| it.id == 0x206).collect();
    assert_eq!(merged.len(), 10, "one for each SYNC");
    assert_eq!(
        merged[9].1.payload(),
        [1, 0, 0, 0, 2, 0, 0, 0, 3, 0, 0, 0, 4, 0, 0, 0]
    );
}

#[test]
fn a_split_link_takes_its_value_on_loss() {
    let mut sim = load("examples/migration/plant.toml");
    let report = trial(&mut sim, 3000, &[("analog", 2000, false)]);
    assert_eq!(report.links[2].verdict, Verdict::OnLoss);
    assert_eq!(sim.read("left.Target velocity"), Ok(0));
}

#[test]
fn a_bridge_alone_lets_a_device_with_no_file_boot_the_other_side() {
    for (plc, other, node) in [
        ("slow", "fast", 127),
        ("fast", "slow", 127),
        ("slow", "fast", 126),
    ] {
        let mut sim = parse(&format!(
            "{BUSES}gateways.b = {{ ports = {{ slow.node = 127, fast.node = {node} }}, bridge = ['slow', 'fast'] }}
            devices.plc = {{ network = '{plc}', node = 1 }}
            devices.sensor = {{ network = '{other}', node = 2, mandatory = true }}
            devices.drive = {{ network = '{other}', node = 3, file = 'drive.eds', set = {{ 6060 = 3 }} }}"
        ));
        assert_all_well(&trial(&mut sim, 2000, &[]));
        assert_eq!(sim.read("drive.6060:00"), Ok(3));
    }
}

#[test]
fn a_direct_link_and_the_boot_cross_two_bridges() {
    let mut sim = parse(&format!(
        "{BUSES}networks.far = {{ id = 3, protocol = 'canopen', bitrate = 250_000 }}
        gateways.a = {{ ports = {{ slow = {{ node = 127, manager = true }}, fast.node = 127 }}, bridge = ['slow', 'fast'] }}
        gateways.b = {{ ports = {{ fast.node = 126, far.node = 126 }}, bridge = ['fast', 'far'] }}
        devices.x = {{ network = 'slow', node = 2, file = 'io.eds' }}
        devices.y = {{ network = 'far', node = 3, file = 'io.eds', mandatory = true }}
        links = [{{ from = 'x.6000:01', to = 'y.6200:01' }}, {{ from = 'y.6000:01', to = 'x.6200:01' }}]"
    ));
    assert_all_well(&trial(&mut sim, 3000, &[]));
}

#[test]
fn the_drive_cell_runs_on_canopen_fd_with_longer_pdos() {
    let text =
        std::fs::read_to_string(repository().join("examples/drive-cell/plant.toml")).unwrap();
    let text = text.replace("\"canopen\"", "'canopen-fd'\ndata_bitrate = 2_000_000");
    let mut sim = parse(&format!(
        "{text}[[links]]\nfrom = 'drive.6064'\nto = 'plc.position'"
    ));
    sim.record_frames();
    assert_all_well(&trial(&mut sim, 2000, &[]));
    assert!(
        frames(&mut sim)
            .iter()
            .any(|(_, it)| (it.id, it.len) == (0x185, 12))
    );

    let identity = Identity {
        device_type: Some(7),
        ..Identity::default()
    };
    sim.swap_identity("drive", identity).unwrap();
    sim.run_for(ms(1000));
    assert!(!sim.status("drive").unwrap().is_operational());
}

#[test]
fn each_trigger_decides_when_a_merged_pdo_goes() {
    for (trigger, after_one, after_both) in [("any", 1, 1), ("all", 0, 1)] {
        let quiet = "set = { '1800:05' = 0 }";
        let mut sim = parse(&format!(
            "{BUSES}gateways.b = {{ ports = {{ slow = {{ node = 127, manager = true }}, fast.node = 127 }}, bridge = ['slow', 'fast'] }}
            devices.x = {{ network = 'slow', node = 2, file = 'drive.eds', {quiet} }}
            devices.y = {{ network = 'slow', node = 3, file = 'drive.eds', {quiet} }}
            devices.sum = {{ network = 'fast', node = 6, file = '../migration/analog.eds' }}
            links = [
                {{ from = 'x.6064', to = 'sum.6412:01', trigger = '{trigger}' }},
                {{ from = 'y.6064', to = 'sum.6412:02', trigger = '{trigger}' }},
            ]"
        ));
        sim.run_for(ms(2000));
        sim.record_frames();
        let mut sent_after = |source, value| {
            sim.force(source, value).unwrap();
            sim.run_for(ms(50));
            frames(&mut sim)
                .iter()
                .filter(|(_, it)| it.id == 0x206)
                .count()
        };
        // Whatever came during the boot is used up by a round of its own.
        while sent_after("x.6064:00", 1) + sent_after("y.6064:00", 1) > 0 {}
        assert_eq!(sent_after("x.6064:00", 2), after_one, "{trigger}");
        assert_eq!(sent_after("y.6064:00", 3), after_both, "{trigger}");
        assert_eq!(sim.read("sum.6412:02"), Ok(3));
    }
}
