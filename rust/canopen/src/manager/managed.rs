//! What the manager knows of one node, and how that changes.

use fieldspan_od::{Duration, Health, Instant};

use super::nodes::Pending;
use super::{BootFailure, BootStatus, Context, Finding};
use crate::liveness::TOGGLE;
use crate::shared::{Shared, timer, work};
use crate::{Emergency, Event, Host, NmtCommand, NmtState, objects};

/// Bits of 1F81h.
pub(super) mod assignment {
    pub const LISTED: u32 = 1 << 0;
    pub const MAY_BOOT: u32 = 1 << 2;
    pub const MANDATORY: u32 = 1 << 3;
    pub const KEEP_ALIVE: u32 = 1 << 4;
    pub const CHECK_SOFTWARE: u32 = 1 << 5;
    pub const MAY_UPDATE: u32 = 1 << 6;
    pub const RESTORE: u32 = 1 << 7;
}
use assignment::{KEEP_ALIVE, MANDATORY, MAY_BOOT};

/// A node that takes longer to reset sends its boot-up later, and that starts its boot again.
const RESET_TIME: Duration = Duration::from_millis(200);
const POLL_PAUSE: Duration = Duration::from_millis(750);
const FAILURE_PAUSE: Duration = Duration::from_millis(5000);
const GUARD_ANSWER_TIME: Duration = Duration::from_millis(100);
/// Heartbeats that may still say Pre-operational after a start: the first may have crossed it.
const START_PATIENCE: u8 = 3;
/// In 1F82h.
const MISSING: u8 = 1;

/// How far the manager has come with a node. The numbers are those of 2402h.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[repr(u8)]
pub enum BootStep {
    /// Waits for its reset, or to be polled again.
    Resting,
    /// Waits to be tried again. Only a boot-up cuts that short.
    Failed,
    /// Waits for an SDO client.
    Queued,
    /// Is being checked, updated or configured.
    InSession,
    /// May be running already, and has yet to tell.
    Probing,
    /// Waits for its first heartbeat or guarding answer.
    Verifying,
    /// Waits for the network to start.
    Ready,
    Starting,
    Running,
    /// Someone has taken it out of Operational, and it is left that way.
    Held,
}
use BootStep as Step;

/// What has to go by SDO outside a boot.
#[derive(Clone, Copy, PartialEq, Eq)]
#[repr(u8)]
pub(super) enum Job {
    None,
    ValuesOnLoss,
    FirstValues,
    ReadBack,
}

#[derive(Clone, Copy)]
pub(super) struct Managed {
    /// 0 in an unused slot.
    pub node: u8,
    pub slot: u8,
    pub step: Step,
    pub pending: Pending,
    /// The NMT command that it is owed, or 0.
    pub command: u8,
    /// What 1F82h shows.
    pub state: u8,
    pub guard_due: bool,
    /// Whether it has given a sign of life since it last failed to answer.
    pub present: bool,
    /// It has answered a poll, but too late.
    pub is_slow: bool,
    pub job: Job,
    /// Whether its communication parameters are known to be at their power-on values.
    pub is_reset: bool,
    /// Whether the node is known to have got that reset. Silence after it then only means that the node
    /// is slow, and another reset would make it unready again.
    pub reset_arrived: bool,
    /// It may be running, and is not to be disturbed if so.
    pub kept: bool,
    /// It is configured whatever its 1020h says.
    pub forced: bool,
    /// Its defaults have been restored for the coming configuration.
    pub restored: bool,
    /// Its program has been stopped, so a boot loader may be answering for it.
    pub updating: bool,
    /// The boots that have worked on its program since it last ran.
    pub updates: u8,
    pub assignment: u32,
    pub status: BootStatus,
    pub guarded: bool,
    guard_lost: bool,
    guard_misses: u8,
    /// The toggle bit of the last guarding answer, plus one; 0 before the first.
    guard_toggle: u8,
    start_doubts: u8,
}

impl Managed {
    pub const UNUSED: Self = Self {
        node: 0,
        slot: 0,
        step: Step::Resting,
        pending: Pending::Nothing,
        command: 0,
        state: 0,
        guard_due: false,
        present: false,
        is_slow: false,
        job: Job::None,
        is_reset: false,
        reset_arrived: false,
        kept: false,
        forced: false,
        restored: false,
        updating: false,
        updates: 0,
        assignment: 0,
        status: BootStatus::NONE,
        guarded: false,
        guard_lost: false,
        guard_misses: 0,
        guard_toggle: 0,
        start_doubts: 0,
    };

    /// Whether 1F81h has one of these bits for it.
    pub fn has(&self, bits: u32) -> bool {
        self.assignment & bits != 0
    }

    /// Whether it has failed to answer, and has not been heard since.
    pub fn is_missing(&self) -> bool {
        self.status.letter == b'B' && !self.present
    }

    /// Whether the network must not start if the boot time ends now.
    pub fn halts_boot(&self) -> bool {
        self.has(MANDATORY) && self.step < Step::Ready && !self.present
    }

    fn guard_time(&self) -> Duration {
        Duration::from_millis((self.assignment >> 16).into())
    }

    fn retry_factor(&self) -> u8 {
        (self.assignment >> 8) as u8
    }

    /// A node with a heartbeat is not guarded.
    pub fn can_be_guarded(&self, cx: &Context<impl Host>) -> bool {
        !self.guard_time().is_zero()
            && self.retry_factor() != 0
            && !cx.shared.is_fd()
            && cx.consumer.time(self.node).is_none()
    }

    fn wait(&self, until: Instant, shared: &mut Shared) {
        let number = timer::MANAGED + usize::from(self.slot);
        shared.timers.set(number, until);
    }

    pub fn order(&mut self, command: NmtCommand, shared: &mut Shared) {
        self.command = command as u8;
        shared.work |= work::NMT;
    }

    fn enter(&mut self, step: Step, until: Instant, cx: &mut Context<impl Host>) {
        if matches!(self.step, Step::Starting | Step::Running) {
            cx.host.set_health(self.node, Health::Lost);
        }
        (self.step, self.command, self.guard_due, self.guarded) = (step, 0, false, false);
        self.job = Job::None;
        self.wait(until, cx.shared);
        cx.shared.work |= work::MANAGER;
    }

    /// A standby may have counted a kept node as good, which must not stand.
    fn withdraw_health(&self, cx: &mut Context<impl Host>) {
        if self.kept {
            cx.host.set_health(self.node, Health::Lost);
        }
    }

    fn stop_keeping(&mut self, cx: &mut Context<impl Host>) {
        self.withdraw_health(cx);
        self.kept = false;
    }

    /// The node is being reset, by us or by someone else.
    fn await_reset(&mut self, cx: &mut Context<impl Host>) {
        let configured = self.step > Step::InSession;
        self.stop_keeping(cx);
        self.enter(Step::Resting, cx.now + RESET_TIME, cx);
        self.reset_arrived &= self.is_reset && !configured;
        self.is_reset = true;
    }

    /// Starts over. Only a node that we may boot is reset.
    pub fn restart(&mut self, command: NmtCommand, cx: &mut Context<impl Host>) {
        self.await_reset(cx);
        if self.has(MAY_BOOT) {
            self.order(command, cx.shared);
        }
    }

    /// Begins with a node that may be running.
    pub fn adopt(&mut self, cx: &mut Context<impl Host>) {
        (self.kept, self.state) = (true, cx.consumer.state(self.node) as u8);
        self.present = self.state != 0;
        self.boot(cx);
    }

    pub fn withdraw(&mut self, cx: &mut Context<impl Host>) {
        self.stop_keeping(cx);
        self.enter(Step::Resting, Instant::NEVER, cx);
        self.set_guard_lost(false, cx);
        *self = Self::UNUSED;
    }

    /// Takes its boot-up.
    pub fn booted(&mut self, cx: &mut Context<impl Host>) {
        self.stop_keeping(cx);
        (self.present, self.is_reset, self.reset_arrived) = (true, true, true);
        self.state = NmtState::PreOperational as u8;
        self.boot(cx);
        // Its first answer, after which every node is taken back, may be slow in coming.
        if self.has_expected_pdos(cx) {
            self.take_back(cx);
        }
    }

    fn has_expected_pdos(&self, cx: &Context<impl Host>) -> bool {
        !cx.list(objects::EXPECTED_PDOS, self.node).is_empty()
    }

    /// A node that runs before it is configured would read and send PDOs by its own mappings.
    pub fn take_back(&mut self, cx: &mut Context<impl Host>) {
        if self.has(MAY_BOOT) && !self.kept {
            self.order(NmtCommand::EnterPreOperational, cx.shared);
        }
    }

    pub fn boot(&mut self, cx: &mut Context<impl Host>) {
        if self.has(MAY_BOOT) || self.has_expected_pdos(cx) {
            self.enter(Step::Queued, Instant::NEVER, cx);
        } else {
            self.supervise(cx);
        }
    }

    /// Takes a node that we may not boot as it is.
    pub fn supervise(&mut self, cx: &mut Context<impl Host>) {
        if self.kept && self.state == NmtState::Operational as u8 {
            self.keep(cx);
        } else {
            // What it sent before is not to be taken for its first data.
            cx.host.set_health(self.node, Health::Lost);
            self.kept = false;
            self.verify(cx);
        }
    }

    /// Finds out whether a kept node is running.
    pub fn probe(&mut self, cx: &mut Context<impl Host>) {
        match NmtState::from_byte(self.state) {
            Some(NmtState::Operational) => self.keep(cx),
            Some(NmtState::PreOperational | NmtState::Stopped) => {
                self.restart(NmtCommand::ResetCommunication, cx)
            }
            _ => {
                let heartbeat = cx.consumer.time(self.node);
                let until = cx.now + heartbeat.unwrap_or(GUARD_ANSWER_TIME);
                self.enter(Step::Probing, until, cx);
                self.guard_due = heartbeat.is_none() && !cx.shared.is_fd();
                cx.shared.work |= work::NMT;
            }
        }
    }

    fn keep(&mut self, cx: &mut Context<impl Host>) {
        self.kept = false;
        self.verify(cx);
        self.step = Step::Running;
        cx.host.notify(Event::NodeKept { node: self.node });
        let lead = cx.consumer.time(self.node).unwrap_or_default();
        self.become_good(cx.now.before(lead), cx);
        self.status = BootStatus::notice(b'L');
    }

    /// Starts error control.
    pub fn verify(&mut self, cx: &mut Context<impl Host>) {
        let guarded = self.can_be_guarded(cx);
        let (step, until) = match cx.consumer.time(self.node) {
            Some(time) if self.has(MAY_BOOT) => (Step::Verifying, cx.now + time),
            Some(_) => (Step::Verifying, Instant::NEVER),
            None if guarded => (Step::Verifying, cx.now),
            None => (Step::Ready, Instant::NEVER),
        };
        self.enter(step, until, cx);
        if guarded {
            self.guard(true, cx);
        }
    }

    pub fn guard(&mut self, on: bool, cx: &mut Context<impl Host>) {
        (self.guarded, self.guard_due) = (on, false);
        (self.guard_misses, self.guard_toggle) = (0, 0);
        self.wait(if on { cx.now } else { Instant::NEVER }, cx.shared);
    }

    pub fn fail(&mut self, failure: BootFailure, cx: &mut Context<impl Host>) {
        self.withdraw_health(cx);
        match failure.status() {
            'B' => {
                self.enter(Step::Resting, cx.now + POLL_PAUSE, cx);
                (self.present, self.is_slow, self.state) = (false, false, MISSING);
                self.is_reset &= self.reset_arrived;
                // It may only be cut off, and still be running when it is heard again.
                self.kept |= self.has(KEEP_ALIVE) && !self.is_reset;
            }
            letter @ ('E' | 'F') => {
                self.enter(Step::Resting, cx.now + POLL_PAUSE, cx);
                // Without its heartbeat it is not running our configuration, so nothing is left to keep.
                self.kept = letter == 'F' && self.has(KEEP_ALIVE);
            }
            letter => {
                self.kept &= matches!(failure, BootFailure::IdentityUnreadable { .. });
                self.pause(letter, cx);
            }
        }
        self.report(failure, cx);
    }

    /// As [`Self::fail`], for a finding with status J.
    pub fn reject(&mut self, finding: Finding, cx: &mut Context<impl Host>) {
        self.stop_keeping(cx);
        self.pause('J', cx);
        self.report_finding(finding, cx);
    }

    fn pause(&mut self, letter: char, cx: &mut Context<impl Host>) {
        self.enter(Step::Failed, cx.now + FAILURE_PAUSE, cx);
        self.is_reset &= !matches!(letter, 'J' | 'K');
        self.restored = false;
    }

    fn report_finding(&mut self, finding: Finding, cx: &mut Context<impl Host>) {
        let status = finding.summary();
        if core::mem::replace(&mut self.status, status) != status {
            cx.host.notify_finding(finding);
        }
    }

    /// Polling does not repeat a failure in the log.
    pub fn report(&mut self, failure: BootFailure, cx: &mut Context<impl Host>) {
        let node = self.node;
        let status = failure.summary(node, cx.shared.is_fd());
        if core::mem::replace(&mut self.status, status) != status {
            cx.host.notify(Event::BootFailed { node, failure });
        }
    }

    /// Its heartbeat or guarding has timed out. Returns true if it had passed its boot.
    pub fn lose(&mut self, cx: &mut Context<impl Host>) -> bool {
        self.state = MISSING;
        self.withdraw_health(cx);
        let was_booted = self.step >= Step::Ready;
        self.present &= !was_booted;
        match cx.parameter(objects::RESET_ON_LOSS, self.node) as u8 {
            _ if !was_booted => {}
            objects::NO_RESET => {
                self.enter(Step::Resting, cx.now + POLL_PAUSE, cx);
                (self.kept, self.is_reset, self.reset_arrived) = (true, false, false);
            }
            objects::RESET_COMMUNICATION => self.restart(NmtCommand::ResetCommunication, cx),
            _ => self.restart(NmtCommand::ResetNode, cx),
        }
        was_booted
    }

    /// Its timer has run out. Returns true if that shows a guarded node to be lost.
    pub fn expire(&mut self, cx: &mut Context<impl Host>) -> bool {
        match self.step {
            // The wait starts anew when its reset has gone out.
            Step::Resting if self.command != 0 => {}
            Step::Resting | Step::Failed => self.boot(cx),
            Step::Probing => {
                let by_heartbeat = cx.consumer.time(self.node).is_some();
                self.fail(BootFailure::StateUnknown { by_heartbeat }, cx);
            }
            _ if self.guarded && self.guard_misses < self.retry_factor() => {
                self.guard_misses += 1;
                self.guard_due = true;
                cx.shared.work |= work::NMT;
                self.wait(cx.now + self.guard_time(), cx.shared);
            }
            Step::Verifying => self.fail(BootFailure::NoErrorControl, cx),
            _ if self.guarded => {
                cx.host.notify(Event::NodeLost { node: self.node });
                self.set_guard_lost(true, cx);
                return true;
            }
            _ => {}
        }
        false
    }

    fn set_guard_lost(&mut self, lost: bool, cx: &mut Context<impl Host>) {
        if core::mem::replace(&mut self.guard_lost, lost) != lost {
            cx.shared
                .set_fault(Emergency::HEARTBEAT, self.node.into(), lost, cx.host);
        }
    }

    /// Takes a heartbeat or guarding answer.
    pub fn hear(&mut self, state: NmtState, byte: u8, cx: &mut Context<impl Host>) {
        if self.guarded {
            let toggle = (byte & TOGGLE) + 1;
            if core::mem::replace(&mut self.guard_toggle, toggle) == toggle {
                return;
            }
            self.guard_misses = 0;
            self.set_guard_lost(false, cx);
        }
        self.state = state as u8;
        let returned = !core::mem::replace(&mut self.present, true);
        let (operational, may_boot) = (state == NmtState::Operational, self.has(MAY_BOOT));
        match self.step {
            Step::Running if operational => self.ask_for_first_values(cx),
            Step::Probing => self.probe(cx),
            // Its PDOs cannot be compared while it is stopped.
            Step::Resting
                if !may_boot && state == NmtState::Stopped && self.status.letter == b'B' =>
            {
                self.order(NmtCommand::EnterPreOperational, cx.shared)
            }
            _ if self.kept && !operational => self.restart(NmtCommand::ResetCommunication, cx),
            // A stopped node would never answer the poll.
            Step::Resting | Step::Failed if returned && state == NmtState::Stopped && may_boot => {
                self.restart(NmtCommand::ResetCommunication, cx)
            }
            Step::Resting if returned && !self.is_reset && may_boot => self.boot(cx),
            Step::Failed | Step::Queued | Step::InSession if operational => self.take_back(cx),
            Step::Resting | Step::Failed | Step::Queued | Step::InSession => {}
            // After our own start too: it may have missed the PDOs that followed the command at once.
            _ if operational => {
                self.step = Step::Running;
                // Nobody tells us when a node that we do not boot starts, and its PDOs come first.
                let lead = cx.consumer.time(self.node).filter(|_| !may_boot);
                self.become_good(cx.now.before(lead.unwrap_or_default()), cx);
                cx.shared.work |= work::MANAGER;
            }
            Step::Verifying => {
                self.step = Step::Ready;
                cx.shared.work |= work::MANAGER;
            }
            Step::Starting if self.start_doubts < START_PATIENCE => {
                self.start_doubts += 1;
                if self.start_doubts > 1 {
                    self.order(NmtCommand::Start, cx.shared);
                }
            }
            Step::Starting => {
                let node = self.node;
                self.report_finding(Finding::RefusesToStart { node, state }, cx);
                self.restart(NmtCommand::ResetCommunication, cx);
            }
            Step::Running => self.restart(NmtCommand::ResetCommunication, cx),
            Step::Ready | Step::Held => {}
        }
    }

    /// An NMT command for this node has gone over the bus, ours or another's.
    pub fn commanded(&mut self, command: NmtCommand, cx: &mut Context<impl Host>) {
        use NmtCommand::{EnterPreOperational, ResetCommunication, ResetNode, Start, Stop};
        match (command, self.step) {
            (Start, Step::Ready | Step::Held) => {
                (self.step, self.start_doubts) = (Step::Starting, 0);
                cx.host.notify(Event::NodeStarted { node: self.node });
                self.started(cx);
            }
            (Start, Step::Starting) => self.started(cx),
            (Start, Step::Failed | Step::Queued | Step::InSession) => self.take_back(cx),
            (Stop | EnterPreOperational, Step::Starting | Step::Running) | (Stop, Step::Ready) => {
                (self.step, self.command) = (Step::Held, 0);
                cx.host.set_health(self.node, Health::Lost);
                self.job = match command {
                    Stop => Job::None,
                    _ => Job::ValuesOnLoss,
                };
                cx.shared.work |= work::MANAGER;
            }
            (Stop, Step::Held) => self.job = Job::None,
            (ResetNode | ResetCommunication, _) => self.await_reset(cx),
            _ => {}
        }
    }

    fn started(&mut self, cx: &mut Context<impl Host>) {
        if !self.guarded && cx.consumer.time(self.node).is_none() {
            // It will never say that it runs.
            return self.become_good(cx.now, cx);
        }
        (self.job, self.updates) = (Job::None, 0);
        if self.status.letter != b'P' {
            self.status = BootStatus::NONE;
        }
        cx.host.set_started(self.node, cx.now);
    }

    fn become_good(&mut self, since: Instant, cx: &mut Context<impl Host>) {
        (self.status, self.job, self.updates) = (BootStatus::NONE, Job::None, 0);
        cx.host.set_health(self.node, Health::Good { since });
        self.ask_for_first_values(cx);
    }

    fn ask_for_first_values(&mut self, cx: &mut Context<impl Host>) {
        if self.job == Job::None && cx.rpdos.wants_reading(self.node, cx.shared) {
            self.job = Job::FirstValues;
            cx.shared.work |= work::MANAGER;
        }
    }
}
