//! A gateway between stand-ins for its drivers.

use std::hint::black_box;

use fieldspan_canopen::CanFrame;
use fieldspan_gateway::builder::{self, PortBuilder};
use fieldspan_gateway::{Event, Gateway, Io};
use fieldspan_od::{Address, Duration, Instant};

use crate::recording::{self, Kind};

/// Keeps the last frame of each kind, as a driver would copy it to its controller. It is not inlined,
/// because a driver is not: the gateway must build every frame in full.
pub struct Drivers {
    pub frames: u32,
    pub can_port: usize,
    pub can_id: u32,
    pub can_len: u8,
    pub can_flags: u8,
    pub can_data: u64,
    pub ethernet_len: usize,
    pub ethernet: [u8; 1514],
    pub faults: Vec<String>,
}

impl Io for Drivers {
    #[inline(never)]
    fn send_can(&mut self, port: usize, frame: &CanFrame) -> bool {
        self.frames += 1;
        (self.can_port, self.can_id, self.can_len) = (port, frame.id, frame.len);
        self.can_flags = frame.flags;
        self.can_data = u64::from_le_bytes(*frame.data.first_chunk().unwrap());
        true
    }

    #[inline(never)]
    fn send_ethernet(&mut self, _port: usize, frame: &[u8]) {
        self.frames += 1;
        self.ethernet_len = frame.len();
        self.ethernet[..frame.len()].copy_from_slice(frame);
    }

    fn notify(&mut self, _port: usize, event: Event) {
        if event.is_fault() {
            self.faults.push(event.to_string());
        }
    }

    fn notify_finding(&mut self, _port: usize, finding: fieldspan_gateway::Finding) {
        if finding.is_fault() {
            self.faults.push(finding.to_string());
        }
    }
}

pub struct Rig {
    pub gateway: Box<Gateway>,
    pub drivers: Drivers,
    pub now: Instant,
}

impl Rig {
    pub fn start(ports: &[PortBuilder]) -> Result<Self, String> {
        let mut gateway = Box::new(const { Gateway::new() });
        let configuration = builder::configuration(ports);
        recording::write(Kind::Configuration, 0, Instant::ZERO, &configuration);
        gateway
            .load(&configuration)
            .map_err(|error| error.to_string())?;
        let mut drivers = Drivers {
            frames: 0,
            can_port: 0,
            can_id: 0,
            can_len: 0,
            can_flags: 0,
            can_data: 0,
            ethernet_len: 0,
            ethernet: [0; 1514],
            faults: Vec::new(),
        };
        gateway.start(Instant::ZERO, &mut drivers);
        Ok(Self {
            gateway,
            drivers,
            now: Instant::ZERO,
        })
    }

    pub fn begin_rounds(&mut self) {
        self.drivers.frames = 0;
        recording::write(Kind::Rounds, 0, self.now, &[]);
    }

    #[inline(always)]
    pub fn advance(&mut self, micros: u64) {
        self.now = self.now + Duration::from_micros(micros);
    }

    /// The compiler must not know the port or the frame: firmware does not.
    #[inline(always)]
    pub fn can(&mut self, port: usize, frame: &CanFrame) {
        recording::write_can(port, self.now, frame);
        self.gateway.receive_can(
            self.now,
            black_box(port),
            black_box(frame),
            &mut self.drivers,
        );
    }

    #[inline(always)]
    pub fn ethernet(&mut self, port: usize, frame: &[u8]) {
        recording::write(Kind::Ethernet, port, self.now, frame);
        self.gateway.receive_ethernet(
            self.now,
            black_box(port),
            black_box(frame),
            &mut self.drivers,
        );
    }

    pub fn save(&mut self, port: usize) -> Result<(), String> {
        recording::write(Kind::Save, port, self.now, &[]);
        let outcome = self.gateway.save(port, 0..=u16::MAX);
        outcome.map_err(|abort| abort.to_string())
    }

    #[inline(always)]
    pub fn poll_until_idle(&mut self) {
        while self.gateway.next_deadline() <= self.now {
            self.poll_at_deadline();
        }
    }

    #[inline(never)]
    pub fn poll_at_deadline(&mut self) {
        self.now = self.now.max(self.gateway.next_deadline());
        recording::write(Kind::Poll, 0, self.now, &[]);
        self.gateway.poll(self.now, &mut self.drivers);
    }

    pub fn write(&mut self, port: usize, address: Address, value: u32) -> Result<(), String> {
        let [low, high] = address.index.to_le_bytes();
        let record = [[low, high, address.sub, 0], value.to_le_bytes()];
        recording::write(Kind::Write, port, self.now, record.as_flattened());
        let outcome = self
            .gateway
            .write(self.now, port, address, value.into(), &mut self.drivers);
        outcome.map_err(|abort| abort.to_string())
    }

    pub fn check_faults(&self) -> Result<(), String> {
        let fault = self.drivers.faults.first();
        fault.map_or(Ok(()), |it| Err(it.clone()))
    }

    /// Checks that the rounds have sent this many frames since they began, and met no fault.
    pub fn finish(&self, frames: u32) -> Result<(), String> {
        self.check_faults()?;
        let sent = self.drivers.frames;
        (sent == frames)
            .then_some(())
            .ok_or_else(|| format!("{sent} frames and not {frames}"))
    }
}

#[cold]
pub fn wrong_frame(round: u32) -> Result<(), String> {
    Err(format!("round {round} did not give the expected frame"))
}
