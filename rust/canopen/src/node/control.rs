//! The node's own NMT state machine.

use fieldspan_od::{Dictionary, Instant};

use super::services::Services;
use crate::pdo::Audience;
use crate::shared::work;
use crate::{Event, Host, NmtCommand, NmtState, objects};

impl Services {
    pub fn obey(&mut self, now: Instant, command: NmtCommand, host: &mut impl Host) {
        self.deferred_command = 0;
        let is_leaving =
            self.shared.work & work::EXIT != 0 && self.shared.state != NmtState::Operational;
        match command {
            NmtCommand::ResetNode | NmtCommand::ResetCommunication => {
                self.exit_and_reset(now, command, host)
            }
            _ if self.deferred_reset != 0 || is_leaving && command == NmtCommand::Start => {
                self.deferred_command = command as u8;
                self.limit_exit(now);
            }
            _ if self.shared.state == NmtState::Initialising => self.restart.hold(command),
            NmtCommand::Start => self.enter(NmtState::Operational, host),
            NmtCommand::Stop => self.enter(NmtState::Stopped, host),
            NmtCommand::EnterPreOperational => self.enter(NmtState::PreOperational, host),
        }
    }

    /// What 1029h asks for after a communication error.
    pub fn react_to_error(&mut self, now: Instant, host: &mut impl Host) {
        match host.dictionary().parameter(objects::ERROR_BEHAVIOUR, 1) {
            0 if self.shared.state == NmtState::Operational => {
                self.enter(NmtState::PreOperational, host)
            }
            2 => {
                // A stopped node cannot say why any more.
                self.shared.send_emergencies(now, self.clock.at(now), host);
                self.enter(NmtState::Stopped, host);
            }
            _ => {}
        }
    }

    pub fn enter(&mut self, state: NmtState, host: &mut impl Host) {
        let old = core::mem::replace(&mut self.shared.state, state);
        if old == state {
            return;
        }
        host.notify(Event::State(state));
        if old == NmtState::Operational {
            self.rpdos.stop(&mut self.shared);
            self.tpdos.stop(&mut self.shared);
            self.begin_exit(Audience::Everybody);
            host.set_operational(false);
        } else if state == NmtState::Operational {
            self.shared.done(work::EXIT);
            self.rpdos.set_awaited(NmtCommand::ALL_NODES, true);
            host.set_operational(true);
            self.tpdos.start(&mut self.shared);
        }
        if old != NmtState::Initialising {
            self.liveness.announce(&mut self.shared);
        }
        self.shared.work |= work::EMCY | work::MANAGER;
    }
}
