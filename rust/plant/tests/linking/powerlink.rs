//! The CN port and the PLC's signals.

use fieldspan_gateway::OnLoss;
use fieldspan_plant::{Plant, link};

use crate::fixtures::*;

#[test]
fn the_drive_cell_has_the_layout_that_a_plc_programmer_expects() {
    let build = link(&Plant::load(example("drive-cell")).unwrap()).unwrap();
    crate::wiring::check(&build);
    assert_eq!(build.warnings, []);
    let rows = build.signals.iter();
    let rows = rows.map(|it| {
        format!(
            "{} {} {} {}+{}",
            it.name, it.address, it.frame, it.bit_offset, it.bits
        )
    });
    assert_eq!(
        rows.collect::<Vec<_>>(),
        [
            "plc.status A100:01 PRes 0+16",
            "plc.control A580:01 PReq 0+16",
            "plc.target_velocity A640:02 PReq 32+32",
            "plc.actual_velocity A1C0:02 PRes 32+32",
            "plc.inputs A040:03 PRes 16+8",
            "plc.outputs A4C0:03 PReq 16+8",
            "plc.drive_online A080:04 PRes 24+8",
            "plc.io_online A080:09 PRes 64+8",
        ]
    );
    let backbone = port_values(&build, 0, 0);
    assert_has(
        &backbone,
        "1006:00=4E20 1C14:00=1C9C380 1600:00=4 1A00:00=5",
    );
    assert_has(
        &backbone,
        "1A00:01=1000000001A100 1A00:02=800100003A040 1600:04=2000200002A640",
    );
    // Node 5 of network 2 to the MN, and its status as bit 5 of the second port's object.
    assert_has(
        &backbone,
        "2220:01=F00502 2200:04=20110101 2220:04=F00002 2240:04=5",
    );
    assert_lacks(&backbone, "1F98 1400 1800 2230");
    assert_has(&port_values(&build, 0, 1), "2220:01=5F001 2230:01=6");
}

fn many_signals(count: usize, data_type: &str) -> String {
    let links = (0..count).map(|n| wire(&format!("panel.s{n}"), &format!("plc.s{n}")));
    let links = links.map(|link| format!("{link}type = \"{data_type}\"\n"));
    format!(
        "{MACHINE}{}{}",
        device("panel", 9, ""),
        links.collect::<String>()
    )
}

#[test]
fn the_payload_limit_grows_with_the_signals_until_the_frame_is_full() {
    assert_has(
        &port_values(&build(&[&many_signals(186, "u64")]), 0, 0),
        "1F98:05=5D0",
    );
    assert!(refusal(&[&many_signals(187, "u64")], "").contains("at most 1490 bytes"));
    assert_has(
        &port_values(&build(&[&many_signals(254, "u8")]), 0, 0),
        "1A00:00=FE",
    );
    assert!(refusal(&[&many_signals(255, "u8")], "").contains("at most 254 signals"));
}

#[test]
fn the_plant_can_state_the_jitter() {
    let plant = MACHINE.replace("cycle =", "jitter = \"250us\"\ncycle =");
    assert_has(&port_values(&build(&[&plant]), 0, 0), "1C14:00=3D090");
}

#[test]
fn on_loss_is_a_value_of_the_links_type() {
    for (data_type, text, expected) in [
        ("i16", "-2", OnLoss::Value(0xFFFE)),
        ("f32", "1.5", OnLoss::Value(0x3FC0_0000)),
        ("f64", "-2", OnLoss::Value(0xC000 << 48)),
        ("u64", "0xFFFF_FFFF_FFFF_FFFF", OnLoss::Value(u64::MAX)),
        ("bool", "true", OnLoss::Value(1)),
        ("i24", "\"hold\"", OnLoss::Hold),
    ] {
        let build = build(&[&many_signals(1, data_type), &format!("on_loss = {text}")]);
        assert_eq!(build.links[0].on_loss, expected, "{data_type}");
    }
}

#[test]
fn one_signal_can_feed_several_targets() {
    let devices = device("a", 5, "drive.eds") + &device("b", 6, "drive.eds");
    let links = "[[links]]\nfrom = 'plc.go'\nto = ['a.0x6040:0', 'b.control WORD']\n";
    let build = build(&[MACHINE, &devices, links]);
    assert_eq!((build.signals.len(), build.links.len()), (1, 2));
    assert_has(&port_values(&build, 0, 1), "1800:01=205 1801:01=206");
}

#[test]
fn a_link_between_two_cns_is_cross_traffic() {
    let second = "[networks.arm]\nid = 3\nprotocol = 'canopen'\nbitrate = 250_000\n\
        [gateways.two]\nports = { backbone.node = 2, arm = { node = 1, manager = true } }\n\
        [devices.tool]\nnetwork = 'arm'\nnode = 5\nfile = 'drive.eds'\n";
    let links = wire("drive.6064", "plc.position") + &wire("drive.6041", "tool.6040");
    let build = build(&[MACHINE, &device("drive", 5, "drive.eds"), second, &links]);
    assert_has(
        &port_values(&build, 0, 0),
        "1A00:00=2 1A00:02=1000200003A100",
    );
    assert_has(
        &port_values(&build, 1, 0),
        "1401:01=1 1601:00=1 1601:01=1000200001A580",
    );
    let xdd = build.port_file(fieldspan_plant::plant::PortId {
        gateway: 1,
        port: 0,
    });
    assert_eq!(xdd.number("1401:01".parse().unwrap(), 2), Some(1));
    assert!(!xdd.objects.contains_key(&0x1410));
}
