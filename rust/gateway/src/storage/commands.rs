//! What clients ask of storage: commands, downloads and reads.

use core::fmt::{self, Write};
use core::ops::RangeInclusive;

use fieldspan_od::{Abort, Address, DataType, Dictionary, Direction, Pipe, PortDictionary, Size};

use super::job::{Job, Stage};
use super::objects::{self as object, control, state};
use super::{Area, Due, Fault, ImageStatus, Storage, programs};
use crate::ports::Caller;

/// The objects that a sub-index of 1010h or 1011h stands for.
fn group(sub: u8) -> RangeInclusive<u16> {
    match sub {
        2 => 0x1000..=0x1FFF,
        3 => 0x6000..=0x9FFF,
        4 => 0x2000..=0x5FFF,
        _ => 0x0000..=0xFFFF,
    }
}

impl Storage {
    /// Saves a port's values now; the flash follows. Without flash they last until the power goes.
    pub fn save(
        &mut self,
        dictionary: &mut PortDictionary<'_>,
        indices: RangeInclusive<u16>,
    ) -> Result<(), Abort> {
        self.check_settled()?;
        dictionary.save(indices)?;
        _ = self.want(Job::Save, self.spare);
        Ok(())
    }

    /// Carries out a command, apart from its work on the flash.
    pub fn command(
        &mut self,
        dictionary: &mut PortDictionary<'_>,
        address: Address,
        value: u64,
    ) -> Result<(), Abort> {
        let is_safe = self.state() == state::SAFE_MODE;
        if !self.has_queued_work() {
            self.queued_abort = 0;
        }
        match (address.index, value as u32) {
            (object::STORE, object::SAVE) => {
                self.check_present(self.spare)?;
                self.save(dictionary, group(address.sub))
            }
            // A manager may send this at each boot, and in safe mode nothing saved is in force.
            (object::RESTORE, object::LOAD) if is_safe => Ok(()),
            (object::RESTORE, object::LOAD) => {
                self.check_settled()?;
                if dictionary.discard_saved(group(address.sub)) || self.fault == Fault::FlashFailed
                {
                    _ = self.want(Job::Save, self.spare);
                }
                Ok(())
            }
            (object::STORE | object::RESTORE, _) => Err(Abort::CANNOT_STORE),
            _ if self.due != Due::Nothing => Err(Abort::DEVICE_STATE),
            _ if address == object::PROGRAM_CONTROL => self.control_program(value as u8),
            _ if self.job.is_download() => Err(Abort::DEVICE_STATE),
            (_, object::WIPE) if address == object::PROGRAMS_COMMAND => {
                self.want(Job::ClearPrograms, Area::Programs)
            }
            _ if address != object::COMMAND => Err(Abort::BAD_VALUE),
            (_, object::WIPE) => self.want(Job::Wipe, self.spare),
            (_, object::KEEP) if is_safe => self.want(Job::Save, self.spare),
            (_, object::APPLY) if self.waiting_crc.is_some() => {
                self.due = Due::Configuration;
                Ok(())
            }
            (_, object::KEEP | object::APPLY) => Err(Abort::DEVICE_STATE),
            _ => Err(Abort::BAD_VALUE),
        }
    }

    fn control_program(&mut self, command: u8) -> Result<(), Abort> {
        match command {
            control::STOP => {}
            _ if self.job == Job::Update => return Err(Abort::DEVICE_STATE),
            control::START | control::RESET if self.new_id.is_some() => {
                // It reads as started only when the new firmware runs.
                (self.due, self.halted_by) = (Due::Firmware, Some(control::STOP));
                return Ok(());
            }
            control::START | control::RESET => {
                self.halted_by = None;
                return Ok(());
            }
            control::CLEAR => {
                self.want(Job::ClearUpdate, Area::Update)?;
                (self.image, self.new_id) = (ImageStatus::Incomplete, None);
            }
            _ => return Err(Abort::BAD_VALUE),
        }
        self.halted_by = Some(command);
        Ok(())
    }

    fn check_present(&self, area: Area) -> Result<(), Abort> {
        (self.geometry(area).size != 0)
            .then_some(())
            .ok_or(Abort::CANNOT_STORE)
    }

    /// Saving would overwrite a configuration that waits, or pass safe mode off as the real thing.
    fn check_settled(&self) -> Result<(), Abort> {
        let is_replaced =
            matches!(self.job, Job::Deploy | Job::Wipe) || self.queue & Job::Wipe.bit() != 0;
        (!is_replaced && self.state() < state::WAITING)
            .then_some(())
            .ok_or(Abort::DEVICE_STATE)
    }

    pub(super) fn want(&mut self, job: Job, area: Area) -> Result<(), Abort> {
        self.check_present(area)?;
        (self.queue, self.queued_abort) = (self.queue | job.bit(), 0);
        Ok(())
    }

    pub(super) fn has_queued_work(&self) -> bool {
        self.queue != 0 || !self.job.is_idle() && !self.job.is_download()
    }

    /// Works on a transfer that [`object::is_served`].
    pub(super) fn respond(
        &mut self,
        dictionary: &mut PortDictionary<'_>,
        caller: Caller,
        pipe: &mut Pipe,
    ) -> Result<(), Abort> {
        let address = pipe.address();
        if pipe.direction() == Direction::Read {
            match address {
                object::FILE => pipe.give_bytes(DataType::DOMAIN, dictionary.all.stored()),
                object::FAULT_TEXT => {
                    pipe.accept_read(Size::Unknown, Some(DataType::VISIBLE_STRING));
                    _ = write!(Text(pipe), "{}", self.fault);
                    pipe.end();
                }
                _ => self.read_program(dictionary, address.sub, pipe),
            }
            return Ok(());
        }
        let Some(size) = dictionary.entry(address)?.data_type.size() else {
            return self.download(dictionary, caller, pipe);
        };
        if let Some(value) = pipe.take_number(size)? {
            self.command(dictionary, address, value)?;
        }
        if let Some(outcome) = self.outcome_of(address).filter(|_| pipe.consumed() != 0) {
            outcome?;
            pipe.complete();
        }
        Ok(())
    }

    /// How the work on the flash has ended that the last command at this address waits for.
    pub fn outcome_of(&self, address: Address) -> Option<Result<(), Abort>> {
        match self.queued_abort {
            _ if address == object::PROGRAM_CONTROL => Some(Ok(())),
            _ if self.has_queued_work() => None,
            0 => Some(Ok(())),
            abort => Some(Err(Abort(abort))),
        }
    }

    fn download(
        &mut self,
        dictionary: &PortDictionary<'_>,
        caller: Caller,
        pipe: &mut Pipe,
    ) -> Result<(), Abort> {
        match self.client {
            Some(client) if client == caller => {}
            Some(_) => return Err(Abort::NO_RESOURCE),
            // Its first bytes went to a job that has been given up.
            None if pipe.consumed() != 0 => return Err(Abort::GENERAL),
            None if !self.job.is_idle() || self.has_queued_work() || self.writer.is_busy() => {
                return Ok(());
            }
            None => {
                self.open_download(dictionary, pipe)?;
                self.client = Some(caller);
            }
        }
        match self.stage {
            Stage::Filling => {
                pipe.accept_write();
                pipe.consume(self.writer.push(pipe.data()));
                let is_last = pipe.is_ended() && pipe.data().is_empty();
                if is_last || self.writer.is_full() {
                    self.stage = Stage::Checking { is_last, done: 0 };
                }
            }
            Stage::Ended(0) => pipe.complete(),
            Stage::Ended(abort) => pipe.abort(Abort(abort)),
            _ => {}
        }
        if !pipe.is_active() {
            self.client = None;
        }
        Ok(())
    }

    /// Refuses at once what cannot work, before anything is erased.
    fn open_download(&mut self, dictionary: &PortDictionary<'_>, pipe: &Pipe) -> Result<(), Abort> {
        let owner = programs::owner(dictionary, pipe.address().sub);
        let (job, area, start) = match pipe.address() {
            object::FILE => (Job::Deploy, self.spare, 0),
            object::PROGRAM_DATA => (Job::Update, Area::Update, 0),
            _ => (Job::Program, Area::Programs, self.programs.end),
        };
        self.check_present(area)?;
        if self.due != Due::Nothing {
            return Err(Abort::DEVICE_STATE);
        }
        let len = if let Size::Exact(len) = pipe.size() {
            len
        } else {
            0
        };
        if len.max(1) > self.geometry(area).size - start
            || job == Job::Program && !self.programs.has_room_for(owner)
        {
            match job {
                Job::Deploy => self.fault = Fault::FlashFull,
                Job::Update => (self.image, self.new_id) = (ImageStatus::TooLarge, None),
                _ => {}
            }
            return Err(Abort::OUT_OF_MEMORY);
        }
        self.begin(job, owner.into());
        Ok(())
    }
}

struct Text<'a>(&'a mut Pipe);

impl Write for Text<'_> {
    fn write_str(&mut self, text: &str) -> fmt::Result {
        self.0.push(text.as_bytes());
        Ok(())
    }
}
