//! What is read before a deploy: who the gateway is, and whether the file is meant for it.

use fieldspan_canopen::objects::{DEVICE_NAME, IDENTITY, NMT_STARTUP, STORED_NODE_ID};
use fieldspan_gateway::Link;
use fieldspan_gateway::bridge::objects::MEMBER;
use fieldspan_gateway::config::Configuration;
use fieldspan_gateway::objects::{NODE_STATUS, PORT};
use fieldspan_gateway::storage::objects::{FAULT_TEXT, FILE, RUNNING_CRC, STATE, state};
use fieldspan_od::capacity::PORTS;
use fieldspan_od::{Abort, Address, DataType};

use super::deploy::{U8, U32};
use super::error::attempt;
use super::scan::{Found, scan};
use super::{Client, Error, Result, Target};

const PORT_NUMBER: Address = Address::new(PORT, 2);

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct Status {
    /// 0 if the board has none.
    pub serial: u32,
    pub state: u8,
    pub crc: u32,
}

impl Status {
    pub fn read(client: &mut Client, target: Target) -> Result<Self> {
        // In this order: a restart in between must not pair the new state with the old CRC.
        Ok(Self {
            state: client.read_number(target, STATE, U8)? as u8,
            crc: client.read_number(target, RUNNING_CRC, U32)? as u32,
            serial: client.read_number(target, Address::new(IDENTITY, 4), U32)? as u32,
        })
    }
}

pub struct Survey {
    pub(super) target: Target,
    pub(super) status: Status,
    /// Where this link may find the gateway after its restart, and no other node.
    pub(super) places: Vec<Target>,
    /// A node ID that the file would give it, and that another node has.
    pub taken: Option<Target>,
    /// Its name and the file's, if the file is another gateway's.
    names: Option<(String, String)>,
}

impl Survey {
    /// Only reads. `None` if the gateway runs this file already.
    pub fn take(client: &mut Client, target: Target, file: &Configuration) -> Result<Option<Self>> {
        let status = Status::read(client, target).map_err(|error| match error.abort() {
            Some(Abort::NO_OBJECT | Abort::NO_SUB_INDEX) => Error::new(format!(
                "node {target} is not a Fieldspan gateway with storage"
            )),
            _ => error,
        })?;
        if status.crc == Configuration::crc_of(file.as_bytes()) && status.state <= state::DEPLOYED {
            return Ok(None);
        }
        let mut gateway = Reader {
            client,
            target,
            status,
        };
        let (mut places, mut taken) = (Vec::new(), None);
        for place in gateway.successors(file)? {
            match place != target && gateway.is_another_at(place)? {
                true if gateway.has_switches()? => places.push(target),
                true => taken = taken.or(Some(place)),
                false => places.push(place),
            }
        }
        let names = gateway
            .other_name(file)?
            .map(|it| (it, file.name.to_owned()));
        Ok(Some(Self {
            target,
            status,
            places,
            taken,
            names,
        }))
    }

    pub fn check(&self) -> Result<()> {
        let target = self.target;
        let cause = match (&self.names, self.taken) {
            (Some((own, other)), _) => format!(
                "node {target} is gateway `{}`, and this configuration is for `{}`",
                own.escape_debug(),
                other.escape_debug()
            ),
            (_, Some(place)) => format!(
                "this configuration would make node {target} node {place}, which another node is already"
            ),
            _ => return Ok(()),
        };
        Err(Error::advise(
            cause,
            "check the node ID and the file; `fieldspan deploy --force` deploys it all the same",
        ))
    }
}

struct Reader<'a> {
    client: &'a mut Client,
    target: Target,
    status: Status,
}

impl Reader<'_> {
    fn number(&mut self, address: Address, data_type: DataType) -> Result<u64> {
        self.client.read_number(self.target, address, data_type)
    }

    /// As long as a download, so it is read only to clear a doubt.
    fn running_file(&mut self) -> Result<Vec<u8>> {
        let file = self
            .client
            .read(self.target, FILE, Some(DataType::DOMAIN), &mut |_| {});
        Ok(file?.data)
    }

    /// The node IDs that the file may give the port: a board goes by the order of the ports, and
    /// `fieldspan run` by their networks.
    fn successors(&mut self, file: &Configuration) -> Result<Vec<Target>> {
        let mut port = |sub, data_type| self.number(Address::new(PORT, sub), data_type);
        let (network, number) = (port(1, U8)? as u8, port(2, U8)? as usize);
        let rates = (port(3, U32)? as u32, port(4, U32)? as u32);
        let same_network = file.ports().find(|it| it.settings.network == network);
        let ports = [file.ports().nth(number), same_network]
            .into_iter()
            .flatten();
        let ports = ports
            .map(|it| it.settings)
            .filter(|it| (it.bitrate, it.data_bitrate) == rates);
        let mut places: Vec<Target> = ports
            .map(|it| Target {
                node: it.node,
                ..self.target
            })
            .collect();
        places.dedup();
        Ok(places)
    }

    /// The far side of the gateway's own bridge is no other node.
    fn is_another_at(&mut self, place: Target) -> Result<bool> {
        if find(self.client, place)?.is_none() {
            return Ok(false);
        }
        if attempt(self.number(MEMBER, DataType::BOOLEAN))? != Ok(1)
            || attempt(Status::read(self.client, place))? != Ok(self.status)
        {
            return Ok(true);
        }
        Ok(self.client.read_number(place, PORT_NUMBER, U8)? == self.number(PORT_NUMBER, U8)?)
    }

    /// Whether the port's ID comes from switches, so that no file changes it.
    fn has_switches(&mut self) -> Result<bool> {
        if attempt(self.number(Address::new(STORED_NODE_ID, 0), U8))?.is_ok_and(|it| it != 0) {
            return Ok(false);
        }
        let (number, file) = (self.number(PORT_NUMBER, U8)?, self.running_file()?);
        let port = Configuration::parse(&file)
            .ok()
            .and_then(|it| it.ports().nth(number as usize));
        Ok(port.is_some_and(|it| it.settings.node != self.target.node))
    }

    /// The gateway's name, if it has been given one that is not the file's.
    fn other_name(&mut self, file: &Configuration) -> Result<Option<String>> {
        let (address, text) = (Address::new(DEVICE_NAME, 0), Some(DataType::VISIBLE_STRING));
        let name = self
            .client
            .read(self.target, address, text, &mut |_| {})?
            .text();
        if name == file.name || self.status.state == state::SAFE_MODE {
            return Ok(None);
        }
        let running = self.running_file()?;
        // In safe mode, also with a file waiting, the name in the running file is not in force.
        let Some(running) = Configuration::parse(&running)
            .ok()
            .filter(|it| it.name == name)
        else {
            return Ok(None);
        };
        // A mirror carries something only between two ports that run.
        let is_blank = self.status.state != state::DEPLOYED
            && is_mirror(&running)
            && running_ports(self.client, self.target)? < 2;
        Ok((!is_blank).then_some(name))
    }
}

/// Whether it has no link, bridge or manager.
fn is_mirror(file: &Configuration) -> bool {
    let has_a_job = |address: Address| {
        Link::locate(address).is_some() || address == MEMBER || address.index == NMT_STARTUP
    };
    !file
        .ports()
        .any(|port| port.values.records().any(|it| has_a_job(it.address)))
}

fn find(client: &mut Client, target: Target) -> Result<Option<Found>> {
    let found = scan(client, target.network, &[target.node], &mut |_| {})?;
    Ok(found.nodes.into_iter().find(|it| it.node == target.node))
}

/// How many of a gateway's ports are Operational, or see a node that is.
fn running_ports(client: &mut Client, gateway: Target) -> Result<usize> {
    let mut count = 0;
    for index in (NODE_STATUS..).take(PORTS) {
        for sub in 1..=8 {
            match client.read_number(gateway, Address::new(index, sub), U32) {
                Ok(0) => continue,
                Ok(_) => count += 1,
                Err(error) if error.abort() == Some(Abort::NO_OBJECT) => return Ok(count),
                Err(error) => return Err(error),
            }
            break;
        }
    }
    Ok(count)
}

/// False only for a node that is seen not to be Operational, on any of its ports.
pub fn may_be_running(client: &mut Client, target: Target) -> Result<bool> {
    let is_gateway = attempt(client.read(target, FAULT_TEXT, None, &mut |_| {}))?.is_ok()
        && attempt(Status::read(client, target))?.is_ok();
    if is_gateway && let Ok(count) = attempt(running_ports(client, target))? {
        return Ok(count != 0);
    }
    let state = find(client, target)?.and_then(|it| it.state);
    Ok(state.is_none_or(|it| it.eq_ignore_ascii_case("operational")))
}
