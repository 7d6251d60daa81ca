//! The gateway's calls that only a POWERLINK port has. On any other port they do nothing.

use fieldspan_od::{Abort, Instant, PortId};
use fieldspan_powerlink::sdo::{Handle, Request, udp};
use fieldspan_powerlink::{ErrorEntry, NetTime, Node};

use super::Gateway;
use crate::Io;
use crate::ports::PortHost;

impl Gateway {
    /// A port's node, for its state and its counters.
    pub fn powerlink(&self, port: usize) -> Option<&Node> {
        self.ports.powerlink(PortId::new(port)?)
    }

    /// Gives an Ethernet port its address, before [`Self::start`].
    pub fn set_mac(&mut self, port: usize, mac: [u8; 6]) {
        self.set_up_powerlink(port, |node| node.set_mac(mac));
    }

    /// Tells a port whether its link is up. An MN listens for another MN only when it can hear.
    pub fn set_link(&mut self, now: Instant, port: usize, is_up: bool, io: &mut impl Io) {
        let dictionary = &mut self.ports.dictionaries_mut().port(port);
        self.listeners.diagnosis.note_link(is_up, dictionary, io);
        self.with_powerlink(now, port, io, |node, host| node.set_link(now, is_up, host));
    }

    /// Gives an MN the time that its SoCs carry from now on.
    pub fn set_net_time(&mut self, now: Instant, port: usize, time: NetTime) {
        self.set_up_powerlink(port, |node| node.set_net_time(now, time));
    }

    /// Says that the shell has an IP stack on this port, before [`Self::start`].
    pub fn enable_ip(&mut self, port: usize) {
        self.set_up_powerlink(port, Node::enable_ip);
    }

    /// The shell holds `count` frames of its IP stack. [`Io::send_waiting`] calls them off one by one.
    pub fn set_waiting_frames(&mut self, now: Instant, port: usize, count: u8, io: &mut impl Io) {
        self.with_powerlink(now, port, io, |node, host| {
            node.set_waiting_frames(now, count, host);
        });
    }

    /// Takes the payload of a datagram that has come to [`udp::PORT`].
    pub fn receive_datagram(
        &mut self,
        now: Instant,
        port: usize,
        from: udp::Peer,
        payload: &[u8],
        io: &mut impl Io,
    ) {
        self.with_powerlink(now, port, io, |node, host| {
            node.receive_datagram(now, from, payload, host);
        });
    }

    /// Takes an SDO client for a node. `Ok(None)` means that none is free: try again later.
    pub fn open_powerlink_client(
        &mut self,
        port: usize,
        node: u8,
    ) -> Result<Option<Handle>, Abort> {
        let client = self.set_up_powerlink(port, |own| own.open_client(node));
        client.ok_or(Abort::NO_DICTIONARY)?
    }

    /// Lets `act` start a transfer on a client, or feed or drain the one that is under way.
    pub fn with_powerlink_client<T>(
        &mut self,
        now: Instant,
        port: usize,
        client: Handle,
        io: &mut impl Io,
        act: impl FnOnce(&mut Request) -> T,
    ) -> Option<T> {
        self.with_powerlink(now, port, io, |node, host| {
            node.with_client(now, client, host, act)
        })?
    }

    pub fn close_powerlink_client(
        &mut self,
        now: Instant,
        port: usize,
        client: Handle,
        io: &mut impl Io,
    ) {
        self.with_powerlink(now, port, io, |node, host| {
            node.close_client(now, client, host);
        });
    }

    /// Raises, clears or just records an error, as the entry's mode says.
    pub fn report_powerlink_error(
        &mut self,
        now: Instant,
        port: usize,
        entry: ErrorEntry,
        io: &mut impl Io,
    ) {
        self.with_powerlink(now, port, io, |node, host| node.report_error(entry, host));
    }

    fn with_powerlink<T>(
        &mut self,
        now: Instant,
        port: usize,
        io: &mut dyn Io,
        act: impl FnOnce(&mut Node, &mut PortHost<'_, '_>) -> T,
    ) -> Option<T> {
        let cx = &mut self.listeners.context(now, io);
        self.ports.with_powerlink(PortId::new(port)?, cx, act)
    }

    fn set_up_powerlink<T>(&mut self, port: usize, act: impl FnOnce(&mut Node) -> T) -> Option<T> {
        self.ports.set_up_powerlink(PortId::new(port)?, act)
    }
}
