use fieldspan_od::Access::{ReadOnly, ReadWrite};
use fieldspan_od::table::{Field, Initial, Object, Table};
use fieldspan_od::{DataType, Mappable};
use fieldspan_plant::device::{
    AccessType, Commissioning, DeviceFile, Format, Network, Value, XddFeatures,
};

use crate::{QUIRKS, at, entry, read};

#[rustfmt::skip]
const TABLE: Table = &[
    Object::variable(0x1008, "Name", &Field::of(DataType::VISIBLE_STRING, ReadOnly).initial(Initial::Text(&"Box"))),
    Object::record(0x1400, "RPDO", &[
        Field::at(1, "COB-ID", DataType::UNSIGNED32, ReadWrite).initial(Initial::Computed(|n, node| 0x200 + 0x100 * n as u64 + node as u64)),
        Field::at(2, "Spare", DataType::UNSIGNED8, ReadWrite).through(9).value(7),
    ]).times(3),
];

fn port() -> DeviceFile {
    let mut file = DeviceFile::from_tables(&[TABLE], 4, |address| {
        address.index != 0x1402 && address.sub <= 3
    });
    file.info.product_name = "A <port> & \"more\"".to_owned();
    file.add_network_variable(at("A100:02"), "status").unwrap();
    file.add_network_variable(at("A580:01"), "control").unwrap();
    file.add_dynamic_channels(600);
    file.set_default(at("A580:01"), Value::Number(6)).unwrap();
    file
}

#[test]
fn describes_a_port_from_its_tables() {
    let file = port();
    assert!(!file.objects.contains_key(&0x1402));
    assert_eq!(
        entry(&file, "1401:01").default,
        Some(Value::NodePlus(0x300))
    );
    assert_eq!(file.find("RPDO 2.Spare 2").unwrap().address, at("1401:03"));
    assert_eq!(file.number(at("A100:00"), 4), Some(2));
    let control = file.find("control").unwrap();
    assert_eq!(
        (control.data_type, control.access),
        (DataType::UNSIGNED16, AccessType::Rww)
    );
    let words = &file.info.dynamic_channels[4];
    assert_eq!(
        (&words.indices, words.max_number),
        (&(0xA100..=0xA101), 300)
    );
}

#[test]
fn an_eds_reads_back_equal() {
    let (file, text) = (port(), port().to_eds("port.eds"));
    let again = read(&text);
    assert_eq!((again.format, &again.warnings), (Format::Eds, &vec![]));
    assert_eq!(
        (&again.objects, &again.info.dynamic_channels),
        (&file.objects, &file.info.dynamic_channels)
    );
    assert!(text.contains("[1400sub1]\r\nParameterName=COB-ID\r\nObjectType=0x7\r\nDataType=0x0007\r\nAccessType=rw\r\nDefaultValue=$NODEID+0x00000200\r\nPDOMapping=0\r\n"));
}

#[test]
fn a_dcf_keeps_the_vendors_content() {
    let mut file = read(QUIRKS);
    file.set_configured(at("2001:01"), Value::Number(0.1f32.to_bits().into()))
        .unwrap();
    let place = Commissioning {
        node: Some(5),
        node_name: "valve".to_owned(),
        bit_rate: Some(500_000),
        ..Commissioning::default()
    };
    let text = file.to_dcf("valve.dcf", &place);
    for part in [
        "FileRevision=09",
        "[Tools]\r\nItems=0",
        "ObjFlags=1",
        "ParameterValue=0.1\r\nUnit=K",
        "[DeviceComissioning]\r\nNodeID=5\r\nNodeName=valve\r\nBaudrate=500",
    ] {
        assert!(text.contains(part), "{part}");
    }
    let again = read(&text);
    assert_eq!(again.to_dcf("valve.dcf", &place), text);
    assert_eq!(
        (&again.objects, &again.info, again.commissioning),
        (&file.objects, &file.info, Some(place))
    );
    assert_eq!(read(file.to_eds("valve.eds")).format, Format::Eds);
}

#[test]
fn a_name_cannot_break_the_file() {
    let mut file = port();
    file.entry_mut(at("A100:02")).unwrap().name = "a ;b\n[1000]".to_owned();
    assert_eq!(
        entry(&read(file.to_eds("port.eds")), "A100:02").name,
        "a;b [1000]"
    );
}

#[test]
fn an_xdd_reads_back_with_its_features() {
    let file = port();
    let features = XddFeatures {
        cycle_min_us: 1000,
        soc_to_preq_ns: 960,
        general: vec![("SDOClient", "false".to_owned())],
        ..XddFeatures::default()
    };
    let text = file.to_xdd("port.xdd", 4, &features);
    assert!(text.contains(r#"<SubObject subIndex="01" name="control" objectType="7" dataType="0006" accessType="rw" PDOmapping="RPDO" defaultValue="0x0006"/>"#));
    let again = read(text);
    assert_eq!(
        (again.format, again.network, &again.warnings),
        (Format::Xdd, Network::Powerlink, &vec![])
    );
    assert_eq!(
        (&again.info.product_name, &again.info.dynamic_channels),
        (&file.info.product_name, &file.info.dynamic_channels)
    );
    let view = |file: &DeviceFile| {
        file.entries()
            .map(|entry| {
                (
                    entry.address,
                    entry
                        .name
                        .replace("Highest sub-index supported", "NumberOfEntries"),
                    entry.access.rights(),
                    entry.mappable,
                    entry.bytes(4),
                )
            })
            .collect::<Vec<_>>()
    };
    assert_eq!(view(&again), view(&file));
    let general = &again.info.features["GeneralFeatures"];
    assert_eq!(
        ["DLLFeatureMN", "NMTCycleTimeMin", "SDOClient"].map(|name| &*general[name]),
        ["false", "1000", "false"]
    );
    assert_eq!(again.info.features["CNFeatures"]["NMTCNSoC2PReq"], "960");
    assert_eq!(
        entry(&read(again.to_eds("port.eds")), "A580:01").mappable,
        Mappable::Receive
    );
}
