//! A first plant file from a scan.

use std::fmt::Write;

use fieldspan_gateway::Protocol;
use fieldspan_plant::device::{DeviceFile, Network, printable};
use fieldspan_powerlink::node::MN;

use super::Settings;
use super::compare::stated_identity;
use super::scan::{Found, PARTS, Scan};

/// `files` are the device files to choose from, each with its path as the plant is to name it.
pub fn write(scan: &Scan, settings: &Settings, files: &[(String, DeviceFile)]) -> String {
    let is_can = scan.protocol.is_can();
    let (id, protocol) = (settings.network.unwrap_or(1), scan.protocol.name());
    let mut text =
        format!("format = 1\n\n[networks.field]\nid = {id}\nprotocol = \"{protocol}\"\n");
    const GUESS: &str = "  # a guess: check it";
    _ = match settings.bitrate {
        _ if !is_can => writeln!(text, "cycle = \"20ms\"{GUESS}"),
        0 => writeln!(text, "bitrate = 500_000{GUESS}"),
        rate => writeln!(text, "bitrate = {rate}"),
    };
    _ = match settings.data_bitrate {
        _ if scan.protocol != Protocol::CanopenFd => Ok(()),
        Some(rate) => writeln!(text, "data_bitrate = {rate}"),
        None => writeln!(text, "data_bitrate = 2_000_000{GUESS}"),
    };
    let is_free = |id: &u8| scan.nodes.iter().all(|it| it.node != *id);
    let port = match (is_can, (1..=127).rev().find(is_free)) {
        (true, Some(node)) => format!("node = {node}, manager = true"),
        (false, Some(node)) => format!("node = {node}"),
        (_, None) => "node = 127".into(),
    };
    _ = write!(
        text,
        "\n# The gateway that is to join these devices.\n[gateways.gw]\nports.field = {{ {port} }}\n"
    );
    for found in &scan.nodes {
        text += &device(found, is_can, files);
    }
    if !is_can && is_free(&MN) {
        _ = write!(
            text,
            "\n# No MN was found.\n[devices.plc]\nnetwork = \"field\"\nnode = {MN}\n"
        );
    }
    text + "\n# [[links]]\n# from = \"DEVICE.6041:00\"\n# to = \"DEVICE.SIGNAL\"\n"
}

fn device(found: &Found, is_can: bool, files: &[(String, DeviceFile)]) -> String {
    let node = found.node;
    let parts = PARTS.iter().zip(found.identity);
    let parts = parts
        .filter_map(|(part, value)| Some(format!("{} {:08X}h", part.replace('_', " "), value?)));
    let about: Vec<String> = found
        .name
        .iter()
        .map(|it| printable(it))
        .chain(parts)
        .collect();
    let is_its = |(_, file): &&(String, DeviceFile)| {
        let stated = stated_identity(file, node);
        let agrees = stated
            .iter()
            .zip(found.identity)
            .all(|(stated, actual)| stated.is_none() || *stated == actual);
        agrees
            && stated[1].is_some()
            && stated[2].is_some()
            && (file.network == Network::Canopen) == is_can
    };
    let mut fitting: Vec<_> = files.iter().filter(is_its).collect();
    fitting.sort_by_key(|(_, file)| file.info.revision_number != found.identity[3]);
    let file = match fitting.first() {
        // A JSON string is a TOML string.
        Some((path, _)) => format!("file = {}", serde_json::Value::from(path.as_str())),
        None => format!(
            "# file = \"node{node}.{}\"",
            if is_can { "eds" } else { "xdd" }
        ),
    };
    format!(
        "\n# {}\n[devices.node{node}]\nnetwork = \"field\"\nnode = {node}\n{file}\n",
        about.join(", ")
    )
}
