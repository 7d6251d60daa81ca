//! The generated files.

use fieldspan_gateway::config::Configuration;
use fieldspan_plant::device::DeviceFile;
use fieldspan_plant::{Build, Plant, link};

use crate::fixtures::*;

fn built(name: &str) -> Build {
    link(&Plant::load(example(name)).unwrap()).unwrap()
}

fn reread(build: &Build, name: &str) -> DeviceFile {
    let file = DeviceFile::parse(name, &build.files()[name]).unwrap();
    assert_eq!(file.warnings, [], "{name}");
    file
}

#[test]
fn the_defaults_of_a_ports_description_are_its_configuration() {
    let build = built("drive-cell");
    let ports = Configuration::parse(&build.gateways[0].configuration)
        .unwrap()
        .ports();
    let names = ["gw.backbone.xdd", "gw.cell.eds"];
    for (port, name) in ports.zip(names) {
        let file = reread(&build, name);
        for record in port
            .values
            .records()
            .filter(|it| !matches!(it.address.index, 0x1F22 | 0x2420..=0x2422))
        {
            let default = file
                .entry(record.address)
                .unwrap()
                .default_bytes(port.settings.node);
            assert_eq!(
                default.as_deref(),
                Some(record.data),
                "{name} {}",
                record.address
            );
        }
    }
    let xdd = reread(&build, names[0]);
    for signal in &build.signals {
        assert_eq!(xdd.find(&signal.name).unwrap().address, signal.address);
    }
}

#[test]
fn a_mirror_describes_variables_and_pdos_to_map() {
    let build = built("mirror");
    for name in ["gw.backbone.xdd", "gw.cell.eds"] {
        let file = reread(&build, name);
        for address in ["A040:80", "A100:01", "A200:20"] {
            assert!(file.find(address).unwrap().mappable.can_transmit());
        }
        assert!(file.find("A680:01").unwrap().mappable.can_receive());
    }
    assert_eq!(reread(&build, "gw.cell.eds").info.transmit_pdos, Some(16));
}

#[test]
fn a_dcf_holds_the_last_value_written_to_each_entry() {
    let dcf = reread(&built("drive-cell"), "drive.dcf");
    assert_eq!(dcf.commissioning.as_ref().unwrap().node, Some(5));
    for (address, value) in [
        ("1400:01", 0x205),
        ("1401:01", 0x8000_0305),
        ("1600:00", 2),
        ("6060:00", 3),
    ] {
        assert_eq!(
            dcf.find(address).unwrap().number(5),
            Some(value),
            "{address}"
        );
    }
}

#[test]
fn the_map_has_a_row_for_each_signal() {
    let map: serde_json::Value =
        serde_json::from_slice(&built("drive-cell").files()["map.json"]).unwrap();
    let expected = serde_json::json!({
        "name": "plc.status", "index": 41216, "subindex": 1, "bits": 16, "frame": "PRes", "bit_offset": 0,
        "device": "plc", "direction": "input", "type": "UNSIGNED16", "data_type": 6,
        "gateway": "gw", "network": "backbone",
    });
    assert_eq!(map["signals"][0], expected);

    let on_can = build(&[
        MACHINE,
        &device("panel", 9, ""),
        &wire("panel.a", "plc.a"),
        "type = 'u8'",
    ]);
    assert_eq!(on_can.map()["signals"][0]["frame"], 0x189);
}

#[test]
fn names_stay_text() {
    let file = with_key(DRIVE, &["6041"], "ParameterName=<img src=x>");
    let link = wire("drive.6041", "plc.<script>&'é");
    let build = build_with(&[MACHINE, &device("drive", 5, "own.eds"), &link], &file);
    let report = String::from_utf8(build.files()["report.html"].clone()).unwrap();
    assert!(report.contains("plc.&lt;script&gt;&amp;") && report.contains("&lt;img src=x&gt;"));
    assert!(!report.contains("<script") && !report.contains("<img"));
    assert_eq!(
        reread(&build, "gw.backbone.xdd")
            .find("A100:01")
            .unwrap()
            .name,
        "plc.<script>&'é"
    );
}

#[test]
fn ports_keep_the_order_of_the_file() {
    let plant = MACHINE.replace("backbone", "zone");
    let configuration = &build(&[&plant]).gateways[0].configuration;
    let ports = Configuration::parse(configuration).unwrap().ports();
    assert_eq!(
        ports.map(|it| it.settings.name).collect::<Vec<_>>(),
        ["zone", "cell"]
    );
}
