//! Reaching the nodes of other networks through a gateway.

use std::collections::BTreeMap;

use fieldspan_canopen::NmtCommand;
use fieldspan_canopen::objects::{EVERY_NODE, REQUEST_NMT};
use fieldspan_gateway::Protocol;
use fieldspan_od::route::{FIRST_CHANNEL, GRACE, RoutingChannel, WINDOW_DATA};
use fieldspan_od::{Abort, Address, DataType, Duration, Route};
use fieldspan_powerlink::node;

use super::client::powerlink_command;
use super::error::attempt;
use super::scan::{self, Found};
use super::transfer::Transfer;
use super::{Client, Error, Progress, Report, Result, Target};

/// Every node has it.
const PROBED: Address = Address::new(0x1000, 0);
const SHORT_SEARCH: usize = 16;
/// How a gateway says that it is not the way to a network.
const NO_WAY: [Abort; 4] = [
    Abort::BAD_COMMAND,
    Abort::UNKNOWN_NETWORK,
    Abort::ROUTING_LOOP,
    Abort::ROUTE_REFUSED,
];

impl Client {
    pub(super) fn route(
        &mut self,
        network: u8,
        node: u8,
        transfer: &mut Transfer,
        report: Report,
    ) -> Result<()> {
        let router = self.router_for(network, node, report)?;
        transfer.route = Some(Route::to(network, node));
        self.carry_routed(router, transfer, self.routed_timeout(), report)
    }

    fn carry_routed(
        &mut self,
        router: u8,
        transfer: &mut Transfer,
        timeout: Duration,
        report: Report,
    ) -> Result<()> {
        transfer.channel = self.channel_of(router)?;
        self.carry(router, transfer, timeout, report)
    }

    fn channel_of(&mut self, router: u8) -> Result<Option<RoutingChannel>> {
        if self.protocol() != Protocol::Canopen {
            return Ok(None);
        }
        if let Some(&known) = self.settings.channels.get(&router) {
            return Ok(known);
        }
        let entry =
            attempt(self.read_number(Target::local(router), FIRST_CHANNEL, DataType::UNSIGNED16))?;
        let channel = entry
            .ok()
            .and_then(|it| RoutingChannel::from_entry(it as u16));
        self.settings.channels.insert(router, channel);
        Ok(channel)
    }

    /// The gateway's own time must run out first, as its abort says more.
    fn routed_timeout(&self) -> Duration {
        Duration::from_micros(self.settings.timeout.as_micros() + GRACE.as_micros())
    }

    /// One node at a time, so in a long search an ID that is not expected gets less time.
    pub(super) fn search_remote(
        &mut self,
        network: u8,
        nodes: &[u8],
        report: Report,
    ) -> Result<BTreeMap<u8, Found>> {
        let router = self.router_for(network, nodes.first().copied().unwrap_or(1), report)?;
        let brief = Duration::from_micros(self.settings.timeout.as_micros() / 4);
        self.read(Target::local(router), PROBED, None, &mut |_| {})?;
        let mut found = BTreeMap::new();
        for (place, &node) in nodes.iter().enumerate() {
            report(Progress::of("searching", place, nodes.len()));
            let target = Target {
                network: Some(network),
                node,
            };
            let is_patient =
                nodes.len() <= SHORT_SEARCH || self.settings.expected.contains(&target);
            let timeout = if is_patient {
                self.routed_timeout()
            } else {
                brief
            };
            match self.probe(router, Route::to(network, node), timeout)? {
                Err(abort) if NO_WAY.contains(&abort) => {
                    return Err(Error::Aborted {
                        target,
                        address: PROBED,
                        abort,
                    });
                }
                Ok(()) => _ = found.insert(node, Found::new(node)),
                Err(_) => {}
            }
        }
        Ok(found)
    }

    /// NMT frames are not routed, so the network's manager is asked to send them.
    pub(super) fn remote_nmt(&mut self, network: u8, id: u8, command: NmtCommand) -> Result<()> {
        let Some(&manager) = self.settings.managers.get(&network) else {
            return Err(Error::advise(
                format!("only the manager of network {network} can command its nodes"),
                "name it with --manager NODE, or add --plant",
            ));
        };
        let manager = Target {
            network: Some(network),
            node: manager,
        };
        let or_all = |all| if id == Target::ALL { all } else { id };
        if manager.node == node::MN {
            return self.ask_mn(manager, or_all(node::ALL), powerlink_command(command));
        }
        let request = match command {
            NmtCommand::Stop => 4,
            NmtCommand::Start => 5,
            NmtCommand::ResetNode => 6,
            NmtCommand::ResetCommunication => 7,
            NmtCommand::EnterPreOperational => 127,
        };
        self.write_number(
            manager,
            Address::new(REQUEST_NMT, or_all(EVERY_NODE)),
            DataType::UNSIGNED8,
            request,
        )
    }

    fn probe(
        &mut self,
        router: u8,
        route: Route,
        timeout: Duration,
    ) -> Result<std::result::Result<(), Abort>> {
        let mut tries = 3;
        loop {
            let mut transfer = Transfer::read(PROBED, None);
            transfer.route = Some(route);
            self.carry_routed(router, &mut transfer, timeout, &mut |_| {})?;
            tries -= 1;
            match transfer.outcome.unwrap_or(Err(Abort::GENERAL)) {
                // A busy way says nothing about the node.
                Err(Abort::NO_RESOURCE | Abort::LOCAL_CONTROL) if tries > 0 => self.pause(200)?,
                outcome => return Ok(outcome),
            }
        }
    }

    fn router_for(&mut self, network: u8, node: u8, report: Report) -> Result<u8> {
        if let Some(router) = self
            .settings
            .router
            .or(self.settings.routers.get(&network).copied())
        {
            return Ok(router);
        }
        let mut refusals = String::new();
        let all: Vec<u8> = (1..=self.highest_node()).collect();
        for candidate in scan::search(self, &all, report)?.0.into_keys() {
            let window = Address::new(WINDOW_DATA.index, 0);
            let entries =
                attempt(self.read_number(Target::local(candidate), window, DataType::UNSIGNED8))?;
            if !entries.is_ok_and(|count| count >= WINDOW_DATA.sub.into()) {
                continue;
            }
            match self.probe(candidate, Route::to(network, node), self.settings.timeout)? {
                Err(abort) if NO_WAY.contains(&abort) => {
                    refusals += &format!("; node {candidate} says {abort}")
                }
                _ => {
                    self.settings.routers.insert(network, candidate);
                    return Ok(candidate);
                }
            }
        }
        Err(Error::advise(
            format!("no gateway leads to network {network}{refusals}"),
            "a gateway routes only if its plant says remote = \"read\" or \"write\"",
        ))
    }
}
