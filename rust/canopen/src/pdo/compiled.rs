//! The valid PDOs of one direction, in the form that the frame path uses.

use fieldspan_od::capacity::{COPY_RUNS, PDO_BYTES, PDOS, PdoCount};
use fieldspan_od::mapping::{Flow, RunPool, Runs};
use fieldspan_od::{Abort, Address, Dictionary, Refusal};
use heapless::Vec;

use super::merge::Merge;
use super::{COB_ID, EVENT_TIMER, INHIBIT_TIME, PdoNumber, SYNC_START, TRANSMISSION_TYPE, rules};
use crate::{CanFrame, cob_id};

const ANSWERS_REMOTE: u8 = 1;
const MERGES: u8 = 2;

#[derive(Clone, Copy)]
pub(super) struct Pdo {
    pub runs: Runs,
    /// 0 while the PDO is invalid or maps nothing.
    pub id: u16,
    /// Where its payload is kept: an RPDO's until SYNC, a TPDO's as last sampled.
    pub buffer: u16,
    /// In 100 us.
    pub inhibit: u16,
    pub event_millis: u16,
    /// The mapped bytes.
    pub len: u8,
    pub transmission: u8,
    pub sync_start: u8,
    /// See [`crate::Host::partner`].
    pub partner: u8,
    options: u8,
    /// The meaning of these two is up to the direction.
    pub flags: u8,
    pub counter: PdoCount,
}

impl Pdo {
    pub const OFF: Self = Self {
        runs: Runs::EMPTY,
        id: 0,
        buffer: 0,
        inhibit: 0,
        event_millis: 0,
        len: 0,
        transmission: 0,
        sync_start: 0,
        partner: 0,
        options: 0,
        flags: 0,
        counter: 0,
    };

    pub fn answers_remote(&self) -> bool {
        self.options & ANSWERS_REMOTE != 0
    }

    /// It is a TPDO that waits for all its sources.
    #[inline(always)]
    pub fn merges(&self) -> bool {
        self.options & MERGES != 0
    }

    /// Never less than 8, so that a classic payload can be handled as one word.
    #[inline(always)]
    pub fn buffer_range(&self) -> core::ops::Range<usize> {
        let start = usize::from(self.buffer);
        start..start + usize::from(self.len.max(8))
    }

    /// Where a merging TPDO keeps track of its sources; empty for any other.
    pub fn merge_range(&self) -> core::ops::Range<usize> {
        let start = self.buffer_range().end;
        start..start + usize::from(self.merges()) * Merge::BYTES
    }
}

#[repr(C)] // Small fields first, for short instructions.
pub(super) struct Compiled {
    /// The PDOs from this one on have been off since the last reset.
    pub used: PdoCount,
    pub runs: RunPool<COPY_RUNS>,
    pub buffers: Vec<u8, PDO_BYTES>,
    pub pdos: [Pdo; PDOS],
}

impl Compiled {
    pub const fn new() -> Self {
        Self {
            used: 0,
            pdos: [Pdo::OFF; PDOS],
            runs: RunPool::new(),
            buffers: Vec::new(),
        }
    }

    pub fn clear(&mut self) {
        self.in_use().fill(Pdo::OFF);
        self.used = 0;
        self.runs.clear();
        self.buffers.clear();
    }

    pub fn in_use(&mut self) -> &mut [Pdo] {
        self.pdos.get_mut(..self.used.into()).unwrap_or(&mut [])
    }

    /// Turns a PDO off and returns what it was.
    pub fn remove(&mut self, number: usize) -> Option<Pdo> {
        let old = core::mem::replace(self.pdos.get_mut(number)?, Pdo::OFF);
        (old.id != 0).then_some(())?;
        let freed = old.buffer_range().start..old.merge_range().end;
        self.runs.release(old.runs);
        fieldspan_od::bits::cut_bytes(&mut self.buffers, freed.clone());
        for other in self.in_use().iter_mut().filter(|other| other.id != 0) {
            other.runs.close_gap(old.runs);
            if other.buffer > old.buffer {
                other.buffer -= freed.len() as u16;
            }
        }
        Some(old)
    }

    /// Compiles a PDO that is off. Returns it if its parameters turn it on.
    pub fn add(
        &mut self,
        which: PdoNumber,
        fd: bool,
        dictionary: &impl Dictionary,
    ) -> Result<Option<Pdo>, Refusal> {
        let index = which.communication();
        let id = dictionary
            .get(index, COB_ID)
            .map_or(cob_id::INVALID, |id| id as u32);
        if !cob_id::is_valid(id) {
            return Ok(None);
        }
        let count = dictionary.parameter(which.mapping(), 0);
        let mut entries = rules::Entries::new(which, count, fd, dictionary);
        let runs = self.runs.add(&mut entries).map_err(|abort| Refusal {
            address: match abort {
                Abort::OUT_OF_MEMORY => Address::new(index, COB_ID),
                _ => entries.address,
            },
            abort,
        })?;
        if entries.bits == 0 {
            return Ok(None);
        }
        let mapped = Pdo {
            runs,
            len: entries.bits.div_ceil(8) as u8,
            ..Pdo::OFF
        };
        self.complete(mapped, which, id, fd, dictionary)
            .inspect_err(|_| self.runs.release(runs))
    }

    /// Gives a PDO that has its mapping the rest of its parameters, and its place.
    fn complete(
        &mut self,
        mapped: Pdo,
        which: PdoNumber,
        id: u32,
        fd: bool,
        dictionary: &impl Dictionary,
    ) -> Result<Option<Pdo>, Refusal> {
        let index = which.communication();
        let at = |sub| {
            move |abort| Refusal {
                address: Address::new(index, sub),
                abort,
            }
        };
        let transmission = dictionary.get(index, TRANSMISSION_TYPE).unwrap_or(255) as u8;
        cob_id::check(id, true).map_err(at(COB_ID))?;
        rules::check_transmission_type(which.flow, transmission, fd)
            .map_err(at(TRANSMISSION_TYPE))?;

        let awaited = match (which.flow, transmission) {
            (Flow::Transmit, super::FIRST_EVENT_DRIVEN..) => {
                Merge::setting(which.number, dictionary)
            }
            _ => 0,
        };
        let pdo = Pdo {
            options: MERGES * u8::from(awaited != 0)
                + ANSWERS_REMOTE * u8::from(id & cob_id::NO_REMOTE == 0),
            id: cob_id::can_id(id),
            buffer: self.buffers.len() as u16,
            inhibit: dictionary.parameter(index, INHIBIT_TIME) as u16,
            event_millis: dictionary.parameter(index, EVENT_TIMER) as u16,
            len: match which.flow {
                Flow::Receive => mapped.len,
                Flow::Transmit => CanFrame::padded_len(mapped.len.into()),
            },
            transmission,
            sync_start: dictionary.parameter(index, SYNC_START) as u8,
            ..mapped
        };
        if pdo.merge_range().end > PDO_BYTES {
            return Err(at(COB_ID)(Abort::OUT_OF_MEMORY));
        }
        _ = self.buffers.resize(pdo.merge_range().end, 0);
        if let Some(state) = self.buffers.get_mut(pdo.merge_range()) {
            Merge::begin(state, awaited, self.runs.get(pdo.runs));
        }
        self.used = self.used.max(which.number as PdoCount + 1);
        Ok(self.pdos.get_mut(which.number).map(|slot| {
            *slot = pdo;
            pdo
        }))
    }
}
