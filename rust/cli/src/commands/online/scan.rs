//! `fieldspan scan`.

use std::fs::{self, File};
use std::io::Write;
use std::path::{Path, PathBuf};

use fieldspan_plant::device::DeviceFile;
use miette::{Result, bail, miette};
use serde_json::json;

use super::connection::Connection;
use super::output::{result, with_progress};
use crate::online::compare::{Difference, compare};
use crate::online::scan::{Scan, scan};
use crate::online::{Client, Site, Target, first_plant};

#[derive(clap::Args)]
pub struct Args {
    /// Another network to scan, through a gateway: its number, or its name in the plant.
    #[arg(value_name = "NETWORK")]
    remote: Option<String>,
    /// The node IDs to look for, such as 1-16,127.
    #[arg(long, value_name = "LIST", default_value = "1-240", value_parser = node_list)]
    nodes: NodeList,
    /// Writes a first plant file. One that exists is never replaced.
    #[arg(long, value_name = "FILE", conflicts_with_all = ["plant", "remote"])]
    write_plant: Option<PathBuf>,
    /// A folder of device files, from which each node gets the one with its vendor and product.
    #[arg(long, value_name = "DIR", requires = "write_plant")]
    files: Option<PathBuf>,
    /// Prints JSON.
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    connection: Connection,
}

#[derive(Clone)]
struct NodeList(Vec<u8>);

fn node_list(text: &str) -> Result<NodeList, &'static str> {
    let id = |it: &str| it.trim().parse().ok().filter(|id| (1..=240).contains(id));
    let range = |it: &str| {
        let (low, high) = it.split_once('-').unwrap_or((it, it));
        Some(id(low)?..=id(high)?).filter(|it| !it.is_empty())
    };
    let ranges: Option<Vec<_>> = text.split(',').map(range).collect();
    let ranges = ranges.ok_or("write node IDs from 1 to 240, such as 1-16,127")?;
    Ok(NodeList(
        (1..=240)
            .filter(|id| ranges.iter().any(|it| it.contains(id)))
            .collect(),
    ))
}

pub fn run(args: Args) -> Result<()> {
    let (settings, site) = args.connection.prepare()?;
    let remote = args
        .remote
        .map(|it| Site::network_number(site.as_ref(), &it))
        .transpose()?;
    if let Some(path) = args.write_plant.as_ref().filter(|it| it.exists()) {
        bail!(
            help = "--plant compares with it",
            "{} exists already",
            path.display()
        );
    }
    let files = args
        .files
        .zip(args.write_plant.as_ref())
        .map(|(folder, plant)| device_files(&folder, plant));
    let files = files.transpose()?.unwrap_or_default();

    let NodeList(mut nodes) = args.nodes;
    let protocol = site.as_ref().and_then(|it| {
        it.protocol_of(Target {
            network: remote,
            node: 0,
        })
    });
    nodes.retain(|&id| id <= 127 || protocol.is_none_or(|it| !it.is_can()));
    let (mut client, nodes) = (Client::open(settings)?, &nodes);
    let found = with_progress(false, |report| scan(&mut client, remote, nodes, report))?;
    let differences = site.map(|site| {
        with_progress(false, |report| {
            compare(&mut client, &site, &found, nodes, report)
        })
    });
    let differences = differences.transpose()?;
    if found.is_passive {
        eprintln!("note: the MN does not invite node 253, so this is only what was overheard");
    }
    result(
        args.json,
        to_json(&found, differences.as_deref()),
        table(&found, differences.as_deref()),
    );

    if let Some(path) = &args.write_plant {
        let text = first_plant::write(&found, &client.settings, &files);
        (File::create_new(path).and_then(|mut file| file.write_all(text.as_bytes())))
            .map_err(|error| miette!("cannot write {}: {error}", path.display()))?;
        eprintln!("wrote {}", path.display());
    }
    if differences.is_some_and(|it| !it.is_empty()) {
        bail!("the network differs from the plant");
    }
    Ok(())
}

/// Each with its path as seen from the plant file.
fn device_files(folder: &Path, plant: &Path) -> Result<Vec<(String, DeviceFile)>> {
    let unreadable = |error| miette!("cannot read {}: {error}", folder.display());
    let home = plant
        .parent()
        .and_then(|it| Path::new(".").join(it).canonicalize().ok())
        .unwrap_or_default();
    let entries = folder
        .canonicalize()
        .and_then(fs::read_dir)
        .map_err(unreadable)?;
    let mut paths: Vec<PathBuf> = entries.flatten().map(|it| it.path()).collect();
    paths.retain(|path| {
        path.extension()
            .is_some_and(|it| it.eq_ignore_ascii_case("eds") || it.eq_ignore_ascii_case("xdd"))
    });
    paths.sort();
    let load = |path: &PathBuf| {
        let file = DeviceFile::load(path)
            .inspect_err(|error| eprintln!("warning: {error}"))
            .ok()?;
        Some((
            path.strip_prefix(&home)
                .unwrap_or(path)
                .display()
                .to_string(),
            file,
        ))
    };
    Ok(paths.iter().filter_map(load).collect())
}

fn to_json(scan: &Scan, differences: Option<&[Difference]>) -> serde_json::Value {
    let nodes: Vec<_> = scan.nodes.iter().map(|it| it.to_json()).collect();
    let protocol = scan.remote.is_none().then(|| scan.protocol.name());
    let mut json = json!({"network": scan.remote, "protocol": protocol, "passive": scan.is_passive, "nodes": nodes});
    if let Some(differences) = differences {
        json["differences"] = differences.iter().map(Difference::to_json).collect();
    }
    json
}

fn table(scan: &Scan, differences: Option<&[Difference]>) -> String {
    let mut lines = vec![match scan.nodes.is_empty() {
        true => "no node answers".to_owned(),
        false => {
            "node  state            type      vendor    product   revision  serial    name".into()
        }
    }];
    for found in &scan.nodes {
        let identity = found
            .identity
            .map(|it| it.map_or("-       ".into(), |it| format!("{it:08X}")))
            .join("  ");
        let (state, name) = (
            found.state.as_deref().unwrap_or("-"),
            found.name.as_deref().unwrap_or(""),
        );
        lines.push(
            format!("{:4}  {state:15}  {identity}  {name}", found.node)
                .trim_end()
                .into(),
        );
    }
    if let Some(differences) = differences {
        lines.push(
            if differences.is_empty() {
                "\nthe network matches the plant"
            } else {
                ""
            }
            .into(),
        );
        lines.extend(differences.iter().map(|it| {
            let name = it
                .name
                .as_ref()
                .map(|name| format!(" ({name})"))
                .unwrap_or_default();
            format!("node {}{name} {}", it.node, it.text)
        }));
    }
    lines.join("\n")
}
