//! The smallest drive that answers its controlword and follows its target velocity.

use crate::{Error, Simulation};

const SWITCH_ON_DISABLED: i128 = 0x0240;
const READY: i128 = 0x0221;
const SWITCHED_ON: i128 = 0x0223;
const ENABLED: i128 = 0x0227;
const TARGET_REACHED: i128 = 0x0400;

/// The application of a simulated CiA 402 drive in profile velocity mode.
pub struct Motor {
    device: String,
    /// Velocity units per second.
    acceleration: i128,
    state: i128,
    velocity: i128,
}

impl Motor {
    /// The statusword of a drive that has obeyed "shut down", and can be told to run.
    pub const READY: i128 = READY;

    pub fn new(device: &str, acceleration: u32) -> Self {
        let (device, acceleration) = (device.to_owned(), acceleration.into());
        Self {
            device,
            acceleration,
            state: SWITCH_ON_DISABLED,
            velocity: 0,
        }
    }

    /// Moves on by `elapsed`. Outside Operational the drive turns its power stage off.
    pub fn step(
        &mut self,
        sim: &mut Simulation,
        elapsed: std::time::Duration,
    ) -> Result<(), Error> {
        let entry = |index: u16| format!("{}.{index:04X}:00", self.device);
        let control = match sim.status(&self.device)?.is_operational() {
            true => sim.read(&entry(0x6040))?,
            false => 0,
        };
        self.state = match (control & 0xF, self.state) {
            (0x6 | 0xE, _) => READY,
            (0x7, READY | SWITCHED_ON | ENABLED) => SWITCHED_ON,
            (0xF, READY | SWITCHED_ON | ENABLED) => ENABLED,
            _ => SWITCH_ON_DISABLED,
        };
        let is_enabled = self.state == ENABLED;
        let target = if is_enabled {
            sim.read(&entry(0x60FF))?
        } else {
            0
        };
        let most = (self.acceleration * elapsed.as_micros() as i128 / 1_000_000).max(1);
        self.velocity += (target - self.velocity).clamp(-most, most);
        let reached = if is_enabled && self.velocity == target {
            TARGET_REACHED
        } else {
            0
        };
        sim.force(&entry(0x6041), self.state | reached)?;
        sim.force(&entry(0x606C), self.velocity)
    }

    /// The state that a statusword shows, in plain words.
    pub fn describe(statusword: i128) -> &'static str {
        match statusword & !TARGET_REACHED {
            SWITCH_ON_DISABLED => "off",
            READY => "ready",
            SWITCHED_ON => "on",
            ENABLED => "running",
            _ => "no data",
        }
    }
}
