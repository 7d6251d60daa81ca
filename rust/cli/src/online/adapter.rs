//! One link, waited on by a single operation, and the clock of the protocol machines.

use std::sync::{LazyLock, OnceLock};

use fieldspan_canopen::CanFrame;
use fieldspan_od::{Duration, Instant};

use super::{Error, Result};
use crate::connection::{Connection, ConnectionSpec, Frame, Medium, Waiter, Wake, Watch};

static START: LazyLock<std::time::Instant> = LazyLock::new(std::time::Instant::now);
/// How long a controller may refuse one frame.
const PATIENCE: Duration = Duration::from_millis(2000);
const LONGEST_SLEEP: Duration = Duration::from_millis(1000);

pub fn now() -> Instant {
    Instant::from_micros(START.elapsed().as_micros() as u64)
}

pub fn after_millis(millis: u64) -> Instant {
    now() + Duration::from_millis(millis)
}

/// Sleeps until `until` at the latest.
pub(super) fn wait(watch: Watch, until: Instant) -> Result<()> {
    static WAITER: OnceLock<std::io::Result<Waiter>> = OnceLock::new();
    let waiter = WAITER
        .get_or_init(Waiter::new)
        .as_ref()
        .map_err(Error::new)?;
    let micros = until.min(now() + LONGEST_SLEEP).as_micros();
    match waiter.wait(
        [watch],
        Some(*START + std::time::Duration::from_micros(micros)),
    )? {
        Wake::Work => Ok(()),
        Wake::Stop => Err(Error::Interrupted),
    }
}

pub struct Adapter {
    spec: ConnectionSpec,
    link: Connection,
    /// What has come while a frame waited for room.
    early: Vec<Frame>,
}

impl Adapter {
    /// A bit rate of 0 leaves an adapter's as it is.
    pub fn open(spec: &ConnectionSpec, bitrate: u32, data_bitrate: Option<u32>) -> Result<Self> {
        let medium = match spec {
            ConnectionSpec::Ethernet(_) | ConnectionSpec::Tap(_) => {
                Medium::Ethernet { promiscuous: true }
            }
            ConnectionSpec::SlcanSerial { .. } if bitrate == 0 => {
                return Err(Error::advise(
                    "a serial adapter must be told the bit rate, as a wrong one disturbs the bus",
                    "add --bitrate, such as --bitrate 500k, or --plant",
                ));
            }
            _ => Medium::Can {
                bitrate,
                data_bitrate,
            },
        };
        let mut link = Connection::open(spec, medium)?;
        // The MN may be another program on this very interface.
        link.capture_all()?;
        Ok(Self {
            spec: spec.clone(),
            link,
            early: Vec::new(),
        })
    }

    pub(super) fn mac(&self) -> Option<[u8; 6]> {
        self.link.mac()
    }

    /// Returns what has come, after waiting until `until` at the latest. It may be nothing.
    pub fn receive(&mut self, until: Instant) -> Result<Vec<Frame>> {
        if self.early.is_empty() {
            wait(self.link.watch(), until)?;
        }
        let mut frames = std::mem::take(&mut self.early);
        frames.extend(self.link.poll());
        Ok(frames)
    }

    pub(super) fn require_up(&self) -> Result<()> {
        match self.link.is_up() {
            true => Ok(()),
            false => Err(Error::new(format!("{} is down", self.spec))),
        }
    }

    pub(super) fn send_can(&mut self, frame: &CanFrame) -> Result<()> {
        let limit = now() + PATIENCE;
        while !self.link.send_can(frame) {
            if now() > limit {
                return Err(Error::advise(
                    format!("{} takes no more frames", self.spec),
                    "check the cable, the termination and the bit rate",
                ));
            }
            wait(self.link.watch(), limit)?;
            self.link.take_retry();
            self.early.extend(self.link.poll());
        }
        self.require_up()
    }

    pub(super) fn send_ethernet(&mut self, frame: &[u8]) {
        self.link.send_ethernet(frame);
    }
}
