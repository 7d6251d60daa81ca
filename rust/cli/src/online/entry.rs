//! Which entry a person means, and what is known of it.

use fieldspan_gateway::Protocol;
use fieldspan_od::table::{self, Table};
use fieldspan_od::{Address, DataType, Limits};
use fieldspan_plant::device::{DeviceFile, printable};

use super::{Error, Result};

/// What is known of an entry before it is read.
#[derive(Clone, Debug)]
pub struct Described {
    pub address: Address,
    pub name: Option<String>,
    pub data_type: Option<DataType>,
    pub limits: Limits,
}

/// Finds an entry by its address, or by its name in the device's file.
pub fn find(
    text: &str,
    file: Option<&DeviceFile>,
    protocol: Option<Protocol>,
    node: u8,
) -> Result<Described> {
    let address = match (parse_address(text), file) {
        (Some(address), _) => address,
        (None, Some(file)) => match file.find(text) {
            Ok(entry) => entry.address,
            Err(why) => {
                let advice = format!("`fieldspan inspect {}` lists its entries", file.name);
                return Err(Error::advise(format!("`{text}`: {why}"), advice));
            }
        },
        (None, None) => {
            return Err(Error::advise(
                format!("`{text}` is not an entry such as 1018:01"),
                "a name needs the device's file: add --file or --plant",
            ));
        }
    };
    Ok(describe(address, file, protocol, node))
}

/// By the device's file, else by the communication profile.
pub fn describe(
    address: Address,
    file: Option<&DeviceFile>,
    protocol: Option<Protocol>,
    node: u8,
) -> Described {
    let (name, data_type, limits) = match file.and_then(|it| Some((it, it.entry(address)?))) {
        Some((file, entry)) => (
            file.full_name(address),
            Some(entry.data_type),
            entry.limits(node),
        ),
        None => {
            let (name, data_type) = match protocol {
                Some(protocol) => standard(address, protocol),
                None => common(address),
            }
            .unzip();
            (name, data_type, Limits::NONE)
        }
    };
    Described {
        address,
        name: name.as_deref().map(printable),
        data_type,
        limits,
    }
}

/// An entry that classic CANopen and POWERLINK give the same type, for a node that may have either.
fn common(address: Address) -> Option<(String, DataType)> {
    let other = standard(address, Protocol::Powerlink).map(|it| it.1);
    // On CANopen FD this one is a count.
    let is_count = address == Address::new(0x1000, 0);
    standard(address, Protocol::Canopen).filter(|it| Some(it.1) == other && !is_count)
}

fn standard(address: Address, protocol: Protocol) -> Option<(String, DataType)> {
    const COMMUNICATION: std::ops::Range<u16> = 0x1000..0x2000;
    COMMUNICATION.contains(&address.index).then_some(())?;
    let tables: &[Table] = fieldspan_gateway::objects::tables(protocol);
    let object = table::find(tables, address.index)?;
    let data_type = object.entry(address, 1).ok()?.data_type;
    let name = match object.field(address.sub).map(|it| it.name.0) {
        None | Some("") => object.name.0.into(),
        Some(field) => format!("{}.{field}", object.name.0),
    };
    Some((name, data_type))
}

/// As in a plant file, where a device's file tells whether `Feed` is a name. Here it always is.
pub fn parse_address(text: &str) -> Option<Address> {
    fieldspan_plant::plant::parse_address(text)
        .filter(|_| text.contains(|it: char| it.is_ascii_digit()))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_spelling_of_an_entry_is_the_same() {
        for text in [
            "6041:0A",
            "0x6041:0xa",
            "6041h:0Ah",
            "6041subA",
            " 6041 : a",
        ] {
            assert_eq!(
                parse_address(text),
                Some(Address::new(0x6041, 10)),
                "{text}"
            );
        }
        assert_eq!(parse_address("6041"), Some(Address::new(0x6041, 0)));
        for text in ["Feed", "41", "6041:100", "60410", "6041:", ""] {
            assert_eq!(parse_address(text), None, "{text}");
        }
    }
}
