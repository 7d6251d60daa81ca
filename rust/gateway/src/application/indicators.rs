//! The two LEDs of a port.

use fieldspan_canopen::{Emergency, NmtState, Node};
use fieldspan_od::Instant;
use fieldspan_powerlink::NmtState as PowerlinkState;
use fieldspan_powerlink::objects::NMT_STATE;

use super::BusState;
use crate::Gateway;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[repr(u8)]
pub enum Pattern {
    Off,
    SingleFlash,
    DoubleFlash,
    TripleFlash,
    QuadrupleFlash,
    Blinking,
    Flickering,
    On,
}

impl Pattern {
    /// Every pattern changes only at multiples of this many milliseconds.
    pub const TICK_MS: u32 = 50;

    pub fn is_lit(self, now: Instant) -> bool {
        // A 32-bit count skips a beat every 49 days, and spares the firmware more long divisions.
        let tick = (now.as_micros() / 1000) as u32 / Self::TICK_MS;
        let beat = tick / 4;
        match self {
            Self::Off => false,
            Self::On => true,
            Self::Flickering => tick.is_multiple_of(2),
            Self::Blinking => beat.is_multiple_of(2),
            // Flashes and the gaps between them take one beat, and the pause five.
            flashes => {
                let busy = 2 * flashes as u32 - 1;
                let within = beat % (busy + 5);
                within < busy && within.is_multiple_of(2)
            }
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Indicators {
    /// Green.
    pub status: Pattern,
    /// Red.
    pub error: Pattern,
}

impl Gateway {
    /// What a port's LEDs show now. Both are off if there is no such port.
    pub fn indicators(&self, port: usize) -> Indicators {
        let medium = self.ports.core.background.application.media.get(port);
        let bus = medium.map_or(BusState::Active, |medium| medium.bus);
        if let Some(node) = self.ports.can_node(port) {
            return of_canopen(node, bus, self.is_in_safe_mode());
        }
        let state = self
            .read(port, NMT_STATE)
            .ok()
            .and_then(|code| PowerlinkState::from_code(code as u8));
        let has_error = self.is_in_safe_mode()
            || medium.is_some_and(|medium| medium.has_error || medium.is_link_down);
        Indicators {
            status: match state {
                Some(PowerlinkState::BasicEthernet) => Pattern::Flickering,
                Some(PowerlinkState::PreOperational1) => Pattern::SingleFlash,
                Some(PowerlinkState::PreOperational2) => Pattern::DoubleFlash,
                Some(PowerlinkState::ReadyToOperate) => Pattern::TripleFlash,
                Some(PowerlinkState::Operational) => Pattern::On,
                Some(PowerlinkState::Stopped) => Pattern::Blinking,
                _ => Pattern::Off,
            },
            error: if has_error && state.is_some() {
                Pattern::On
            } else {
                Pattern::Off
            },
        }
    }
}

fn of_canopen(node: &Node, bus: BusState, is_safe_mode: bool) -> Indicators {
    Indicators {
        status: match node.state() {
            NmtState::Initialising => Pattern::Off,
            NmtState::PreOperational => Pattern::Blinking,
            NmtState::Stopped => Pattern::SingleFlash,
            NmtState::Operational => Pattern::On,
        },
        error: match bus {
            BusState::Off => Pattern::On,
            _ if is_safe_mode => Pattern::Blinking,
            _ if node.has_error(Emergency::RPDO_TIMEOUT) => Pattern::QuadrupleFlash,
            _ if node.has_error(Emergency::HEARTBEAT) => Pattern::DoubleFlash,
            BusState::Warning | BusState::Passive => Pattern::SingleFlash,
            BusState::Active => Pattern::Off,
        },
    }
}
