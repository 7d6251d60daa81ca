//! The valid PDOs of one direction, in the form that the frame path uses.

use fieldspan_od::capacity::{COPY_RUNS, PDO_BYTES, PDOS, PdoCount};
use fieldspan_od::mapping::{Flow, RunPool, Runs};
use fieldspan_od::{Abort, Address, Dictionary, Refusal, Span, bits};

use super::merge::Merge;
use super::{COB_ID, EVENT_TIMER, INHIBIT_TIME, PdoNumber, SYNC_START, TRANSMISSION_TYPE, rules};
use crate::{CanFrame, Host, cob_id};

/// The spare bytes let every buffer be handled as if it had the largest size.
pub(super) type Buffers = [u8; PDO_BYTES + 64];

const ANSWERS_REMOTE: u8 = 1;
const MERGES: u8 = 2;
const EVERY_SYNC: u8 = 4;

/// A PDO's number plus one, so that zero ends a list.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct Next(PdoCount);

impl Next {
    pub const END: Self = Self(0);

    #[inline(always)]
    pub fn to(number: usize) -> Self {
        Self(number as PdoCount + 1)
    }

    /// At the end of a list, a number that no PDO has.
    #[inline(always)]
    pub fn number(self) -> usize {
        usize::from(self.0).wrapping_sub(1)
    }
}

#[derive(Clone, Copy)]
pub(super) struct Pdo {
    pub runs: Runs,
    /// 0 while the PDO is invalid or maps nothing.
    pub id: u16,
    /// Where its payload is kept: an RPDO's until SYNC, a TPDO's as last sampled.
    pub buffer: u16,
    /// Where its payload lies in process memory, if that is one piece of up to eight bytes. Otherwise beyond it.
    memory: u16,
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
    /// Each direction has its own.
    pub flags: u8,
    /// The SYNCs until it is due, or 0 while that is not known.
    pub syncs_left: u8,
    /// The next PDO in its list: an RPDO's bucket of CAN-IDs, a TPDO's queue.
    pub next: Next,
}

impl Pdo {
    pub const OFF: Self = Self {
        runs: Runs::EMPTY,
        id: 0,
        buffer: 0,
        memory: 0,
        inhibit: 0,
        event_millis: 0,
        len: 0,
        transmission: 0,
        sync_start: 0,
        partner: 0,
        options: 0,
        flags: 0,
        syncs_left: 0,
        next: Next::END,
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
    pub fn buffer_range(&self) -> core::ops::Range<usize> {
        let start = usize::from(self.buffer);
        start..start + usize::from(self.len.max(8))
    }

    /// The 64 bytes that begin with its buffer.
    #[inline(always)]
    pub fn buffer<'a>(&self, buffers: &'a mut Buffers) -> Option<&'a mut [u8]> {
        let start = usize::from(self.buffer);
        buffers.get_mut(start..start + 64)
    }

    /// Updates its payload from process memory, and tells whether that has changed it.
    #[inline(always)]
    pub fn pack(&self, pool: &RunPool<COPY_RUNS>, memory: &[u8], payload: &mut [u8]) -> bool {
        if let Some(word) = bits::word_at(memory, self.memory.into()) {
            return bits::merge_word(payload, 0, word, bits::mask_of(self.len.into()))
                == Some(true);
        }
        self.pack_runs(pool, memory, payload)
    }

    #[inline(never)]
    fn pack_runs(&self, pool: &RunPool<COPY_RUNS>, memory: &[u8], payload: &mut [u8]) -> bool {
        let mut changed = false;
        for run in pool.get(self.runs) {
            let (from, to) = (run.memory_bit as usize, run.frame_bit.into());
            changed |= bits::update(memory, from, payload, to, run.bits.into());
        }
        changed
    }

    /// Writes its payload to process memory, and tells the host.
    #[inline(always)]
    pub fn unpack(&self, pool: &RunPool<COPY_RUNS>, payload: &[u8], host: &mut impl Host) {
        let (start, len) = (self.memory.into(), self.len.into());
        if let Some(word) = bits::word_at(payload, 0)
            && bits::merge_word(
                host.dictionary_mut().memory_mut(),
                start,
                word,
                bits::mask_of(len),
            )
            .is_some()
        {
            return host.received(Span::new(start, len));
        }
        self.unpack_runs(pool, payload, host)
    }

    #[inline(never)]
    fn unpack_runs(&self, pool: &RunPool<COPY_RUNS>, payload: &[u8], host: &mut impl Host) {
        for run in pool.get(self.runs) {
            let (from, to) = (run.frame_bit.into(), run.memory_bit as usize);
            bits::update(
                payload,
                from,
                host.dictionary_mut().memory_mut(),
                to,
                run.bits.into(),
            );
            tell(host, run.span());
        }
    }

    #[inline(always)]
    pub fn is_due_at_every_sync(&self) -> bool {
        self.options & EVERY_SYNC != 0
    }

    /// Copies its payload, which for classic CAN is one word.
    #[inline(always)]
    pub fn copy_payload(&self, from: &[u8], to: &mut [u8]) {
        if self.len > 8 {
            bits::copy(from, 0, to, 0, 8 * usize::from(self.len));
        } else if let (Some(from), Some(to)) = (from.first_chunk::<8>(), to.first_chunk_mut()) {
            *to = *from;
        }
    }

    /// Where a merging TPDO keeps track of its sources; empty for any other.
    pub fn merge_range(&self) -> core::ops::Range<usize> {
        let start = self.buffer_range().end;
        start..start + usize::from(self.merges()) * Merge::BYTES
    }
}

#[repr(C)]
pub(super) struct Compiled {
    /// The PDOs from this one on have been off since the last reset.
    pub used: PdoCount,
    used_bytes: u16,
    pub runs: RunPool<COPY_RUNS>,
    pub buffers: Buffers,
    pub pdos: [Pdo; PDOS],
}

impl Compiled {
    pub const fn new() -> Self {
        Self {
            used: 0,
            pdos: [Pdo::OFF; PDOS],
            runs: RunPool::new(),
            buffers: [0; _],
            used_bytes: 0,
        }
    }

    pub fn clear(&mut self) {
        self.in_use().fill(Pdo::OFF);
        self.used = 0;
        self.runs.clear();
        self.used_bytes = 0;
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
        bits::shift(
            &mut self.buffers,
            freed.end..self.used_bytes.into(),
            freed.start,
        );
        self.used_bytes -= freed.len() as u16;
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
        let sync_start = dictionary.parameter(index, SYNC_START) as u8;
        let pdo = Pdo {
            memory: match *self.runs.get(mapped.runs) {
                [run] if run.bits == 8 * u16::from(mapped.len) && mapped.len <= 8 => {
                    run.span().start
                }
                _ => u16::MAX,
            },
            options: MERGES * u8::from(awaited != 0)
                + EVERY_SYNC * u8::from((transmission, sync_start) == (1, 0))
                + ANSWERS_REMOTE * u8::from(id & cob_id::NO_REMOTE == 0),
            id: cob_id::can_id(id),
            buffer: self.used_bytes,
            inhibit: dictionary.parameter(index, INHIBIT_TIME) as u16,
            event_millis: dictionary.parameter(index, EVENT_TIMER) as u16,
            len: match which.flow {
                Flow::Receive => mapped.len,
                Flow::Transmit => CanFrame::padded_len(mapped.len.into()),
            },
            transmission,
            sync_start,
            ..mapped
        };
        if pdo.merge_range().end > PDO_BYTES {
            return Err(at(COB_ID)(Abort::OUT_OF_MEMORY));
        }
        self.used_bytes = pdo.merge_range().end as u16;
        if let Some(buffer) = self.buffers.get_mut(pdo.buffer_range()) {
            buffer.fill(0);
        }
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

/// One copy of a host's code for all that is no PDO in one piece.
#[inline(never)]
pub(crate) fn tell(host: &mut impl Host, span: Span) {
    host.received(span);
}
