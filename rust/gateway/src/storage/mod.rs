//! What the gateway keeps in flash. docs/storage.md describes it.

mod boot;
mod commands;
mod job;
mod mcuboot;
mod programs;
mod record;
mod service;
mod writer;

use fieldspan_od::{Instant, Reset, SavedCursor};

pub use crate::event::{Fault, ImageStatus, StorageEvent};
pub use crate::flash::{Area, CHUNK, Flash, FlashFailed, FlashRequest, Geometry, Restart};
pub use crate::objects::storage as objects;

use crate::ports::Caller;
use job::{Job, Stage};
use objects::state;

/// The restart that has been asked for.
#[derive(Clone, Copy, PartialEq, Eq)]
#[repr(u8)]
enum Due {
    Nothing,
    Configuration,
    Firmware,
}

#[repr(C)]
pub(crate) struct Storage {
    job: Job,
    /// The download's transfer, while it lasts.
    client: Option<Caller>,
    /// The bank that the next record goes to.
    spare: Area,
    is_mapped: bool,
    is_deployed: bool,
    is_safe: bool,
    image: ImageStatus,
    update_is_blank: bool,
    due: Due,
    has_ended: bool,
    /// One bit for each port that has been reset, and does not show [`service::STATUS`] yet.
    resets: u8,
    /// One bit for each [`Job`] that waits, and the abort of the first that has failed, or 0.
    queue: u16,
    /// The last program control command, unless that was start.
    halted_by: Option<u8>,
    stage: Stage,
    queued_abort: u32,
    /// How far a save has got among the saved values.
    cursor: SavedCursor,
    cursor_offset: u32,
    sequence: u32,
    running_crc: u32,
    built_in_crc: u32,
    waiting_crc: Option<u32>,
    running_id: u32,
    new_id: Option<u32>,
    restart_at: Option<Instant>,
    /// The record that is being written. Its length and CRC are those of the chunks so far.
    header: record::Header,
    fault: Fault,
    /// The values of [`service::STATUS`] that the dictionaries have.
    published: [u32; service::STATUS.len()],
    /// Of the first four [`Area`]s.
    geometries: [Geometry; 4],
    inspector: mcuboot::Inspector,
    programs: programs::Programs,
    writer: writer::Writer,
}

impl Storage {
    pub const fn new() -> Self {
        Self {
            geometries: [Geometry::ABSENT; 4],
            writer: writer::Writer::new(),
            job: Job::Idle,
            stage: Stage::Opening,
            header: record::Header::NONE,
            client: None,
            queue: 0,
            queued_abort: 0,
            cursor: SavedCursor::FIRST,
            cursor_offset: 0,
            spare: Area::BankA,
            sequence: 0,
            is_mapped: false,
            is_deployed: false,
            is_safe: false,
            fault: Fault::None,
            running_crc: 0,
            built_in_crc: 0,
            waiting_crc: None,
            inspector: mcuboot::Inspector::new(),
            image: ImageStatus::Good,
            update_is_blank: false,
            running_id: 0,
            new_id: None,
            halted_by: None,
            programs: programs::Programs::new(),
            due: Due::Nothing,
            restart_at: None,
            published: [0; _],
            has_ended: false,
            resets: 0,
        }
    }

    /// A configuration has been loaded without flash.
    pub fn forget_flash(&mut self, crc: u32) {
        *self = Self::new();
        self.running_crc = crc;
    }

    /// A port's dictionary has returned to its power-on values. Reset Node also starts what waits.
    pub fn note_reset(&mut self, port: usize, reset: Reset) {
        self.resets |= 1 << port;
        if reset == Reset::Node && self.new_id.is_some() {
            self.due = Due::Firmware;
        } else if reset == Reset::Node && self.waiting_crc.is_some() && self.due == Due::Nothing {
            self.due = Due::Configuration;
        } else if reset == Reset::Node && self.job != Job::Update {
            self.halted_by = None;
        }
    }

    /// Whether it has work to do once a port has booted.
    pub fn awaits_boot_up(&self) -> bool {
        self.resets != 0
    }

    /// Whether the gateway's program is stopped, or about to restart.
    pub fn halts(&self) -> bool {
        self.halted_by.is_some() || self.due != Due::Nothing
    }

    pub fn is_safe(&self) -> bool {
        self.is_safe
    }

    fn geometry(&self, area: Area) -> Geometry {
        self.geometries
            .get(area as usize)
            .copied()
            .unwrap_or(Geometry::ABSENT)
    }

    fn state(&self) -> u8 {
        match self.waiting_crc {
            Some(_) => state::WAITING,
            None if self.is_safe => state::SAFE_MODE,
            None if self.is_deployed => state::DEPLOYED,
            None => state::BUILT_IN,
        }
    }
}
