//! The ports: each with its protocol stack and dictionary, and the links between them.

pub(crate) mod coupling;
mod deferred;
pub(crate) mod exit;
mod host;
mod load;
mod loopback;
mod powerlink;
mod routed;

use fieldspan_canopen::{CanFrame, Node};
use fieldspan_od::capacity::{CAN_PORTS, ETHERNET_PORTS, PORTS};
use fieldspan_od::{Abort, Address, Instant, role};
use fieldspan_powerlink::ControlledNode;

use crate::config::Configuration;
use crate::exchange::Cause;
use crate::routing::Router;
use crate::{Io, PortSettings};
pub(crate) use deferred::Caller;
pub(crate) use host::Core;
use host::PortHost;
pub(crate) use load::{Lasting, Mode};
pub(crate) use routed::{APPLICATION, Nodes};

/// Which of the gateway's protocol stacks serves a port.
#[derive(Clone, Copy, PartialEq, Eq)]
#[repr(u8)]
enum Stack {
    None,
    Can(u8),
    Controlled(u8),
}

#[cfg_attr(target_os = "none", repr(C))] // Small fields first, for short instructions.
pub(crate) struct Ports {
    stacks: [Stack; PORTS],
    pub router: [Router; role::ROUTING as usize],
    powerlink: [ControlledNode; ETHERNET_PORTS],
    pub core: Core,
    pub can: [Node; CAN_PORTS],
}

impl Ports {
    pub const fn new() -> Self {
        Self {
            stacks: [Stack::None; PORTS],
            core: Core::new(),
            can: [const { Node::new() }; CAN_PORTS],
            powerlink: [const { ControlledNode::new() }; ETHERNET_PORTS],
            router: [const { Router::new() }; _],
        }
    }

    pub fn count(&self) -> usize {
        self.stacks
            .iter()
            .take_while(|&&stack| stack != Stack::None)
            .count()
    }

    pub fn settings(&self, port: usize) -> Option<PortSettings<'_>> {
        let configuration = Configuration::reopen(self.core.dictionaries.stored())?;
        configuration
            .ports()
            .take(self.count())
            .nth(port)
            .map(|stored| PortSettings {
                node: self
                    .core
                    .background
                    .application
                    .node(port, stored.settings.node),
                ..stored.settings
            })
    }

    pub fn set_mac(&mut self, port: usize, mac: [u8; 6]) {
        if let Some(&Stack::Controlled(slot)) = self.stacks.get(port)
            && let Some(node) = self.powerlink.get_mut(usize::from(slot))
        {
            node.set_mac(mac);
        }
    }

    pub fn start(&mut self, now: Instant, io: &mut impl Io) {
        for port in 0..PORTS {
            self.with_port(
                now,
                port,
                io,
                |can, host| can.start(now, host),
                |cn, host| cn.start(now, host),
            );
            self.settle(now, io);
        }
    }

    #[inline(never)]
    pub fn receive_can(&mut self, now: Instant, port: usize, frame: &CanFrame, io: &mut impl Io) {
        self.with_port(
            now,
            port,
            io,
            #[inline(always)]
            |can, host| can.receive(now, frame, host),
            |_, _| (),
        );
        if frame.id == self.core.background.application.command.answer_id {
            self.receive_answer(now, port, frame);
        }
        if Self::concerns_router(frame) {
            self.show_router(now, port, frame);
        }
        if self.core.time.is_some() {
            self.pass_time_on(now, port, io);
        }
        self.settle(now, io);
    }

    #[inline]
    pub fn receive_ethernet(&mut self, now: Instant, port: usize, frame: &[u8], io: &mut impl Io) {
        self.with_port(
            now,
            port,
            io,
            |_, _| (),
            #[inline(always)]
            |cn, host| cn.receive(now, frame, host),
        );
        self.settle(now, io);
    }

    pub fn can_ready(&mut self, now: Instant, port: usize, io: &mut impl Io) {
        let background = &mut self.core.background;
        background.has_news |= background.application.command.answer_id != 0;
        background.has_news |= self.router.iter().any(Router::is_busy);
        self.with_port(
            now,
            port,
            io,
            |can, host| can.transmitter_ready(now, host),
            |_, _| (),
        );
        self.settle(now, io);
    }

    pub fn poll(&mut self, now: Instant, io: &mut impl Io) {
        for port in 0..PORTS {
            self.with_port(
                now,
                port,
                io,
                |can, host| can.poll(now, host),
                |cn, host| cn.poll(now, host),
            );
            self.settle(now, io);
        }
    }

    pub fn next_deadline(&self) -> Instant {
        let deadlines = self.stacks.iter().map_while(|&stack| match stack {
            Stack::None => None,
            Stack::Can(slot) => self.can.get(usize::from(slot)).map(Node::next_deadline),
            Stack::Controlled(slot) => self
                .powerlink
                .get(usize::from(slot))
                .map(ControlledNode::next_deadline),
        });
        deadlines.min().unwrap_or(Instant::NEVER)
    }

    pub fn read(&self, port: usize, address: Address) -> Result<u64, Abort> {
        let entry = self.core.dictionaries.entry(port, address)?;
        let entry = match self.stacks.get(port) {
            Some(&Stack::Can(slot)) => self
                .can
                .get(usize::from(slot))
                .map(|can| can.live(address, entry)),
            Some(&Stack::Controlled(slot)) => self
                .powerlink
                .get(usize::from(slot))
                .map(|cn| cn.live(address, entry)),
            _ => None,
        };
        match entry.ok_or(Abort::NO_DICTIONARY)?? {
            entry if !entry.access.is_readable() => Err(Abort::WRITE_ONLY),
            entry => entry
                .data_type
                .size()
                .map(|_| entry.value)
                .ok_or(Abort::LENGTH_MISMATCH),
        }
    }

    pub fn write(
        &mut self,
        now: Instant,
        port: usize,
        address: Address,
        value: u64,
        io: &mut impl Io,
    ) -> Result<(), Abort> {
        let outcome = self.with_port(
            now,
            port,
            io,
            |can, host| can.write(now, address, value, host),
            |cn, host| cn.write(now, address, value, host),
        );
        self.settle(now, io);
        outcome.unwrap_or(Err(Abort::NO_DICTIONARY))
    }

    /// The number of a CAN port's stack.
    #[inline(always)]
    pub fn can_slot(&self, port: usize) -> Option<u8> {
        match *self.stacks.get(port)? {
            Stack::Can(slot) => Some(slot),
            _ => None,
        }
    }

    /// Makes one network of the ports with these bits set.
    pub fn join(&mut self, ports: u8) {
        self.core.echo = loopback::Echo::new();
        self.core.echo.members = ports;
        self.core.exchange.joined = ports;
    }

    pub fn with_can<I: Io>(
        &mut self,
        now: Instant,
        port: usize,
        io: &mut I,
        act: impl FnOnce(&mut Node, &mut PortHost<'_, I>),
    ) {
        self.with_port(now, port, io, act, |_, _| ());
        self.settle(now, io);
    }

    /// Runs the closure that suits the port's stack.
    #[inline(always)]
    fn with_port<I: Io, T>(
        &mut self,
        now: Instant,
        port: usize,
        io: &mut I,
        can: impl FnOnce(&mut Node, &mut PortHost<'_, I>) -> T,
        controlled: impl FnOnce(&mut ControlledNode, &mut PortHost<'_, I>) -> T,
    ) -> Option<T> {
        let host = &mut self.core.host(now, port, io);
        match *self.stacks.get(port)? {
            Stack::None => None,
            Stack::Can(slot) => Some(can(self.can.get_mut(usize::from(slot))?, host)),
            Stack::Controlled(slot) => {
                Some(controlled(self.powerlink.get_mut(usize::from(slot))?, host))
            }
        }
    }

    #[cold]
    fn pass_time_on(&mut self, now: Instant, source: usize, io: &mut impl Io) {
        let Some(time) = self.core.time.take() else {
            return;
        };
        for port in (0..PORTS).filter(|&port| port != source) {
            self.with_port(
                now,
                port,
                io,
                |can, host| can.set_time(now, time, host),
                |node, _| node.set_net_time(now, coupling::net_time(time)),
            );
        }
    }

    #[cfg_attr(not(target_os = "none"), inline(always))]
    pub fn settle(&mut self, now: Instant, io: &mut impl Io) {
        if !self.core.exchange.changes.is_empty() {
            self.hand_changes_on(now, io);
        }
    }

    /// Tells each stack what the links have written, and only then lets it send.
    #[inline(never)]
    fn hand_changes_on(&mut self, now: Instant, io: &mut impl Io) {
        // Sending can itself change data, as when a node is started, but only for work that was waiting.
        loop {
            let mut to_flush = 0u32;
            self.core.exchange.changes.drain(|change| {
                let port = usize::from(change.port);
                match self.stacks.get(port) {
                    Some(&Stack::Can(slot)) => {
                        let Some(can) = self.can.get_mut(usize::from(slot)) else {
                            return;
                        };
                        match change.cause {
                            Cause::Data => can.memory_changed(change.span),
                            Cause::Resend => can.resend(change.span),
                            Cause::Loss => can.source_lost(change.span),
                        }
                        to_flush |= 1 << port;
                    }
                    Some(&Stack::Controlled(slot)) => {
                        if let (Some(cn), Some(memory)) = (
                            self.powerlink.get_mut(usize::from(slot)),
                            self.core.dictionaries.memories.get(port),
                        ) {
                            cn.memory_changed(change.span, memory);
                        }
                    }
                    _ => {}
                }
            });
            while to_flush != 0 {
                let port = to_flush.trailing_zeros() as usize;
                to_flush &= to_flush - 1;
                self.with_port(
                    now,
                    port,
                    io,
                    #[inline(always)]
                    |can, host| can.flush(now, host),
                    |_, _| (),
                );
            }
            if self.core.exchange.changes.is_empty() {
                return;
            }
        }
    }
}
