use fieldspan_od::{DataType, Limits, Mappable};
use fieldspan_plant::device::{AccessType, Format, Network};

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
fn unusable_files_are_refused_with_line_and_cause() {
    assert_refused(
        "<?xml version='1.0'?>\n<!DOCTYPE a [<!ENTITY b 'c'>]>\n<a>&b;</a>",
        2,
        "DOCTYPE",
    );
    assert_refused("<a>\n".repeat(100_000), 65, "nested more than 64");
    assert_refused("<html></html>", 1, "no XDD");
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
