//! The two LEDs of a port.

use fieldspan_canopen::{Emergency, NmtState, Node};
use fieldspan_od::{Instant, PortId};
use fieldspan_powerlink::NmtState as PowerlinkState;
use fieldspan_powerlink::objects::NMT_STATE;

use super::{BusState, Diagnosis};
use crate::ports::Ports;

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

impl Indicators {
    pub(crate) const OFF: Self = Self {
        status: Pattern::Off,
        error: Pattern::Off,
    };
}

impl Diagnosis {
    pub fn indicators(&self, port: PortId, ports: &Ports, is_safe_mode: bool) -> Indicators {
        let Some(medium) = self.media.get(port.index()) else {
            return Indicators::OFF;
        };
        if let Some(node) = ports.can(port) {
            return of_canopen(node, medium.bus, is_safe_mode);
        }
        let code = ports.read(port, NMT_STATE).ok();
        let state = code.and_then(|code| PowerlinkState::from_code(code as u8));
        let has_error = is_safe_mode || medium.has_error || medium.is_link_down;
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
