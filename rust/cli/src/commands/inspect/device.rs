//! The view of a device file.

use fieldspan_od::Mappable;
use fieldspan_plant::device::{DeviceFile, Network, printable};
use serde_json::{Value as Json, json};

use super::entries;

pub fn text(file: &DeviceFile) -> String {
    let info = &file.info;
    let hex = |label, number: Option<u32>| number.map(|number| format!("{label} 0x{number:08X}"));
    let network = match file.network {
        Network::Canopen => "CANopen",
        Network::Powerlink => "POWERLINK",
    };
    let mappable = file
        .entries()
        .filter(|entry| entry.mappable != Mappable::No)
        .count();
    let mapping = info.granularity.map(|bits| match bits {
        0 => "fixed mapping".to_owned(),
        bits => format!("mapped in units of {bits} bit"),
    });
    let modules = file
        .connected_modules
        .iter()
        .map(|number| file.modules.get(number).map(|module| module.name.clone()));
    let place = file.commissioning.clone().unwrap_or_default();
    let facts = [
        (
            "File",
            format!(
                "{} ({network} {})",
                file.name,
                file.format.name().to_uppercase()
            ),
        ),
        (
            "Vendor",
            join([
                Some(info.vendor_name.clone()),
                hex("ID", info.vendor_number),
            ]),
        ),
        (
            "Product",
            join([
                Some(info.product_name.clone()),
                hex("code", info.product_number),
                hex("revision", info.revision_number),
            ]),
        ),
        ("Order code", info.order_code.clone()),
        (
            "kbit/s",
            join(
                info.bit_rates
                    .iter()
                    .map(|rate| Some((rate / 1000).to_string())),
            ),
        ),
        (
            "PDOs",
            join([
                info.receive_pdos.map(|n| format!("{n} receive")),
                info.transmit_pdos.map(|n| format!("{n} transmit")),
                mapping,
            ]),
        ),
        (
            "Node",
            join([
                place.node.map(|node| node.to_string()),
                Some(place.node_name),
                place.bit_rate.map(|rate| format!("{} kbit/s", rate / 1000)),
            ]),
        ),
        ("Modules", join(modules)),
        (
            "Dictionary",
            format!(
                "{} objects, {} entries, {mappable} mappable",
                file.objects.len(),
                file.entries().count()
            ),
        ),
    ];
    let stated = facts.iter().filter(|(_, fact)| !fact.is_empty());
    let summary: String = stated
        .map(|(label, fact)| format!("{label:12}{}\n", printable(fact)))
        .collect();
    format!("{summary}\n{}", entries::text(file))
}

fn join(parts: impl IntoIterator<Item = Option<String>>) -> String {
    let parts: Vec<_> = parts
        .into_iter()
        .flatten()
        .filter(|part| !part.is_empty())
        .collect();
    parts.join(", ")
}

pub fn json(file: &DeviceFile) -> Json {
    let info = &file.info;
    let commissioning = file.commissioning.as_ref().map(|place| {
        json!({
            "node": place.node,
            "node_name": place.node_name,
            "bitrate": place.bit_rate,
            "network": place.network,
            "network_name": place.network_name,
            "manager": place.manager,
        })
    });
    let warnings = file
        .warnings
        .iter()
        .map(|warning| json!({ "line": warning.line, "message": warning.message }));
    json!({
        "format": file.format.name(),
        "protocol": if file.network == Network::Powerlink { "powerlink" } else { "canopen" },
        "device": {
            "vendor_name": info.vendor_name,
            "vendor_number": info.vendor_number,
            "product_name": info.product_name,
            "product_number": info.product_number,
            "revision_number": info.revision_number,
            "order_code": info.order_code,
            "bitrates": info.bit_rates,
            "granularity": info.granularity,
            "receive_pdos": info.receive_pdos,
            "transmit_pdos": info.transmit_pdos,
            "features": info.features,
        },
        "commissioning": commissioning,
        "entries": entries::json(file),
        "warnings": Json::from_iter(warnings),
    })
}
