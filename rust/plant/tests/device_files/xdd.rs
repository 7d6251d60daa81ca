use fieldspan_od::{DataType, Limits, Mappable};
use fieldspan_plant::device::{AccessType, DeviceFile, Format, MAX_FILE_BYTES, Network};

use crate::{SENSOR, assert_refused, entry, read, warned_lines};

fn list(objects: &str) -> String {
    format!("<Profile>\n<ObjectList>\n{objects}\n</ObjectList>\n</Profile>")
}

#[test]
fn reads_the_device() {
    let file = read(SENSOR);
    let (info, place) = (&file.info, file.commissioning.as_ref().unwrap());
    assert_eq!(
        (file.format, file.network, &file.warnings),
        (Format::Xdc, Network::Canopen, &vec![])
    );
    assert_eq!(
        (&*info.vendor_name, info.vendor_number, info.product_number),
        ("Müller & Söhne", Some(0x1234), None)
    );
    assert_eq!(
        (&info.bit_rates, &info.dummies),
        (&[250_000].into(), &[DataType::UNSIGNED16].into())
    );
    assert_eq!(
        (info.granularity, info.transmit_pdos, info.lss),
        (Some(8), Some(2), true)
    );
    assert_eq!(
        (place.node, place.bit_rate, &*place.node_name),
        (Some(9), Some(250_000), "oven")
    );
    let input = entry(&file, "6000:0A");
    assert_eq!(
        (input.data_type, input.mappable, input.number(9)),
        (DataType::UNSIGNED8, Mappable::Transmit, Some(0x7F))
    );
}

#[test]
fn follows_references_to_parameters_templates_and_types() {
    let file = read(SENSOR);
    let (emcy, alarm) = (entry(&file, "1014:00"), entry(&file, "2000:00"));
    assert_eq!(
        (emcy.data_type, emcy.access, emcy.number(9)),
        (DataType::UNSIGNED32, AccessType::Ro, Some(0x89))
    );
    assert_eq!(
        (alarm.data_type, alarm.access, alarm.mappable),
        (DataType::INTEGER16, AccessType::Rww, Mappable::Receive)
    );
    assert_eq!(
        (alarm.default_number(9), alarm.number(9)),
        (Some(800), Some(0xFFF1))
    );
    assert_eq!(
        alarm.limits(9),
        Limits {
            low: Some(0xFE70),
            high: Some(1250)
        }
    );
}

#[test]
fn any_encoding_gives_the_same() {
    let utf16: Vec<_> = SENSOR.encode_utf16().flat_map(u16::to_le_bytes).collect();
    let mislabelled: Vec<_> = SENSOR.chars().map(|c| c as u8).collect();
    assert_eq!(read(utf16), read(SENSOR));
    assert_eq!(read(mislabelled).objects, read(SENSOR).objects);
    let cyrillic = b"<?xml version='1.0' encoding='windows-1251'?><ObjectList><Object index='2000' name='\xC4\xE0' dataType='05'/></ObjectList>";
    assert_eq!(entry(&read(cyrillic), "2000:00").name, "Да");
}

#[test]
fn oddities_are_warnings() {
    let file = read(list(
        "<object INDEX='0x2000' name='R & D' dataType='0005' accessType='RW'/>
        <Object index='2001' dataType='0005' accessType='ro' defaultValue='many'/>
        <Object index='2002' dataType='0005' accessType='ro' uniqueIDRef='gone'/>
        <Object index='2003' uniqueIDRef='circle' uniqueID='circle' templateIDRef='circle'/>",
    ));
    assert_eq!(warned_lines(&file), [3, 4, 5, 6]);
    assert_eq!(entry(&file, "2000:00").name, "R & D");
    assert_eq!(entry(&file, "2001:00").number(1), None);
}

#[test]
fn no_entity_is_loaded_or_expanded() {
    let body = list("<Object index='2000' name='&e;' dataType='0005' accessType='ro'/>");
    let laughs: String = (1..40)
        .map(|n| format!("<!ENTITY e{n} '&e{0};&e{0};'>", n - 1))
        .collect();
    for doctype in [
        "<!DOCTYPE Profile [<!ENTITY e SYSTEM 'other.xml'>]>".to_owned(),
        "<!DOCTYPE Profile [<!ENTITY % e SYSTEM 'other.dtd'> %e;]>".to_owned(),
        "<!doctype Profile SYSTEM 'other.dtd'>".to_owned(),
        format!("<!DOCTYPE Profile [<!ENTITY e0 'ha'>{laughs}<!ENTITY e '&e39;'>]>"),
    ] {
        let text = format!("<?xml version='1.0'?>\n{doctype}\n{body}");
        assert_refused(&text, 2, "DOCTYPE is refused");
        let utf16: Vec<_> = text.encode_utf16().flat_map(u16::to_le_bytes).collect();
        assert_refused(utf16, 2, "DOCTYPE is refused");
    }
    assert_eq!(entry(&read(body), "2000:00").name, "&e;");
}

/// Each file is broken after the excess, which a reader that went on would complain of instead.
#[test]
fn reading_stops_where_a_limit_is_passed() {
    let attributes: String = (0..100_000).map(|n| format!(" a{n}='1'")).collect();
    assert_refused(
        format!("<a{attributes}></b>"),
        1,
        "more than 256 attributes",
    );
    assert_refused("<a>".repeat(65) + "</b>", 1, "nested more than 64");
    let flat = format!("<a>{}</b>", "<c/>".repeat(1_000_000));
    assert_refused(flat, 1, "more than 1000000 elements");
    let error = DeviceFile::parse("big.xdd", &vec![b'<'; MAX_FILE_BYTES + 1]).unwrap_err();
    assert!(error.to_string().contains("larger than 32 MiB"), "{error}");
}

#[test]
fn unusable_files_are_refused_with_line_and_cause() {
    assert_refused(
        "<?xml version='1.0'?>\n<!DOCTYPE a [<!ENTITY b 'c'>]>\n<a>&b;</a>",
        2,
        "DOCTYPE",
    );
    assert_refused("<a>\n".repeat(100_000), 65, "nested more than 64");
    assert_refused("<html></html>", 1, "no XDD");
    assert_refused("<a>\n<b\u{a0}c='1'/></a>", 2, "no-break space");
    assert_refused("<a>\n<b c='1'\u{a0}d='2'/></a>", 2, "no-break space");
    assert_refused("<a>\n<b>\n</a>", 3, "broken XML");
    assert_refused(
        "<a>\n<ObjectList>\n\n",
        3,
        "ends inside `ObjectList` of line 2",
    );
    assert_refused(list(""), 2, "no entry");
    assert_refused(list("<Object index='12345'/>"), 3, "`12345`");
    assert_refused(list("<Object index='2000'/>"), 3, "no dataType");
}
