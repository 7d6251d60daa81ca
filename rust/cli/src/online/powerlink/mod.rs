//! This host's SDO client on POWERLINK, over ASnd or UDP.

mod datagrams;
mod station;

use std::collections::BTreeMap;

use fieldspan_od::{Duration, Instant};
use fieldspan_powerlink::sdo::SdoServer;
use fieldspan_powerlink::{Command, limits};

use super::adapter::{after_millis, now};
use super::scan::Found;
use super::transfer::Transfer;
use super::{Error, Report, Result, Via};
use datagrams::Datagrams;
use station::Station;

/// Room for the IP and UDP headers within the smallest MTU.
const UDP_MTU: u16 = limits::MIN_MTU - 28;
/// An MN may ask a node that it does not poll for its frames only every few seconds.
const GUEST_TIMEOUT: Duration = Duration::from_millis(6000);

enum Way {
    Ethernet(Box<Station>),
    Udp(Datagrams),
}

pub struct Line {
    sdo: Box<SdoServer>,
    way: Way,
}

impl Line {
    pub fn open(via: &Via) -> Result<Self> {
        let mut sdo = Box::new(SdoServer::new());
        sdo.set_limits(limits::MIN_MTU, GUEST_TIMEOUT);
        let way = match via {
            Via::Link(spec) => Way::Ethernet(Box::new(Station::open(spec, &mut sdo)?)),
            Via::Udp(address) => Way::Udp(Datagrams::open(*address)?),
        };
        Ok(Self { sdo, way })
    }

    /// Whether another station is heard running the cycle.
    fn has_manager(&self) -> bool {
        matches!(&self.way, Way::Ethernet(station) if station.is_guest())
    }

    /// Whether this host may send SDO frames. It waits for an MN's first invitation.
    pub fn may_speak(&mut self) -> Result<bool> {
        match &mut self.way {
            Way::Ethernet(station) => station.await_invitation(&mut self.sdo),
            Way::Udp(_) => Ok(true),
        }
    }

    fn require_invitation(&mut self) -> Result<()> {
        if !self.may_speak()? {
            return Err(Error::advise(
                "an MN runs this network and does not invite node 253, so this host may not send",
                "list node 253 in the MN as an optional, asynchronous-only node; or use \
                 udp:ADDRESS through the network's IP router; or reach the node as NETWORK.NODE \
                 from another network",
            ));
        }
        Ok(())
    }

    pub fn transfer(
        &mut self,
        node: u8,
        transfer: &mut Transfer,
        timeout: Duration,
        report: Report,
    ) -> Result<()> {
        self.require_invitation()?;
        match &self.way {
            Way::Udp(datagrams) => {
                datagrams.address_of(node)?;
                self.sdo.set_limits(UDP_MTU, timeout);
            }
            _ if self.has_manager() => self
                .sdo
                .set_limits(limits::MIN_MTU, timeout.max(GUEST_TIMEOUT)),
            Way::Ethernet(_) => self.sdo.set_limits(limits::MIN_MTU, timeout),
        }
        let no_client = || Error::new("no SDO client is free");
        let handle = self.sdo.open(node).ok_or_else(no_client)?;
        transfer.start(self.sdo.request(handle).ok_or_else(no_client)?.pipe());
        let mut outcome = Ok(());
        while outcome.is_ok() && transfer.outcome.is_none() {
            outcome = self.turn(node, Instant::NEVER);
            let pipe = self.sdo.request(handle).ok_or_else(no_client)?.pipe();
            transfer.pump(pipe);
            report(transfer.progress(pipe));
        }
        self.sdo.release(handle);
        outcome
    }

    /// The nodes that show themselves without an SDO transfer.
    pub fn discover(
        &mut self,
        nodes: &[u8],
        timeout: Duration,
        report: Report,
    ) -> Result<BTreeMap<u8, Found>> {
        match &mut self.way {
            Way::Ethernet(station) => station.discover(&mut self.sdo, nodes, report),
            Way::Udp(datagrams) => datagrams.discover(nodes, timeout, report),
        }
    }

    /// Sends a command, or has the MN send it. By UDP it cannot, and returns false.
    pub fn command(&mut self, node: u8, command: Command) -> Result<bool> {
        self.require_invitation()?;
        match &mut self.way {
            Way::Ethernet(station) => station.command(&mut self.sdo, node, command).map(|()| true),
            Way::Udp(_) => Ok(false),
        }
    }

    pub fn pause(&mut self, until: Instant) -> Result<()> {
        while now() < until {
            self.turn(0, until)?;
        }
        Ok(())
    }

    fn turn(&mut self, server: u8, until: Instant) -> Result<()> {
        self.sdo.drive(now());
        let until = until.min(self.sdo.next_deadline());
        match &mut self.way {
            Way::Ethernet(station) => station.turn(&mut self.sdo, server, until)?,
            Way::Udp(datagrams) => datagrams.turn(&mut self.sdo, until)?,
        }
        self.sdo.poll(now());
        Ok(())
    }
}

impl Drop for Line {
    /// A server has few connections, and keeps one that is not closed for 15 s.
    fn drop(&mut self) {
        let limit = after_millis(1000);
        while self.sdo.pending() != 0 && now() < limit && self.turn(0, after_millis(5)).is_ok() {}
    }
}
