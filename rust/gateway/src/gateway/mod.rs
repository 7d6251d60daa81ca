//! The calls through which a shell drives the gateway. Each hands on to the ports or to one service.

mod commands;
mod diagnosis;
mod images;
mod loading;
mod powerlink;
mod services;

use core::ops::RangeInclusive;

use fieldspan_canopen::{CanFrame, Node};
use fieldspan_od::{Abort, Address, Instant, PortId, role};

use crate::application::Command;
use crate::bridge::{Bridge, Trigger};
use crate::exit::Exit;
use crate::flash::FlashFailed;
use crate::ports::{Listener, Ports};
use crate::routing::Router;
use crate::{Io, PortSettings};
use services::{Clients, Listeners, Service};

/// A whole gateway. Ports count from 0 in the order of the configuration.
///
/// It does no I/O and reads no clock. Give it each frame with the time, and call [`Self::poll`] by
/// [`Self::next_deadline`], which any call may move. A new one is all zero bytes, and large: make it a
/// static, or box it.
#[repr(C)]
pub struct Gateway {
    exit: Exit,
    listeners: Listeners,
    clients: Clients,
    ports: Ports,
    bridge: [Bridge; role::BRIDGE as usize],
}

fn port_id(port: usize) -> Result<PortId, Abort> {
    PortId::new(port).ok_or(Abort::NO_DICTIONARY)
}

impl Gateway {
    #[allow(clippy::new_without_default)]
    pub const fn new() -> Self {
        Self {
            exit: Exit::NONE,
            listeners: Listeners::new(),
            clients: Clients {
                command: Command::new(),
                router: [const { Router::new() }; _],
            },
            ports: Ports::new(),
            bridge: [const { Bridge::new() }; _],
        }
    }

    pub fn port_count(&self) -> usize {
        self.ports.count()
    }

    pub fn port(&self, port: usize) -> Option<PortSettings<'_>> {
        self.ports.settings(PortId::new(port)?)
    }

    /// Powers every port on.
    pub fn start(&mut self, now: Instant, io: &mut impl Io) {
        for storage in &self.listeners.storage {
            storage.report_boot(io);
        }
        self.ports.start(&mut self.listeners.context(now, io));
        self.run_bridge(Trigger::Start, now, io);
        self.run_services(now, io);
    }

    #[inline(always)]
    pub fn receive_can(&mut self, now: Instant, port: usize, frame: &CanFrame, io: &mut impl Io) {
        let Some(port) = PortId::new(port) else {
            return;
        };
        if !self.ports.bridged().contains(port) {
            let cx = &mut self.listeners.context(now, io);
            self.ports.receive_can(port, frame, cx);
            self.clients.hear(port, frame, &mut self.ports, cx);
        } else if let Some(bridge) = self.bridge.first_mut()
            && bridge.pass_pdo(port, frame, &mut self.ports, io).is_none()
        {
            self.run_bridge(Trigger::Frame(port, frame), now, io);
        }
    }

    /// Takes a whole Ethernet frame without its FCS.
    #[inline]
    pub fn receive_ethernet(&mut self, now: Instant, port: usize, frame: &[u8], io: &mut impl Io) {
        if let Some(port) = PortId::new(port) {
            (self.ports).receive_ethernet(port, frame, &mut self.listeners.context(now, io));
        }
    }

    /// The controller that refused a frame can take frames again.
    pub fn can_ready(&mut self, now: Instant, port: usize, io: &mut impl Io) {
        match PortId::new(port) {
            Some(port) if self.ports.bridged().contains(port) => {
                self.run_bridge(Trigger::Ready(port), now, io);
            }
            Some(port) => (self.ports).can_ready(port, &mut self.listeners.context(now, io)),
            None => {}
        }
    }

    /// Acts on every deadline up to `now`.
    #[inline]
    pub fn poll(&mut self, now: Instant, io: &mut impl Io) {
        if now >= self.ports.next_deadline() {
            self.ports.poll(&mut self.listeners.context(now, io));
        }
        if now >= self.listeners.schedule.next_deadline() {
            self.run_services(now, io);
        }
    }

    #[inline]
    pub fn next_deadline(&self) -> Instant {
        (self.ports.next_deadline()).min(self.listeners.schedule.next_deadline())
    }

    /// The request of the last [`Io::flash`] has ended. A read comes with its bytes.
    pub fn flash_done(
        &mut self,
        now: Instant,
        outcome: Result<&[u8], FlashFailed>,
        io: &mut impl Io,
    ) {
        if let Some(storage) = self.listeners.wake_storage() {
            storage.flash_done(outcome);
        }
        self.run_services(now, io);
    }

    /// Saves a port's writable entries at these indices, as 1010h would. The flash follows.
    pub fn save(&mut self, port: usize, indices: RangeInclusive<u16>) -> Result<(), Abort> {
        self.port(port).ok_or(Abort::NO_DICTIONARY)?;
        (self.listeners).save(&mut self.ports.dictionary(port_id(port)?), indices)
    }

    /// Begins an orderly end: every target gets its value on loss, and keeps it until the next load.
    /// Go on driving the gateway until [`Self::is_shut_down`].
    pub fn shut_down(&mut self, _now: Instant) {
        if self.exit.shut_down() {
            self.listeners.schedule.wake(Service::Exit);
        }
    }

    /// Whether the values on loss have gone out, or a bus has not taken them in time.
    pub fn is_shut_down(&self) -> bool {
        self.exit.is_shut_down()
    }

    /// Whether a CANopen port is in a reset, which takes many short calls of [`Self::poll`]. Until its
    /// boot-up it takes no frames but NMT commands.
    pub fn is_resetting(&self) -> bool {
        let mut nodes = self.ports.all().filter_map(|port| self.ports.can(port));
        nodes.any(Node::is_resetting)
    }

    /// Reads a number from a port's dictionary as a client would.
    pub fn read(&self, port: usize, address: Address) -> Result<u64, Abort> {
        self.ports.read(port_id(port)?, address)
    }

    /// Writes a number to a port's dictionary as a client would.
    pub fn write(
        &mut self,
        now: Instant,
        port: usize,
        address: Address,
        value: u64,
        io: &mut impl Io,
    ) -> Result<(), Abort> {
        let cx = &mut self.listeners.context(now, io);
        self.ports.write(port_id(port)?, address, value, cx)
    }
}
