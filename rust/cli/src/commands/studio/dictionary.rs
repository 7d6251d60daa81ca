//! The dictionary of a device or a gateway's port, and what the linker does with it.

use fieldspan_od::table::Shape;
use fieldspan_od::{Address, DataType};
use fieldspan_plant::build::{Node, Pdo, Write};
use fieldspan_plant::device::{self, DeviceFile, Entry};
use fieldspan_plant::{Build, Plant};
use miette::{Result, miette};
use serde_json::{Value, json};

use super::draft::Analysis;
use crate::online::value::{number, raw};

/// A device's name, or `GATEWAY.NETWORK`: as in the simulator.
pub fn node_name(plant: &Plant, node: Node) -> String {
    match node {
        Node::Device(device) => plant.devices[device].name.clone(),
        Node::Port(id) => {
            let network = &plant.networks[plant.port(id).network];
            format!("{}.{}", plant.gateways[id.gateway].name, network.name)
        }
    }
}

pub fn of(analysis: &Analysis, name: &str) -> Result<Value> {
    let plant = analysis.plant.as_ref().map_err(Clone::clone)?;
    let build = analysis.build.as_deref().ok();
    let ports = plant.ports().map(|it| Node::Port(it.0));
    let mut nodes = (0..plant.devices.len()).map(Node::Device).chain(ports);
    let node = (nodes.find(|&it| node_name(plant, it) == name))
        .ok_or_else(|| miette!("the plant has no node `{name}`"))?;
    let (file, id, settings, writes) = match node {
        Node::Device(position) => {
            let device = &plant.devices[position];
            let writes = build.map(|it| &it.devices[position].writes[..]);
            (device.file.clone(), device.node, &device.set[..], writes)
        }
        Node::Port(port) => {
            let file = build.map(|it| it.port_file(port).into());
            (file, plant.port(port).node, &[][..], None)
        }
    };
    let (file, writes): (Option<&DeviceFile>, _) = (file.as_deref(), writes.unwrap_or_default());
    let objects = file.iter().flat_map(|it| it.objects.values());
    let entries = objects.flat_map(|object| object.entries.values().map(move |it| (object, it)));
    let entries = entries.map(|(object, entry)| {
        let mut row = describe(entry, id);
        row["object"] = (object.shape != Shape::Variable)
            .then_some(&*object.name)
            .into();
        let last = writes.iter().rfind(|it| it.address == entry.address);
        row["boot"] = last
            .map(|it| show(entry.address, &it.data, entry.data_type))
            .into();
        if let Some(setting) = settings.iter().find(|it| it.address == entry.address) {
            // The plant file may call the entry by its name.
            let key = analysis.text.get(setting.span.clone());
            let key = key.and_then(|it| it.parse::<toml_edit::Key>().ok());
            row["key"] = key.as_ref().map(|it| it.get()).into();
            row["set"] = typed(&setting.data, entry.data_type).into();
        }
        row
    });
    let write = |Write { address, data }: &Write| {
        let data_type = file
            .and_then(|it| it.entry(*address))
            .map(|it| it.data_type);
        let value = show(*address, data, data_type.unwrap_or(DataType::DOMAIN));
        json!([
            address.to_string(),
            file.and_then(|it| it.full_name(*address)),
            value
        ])
    };
    Ok(json!({
        "entries": entries.collect::<Value>(),
        "writes": writes.iter().map(write).collect::<Value>(),
        "pdos": build.map(|it| pdos(it, node)),
    }))
}

fn describe(entry: &Entry, node: u8) -> Value {
    let (data_type, limits) = (entry.data_type, entry.limits(node));
    let limit = |raw: Option<u64>| raw.map(|it| number(it, data_type).to_string());
    json!({
        "address": entry.address.to_string(),
        "name": entry.name,
        "type": data_type.to_string(),
        "numeric": data_type.size().is_some(),
        "access": entry.access.name(),
        "writable": entry.access.is_writable(),
        "sends": entry.mappable.can_transmit(),
        "receives": entry.mappable.can_receive(),
        "low": limit(limits.low),
        "high": limit(limits.high),
        "default": entry.default_bytes(node).map(|it| show(entry.address, &it, data_type)),
    })
}

/// The long numbers of the communication profile are bit fields and codes, so they are in hex.
fn show(address: Address, data: &[u8], data_type: DataType) -> String {
    const LONGEST: usize = 128;
    match data {
        _ if data.len() > LONGEST => typed(&data[..LONGEST], data_type) + "…",
        [_, _, _, _] if address.index < 0x2000 && data_type == DataType::UNSIGNED32 => {
            format!("0x{:08X}", raw(data))
        }
        _ => typed(data, data_type),
    }
}

/// As one would type it.
fn typed(data: &[u8], data_type: DataType) -> String {
    match device::Value::from_bytes(data, data_type) {
        device::Value::Number(raw) => number(raw, data_type).to_string(),
        other => other.spell(data_type),
    }
}

fn pdos(build: &Build, node: Node) -> Value {
    let (plant, own) = (&build.plant, build.network_of(node));
    let networks = build.networks.iter().enumerate();
    let joined = networks.filter(|it| plant.are_joined(it.0, own));
    let mut pdos: Vec<&Pdo> = joined.flat_map(|it| &it.1.pdos).collect();
    pdos.retain(|it| it.producer == node || it.consumers.contains(&node));
    // A PDO that crosses a bridge is listed on both sides.
    pdos.sort_by_key(|it| (it.producer != node, it.frame, it.producer));
    pdos.dedup_by_key(|it| (it.frame, it.producer, it.consumers.clone()));
    let rows = pdos.iter().map(|pdo| {
        let sends = pdo.producer == node;
        let peers = match sends {
            true => &pdo.consumers[..],
            false => std::slice::from_ref(&pdo.producer),
        };
        let contents = pdo.contents.iter();
        json!({
            "frame": pdo.frame.to_string(), "sends": sends, "bytes": pdo.bytes,
            "cyclic": pdo.cyclic, "event_timer_ms": pdo.event_timer_ms,
            "peers": peers.iter().map(|&it| build.node_name(it)).collect::<Value>(),
            "contents": contents.map(|it| json!([it.name, it.bit_offset, it.bits])).collect::<Value>(),
        })
    });
    rows.collect()
}
