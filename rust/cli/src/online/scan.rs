//! Finding the nodes of a network, and who they are.

use std::collections::BTreeMap;

use fieldspan_gateway::Protocol;
use fieldspan_od::{Abort, Address, DataType};
use fieldspan_powerlink::NmtState;
use serde_json::json;

use super::client::Transport;
use super::error::attempt;
use super::{Client, Progress, Report, Result, Target};

/// The parts of [`Found::identity`].
pub const PARTS: [&str; 5] = ["device_type", "vendor", "product", "revision", "serial"];
const DEVICE_TYPE: Address = Address::new(0x1000, 0);
const NAME: Address = Address::new(0x1008, 0);
const IDENTITY: u16 = 0x1018;
const POWERLINK_STATE: Address = Address::new(0x1F8C, 0);

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Found {
    pub node: u8,
    /// From a heartbeat, or from POWERLINK's frames.
    pub state: Option<String>,
    pub identity: [Option<u32>; 5],
    pub name: Option<String>,
}

impl Found {
    pub fn new(node: u8) -> Self {
        Self {
            node,
            ..Self::default()
        }
    }

    pub fn to_json(&self) -> serde_json::Value {
        let mut row = json!({"node": self.node, "state": self.state, "name": self.name});
        PARTS
            .iter()
            .zip(self.identity)
            .for_each(|(part, value)| row[part] = json!(value));
        row
    }
}

#[derive(Clone, Debug)]
pub struct Scan {
    /// That of the link.
    pub protocol: Protocol,
    /// The number of the network, if it was reached through a gateway.
    pub remote: Option<u8>,
    /// An MN did not let this host send, so only what went past is known.
    pub is_passive: bool,
    pub nodes: Vec<Found>,
}

/// Only reads. `nodes` are the IDs to look for.
pub fn scan(
    client: &mut Client,
    network: Option<u8>,
    nodes: &[u8],
    report: Report,
) -> Result<Scan> {
    let remote = client.remote(Target { network, node: 0 });
    let (mut found, is_passive) = match remote {
        Some(network) => (client.search_remote(network, nodes, report)?, false),
        None => search(client, nodes, report)?,
    };
    let count = found.len();
    for (place, found) in found.values_mut().enumerate().filter(|_| !is_passive) {
        report(Progress::of("identifying", place, count));
        identify(
            client,
            Target {
                network,
                node: found.node,
            },
            found,
        )?;
    }
    if let (Transport::Can(bus), None) = (&client.transport, remote) {
        // A stopped node shows only by its heartbeat.
        for (&node, state) in bus.states.iter().filter(|it| nodes.contains(it.0)) {
            found.entry(node).or_insert_with(|| Found::new(node)).state = Some(state.to_string());
        }
    }
    Ok(Scan {
        protocol: client.protocol(),
        remote,
        is_passive,
        nodes: found.into_values().collect(),
    })
}

/// The nodes of the link's own network, and whether they were only overheard.
pub(super) fn search(
    client: &mut Client,
    nodes: &[u8],
    report: Report,
) -> Result<(BTreeMap<u8, Found>, bool)> {
    let (timeout, highest) = (client.settings.timeout, client.highest_node());
    let nodes: Vec<u8> = nodes
        .iter()
        .copied()
        .filter(|it| (1..=highest).contains(it))
        .collect();
    let bus = match &mut client.transport {
        Transport::Can(bus) => bus,
        Transport::Powerlink(line) => {
            return Ok((line.discover(&nodes, timeout, report)?, !line.may_speak()?));
        }
    };
    let (mut found, mut open) = (BTreeMap::new(), nodes);
    while !open.is_empty() {
        let answers = bus.probe(&open, DEVICE_TYPE, timeout, report)?;
        let mut busy = Vec::new();
        for (&node, answer) in open.iter().zip(answers) {
            match answer.outcome {
                Some(Err(Abort::TIMEOUT)) => {}
                // A bridge says this for a node that it cannot ask just now.
                Some(Err(Abort::NO_RESOURCE)) => busy.push(node),
                _ => _ = found.insert(node, Found::new(node)),
            }
        }
        if busy.len() == open.len() {
            found.extend(busy.drain(..).map(|node| (node, Found::new(node))));
        }
        open = busy;
    }
    Ok((found, false))
}

fn identify(client: &mut Client, target: Target, found: &mut Found) -> Result<()> {
    for (sub, part) in (0..).zip(&mut found.identity).filter(|it| it.1.is_none()) {
        let address = if sub == 0 {
            DEVICE_TYPE
        } else {
            Address::new(IDENTITY, sub)
        };
        let mut answer = attempt(client.read(target, address, None, &mut |_| {}))?;
        // CANopen FD has a count there, and the device type after it.
        if sub == 0 && answer.as_ref().is_ok_and(|it| it.data.len() == 1) {
            answer =
                attempt(client.read(target, Address::new(address.index, 1), None, &mut |_| {}))?;
        }
        match answer {
            Err(Abort::TIMEOUT) => return Ok(()),
            answer => *part = answer.ok().map(|it| super::value::raw(&it.data) as u32),
        }
    }
    let name = attempt(client.read(target, NAME, Some(DataType::VISIBLE_STRING), &mut |_| {}))?;
    found.name = name
        .ok()
        .map(|it| it.text().trim().to_owned())
        .filter(|it| !it.is_empty());
    if found.state.is_none()
        && client.protocol() == Protocol::Powerlink
        && client.remote(target).is_none()
    {
        let code = attempt(client.read_number(target, POWERLINK_STATE, DataType::UNSIGNED8))?;
        found.state = code
            .ok()
            .and_then(|it| NmtState::from_code(it as u8))
            .map(|it| it.to_string());
    }
    Ok(())
}
