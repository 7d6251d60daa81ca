//! What the manager knows of one node, and how that changes.

use fieldspan_od::{Duration, Health, Instant};

use super::BootFailure;
use crate::liveness::TOGGLE;
use crate::shared::{Shared, timer, work};
use crate::{Emergency, Event, Host, NmtCommand, NmtState};

/// Bits of 1F81h.
pub(super) const LISTED: u32 = 1 << 0;
const MAY_BOOT: u32 = 1 << 2;
const MANDATORY: u32 = 1 << 3;

/// A node that takes longer to reset sends its boot-up later, and that starts its boot again.
const RESET_TIME: Duration = Duration::from_millis(200);
const POLL_PAUSE: Duration = Duration::from_millis(750);
const FAILURE_PAUSE: Duration = Duration::from_millis(5000);
/// Heartbeats that may still say Pre-operational after a start: the first may have crossed it.
const START_PATIENCE: u8 = 3;

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
#[repr(u8)]
pub(super) enum Step {
    /// Waits for its timer.
    Resting,
    /// Waits for its timer, longer. Only a boot-up cuts that short.
    Failed,
    /// Waits for an SDO client.
    Queued,
    InSession,
    /// Waits for its first heartbeat or guarding answer.
    Verifying,
    /// Waits for the network to start.
    Ready,
    Starting,
    Running,
    /// Someone else has taken it out of Operational, and it is left that way.
    Held,
}

#[derive(Clone, Copy)]
pub(super) struct Managed {
    /// 0 in an unused slot.
    pub node: u8,
    pub slot: u8,
    pub step: Step,
    /// The NMT command that it is owed, or 0.
    pub command: u8,
    pub guard_due: bool,
    /// Whether it has given a sign of life since it last failed to answer.
    pub present: bool,
    /// Whether its communication parameters are known to be at their power-on values.
    pub is_reset: bool,
    /// Whether the node is known to have got that reset. Silence after it then only means that the node
    /// is slow, and another reset would make it unready again.
    pub reset_arrived: bool,
    pub assignment: u32,
    guarded: bool,
    guard_lost: bool,
    guard_misses: u8,
    /// The toggle bit of the last guarding answer, plus one; 0 before the first.
    guard_toggle: u8,
    start_doubts: u8,
    /// The status last reported, so that polling does not repeat it.
    reported: u8,
}

impl Managed {
    pub const UNUSED: Self = Self {
        node: 0,
        slot: 0,
        step: Step::Resting,
        command: 0,
        guard_due: false,
        present: false,
        is_reset: false,
        reset_arrived: false,
        assignment: 0,
        guarded: false,
        guard_lost: false,
        guard_misses: 0,
        guard_toggle: 0,
        start_doubts: 0,
        reported: 0,
    };

    pub fn is_mandatory(&self) -> bool {
        self.assignment & MANDATORY != 0
    }

    fn may_boot(&self) -> bool {
        self.assignment & MAY_BOOT != 0
    }

    fn guard_time(&self) -> Duration {
        Duration::from_millis((self.assignment >> 16).into())
    }

    fn retry_factor(&self) -> u8 {
        (self.assignment >> 8) as u8
    }

    fn timer(&self) -> usize {
        timer::MANAGED + usize::from(self.slot)
    }

    pub fn order(&mut self, command: NmtCommand, shared: &mut Shared) {
        self.command = command as u8;
        shared.work |= work::NMT;
    }

    fn enter(&mut self, step: Step, until: Instant, shared: &mut Shared, host: &mut impl Host) {
        if matches!(self.step, Step::Starting | Step::Running) {
            host.set_health(self.node, Health::Lost);
        }
        (self.step, self.command, self.guard_due, self.guarded) = (step, 0, false, false);
        shared.timers.set(self.timer(), until);
        shared.work |= work::MANAGER;
    }

    /// The node is being reset, by us or by someone else.
    pub fn await_reset(&mut self, now: Instant, shared: &mut Shared, host: &mut impl Host) {
        let configured = self.step > Step::InSession;
        self.enter(Step::Resting, now + RESET_TIME, shared, host);
        self.reset_arrived &= self.is_reset && !configured;
        self.is_reset = true;
    }

    /// Starts over. Only a node that we may boot is reset.
    pub fn restart(
        &mut self,
        now: Instant,
        command: NmtCommand,
        shared: &mut Shared,
        host: &mut impl Host,
    ) {
        self.await_reset(now, shared, host);
        if self.may_boot() {
            self.order(command, shared);
        }
    }

    pub fn withdraw(&mut self, shared: &mut Shared, host: &mut impl Host) {
        self.enter(Step::Resting, Instant::NEVER, shared, host);
        self.set_guard_lost(false, shared, host);
    }

    /// `heartbeat` is the node's time in 1016h.
    pub fn boot(
        &mut self,
        now: Instant,
        heartbeat: Option<Duration>,
        shared: &mut Shared,
        host: &mut impl Host,
    ) {
        if self.may_boot() {
            self.enter(Step::Queued, Instant::NEVER, shared, host);
        } else {
            // What it sent before is not to be taken for its first data.
            host.set_health(self.node, Health::Lost);
            self.verify(now, heartbeat, shared, host);
        }
    }

    pub fn verify(
        &mut self,
        now: Instant,
        heartbeat: Option<Duration>,
        shared: &mut Shared,
        host: &mut impl Host,
    ) {
        let guarded = !self.guard_time().is_zero() && self.retry_factor() != 0 && !shared.is_fd();
        let (step, until) = match heartbeat {
            Some(time) if self.may_boot() => (Step::Verifying, now + time),
            Some(_) => (Step::Verifying, Instant::NEVER),
            None if guarded => (Step::Verifying, now),
            None => (Step::Ready, Instant::NEVER),
        };
        self.enter(step, until, shared, host);
        self.guarded = guarded && heartbeat.is_none();
        (self.guard_misses, self.guard_toggle) = (0, 0);
    }

    pub fn fail(
        &mut self,
        now: Instant,
        failure: BootFailure,
        shared: &mut Shared,
        host: &mut impl Host,
    ) {
        match failure {
            BootFailure::NoAnswer(_) => {
                self.enter(Step::Resting, now + POLL_PAUSE, shared, host);
                self.present = false;
                self.is_reset &= self.reset_arrived;
            }
            _ => {
                self.enter(Step::Failed, now + FAILURE_PAUSE, shared, host);
                self.is_reset &= !matches!(failure.status(), 'J' | 'K');
            }
        }
        if core::mem::replace(&mut self.reported, failure.status() as u8) != self.reported {
            host.notify(Event::BootFailed {
                node: self.node,
                failure,
            });
        }
    }

    /// Its timer has run out. Returns true if that shows a guarded node to be lost.
    pub fn expire(
        &mut self,
        now: Instant,
        heartbeat: Option<Duration>,
        shared: &mut Shared,
        host: &mut impl Host,
    ) -> bool {
        match self.step {
            Step::Resting | Step::Failed => self.boot(now, heartbeat, shared, host),
            _ if self.guarded && self.guard_misses < self.retry_factor() => {
                self.guard_misses += 1;
                self.guard_due = true;
                shared.work |= work::NMT;
                shared.timers.set(self.timer(), now + self.guard_time());
            }
            Step::Verifying => self.fail(now, BootFailure::NoErrorControl, shared, host),
            _ if self.guarded => {
                host.notify(Event::NodeLost { node: self.node });
                self.set_guard_lost(true, shared, host);
                return true;
            }
            _ => {}
        }
        false
    }

    fn set_guard_lost(&mut self, lost: bool, shared: &mut Shared, host: &mut impl Host) {
        if core::mem::replace(&mut self.guard_lost, lost) != lost {
            shared.set_fault(Emergency::HEARTBEAT, self.node.into(), lost, host);
        }
    }

    /// Takes a heartbeat or guarding answer.
    pub fn hear(
        &mut self,
        now: Instant,
        state: NmtState,
        byte: u8,
        heartbeat: Option<Duration>,
        shared: &mut Shared,
        host: &mut impl Host,
    ) {
        if self.guarded {
            let toggle = (byte & TOGGLE) + 1;
            if core::mem::replace(&mut self.guard_toggle, toggle) == toggle {
                return;
            }
            self.guard_misses = 0;
            self.set_guard_lost(false, shared, host);
        }
        let returned = !core::mem::replace(&mut self.present, true);
        let operational = state == NmtState::Operational;
        match self.step {
            Step::Running if operational => {}
            Step::Resting if returned && !self.is_reset && self.may_boot() => {
                self.enter(Step::Queued, Instant::NEVER, shared, host);
            }
            // It starts by itself, and would act on PDOs that it has not been set up for.
            Step::Failed if operational && self.may_boot() => {
                self.order(NmtCommand::EnterPreOperational, shared)
            }
            Step::Resting | Step::Failed | Step::Queued | Step::InSession => {}
            // After our own start too: it may have missed the PDOs that followed the command at once.
            _ if operational => {
                self.step = Step::Running;
                // Nobody tells us when a node that we do not boot starts, and its PDOs come first.
                let lead = heartbeat.filter(|_| !self.may_boot()).unwrap_or_default();
                self.become_good(now.before(lead), host);
                shared.work |= work::MANAGER;
            }
            Step::Verifying => {
                self.step = Step::Ready;
                shared.work |= work::MANAGER;
            }
            Step::Starting if self.start_doubts < START_PATIENCE => {
                self.start_doubts += 1;
                if self.start_doubts > 1 {
                    self.order(NmtCommand::Start, shared);
                }
            }
            Step::Starting | Step::Running => {
                self.restart(now, NmtCommand::ResetCommunication, shared, host)
            }
            Step::Ready | Step::Held => {}
        }
    }

    /// An NMT command for this node has gone over the bus, ours or another's.
    pub fn commanded(
        &mut self,
        now: Instant,
        command: NmtCommand,
        shared: &mut Shared,
        host: &mut impl Host,
    ) {
        match (command, self.step) {
            (NmtCommand::Start, Step::Ready | Step::Held) => {
                (self.step, self.start_doubts) = (Step::Starting, 0);
                host.notify(Event::NodeStarted { node: self.node });
                self.become_good(now, host);
            }
            (NmtCommand::Start, Step::Starting) => self.become_good(now, host),
            (
                NmtCommand::Stop | NmtCommand::EnterPreOperational,
                Step::Starting | Step::Running,
            ) => {
                (self.step, self.command) = (Step::Held, 0);
                host.set_health(self.node, Health::Lost);
            }
            (NmtCommand::ResetNode | NmtCommand::ResetCommunication, _) => {
                self.await_reset(now, shared, host)
            }
            _ => {}
        }
    }

    fn become_good(&mut self, since: Instant, host: &mut impl Host) {
        self.reported = 0;
        host.set_health(self.node, Health::Good { since });
    }
}
