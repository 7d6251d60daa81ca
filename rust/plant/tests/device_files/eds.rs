use fieldspan_od::{DataType, Limits, Mappable};
use fieldspan_plant::device::{AccessType, DeviceFile, Format, LookupError, MAX_FILE_BYTES, Value};

use crate::{QUIRKS, assert_refused, at, entry, read, warned_lines};

fn variable(data_type: DataType, keys: &str) -> DeviceFile {
    read(format!(
        "[DeviceInfo]\n[2000]\nDataType={}\nAccessType=rw\n{keys}",
        data_type.0
    ))
}

#[test]
fn reads_the_device() {
    let file = read(QUIRKS);
    let info = &file.info;
    assert_eq!(file.warnings, []);
    assert_eq!(file.format, Format::Dcf);
    assert_eq!(
        (&*info.vendor_name, info.vendor_number, info.product_number),
        ("Müller Ventile", Some(0x1234), None)
    );
    assert_eq!(info.bit_rates, [125_000, 500_000].into());
    assert_eq!(info.dummies, [DataType::UNSIGNED8].into());
    let channel = &info.dynamic_channels[0];
    assert_eq!(
        (channel.access, &channel.indices, channel.offset),
        (AccessType::Rww, &(0xA4C0..=0xA4C3), 16)
    );
    assert_eq!(entry(&file, "1000:00").bytes(1).unwrap(), [0x91, 1, 3, 0]);
    assert_eq!(entry(&file, "1008:00").bytes(1).unwrap(), b"Valve #2;B");
    assert_eq!(entry(&file, "1014:00").number(5), Some(0x85));
    assert_eq!(entry(&file, "2001:01").mappable, Mappable::Transmit);
    assert_eq!(entry(&file, "2001:0A").bytes(1).unwrap(), [1, 0xA2, 0xFF]);
    assert_eq!(entry(&file, "2001:0A").low, None);
}

#[test]
fn expands_compact_objects() {
    let file = read(QUIRKS);
    let found: Vec<_> = file.objects[&0x2000]
        .entries
        .values()
        .map(|entry| (&*entry.name, entry.number(1).unwrap()))
        .collect();
    assert_eq!(
        found,
        [
            ("NrOfObjects", 3),
            ("Setpoints1", 0xFFFB),
            ("Middle", 0xFFFB),
            ("Setpoints3", 42)
        ]
    );
    let last = entry(&file, "2000:03");
    assert_eq!(
        (last.default_number(1), last.mappable),
        (Some(0xFFFB), Mappable::Receive)
    );
    assert_eq!(
        last.limits(1),
        Limits {
            low: Some(0xFF9C),
            high: Some(100)
        }
    );
}

#[test]
fn expands_compact_pdos() {
    let file = read(QUIRKS);
    let subs = |index| Vec::from_iter(file.objects[&index].entries.keys().copied());
    assert_eq!(
        Vec::from_iter(file.objects.range(0x1400..0x1C00).map(|(&index, _)| index)),
        [0x1400, 0x1600, 0x1800, 0x1801, 0x1A00, 0x1A01]
    );
    assert_eq!(
        (subs(0x1801), subs(0x1A01)),
        (vec![0, 1, 2, 5], vec![0, 1, 2])
    );
    assert_eq!(file.number(at("1400:01"), 3), Some(0x203));
    assert_eq!(file.number(at("1801:01"), 3), Some(0x283));
}

#[test]
fn any_encoding_and_line_end_gives_the_same() {
    let utf16 = |text: &str, unit: fn(u16) -> [u8; 2]| {
        text.encode_utf16().flat_map(unit).collect::<Vec<_>>()
    };
    let marked = format!("\u{FEFF}{QUIRKS}");
    let forms = [
        marked.clone().into_bytes(),
        utf16(&marked, u16::to_le_bytes),
        utf16(&marked, u16::to_be_bytes),
        utf16(QUIRKS, u16::to_le_bytes),
        utf16(QUIRKS, u16::to_be_bytes),
        QUIRKS.replace('\n', "\r").into_bytes(),
        (QUIRKS.replace('\n', " \r\n\t").replace('=', " = ") + "\x1A\0\0").into_bytes(),
    ];
    for form in forms {
        assert_eq!(read(form), read(QUIRKS));
    }
}

#[test]
fn windows_1252_is_read_and_reported() {
    for (bytes, name) in [
        (&b"\x80 \x84gro\xDF\x93"[..], "€ „groß“"),
        (b"T\xC3\xBCr 80\xB0", "Tür 80°"),
    ] {
        let file = read(
            [
                b"[DeviceInfo]\n[2000]\nDataType=5\nAccessType=ro\nParameterName=",
                bytes,
            ]
            .concat(),
        );
        assert_eq!(
            (&*file.objects[&0x2000].name, warned_lines(&file)),
            (name, vec![5])
        );
    }
}

#[test]
fn letter_case_does_not_matter() {
    let numbers = |text: &str| {
        read(text)
            .entries()
            .map(|entry| (entry.address, entry.access, entry.number(7)))
            .collect::<Vec<_>>()
    };
    assert_eq!(numbers(&QUIRKS.to_uppercase()), numbers(QUIRKS));
    assert_eq!(numbers(&QUIRKS.to_lowercase()), numbers(QUIRKS));
}

#[test]
fn understands_values() {
    for (data_type, text, raw) in [
        (DataType::UNSIGNED32, "$NODEID+0x180", 0x185),
        (
            DataType::UNSIGNED32,
            "0x80000000 + $nodeid + 512 ; off",
            0x8000_0205,
        ),
        (DataType::UNSIGNED8, "$NODEID", 5),
        (DataType::UNSIGNED32, "8000 0080h", 0x8000_0080),
        (DataType::UNSIGNED8, "007#bond", 7),
        (DataType::UNSIGNED8, "09", 9),
        (DataType::UNSIGNED8, "\"0x10\"", 16),
        (DataType::UNSIGNED64, "18446744073709551615", u64::MAX),
        (DataType::INTEGER64, "-9223372036854775808", 1 << 63),
        (DataType::INTEGER8, "0x80", 0x80),
        (DataType::INTEGER8, "0xFFFFFF80", 0x80),
        (DataType::INTEGER24, "-0x10", 0xFF_FFF0),
        (DataType::BOOLEAN, "True", 1),
        (DataType::REAL32, "1", 0x3F80_0000),
        (DataType::REAL32, "0xBF800000", 0xBF80_0000),
        (DataType::REAL32, "1,5", 0x3FC0_0000),
        (DataType::REAL64, "-2.5e+0", 0xC004 << 48),
    ] {
        let file = variable(data_type, &format!("DefaultValue={text}"));
        assert_eq!(
            (file.number(at("2000:00"), 5), file.warnings),
            (Some(raw), vec![]),
            "{text}"
        );
    }
}

#[test]
fn a_leading_zero_that_matters_is_reported() {
    let file = variable(DataType::UNSIGNED8, "DefaultValue=010");
    assert_eq!(
        (file.number(at("2000:00"), 5), warned_lines(&file)),
        (Some(10), vec![5])
    );
}

#[test]
fn an_unreadable_value_is_not_taken_for_another() {
    for (data_type, text) in [
        (DataType::UNSIGNED8, "256"),
        (DataType::UNSIGNED8, "-1"),
        (DataType::UNSIGNED8, "0x"),
        (DataType::UNSIGNED8, "0xFFFF"),
        (DataType::UNSIGNED16, "each"),
        (DataType::UNSIGNED16, "1 000"),
        (DataType::UNSIGNED16, "1.5"),
        (DataType::UNSIGNED16, "1E+3"),
        (DataType::UNSIGNED16, "0x200-$NODEID"),
        (DataType::UNSIGNED16, "$NODEID+$NODEID"),
        (DataType::INTEGER16, "65535"),
        (DataType::INTEGER8, "0x1FF"),
        (DataType::BOOLEAN, "2"),
        (DataType::REAL32, "0x10"),
        (DataType::REAL32, "1,500"),
        (DataType::REAL32, "1e39"),
        (DataType::DOMAIN, "ABC"),
    ] {
        let file = variable(
            data_type,
            &format!("DefaultValue=00\nParameterValue={text}"),
        );
        let entry = entry(&file, "2000:00");
        assert_eq!(entry.configured, Some(Value::Unreadable(text.to_owned())));
        assert_eq!(
            (entry.bytes(5), warned_lines(&file)),
            (None, vec![6]),
            "{text}"
        );
    }
    let file = variable(DataType::UNSIGNED8, "DefaultValue=$NODEID+250");
    assert_eq!(
        [5, 6].map(|node| file.number(at("2000:00"), node)),
        [Some(255), None]
    );
}

#[test]
fn limits_that_allow_nothing_are_not_used() {
    let file = variable(DataType::INTEGER16, "LowLimit=0\nHighLimit=0xFFFF");
    assert_eq!(
        (entry(&file, "2000:00").limits(1), warned_lines(&file)),
        (Limits::NONE, vec![5])
    );
}

#[test]
fn repeats_are_merged_and_the_last_counts() {
    let file = variable(
        DataType::UNSIGNED8,
        "DefaultValue=1\n[Other]\n[2000]\ndefaultvalue=2\nstray words",
    );
    assert_eq!(
        (file.number(at("2000:00"), 1), warned_lines(&file)),
        (Some(2), vec![7, 8, 9])
    );
}

#[test]
fn a_listed_object_without_a_section_is_reported() {
    let file = variable(
        DataType::UNSIGNED8,
        "[ManufacturerObjects]\nSupportedObjects=2\n1=0x2000\n2=0x2001",
    );
    assert_eq!(warned_lines(&file), [8]);
}

#[test]
fn connected_modules_add_their_objects() {
    let file = variable(
        DataType::UNSIGNED8,
        "[ConnectedModules]\nNrOfEntries=4\n1=1\n2=2\n3=1\n4=1
        [M1ModuleInfo]\nProductName=4 inputs
        [M1SubExt6000]\nParameterName=Inputs\nDataType=5\nAccessType=ro\nPDOMapping=1\nCount=0;4
        [M2ModuleInfo]\nProductName=3 outputs
        [M2Fixed6443]\nParameterName=Error mode\nDataType=5\nAccessType=rw
        [M2SubExt6411]\nParameterName=Output\nDataType=3\nAccessType=rww\nCount=3\nObjExtend=2",
    );
    let addresses: Vec<_> = file
        .entries()
        .map(|entry| entry.address.to_string())
        .collect();
    assert_eq!(
        addresses.join(" "),
        "2000:00 6000:00 6000:01 6000:02 6411:00 6411:01 6411:02 6412:00 6412:01 6443:00"
    );
    assert_eq!(
        (&*file.connected_modules, &*file.modules[&2].name),
        (&[1, 2, 1, 1][..], "3 outputs")
    );
}

#[test]
fn finds_entries_by_address_and_name() {
    let file = read(QUIRKS);
    let find = |text| file.find(text).map(|entry| entry.address);
    assert_eq!(find("2001:a"), Ok(at("2001:0A")));
    assert_eq!(find("device  TYPE"), Ok(at("1000:00")));
    assert_eq!(find("sensor.middle"), Ok(at("2001:0A")));
    assert_eq!(find("2001:02"), Err(LookupError::NotFound));
    assert_eq!(
        find("Middle").unwrap_err().to_string(),
        "the name fits 2 entries: 2000:02 (Setpoints.Middle), 2001:0A (Sensor.Middle)"
    );
}

#[test]
fn unusable_files_are_refused_with_line_and_cause() {
    assert_refused("", 1, "empty");
    assert_refused("Dear customer,\n", 1, "no EDS");
    assert_refused(b"PK\x03\x04\x14\0\x08\0\x91\x92\x93\x94", 1, "ZIP");
    assert_refused("[FileInfo]\nFileName=x\n", 2, "ends without any object");
    assert_refused("[1000]\nDataType=7\n[1001\n", 3, "closing");
    assert_refused("[1000]\nDataType=7\n1001]\n", 3, "opening");
    assert_refused(
        "[1000]\r\nDataType=banana\r\n",
        2,
        "`banana` is not a data type",
    );
    assert_refused("\n[1000]\nParameterName=x\n", 2, "1000:00 has no DataType");
    assert_refused("[1000]\nDataType=7\nAccessType=rx", 3, "`rx`");
    assert_refused("[1000]\nObjectType=77", 2, "`77`");
    assert_refused("[1000]\nDataType=7\nCompactSubObj=300", 3, "`300`");
    assert_refused("[1000]\nDataType=7\n[1018sub100]", 3, "sub-index");
    assert_refused(
        "[1000]\nDataType=7\n[ConnectedModules]\n1=3",
        4,
        "not described",
    );
}

#[test]
fn oversized_files_are_refused() {
    let compact: String = (0x2000..0x3000)
        .map(|index| format!("[{index:X}]\nCompactSubObj=249\nDataType=5\n"))
        .collect();
    assert_refused(compact, 3001, "more than 250000 entries");
    let error = DeviceFile::parse("big", &vec![b';'; MAX_FILE_BYTES + 1]).unwrap_err();
    assert!(error.to_string().contains("larger than 32 MiB"));
}
