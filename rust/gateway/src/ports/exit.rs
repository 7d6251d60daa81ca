//! An exit of the whole gateway that it sees coming: a program stop, a restart, the end of its shell.

use fieldspan_canopen::Node;
use fieldspan_od::capacity::PORTS;
use fieldspan_od::{Dictionary, Duration, Instant};
use fieldspan_powerlink::NmtState;
use fieldspan_powerlink::objects::{CYCLE_LENGTH, MULTIPLEXED_CYCLES};

use super::Ports;
use crate::Io;
use crate::storage::Storage;

/// For a controller to send the frames that it has taken, at the lowest bit rate.
const LAST_FRAMES: Duration = Duration::from_millis(50);
/// How often to look whether the CAN ports are done.
const GLANCE: Duration = Duration::from_millis(10);
/// On POWERLINK the values go out so often, in case a frame is lost.
const ROUNDS: u64 = 3;
/// A bus that takes no frames holds the exit up no longer than this.
const PATIENCE: Duration = Duration::from_millis(3000);

#[derive(Clone, Copy, PartialEq, Eq)]
#[repr(u8)]
enum Stage {
    Running,
    Sending,
    /// The controllers have taken the last values on loss.
    Draining,
    Halted,
}

pub(crate) struct Exit {
    stage: Stage,
    is_final: bool,
    pub deadline: Option<Instant>,
    limit: Instant,
}

impl Exit {
    pub const NONE: Self = Self {
        stage: Stage::Running,
        is_final: false,
        deadline: None,
        limit: Instant::ZERO,
    };

    pub fn shut_down(&mut self, now: Instant) {
        self.is_final = true;
        self.deadline.get_or_insert(now);
    }

    pub fn is_halted(&self) -> bool {
        self.stage == Stage::Halted
    }

    pub fn is_shut_down(&self) -> bool {
        self.is_final && self.is_halted()
    }
}

impl Ports {
    pub(crate) fn run_exit(&mut self, now: Instant, io: &mut impl Io) {
        let background = &mut self.core.background;
        let is_wanted = background.exit.is_final || background.storage.iter().any(Storage::halts);
        let is_due = background.exit.deadline.is_some_and(|it| now >= it);
        let (stage, wait) = match background.exit.stage {
            Stage::Running if !is_wanted => return,
            _ if !is_wanted => {
                self.halt(0, now, io);
                self.can.iter_mut().for_each(Node::await_first_values);
                (Stage::Running, None)
            }
            Stage::Running => {
                background.exit.limit = now + PATIENCE;
                self.halt(u8::MAX, now, io);
                for port in 0..PORTS {
                    self.with_can(now, port, io, |can, host| {
                        can.send_values_on_loss(now, host)
                    });
                }
                (
                    Stage::Sending,
                    Some(self.longest_rounds().clamp(GLANCE, PATIENCE)),
                )
            }
            _ if !is_due => return,
            Stage::Sending
                if now < background.exit.limit
                    && self.can.iter().any(Node::owes_values_on_loss) =>
            {
                (Stage::Sending, Some(GLANCE))
            }
            Stage::Sending => (Stage::Draining, Some(LAST_FRAMES)),
            Stage::Draining | Stage::Halted => (Stage::Halted, None),
        };
        let exit = &mut self.core.background.exit;
        (exit.stage, exit.deadline) = (stage, wait.map(|wait| now + wait));
    }

    /// Keeps the targets on these ports, one bit each, at their values on loss.
    pub(crate) fn halt(&mut self, ports: u8, now: Instant, io: &mut impl Io) {
        self.core.exchange.halt(ports, &mut self.core.dictionaries);
        self.settle(now, io);
    }

    fn longest_rounds(&mut self) -> Duration {
        let rounds = (0..PORTS).map(|port| {
            let node = self.powerlink_mut(port);
            let runs = node.is_some_and(|it| it.state() == NmtState::Operational);
            let dictionary = self.core.dictionaries.port(port);
            let [cycle, round] = [CYCLE_LENGTH, MULTIPLEXED_CYCLES]
                .map(|it| u64::from(dictionary.parameter(it.index, it.sub)));
            u64::from(runs) * ROUNDS * cycle * round.max(1)
        });
        Duration::from_micros(rounds.max().unwrap_or(0))
    }
}
