//! The ports: each with its protocol stack and dictionary, and the links between them.
//!
//! This file has the path of frames and deadlines. The services call what `interface.rs` offers, and
//! learn what has happened through the [`Listener`].

mod board;
mod clients;
mod coupling;
mod deferred;
mod halt;
mod host;
mod interface;
mod listener;
mod load;
mod loopback;
mod stacks;
mod variables;

use fieldspan_canopen::{CanFrame, Node as CanNode};
use fieldspan_od::capacity::PORTS;
use fieldspan_od::{Instant, PortId, PortSet};
use fieldspan_powerlink::Node as PowerlinkNode;

pub use board::Identity;
pub(crate) use clients::{AT_ONCE, BLOCK_FROM, Client, Denial, Status, Terms};
pub(crate) use deferred::{APPLICATION, Caller, Responder};
pub(crate) use host::{Core, PortHost};
pub(crate) use listener::{Context, Listener, Notice, offline};
pub(crate) use load::{Lasting, Mode};
pub(crate) use loopback::Loopback;
use stacks::{Stack, Stacks};

/// The slots of the ports' deadlines: one for each stack, and then these.
const COUPLING: usize = PORTS;
const FALLS: usize = PORTS + 1;
const DEADLINES: usize = PORTS + 2;

#[repr(C)]
pub(crate) struct Ports {
    core: Core,
    stacks: Stacks,
}

impl Ports {
    pub const fn new() -> Self {
        Self {
            core: Core::new(),
            stacks: Stacks::new(),
        }
    }

    pub fn start(&mut self, cx: &mut Context<'_>) {
        for port in PortSet::ALL {
            self.with_stack(
                port,
                cx,
                |node, host| node.start(host.now(), host),
                |node, host| node.start(host.now(), host),
            );
        }
    }

    #[inline]
    pub fn receive_can(&mut self, port: PortId, frame: &CanFrame, cx: &mut Context<'_>) {
        self.call_can(port, cx, |node, host| node.receive(host.now(), frame, host));
        if self.core.shared.time.is_some() {
            self.pass_time_on(port, cx);
        }
        self.settle(cx);
    }

    #[inline]
    pub fn receive_ethernet(&mut self, port: PortId, frame: &[u8], cx: &mut Context<'_>) {
        self.with_powerlink(port, cx, |node, host| node.receive(host.now(), frame, host));
    }

    pub fn can_ready(&mut self, port: PortId, cx: &mut Context<'_>) {
        self.with_can(port, cx, |node, host| {
            host.notice(Notice::TransmitterReady);
            node.transmitter_ready(host.now(), host);
        });
    }

    #[inline(always)]
    pub fn next_deadline(&self) -> Instant {
        self.core.shared.deadlines.earliest()
    }

    /// Runs only what is due.
    #[inline]
    pub fn poll(&mut self, cx: &mut Context<'_>) {
        if cx.now >= self.core.shared.deadlines.get(COUPLING) {
            self.run_coupling(cx);
        }
        if cx.now >= self.next_deadline() {
            self.poll_stacks(cx);
        }
    }

    #[inline(never)]
    fn poll_stacks(&mut self, cx: &mut Context<'_>) {
        let now = cx.now;
        for port in PortSet::ALL {
            if now >= self.core.shared.deadlines.get(port.index()) {
                self.with_stack(
                    port,
                    cx,
                    |node, host| node.poll(now, host),
                    |node, host| node.poll(now, host),
                );
            }
        }
        if now >= self.core.shared.deadlines.get(FALLS) {
            let core = &mut self.core;
            core.shared.exchange.end_falls(now, &mut core.dictionaries);
            core.shared.time_falls();
            self.settle(cx);
        }
    }

    /// Runs the closure that suits the port's stack.
    #[inline(always)]
    fn with_stack<T>(
        &mut self,
        port: PortId,
        cx: &mut Context<'_>,
        can: impl FnOnce(&mut CanNode, &mut PortHost<'_, '_>) -> T,
        powerlink: impl FnOnce(&mut PowerlinkNode, &mut PortHost<'_, '_>) -> T,
    ) -> Option<T> {
        match self.stacks.can_number(port) {
            Some(_) => self.with_can(port, cx, can),
            None => self.with_powerlink(port, cx, powerlink),
        }
    }

    /// Calls a CANopen port's stack, and hands on what the links have made of it.
    #[inline(always)]
    pub fn with_can<T>(
        &mut self,
        port: PortId,
        cx: &mut Context<'_>,
        act: impl FnOnce(&mut CanNode, &mut PortHost<'_, '_>) -> T,
    ) -> Option<T> {
        let outcome = self.call_can(port, cx, act)?;
        self.settle(cx);
        Some(outcome)
    }

    /// As [`Self::with_can`], for a POWERLINK port.
    #[inline(always)]
    pub fn with_powerlink<T>(
        &mut self,
        port: PortId,
        cx: &mut Context<'_>,
        act: impl FnOnce(&mut PowerlinkNode, &mut PortHost<'_, '_>) -> T,
    ) -> Option<T> {
        let node = self.stacks.powerlink_mut(port)?;
        let outcome = act(node, &mut self.core.host(port, cx));
        (self.core.shared.deadlines).set(port.index(), node.next_deadline());
        self.settle(cx);
        Some(outcome)
    }

    #[inline(always)]
    fn call_can<T>(
        &mut self,
        port: PortId,
        cx: &mut Context<'_>,
        act: impl FnOnce(&mut CanNode, &mut PortHost<'_, '_>) -> T,
    ) -> Option<T> {
        let node = self.stacks.can_mut(port)?;
        let outcome = act(node, &mut self.core.host(port, cx));
        (self.core.shared.deadlines).set(port.index(), node.next_deadline());
        Some(outcome)
    }

    /// Follows a call of a stack that went round [`Self::with_can`] and [`Self::with_powerlink`].
    fn update_deadlines(&mut self) {
        for port in PortSet::ALL {
            let deadline = self.stacks.next_deadline(port);
            self.core.shared.deadlines.set(port.index(), deadline);
        }
    }

    #[inline(always)]
    fn settle(&mut self, cx: &mut Context<'_>) {
        if !self.core.shared.exchange.changes.is_empty() {
            self.hand_changes_on(cx);
        }
    }

    /// Tells each stack what the links have written, and only then lets it send.
    #[inline(never)]
    fn hand_changes_on(&mut self, cx: &mut Context<'_>) {
        // Sending can itself change data, as when a node is started, but only for work that was waiting.
        loop {
            let (changes, stacks) = (&mut self.core.shared.exchange.changes, &mut self.stacks);
            let memories = &self.core.dictionaries.memories;
            let mut to_flush = PortSet::EMPTY;
            if !changes.others().is_empty() {
                to_flush = stacks.tell_all(changes.others(), memories);
            }
            if let Some(change) = changes.growing.change() {
                stacks.tell(change, memories, &mut to_flush);
            }
            changes.clear();
            for port in to_flush {
                self.call_can(port, cx, |node, host| node.flush(host.now(), host));
            }
            if self.core.shared.exchange.changes.is_empty() {
                return;
            }
        }
    }
}
