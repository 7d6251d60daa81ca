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
