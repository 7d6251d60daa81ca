//! The services of a node, and how frames and timers reach them.

use fieldspan_od::capacity::SDO_SERVERS;
use fieldspan_od::{Abort, Address, Dictionary, Entry, Health, Instant, Span, role};

use super::restart::Restart;
use crate::consumer::Consumer;
use crate::liveness::Liveness;
use crate::manager::{Context, Manager};
use crate::pdo::{Audience, Rpdos, Tpdos};
use crate::sdo_manager::SdoManager;
use crate::shared::{Shared, timer, work};
use crate::sync::{Sync, Tick};
use crate::time::Clock;
use crate::{Clients, Event, Host, NmtState, TimeOfDay, cob_id, objects};

#[repr(C)]
pub(super) struct Services {
    /// The error register as process memory has it.
    pub published_register: u8,
    /// The CAN-ID of the requests on each server channel from 1201h on, or 0.
    pub server_ids: [u16; SDO_SERVERS - 1],
    /// The reset that waits for the values on loss to go out, or 0.
    pub deferred_reset: u8,
    /// The start that does so, or the state command that has followed that reset, or 0.
    pub deferred_command: u8,
    /// Who is owed values on loss, while that work is due.
    pub leaving: Audience,
    pub restart: Restart,
    pub liveness: Liveness,
    pub clock: Clock,
    pub sync: Sync,
    pub sdo_manager: [SdoManager; (role::SDO_MANAGER && role::CANOPEN_MANAGER) as usize],
    pub consumer: Consumer,
    pub shared: Shared,
    pub clients: Clients,
    pub manager: Manager,
    pub rpdos: Rpdos,
    pub tpdos: Tpdos,
}

impl Services {
    pub const fn new() -> Self {
        Self {
            shared: Shared::new(),
            rpdos: Rpdos::new(),
            tpdos: Tpdos::new(),
            sync: Sync::new(),
            clock: Clock::new(),
            deferred_reset: 0,
            deferred_command: 0,
            leaving: Audience::Nobody,
            restart: Restart::OVER,
            liveness: Liveness::new(),
            consumer: Consumer::new(),
            clients: Clients::new(),
            manager: Manager::new(),
            sdo_manager: [const { SdoManager::new() }; _],
            server_ids: [0; _],
            published_register: 0,
        }
    }

    /// Calls the manager with the rest of the node.
    pub fn manage<H: Host, T>(
        &mut self,
        now: Instant,
        host: &mut H,
        call: impl FnOnce(&mut Manager, &mut Context<H>) -> T,
    ) -> T {
        let mut context = Context {
            now,
            shared: &mut self.shared,
            consumer: &self.consumer,
            clients: &mut self.clients,
            sync: &mut self.sync,
            rpdos: &mut self.rpdos,
            tpdos: &mut self.tpdos,
            host,
        };
        call(&mut self.manager, &mut context)
    }

    #[inline]
    pub fn live(&self, address: Address, mut entry: Entry) -> Result<Entry, Abort> {
        let errors = &self.shared.errors;
        match address.index {
            objects::SDO_CONNECTIONS..=objects::FAILURE_ABORT => {
                entry.value = self.managed_value(address).map_or(entry.value, u64::from);
            }
            objects::ERROR_HISTORY => entry.value = errors.history(address.sub)?.into(),
            objects::FD_ERROR_HISTORY if address.sub == 1 => {
                entry.value = errors.history(0)?.into()
            }
            objects::FD_ACTIVE_ERRORS if self.shared.is_fd() => {
                entry.value = errors.active(address.sub)?.into()
            }
            _ => {}
        }
        Ok(entry)
    }

    #[inline(never)]
    fn managed_value(&self, address: Address) -> Option<u32> {
        match address.index {
            objects::SDO_CONNECTIONS => self.sdo_manager.first()?.connection(address.sub),
            _ => self.manager.live(address, &self.shared, &self.consumer),
        }
    }

    /// Calls the SDO manager, if this node is that.
    pub fn with_sdo_manager<T>(&mut self, call: impl FnOnce(&mut SdoManager) -> T) -> Option<T> {
        let sdo_manager = self
            .sdo_manager
            .first_mut()
            .filter(|_| self.manager.is_active())?;
        self.shared.work |= work::CLIENT;
        Some(call(sdo_manager))
    }

    pub fn configure_servers(&mut self, dictionary: &impl Dictionary) {
        for (id, index) in self.server_ids.iter_mut().zip(objects::SDO_SERVER + 1..) {
            let ids = [1, 2].map(|sub| dictionary.parameter(index, sub));
            let works = |&id: &u32| cob_id::is_valid(id) && cob_id::check_channel(id, id).is_ok();
            *id = if ids.iter().all(works) {
                cob_id::can_id(ids[0])
            } else {
                0
            };
        }
    }

    #[inline]
    pub fn touch(&mut self, span: Span, force: bool) {
        if self.shared.state == NmtState::Operational {
            self.tpdos.touch(span, force, &mut self.shared);
        }
    }

    /// 1001h can be mapped, so it is kept in the dictionary.
    pub fn publish_error_register(&mut self, host: &mut impl Host) {
        let register = self.shared.errors.register();
        if core::mem::replace(&mut self.published_register, register) == register {
            return;
        }
        let address = Address::new(objects::ERROR_REGISTER, 0);
        _ = host.dictionary_mut().set(address, register.into());
        if let Some(span) = host
            .dictionary()
            .entry(address)
            .ok()
            .and_then(|entry| entry.span())
        {
            self.touch(span, false);
        }
    }

    #[inline]
    pub fn send_sync(&mut self, now: Instant, host: &mut impl Host) {
        let tick = self.sync.send(now, &mut self.shared, host);
        self.on_sync(tick, host);
    }

    /// Outputs take effect before inputs are sampled.
    pub fn on_sync(&mut self, tick: Option<Tick>, host: &mut impl Host) {
        if let Some(tick) = tick.filter(|_| self.shared.state == NmtState::Operational) {
            self.rpdos.sync(host);
            self.tpdos.sync(tick, &mut self.shared, host);
        }
    }

    pub fn receive_time(&mut self, now: Instant, payload: &[u8], host: &mut impl Host) {
        if let Some(time) =
            TimeOfDay::parse(payload).filter(|_| self.clock.cob_id & cob_id::CONSUMER != 0)
        {
            self.clock.set(now, time);
            host.notify(Event::Time(time));
        }
    }

    pub fn send_time(&mut self, now: Instant, host: &mut impl Host) {
        let produces = self.clock.cob_id & cob_id::PRODUCER != 0
            && self.shared.state.communicates()
            && !self.sync.is_standby();
        let id = cob_id::can_id(self.clock.cob_id);
        if self
            .clock
            .at(now)
            .filter(|_| produces)
            .is_none_or(|time| self.shared.send(id, &time.to_bytes(), host))
        {
            self.shared.done(work::TIME);
        }
    }

    /// Takes another node's heartbeat, guarding answer or boot-up.
    pub fn hear(&mut self, now: Instant, node: u8, byte: u8, host: &mut impl Host) {
        let Some(state) = NmtState::from_byte(byte) else {
            return;
        };
        if state == NmtState::Initialising {
            host.notify(Event::BootUp { node });
            self.with_sdo_manager(|sdo_manager| sdo_manager.forget(node));
        }
        if state != NmtState::Operational || !host.is_good(node) {
            self.rpdos.set_awaited(node, true);
        }
        let changed = self.consumer.hear(now, node, state, &mut self.shared, host);
        self.manage(now, host, |manager, cx| manager.hear(node, state, byte, cx));
        if !self.manager.manages(node) {
            self.consumer.judge(now, node, changed, host);
        }
        if state == NmtState::Operational {
            self.rpdos.send_requests(node, &mut self.shared, host);
        }
    }

    pub fn expire(&mut self, now: Instant, number: usize, due: Instant, host: &mut impl Host) {
        let shared = &mut self.shared;
        match number {
            timer::HEARTBEAT => self.liveness.beat(now, due, shared),
            timer::LIFE_GUARD => {
                self.liveness.set_guard_missing(true, shared, host);
                self.react_to_error(now, host);
            }
            timer::SYNC if self.sync.is_consumer() => self.miss_sync(),
            timer::SYNC => {
                self.sync.beat(now, due, shared);
                if self.sync.is_standby() {
                    self.manage(now, host, Manager::suspect);
                }
            }
            timer::EMCY_INHIBIT => shared.end_emcy_inhibit(),
            timer::SERVER => shared.work |= work::SERVER,
            timer::CHANNELS | timer::QUIET_PERIOD => shared.work |= work::CLIENT,
            timer::STEP => {}
            timer::EXIT_LIMIT => self.obey_deferred(now, host),
            timer::CLIENT..timer::CONSUMER => shared.work |= work::MANAGER,
            timer::CONSUMER..timer::MANAGED => {
                let Some(node) = self.consumer.expire(number - timer::CONSUMER, shared, host)
                else {
                    return;
                };
                if !self.manager.manages(node) {
                    host.set_health(node, Health::Lost);
                    self.react_to_error(now, host);
                }
                self.with_sdo_manager(|sdo_manager| sdo_manager.forget(node));
                self.manage(now, host, |manager, cx| manager.lose(node, cx));
            }
            timer::BOOT_TIME..=timer::NMT_INHIBIT
            | timer::MANAGER_STEP
            | timer::MANAGED..timer::RPDO => {
                self.manage(now, host, |manager, cx| manager.expire(number, cx));
            }
            timer::RPDO..timer::TPDO => {
                self.rpdos.expire(number - timer::RPDO, shared, host);
                if let Some((node, id)) = self.rpdos.source(number - timer::RPDO) {
                    self.manage(now, host, |manager, cx| manager.miss_pdo(node, id, cx));
                }
            }
            _ => self.tpdos.expire(number - timer::TPDO, due, shared),
        }
    }
}
