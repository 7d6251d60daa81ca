//! Error entries, a node's list of them (1003h), and a CN's side of error signalling.

use core::fmt;

use heapless::Vec;
use zerocopy::little_endian::{U16, U32};
use zerocopy::{FromBytes, IntoBytes, transmute};

use crate::NetTime;
use crate::limits::{ACTIVE_ERRORS, ERROR_ENTRIES, ERROR_HISTORY};

/// The error codes that the protocol itself reports.
pub mod code {
    pub const SECOND_MANAGER: u16 = 0x8202;
    pub const CYCLE_OVERRUN: u16 = 0x8233;
    pub const LOST_PREQ: u16 = 0x8242;
    pub const LOST_PRES: u16 = 0x8243;
    pub const LOST_SOA: u16 = 0x8244;
    pub const LOST_SOC: u16 = 0x8245;
    pub const LOST_STATUS: u16 = 0x8246;
    pub const DEVICE_TYPE: u16 = 0x8422;
    pub const CONFIGURATION: u16 = 0x8428;
    pub const BOOT_STEP_2: u16 = 0x8430;
    pub const WRONG_STATE: u16 = 0x8480;
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[repr(u8)]
pub enum ErrorMode {
    /// The end of a list.
    Unused,
    Active,
    Cleared,
    /// Something has happened that does not last.
    Event,
}

/// One entry of a StatusResponse or of 1003h.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ErrorEntry {
    /// Flags, mode and profile.
    pub kind: u16,
    pub code: u16,
    pub time: NetTime,
    pub extra: [u8; 8],
}

type Raw = [u8; 20];

impl ErrorEntry {
    /// It describes the present, where a history entry describes a change.
    pub const STATUS: u16 = 0x8000;
    pub const EMERGENCY: u16 = 0x4000;
    pub const VENDOR_PROFILE: u16 = 1;
    pub const POWERLINK_PROFILE: u16 = 2;
    const PROFILE: u16 = 0x0FFF;

    /// A history entry for the MN's emergency queue. The node that takes it adds the time.
    pub const fn new(mode: ErrorMode, profile: u16, code: u16, extra: [u8; 8]) -> Self {
        Self {
            kind: Self::EMERGENCY | (mode as u16) << 12 | profile & Self::PROFILE,
            code,
            time: NetTime::ZERO,
            extra,
        }
    }

    pub const fn mode(&self) -> ErrorMode {
        match self.kind >> 12 & 3 {
            0 => ErrorMode::Unused,
            1 => ErrorMode::Active,
            2 => ErrorMode::Cleared,
            _ => ErrorMode::Event,
        }
    }

    pub const fn profile(&self) -> u16 {
        self.kind & Self::PROFILE
    }

    pub const fn is_status(&self) -> bool {
        self.kind & Self::STATUS != 0
    }

    pub fn from_bytes(raw: &Raw) -> Self {
        let fields: EntryFields = transmute!(*raw);
        Self {
            kind: fields.kind.get(),
            code: fields.code.get(),
            time: NetTime {
                seconds: fields.seconds.get(),
                nanoseconds: fields.nanoseconds.get(),
            },
            extra: fields.extra,
        }
    }

    pub fn to_bytes(&self) -> Raw {
        transmute!(EntryFields {
            kind: self.kind.into(),
            code: self.code.into(),
            seconds: self.time.seconds.into(),
            nanoseconds: self.time.nanoseconds.into(),
            extra: self.extra,
        })
    }
}

#[derive(FromBytes, IntoBytes)]
#[repr(C)]
struct EntryFields {
    kind: U16,
    code: U16,
    seconds: U32,
    nanoseconds: U32,
    extra: [u8; 8],
}

impl fmt::Display for ErrorEntry {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let what = match self.mode() {
            ErrorMode::Cleared => "the end of error",
            _ => "error",
        };
        write!(f, "{what} {:04X}h, data ", self.code)?;
        self.extra
            .iter()
            .try_for_each(|byte| write!(f, "{byte:02X}"))
    }
}

/// A node's own errors.
#[repr(C)] // Small fields first, for short instructions.
pub(crate) struct ErrorLog {
    /// How many of the newest entries 1003h lists, and how many the MN has not acknowledged.
    listed: u8,
    unacknowledged: u8,
    /// How many of the unacknowledged entries are shown.
    offered: u8,
    has_news: bool,
    /// EN, EA and ER.
    pub new: bool,
    acknowledged: bool,
    resetting: bool,
    active: Vec<Raw, ACTIVE_ERRORS>,
    /// The StatusResponse's entries, which stand still from a flip of EN until its acknowledgement.
    shown: Vec<Raw, { ERROR_ENTRIES as usize }>,
    /// The newest last.
    history: Vec<Raw, ERROR_HISTORY>,
}

impl ErrorLog {
    pub const fn new() -> Self {
        Self {
            active: Vec::new(),
            history: Vec::new(),
            listed: 0,
            unacknowledged: 0,
            shown: Vec::new(),
            offered: 0,
            has_news: false,
            new: false,
            acknowledged: false,
            resetting: false,
        }
    }

    pub fn clear(&mut self) {
        self.active.clear();
        self.history.clear();
        (self.listed, self.unacknowledged) = (0, 0);
        self.restart();
    }

    /// Signalling begins anew. What the MN has not acknowledged is offered again.
    pub fn restart(&mut self) {
        self.shown.clear();
        (self.new, self.acknowledged, self.resetting) = (false, false, false);
        (self.offered, self.has_news) = (0, self.has_active());
    }

    /// An error is known by its profile and code, and by the extra data unless that is all zero in
    /// the entry that clears it. Returns false if the same error is active already.
    pub fn add(&mut self, entry: ErrorEntry) -> bool {
        let matches = |raw: &Raw, any_extra: bool| {
            let other = ErrorEntry::from_bytes(raw);
            (other.code, other.profile()) == (entry.code, entry.profile())
                && (any_extra || other.extra == entry.extra)
        };
        match entry.mode() {
            ErrorMode::Unused => return false,
            ErrorMode::Active if self.active.iter().any(|raw| matches(raw, false)) => return false,
            ErrorMode::Active => {
                let kind = entry.kind & !ErrorEntry::EMERGENCY | ErrorEntry::STATUS;
                // One that finds no room is still in the history.
                _ = self.active.push(ErrorEntry { kind, ..entry }.to_bytes());
            }
            ErrorMode::Cleared => self
                .active
                .retain(|raw| !matches(raw, entry.extra == [0; 8])),
            ErrorMode::Event => {}
        }
        if self.history.is_full() {
            self.history.remove(0);
            if usize::from(self.unacknowledged) == ERROR_HISTORY {
                self.offered = self.offered.saturating_sub(1);
            }
        }
        let kind = entry.kind & !ErrorEntry::STATUS;
        _ = self.history.push(ErrorEntry { kind, ..entry }.to_bytes());
        self.listed = (self.listed + 1).min(ERROR_HISTORY as u8);
        self.unacknowledged = (self.unacknowledged + 1).min(ERROR_HISTORY as u8);
        true
    }

    pub fn has_active(&self) -> bool {
        !self.active.is_empty()
    }

    pub fn listed(&self) -> u8 {
        self.listed
    }

    pub fn empty_list(&mut self) {
        self.listed = 0;
    }

    /// An entry of 1003h: sub-index 1 is the newest.
    pub fn listed_entry(&self, sub: u8) -> Option<&Raw> {
        let mut listed = self.history.iter().rev().take(self.listed.into());
        listed.nth(usize::from(sub).checked_sub(1)?)
    }

    pub fn shown(&self) -> &[Raw] {
        &self.shown
    }

    /// Takes the ER flag of a StatusRequest.
    pub fn set_resetting(&mut self, resetting: bool) {
        if resetting {
            self.restart();
        }
        self.resetting = resetting;
    }

    /// Takes the MN's EA flag. It counts only as the answer to a flip.
    pub fn acknowledge(&mut self, flag: bool) {
        if flag == self.new && self.acknowledged != flag {
            self.acknowledged = flag;
            self.unacknowledged -= core::mem::take(&mut self.offered);
            self.shown
                .retain(|raw| ErrorEntry::from_bytes(raw).is_status());
        }
    }

    /// Flips EN if there is news and the MN is ready for it.
    pub fn offer(&mut self) {
        let is_free = self.new == self.acknowledged && !self.resetting;
        if !is_free || !self.has_news && self.unacknowledged == 0 {
            return;
        }
        let waiting = self.history.iter();
        let waiting = waiting.skip(self.history.len() - usize::from(self.unacknowledged));
        self.shown.clear();
        let entries = self.active.iter().chain(waiting);
        for &raw in entries.take(usize::from(ERROR_ENTRIES) - 1) {
            _ = self.shown.push(raw);
        }
        self.offered = (self.shown.len() - self.active.len()) as u8;
        _ = self.shown.push([0; 20]);
        (self.new, self.has_news) = (!self.new, false);
    }
}
