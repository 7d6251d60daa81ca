//! The ways in which a device departs from its file.

use std::collections::{BTreeSet, VecDeque};

use fieldspan_canopen::{CanFrame, NmtCommand, cob_id};
use fieldspan_od::{Abort, Address};
use fieldspan_powerlink::Command;
use fieldspan_powerlink::frame::{Asnd, Frame, Kind, Message};

use crate::Packet;
use crate::world::{NEVER, Nanos};

/// Where a PRes has its flags and its size.
const PRES_FLAGS: usize = 18;
const PRES_SIZE: usize = 22;
const READY: u8 = 1;

#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub enum Tpdos {
    #[default]
    Whole,
    /// On POWERLINK, RD is clear.
    Silent,
    Short,
}

#[derive(Default)]
pub struct Quirks {
    /// It goes to Operational right after each boot-up.
    pub starts_itself: bool,
    pub refuses_start: bool,
    /// It refuses a new CAN-ID for a valid PDO, even in the write that turns the PDO off.
    pub guards_can_ids: bool,
    pub tpdos: Tpdos,
    pub slow: Slowness,
}

/// After each reset, the SDO requests for the first few entries wait. A retry waits again.
#[derive(Default)]
pub struct Slowness {
    delay: Nanos,
    entries: usize,
    asked: BTreeSet<Vec<u8>>,
    waiting: VecDeque<(Nanos, Packet)>,
}

impl Slowness {
    pub fn new(delay: Nanos, entries: usize) -> Self {
        Self {
            delay,
            entries,
            ..Self::default()
        }
    }

    pub fn reset(&mut self) {
        *self = Self::new(self.delay, self.entries);
    }

    /// Whether the request, which `subject` tells from others, has been put off.
    fn hold(&mut self, now: Nanos, subject: &[u8], request: impl FnOnce() -> Packet) -> bool {
        if self.asked.len() < self.entries {
            self.asked.insert(subject.to_vec());
        }
        let is_slow = self.asked.contains(subject);
        // No request overtakes another.
        let is_held = is_slow || !self.waiting.is_empty();
        if is_held {
            let due = now + if is_slow { self.delay } else { 0 };
            self.waiting.push_back((due, request()));
        }
        is_held
    }

    pub fn next_deadline(&self) -> Nanos {
        self.waiting.front().map_or(NEVER, |it| it.0)
    }

    pub fn take(&mut self, now: Nanos) -> Option<Packet> {
        (self.next_deadline() <= now).then(|| Some(self.waiting.pop_front()?.1))?
    }
}

impl Quirks {
    /// Whether a frame reaches the stack of `node` now.
    pub fn admits_can(&mut self, now: Nanos, node: u8, frame: &CanFrame) -> bool {
        if !self.refuses_start && self.slow.entries == 0 {
            return true;
        }
        let entry = match (cob_id::split(frame.id as u16), frame.payload()) {
            ((cob_id::NMT, 0), &[command, _]) => {
                return !self.refuses_start || command != NmtCommand::Start as u8;
            }
            ((cob_id::SDO_REQUEST, _), data @ &[to, ..]) if frame.is_fd() && to == node => {
                data.get(3..6)
            }
            ((cob_id::SDO_REQUEST, to), data) if !frame.is_fd() && to == node => data.get(1..4),
            _ => return true,
        };
        !(self.slow).hold(now, entry.unwrap_or_default(), || Packet::Can(*frame))
    }

    pub fn admits_ethernet(&mut self, now: Nanos, node: u8, bytes: &[u8]) -> bool {
        let frame = Frame::parse(bytes).ok();
        let Some(frame) = frame.filter(|it| it.kind() == Kind::ASND) else {
            return true;
        };
        match frame.message() {
            Ok(Message::Asnd(Asnd::NmtCommand(it))) => {
                let starts = [Command::START_NODE, Command::START_NODE.extended()];
                !self.refuses_start || !starts.contains(&it.command)
            }
            Ok(Message::Asnd(Asnd::Sdo(_))) if frame.destination() == node => {
                !(self.slow).hold(now, bytes, || Packet::Ethernet(bytes.to_vec()))
            }
            _ => true,
        }
    }

    /// What leaves the device in place of a frame of its stack.
    pub fn spoil_can(&self, frame: &CanFrame) -> Option<CanFrame> {
        let is_pdo = matches!(frame.id, 0x101..=0x580 | 0x680..=0x6DF) && !frame.is_remote();
        let mut frame = *frame;
        match self.tpdos {
            Tpdos::Silent if is_pdo => return None,
            Tpdos::Short if is_pdo => frame.len = (frame.len / 2).min(8),
            _ => {}
        }
        Some(frame)
    }

    pub fn spoil_pres(&self, pres: &mut [u8]) {
        match self.tpdos {
            Tpdos::Whole => {}
            Tpdos::Silent => pres[PRES_FLAGS] &= !READY,
            Tpdos::Short => {
                let size = u16::from_le_bytes([pres[PRES_SIZE], pres[PRES_SIZE + 1]]);
                pres[PRES_SIZE..][..2].copy_from_slice(&(size / 2).to_le_bytes());
            }
        }
    }

    pub fn check_write(&self, address: Address, old: u32, new: u32) -> Result<(), Abort> {
        let is_cob_id =
            matches!(address.index, 0x1400..0x1600 | 0x1800..0x1A00) && address.sub == 1;
        let moves = old & cob_id::INVALID == 0 && cob_id::can_id(old) != cob_id::can_id(new);
        match self.guards_can_ids && is_cob_id && moves {
            true => Err(Abort::BAD_VALUE),
            false => Ok(()),
        }
    }
}
