//! Storage's turn: it answers its clients, moves its job on, and shows how things stand.

use fieldspan_canopen::{Emergency, Node};
use fieldspan_od::{Address, Dictionaries, Dictionary, Duration, Instant, PortSet};

use super::job::{Job, Stage};
use super::objects::{self as object, control};
use super::{Area, Due, Fault, FlashFailed, Restart, Storage, StorageEvent};
use crate::ports::{Ports, Responder};
use crate::{Event, Io};

/// Time for the confirmation of a restart to reach the client, also through a POWERLINK cycle.
const RESTART_DELAY: Duration = Duration::from_millis(500);
/// How often to look whether a download's client is still there.
const CHECK_PERIOD: Duration = Duration::from_millis(100);
const DATA_SET_ERROR: u16 = 0x6300;

/// The entries that show how things stand.
pub(super) const STATUS: [Address; 12] = [
    Address::new(object::STORE, 1),
    Address::new(object::STORE, 2),
    Address::new(object::STORE, 3),
    Address::new(object::STORE, 4),
    object::PROGRAM_CONTROL,
    object::PROGRAM_ID,
    object::FLASH_STATUS,
    object::STATE,
    object::FAULT,
    object::RUNNING_CRC,
    object::WAITING_CRC,
    object::PROGRAMS_FREE,
];

/// What a turn leaves to be done. The stacks call into storage, so it cannot call them itself.
pub(crate) struct Outcome {
    /// The ports that are to resume their transfers.
    pub moved: PortSet,
    /// The ports that are to raise [`Storage::safe_mode_error`].
    pub to_warn: PortSet,
    /// It has taken one step of a long piece of work.
    pub has_stepped: bool,
    pub deadline: Instant,
}

impl Storage {
    /// Says how start-up has gone.
    pub fn report_boot(&self, io: &mut dyn Io) {
        let mut notify = |event| io.notify(0, Event::Storage(event));
        match self.fault {
            fault if self.is_safe => return notify(StorageEvent::SafeMode(fault)),
            Fault::None => {}
            fault => notify(StorageEvent::Refused(fault)),
        }
        if self.is_deployed {
            let crc = self.running_crc;
            notify(StorageEvent::Running { crc });
        }
    }

    pub fn flash_done(&mut self, outcome: Result<&[u8], FlashFailed>) {
        self.writer.done(outcome);
    }

    pub fn safe_mode_error(&self) -> Emergency {
        Emergency {
            code: DATA_SET_ERROR,
            register: Emergency::GENERIC,
            info: [self.fault.code(), 0, 0, 0, 0],
        }
    }

    /// `is_halted` says that the values on loss have gone out. `transfers` visits every deferred transfer.
    pub fn run(
        &mut self,
        now: Instant,
        is_halted: bool,
        ports: &mut Ports,
        transfers: &mut dyn FnMut(&mut Ports, Responder<'_>),
        io: &mut dyn Io,
    ) -> Outcome {
        if let Some(client) = self.client.take() {
            transfers(ports, &mut |_, caller, _| {
                self.client = self.client.or((caller == client).then_some(client));
            });
        }
        let has_stepped = self.advance(ports.dictionaries(), io);
        // A reset that is under way would undo what is set now.
        let mut resets = self.resets;
        for port in PortSet::from_bits(resets) {
            let is_resetting = ports.can(port).is_some_and(Node::is_resetting);
            resets &= !(u8::from(is_resetting) << port.index());
        }
        self.resets &= !resets;
        self.publish(resets, ports.dictionaries_mut());
        let mut outcome = Outcome {
            moved: PortSet::from_bits(self.take_readers()),
            to_warn: PortSet::from_bits(resets * u8::from(self.is_safe)),
            has_stepped,
            deadline: Instant::ZERO,
        };
        // They read the chunk that was fetched for them before anything else takes the buffer.
        if !outcome.moved.is_empty() {
            return outcome;
        }

        let mut moved = 0;
        transfers(ports, &mut |dictionaries, caller, pipe| {
            let before = (pipe.room(), pipe.phase());
            let dictionary = &mut dictionaries.port(caller.port.into());
            if object::is_served(pipe.address(), pipe.direction())
                && let Err(abort) = self.respond(dictionary, caller, pipe)
            {
                pipe.abort(abort);
            }
            moved |= u8::from(before != (pipe.room(), pipe.phase())) << (caller.port & 7);
        });
        outcome.moved = PortSet::from_bits(moved);
        outcome.has_stepped = has_stepped || self.advance(ports.dictionaries(), io);
        self.fetch(io);
        let restart_at = self.restart_when_due(now, is_halted, io);
        self.publish(0, ports.dictionaries_mut());
        // The client of a job that has ended, or one that waits for its turn, has yet to learn of it.
        if !core::mem::take(&mut self.has_ended) && !outcome.has_stepped {
            outcome.deadline =
                restart_at.min(self.client.map_or(Instant::NEVER, |_| now + CHECK_PERIOD));
        }
        outcome
    }

    /// The ports whose readers of a program may get on now.
    fn take_readers(&mut self) -> u8 {
        match self.job.is_idle() && !self.writer.is_busy() && !self.wants_program() {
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

    /// Returns when to look again, if only time is missing.
    fn restart_when_due(&mut self, now: Instant, is_halted: bool, io: &mut dyn Io) -> Instant {
        let restart = match self.due {
            Due::Nothing => return Instant::NEVER,
            Due::Configuration => Restart::Configuration,
            Due::Firmware => Restart::Firmware,
        };
        let at = *self.restart_at.get_or_insert(now + RESTART_DELAY);
        if now < at {
            return at;
        } else if is_halted && self.job.is_idle() && !self.writer.is_busy() {
            (self.due, self.restart_at) = (Due::Nothing, None);
            // The shell takes its time to restart, and the outputs must stay safe meanwhile.
            self.halted_by = Some(control::STOP);
            io.notify(0, Event::Storage(StorageEvent::Restarting));
            io.restart(restart);
        }
        Instant::NEVER
    }

    /// Sets the entries of [`STATUS`] that have changed, and all on the ports with a bit in `resets`.
    fn publish(&mut self, resets: u8, dictionaries: &mut Dictionaries) {
        let is_busy = matches!(self.job, Job::Update | Job::ClearUpdate)
            && !matches!(self.stage, Stage::Ended(_))
            || self.queue & Job::ClearUpdate.bit() != 0;
        let can_save = u32::from(self.geometry(self.spare).size != 0);
        let values = [
            can_save,
            can_save,
            can_save,
            can_save,
            self.halted_by.unwrap_or(control::START).into(),
            self.new_id.unwrap_or(self.running_id),
            (self.image as u32) << 1 | u32::from(is_busy),
            self.state().into(),
            self.fault.code().into(),
            self.running_crc,
            self.waiting_crc.unwrap_or(0),
            self.geometry(Area::Programs).size - self.programs.end,
        ];
        for ((&address, &value), old) in STATUS.iter().zip(&values).zip(&mut self.published) {
            let has_changed = core::mem::replace(old, value) != value;
            for port in PortSet::from_bits(if has_changed { u8::MAX } else { resets }) {
                // Not every port exists, or has every one of these.
                _ = dictionaries.port(port.index()).set(address, value.into());
            }
        }
    }
}
