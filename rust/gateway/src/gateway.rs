//! The calls through which a shell drives the gateway.

use core::ops::RangeInclusive;

use fieldspan_canopen::{CanFrame, Node};
use fieldspan_od::{Abort, Address, Instant};

use crate::bridge::Bridge;
use crate::config::Configuration;
use crate::ports::{Lasting, Ports};
use crate::storage::{Flash, FlashFailed};
use crate::{Io, LoadError, PortSettings};

/// A whole gateway. Ports count from 0 in the order of the configuration.
///
/// It does no I/O and reads no clock. Give it each frame with the time, and call [`Self::poll`] by
/// [`Self::next_deadline`], which any call may move. A new one is all zero bytes, and large: make it a
/// static, or box it.
#[cfg_attr(target_os = "none", repr(C))] // Small fields first, for short instructions.
pub struct Gateway {
    bridge: Bridge,
    pub(crate) ports: Ports,
}

impl Gateway {
    #[allow(clippy::new_without_default)]
    pub const fn new() -> Self {
        Self {
            ports: Ports::new(),
            bridge: Bridge::new(),
        }
    }

    /// Takes a `GATEWAY.cfg` in place of whatever was loaded, and checks all of it. Nothing is sent
    /// until [`Self::start`]. A file that is not whole changes nothing; any other error leaves no ports.
    pub fn load(&mut self, configuration: &[u8]) -> Result<(), LoadError> {
        self.load_file(configuration, None)
    }

    /// As [`Self::load`], without a copy in RAM.
    pub fn load_in_place(&mut self, configuration: &'static [u8]) -> Result<(), LoadError> {
        self.load_file(configuration, Some(configuration))
    }

    fn load_file(&mut self, configuration: &[u8], lasting: Lasting) -> Result<(), LoadError> {
        let configuration = Configuration::parse(configuration).map_err(LoadError::Format)?;
        self.ports.core.background.application.forget_ports();
        let outcome = self.ports.load(&configuration, lasting);
        self.load_bridge();
        outcome
    }

    /// As [`Self::load`], for a gateway with flash: what is stored there takes the place of `built_in`.
    /// It fails only if `built_in` is needed and does not load.
    pub fn boot(&mut self, built_in: &[u8], flash: &mut dyn Flash) -> Result<(), LoadError> {
        self.boot_from(built_in, None, flash)
    }

    /// As [`Self::boot`], without a copy of `built_in` in RAM.
    pub fn boot_in_place(
        &mut self,
        built_in: &'static [u8],
        flash: &mut dyn Flash,
    ) -> Result<(), LoadError> {
        self.boot_from(built_in, Some(built_in), flash)
    }

    fn boot_from(
        &mut self,
        built_in: &[u8],
        lasting: Lasting,
        flash: &mut dyn Flash,
    ) -> Result<(), LoadError> {
        self.ports.core.background.application.forget_ports();
        let outcome = self.ports.boot(built_in, lasting, flash);
        self.load_bridge();
        outcome
    }

    /// The request of the last [`Io::flash`] has ended. A read comes with its bytes.
    pub fn flash_done(
        &mut self,
        now: Instant,
        outcome: Result<&[u8], FlashFailed>,
        io: &mut impl Io,
    ) {
        self.ports.flash_done(outcome);
        self.ports.run_background(now, io);
        self.attend_bridge(now, io);
    }

    /// Saves a port's writable entries at these indices, as 1010h would. The flash follows.
    pub fn save(&mut self, port: usize, indices: RangeInclusive<u16>) -> Result<(), Abort> {
        self.port(port).ok_or(Abort::NO_DICTIONARY)?;
        self.ports.core.save(port, indices)
    }

    pub fn port_count(&self) -> usize {
        self.ports.count()
    }

    pub fn port(&self, port: usize) -> Option<PortSettings<'_>> {
        self.ports.settings(port)
    }

    /// Gives an Ethernet port its address, before [`Self::start`].
    pub fn set_mac(&mut self, port: usize, mac: [u8; 6]) {
        self.ports.set_mac(port, mac);
    }

    /// Powers every port on.
    pub fn start(&mut self, now: Instant, io: &mut impl Io) {
        self.ports.report_boot(io);
        self.ports.start(now, io);
        self.ports.run_background(now, io);
        self.bridge.start(now, &mut self.ports, io);
    }

    #[inline(always)]
    pub fn receive_can(&mut self, now: Instant, port: usize, frame: &CanFrame, io: &mut impl Io) {
        if self.ports.core.echo.joins(port) {
            self.bridge.receive(now, port, frame, &mut self.ports, io);
        } else {
            self.ports.receive_can(now, port, frame, io);
        }
    }

    /// Takes a whole Ethernet frame without its FCS.
    #[inline]
    pub fn receive_ethernet(&mut self, now: Instant, port: usize, frame: &[u8], io: &mut impl Io) {
        self.ports.receive_ethernet(now, port, frame, io);
        self.attend_bridge(now, io);
    }

    /// The controller that refused a frame can take frames again.
    pub fn can_ready(&mut self, now: Instant, port: usize, io: &mut impl Io) {
        if self.ports.core.echo.joins(port) {
            self.bridge.can_ready(now, port, &mut self.ports, io);
        } else {
            self.ports.can_ready(now, port, io);
        }
    }

    /// Acts on every deadline up to `now`.
    pub fn poll(&mut self, now: Instant, io: &mut impl Io) {
        self.ports.poll(now, io);
        if now >= self.ports.core.background.next_deadline() {
            self.ports.run_background(now, io);
        }
        if now >= self.bridge.next_deadline() || self.ports.core.echo.has_news() {
            self.bridge.run(now, &mut self.ports, io);
        }
    }

    pub fn next_deadline(&self) -> Instant {
        if self.ports.core.echo.has_news() {
            return Instant::ZERO;
        }
        let between_frames = self.ports.core.background.next_deadline();
        self.ports
            .next_deadline()
            .min(self.bridge.next_deadline())
            .min(between_frames)
    }

    /// Begins an orderly end: every target gets its value on loss, and keeps it until the next load.
    /// Go on driving the gateway until [`Self::is_shut_down`].
    pub fn shut_down(&mut self, now: Instant) {
        let background = &mut self.ports.core.background;
        background.exit.shut_down(now);
        background.has_news = true;
    }

    /// Whether the values on loss have gone out, or a bus has not taken them in time.
    pub fn is_shut_down(&self) -> bool {
        self.ports.core.background.exit.is_shut_down()
    }

    /// Whether a CANopen port is in a reset, which takes many short calls of [`Self::poll`]. Until its
    /// boot-up it takes no frames but NMT commands.
    pub fn is_resetting(&self) -> bool {
        let slots = (0..self.port_count()).filter_map(|port| self.ports.can_slot(port));
        let mut nodes = slots.filter_map(|slot| self.ports.can.get(usize::from(slot)));
        nodes.any(Node::is_resetting)
    }

    /// Reads a number from a port's dictionary as a client would.
    pub fn read(&self, port: usize, address: Address) -> Result<u64, Abort> {
        self.ports.read(port, address)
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
        let outcome = self.ports.write(now, port, address, value, io);
        self.attend_bridge(now, io);
        outcome
    }

    pub(crate) fn load_bridge(&mut self) {
        self.bridge.load(&mut self.ports);
    }

    #[cfg_attr(not(target_os = "none"), inline(always))]
    fn attend_bridge(&mut self, now: Instant, io: &mut impl Io) {
        if self.ports.core.echo.has_news() {
            self.bridge.run(now, &mut self.ports, io);
        }
    }
}
