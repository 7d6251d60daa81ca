//! The operations of `crate::online` that the page can start, and the confirmation that each needs.

use fieldspan_canopen::NmtCommand;
use fieldspan_gateway::config::Configuration;
use fieldspan_od::Duration;
use miette::{Result, bail, miette};
use serde_json::{Value, json};

use super::super::text;
use super::boot_report;
use crate::online::deploy::{self, Deployed};
use crate::online::flash;
use crate::online::lss::{self, Change, Choice};
use crate::online::{Client, Member, Report, Settings, Site, Target, compare, scan};

const NMT_COMMANDS: [(&str, NmtCommand); 5] = [
    ("start", NmtCommand::Start),
    ("stop", NmtCommand::Stop),
    ("pre-operational", NmtCommand::EnterPreOperational),
    ("reset", NmtCommand::ResetNode),
    ("reset communication", NmtCommand::ResetCommunication),
];
const LSS_STEP_MS: u32 = 50;

pub enum Job {
    Scan {
        remote: Option<u8>,
        nodes: Vec<u8>,
    },
    BootReport,
    Nmt(Target, (&'static str, NmtCommand)),
    Lss(Choice, Change, Duration),
    Deploy {
        target: Target,
        gateway: usize,
    },
    Flash {
        target: Target,
        program: u8,
        image: Vec<u8>,
    },
}

impl Job {
    pub fn read(request: &Value, upload: &[u8], site: &Site) -> Result<Self> {
        let target = || Ok::<_, miette::Report>(Site::target(Some(site), text(request, "node")?)?);
        let one = || match target()? {
            Target {
                node: Target::ALL, ..
            } => Err(miette!("choose one node")),
            target => Ok(target),
        };
        let number = |key: &str, most: u32| match request[key].as_str().map(str::trim) {
            None | Some("") => Ok(None),
            Some(text) => (text
                .parse()
                .ok()
                .filter(|it| (1..=most).contains(it))
                .map(Some))
            .ok_or_else(|| miette!("`{text}` is not a number from 1 to {most}")),
        };
        Ok(match text(request, "job")? {
            "scan" => {
                let (plant, name) = (&site.build.plant, text(request, "network")?);
                let position = Site::network_named(plant, name)
                    .ok_or_else(|| miette!("the saved plant has no network `{name}`"))?;
                let network = &plant.networks[position];
                let remote = (!plant.are_joined(position, site.network)).then_some(network.id);
                // Behind a gateway each absent node costs a timeout.
                let nodes = match remote {
                    Some(_) => (Member::all(plant, position).iter().map(|it| it.node)).collect(),
                    None => (1..=if network.protocol.is_can() { 127 } else { 240 }).collect(),
                };
                Self::Scan { remote, nodes }
            }
            "boot" => Self::BootReport,
            "nmt" => {
                let command = NMT_COMMANDS
                    .into_iter()
                    .find(|it| request["command"] == it.0);
                Self::Nmt(
                    target()?,
                    command.ok_or_else(|| miette!("there is no such command"))?,
                )
            }
            "lss" => {
                let node = number("new_node", 127)?.map(|it| it as u8);
                let bitrate = number("bitrate", 1_000_000)?;
                let store = node.is_some() || bitrate.is_some();
                let old = number("node", 127)?;
                let choice = old.map_or(Choice::Unconfigured, |it| Choice::Node(it as u8));
                let step = number("step", 5000)?.unwrap_or(LSS_STEP_MS);
                let change = Change {
                    node,
                    bitrate,
                    store,
                };
                Self::Lss(choice, change, Duration::from_millis(step.into()))
            }
            "deploy" => {
                let name = text(request, "gateway")?;
                let gateway = site.build.gateways.iter().position(|it| it.name == name);
                Self::Deploy {
                    gateway: gateway
                        .ok_or_else(|| miette!("the saved plant has no gateway `{name}`"))?,
                    target: one()?,
                }
            }
            "flash" if upload.is_empty() => bail!("choose a program file that is not empty"),
            "flash" => Self::Flash {
                target: one()?,
                program: number("program", 254)?.unwrap_or(1) as u8,
                image: upload.into(),
            },
            other => bail!("there is no job `{other}`"),
        })
    }

    /// `None` for a job that only reads.
    pub fn question(&self, site: &Site) -> Option<String> {
        let who = |target: Target| {
            let network = site.network_of(target).unwrap_or(site.network);
            let network = &site.build.plant.networks[network].name;
            match (target.node, site.member(target)) {
                (Target::ALL, _) => format!("every node of {network}"),
                (node, Some(member)) => format!("{} (node {node} of {network})", member.name),
                (node, None) => format!("node {node} of {network}"),
            }
        };
        Some(match self {
            Self::Scan { .. } if !site.own().protocol.is_can() => format!(
                "Scan through {}? Where no MN runs, that may put the nodes into PreOperational1.",
                site.own().name
            ),
            Self::Scan { .. } | Self::BootReport => return None,
            Self::Nmt(target, (command, _)) => format!(
                "Send \"{command}\" to {}? Its outputs may change at once.",
                who(*target)
            ),
            Self::Lss(choice, change, _) => {
                let device = match choice {
                    Choice::Node(node) => who(Target::local(*node)),
                    _ => "the first device that has no node ID".into(),
                };
                let node = change.node.map(|it| format!("node ID {it}"));
                let rate = change.bitrate.map(|it| format!("{} kbit/s", it / 1000));
                let both: Vec<String> = node.into_iter().chain(rate).collect();
                match both.is_empty() {
                    true => format!("Select {device} by LSS, and show its identity?"),
                    false => format!("Give {device} {}, and store that?", both.join(" and ")),
                }
            }
            Self::Deploy { target, gateway } => {
                let gateway = &site.build.gateways[*gateway];
                format!(
                    "Write configuration {:08X}h of {} to {}? It restarts, and its links stop meanwhile.",
                    Configuration::crc_of(&gateway.configuration),
                    gateway.name,
                    who(*target)
                )
            }
            Self::Flash {
                target,
                program,
                image,
            } => format!(
                "Replace program {program} of {} with these {} bytes? It stops and restarts.",
                who(*target),
                image.len()
            ),
        })
    }

    pub fn run(self, mut settings: Settings, site: &Site, report: Report) -> Result<Value> {
        site.complete(&mut settings);
        let client = &mut Client::open(settings)?;
        let text = match self {
            Self::Scan { remote, nodes } => {
                let found = scan::scan(client, remote, &nodes, report)?;
                let differences = compare::compare(client, site, &found, &nodes, report)?;
                return Ok(json!({
                    "passive": found.is_passive,
                    "nodes": found.nodes.iter().map(|it| it.to_json()).collect::<Value>(),
                    "differences": differences.iter().map(|it| it.to_json()).collect::<Value>(),
                }));
            }
            Self::BootReport => return boot_report::read(client, site),
            Self::Nmt(target, (name, command)) => {
                client.nmt(target, command)?;
                format!("\"{name}\" has been sent")
            }
            Self::Lss(choice, change, step) => {
                let device = lss::configure(client, choice, change, step, report)?;
                let [vendor, product, revision, serial] = device.identity;
                let place = match (device.node, change.node) {
                    (None, None) => "has no node ID".into(),
                    (Some(node), None) | (None, Some(node)) => format!("is node {node}"),
                    (_, Some(new)) => format!("becomes node {new} at its next reset"),
                };
                let rate = change
                    .bitrate
                    .map(|_| "; its bit rate changes at its next power-on");
                let rate = rate.unwrap_or_default();
                format!("device {vendor:X}:{product:X}:{revision:X}:{serial:X} {place}{rate}")
            }
            Self::Deploy { target, gateway } => {
                let file = &site.build.gateways[gateway].configuration;
                let configuration = Configuration::parse(file).map_err(|why| miette!("{why}"))?;
                match deploy::deploy(client, target, &configuration, true, report)? {
                    Deployed::Unchanged => format!("node {target} runs this configuration already"),
                    Deployed::Running(place) => format!("node {place} runs the new configuration"),
                    Deployed::Waiting | Deployed::OutOfReach => format!(
                        "node {target} has stored it, but this link cannot confirm that it runs"
                    ),
                }
            }
            Self::Flash {
                target,
                program,
                image,
            } => {
                flash::flash(client, target, program, &image, true, report)?;
                format!(
                    "node {target} has started its new program of {} bytes",
                    image.len()
                )
            }
        };
        Ok(json!({ "text": text }))
    }
}
