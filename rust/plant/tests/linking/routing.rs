//! Translation tables, rights and error forwarding.

use crate::fixtures::*;

/// `backbone` - gw - `cell` - sub - `fast`, and `backbone` - other - `far`.
const TREE: &str = "format = 1
networks.backbone = { id = 1, protocol = 'powerlink', cycle = '40ms' }
networks.cell = { id = 2, protocol = 'canopen', bitrate = 500_000 }
networks.fast = { id = 3, protocol = 'canopen-fd', bitrate = 500_000, data_bitrate = 2_000_000 }
networks.far = { id = 10, protocol = 'powerlink', cycle = '10ms' }
devices.plc = { network = 'backbone', node = 240 }
[gateways.gw]
remote = 'write'
ports.backbone = { node = 1 }
ports.cell = { node = 127, manager = true, remote = 'read' }
[gateways.sub]
remote = 'read'
ports = { cell.node = 33, fast.node = 1 }
[gateways.other]
ports = { backbone.node = 2, far.node = 7 }
";

#[test]
fn every_gateway_knows_the_way_to_every_network() {
    let build = build(&[TREE]);
    for ((gateway, port), has, lacks) in [
        (
            (0, 0),
            "2101:01=2 2101:02=640 2102:0A=102 2103:01=4",
            "2102:02 2102:03 2110",
        ),
        (
            (0, 1),
            "2101:01=1 2102:03=8121 2103:02=2",
            "2102:01 2102:0A",
        ),
        (
            (1, 0),
            "2101:01=1 2102:01=817F 2102:0A=827F 2103:04=80000000",
            "2102:02 2102:03",
        ),
        ((1, 1), "2101:01=1", "2102 2103"),
        ((2, 0), "2102:02=8101 2102:03=8201 2103:01=2", "2101:01"),
    ] {
        assert_has(&port_values(&build, gateway, port), has);
        assert_lacks(&port_values(&build, gateway, port), lacks);
    }
}

#[test]
fn a_plant_without_routing_has_none_of_its_values() {
    let build = build(&[&TREE
        .replace("'write'", "'none'")
        .replace("'read'", "'none'")]);
    assert_lacks(&port_values(&build, 0, 0), "21");
}

#[test]
fn a_way_round_a_gateway_that_refuses_is_preferred() {
    let second = "[gateways.spare]\nremote = 'write'\nports = { cell.node = 34, fast.node = 2 }\n";
    assert_has(&port_values(&build(&[TREE, second]), 0, 1), "2102:03=8122");
}

#[test]
fn errors_filters_and_following_become_entries() {
    let errors = "node = 1, remote_timeout = '3s', errors.filters = [\
        { action = 'block', network = 'fast', node = 6 }, { action = 'pass', codes = [0x2000, 0x2FFF] }]";
    let plant = TREE
        .replace("backbone = { node = 1", &format!("backbone = {{ {errors}"))
        .replace("manager = true", "manager = true, follow = 'backbone'")
        .replace("[gateways.sub]", "[gateways.sub]\nerrors.interval = '10ms'");
    let build = build(&[&plant]);
    let filters = "2111:01=20306FFFF0000 2111:02=100002FFF2000";
    assert_has(
        &port_values(&build, 0, 0),
        &format!("2101:02=BB8 2110:01=1 2110:02=50 {filters}"),
    );
    assert_has(&port_values(&build, 0, 1), "2101:03=1 1F80:00=5");
    assert_lacks(&port_values(&build, 0, 1), "2110");
    assert_has(&port_values(&build, 1, 1), "2110:01=1 2110:02=A");
}

#[test]
fn mistakes_are_explained() {
    let (manager, plain) = ("manager = true", "backbone = { node = 1");
    for (place, key, words) in [
        (manager, "follow = 'far'", "no other port on `far`"),
        (manager, "follow = 'cell'", "no other port on `cell`"),
        (manager, "follow = 'backbon'", "backbone"),
        (plain, "follow = 'cell'", "only a network's manager"),
        (plain, "errors = 'yes'", "true or false"),
        (
            plain,
            "errors.filters = [{ node = 5 }]",
            "`action` is missing",
        ),
        (
            plain,
            "errors.filters = [{ action = 'pass', codes = [2, 1] }]",
            "the lowest and the highest",
        ),
        (plain, "remote_timeout = '1ms'", "from 10 ms"),
    ] {
        let text = refusal(&[&TREE.replace(place, &format!("{place}, {key}"))], "");
        assert!(text.contains(words), "{key}: {text}");
    }
    let reading = TREE
        .replace("'write'", "'read'")
        .replace(manager, "manager = true, follow = 'backbone'");
    assert!(refusal(&[&reading], "").contains("may not write"));
}

/// A manager and `count` other gateways on `cell`, which each have a network of their own behind them.
fn star(count: u8) -> String {
    let sub = |n: u8| {
        format!(
            "networks.n{n} = {{ id = {n}, protocol = 'canopen-fd', bitrate = 500_000, data_bitrate = 2_000_000 }}
gateways.g{n} = {{ remote = 'write', ports = {{ cell.node = {n}, n{n}.node = 1 }} }}\n"
        )
    };
    let head = "format = 1
networks.cell = { id = 1, protocol = 'canopen', bitrate = 500_000 }
gateways.boss = { remote = 'read', ports.cell = { node = 127, manager = true } }\n";
    head.to_owned() + &(2..2 + count).map(sub).collect::<String>()
}

#[test]
fn the_commands_and_each_gateway_get_a_channel_to_each_classic_port() {
    let build = build(&[TREE]);
    let values = |gateway, port| port_values(&build, gateway, port);
    assert_has(&values(0, 1), "2104:01=6D8 2104:02=2 2105:21=6DE");
    assert_has(&values(1, 0), "2104:01=6DC 2104:02=2 2105:7F=6DA");
    for (gateway, port) in [(0, 0), (1, 1), (2, 0)] {
        assert_lacks(&values(gateway, port), "2104 2105");
    }
    assert_lacks(&values(0, 1), "1201 1280");
}

#[test]
fn channels_keep_off_the_ids_that_a_device_has_or_could_turn_on() {
    let server = "\n[1201]\nParameterName=Server 2\nObjectType=9
[1201sub1]\nParameterName=ID\nDataType=7\nAccessType=rw\nDefaultValue=$NODEID+0x800006D9
[1201sub2]\nParameterName=ID\nDataType=7\nAccessType=rw\nDefaultValue=0x80000000\n";
    let drive = device("drive", 5, "own.eds");
    for (set, first) in [("", "6DC"), ("set = { '1201:02' = 0x6D0 }", "6CE")] {
        let build = build_with(&[&star(0), &drive, set], &format!("{DRIVE}{server}"));
        assert_has(&port_values(&build, 0, 0), &format!("2104:01={first}"));
    }
}

#[test]
fn a_bridged_network_has_channels_without_blocks_and_none_across_the_bridges_own_ports() {
    let build = build(&["format = 1
networks.a = { id = 1, protocol = 'canopen', bitrate = 500_000 }
networks.b = { id = 2, protocol = 'canopen', bitrate = 125_000 }
gateways.bridge = { ports = { a.node = 9, b.node = 9 }, bridge = ['a', 'b'] }
gateways.left = { ports.a = { node = 1, manager = true } }
gateways.right = { remote = 'write', ports.b.node = 2 }"]);
    assert_has(&port_values(&build, 2, 0), "2104:01=86DA 2104:02=3");
    assert_lacks(&port_values(&build, 0, 0), "2105");
    assert_has(&port_values(&build, 0, 1), "2105:02=86DC");
    assert_has(&port_values(&build, 1, 0), "2105:02=86DE");
}

#[test]
fn where_ids_run_out_the_commands_and_the_manager_come_first() {
    assert_eq!(build(&[&star(5)]).warnings, []);
    let build = build(&[&star(9)]);
    assert_warns(
        &build,
        "`cell` has no CAN-IDs left for 52 of its 100 routing channels",
    );
    assert_has(&port_values(&build, 0, 0), "2104:01=680 2104:02=A");
    assert_has(
        &port_values(&build, 9, 0),
        "2104:01=6DC 2104:02=2 2105:7F=692",
    );
}
