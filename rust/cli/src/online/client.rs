//! Reads, writes and NMT commands, whatever carries them.

use std::collections::BTreeMap;
use std::fmt;

use fieldspan_canopen::{CanFrame, NmtCommand};
use fieldspan_gateway::Protocol;
use fieldspan_od::route::RoutingChannel;
use fieldspan_od::{Abort, Address, DataType, Duration};
use fieldspan_powerlink::mn::objects::{RELEASE, REQUESTED_COMMAND, REQUESTED_TARGET};
use fieldspan_powerlink::{Command, node};

use super::adapter::after_millis;
use super::can::Bus;
use super::powerlink::Line;
use super::transfer::{LONGEST_VALUE, Transfer};
use super::value::{self, Reading};
use super::{Error, Report, Result, Via};

/// A POWERLINK node obeys the reset command that is written here.
const RESET_COMMAND: Address = Address::new(0x1F9E, 0);

/// A node. Without a network it is on the link's own.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Target {
    pub network: Option<u8>,
    pub node: u8,
}

impl Target {
    /// In place of a node ID, for NMT commands.
    pub const ALL: u8 = 0;

    pub const fn local(node: u8) -> Self {
        Self {
            network: None,
            node,
        }
    }
}

impl fmt::Display for Target {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.network
            .map_or(Ok(()), |network| write!(f, "{network}."))?;
        self.node.fmt(f)
    }
}

#[derive(Clone, Debug)]
pub struct Settings {
    pub via: Via,
    /// 0 if it is not known.
    pub bitrate: u32,
    pub data_bitrate: Option<u32>,
    /// `None` leaves it to the frames that are heard.
    pub fd: Option<bool>,
    /// This host's ID as a USDO client. Without one it takes an ID that is neither `taken` nor heard.
    pub client: Option<u8>,
    pub taken: Vec<u8>,
    /// For each answer.
    pub timeout: Duration,
    /// The number of the link's network.
    pub network: Option<u8>,
    /// The gateway that all routed requests go to.
    pub router: Option<u8>,
    /// Otherwise, the gateway for each network. Others are searched for.
    pub routers: BTreeMap<u8, u8>,
    /// The routing channel that a gateway has for the commands, if any. Others are asked.
    pub channels: BTreeMap<u8, Option<RoutingChannel>>,
    /// The manager of each network, which sends NMT commands there.
    pub managers: BTreeMap<u8, u8>,
    /// The nodes of other networks that a search waits longer for.
    pub expected: Vec<Target>,
}

pub(super) enum Transport {
    Can(Box<Bus>),
    Powerlink(Line),
}

pub struct Client {
    pub settings: Settings,
    pub(super) transport: Transport,
}

impl Client {
    pub fn open(settings: Settings) -> Result<Self> {
        let transport = match &settings.via {
            Via::Link(spec) if settings.via.is_can() => {
                Transport::Can(Box::new(Bus::open(spec, &settings)?))
            }
            via => Transport::Powerlink(Line::open(via)?),
        };
        Ok(Self {
            settings,
            transport,
        })
    }

    pub const fn protocol(&self) -> Protocol {
        match &self.transport {
            Transport::Can(bus) if bus.is_fd() => Protocol::CanopenFd,
            Transport::Can(_) => Protocol::Canopen,
            Transport::Powerlink(_) => Protocol::Powerlink,
        }
    }

    /// The network that a request for `target` must be routed to, if any.
    pub fn remote(&self, target: Target) -> Option<u8> {
        target
            .network
            .filter(|&it| Some(it) != self.settings.network)
    }

    /// `expected` cuts the answer of a device that always sends four bytes.
    pub fn read(
        &mut self,
        target: Target,
        address: Address,
        expected: Option<DataType>,
        report: Report,
    ) -> Result<Reading> {
        let mut transfer = Transfer::read(address, expected);
        self.transfer(target, &mut transfer, report)?;
        Ok(Reading {
            data: transfer.received,
            data_type: transfer.data_type,
        })
    }

    pub fn write(
        &mut self,
        target: Target,
        address: Address,
        data_type: Option<DataType>,
        data: &[u8],
        report: Report,
    ) -> Result<()> {
        if data.len() > LONGEST_VALUE {
            return Err(Error::new(format!(
                "a value has at most {} MiB",
                LONGEST_VALUE >> 20
            )));
        }
        self.transfer(
            target,
            &mut Transfer::write(address, data_type, data),
            report,
        )
    }

    pub fn read_number(
        &mut self,
        target: Target,
        address: Address,
        data_type: DataType,
    ) -> Result<u64> {
        Ok(value::raw(
            &self
                .read(target, address, Some(data_type), &mut |_| {})?
                .data,
        ))
    }

    pub fn write_number(
        &mut self,
        target: Target,
        address: Address,
        data_type: DataType,
        number: u64,
    ) -> Result<()> {
        let data = &number.to_le_bytes()[..data_type.size().unwrap_or(8)];
        self.write(target, address, Some(data_type), data, &mut |_| {})
    }

    /// On POWERLINK, "pre-operational" is PreOperational2.
    pub fn nmt(&mut self, target: Target, command: NmtCommand) -> Result<()> {
        if let Some(network) = self.remote(target) {
            return self.remote_nmt(network, target.node, command);
        }
        if target.node != Target::ALL {
            self.check_node(target.node)?;
        }
        let line = match &mut self.transport {
            Transport::Can(bus) => return bus.nmt(target.node, command),
            Transport::Powerlink(line) => line,
        };
        let command = powerlink_command(command);
        let id = if target.node == Target::ALL {
            node::ALL
        } else {
            target.node
        };
        if line.command(id, command)? {
            Ok(())
        } else if command.is_reset() && id != node::ALL {
            self.write_number(target, RESET_COMMAND, DataType::UNSIGNED8, command.0.into())
        } else {
            self.ask_mn(Target::local(node::MN), id, command)
        }
    }

    pub(super) fn ask_mn(&mut self, mn: Target, id: u8, command: Command) -> Result<()> {
        self.write_number(mn, REQUESTED_COMMAND, DataType::UNSIGNED8, command.0.into())?;
        self.write_number(mn, REQUESTED_TARGET, DataType::UNSIGNED8, id.into())?;
        self.write_number(mn, RELEASE, DataType::BOOLEAN, 1)
    }

    /// Does nothing for a while, except for answering an MN.
    pub fn pause(&mut self, millis: u64) -> Result<()> {
        match &mut self.transport {
            Transport::Can(bus) => bus.pause(after_millis(millis)),
            Transport::Powerlink(line) => line.pause(after_millis(millis)),
        }
    }

    /// The CAN frames that have come since the last call. None are kept before the first.
    pub fn overheard(&mut self) -> Vec<CanFrame> {
        match &mut self.transport {
            Transport::Can(bus) => bus.overheard.replace(Vec::new()).unwrap_or_default(),
            Transport::Powerlink(_) => Vec::new(),
        }
    }

    pub fn with_timeout<T>(&mut self, timeout: Duration, work: impl FnOnce(&mut Self) -> T) -> T {
        let usual = std::mem::replace(&mut self.settings.timeout, timeout);
        let outcome = work(self);
        self.settings.timeout = usual;
        outcome
    }

    pub const fn highest_node(&self) -> u8 {
        if self.protocol().is_can() {
            127
        } else {
            node::MN
        }
    }

    fn check_node(&self, node: u8) -> Result<()> {
        match self.highest_node() {
            highest if (1..=highest).contains(&node) => Ok(()),
            highest => Err(Error::new(format!(
                "node IDs on this network run from 1 to {highest}; there is no node {node}"
            ))),
        }
    }

    /// Runs a transfer with a node of the link's own network, to its outcome.
    pub(super) fn carry(
        &mut self,
        node: u8,
        transfer: &mut Transfer,
        timeout: Duration,
        report: Report,
    ) -> Result<()> {
        self.check_node(node)?;
        match &mut self.transport {
            Transport::Can(bus) => bus.transfer(node, transfer, timeout, report),
            Transport::Powerlink(line) => line.transfer(node, transfer, timeout, report),
        }
    }

    fn transfer(&mut self, target: Target, transfer: &mut Transfer, report: Report) -> Result<()> {
        let address = transfer.address;
        if let Some(network) = self.remote(target) {
            self.route(network, target.node, transfer, report)?;
        } else {
            self.carry(target.node, transfer, self.settings.timeout, report)?;
        }
        let outcome = transfer.outcome.unwrap_or(Err(Abort::GENERAL));
        outcome.map_err(|abort| Error::Aborted {
            target,
            address,
            abort,
        })
    }
}

pub(super) const fn powerlink_command(command: NmtCommand) -> Command {
    match command {
        NmtCommand::Start => Command::START_NODE,
        NmtCommand::Stop => Command::STOP_NODE,
        NmtCommand::EnterPreOperational => Command::ENTER_PRE_OPERATIONAL_2,
        NmtCommand::ResetNode => Command::RESET_NODE,
        NmtCommand::ResetCommunication => Command::RESET_COMMUNICATION,
    }
}
