//! Links across several gateways, and gateways as link ends.

use fieldspan_sim::Verdict;

use crate::{assert_all_well, ms, parse, trial};

/// The PLC is three gateways away from the drive, and `side` branches off after the first.
const TREE: &str = r#"format = 1
    networks.line = { id = 1, protocol = "powerlink", cycle = "20ms" }
    networks.hall = { id = 2, protocol = "canopen-fd", bitrate = 500_000, data_bitrate = 2_000_000 }
    networks.cell = { id = 3, protocol = "canopen", bitrate = 500_000 }
    networks.axis = { id = 4, protocol = "canopen", bitrate = 250_000, cycle = "10ms" }
    networks.side = { id = 5, protocol = "canopen", bitrate = 250_000 }
    gateways.a.ports = { line.node = 1, hall = { node = 127, manager = true } }
    gateways.b.ports = { hall.node = 1, cell = { node = 127, manager = true } }
    gateways.c.ports = { cell.node = 1, axis = { node = 127, manager = true } }
    gateways.d.ports = { hall.node = 2, side = { node = 127, manager = true } }
    devices.plc = { network = "line", node = 240 }
    devices.drive = { network = "axis", node = 5, file = "drive.eds", heartbeat = "100ms" }
    devices.twin = { network = "side", node = 5, file = "drive.eds", heartbeat = "100ms" }
    links = [
        { from = "plc.control", to = ["drive.6040", "twin.6040"], on_loss = 6 },
        { from = "drive.6041", to = ["plc.status", "b.status"], on_loss = 0x4F },
        { from = "drive.6064", to = "twin.607A", on_loss = "hold" },
        { from = "drive.6064", to = "plc.position" },
        { from = "drive.@online", to = ["plc.drive_online", "c.drive_online"] },
        { from = "c.@online", to = "plc.c_online" },
        { from = "b.speed", to = "drive.60FF", trigger = "any" },
        { from = "a.count", to = ["plc.count", "plc.again"], type = "u32" },
    ]"#;

#[test]
fn every_link_of_a_tree_delivers() {
    let mut sim = parse(TREE);
    assert_eq!(sim.build().warnings, []);
    assert_eq!(sim.build().links[0].gateways(), [0, 1, 2]);
    assert_eq!(sim.build().links[4].gateways(), [2, 1, 3]);
    assert_all_well(&trial(&mut sim, 3000, &[]));
    let pdos = sim.build().networks[1].pdos.iter();
    let mut carriers = pdos.filter(|it| {
        it.contents
            .iter()
            .any(|it| it.name.starts_with("plc.control"))
    });
    assert_eq!(
        carriers.next().unwrap().consumers.len(),
        2,
        "both gateways hear one PDO"
    );
    assert!(carriers.next().is_none());
}

#[test]
fn the_far_end_takes_its_value_on_loss_whichever_hop_fails() {
    let hops = [
        "plc", "a.line", "a.hall", "b.hall", "b.cell", "c.cell", "c.axis", "drive",
    ];
    for (position, hop) in hops.into_iter().enumerate() {
        let mut sim = parse(TREE);
        for (name, value) in [
            ("plc.control", 15),
            ("drive.6041:00", 0x27),
            ("drive.6064:00", 99),
        ] {
            sim.force(name, value).unwrap();
        }
        let seen = |sim: &fieldspan_sim::Simulation| {
            [
                "drive.6040:00",
                "plc.status",
                "plc.drive_online",
                "twin.607A:00",
            ]
            .map(|it| sim.read(it).unwrap())
        };
        assert!(sim.run_until(ms(3000), |sim| sim.now() > ms(1000)
            && seen(sim) == [15, 0x27, 1, 99]));
        sim.unplug(hop).unwrap();
        sim.run_for(ms(400));
        let [control, status, online, position_held] = seen(&sim);
        // An end whose own cable is out hears nothing.
        assert!(control == 6 || position >= 6, "{hop}: {control}");
        assert!(
            (status, online) == (0x4F, 0) || position < 2,
            "{hop}: {status}"
        );
        assert_eq!(position_held, 99, "{hop}");
        sim.replug(hop).unwrap();
        sim.run_for(ms(2500));
        assert_eq!(seen(&sim), [15, 0x27, 1, 99], "{hop}");
    }
}

#[test]
fn a_trial_knows_which_links_a_dead_gateway_cuts() {
    let report = trial(&mut parse(TREE), 4000, &[("c", 2000, false)]);
    assert_eq!(report.failures, [""; 0]);
    let verdict = |to: &str| &report.links.iter().find(|it| it.to == to).unwrap().verdict;
    assert_eq!(*verdict("twin.6040:00"), Verdict::Passed);
    for target in ["plc.status", "b.status", "plc.c_online"] {
        assert_eq!(*verdict(target), Verdict::OnLoss, "{target}");
    }
}

#[test]
fn one_signal_of_a_plc_reaches_devices_behind_two_gateways() {
    for line in [
        "protocol = 'powerlink', cycle = '20ms'",
        "protocol = 'canopen', bitrate = 500_000",
    ] {
        let plc = if line.contains("cycle") {
            "node = 240"
        } else {
            "node = 9, heartbeat = '100ms'"
        };
        let mut sim = parse(&format!(
            "format = 1
            networks.line = {{ id = 1, {line} }}
            networks.left = {{ id = 2, protocol = 'canopen', bitrate = 500_000 }}
            networks.right = {{ id = 3, protocol = 'canopen', bitrate = 500_000 }}
            gateways.a.ports = {{ line.node = 1, left = {{ node = 127, manager = true }} }}
            gateways.b.ports = {{ line.node = 2, right = {{ node = 127, manager = true }} }}
            devices.plc = {{ network = 'line', {plc} }}
            devices.x = {{ network = 'left', node = 5, file = 'io.eds' }}
            devices.y = {{ network = 'right', node = 5, file = 'io.eds' }}
            links = [{{ from = 'plc.lamps', to = ['x.6200:01', 'y.6200:01'] }}]"
        ));
        assert_all_well(&trial(&mut sim, 2000, &[]));
    }
}

#[test]
fn one_producer_reaches_many_consumers_in_one_frame_without_a_gateway() {
    let mut sim = parse(
        "format = 1
        networks.bus = { id = 1, protocol = 'canopen', bitrate = 500_000 }
        devices.a = { network = 'bus', node = 1, file = 'io.eds' }
        devices.b = { network = 'bus', node = 2, file = 'io.eds' }
        devices.c = { network = 'bus', node = 3, file = 'io.eds' }
        links = [{ from = 'a.6000:01', to = ['b.6200:01', 'c.6200:02'], on_loss = 'hold' }]",
    );
    assert_eq!(sim.build().networks[0].pdos.len(), 1);
    assert_all_well(&trial(&mut sim, 2000, &[]));
}

#[test]
fn the_mirror_leaves_a_program_s_variables_alone() {
    let mut sim = parse(
        "format = 1
        networks.one = { id = 1, protocol = 'canopen', bitrate = 500_000 }
        networks.two = { id = 2, protocol = 'canopen', bitrate = 500_000 }
        gateways.gw.ports = { one = { node = 127, manager = true }, two.node = 127 }
        devices.io = { network = 'one', node = 1, file = 'io.eds' }
        links = [{ from = 'gw.lamps', to = 'io.6200:01' }]",
    );
    sim.force("gw.lamps", 5).unwrap();
    sim.run_for(ms(1500));
    sim.force("gw.two.A4C0:01", 9).unwrap();
    sim.run_for(ms(200));
    assert_eq!(sim.read("io.6200:01"), Ok(5));
}

#[test]
fn gateways_on_powerlink_hear_each_other_s_pres() {
    let mut text = "format = 1
        networks.line = { id = 1, protocol = 'powerlink', cycle = '10ms' }
        devices.plc = { network = 'line', node = 240 }
        links = [
            { from = 'd2.6041', to = ['d3.6040', 'd4.6040', 'plc.status'], on_loss = 6 },
            { from = 'd3.6064', to = ['d2.607A', 'd4.607A'] },
            { from = 'g4.speed', to = ['d2.60FF', 'g3.speed', 'plc.speed'] },
            { from = 'plc.mode', to = 'd4.6060' },
        ]"
    .to_owned();
    for n in 2..5 {
        text += &format!(
            "
            networks.bus{n} = {{ id = {n}, protocol = 'canopen', bitrate = 500_000 }}
            gateways.g{n}.ports = {{ line.node = {n}, bus{n} = {{ node = 127, manager = true }} }}
            devices.d{n} = {{ network = 'bus{n}', node = 5, file = 'drive.eds' }}"
        );
    }
    assert_all_well(&trial(&mut parse(&text), 2000, &[]));

    let report = trial(&mut parse(&text), 2500, &[("g2.line", 2000, false)]);
    assert_eq!(report.failures, [""; 0]);
    for link in &report.links[..2] {
        assert!(
            link.verdict == Verdict::OnLoss && link.on_loss_after.unwrap() < ms(100),
            "{link:?}"
        );
    }
    let cables = [("g2.line", 1500, false), ("g2.line", 2500, true)];
    assert_all_well(&trial(&mut parse(&text), 5000, &cables));
}
