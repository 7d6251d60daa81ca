//! A reset, from the command to the boot-up. With hundreds of PDOs it is too long for one step, so it is
//! done in short ones, and other ports run in between.

use fieldspan_od::capacity::{NODES, PDOS};
use fieldspan_od::{Address, Dictionary, Instant, Refusal, Reset};

use super::services::Services;
use crate::liveness::Liveness;
use crate::manager::Manager;
use crate::pdo::Interest;
use crate::sdo_manager::SdoManager;
use crate::shared::{timer, work};
use crate::sync::Sync;
use crate::{Event, Host, NmtCommand, NmtState, clients, cob_id, lss, objects};

/// The PDOs that one step looks at. The first that is on ends it.
const PDOS_PER_STEP: usize = 8;
const WATCHES_PER_STEP: usize = 16;

#[derive(Clone, Copy, PartialEq, Eq)]
#[repr(u8)]
enum Stage {
    Over,
    RestoreNode,
    RestoreCommunication,
    RestoreFurther,
    ClearTpdos,
    Pdos,
    Watches,
    Services,
    /// The boot-up sets off work of its own, so it gets a step to itself.
    BootUp,
}

pub(super) struct Restart {
    stage: Stage,
    /// A state command that has come too early, or 0.
    held: u8,
    has_complained: bool,
    /// Where the stage goes on. RPDOs and TPDOs count alternately.
    next: u16,
}

impl Restart {
    pub const OVER: Self = Self::at(Stage::Over);

    const fn at(stage: Stage) -> Self {
        Self {
            stage,
            held: 0,
            has_complained: false,
            next: 0,
        }
    }

    #[inline(always)]
    pub fn is_under_way(&self) -> bool {
        self.stage != Stage::Over
    }

    /// Keeps the command of a master that does not wait for the boot-up.
    pub fn hold(&mut self, command: NmtCommand) {
        if self.is_under_way() {
            self.held = command as u8;
        }
    }
}

impl Services {
    pub fn reset(&mut self, now: Instant, reset: Reset, host: &mut impl Host) {
        self.enter(NmtState::Initialising, host);
        self.clear(match (reset, self.restart.stage) {
            (Reset::Node, _) | (_, Stage::RestoreNode) => Stage::RestoreNode,
            _ => Stage::RestoreCommunication,
        });
        match host.resets_in_steps() {
            true => self.shared.timers.set(timer::STEP, Instant::ZERO),
            false => self.finish_reset(now, host),
        }
    }

    pub fn finish_reset(&mut self, now: Instant, host: &mut impl Host) {
        if self.deferred_reset != 0 {
            self.obey_deferred(now, host);
        }
        while self.restart.is_under_way() {
            self.continue_reset(now, host);
        }
    }

    #[inline(never)]
    pub fn continue_reset(&mut self, now: Instant, host: &mut impl Host) {
        if let Err(refusal) = self.take_step(now, host)
            && !core::mem::replace(&mut self.restart.has_complained, true)
        {
            host.notify(Event::BadParameter(refusal));
        }
        if self.restart.is_under_way() {
            return;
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
        // If the bus is away, the command may be old by the time that it returns.
        let held = NmtCommand::from_byte(core::mem::take(&mut self.restart.held));
        if self.shared.send(id, &[NmtState::Initialising as u8], host) {
            self.shared.done(work::BOOT_UP);
            self.enter(NmtState::PreOperational, host);
            self.liveness.configure(now, &mut self.shared, host);
            if let Some(command) = held {
                self.obey(now, command, host);
            }
        }
    }

    /// Starts every service afresh from the dictionary. Returns the first parameter that cannot work.
    pub fn compile(&mut self, now: Instant, host: &mut impl Host) -> Result<(), Refusal> {
        self.clear(Stage::RestoreFurther);
        let mut outcome = Ok(());
        while self.restart.is_under_way() {
            outcome = outcome.and(self.take_step(now, host));
        }
        outcome.and(self.manage(now, host, |_, cx| Manager::check_room(cx)))
    }

    fn clear(&mut self, first: Stage) {
        self.restart = Restart::at(first);
        (self.deferred_reset, self.deferred_command) = (0, 0);
        (self.shared.state, self.shared.work) = (NmtState::Initialising, 0);
        self.shared.timers.clear();
        self.shared.errors.clear();
        self.consumer.clear();
        self.manager.clear();
        self.clients.clear(clients::BOOTS);
        (self.sync, self.liveness) = (Sync::new(), Liveness::new());
    }

    fn take_step(&mut self, now: Instant, host: &mut impl Host) -> Result<(), Refusal> {
        match self.restart.stage {
            Stage::Over | Stage::BootUp => self.restart.stage = Stage::Over,
            stage @ (Stage::RestoreNode | Stage::RestoreCommunication) => {
                self.restart.stage = Stage::RestoreFurther;
                host.restore(match stage {
                    Stage::RestoreNode => Reset::Node,
                    _ => Reset::Communication,
                });
            }
            Stage::RestoreFurther if host.restore_further() => {}
            Stage::RestoreFurther => {
                self.rpdos.clear();
                self.restart.stage = Stage::ClearTpdos;
            }
            Stage::ClearTpdos => {
                self.tpdos.clear();
                host.set_interest(Interest::Nothing);
                self.restart.stage = Stage::Pdos;
            }
            Stage::Pdos => return self.compile_some_pdos(now, host),
            Stage::Watches => return self.compile_some_watches(host),
            Stage::Services => {
                self.restart.stage = Stage::BootUp;
                return self.compile_services(now, host);
            }
        }
        Ok(())
    }

    fn compile_some_pdos(&mut self, now: Instant, host: &mut impl Host) -> Result<(), Refusal> {
        for _ in 0..PDOS_PER_STEP {
            let next = usize::from(self.restart.next);
            if next == 2 * PDOS {
                self.tpdos.reindex();
                (self.restart.stage, self.restart.next) = (Stage::Watches, 0);
                break;
            }
            self.restart.next += 1;
            let (number, shared) = (next / 2, &mut self.shared);
            let is_valid = match next % 2 {
                0 => self.rpdos.configure(now, number, shared, host)?,
                _ => self.tpdos.configure(number, shared, host)?,
            };
            if is_valid {
                break;
            }
        }
        Ok(())
    }

    fn compile_some_watches(&mut self, host: &mut impl Host) -> Result<(), Refusal> {
        for _ in 0..WATCHES_PER_STEP {
            if usize::from(self.restart.next) == NODES {
                break;
            }
            self.restart.next += 1;
            let address = Address::new(objects::CONSUMER_HEARTBEAT, self.restart.next as u8);
            let value = host.dictionary().parameter(address.index, address.sub);
            let checked = self.consumer.check(address.sub, value);
            checked.map_err(|abort| Refusal { address, abort })?;
            self.consumer
                .configure(address.sub, value, &mut self.shared, host);
        }
        if usize::from(self.restart.next) == NODES {
            self.restart.stage = Stage::Services;
        }
        Ok(())
    }

    fn compile_services(&mut self, now: Instant, host: &mut impl Host) -> Result<(), Refusal> {
        self.sync
            .configure(now, &mut self.shared, host.dictionary());
        self.clock.cob_id = host.dictionary().parameter(objects::TIME_ID, 0);
        self.sdo_manager.fill_with(SdoManager::new);
        self.configure_servers(host.dictionary());
        let address = Address::new(objects::NMT_STARTUP, 0);
        let roles = Manager::check_startup(host.dictionary().parameter(address.index, 0));
        self.manage(now, host, Manager::configure);
        roles.map_err(|abort| Refusal { address, abort })
    }
}
