//! What differs between a plant and the live network.

use fieldspan_gateway::config::Configuration;
use fieldspan_gateway::storage::objects::RUNNING_CRC;
use fieldspan_od::{Abort, Address, DataType};
use fieldspan_plant::build::Node;
use fieldspan_plant::device::DeviceFile;

use super::entry::describe;
use super::error::attempt;
use super::scan::{Found, PARTS, Scan};
use super::value::Reading;
use super::{Client, Member, Progress, Report, Result, Site, Target, pdos};

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Difference {
    pub node: u8,
    pub name: Option<String>,
    /// `missing`, `unexpected`, `identity`, `setting`, `pdo` or `configuration`.
    pub kind: &'static str,
    pub text: String,
}

impl Difference {
    pub fn to_json(&self) -> serde_json::Value {
        serde_json::json!({"node": self.node, "name": self.name, "kind": self.kind, "text": self.text})
    }
}

/// The device type, vendor and product that a file states. A manager checks the same three.
pub fn stated_identity(file: &DeviceFile, node: u8) -> [Option<u32>; 3] {
    let number = |index, sub| {
        file.number(Address::new(index, sub), node)
            .map(|it| it as u32)
    };
    let stated = [
        number(0x1000, 1).or(number(0x1000, 0)),
        number(0x1018, 1)
            .filter(|&it| it != 0)
            .or(file.info.vendor_number),
        number(0x1018, 2)
            .filter(|&it| it != 0)
            .or(file.info.product_number),
    ];
    stated.map(|it| it.filter(|&it| it != 0))
}

/// Compares the nodes among `searched`, and reads what the scan has not.
pub fn compare(
    client: &mut Client,
    site: &Site,
    scan: &Scan,
    searched: &[u8],
    report: Report,
) -> Result<Vec<Difference>> {
    let target = |node| Target {
        network: scan.remote,
        node,
    };
    let plant = &site.build.plant;
    let Some(network) = site.network_of(target(0)) else {
        return Ok(Vec::new());
    };
    let mut members = Member::all(plant, network);
    // A bridge is one node, with the ID that it has on this side.
    let gateway = |it: &Member| it.place.port().map(|port| port.gateway);
    let near: Vec<usize> = members
        .iter()
        .filter(|it| it.network == network)
        .filter_map(gateway)
        .collect();
    let known: Vec<u8> = members.iter().map(|it| it.node).collect();
    members.retain(|it| {
        searched.contains(&it.node)
            && (it.network == network || gateway(it).is_none_or(|it| !near.contains(&it)))
    });

    let mut differences = Vec::new();
    for (place, member) in members.iter().enumerate() {
        report(Progress::of("comparing", place, members.len()));
        let mut note = |kind, text| {
            differences.push(Difference {
                node: member.node,
                name: Some(member.name.clone()),
                kind,
                text,
            })
        };
        match scan.nodes.iter().find(|it| it.node == member.node) {
            None => note("missing", "is in the plant, but does not answer".into()),
            Some(found) => {
                if has_identity(site, member, found, &mut note)
                    && !scan.is_passive
                    && found.identity[0].is_some()
                {
                    check_values(client, site, member, target(member.node), &mut note)?;
                }
            }
        }
    }
    let strangers = scan.nodes.iter().filter(|it| !known.contains(&it.node));
    differences.extend(strangers.map(|it| Difference {
        node: it.node,
        name: None,
        kind: "unexpected",
        text: "answers, but is not in the plant".into(),
    }));
    differences.sort_by_key(|it| it.node);
    Ok(differences)
}

type Note<'a> = &'a mut dyn FnMut(&'static str, String);

fn has_identity(site: &Site, member: &Member, found: &Found, note: Note) -> bool {
    // A gateway's board may have an identity of its own.
    let Some(file) = member
        .file(&site.build)
        .filter(|_| member.place.port().is_none())
    else {
        return true;
    };
    let mut is_same = true;
    for ((part, stated), actual) in PARTS
        .iter()
        .zip(stated_identity(&file, member.node))
        .zip(found.identity)
    {
        if let (Some(stated), Some(actual)) = (stated, actual)
            && stated != actual
        {
            note(
                "identity",
                format!(
                    "has {} {actual:08X}h, and its file says {stated:08X}h",
                    part.replace('_', " ")
                ),
            );
            is_same = false;
        }
    }
    is_same
}

fn check_values(
    client: &mut Client,
    site: &Site,
    member: &Member,
    target: Target,
    note: Note,
) -> Result<()> {
    let device = match member.place {
        Node::Device(device) => {
            for text in pdos::compare(client, &site.build, device, target)? {
                note("pdo", text);
            }
            &site.build.plant.devices[device]
        }
        Node::Port(port) => {
            let planned = Configuration::crc_of(&site.build.gateways[port.gateway].configuration);
            match attempt(client.read_number(target, RUNNING_CRC, DataType::UNSIGNED32))? {
                Ok(crc) if crc == u64::from(planned) => {}
                Ok(crc) => note(
                    "configuration",
                    format!("runs configuration {crc:08X}h, and the plant gives {planned:08X}h"),
                ),
                Err(abort) => note(
                    "configuration",
                    format!("does not say which configuration it runs: {abort}"),
                ),
            }
            return Ok(());
        }
    };
    let protocol = site.build.plant.networks[member.network].protocol;
    for (place, setting) in device.set.iter().enumerate() {
        let address = setting.address;
        if device.set[place + 1..]
            .iter()
            .any(|later| later.address == address)
        {
            continue;
        }
        let data_type =
            describe(address, device.file.as_deref(), Some(protocol), member.node).data_type;
        let planned = Reading {
            data: setting.data.clone(),
            data_type,
        };
        match attempt(client.read(target, address, data_type, &mut |_| {}))? {
            Ok(actual) if actual.data == planned.data || actual.value() == planned.value() => {}
            Ok(actual) => note(
                "setting",
                format!(
                    "has {address} = {}, and the plant sets {}",
                    actual.text(),
                    planned.text()
                ),
            ),
            Err(Abort::WRITE_ONLY) => {}
            Err(abort) => note("setting", format!("does not give {address}: {abort}")),
        }
    }
    Ok(())
}
