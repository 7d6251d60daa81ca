//! Connections: the host's ways onto a network.
//!
//! No call blocks once a connection is open, so one thread serves any number of them:
//!
//! ```text
//! while waiter.wait(connections.iter().map(Connection::watch), deadline)? == Wake::Work {
//!     for connection in &mut connections {
//!         for frame in connection.poll() { ... }
//!         if connection.take_retry() { /* send again what was refused */ }
//!     }
//! }
//! ```

mod emulator;
mod endpoint;
mod error;
mod ethernet;
mod interface;
pub mod slcan;
mod socketcan;
mod spec;
mod stream;
mod wait;

use std::io;
use std::os::fd::AsFd;
use std::time::{Duration, Instant};

use fieldspan_canopen::CanFrame;

use crate::log::log;
use endpoint::Endpoint;
pub use error::OpenError;
pub use spec::ConnectionSpec;
pub use wait::{Waiter, Wake, Watch, without_blocking};

/// How often a connection's health is checked, and a lost connection is opened again.
const CHECK_PERIOD: Duration = Duration::from_millis(250);
/// SocketCAN does not signal room in its queue, so a refused frame is retried by the clock.
const RETRY_DELAY: Duration = Duration::from_millis(1);
/// The most frames read from a socket in one turn, so that a flood starves no other connection.
pub const BATCH: usize = 64;
pub const LONGEST_FRAME: usize = 1518;

/// What a connection is to carry.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Medium {
    /// POWERLINK. `promiscuous` also lets in frames for MAC addresses other than the interface's.
    Ethernet { promiscuous: bool },
    /// CAN, or CAN FD where there is a data bit rate.
    Can {
        bitrate: u32,
        data_bitrate: Option<u32>,
    },
}

/// A frame that a connection received.
#[derive(Debug)]
pub enum Frame {
    Can(CanFrame),
    Ethernet(Vec<u8>),
}

/// One open socket or device. An error from any method ends it.
trait Transport: AsFd {
    /// Appends a bounded number of waiting frames.
    fn receive(&mut self, frames: &mut Vec<Frame>) -> io::Result<()>;

    /// Reads one Ethernet frame, and returns its length: 0 if it is not wanted, `None` if none waits.
    fn read_ethernet(&mut self, _buffer: &mut [u8]) -> io::Result<Option<usize>> {
        Ok(None)
    }

    /// Returns false if there is no room for the frame now.
    fn send_can(&mut self, _frame: &CanFrame) -> io::Result<bool> {
        Err(io::ErrorKind::Unsupported.into())
    }

    fn send_ethernet(&mut self, _frame: &[u8]) -> io::Result<()> {
        Err(io::ErrorKind::Unsupported.into())
    }

    /// Lets in Ethernet frames of other protocols too.
    fn accept_all_protocols(&mut self) -> io::Result<()> {
        Ok(())
    }

    /// Lets in every Ethernet frame, even those that other programs on this host send.
    fn capture_all(&mut self) -> io::Result<()> {
        Ok(())
    }

    /// Writes what an earlier send left over.
    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }

    fn has_output(&self) -> bool {
        false
    }

    /// Whether frames can pass now. An interface without carrier stays open, but is not up.
    fn is_up(&self) -> io::Result<bool> {
        Ok(true)
    }

    fn mac(&self) -> Option<[u8; 6]> {
        None
    }
}

/// A way onto a network. If its transport fails, that is logged and it is opened again.
///
/// Frames sent during a loss are dropped, as on a cut cable, so nothing stale arrives later.
pub struct Connection {
    spec: ConnectionSpec,
    endpoint: Endpoint,
    transport: Option<Box<dyn Transport>>,
    up: bool,
    next_check: Instant,
    refused: bool,
    accepts_all_protocols: bool,
}

impl Connection {
    /// Opens a connection. What is wrong from the start is an error, not a loss to wait out.
    pub fn open(spec: &ConnectionSpec, medium: Medium) -> Result<Self, OpenError> {
        let (endpoint, transport) = Endpoint::open(spec, medium)?;
        Ok(Self::over(spec.clone(), endpoint, Some(transport)))
    }

    fn over(
        spec: ConnectionSpec,
        endpoint: Endpoint,
        transport: Option<Box<dyn Transport>>,
    ) -> Self {
        Self {
            spec,
            endpoint,
            transport,
            up: true,
            next_check: Instant::now(),
            refused: false,
            accepts_all_protocols: false,
        }
    }

    /// The MAC address to send from. A TAP connection has none: the interface's belongs to the host.
    pub fn mac(&self) -> Option<[u8; 6]> {
        self.transport.as_ref()?.mac()
    }

    /// From now on an Ethernet connection also delivers the frames of other protocols, such as IP.
    pub fn accept_all_protocols(&mut self) {
        self.accepts_all_protocols = true;
        self.attempt(|transport| transport.accept_all_protocols());
    }

    pub fn is_up(&self) -> bool {
        self.up
    }

    /// Also receives what other programs on this host send, for as long as the interface exists.
    pub fn capture_all(&mut self) -> io::Result<()> {
        self.transport
            .as_mut()
            .map_or(Ok(()), |it| it.capture_all())
    }

    /// What to wait for before the next [`Connection::poll`].
    pub fn watch(&self) -> Watch<'_> {
        let transport = self.transport.as_deref();
        Watch {
            fd: transport.map(AsFd::as_fd),
            write: transport.is_some_and(Transport::has_output),
            deadline: Some(if self.refused {
                Instant::now() + RETRY_DELAY
            } else {
                self.next_check
            }),
        }
    }

    /// Does the connection's pending work and returns the frames that have arrived.
    pub fn poll(&mut self) -> Vec<Frame> {
        if Instant::now() >= self.next_check {
            self.check();
        }
        let mut frames = Vec::new();
        self.attempt(|transport| {
            transport.receive(&mut frames)?;
            transport.flush()
        });
        frames
    }

    /// Takes one Ethernet frame ahead of [`Connection::poll`]. It is empty if it was not meant for us.
    pub fn next_ethernet<'a>(&mut self, buffer: &'a mut [u8]) -> Option<&'a [u8]> {
        let length = self.attempt(|transport| transport.read_ethernet(buffer))??;
        Some(&buffer[..length])
    }

    /// Returns false if the connection is busy; [`Connection::take_retry`] then says when to try again.
    pub fn send_can(&mut self, frame: &CanFrame) -> bool {
        let refused = self.attempt(|transport| transport.send_can(frame)) == Some(false);
        self.refused |= refused;
        !refused
    }

    /// Sends the frame now or never: a late POWERLINK frame would land in another node's slot.
    pub fn send_ethernet(&mut self, frame: &[u8]) {
        self.attempt(|transport| transport.send_ethernet(frame));
    }

    /// Whether a frame has been refused since the last call.
    pub fn take_retry(&mut self) -> bool {
        std::mem::take(&mut self.refused)
    }

    fn check(&mut self) {
        self.next_check = Instant::now() + CHECK_PERIOD;
        if self.transport.is_none() {
            self.transport = self.endpoint.reopen();
            if self.accepts_all_protocols {
                self.accept_all_protocols();
            }
        }
        match self.attempt(|transport| transport.is_up()) {
            Some(true) => self.report_up(),
            Some(false) => self.report_down("the interface is down or has no carrier"),
            None => {}
        }
    }

    fn attempt<T>(
        &mut self,
        operation: impl FnOnce(&mut dyn Transport) -> io::Result<T>,
    ) -> Option<T> {
        match operation(self.transport.as_deref_mut()?) {
            Ok(value) => Some(value),
            Err(error) => {
                self.transport = None;
                self.report_down(&error.to_string());
                None
            }
        }
    }

    fn report_up(&mut self) {
        if !std::mem::replace(&mut self.up, true) {
            log(&self.spec, "link is up again");
        }
    }

    fn report_down(&mut self, cause: &str) {
        if std::mem::replace(&mut self.up, false) {
            log(&self.spec, format!("link is down: {cause}; waiting for it"));
        }
    }
}

#[cfg(test)]
mod tests;
