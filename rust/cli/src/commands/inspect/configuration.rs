//! The view of a gateway's stored configuration.

use std::collections::BTreeMap;

use fieldspan_gateway::config::{self, Configuration, PortSettings, Protocol};
use fieldspan_gateway::objects::{self, LINK_TARGET};
use fieldspan_gateway::{Link, OnLoss};
use fieldspan_od::table::Shape;
use fieldspan_od::{self as od, Abort, Address, DataType, Dictionary, Limits};
use fieldspan_plant::device::{AccessType, DeviceFile, Entry, Object, Value, printable};
use serde_json::{Value as Json, json};

use super::entries;
use crate::table::table;

/// A port with the entries that the configuration sets.
struct Port<'a> {
    settings: PortSettings<'a>,
    dictionary: DeviceFile,
    links: Vec<Link>,
}

impl<'a> Port<'a> {
    fn new(port: config::Port<'a>) -> Self {
        let settings = port.settings;
        let values: BTreeMap<_, _> = port
            .values
            .records()
            .map(|record| (record.address, record.data))
            .collect();
        let known = DeviceFile::from_tables(
            objects::tables_of(settings.protocol, settings.node),
            settings.node,
            |address| values.contains_key(&address),
        );
        let mut dictionary = DeviceFile::default();
        for (&address, &data) in &values {
            let entry = add_entry(&mut dictionary, &known, address);
            entry.configured = Some(Value::from_bytes(data, entry.data_type));
        }
        let numbers = values
            .keys()
            .filter_map(|&address| Link::locate(address))
            .filter(|&(array, _)| array == LINK_TARGET);
        let links = numbers
            .filter_map(|(_, number)| Link::read(&Stored(&dictionary), number))
            .collect();
        Self {
            settings,
            dictionary,
            links,
        }
    }
}

/// Lets the gateway's own code read links from the stored values.
struct Stored<'a>(&'a DeviceFile);

impl Dictionary for Stored<'_> {
    fn entry(&self, address: Address) -> Result<od::Entry, Abort> {
        let entry = self.0.entry(address).ok_or(Abort::NO_OBJECT)?;
        let value = entry.number(0).unwrap_or(0);
        Ok(od::Entry {
            data_type: entry.data_type,
            value,
            ..od::Entry::count(0)
        })
    }

    fn limits(&self, _: Address) -> Limits {
        Limits::NONE
    }

    fn set(&mut self, _: Address, _: u64) -> Result<(), Abort> {
        Err(Abort::READ_ONLY)
    }

    fn bytes(&self, _: Address) -> &[u8] {
        &[]
    }

    fn stage(&mut self, _: Address, _: usize, _: &[u8]) -> Result<(), Abort> {
        Err(Abort::READ_ONLY)
    }

    fn staged(&self) -> &[u8] {
        &[]
    }

    fn commit(&mut self, _: Address) -> Result<(), Abort> {
        Err(Abort::READ_ONLY)
    }

    fn memory(&self) -> &[u8] {
        &[]
    }

    fn memory_mut(&mut self) -> &mut [u8] {
        &mut []
    }
}

/// An entry that this build does not know, such as a newer release's, is shown as bytes.
fn add_entry<'a>(
    dictionary: &'a mut DeviceFile,
    known: &DeviceFile,
    address: Address,
) -> &'a mut Entry {
    let variable = || {
        DeviceFile::default()
            .add_network_variable(address, "Network variable")
            .cloned()
    };
    let unknown = || Entry::new(address, "(unknown)", DataType::DOMAIN, AccessType::Rw);
    let entry = known
        .entry(address)
        .cloned()
        .or_else(variable)
        .unwrap_or_else(unknown);
    let (name, shape) = known
        .objects
        .get(&address.index)
        .map_or(("", Shape::Record), |object| (&object.name, object.shape));
    let object = dictionary
        .objects
        .entry(address.index)
        .or_insert_with(|| Object::new(address.index, name, shape));
    object.entries.entry(address.sub).or_insert(entry)
}

pub fn text(configuration: &Configuration) -> String {
    let ports: Vec<_> = configuration.ports().map(Port::new).collect();
    let port_rows = ports.iter().map(|port| {
        let PortSettings {
            name,
            network,
            protocol,
            node,
            bitrate,
            data_bitrate,
        } = port.settings;
        let rate = match protocol {
            Protocol::Canopen => format!("{} kbit/s", bitrate / 1000),
            Protocol::CanopenFd => format!("{} / {} kbit/s", bitrate / 1000, data_bitrate / 1000),
            Protocol::Powerlink => String::new(),
        };
        [
            name.to_owned(),
            network.to_string(),
            protocol.name().to_owned(),
            node.to_string(),
            rate,
        ]
    });
    let mut text = format!(
        "Gateway {}, {} bytes\n\n",
        printable(configuration.name),
        configuration.as_bytes().len()
    );
    text += &table(
        ["Port", "Network", "Protocol", "Node", "Bit rate"],
        &Vec::from_iter(port_rows),
    );

    let link_rows = ports
        .iter()
        .flat_map(|port| port.links.iter().map(|link| link_row(link, port, &ports)));
    let link_rows = Vec::from_iter(link_rows);
    if link_rows.is_empty() {
        text += "\nNo links\n";
    } else {
        text += &format!(
            "\n{}",
            table(
                ["Link from", "Sender", "To", "Receiver", "Bits", "On loss"],
                &link_rows
            )
        );
    }
    for port in ports
        .iter()
        .filter(|port| !port.dictionary.objects.is_empty())
    {
        text += &format!(
            "\nPower-on values of port {}\n{}",
            printable(port.settings.name),
            entries::text(&port.dictionary)
        );
    }
    text
}

fn link_row(link: &Link, target: &Port, ports: &[Port]) -> [String; 6] {
    let source = ports
        .iter()
        .find(|port| port.settings.network == link.source_network);
    let source = source.map_or(format!("network {}", link.source_network), |port| {
        port.settings.name.to_owned()
    });
    let place = |port: &str, address, bit| match bit {
        0 => format!("{port} {address}"),
        bit => format!("{port} {address} bit {bit}"),
    };
    let node = |node| {
        if node == 0 {
            String::new()
        } else {
            format!("node {node}")
        }
    };
    [
        place(&source, link.source, link.source_bit),
        node(link.source_node),
        place(target.settings.name, link.target, link.target_bit),
        node(link.target_node),
        link.bits.to_string(),
        match link.on_loss {
            OnLoss::Value(value) => format!("0x{value:X}"),
            OnLoss::Hold => "hold".to_owned(),
        },
    ]
}

pub fn json(configuration: &Configuration) -> Json {
    let (mut ports, mut links, mut entries) = (Vec::new(), Vec::new(), Vec::new());
    for port in configuration.ports().map(Port::new) {
        let settings = port.settings;
        ports.push(json!({
            "name": settings.name,
            "network": settings.network,
            "protocol": settings.protocol.name(),
            "node": settings.node,
            "bitrate": settings.bitrate,
            "data_bitrate": settings.data_bitrate,
        }));
        let end = |network: u8, node: u8, address: Address, bit: u8| json!({ "network": network, "node": node, "index": address.index, "subindex": address.sub, "bit": bit });
        links.extend(port.links.iter().map(|link| {
            let on_loss = match link.on_loss {
                OnLoss::Value(value) => json!(value),
                OnLoss::Hold => json!("hold"),
            };
            json!({
                "from": end(link.source_network, link.source_node, link.source, link.source_bit),
                "to": end(settings.network, link.target_node, link.target, link.target_bit),
                "bits": link.bits,
                "on_loss": on_loss,
            })
        }));
        entries.extend(
            entries::json(&port.dictionary)
                .into_iter()
                .map(|mut entry| {
                    entry["port"] = settings.name.into();
                    entry
                }),
        );
    }
    json!({ "format": "cfg", "gateway": configuration.name, "ports": ports, "links": links, "entries": entries })
}
