//! What all services of one node use.
//!
//! There is no transmit queue. A service marks that it has work and keeps its own state until the
//! controller takes the frame, so a bus that comes back gets current data and no backlog.

use fieldspan_od::capacity::{NODES, PDOS, SDO_CLIENTS};
use fieldspan_od::{TIMERS_PER_GROUP, Timers};

use crate::errors::Errors;
use crate::{CanFrame, Host, NmtState};

/// The services that have something to send.
pub(crate) mod work {
    pub const BOOT_UP: u16 = 1 << 0;
    /// The values on loss, which must be out before any NMT command.
    pub const EXIT: u16 = 1 << 1;
    pub const NMT: u16 = 1 << 2;
    pub const SYNC: u16 = 1 << 3;
    pub const EMCY: u16 = 1 << 4;
    pub const TIME: u16 = 1 << 5;
    pub const HEARTBEAT: u16 = 1 << 6;
    pub const TPDO: u16 = 1 << 7;
    pub const SERVER: u16 = 1 << 8;
    pub const MANAGER: u16 = 1 << 9;
    pub const CLIENT: u16 = 1 << 10;
}

/// Timer numbers. Those that start a range are followed by one timer for each slot.
pub(crate) mod timer {
    use super::{NODES, PDOS, SDO_CLIENTS, TIMERS_PER_GROUP};

    pub const SYNC: usize = 0;
    pub const LIFE_GUARD: usize = 1;
    pub const HEARTBEAT: usize = 2;
    pub const EMCY_INHIBIT: usize = 3;
    pub const SERVER: usize = 4;
    pub const BOOT_TIME: usize = 5;
    pub const FLYING: usize = 6;
    pub const LSS: usize = 7;
    pub const NMT_INHIBIT: usize = 8;
    /// The clients at 1280h.
    pub const CHANNELS: usize = 9;
    /// The next step of a reset or an exit, and the end of a command's wait for the values on loss.
    pub const STEP: usize = 10;
    pub const EXIT_LIMIT: usize = 11;
    /// The manager's next step, while it has more to do than fits one.
    pub const MANAGER_STEP: usize = 12;
    /// A default channel that someone waits for may have been quiet long enough.
    pub const QUIET_PERIOD: usize = 13;
    pub const CLIENT: usize = 14;
    pub const CONSUMER: usize = CLIENT + SDO_CLIENTS;
    pub const MANAGED: usize = CONSUMER + NODES;
    /// From here on they are short ones: the times of a PDO end at 65.535 s.
    pub const RPDO: usize = (MANAGED + NODES).next_multiple_of(TIMERS_PER_GROUP);
    pub const TPDO: usize = RPDO + PDOS;
    pub const COUNT: usize = TPDO + PDOS;
}

#[repr(C)]
pub(crate) struct Shared {
    pub id: u8,
    pub state: NmtState,
    /// The flags of every data frame that the node sends.
    pub frame_flags: u8,
    /// The controller has refused a frame and has not called back yet.
    pub blocked: bool,
    pub work: u16,
    pub errors: Errors,
    pub timers: Timers<{ timer::COUNT.div_ceil(TIMERS_PER_GROUP) }, { timer::RPDO }>,
}

impl Shared {
    pub const fn new() -> Self {
        Self {
            id: 0,
            state: NmtState::Initialising,
            frame_flags: 0,
            blocked: false,
            work: 0,
            timers: Timers::new(),
            errors: Errors::new(),
        }
    }

    pub fn is_fd(&self) -> bool {
        self.frame_flags & CanFrame::FD != 0
    }

    /// Whether a frame is anything but a data frame that this node can read.
    #[inline(always)]
    pub fn is_foreign(&self, frame: &CanFrame) -> bool {
        frame.flags & !self.frame_flags & !CanFrame::BIT_RATE_SWITCH != 0
    }

    #[inline]
    pub fn transmit(&mut self, frame: &CanFrame, host: &mut impl Host) -> bool {
        self.blocked = self.blocked || !host.transmit(frame);
        !self.blocked
    }

    #[inline]
    pub fn send(&mut self, id: u16, payload: &[u8], host: &mut impl Host) -> bool {
        let mut frame = CanFrame::EMPTY;
        (frame.id, frame.flags) = (id.into(), self.frame_flags);
        frame.fill(payload);
        self.transmit(&frame, host)
    }

    pub fn done(&mut self, work: u16) {
        self.work &= !work;
    }
}
