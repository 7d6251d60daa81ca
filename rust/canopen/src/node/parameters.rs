//! What a client's write does: it is checked, stored, and takes effect at once.

use fieldspan_od::concise::ConciseDcf;
use fieldspan_od::mapping::Flow;
use fieldspan_od::{Abort, Address, Dictionary, Direction, Entry, Health, Instant, Served};

use super::services::Services;
use crate::manager::{Context, Manager};
use crate::objects::*;
use crate::pdo::{self, PdoNumber};
use crate::sync::Sync;
use crate::{Host, cob_id};

pub(super) struct Parameters<'a, H> {
    pub now: Instant,
    pub services: &'a mut Services,
    pub host: &'a mut H,
}

impl<H: Host> Served for Parameters<'_, H> {
    type Dictionary = H::Dictionary;

    fn dictionary(&mut self) -> &mut H::Dictionary {
        self.host.dictionary_mut()
    }

    fn entry(&mut self, address: Address) -> Result<Entry, Abort> {
        self.services
            .live(address, self.host.dictionary().entry(address)?)
    }

    fn write(&mut self, address: Address, entry: Entry, value: u64) -> Result<(), Abort> {
        if address.index == ERROR_HISTORY {
            return (value == 0)
                .then(|| self.services.shared.errors.forget_history())
                .ok_or(Abort::BAD_VALUE);
        }
        if (address, value) == (Address::new(FD_ERROR_HISTORY, 2), 1) {
            self.services.shared.errors.forget_history();
            return Ok(());
        }
        if matches!(
            address.index,
            CONFIGURATION_REQUEST | REQUEST_NMT | REQUEST_GUARDING
        ) {
            return self.manage(|manager, cx| manager.write(address, value as u32, cx));
        }
        if matches!(address.index, SDO_REQUEST_CHANNEL | SDO_RELEASE_CHANNEL) {
            let outcome = self
                .services
                .with_sdo_manager(|sdo_manager| match address.index {
                    SDO_REQUEST_CHANNEL => sdo_manager.request(value as u32),
                    _ => sdo_manager.release(value as u32),
                });
            return outcome.unwrap_or(Err(Abort::DEVICE_STATE));
        }
        self.check(address, entry.value as u32, value as u32)?;
        self.host.write_parameter(address, value)?;
        if let Some(span) = entry.span() {
            pdo::tell(self.host, span);
            self.services.touch(span, false);
        }
        let unchanged_pdo = value == entry.value && PdoNumber::of(address.index).is_some();
        if !unchanged_pdo && let Err(abort) = self.apply(address, value as u32) {
            _ = self.host.write_parameter(address, entry.value);
            _ = self.apply(address, entry.value as u32);
            return Err(abort);
        }
        Ok(())
    }

    fn check_write(&self, address: Address, value: Option<u64>) -> Result<(), Abort> {
        self.host.check_write(address, value)
    }

    fn defers(&mut self, address: Address, direction: Direction) -> bool {
        self.host.defers(address, direction)
    }

    fn bytes(&mut self, address: Address) -> &[u8] {
        match address.index {
            FD_ERROR_HISTORY => self.services.shared.errors.history_bytes(),
            _ => self.host.dictionary().bytes(address),
        }
    }

    fn commit(&mut self, address: Address) -> Result<(), Abort> {
        if address.index == CONCISE_DCF {
            ConciseDcf::parse(self.host.dictionary().staged())?;
        }
        if matches!(address.index, CONCISE_DCF | NODE_PROGRAM) {
            self.manage(|manager, cx| manager.file_changed(address.sub, cx));
        }
        self.host.dictionary_mut().commit(address)
    }
}

impl<H: Host> Parameters<'_, H> {
    fn manage<T>(&mut self, call: impl FnOnce(&mut Manager, &mut Context<H>) -> T) -> T {
        self.services.manage(self.now, self.host, call)
    }

    fn check(&self, address: Address, old: u32, new: u32) -> Result<(), Abort> {
        let dictionary = self.host.dictionary();
        match address.index {
            SYNC_ID | SYNC_OVERFLOW => Sync::check(address.index, old, new, dictionary),
            // CiA's conformance test expects a restricted ID to be refused even while TIME is off.
            TIME_ID => cob_id::check(new, true).and(cob_id::check_change(old, new, |id| {
                id & (cob_id::CONSUMER | cob_id::PRODUCER) != 0
            })),
            EMCY_ID if new & cob_id::PRODUCER != 0 => Err(Abort::BAD_VALUE),
            EMCY_ID => cob_id::check_change(old, new, cob_id::is_valid),
            CONSUMER_HEARTBEAT => self.services.consumer.check(address.sub, new),
            0x1201..0x1300 if address.sub < 3 => cob_id::check_channel(old, new),
            SDO_ID_POOL => cob_id::check(new, cob_id::is_valid(new)),
            NMT_STARTUP => Manager::check_startup(new),
            index => PdoNumber::of(index).map_or(Ok(()), |pdo| {
                pdo::rules::check(pdo, address, new, self.services.shared.is_fd(), dictionary)
            }),
        }
    }

    fn apply(&mut self, address: Address, value: u32) -> Result<(), Abort> {
        let (now, host) = (self.now, &mut *self.host);
        let Services {
            shared,
            sync,
            liveness,
            clock,
            consumer,
            manager,
            ..
        } = self.services;
        match address.index {
            SYNC_ID | SYNC_PERIOD | SYNC_WINDOW | SYNC_OVERFLOW => {
                sync.configure(now, shared, host.dictionary())
            }
            GUARD_TIME | LIFE_TIME_FACTOR => liveness.configure(now, shared, host),
            PRODUCER_HEARTBEAT => {
                liveness.configure(now, shared, host);
                liveness.announce(shared);
            }
            TIME_ID => clock.cob_id = value,
            CONSUMER_HEARTBEAT => {
                let dropped = consumer.configure(address.sub, value, shared, host);
                if let Some(node) = dropped.filter(|&node| !manager.manages(node)) {
                    host.set_health(node, Health::Lost);
                }
            }
            NMT_STARTUP => self.manage(|manager, cx| {
                if !manager.is_active() {
                    Manager::check_room(cx).map_err(|refusal| refusal.abort)?;
                }
                manager.configure(cx);
                Ok(())
            })?,
            NODE_ASSIGNMENT => self.manage(|manager, cx| manager.assign(address.sub, cx))?,
            0x1201..SDO_CLIENT => self.services.configure_servers(host.dictionary()),
            LSS_ASSIGNMENT => self.manage(Manager::restart_naming),
            BOOT_TIME => self.manage(Manager::restart_boot_time),
            EXPECTED_SOFTWARE => self.manage(|manager, cx| manager.file_changed(address.sub, cx)),
            index => {
                return PdoNumber::of(index)
                    .map_or(Ok(()), |pdo| self.apply_pdo(pdo, address, value));
            }
        }
        Ok(())
    }

    fn apply_pdo(&mut self, pdo: PdoNumber, address: Address, value: u32) -> Result<(), Abort> {
        let Services {
            shared,
            rpdos,
            tpdos,
            ..
        } = self.services;
        if address == Address::new(pdo.communication(), pdo::EVENT_TIMER) {
            match pdo.flow {
                Flow::Receive => {
                    rpdos.set_event_timer(self.now, pdo.number, value as u16, shared, self.host)
                }
                Flow::Transmit => tpdos.set_event_timer(pdo.number, value as u16, shared),
            };
            return Ok(());
        }
        let outcome = match pdo.flow {
            Flow::Receive => {
                if !cob_id::is_valid(
                    self.host
                        .dictionary()
                        .parameter(pdo.communication(), pdo::COB_ID),
                ) {
                    rpdos.abandon(pdo.number, self.host);
                }
                rpdos.configure(self.now, pdo.number, shared, self.host)
            }
            Flow::Transmit => {
                let was_on = tpdos.is_on(pdo.number);
                let outcome = tpdos.configure(pdo.number, shared, self.host);
                if was_on || outcome == Ok(true) {
                    tpdos.reindex();
                }
                outcome
            }
        };
        outcome.map(drop).map_err(|refusal| refusal.abort)
    }
}
