//! A gateway as the POWERLINK MN.

use fieldspan_od::{Address, concise};
use fieldspan_plant::plant::PortId;
use fieldspan_plant::{Build, Plant, PlantError, link};

use crate::fixtures::{assert_has, assert_lacks, assert_warns, boot_writes, port_values, wire};

const PLANT: &str = include_str!("../../../../examples/measurement/plant.toml");
const GAUGE: &str = include_str!("../../../../examples/measurement/gauge.xdd");
const ENCODER: &str = include_str!("../../../../examples/measurement/encoder.xdd");

fn try_build(text: &str, own: &[u8]) -> Result<Build, PlantError> {
    link(&Plant::parse("plant.toml", text, |name| match name {
        "gauge.xdd" => Ok(GAUGE.into()),
        "encoder.xdd" => Ok(ENCODER.into()),
        _ => Ok(own.into()),
    })?)
}

fn build(text: &str) -> Build {
    try_build(text, b"").unwrap()
}

#[track_caller]
fn assert_refused(text: &str, own: &[u8], words: &str) {
    let error = try_build(text, own).map(drop).unwrap_err().to_string();
    assert!(error.contains(words), "{error}");
}

/// The example with more keys for the MN's port, in place of its round.
fn with_mn(keys: &str) -> String {
    (PLANT.replace("multiplex = 4", keys)).replace("polling = \"multiplexed\"", "")
}

#[test]
fn the_mn_has_each_nodes_place_identity_and_concise_dcf() {
    let build = build(PLANT);
    assert_eq!(build.warnings, []);
    let mn = port_values(&build, 0, 1);
    assert_has(
        &mn,
        "1006:00=9C4 1F80:00=A00 1F81:01=F 1F81:03=7 1F81:04=207 1F86:01=302",
    );
    assert_has(
        &mn,
        "1F98:07=4 1F9B:04=1 1400:01=1 1400:02=10 1800:01=1 1800:02=10",
    );
    assert_has(&mn, "1600:00=1 1600:01=2000000001A640");
    let writes = boot_writes(&build, "width");
    let (script, stamp) = writes.split_at(writes.len() - 2);
    assert_eq!(
        script.join(" "),
        "1600:00=0 1A00:00=0 1601:00=0 1006:00=9C4 1F98:08=12C 1F98:04=24 1F98:05=24 \
         1C14:00=1C9C380 2000:00=40 1600:01=20000000002002 1600:02=8002000002001 1600:00=2 \
         1A00:01=20000000002010 1A00:00=1"
    );
    assert_has(
        &mn,
        &stamp
            .join(" ")
            .replace("1020:01", "1F26:02")
            .replace("1020:02", "1F27:02"),
    );
    assert_has(&boot_writes(&build, "reference"), "1F98:07=4");
    assert_lacks(&boot_writes(&build, "encoder"), "14 16 18 1A 1F98:07");
}

#[test]
fn a_fixed_preq_keeps_its_length_without_links() {
    let build = build(&PLANT.replace("encoder.Preset", "reference.Position"));
    assert_has(
        &port_values(&build, 0, 1),
        "1800:01=1 1A00:00=1 1A00:01=8001800000000",
    );
    assert_warns(&build, "fixed PReq of `encoder` writes zero");
}

#[test]
fn a_short_cycle_is_refused_with_the_shortest_that_fits() {
    // SoC and SoA 13.44, the pause 1, four polls 53.76, their timeouts 9 + 3 x 7, the ASnd
    // 9 + 27.04, and 3 for rounding make 137.24 us. The files allow no less than 200.
    let cycle = |text: &str, micros| text.replace("2.5ms", &format!("{micros}us"));
    assert_refused(&cycle(PLANT, 199), b"", "the shortest that fits is 200 us");
    let slow = with_mn("asnd_timeout = \"109us\"");
    assert_refused(&cycle(&slow, 237), b"", "the shortest that fits is 238 us");
    let tight = build(&cycle(&slow, 238));
    assert_has(
        &port_values(&tight, 0, 1),
        "1F92:01=2328 1F92:02=1B58 1F8A:02=1A9C8",
    );
    assert_warns(&tight, "promises no cycle under 2100 us");
}

#[test]
fn options_reach_the_mn_and_its_nodes() {
    let keys = "mtu = 1500, pres_timeout = \"3us\", loss_limit = 5, start = \"broadcast\", \
        on_mandatory_loss = \"stop-all\"";
    let spare = "[devices.spare]\nnetwork = 'rig'\nnode = 9\npolling = 'async-only'\n\
        identity = { serial = 7 }\n";
    let build = build(&(with_mn(keys) + spare));
    let mn = port_values(&build, 0, 1);
    assert_has(
        &mn,
        "1F98:08=5DC 1F92:02=BB8 1C09:02=27 1F80:00=A42 1F81:09=107 1F88:09=7",
    );
    assert_has(&boot_writes(&build, "width"), "1F98:08=5DC 1C0B:03=27");
    assert_warns(&build, "`encoder` may take 4 us");
}

#[test]
fn an_xdcs_values_are_written_but_not_its_cycle() {
    let xdc = GAUGE
        .replace("defaultValue=\"16\"", "actualValue=\"99\"")
        .replace("name=\"NMT_CycleLen_U32\"", "actualValue=\"7\"");
    let build = try_build(&PLANT.replace("gauge.xdd", "own.xdc"), xdc.as_bytes()).unwrap();
    assert_has(&boot_writes(&build, "height"), "2000:00=63 1006:00=9C4");
    assert_lacks(&boot_writes(&build, "width"), "2000:00=63 1006:00=7");
}

#[test]
fn mistakes_are_named() {
    let polled = |how: &str| PLANT.replace("\"multiplexed\"", how);
    let encoder =
        |keys: &str| PLANT.replace("\"encoder.xdd\"", &format!("\"encoder.xdd\"\n{keys}"));
    for (text, words) in [
        (polled("\"async-only\""), "`reference` is async-only"),
        (polled("\"multiplex\""), "`polling` cannot be"),
        (
            PLANT.replace(", multiplex = 4", ""),
            "is multiplexed, in no round",
        ),
        (
            encoder("polling = 'multiplexed'"),
            "`encoder` cannot be multiplexed",
        ),
        (
            encoder("set = { '1006:00' = 5 }"),
            "the linker sets 1006:00",
        ),
        (encoder("store = true"), "`store` is for CAN networks"),
        (with_mn("boot_time = '1s'"), "is for a CANopen port"),
        (with_mn("sync = 'backbone'"), "only the manager"),
        (with_mn("time_to = 'rig'"), "no CAN port on `rig`"),
        (with_mn("sync_offset = '1ms'"), "needs `sync`"),
        (
            PLANT.replace("node = 10", "node = 10, mtu = 400"),
            "is for a POWERLINK port",
        ),
        (
            format!(
                "{PLANT}{}[devices.x]\nnetwork = 'rig'\nnode = 9",
                wire("x.a", "width.2003")
            ),
            "links to `x` need its XDD",
        ),
    ] {
        assert_refused(&text, b"", words);
    }
    let far = ENCODER.replace("0x0020000000002010", "0x0020FFF800002010");
    let own = PLANT.replace("encoder.xdd", "own.xdd");
    assert_refused(&own, far.as_bytes(), "has over 1490 bytes");
    let own = PLANT.replace("gauge.xdd", "own.xdd");
    let narrow = GAUGE.replace("defaultValue=\"256\"", "defaultValue=\"4\"");
    assert_refused(&own, narrow.as_bytes(), "the PReq of `width` is full");
    let fixed = GAUGE.replace("PDODynamicMapping=\"true\"", "PDODynamicMapping=\"false\"");
    assert_refused(&own, fixed.as_bytes(), "is not in the PReq of `width`");
}

#[test]
fn sync_and_time_are_tied_to_the_cycle() {
    let managing = |keys, period: &str| {
        let text = with_mn(keys).replace("node = 10", "node = 10, manager = true");
        text.replace("500_000", &format!("500_000\ncycle = '{period}'"))
    };
    let keys = "sync = 'backbone', sync_offset = '1ms', time_to = 'backbone'";
    let locked = build(&managing(keys, "10ms"));
    assert_has(
        &port_values(&locked, 0, 1),
        "2610:01=4 2610:02=3E8 2610:03=1 2610:04=3E8",
    );
    assert_has(
        &port_values(&locked, 0, 0),
        "1005:00=40000080 1006:00=2710 1012:00=40000100",
    );
    assert_has(
        &port_values(&build(&with_mn("time_from = 'backbone'")), 0, 0),
        "1012:00=80000100",
    );
    assert_refused(&managing(keys, "11ms"), b"", "a multiple of 2500 us");
    assert_refused(
        &managing(&keys.replace("1ms", "5ms"), "5ms"),
        b"",
        "less than 5000 us",
    );
}

fn concise_dcf(records: &[(&str, &[u8])]) -> Vec<u8> {
    let records = records
        .iter()
        .map(|&(at, data)| (at.parse().unwrap(), data));
    let mut bytes = Vec::new();
    concise::encode(records, &mut bytes);
    bytes
}

#[test]
fn a_cdc_is_taken_as_it_is_and_links_find_its_variables() {
    let result = 0x0020_0020_0000_2010_u64.to_le_bytes();
    let node = concise_dcf(&[("1A00:00", &[0]), ("1A00:01", &result), ("1A00:00", &[1])]);
    let cdc = concise_dcf(&[
        ("1006:00", &2500_u32.to_le_bytes()),
        ("1F81:02", &[7, 0, 0, 0x80]),
        ("1403:01", &[2]),
        ("1603:01", &0x0020_0020_0001_A641_u64.to_le_bytes()),
        ("1603:00", &[1]),
        ("1F22:02", &node),
    ]);
    let head = with_mn("cdc = 'mnobd.cdc'");
    let head = head.split("[devices.encoder]").next().unwrap();
    let plant = format!("{head}[devices.width]\nnetwork = 'rig'\nnode = 2\nfile = 'gauge.xdd'\n");
    let linked = plant.clone() + &wire("width.Result", "controller.width");
    let build = try_build(&linked, &cdc).unwrap();
    assert_has(
        &port_values(&build, 0, 1),
        "2600:00=FC 1F81:02=80000007 1403:01=2",
    );
    assert_lacks(&port_values(&build, 0, 1), "1400 1600 1F80 1F86");
    assert_has(&port_values(&build, 0, 0), "2200:01=A6410120");
    assert_eq!(build.gateways[0].ports[1].variables[0].0.offset, 4 * 252);
    let file = build.port_file(PortId {
        gateway: 0,
        port: 1,
    });
    assert!(file.entry(Address::new(0xA641, 1)).is_some());

    let locked = linked.replace("cdc = ", "configure = false, cdc = ");
    let locked = try_build(&locked, &cdc).unwrap().plant;
    let takes = locked.ports().map(|(id, _)| locked.takes_configuration(id));
    assert!(takes.eq([true, false]));

    assert_refused(&linked, &cdc[..30], "is cut short");
    for (text, words) in [
        (
            linked.replace("Result", "Quality"),
            "is not in the PRes of `width`",
        ),
        (
            linked.replace("controller.width", "gw.width"),
            "the CDC decides the variables",
        ),
        (linked.replace("2.5ms", "3ms"), "has a cycle of 2500 us"),
        (linked.replace("node = 2\n", "node = 3\n"), "has no node 3"),
        (plant.clone() + "mandatory = true", "is not mandatory"),
        (
            plant + "set = { '2000:00' = 1 }",
            "is for the MN's `cdc` to say",
        ),
    ] {
        assert_refused(&text, &cdc, words);
    }
}

#[test]
fn a_ports_xdd_offers_cross_traffic_and_a_cycle_that_holds_its_latencies() {
    let build = build(
        &format!("{PLANT}[gateways.cn]\nports.rig = {{ node = 9 }}\n").replace("2.5ms", "5ms"),
    );
    let file = build.port_file(PortId {
        gateway: 1,
        port: 0,
    });
    for index in [0x1401, 0x1604, 0x1F8D, 0x1F9B] {
        assert!(file.entry(Address::new(index, 1)).is_some(), "{index:X}");
    }
    assert!(
        [0x1405, 0x1801, 0x1F22]
            .iter()
            .all(|it| !file.objects.contains_key(it))
    );
    let files = build.files();
    let [mn, cn] = ["gw.rig.xdd", "cn.rig.xdd"].map(|it| String::from_utf8_lossy(&files[it]));
    assert!(mn.contains("DLLFeatureMN=\"true\"") && cn.contains("DLLFeatureMN=\"false\""));
    assert!(cn.contains("PDORPDOChannels=\"5\"") && cn.contains("NMTCycleTimeMin=\"2100\""));
    let alone = PLANT
        .split("[devices")
        .next()
        .unwrap()
        .replace("2.5ms", "2ms");
    let alone = alone + "[gateways.cn]\nports.rig = { node = 9 }\n";
    assert_refused(&alone, b"", "the shortest that fits is 2068 us");
}

#[test]
fn an_xdcs_outputs_and_flagged_values_are_left_out() {
    let xdc = GAUGE
        .replace(
            "defaultValue=\"16\"",
            "actualValue=\"99\" objFlags=\"0001\"",
        )
        .replace("name=\"Part number\"", "name=\"Part\" actualValue=\"7\"");
    let plant = PLANT.replace("gauge.xdd", "own.xdc");
    let plant = &plant[..plant.find("[[links]]").unwrap()];
    let build = try_build(plant, xdc.as_bytes()).unwrap();
    assert_lacks(&boot_writes(&build, "height"), "2000 2003");
    assert_warns(&build, "moves nothing: 2003:00 (Part)");
}

/// A node's list in the example's MN, as lines like those of [`boot_writes`].
fn list(build: &Build, index: u16, node: u8) -> String {
    let mut values = build.gateways[0].ports[1].values.iter();
    let bytes = values.find(|it| it.address == Address::new(index, node));
    let file = concise::ConciseDcf::parse(bytes.map_or(&[], |it| &it.data)).unwrap();
    let line =
        |it: concise::Record| format!("{}={:X}", it.address, fieldspan_od::bits::from_le(it.data));
    file.records().map(line).collect::<Vec<_>>().join(" ")
}

#[test]
fn the_mn_compares_what_it_does_not_write_and_knows_the_values_on_loss() {
    let build = build(PLANT);
    assert_eq!(
        list(&build, 0x2420, 1),
        "1600:01=20000000002000 1600:00=1 1A00:01=20000000002010 1A00:00=1 1400:01=0"
    );
    assert_eq!(list(&build, 0x2420, 2), "1400:01=0");
    assert_eq!(list(&build, 0x2420, 4), "");
    assert_eq!(list(&build, 0x2421, 1), "");
    assert_eq!(list(&build, 0x2421, 2), "2001:00=0 2002:00=0");
}

#[test]
fn a_channel_that_the_linker_cannot_map_is_turned_off_or_named() {
    let with_channel = |access: &str| {
        let entry = |sub, access, value| {
            format!(
                "<SubObject subIndex='{sub}' name='x' objectType='7' dataType='0005' accessType='{access}' defaultValue='{value}'/>"
            )
        };
        let channel = format!(
            "<Object index='1401' name='x' objectType='9'>{}</Object>\
             <Object index='1601' name='x' objectType='8'>{}</Object><Object index=\"1800\"",
            entry("01", "ro", 3),
            entry("00", access, 1)
        );
        let file = ENCODER.replace("<Object index=\"1800\"", &channel);
        try_build(&PLANT.replace("encoder.xdd", "own.xdd"), file.as_bytes()).unwrap()
    };
    assert_has(&boot_writes(&with_channel("rw"), "encoder"), "1601:00=0");
    assert_warns(
        &with_channel("ro"),
        "`encoder` takes the PRes of `height` with no link",
    );
}

#[test]
fn a_device_that_listens_to_a_gateway_is_armed_or_named() {
    let listening = |keys: &str, on_loss: &str| {
        let text = with_mn(keys).replace("2.5ms", "5ms")
            + "[gateways.two]\nports.rig = { node = 9, mandatory = true }\n"
            + &wire("two.part", "width.Part number");
        build(&(text + on_loss))
    };
    let warning = "`width` cannot notice if `two` is lost";
    assert_warns(&listening("on_mandatory_loss = 'stop-all'", ""), warning);
    let armed = listening("on_mandatory_loss = 'reset-all'", "on_loss = 7");
    assert_eq!(list(&armed, 0x2421, 2), "2001:00=0 2002:00=0 2003:00=7");
    for build in [armed, listening("mtu = 300", "on_loss = 'hold'")] {
        assert_eq!(build.warnings, []);
    }
}
