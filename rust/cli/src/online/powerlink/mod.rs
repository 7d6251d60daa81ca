//! This host's SDO client on POWERLINK, over ASnd or UDP.

mod datagrams;
mod guest;
mod mn;
mod segment;

use std::collections::BTreeMap;

use fieldspan_od::{Duration, Instant};
use fieldspan_powerlink::sdo::SdoServer;
use fieldspan_powerlink::{Command, limits};

use super::adapter::{after_millis, now};
use super::scan::Found;
use super::transfer::Transfer;
use super::{Error, Progress, Report, Result, Via};
use datagrams::Datagrams;
use guest::Guest;
use mn::ManagingNode;
use segment::{LISTEN_MILLIS, Segment};

/// Room for the IP and UDP headers within the smallest MTU.
const UDP_MTU: u16 = limits::MIN_MTU - 28;
/// An MN may ask a node that it does not poll for its frames only every few seconds.
const GUEST_TIMEOUT: Duration = Duration::from_millis(6000);

/// How this host takes part in the network.
pub enum Line {
    Mn(Box<ManagingNode>),
    Guest(Box<Guest>, Box<SdoServer>),
    Udp(Datagrams, Box<SdoServer>),
}

impl Line {
    pub fn open(via: &Via) -> Result<Self> {
        let mut sdo = Box::new(SdoServer::new());
        sdo.set_limits(limits::MIN_MTU, GUEST_TIMEOUT);
        Ok(match via {
            Via::Link(spec) => match Segment::open(spec)? {
                segment if segment.has_mn => Self::Guest(Box::new(Guest::new(segment)), sdo),
                segment => Self::Mn(Box::new(ManagingNode::new(segment)?)),
            },
            Via::Udp(address) => Self::Udp(Datagrams::open(*address)?, sdo),
        })
    }

    fn sdo(&mut self) -> &mut SdoServer {
        match self {
            Self::Mn(mn) => mn.node.sdo(),
            Self::Guest(_, sdo) | Self::Udp(_, sdo) => sdo,
        }
    }

    /// Whether this host may send SDO frames. It waits for an MN's first invitation.
    pub fn may_speak(&mut self) -> Result<bool> {
        match self {
            Self::Guest(guest, sdo) => guest.await_invitation(sdo),
            _ => Ok(true),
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
        match self {
            Self::Mn(mn) => mn.set_timeout(timeout)?,
            Self::Guest(_, sdo) => sdo.set_limits(limits::MIN_MTU, timeout.max(GUEST_TIMEOUT)),
            Self::Udp(datagrams, sdo) => {
                datagrams.address_of(node)?;
                sdo.set_limits(UDP_MTU, timeout);
            }
        }
        let no_client = || Error::new("no SDO client is free");
        let handle = self.sdo().open(node).ok_or_else(no_client)?;
        transfer.start(self.sdo().request(handle).ok_or_else(no_client)?.pipe());
        let mut outcome = Ok(());
        while outcome.is_ok() && transfer.outcome.is_none() {
            outcome = self.turn(Instant::NEVER);
            let pipe = self.sdo().request(handle).ok_or_else(no_client)?.pipe();
            transfer.pump(pipe);
            report(transfer.progress(pipe));
        }
        self.sdo().release(handle);
        outcome
    }

    /// The nodes that show themselves without an SDO transfer.
    pub fn discover(
        &mut self,
        nodes: &[u8],
        timeout: Duration,
        report: Report,
    ) -> Result<BTreeMap<u8, Found>> {
        let millis = match self {
            Self::Mn(mn) => mn.search(nodes, report).map(|()| 4 * mn::ANSWER_MILLIS)?,
            Self::Guest(..) => LISTEN_MILLIS,
            Self::Udp(datagrams, _) => return datagrams.discover(nodes, timeout, report),
        };
        report(Progress::step("listening"));
        self.pause(after_millis(millis))?;
        Ok(match self {
            Self::Mn(mn) => mn.segment.found(nodes),
            Self::Guest(guest, _) => guest.segment.found(nodes),
            Self::Udp(..) => BTreeMap::new(),
        })
    }

    /// Sends a command, or has the MN send it. By UDP it cannot, and returns false.
    pub fn command(&mut self, node: u8, command: Command) -> Result<bool> {
        self.require_invitation()?;
        match self {
            Self::Mn(mn) => mn.command(node, command)?,
            Self::Guest(guest, sdo) => guest.command(sdo, node, command)?,
            Self::Udp(..) => return Ok(false),
        }
        Ok(true)
    }

    pub fn pause(&mut self, until: Instant) -> Result<()> {
        while now() < until {
            self.turn(until)?;
        }
        Ok(())
    }

    fn turn(&mut self, until: Instant) -> Result<()> {
        self.sdo().drive(now());
        let until = until.min(self.sdo().next_deadline());
        match self {
            Self::Mn(mn) => mn.turn(until)?,
            Self::Guest(guest, sdo) => guest.listen(sdo, until)?,
            Self::Udp(datagrams, sdo) => datagrams.turn(sdo, until)?,
        }
        self.sdo().poll(now());
        Ok(())
    }
}

impl Drop for Line {
    /// A server has few connections, and keeps one that is not closed for 15 s.
    fn drop(&mut self) {
        let limit = after_millis(1000);
        while self.sdo().pending() != 0 && now() < limit && self.turn(after_millis(5)).is_ok() {}
    }
}
