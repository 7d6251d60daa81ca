//! What a bridge is told, and what it does to node IDs and CAN-IDs.

use crate::fixtures::*;

const BRIDGED: &str = "format = 1
networks.cell = { id = 1, protocol = 'canopen', bitrate = 500_000 }
networks.fast = { id = 2, protocol = 'canopen-fd', bitrate = 500_000, data_bitrate = 2_000_000 }
[gateways.gw]
ports = { cell = { node = 127, manager = true }, fast.node = 127 }
bridge = ['cell', 'fast']
";

fn on_fast(name: &str, node: u8, file: &str) -> String {
    device(name, node, file).replace("cell", "fast")
}

#[test]
fn each_side_knows_its_nodes_and_the_manager_knows_all() {
    let options = "{ networks = ['cell', 'fast'], scan = true, reset = true, timeout = '2s', bulk_pause = '1.5ms' }";
    let plant = BRIDGED.replace("['cell', 'fast']", options);
    let build = build(&[&plant, &device("old", 5, ""), &on_fast("new", 33, "")]);
    let common = "2300:01=1 2300:02=1 2300:03=1 2300:05=7D0 2300:06=F";
    assert_has(
        &port_values(&build, 0, 0),
        &format!("{common} 2310:01=20 1F81:05=1 1F81:21=1"),
    );
    assert_has(&port_values(&build, 0, 1), &format!("{common} 2310:02=2"));
    assert_lacks(&port_values(&build, 0, 0), "2310:02 1F81:7F");
}

#[test]
fn a_device_s_file_gives_the_types_that_a_size_does_not_tell() {
    let types = |plant: &str| {
        let build = build(&[plant, &device("drive", 5, "drive.eds")]);
        let mut values = build.gateways[0].ports[0].values.iter();
        values
            .find(|it| it.address.to_string() == "2312:05")
            .map(|it| it.data.clone())
    };
    let list = types(BRIDGED).unwrap();
    let has = |start: &[u8]| list.chunks(5).any(|it| it.starts_with(start));
    assert!(has(&[0x60, 0x60, 0, 0, 2]) && has(&[0x64, 0x60, 0, 0, 4]));
    assert!(has(&[0x41, 0x60, 0, 0, 6]) && !has(&[0x08, 0x10]));
    let without = BRIDGED.replace(
        "['cell', 'fast']",
        "{ networks = ['cell', 'fast'], data_types = false }",
    );
    assert_eq!(types(&without), None);
}

#[test]
fn a_second_sdo_server_is_opened_or_taken_as_it_is() {
    let with_server = |access: &str, ids: [&str; 2]| {
        let entry = |sub: usize| {
            format!(
                "[1201sub{sub}]\nParameterName=ID\nDataType=7\nAccessType={access}\nDefaultValue={}\n",
                ids[sub - 1]
            )
        };
        let file = format!(
            "{DRIVE}\n[1201]\nParameterName=Server 2\nObjectType=9\n{}{}",
            entry(1),
            entry(2)
        );
        build_with(&[BRIDGED, &device("drive", 5, "own.eds")], &file)
    };
    let build = with_server("rw", ["0x80000000"; 2]);
    assert_has(&boot_writes(&build, "drive"), "1201:01=1FE 1201:02=2FE");
    assert_has(&port_values(&build, 0, 0), "2311:05=2FE01FE");
    let build = with_server("ro", ["$NODEID+0x680", "$NODEID+0x6C0"]);
    assert_lacks(&boot_writes(&build, "drive"), "1201");
    assert_has(&port_values(&build, 0, 0), "2311:05=6C50685");
}

#[test]
fn a_direct_pdo_that_must_cross_to_a_classic_bus_keeps_to_eight_bytes() {
    let links = wire("a.6064", "b.607A") + &wire("a.606C", "b.60FF") + &wire("a.6041", "b.6040");
    let lengths = |target: String| {
        let build = build(&[BRIDGED, &on_fast("a", 5, "drive.eds"), &target, &links]);
        assert!(build.links.iter().all(|it| it.gateway.is_none()));
        let mut lengths: Vec<_> = build.networks[1].pdos.iter().map(|it| it.bytes).collect();
        lengths.sort();
        lengths
    };
    assert_eq!(lengths(device("b", 6, "drive.eds")), [2, 8]);
    assert_eq!(lengths(on_fast("b", 6, "drive.eds")), [10]);
}

#[test]
fn bridged_networks_are_one() {
    let second = "[gateways.two]\nports = { cell.node = 1, fast.node = 1 }\n";
    for (more, words) in [
        (
            device("a", 5, "") + &on_fast("b", 5, ""),
            "share one set of node IDs",
        ),
        (second.to_owned(), "`two` is already node 1 of `cell`"),
        (
            format!("{second}bridge = ['fast', 'cell']"),
            "circle for ever",
        ),
        (
            "[gateways.two]\nports.fast = { node = 1, manager = true }".into(),
            "already the manager",
        ),
        (on_fast("b", 5, "") + "guarding = '1s'", "remote frames"),
    ] {
        let error = refusal(&[BRIDGED, &more], "");
        assert!(error.contains(words), "{error}");
    }
    let cycles = BRIDGED
        .replace("id = 1", "id = 1, cycle = '10ms'")
        .replace("id = 2", "id = 2, cycle = '5ms'");
    assert!(refusal(&[&cycles], "").contains("their cycles differ"));
}
