//! The keys of CiA 302 at work.

use fieldspan_sim::{Identity, Packet, Simulation};

use crate::{assert_all_well, ms, parse, parse_edited, trial};

fn plant(port: &str, device: &str) -> String {
    format!(
        "format = 1
        networks.bus = {{ id = 1, protocol = 'canopen', bitrate = 500_000 }}
        gateways.gw.ports.bus = {{ node = 1, manager = true, {port} }}
        devices.io = {{ network = 'bus', node = 5, file = 'module.eds', {device} }}
        devices.other = {{ network = 'bus', node = 6, file = 'module.eds' }}
        links = [{{ from = 'io.6000:01', to = 'gw.key' }}, {{ from = 'gw.lamp', to = 'io.6200:01' }}]"
    )
}

fn runs(sim: &Simulation, name: &str) -> bool {
    sim.status(name).unwrap().is_operational()
}

/// A COB-ID is written only where it differs, and an output at every boot.
fn is_setting(index: u16, sub: u8) -> bool {
    index < 0x2000 && !matches!((index, sub), (0x1400..0x1600 | 0x1800..0x1A00, 1))
}

/// How many settings are written to node 5 in the next 1.5 s.
fn writes(sim: &mut Simulation) -> usize {
    sim.record_frames();
    sim.run_for(ms(1500));
    assert!(runs(sim, "io"));
    let frames = sim.take_frames().into_iter();
    frames
        .filter(|it| {
            matches!(it.packet, Packet::Can(it) if it.id == 0x605 && it.data[0] >> 5 == 1
            && is_setting(u16::from_le_bytes([it.data[1], it.data[2]]), it.data[3]))
        })
        .count()
}

#[test]
fn a_device_that_has_stored_its_configuration_is_left_alone_and_a_new_one_is_not() {
    for (keys, is_left_alone) in [
        ("store = true", true),
        ("", false),
        ("store = true, configure = 'always'", false),
    ] {
        let mut sim = parse(&plant("", keys));
        let planned = sim.build().devices[0].writes.iter().map(|it| it.address);
        let all = planned.filter(|it| is_setting(it.index, it.sub)).count();
        assert!(writes(&mut sim) >= all);
        sim.power_cycle("io").unwrap();
        assert_eq!(writes(&mut sim) == 0, is_left_alone, "{keys}");
        sim.swap("io").unwrap();
        assert!(writes(&mut sim) >= all);
    }
}

#[test]
fn a_stated_serial_number_is_checked() {
    let mut sim = parse(&plant("", "identity = { serial = 77, revision = 2 }"));
    assert_all_well(&trial(&mut sim, 1500, &[]));
    sim.force("io.1018:04", 78).unwrap();
    sim.power_cycle("io").unwrap();
    sim.run_for(ms(1500));
    assert!(!runs(&sim, "io"));

    let mut sim = parse(&plant("", "identity = false"));
    let identity = Identity {
        device_type: Some(1),
        ..Identity::default()
    };
    sim.swap_identity("io", identity).unwrap();
    assert_all_well(&trial(&mut sim, 1500, &[]));
}

#[test]
fn a_guarded_mandatory_node_stops_the_others_when_it_is_lost() {
    for (reaction, others_run) in [("reset-node", true), ("stop-all", false)] {
        let port = format!("on_mandatory_loss = '{reaction}'");
        let mut sim = parse(&plant(&port, "mandatory = true, guarding = '50ms'"));
        assert_all_well(&trial(&mut sim, 1500, &[]));
        assert_eq!(sim.read("io.1017:00"), Ok(0));
        sim.unplug("io").unwrap();
        sim.run_for(ms(300));
        assert_eq!(runs(&sim, "other"), others_run);
    }
}

#[test]
fn an_old_program_is_replaced_by_the_image() {
    let objects = [
        (0x1F50, 0xF, "rw"),
        (0x1F51, 5, "rw"),
        (0x1F56, 7, "ro"),
        (0x1F57, 7, "ro"),
    ];
    let objects = objects.map(|(index, data_type, access)| {
        format!("[{index:X}]\nParameterName=P\nObjectType=8\nCompactSubObj=1\nDataType={data_type}\nAccessType={access}\n")
    });
    // Any file will do as an image.
    let text = plant("", "program = { version = 0x0102, image = 'plant.toml' }");
    let mut sim = parse_edited(&text, |file| file + &objects.concat());
    assert_eq!(sim.read("io.1F56:01"), Ok(0));
    assert_all_well(&trial(&mut sim, 3000, &[]));
    assert_eq!(sim.read("io.1F56:01"), Ok(0x0102));
}

#[test]
fn a_flying_manager_takes_over() {
    let text = plant("priority = 1", "")
        + "\ngateways.first.ports.bus = { node = 2, manager = true, priority = 0 }";
    assert_all_well(&trial(&mut parse(&text), 3000, &[]));
    let cables = [
        ("first", 3000, false),
        ("io", 4000, false),
        ("io", 7000, true),
    ];
    let report = trial(&mut parse(&text), 14_000, &cables);
    assert_eq!(report.failures, [""; 0]);
    assert!(
        report
            .links
            .iter()
            .all(|it| it.verdict == fieldspan_sim::Verdict::Passed)
    );
}
