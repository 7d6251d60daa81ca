//! Network variables.

mod support;

use fieldspan_od::capacity::IMAGE_BYTES;
use fieldspan_od::image::{Image, Variable};
use fieldspan_od::{Abort, Address, DataType, Dictionary, Mappable};
use support::{Plain, dictionaries};

#[test]
fn the_published_offsets() {
    for (index, sub, data_type, image, offset) in [
        (0xA000, 0x01, DataType::INTEGER8, Image::Input, 0),
        // Printed as 270, which contradicts the rows for A101h and A681h.
        (0xA001, 0x10, DataType::INTEGER8, Image::Input, 269),
        (0xA040, 0x01, DataType::UNSIGNED8, Image::Input, 0),
        (0xA100, 0x01, DataType::UNSIGNED16, Image::Input, 0),
        (0xA100, 0x02, DataType::UNSIGNED16, Image::Input, 2),
        (0xA101, 0x10, DataType::UNSIGNED16, Image::Input, 538),
        (0xA680, 0x01, DataType::UNSIGNED32, Image::Output, 0),
        (0xA680, 0x02, DataType::UNSIGNED32, Image::Output, 4),
        (0xA681, 0x10, DataType::UNSIGNED32, Image::Output, 1076),
    ] {
        let address = Address::new(index, sub);
        let variable = Variable {
            image,
            data_type,
            offset,
        };
        assert_eq!(Variable::at(address), Some(variable));
        assert_eq!(variable.address(), Some(address));
        let entry = dictionaries(&[]).entry(0, address).unwrap();
        assert_eq!(entry.offset, Some((image.start() + offset) as u16));
    }
}

#[test]
fn all_types_overlay_one_image() {
    #[rustfmt::skip]
    let types = [
        (0xA000, 0x02, 1), (0xA040, 0x05, 1), (0xA080, 0x01, 1), (0xA0C0, 0x03, 2),
        (0xA100, 0x06, 2), (0xA140, 0x10, 3), (0xA180, 0x16, 3), (0xA1C0, 0x04, 4),
        (0xA200, 0x07, 4), (0xA240, 0x08, 4), (0xA280, 0x18, 5), (0xA2C0, 0x12, 5),
        (0xA300, 0x19, 6), (0xA340, 0x13, 6), (0xA380, 0x1A, 7), (0xA3C0, 0x14, 7),
        (0xA400, 0x15, 8), (0xA440, 0x1B, 8),
    ];
    for (index, number, size) in types {
        let mut all = dictionaries(&[]);
        let mut port = Plain(all.port(0));
        let (input, output) = (Address::new(index, 2), Address::new(index + 0x480, 2));
        for (address, mappable) in [(input, Mappable::Transmit), (output, Mappable::Receive)] {
            let entry = port.0.entry(address).unwrap();
            assert_eq!(
                (entry.data_type, entry.mappable),
                (DataType(number), mappable)
            );
        }
        let value = &[1, 2, 3, 4, 5, 6, 7, 8][..size];
        assert_eq!(port.put(input, value), Err(Abort::READ_ONLY));
        port.put(output, value).unwrap();
        assert_eq!(port.upload(output).unwrap(), value);
        assert_eq!(port.upload(input).unwrap(), vec![0; size]);
        let bytes = (1..=3 * size as u8).map(|sub| port.0.get(0xA4C0, sub).unwrap() as u8);
        let zeros = &[0; 8][..size];
        assert_eq!(bytes.collect::<Vec<_>>(), [zeros, value, zeros].concat());
        assert_eq!(all.entry(1, output).unwrap().value, 0);
    }
}

#[test]
fn only_variables_within_the_image_exist() {
    let all = dictionaries(&[]);
    let entry = |index, sub| {
        all.entry(0, Address::new(index, sub))
            .map(|entry| entry.value)
    };
    let count = IMAGE_BYTES / 3;
    let (last, rest) = (0xA140 + (count / 254) as u16, (count % 254) as u8);
    assert_eq!(entry(0xA140, 0), Ok(254));
    assert_eq!(entry(0xA140, 255), Err(Abort::NO_SUB_INDEX));
    assert_eq!(entry(last, 0), Ok(rest.into()));
    assert_eq!(entry(last, rest), Ok(0));
    assert_eq!(entry(last, rest + 1), Err(Abort::NO_SUB_INDEX));
    assert_eq!(entry(last + 1, 0), Err(Abort::NO_OBJECT));
    assert_eq!(entry(0xA900, 1), Err(Abort::NO_OBJECT));
}

#[test]
fn some_places_have_no_address() {
    for (data_type, offset) in [
        (DataType::UNSIGNED32, 2),
        (DataType::REAL64, 0),
        (DataType::UNSIGNED8, 64 * 254),
    ] {
        let image = Image::Input;
        assert_eq!(
            Variable {
                image,
                data_type,
                offset
            }
            .address(),
            None
        );
    }
}
