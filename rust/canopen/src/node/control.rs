//! The node's own NMT state machine.

use fieldspan_od::capacity::{NODES, PDOS};
use fieldspan_od::{Abort, Address, Dictionary, Instant, Refusal, Reset};

use super::services::Services;
use crate::broker::Broker;
use crate::liveness::Liveness;
use crate::manager::Manager;
use crate::shared::work;
use crate::sync::Sync;
use crate::{Event, Host, NmtCommand, NmtState, cob_id, lss, objects};

impl Services {
    pub fn obey(&mut self, now: Instant, command: NmtCommand, host: &mut impl Host) {
        match command {
            NmtCommand::ResetNode => self.reset(now, Reset::Node, host),
            NmtCommand::ResetCommunication => self.reset(now, Reset::Communication, host),
            _ if self.shared.state == NmtState::Initialising => {}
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

    fn enter(&mut self, state: NmtState, host: &mut impl Host) {
        let old = core::mem::replace(&mut self.shared.state, state);
        if old == state {
            return;
        }
        host.notify(Event::State(state));
        if old == NmtState::Operational {
            self.rpdos.stop(&mut self.shared);
            self.tpdos.stop(&mut self.shared);
            host.set_operational(false);
        } else if state == NmtState::Operational {
            host.set_operational(true);
            self.tpdos.start(&mut self.shared);
        }
        if old != NmtState::Initialising {
            self.liveness.announce(&mut self.shared);
        }
        self.shared.work |= work::EMCY | work::MANAGER;
    }

    fn reset(&mut self, now: Instant, reset: Reset, host: &mut impl Host) {
        self.enter(NmtState::Initialising, host);
        host.restore(reset);
        if let Err(refusal) = self.compile(now, host) {
            host.notify(Event::BadParameter(refusal));
        }
        if self.shared.id == lss::UNCONFIGURED {
            // It stays silent until LSS gives it an ID.
            self.shared.work = 0;
            self.shared.timers.clear();
        } else {
            self.shared.work |= work::BOOT_UP;
        }
    }

    pub fn send_boot_up(&mut self, now: Instant, host: &mut impl Host) {
        let id = cob_id::HEARTBEAT + u16::from(self.shared.id);
        if self.shared.send(id, &[NmtState::Initialising as u8], host) {
            self.shared.done(work::BOOT_UP);
            self.enter(NmtState::PreOperational, host);
            self.liveness.configure(now, &mut self.shared, host);
        }
    }

    /// Starts every service afresh from the dictionary. Returns the first parameter that cannot work.
    pub fn compile(&mut self, now: Instant, host: &mut impl Host) -> Result<(), Refusal> {
        let Self {
            shared,
            rpdos,
            tpdos,
            consumer,
            manager,
            ..
        } = self;
        (shared.state, shared.work) = (NmtState::Initialising, 0);
        shared.timers.clear();
        shared.errors.clear();
        rpdos.clear();
        tpdos.clear();
        consumer.clear();
        manager.clear();
        (self.sync, self.liveness) = (Sync::new(), Liveness::new());
        self.sync.configure(now, shared, host.dictionary());
        self.clock.cob_id = host.dictionary().parameter(objects::TIME_ID, 0);

        let mut outcome = Ok(());
        for number in 0..PDOS {
            outcome = outcome
                .and(rpdos.configure(now, number, shared, host))
                .and(tpdos.configure(number, shared, host.dictionary()));
        }
        tpdos.reindex();
        for sub in 1..=NODES as u8 {
            let address = Address::new(objects::CONSUMER_HEARTBEAT, sub);
            let value = host.dictionary().parameter(address.index, sub);
            match consumer.check(sub, value) {
                Ok(()) => _ = consumer.configure(sub, value, shared, host),
                Err(abort) => outcome = outcome.and(Err(Refusal { address, abort })),
            }
        }
        self.broker.fill_with(Broker::new);
        self.configure_servers(host.dictionary());
        let address = Address::new(objects::NMT_STARTUP, 0);
        let roles = Manager::check_startup(host.dictionary().parameter(address.index, 0));
        outcome = outcome.and(roles.map_err(|abort| Refusal { address, abort }));
        let listed = self.manage(now, host, Manager::configure);
        outcome.and(listed.map_err(|node| Refusal {
            address: Address::new(objects::NODE_ASSIGNMENT, node),
            abort: Abort::OUT_OF_MEMORY,
        }))
    }
}
