//! The one job that has the flash: a record or an image on its way there, or an erase.

use fieldspan_od::capacity::{CONFIGURATION_BYTES, DOMAIN_BYTES};
use fieldspan_od::{Abort, Dictionaries, SavedCursor};

use super::objects::state;
use super::programs::Programs;
use super::record::{self, HEADER_COPIES, Header, kind};
use super::{Area, Fault, ImageStatus, Storage, StorageEvent};
use crate::config::{self, FormatError};
use crate::{Event, Io, LoadError};

/// The CRC-32 of any bytes that end with their own.
const CRC_OF_WHOLE: u32 = 0x2144_DF1C;

/// What one call does of each long piece of work, so that a PReq does not wait for it.
const VALUES_PER_STEP: usize = 8;
const HASHED_PER_STEP: usize = 64;
const COMPARED_PER_STEP: usize = 1024;

#[derive(Clone, Copy, PartialEq, Eq)]
#[repr(u8)]
pub enum Job {
    Idle,
    /// The buffer holds a part of a program image for its readers, until anything else needs it.
    Fetch,
    // Those that wait their turn.
    Save,
    Wipe,
    ClearPrograms,
    ClearUpdate,
    // The downloads.
    Deploy,
    Update,
    Program,
}

impl Job {
    const QUEUED: [Self; 4] = [
        Self::Save,
        Self::Wipe,
        Self::ClearPrograms,
        Self::ClearUpdate,
    ];

    pub const fn bit(self) -> u16 {
        1 << self as u8
    }

    pub fn is_idle(self) -> bool {
        matches!(self, Self::Idle | Self::Fetch)
    }

    pub fn is_download(self) -> bool {
        matches!(self, Self::Deploy | Self::Update | Self::Program)
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
#[repr(u8)]
pub enum Stage {
    /// The first sector is erased, and with it whatever was there.
    Opening,
    Filling,
    /// A chunk goes into the CRC or the hash, and is checked.
    Checking {
        is_last: bool,
        done: u16,
    },
    /// A chunk has been checked and goes to flash.
    Writing {
        is_last: bool,
    },
    /// A sector beyond the contents is erased: MCUboot's trailer, or the next program's header.
    Closing {
        until: u32,
    },
    Header(u8),
    /// The record is whole, and its copy of a configuration that is read in place is compared.
    Comparing {
        done: u32,
    },
    /// The abort for the client, or 0.
    Ended(u32),
}

impl Storage {
    pub(super) fn begin(&mut self, job: Job, subject: u32) {
        let (area, start) = match job {
            Job::Update | Job::ClearUpdate => (Area::Update, 0),
            Job::Program => (Area::Programs, self.programs.end),
            Job::ClearPrograms => (Area::Programs, 0),
            _ => (self.spare, 0),
        };
        let geometry = self.geometry(area);
        self.writer.open(area, geometry, start);
        self.header = Header {
            version: record::VERSION,
            subject,
            ..Header::NONE
        };
        (self.job, self.stage) = (job, Stage::Opening);
        (self.cursor, self.cursor_offset) = (SavedCursor::FIRST, 0);
        match area {
            Area::Update => {
                if core::mem::take(&mut self.update_is_blank) {
                    self.writer.erased_to = geometry.size;
                }
                (self.image, self.new_id) = (ImageStatus::Incomplete, None);
                return;
            }
            Area::Programs if job == Job::ClearPrograms => self.programs = Programs::new(),
            Area::Programs => self.header.kind = kind::PROGRAM,
            _ => {
                self.sequence = self.sequence.wrapping_add(1);
                (self.header.sequence, self.waiting_crc) = (self.sequence, None);
                self.header.kind = if job == Job::Deploy {
                    kind::ON_TRIAL
                } else {
                    kind::IN_USE
                };
            }
        }
        self.writer.position += record::header_offset(geometry, HEADER_COPIES);
    }

    /// Does what can be done without a client, and leaves at most one request with the shell. It
    /// stops after a long step, and then tells that there is more to do.
    pub(super) fn advance(&mut self, dictionaries: &Dictionaries, io: &mut dyn Io) -> bool {
        while !self.writer.is_busy() {
            if self.job.is_idle() {
                let Some(job) = Job::QUEUED
                    .into_iter()
                    .find(|job| self.queue & job.bit() != 0)
                else {
                    return false;
                };
                self.queue &= !job.bit();
                self.begin(job, self.running_crc);
            }
            let is_long = matches!(
                self.stage,
                Stage::Filling | Stage::Checking { .. } | Stage::Comparing { .. }
            );
            if !self.step(dictionaries, io) {
                return false;
            } else if is_long {
                return true;
            }
        }
        false
    }

    /// Tells whether there is more to do at once.
    fn step(&mut self, dictionaries: &Dictionaries, io: &mut dyn Io) -> bool {
        let size = self.writer.geometry.size;
        match self.stage {
            Stage::Ended(_) if self.client.is_some() => return false,
            Stage::Ended(_) => (self.job, self.has_ended) = (Job::Idle, true),
            // The first copy has made the record count.
            Stage::Header(1..) if self.writer.failed => self.stage = Stage::Comparing { done: 0 },
            Stage::Comparing { done } => self.conclude(done as usize, dictionaries, io),
            _ if self.writer.failed => self.fail(Fault::FlashFailed, ImageStatus::FlashFailed, io),
            Stage::Opening => {
                let until = if self.job == Job::ClearUpdate {
                    size
                } else {
                    self.writer.position + 1
                };
                if !self.writer.erase_to(until, io) {
                    return false;
                }
                match self.job {
                    Job::ClearUpdate | Job::ClearPrograms => self.succeed(io),
                    _ => self.stage = Stage::Filling,
                }
            }
            Stage::Filling if self.job.is_download() => {
                if self.client.is_some() {
                    return false;
                }
                self.fail(
                    Fault::format(FormatError::Truncated),
                    ImageStatus::Incomplete,
                    io,
                );
            }
            // The values have been saved again meanwhile: a record must not mix the two.
            Stage::Filling if self.queue & self.job.bit() != 0 => self.job = Job::Idle,
            Stage::Filling => {
                let is_last = self.job == Job::Wipe || self.fill_saved(dictionaries);
                if is_last || self.writer.is_full() {
                    self.stage = Stage::Checking { is_last, done: 0 };
                }
            }
            Stage::Checking { is_last, done } => self.check(is_last, done.into(), io),
            Stage::Writing { is_last } => {
                if !self.writer.flush(is_last && self.job == Job::Update, io) {
                    return false;
                }
                self.stage = if is_last {
                    self.closing()
                } else {
                    Stage::Filling
                };
            }
            Stage::Closing { until } => {
                if !self.writer.erase_to(until, io) {
                    return false;
                }
                self.write_header(0, io);
            }
            Stage::Header(copy) => {
                if !self.writer.flush(true, io) {
                    return false;
                }
                match copy + 1 {
                    HEADER_COPIES => self.stage = Stage::Comparing { done: 0 },
                    next => self.write_header(next, io),
                }
            }
        }
        true
    }

    fn closing(&mut self) -> Stage {
        let (sector, writer) = (self.writer.geometry.sector, &mut self.writer);
        let until = match self.job {
            Job::Update => {
                writer.erased_to = writer.erased_to.max(writer.geometry.size - sector);
                writer.geometry.size
            }
            Job::Program => writer.erased_to + sector,
            _ => 0,
        };
        Stage::Closing { until }
    }

    fn write_header(&mut self, copy: u8, io: &mut dyn Io) {
        if self.job == Job::Update {
            return self.succeed(io);
        }
        let start = if self.job == Job::Program {
            self.programs.end
        } else {
            0
        };
        self.writer.position = start + record::header_offset(self.writer.geometry, copy);
        self.writer.push(&self.header.to_bytes());
        self.stage = Stage::Header(copy);
    }

    /// A record is whole. After a save the other bank is the next to be erased, so a configuration
    /// that is read in place moves to the new record first.
    fn conclude(&mut self, done: usize, dictionaries: &Dictionaries, io: &mut dyn Io) {
        if self.job == Job::Save && self.is_mapped && self.is_deployed && !self.is_safe {
            let start = record::header_offset(self.writer.geometry, HEADER_COPIES);
            let copy = io.mapped(self.spare, start, dictionaries.stored().len());
            let stored = dictionaries.stored();
            let part = done..stored.len().min(done + COMPARED_PER_STEP);
            let is_equal = |it: &&[u8]| {
                it.len() == stored.len() && it.get(part.clone()) == stored.get(part.clone())
            };
            match copy.filter(is_equal) {
                None => return self.fail(Fault::FlashFailed, ImageStatus::FlashFailed, io),
                Some(copy) if part.end == stored.len() => dictionaries.move_to_equal(copy),
                Some(_) => {
                    return self.stage = Stage::Comparing {
                        done: part.end as u32,
                    };
                }
            }
        }
        self.succeed(io);
    }

    /// Adds to the buffer: the configuration, and then a few saved values. Tells whether that was all.
    fn fill_saved(&mut self, dictionaries: &Dictionaries) -> bool {
        if self.is_deployed {
            let stored = dictionaries.stored();
            self.header.configuration_len = stored.len() as u32;
            let taken = self.header.len as usize + self.writer.chunk().len();
            self.writer.push(stored.get(taken..).unwrap_or(&[]));
        }
        for _ in 0..VALUES_PER_STEP {
            if self.writer.is_full() {
                break;
            }
            let Some((saved, next)) = dictionaries.next_saved(self.cursor) else {
                return true;
            };
            let (fixed, bytes) = record::encode_saved(saved);
            let mut offset = self.cursor_offset as usize;
            offset += self.writer.push(fixed.get(offset..).unwrap_or(&[]));
            offset += self
                .writer
                .push(bytes.get(offset.wrapping_sub(fixed.len())..).unwrap_or(&[]));
            self.cursor_offset = offset as u32;
            if offset == fixed.len() + bytes.len() {
                (self.cursor, self.cursor_offset) = (next, 0);
            }
        }
        false
    }

    /// Checks the buffer, which is full or the last, from `done` on. Then it may go to flash.
    fn check(&mut self, is_last: bool, done: usize, io: &mut dyn Io) {
        let (len, is_first) = (self.writer.chunk().len(), self.header.len == 0);
        if self.job != Job::Update {
            self.header.crc = record::extend_crc(self.header.crc, self.writer.chunk());
        } else if let Err(status) = self.inspect_image(is_first, is_last, done) {
            return self.fail(Fault::CORRUPT, status, io);
        } else if done + HASHED_PER_STEP < self.writer.chunk().len() {
            let done = (done + HASHED_PER_STEP) as u16;
            return self.stage = Stage::Checking { is_last, done };
        }
        let end = self.writer.position + len as u32;
        self.header.len += len as u32;
        self.stage = Stage::Writing { is_last };
        if end > self.writer.geometry.size {
            self.fail(Fault::FlashFull, ImageStatus::TooLarge, io);
        } else if self.job == Job::Deploy
            && let Err(error) = self.inspect_file(is_first, is_last)
        {
            self.fail(Fault::Load(error), ImageStatus::Corrupt, io);
        }
    }

    fn inspect_image(
        &mut self,
        is_first: bool,
        is_last: bool,
        done: usize,
    ) -> Result<(), ImageStatus> {
        if done == 0 && is_first {
            (self.inspector).start(self.writer.chunk(), self.writer.geometry.size)?;
        } else if done == 0 && self.inspector.is_whole() {
            // A padded image ends with a trailer, which would start it without being asked.
            self.writer.drop_chunk();
        }
        let rest = self.writer.chunk().get(done..).unwrap_or(&[]);
        self.inspector
            .take(rest.get(..HASHED_PER_STEP).unwrap_or(rest))?;
        (!is_last || rest.len() > HASHED_PER_STEP || self.inspector.is_whole())
            .then_some(())
            .ok_or(ImageStatus::Corrupt)
    }

    fn inspect_file(&mut self, is_first: bool, is_last: bool) -> Result<(), LoadError> {
        let (chunk, header) = (self.writer.chunk(), &mut self.header);
        if is_first {
            header.configuration_len = config::stated_len(chunk).map_err(LoadError::Format)?;
        }
        if header.configuration_len as usize > CONFIGURATION_BYTES {
            return Err(LoadError::TOO_LARGE);
        } else if header.configuration_len as usize > DOMAIN_BYTES && !self.is_mapped {
            return Err(LoadError::TOO_LARGE_TO_COPY);
        }
        let tail = chunk.iter().skip(chunk.len().saturating_sub(4));
        header.subject = tail.fold(header.subject, |crc, &byte| {
            crc >> 8 | u32::from(byte) << 24
        });
        Err(LoadError::Format(match is_last {
            _ if header.len > header.configuration_len => FormatError::Malformed,
            true if header.len < header.configuration_len => FormatError::Truncated,
            true if header.crc != CRC_OF_WHOLE => FormatError::BadChecksum,
            _ => return Ok(()),
        }))
    }

    /// Ends the job with `status` if it concerns the firmware, else with `fault`.
    pub(super) fn fail(&mut self, fault: Fault, status: ImageStatus, io: &mut dyn Io) {
        let mut abort = fault.abort();
        let event = if self.writer.area == Area::Update {
            if status == ImageStatus::TooLarge {
                abort = Abort::OUT_OF_MEMORY;
            }
            self.image = status;
            StorageEvent::Image(status)
        } else {
            if self.writer.area != Area::Programs {
                self.fault = fault;
            }
            StorageEvent::Refused(fault)
        };
        io.notify(0, Event::Storage(event));
        self.end(abort.0);
    }

    fn succeed(&mut self, io: &mut dyn Io) {
        self.end(0);
        let subject = self.header.subject;
        let event = match self.job {
            Job::Save if self.state() != state::SAFE_MODE => {
                self.spare = self.spare.other_bank();
                if self.fault == Fault::FlashFailed {
                    self.fault = Fault::None;
                }
                StorageEvent::Saved
            }
            Job::Save | Job::Wipe | Job::Deploy => {
                let crc = if self.job == Job::Wipe {
                    self.built_in_crc
                } else {
                    subject
                };
                (self.waiting_crc, self.fault) = (Some(crc), Fault::None);
                StorageEvent::Received { crc }
            }
            Job::Update => {
                (self.image, self.new_id) = (ImageStatus::Good, Some(self.inspector.id));
                StorageEvent::Image(ImageStatus::Good)
            }
            Job::Program => {
                self.programs.add(&self.header, self.writer.geometry, true);
                StorageEvent::ProgramStored {
                    node: subject as u8,
                }
            }
            Job::ClearUpdate => return self.update_is_blank = true,
            _ => return,
        };
        io.notify(0, Event::Storage(event));
    }

    fn end(&mut self, abort: u32) {
        (self.stage, self.has_ended) = (Stage::Ended(abort), true);
        if !self.job.is_download() && self.queued_abort == 0 {
            self.queued_abort = abort;
        }
    }
}
