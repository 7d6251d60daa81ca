//! An exit of the whole gateway that it sees coming: a program stop, a restart, the end of its shell.

use fieldspan_od::{Duration, Instant};

use crate::ports::{Context, Ports};

/// For a controller to send the frames that it has taken, at the lowest bit rate.
const LAST_FRAMES: Duration = Duration::from_millis(50);
/// How often to look whether the CAN ports are done.
const CHECK_PERIOD: Duration = Duration::from_millis(10);
/// A bus that takes no frames holds the exit up no longer than this.
const TIMEOUT: Duration = Duration::from_millis(3000);

#[derive(Clone, Copy, PartialEq, Eq)]
#[repr(u8)]
enum Stage {
    Running,
    Sending {
        until: Instant,
    },
    /// The controllers have taken the last values on loss.
    Draining,
    Halted,
}

pub(crate) struct Exit {
    stage: Stage,
    /// The program is stopped, or about to restart.
    is_stopped: bool,
    is_final: bool,
}

impl Exit {
    pub const NONE: Self = Self {
        stage: Stage::Running,
        is_stopped: false,
        is_final: false,
    };

    /// Tells whether [`Self::run`] is due now.
    pub fn set_stopped(&mut self, is_stopped: bool) -> bool {
        core::mem::replace(&mut self.is_stopped, is_stopped) != is_stopped && !self.is_final
    }

    /// Tells whether [`Self::run`] is due now.
    pub fn shut_down(&mut self) -> bool {
        !core::mem::replace(&mut self.is_final, true) && !self.is_stopped
    }

    pub fn is_halted(&self) -> bool {
        self.stage == Stage::Halted
    }

    pub fn is_shut_down(&self) -> bool {
        self.is_final && self.is_halted()
    }

    /// Takes the next step, and returns when the one after it is due.
    pub fn run(&mut self, ports: &mut Ports, cx: &mut Context<'_>) -> Instant {
        let now = cx.now;
        let deadline;
        (self.stage, deadline) = match self.stage {
            _ if !self.is_stopped && !self.is_final => {
                ports.end_halt(cx);
                (Stage::Running, Instant::NEVER)
            }
            Stage::Running => {
                let (until, wait) = (now + TIMEOUT, ports.halt(cx));
                (
                    Stage::Sending { until },
                    now + wait.clamp(CHECK_PERIOD, TIMEOUT),
                )
            }
            Stage::Sending { until } if now < until && ports.owes_values_on_loss() => {
                (self.stage, now + CHECK_PERIOD)
            }
            Stage::Sending { .. } => (Stage::Draining, now + LAST_FRAMES),
            Stage::Draining | Stage::Halted => (Stage::Halted, Instant::NEVER),
        };
        deadline
    }
}
