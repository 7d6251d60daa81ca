//! The application interface: process images, commands, diagnosis, and what a board tells the core
//! about itself. The calls are methods of [`crate::Gateway`]; docs/application.md describes them.

mod commands;
mod diagnosis;
mod hardware;
mod images;
mod indicators;

use fieldspan_od::capacity::PORTS;
use heapless::Deque;

pub use crate::event::{BusState, PortEvent};
pub use crate::objects::diagnosis as objects;
pub use commands::{COMMAND_BYTES, Target};
pub use diagnosis::{NodeEmergency, NodeStatus};
pub use hardware::Identity;
pub use indicators::{Indicators, Pattern};

const EMERGENCIES: usize = 8;

#[repr(C)] // Small fields first, for short instructions.
pub(crate) struct Interface {
    /// The node ID that takes the place of the configuration's, or 0.
    pub nodes: [u8; PORTS],
    identity: Identity,
    media: [hardware::Medium; PORTS],
    emergencies: Deque<NodeEmergency, EMERGENCIES>,
    pub command: commands::Command,
}

impl Interface {
    pub const fn new() -> Self {
        Self {
            command: commands::Command::new(),
            emergencies: Deque::new(),
            media: [hardware::Medium::GOOD; PORTS],
            identity: Identity::NONE,
            nodes: [0; PORTS],
        }
    }

    /// Another configuration is loaded.
    pub fn forget_ports(&mut self) {
        *self = Self::new();
    }

    pub fn node(&self, port: usize, configured: u8) -> u8 {
        self.nodes
            .get(port)
            .copied()
            .filter(|&node| node != 0)
            .unwrap_or(configured)
    }
}
