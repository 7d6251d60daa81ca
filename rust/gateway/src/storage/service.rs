//! Storage's turn: it answers its clients, moves its job on, and shows how things stand.

use fieldspan_canopen::Emergency;
use fieldspan_od::capacity::PORTS;
use fieldspan_od::{Address, Dictionaries, Dictionary, Duration, Instant};

use super::job::{Job, Stage};
use super::objects::{self as object, control};
use super::{Area, Due, Fault, FlashFailed, Restart, Storage, StorageEvent};
use crate::ports::Ports;
use crate::{Event, Io};

/// Time for the confirmation of a restart to reach the client, also through a POWERLINK cycle.
const RESTART_DELAY: Duration = Duration::from_millis(500);
const CHECK_PERIOD: Duration = Duration::from_millis(100);
const DATA_SET_ERROR: u16 = 0x6300;

impl Ports {
    /// Says how start-up has gone.
    pub fn report_boot(&self, io: &mut dyn Io) {
        for storage in &self.core.background.storage {
            let mut notify = |event| io.notify(0, Event::Storage(event));
            match storage.fault {
                fault if storage.is_safe => return notify(StorageEvent::SafeMode(fault)),
                Fault::None => {}
                fault => notify(StorageEvent::Refused(fault)),
            }
            if storage.is_deployed {
                notify(StorageEvent::Running {
                    crc: storage.running_crc,
                });
            }
        }
    }

    pub fn flash_done(&mut self, outcome: Result<&[u8], FlashFailed>) {
        for storage in &mut self.core.background.storage {
            storage.writer.done(outcome);
        }
    }

    #[inline(never)]
    pub fn run_storage(&mut self, now: Instant, io: &mut impl Io) {
        self.forget_lost_client();
        let core = &mut self.core;
        let Some(storage) = core.background.storage.first_mut() else {
            return;
        };
        storage.advance(&core.dictionaries, io);
        storage.publish(&mut core.dictionaries);
        let resets = core::mem::take(&mut storage.resets) * u8::from(storage.is_safe);
        let readers = storage.take_readers();
        let error = Emergency {
            code: DATA_SET_ERROR,
            register: 1,
            info: [storage.fault.code(), 0, 0, 0, 0],
        };
        for port in 0..PORTS {
            if resets >> port & 1 != 0 {
                self.with_can(now, port, io, |node, host| {
                    node.raise_error(now, error, host)
                });
            }
            if readers >> port & 1 != 0 {
                self.resume(now, port, io);
            }
        }

        self.answer_deferred(now, io, &mut |core, caller, pipe, io| {
            let mut dictionary = core.dictionaries.port(caller.port.into());
            if let Some(storage) = core.background.storage.first_mut()
                && object::is_served(pipe.address(), pipe.direction())
                && let Err(abort) = storage.respond(&mut dictionary, caller, pipe, io)
            {
                pipe.abort(abort);
            }
        });

        let core = &mut self.core;
        for storage in &mut core.background.storage {
            storage.advance(&core.dictionaries, io);
            storage.publish(&mut core.dictionaries);
            storage.fetch(io);
            storage.keep_time(now, core.background.exit.is_halted(), io);
            // Its client, or one that waits for its turn, has yet to learn of it.
            core.background.has_news |= core::mem::take(&mut storage.has_ended);
        }
    }

    fn forget_lost_client(&mut self) {
        let Some(client) = self
            .core
            .background
            .storage
            .first()
            .and_then(|storage| storage.client)
        else {
            return;
        };
        let transfer = self.transfer(client.port.into(), client.slot);
        if !transfer.is_some_and(|(_, caller, pipe)| {
            caller == client && pipe.is_active() && pipe.is_deferred()
        }) {
            self.core
                .background
                .storage
                .iter_mut()
                .for_each(|storage| storage.client = None);
        }
    }
}

impl Storage {
    /// The ports whose readers of a program may get on now.
    fn take_readers(&mut self) -> u8 {
        match self.job.is_idle() && !self.writer.is_busy() {
            true => core::mem::take(&mut self.programs.readers),
            false => 0,
        }
    }

    fn fetch(&mut self, io: &mut dyn Io) {
        let wanted = core::mem::take(&mut self.programs.wanted);
        let geometry = self.geometry(Area::Programs);
        if !wanted.is_empty() && self.job.is_idle() && !self.writer.is_busy() {
            self.job = Job::Fetch;
            self.writer.open(Area::Programs, geometry, wanted.start);
            self.writer.fetch(wanted.len(), io);
        }
    }

    fn keep_time(&mut self, now: Instant, is_halted: bool, io: &mut dyn Io) {
        self.check_at = self.client.map(|_| now + CHECK_PERIOD);
        let restart = match self.due {
            Due::Nothing => return,
            Due::Configuration => Restart::Configuration,
            Due::Firmware => Restart::Firmware,
        };
        let at = *self.restart_at.get_or_insert(now + RESTART_DELAY);
        if now < at {
            self.check_at = Some(at);
        } else if !is_halted {
            self.check_at = Some(now + CHECK_PERIOD);
        } else if self.job.is_idle() && !self.writer.is_busy() {
            (self.due, self.restart_at) = (Due::Nothing, None);
            // The shell takes its time to restart, and the outputs must stay safe meanwhile.
            (self.halted_by, self.is_published) = (Some(control::STOP), false);
            io.notify(0, Event::Storage(StorageEvent::Restarting));
            io.restart(restart);
        }
    }

    fn publish(&mut self, dictionaries: &mut Dictionaries) {
        if core::mem::replace(&mut self.is_published, true) {
            return;
        }
        let is_busy = matches!(self.job, Job::Update | Job::ClearUpdate)
            && !matches!(self.stage, Stage::Ended(_))
            || self.chores & Job::ClearUpdate.bit() != 0;
        let can_save = u32::from(self.geometry(self.spare).size != 0);
        let store = |sub| (Address::new(object::STORE, sub), can_save);
        let values = [
            store(1),
            store(2),
            store(3),
            store(4),
            (
                object::PROGRAM_CONTROL,
                self.halted_by.unwrap_or(control::START).into(),
            ),
            (object::PROGRAM_ID, self.new_id.unwrap_or(self.running_id)),
            (
                object::FLASH_STATUS,
                (self.image as u32) << 1 | u32::from(is_busy),
            ),
            (object::STATE, self.state().into()),
            (object::FAULT, self.fault.code().into()),
            (object::RUNNING_CRC, self.running_crc),
            (object::WAITING_CRC, self.waiting_crc.unwrap_or(0)),
            (
                object::PROGRAMS_FREE,
                self.geometry(Area::Programs).size - self.programs.end,
            ),
        ];
        for port in 0..PORTS {
            for &(address, value) in &values {
                // Not every port exists, or has every one of these.
                _ = dictionaries.port(port).set(address, value.into());
            }
        }
    }
}
