//! The gateway's calls that only a POWERLINK port has. On any other port they do nothing.

use fieldspan_od::{Abort, Instant};
use fieldspan_powerlink::sdo::{Handle, Request, udp};
use fieldspan_powerlink::{ErrorEntry, NetTime, Node};

use super::host::PortHost;
use super::{Ports, Stack};
use crate::{Gateway, Io};

impl Ports {
    fn powerlink_slot(&self, port: usize) -> Option<usize> {
        match *self.stacks.get(port)? {
            Stack::Controlled(slot) => Some(slot.into()),
            _ => None,
        }
    }

    pub fn powerlink_mut(&mut self, port: usize) -> Option<&mut Node> {
        let slot = self.powerlink_slot(port)?;
        self.powerlink.get_mut(slot)
    }

    pub fn with_powerlink<I: Io, T>(
        &mut self,
        now: Instant,
        port: usize,
        io: &mut I,
        act: impl FnOnce(&mut Node, &mut PortHost<'_, I>) -> T,
    ) -> Option<T> {
        let outcome = self.with_port(now, port, io, |_, _| None, |it, host| Some(act(it, host)));
        self.settle(now, io);
        outcome.flatten()
    }
}

impl Gateway {
    /// A port's node, for its state and its counters.
    pub fn powerlink(&self, port: usize) -> Option<&Node> {
        self.ports.powerlink.get(self.ports.powerlink_slot(port)?)
    }

    /// Tells a port whether its link is up. An MN listens for another MN only when it can hear.
    pub fn set_link(&mut self, now: Instant, port: usize, is_up: bool, io: &mut impl Io) {
        let ports = &mut self.ports;
        ports.note_link(port, is_up, io);
        ports.with_powerlink(now, port, io, |node, host| node.set_link(now, is_up, host));
    }

    /// Gives an MN the time that its SoCs carry from now on.
    pub fn set_net_time(&mut self, now: Instant, port: usize, time: NetTime) {
        if let Some(node) = self.ports.powerlink_mut(port) {
            node.set_net_time(now, time);
        }
    }

    /// Says that the shell has an IP stack on this port, before [`Self::start`].
    pub fn enable_ip(&mut self, port: usize) {
        if let Some(node) = self.ports.powerlink_mut(port) {
            node.enable_ip();
        }
    }

    /// The shell holds `count` frames of its IP stack. [`Io::send_waiting`] calls them off one by one.
    pub fn set_waiting_frames(&mut self, now: Instant, port: usize, count: u8, io: &mut impl Io) {
        self.ports.with_powerlink(now, port, io, |node, host| {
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
        self.ports.with_powerlink(now, port, io, |node, host| {
            node.receive_datagram(now, from, payload, host);
        });
    }

    /// Takes an SDO client for a node. `Ok(None)` means that none is free: try again later.
    pub fn open_powerlink_client(
        &mut self,
        port: usize,
        node: u8,
    ) -> Result<Option<Handle>, Abort> {
        let own = self.ports.powerlink_mut(port).ok_or(Abort::NO_DICTIONARY)?;
        own.open_client(node)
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
        self.ports.with_powerlink(now, port, io, |node, host| {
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
        self.ports.with_powerlink(now, port, io, |node, host| {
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
        let ports = &mut self.ports;
        ports.with_powerlink(now, port, io, |node, host| node.report_error(entry, host));
    }
}
