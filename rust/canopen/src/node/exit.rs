//! Before the node's TPDOs fall silent, their receivers get the values on loss.

use fieldspan_od::{Duration, Instant, Reset};

use super::Node;
use super::services::Services;
use crate::manager::AT_ONCE;
use crate::pdo::Audience;
use crate::shared::{timer, work};
use crate::{Host, NmtCommand, NmtState};

/// A reset or a start waits no longer than this for a bus that takes no frames.
const PATIENCE: Duration = Duration::from_millis(200);

impl Node {
    /// Sends the values on loss at once. The node stays Operational, and its memory should hold them too.
    pub fn send_values_on_loss(&mut self, now: Instant, host: &mut impl Host) {
        if self.state() == NmtState::Operational {
            self.services.begin_exit(Audience::Everybody);
            self.flush(now, host);
        }
    }

    /// Whether values on loss wait for the controller, or for the SYNC that makes them take effect.
    pub fn owes_values_on_loss(&self) -> bool {
        self.services.shared.work & work::EXIT != 0 || self.services.tpdos.owes_sync()
    }

    /// What the RPDOs have brought has been dropped, so sources that send only on change are asked again.
    pub fn await_first_values(&mut self) {
        self.services.rpdos.set_awaited(NmtCommand::ALL_NODES, true);
    }
}

impl Services {
    pub fn begin_exit(&mut self, audience: Audience) {
        self.leaving = audience;
        self.shared.work |= work::EXIT;
    }

    /// Without SYNC the synchronous TPDOs would stand still, while our heartbeat says that all is well.
    pub fn miss_sync(&mut self) {
        if self.shared.state == NmtState::Operational && self.shared.work & work::EXIT == 0 {
            self.begin_exit(Audience::Synchronous);
        }
    }

    /// Takes one step for each poll. Returns true once all is sent.
    pub fn continue_exit(&mut self, now: Instant, host: &mut impl Host) -> bool {
        let Self {
            tpdos,
            sync,
            shared,
            leaving,
            ..
        } = self;
        if shared.timers.is_running(timer::STEP) {
            return false;
        } else if !tpdos.send_values_on_loss(*leaving, sync, shared, host) {
            if !shared.blocked {
                shared.timers.set(timer::STEP, now);
            }
            return false;
        }
        // There may be no further SYNC, or none before the receivers are halted too.
        if tpdos.owes_sync() && (shared.state != NmtState::Operational || !sync.is_producer()) {
            if sync.transmit(now, shared, host).is_none() {
                return false;
            }
            tpdos.forget_sync();
        }
        shared.done(work::EXIT);
        true
    }

    pub fn exit_and_reset(&mut self, now: Instant, command: NmtCommand, host: &mut impl Host) {
        if self.deferred_reset != NmtCommand::ResetNode as u8 {
            self.deferred_reset = command as u8;
        }
        if self.shared.state == NmtState::Operational {
            self.enter(NmtState::Initialising, host);
        }
        match self.shared.work & work::EXIT == 0 || self.continue_exit(now, host) {
            true => self.obey_deferred(now, host),
            false => self.limit_exit(now),
        }
    }

    pub fn limit_exit(&mut self, now: Instant) {
        if !self.shared.timers.is_running(timer::EXIT_LIMIT) {
            self.shared.timers.set(timer::EXIT_LIMIT, now + PATIENCE);
        }
    }

    /// All values on loss have gone out.
    pub fn end_exit(&mut self, now: Instant, host: &mut impl Host) {
        match (self.deferred_reset, self.deferred_command) {
            (0, 0) => self.shared.timers.cancel(timer::EXIT_LIMIT),
            // The state in between is announced first.
            (0, _) => self.shared.timers.set(timer::EXIT_LIMIT, now + AT_ONCE),
            _ => self.obey_deferred(now, host),
        }
    }

    /// Carries out the commands that have waited for the values on loss.
    pub fn obey_deferred(&mut self, now: Instant, host: &mut impl Host) {
        let [reset, command] = [&mut self.deferred_reset, &mut self.deferred_command]
            .map(|it| NmtCommand::from_byte(core::mem::take(it)));
        match reset {
            Some(NmtCommand::ResetNode) => self.reset(now, Reset::Node, host),
            Some(_) => self.reset(now, Reset::Communication, host),
            None => {}
        }
        if let Some(command) = command {
            self.shared.done(work::EXIT);
            self.obey(now, command, host);
        }
    }
}
