//! `fieldspan read` and `fieldspan write`.

use std::path::PathBuf;
use std::sync::Arc;

use fieldspan_od::{DataType, Limits};
use fieldspan_plant::device::DeviceFile;
use miette::{Result, miette};
use serde_json::json;

use super::connection::{Connection, read_input};
use super::output::{result, say, with_progress};
use crate::online::entry::{Described, find};
use crate::online::value::{self, Reading};
use crate::online::{Client, Site, Target};

#[derive(clap::Args)]
struct Entry {
    /// NODE or NETWORK.NODE. With a plant, either may be a name.
    node: String,
    /// INDEX:SUB in hex, such as 1018:01, or a name from the device's file.
    entry: String,
    /// The device's EDS, DCF, XDD or XDC, for names, types and limits.
    #[arg(long)]
    file: Option<PathBuf>,
    /// The type, in place of the file's: bool, u8 to u64, i8 to i64, f32, f64, string or bytes.
    #[arg(long = "type", value_name = "TYPE", value_parser = data_type)]
    data_type: Option<DataType>,
    /// Prints JSON.
    #[arg(long)]
    json: bool,
}

#[derive(clap::Args)]
pub struct ReadArgs {
    #[command(flatten)]
    entry: Entry,
    /// Saves the bytes in this file.
    #[arg(short, long, value_name = "FILE")]
    output: Option<PathBuf>,
    #[command(flatten)]
    connection: Connection,
}

#[derive(clap::Args)]
pub struct WriteArgs {
    #[command(flatten)]
    entry: Entry,
    /// A number (decimal, or 0x for hex), true or false, text, or hex bytes, as the type asks.
    #[arg(required_unless_present = "input", allow_negative_numbers = true)]
    value: Option<String>,
    /// Writes this file's bytes.
    #[arg(short, long, value_name = "FILE", conflicts_with = "value")]
    input: Option<PathBuf>,
    #[command(flatten)]
    connection: Connection,
}

fn data_type(text: &str) -> Result<DataType, &'static str> {
    value::parse_type(text).ok_or("write bool, u8 to u64, i8 to i64, f32, f64, string or bytes")
}

impl Entry {
    fn open(&self, connection: &Connection) -> Result<(Client, Target, Described)> {
        let (settings, site) = connection.prepare()?;
        let target = Site::target(site.as_ref(), &self.node)?;
        let file = match &self.file {
            Some(path) => Some(Arc::new(DeviceFile::load(path)?)),
            None => site
                .as_ref()
                .and_then(|site| site.member(target)?.file(&site.build)),
        };
        let client = Client::open(settings)?;
        let is_local = client.remote(target).is_none();
        let protocol = match site.filter(|_| !is_local) {
            Some(site) => site.protocol_of(target),
            None => is_local.then(|| client.protocol()),
        };
        let mut entry = find(&self.entry, file.as_deref(), protocol, target.node)?;
        if self.data_type.is_some() {
            (entry.data_type, entry.limits) = (self.data_type, Limits::NONE);
        }
        Ok((client, target, entry))
    }
}

fn to_json(
    target: Target,
    entry: &Described,
    reading: &Reading,
    has_value: bool,
) -> serde_json::Value {
    let mut json = json!({
        "network": target.network,
        "node": target.node,
        "index": entry.address.index,
        "subindex": entry.address.sub,
        "name": entry.name,
        "data_type": reading.data_type.map(|it| it.0),
        "size": reading.data.len(),
    });
    if has_value {
        (json["value"], json["data"]) = (reading.value(), value::hex(&reading.data).into());
    }
    json
}

pub fn read(args: ReadArgs) -> Result<()> {
    let (mut client, target, entry) = args.entry.open(&args.connection)?;
    // Only a type that is known for sure may cut an answer; a mistaken one would hide a part of it.
    let expected = entry
        .data_type
        .filter(|it| args.entry.data_type.is_none() || it.size().is_none());
    let expected = expected.or(args.output.as_ref().map(|_| DataType::DOMAIN));
    let mut reading = with_progress(false, |report| {
        client.read(target, entry.address, expected, report)
    })?;
    if let Some(data_type) = args.entry.data_type {
        reading = reading.into_type(data_type)?;
    }
    let json = to_json(target, &entry, &reading, args.output.is_none());
    let Some(path) = &args.output else {
        result(args.entry.json, json, reading.text());
        return Ok(());
    };
    std::fs::write(path, &reading.data)
        .map_err(|error| miette!("cannot write {}: {error}", path.display()))?;
    result(
        args.entry.json,
        json,
        format!("{} bytes in {}", reading.data.len(), path.display()),
    );
    Ok(())
}

pub fn write(args: WriteArgs) -> Result<()> {
    let input = args.input.as_deref().map(read_input).transpose()?;
    let (mut client, target, entry) = args.entry.open(&args.connection)?;
    let text = args.value.as_deref().unwrap_or_default();
    let data_type = match entry.data_type {
        Some(data_type) => data_type,
        None if input.is_some() => DataType::DOMAIN,
        None => value::learn_type(&mut client, target, entry.address, text)?,
    };
    let data = input.map_or_else(|| value::encode(text, data_type, entry.limits), Ok)?;
    with_progress(false, |report| {
        client.write(target, entry.address, Some(data_type), &data, report)
    })?;
    if args.entry.json {
        let written = Reading {
            data,
            data_type: Some(data_type),
        };
        say(format_args!(
            "{:#}",
            to_json(target, &entry, &written, args.input.is_none())
        ));
    }
    Ok(())
}
