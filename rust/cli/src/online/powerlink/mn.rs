//! On a silent segment this host is the MN, in the reduced cycle. That has no SoC, so no node can
//! leave PreOperational1.

use fieldspan_od::{
    Abort, Address, Application, Dictionaries, Dictionary, Duration, Instant, PortDictionary, Reset,
};
use fieldspan_powerlink::frame::{self, Asnd, Message};
use fieldspan_powerlink::limits::MIN_MTU;
use fieldspan_powerlink::mn::Mode;
use fieldspan_powerlink::mn::objects::{self as mn, assignment};
use fieldspan_powerlink::objects::{CYCLE_LENGTH, NETWORK, SDO_TIMEOUT};
use fieldspan_powerlink::{Command, Event, Node, OBJECTS, node};

use super::segment::Segment;
use crate::online::adapter::{after_millis, now};
use crate::online::{Error, Progress, Report, Result};

/// How long the MN waits for a node that has answered before, and for any other.
pub const ANSWER_MILLIS: u64 = 50;
const SLOT_MILLIS: u64 = 3;

pub struct ManagingNode {
    pub node: Box<Node>,
    dictionaries: Box<Dictionaries>,
    pub segment: Segment,
    /// It has yet to send what 1F9Fh has asked for, and to which node.
    unsent: Option<u8>,
}

struct Host<'a> {
    dictionary: PortDictionary<'a>,
    segment: &'a mut Segment,
    unsent: &'a mut Option<u8>,
}

impl ManagingNode {
    pub fn new(segment: Segment) -> Result<Self> {
        let mut this = Self {
            node: Box::new(Node::new()),
            dictionaries: Box::new(Dictionaries::new()),
            segment,
            unsent: None,
        };
        (this.dictionaries).define(0, &[mn::MANAGER, OBJECTS, NETWORK], node::MN, 0..0);
        this.set(CYCLE_LENGTH, ANSWER_MILLIS * 1000)?;
        this.set(mn::SLOT_TIMEOUT, SLOT_MILLIS * 1_000_000)?;
        this.set(mn::LISTEN_TIME, 0)?;
        for id in node::CONTROLLED {
            let flags = assignment::CONTROLLED | assignment::ASYNC_ONLY;
            this.set(Address::new(mn::NODE_ASSIGNMENT, id), flags.into())?;
            this.set(Address::new(mn::LOST_STATUS_THRESHOLD, id), 0)?;
        }
        this.with_node(|node, host| {
            node.configure(node::MN, host).map_err(Error::new)?;
            node.set_mac(host.segment.mac);
            node.set_mn_mode(Mode::Tool);
            node.start(now(), host);
            // It takes over, which sends nothing yet, and would end a transfer if it came later.
            node.poll(now(), host);
            Ok::<_, Error>(())
        })?;
        Ok(this)
    }

    fn set(&mut self, address: Address, value: u64) -> Result<()> {
        (self.dictionaries.port(0).set(address, value)).map_err(Error::new)
    }

    fn with_node<T>(&mut self, act: impl FnOnce(&mut Node, &mut Host) -> T) -> T {
        let host = &mut Host {
            dictionary: self.dictionaries.port(0),
            segment: &mut self.segment,
            unsent: &mut self.unsent,
        };
        act(&mut self.node, host)
    }

    pub fn set_timeout(&mut self, timeout: Duration) -> Result<()> {
        self.node.sdo().set_limits(MIN_MTU, timeout);
        self.set(
            SDO_TIMEOUT,
            (timeout.as_micros() / 1000).min(u32::MAX.into()),
        )
    }

    /// Takes what has come until the node's next deadline, and lets it send.
    pub fn turn(&mut self, until: Instant) -> Result<()> {
        self.with_node(|node, host| {
            node.resume(now(), host);
            for bytes in host.segment.receive(until.min(node.next_deadline()))? {
                node.receive(now(), &bytes, host);
            }
            if host.segment.has_mn {
                return Err(Error::new(
                    "an MN has started on this network, so this host has stopped sending",
                ));
            }
            node.poll(now(), host);
            Ok(())
        })
    }

    /// Asks these nodes who they are.
    pub fn search(&mut self, nodes: &[u8], report: Report) -> Result<()> {
        // A second round finds a node that has missed the first.
        for (step, &id) in nodes.repeat(2).iter().enumerate() {
            report(Progress::of("searching", step, 2 * nodes.len()));
            self.request(id, Command::IDENT_REQUEST)?;
        }
        Ok(())
    }

    pub fn command(&mut self, target: u8, command: Command) -> Result<()> {
        if !command.is_reset() {
            return Err(Error::advise(
                "no MN runs this network, and without a cycle its nodes obey only resets",
                "start the MN first",
            ));
        }
        // The first SoAs bring the nodes out of NotActive.
        let awake = after_millis(ANSWER_MILLIS);
        while now() < awake {
            self.turn(awake)?;
        }
        self.request(target, command)?;
        self.segment.adapter.require_up()
    }

    /// Returns when the request is on the wire.
    fn request(&mut self, target: u8, command: Command) -> Result<()> {
        if target == node::MN {
            return Ok(());
        }
        self.set(mn::REQUESTED_COMMAND, command.0.into())?;
        self.set(mn::REQUESTED_TARGET, target.into())?;
        self.with_node(|node, host| node.write(now(), mn::RELEASE, 1, host))
            .map_err(Error::new)?;
        self.unsent = Some(target);
        while self.unsent.is_some() {
            self.turn(Instant::NEVER)?;
        }
        Ok(())
    }
}

impl<'a> Application for Host<'a> {
    type Dictionary = PortDictionary<'a>;

    fn dictionary(&self) -> &Self::Dictionary {
        &self.dictionary
    }

    fn dictionary_mut(&mut self) -> &mut Self::Dictionary {
        &mut self.dictionary
    }

    fn restore(&mut self, _: Reset) {}

    /// Through 1F9Fh, a node could have others reset.
    fn check_write(&self, _: Address, _: Option<u64>) -> std::result::Result<(), Abort> {
        Err(Abort::READ_ONLY)
    }
}

impl fieldspan_powerlink::Host for Host<'_> {
    fn transmit(&mut self, bytes: &[u8]) {
        self.segment.adapter.send_ethernet(bytes);
        let Ok(frame) = frame::Frame::parse(bytes) else {
            return;
        };
        self.unsent.take_if(|target| match frame.message() {
            Ok(Message::Soa(soa)) => soa.target == *target,
            other => matches!(other, Ok(Message::Asnd(Asnd::NmtCommand(_)))),
        });
    }

    fn notify(&mut self, _: Event) {}
}
