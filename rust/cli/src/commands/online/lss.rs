//! `fieldspan lss`.

use fieldspan_canopen::lss::Identity;
use fieldspan_od::Duration;
use serde_json::json;

use super::connection::{Connection, bitrate, time};
use super::output::{result, with_progress};
use crate::online::Client;
use crate::online::lss::{Change, Choice, configure};

#[derive(clap::Args)]
pub struct Args {
    /// The device that has this node ID now. By default it is the first that has none.
    #[arg(long, value_parser = clap::value_parser!(u8).range(1..=127))]
    node: Option<u8>,
    /// The device with this identity, in hex.
    #[arg(long, value_name = "VENDOR:PRODUCT:REVISION:SERIAL", value_parser = identity, conflicts_with = "node")]
    identity: Option<Identity>,
    /// Its new node ID. With nothing to set, the device is only shown.
    #[arg(long, value_name = "NODE", value_parser = clap::value_parser!(u8).range(1..=127))]
    set_node: Option<u8>,
    /// Its bit rate from the next power-on.
    #[arg(long, value_name = "RATE", value_parser = bitrate, conflicts_with = "no_store")]
    set_bitrate: Option<u32>,
    /// Does not ask the device to store the change.
    #[arg(long)]
    no_store: bool,
    /// The wait at each of a search's 133 steps.
    #[arg(long, value_name = "TIME", default_value = "50ms", value_parser = time)]
    step: Duration,
    /// Prints JSON.
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    connection: Connection,
}

fn identity(text: &str) -> Result<Identity, &'static str> {
    let part =
        |it: &str| u32::from_str_radix(it.trim_start_matches("0x").trim_end_matches('h'), 16).ok();
    let parts: Option<Vec<u32>> = text.split(':').map(part).collect();
    parts
        .and_then(|it| it.try_into().ok())
        .ok_or("write the four numbers of 1018h in hex, such as 319:2A:1:10F3")
}

pub fn run(args: Args) -> miette::Result<()> {
    let choice = args
        .identity
        .map(Choice::Identity)
        .or(args.node.map(Choice::Node))
        .unwrap_or(Choice::Unconfigured);
    let (node, bitrate) = (args.set_node, args.set_bitrate);
    let store = !args.no_store && (node.is_some() || bitrate.is_some());
    let mut client = Client::open(args.connection.prepare()?.0)?;
    let device = with_progress(false, |report| {
        configure(
            &mut client,
            choice,
            Change {
                node,
                bitrate,
                store,
            },
            args.step,
            report,
        )
    })?;

    let [vendor, product, revision, serial] = device.identity;
    let mut text = format!("{vendor:X}:{product:X}:{revision:X}:{serial:X} ");
    text += &match (device.node, node) {
        (None, None) => "has no node ID".into(),
        (Some(old), None) => format!("is node {old}"),
        (None, Some(new)) => format!("is node {new} now"),
        (Some(old), Some(new)) => {
            format!("is node {old}, and becomes node {new} at its next reset")
        }
    };
    text.extend(bitrate.map(|rate| format!("; {} kbit/s from its next power-on", rate / 1000)));
    let json = json!({
        "vendor": vendor, "product": product, "revision": revision, "serial": serial,
        "node": device.node, "new_node": node, "new_bitrate": bitrate, "stored": store,
    });
    result(args.json, json, text);
    Ok(())
}
