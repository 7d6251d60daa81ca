//! RPDOs: from a frame into process memory.

mod first_value;

use fieldspan_od::capacity::{PDOS, PdoCount};
use fieldspan_od::mapping::{Flow, Run};
use fieldspan_od::{Dictionary, Duration, Instant, Refusal};
use heapless::Vec;

use super::compiled::{Compiled, Pdo};
use super::round::Round;
use super::{LAST_CYCLIC, PdoNumber};
use crate::shared::{Shared, timer};
use crate::sync::Sync;
use crate::{Emergency, Host};

/// Its buffer holds data that waits for SYNC.
const HELD: u8 = 1;
const TOO_SHORT: u8 = 2;
const OVERDUE: u8 = 4;
/// Its partner sends only on change, and owes a first value.
const UNREAD: u8 = 8;

const BUCKETS: usize = (2 * PDOS).next_power_of_two();

/// The default CAN-IDs of a node's PDOs differ only above the lowest byte, so that part is folded in.
#[inline(always)]
fn bucket(id: u32) -> usize {
    (id as usize).wrapping_add(id as usize / BUCKETS * (BUCKETS / 8)) % BUCKETS
}

#[repr(C)] // Small fields first, for short instructions.
pub(crate) struct Rpdos {
    round: Round,
    partners: first_value::Partners,
    held: Vec<PdoCount, PDOS>,
    /// For each bucket of CAN-IDs, its first RPDO's number plus one, or 0.
    by_id: [PdoCount; BUCKETS],
    /// Each PDO's `counter` is the next RPDO in the same bucket, in the form of `by_id`.
    compiled: Compiled,
}

impl Rpdos {
    pub const fn new() -> Self {
        Self {
            partners: first_value::Partners::NONE,
            compiled: Compiled::new(),
            by_id: [0; BUCKETS],
            held: Vec::new(),
            round: Round::OFF,
        }
    }

    pub fn clear(&mut self) {
        self.compiled.clear();
        self.partners = first_value::Partners::NONE;
        self.by_id.fill(0);
        self.round = Round::OFF;
        self.held.clear();
    }

    /// Brings one RPDO into line with its parameters, and tells whether it is on.
    pub fn configure(
        &mut self,
        now: Instant,
        number: usize,
        shared: &mut Shared,
        host: &mut impl Host,
    ) -> Result<bool, Refusal> {
        self.set_faults(number, 0, shared, host);
        let watched = shared.timers.is_running(timer::RPDO + number);
        if let Some(old) = self.compiled.remove(number) {
            self.unchain(number as PdoCount + 1, old.id, old.counter);
            self.held.retain(|&held| usize::from(held) != number);
            shared.timers.cancel(timer::RPDO + number);
        }
        let which = PdoNumber {
            flow: Flow::Receive,
            number,
        };
        if let Some(new) = self
            .compiled
            .add(which, shared.is_fd(), host.dictionary())?
            && let Some(first) = self.by_id.get_mut(bucket(new.id.into()))
            && let Some(pdo) = self.compiled.pdos.get_mut(number)
        {
            pdo.counter = core::mem::replace(first, number as PdoCount + 1);
            self.round.configure(host.dictionary());
            pdo.partner = host.partner(Flow::Receive, number);
            self.partners.add(pdo.partner);
            // Its source may have fallen silent already, and then no frame would start the watch again.
            if watched {
                watch(now, number, pdo, shared);
            }
            return Ok(true);
        }
        Ok(false)
    }

    /// Tells the host that an RPDO which is about to be turned off brings no more data.
    pub fn abandon(&self, number: usize, host: &mut impl Host) {
        if let Some(pdo) = self.compiled.pdos.get(number) {
            self.compiled
                .runs
                .get(pdo.runs)
                .iter()
                .for_each(|run| host.expired(run.span()));
        }
    }

    fn unchain(&mut self, link: PdoCount, id: u16, next: PdoCount) {
        let followers = self.compiled.pdos.iter_mut().map(|pdo| &mut pdo.counter);
        for slot in followers
            .chain(self.by_id.get_mut(bucket(id.into())))
            .filter(|slot| **slot == link)
        {
            *slot = next;
        }
    }

    #[inline(always)]
    fn head(&self, id: u32) -> PdoCount {
        self.by_id.get(bucket(id)).copied().unwrap_or(0)
    }

    /// The first RPDO with this CAN-ID from `link` on.
    #[inline(always)]
    fn find(&self, mut link: PdoCount, id: u32) -> Option<(usize, &Pdo)> {
        loop {
            let number = usize::from(link).wrapping_sub(1);
            let pdo = self.compiled.pdos.get(number)?;
            if u32::from(pdo.id) == id {
                return Some((number, pdo));
            }
            link = pdo.counter;
        }
    }

    #[inline(always)]
    pub fn listens_to(&self, id: u32) -> bool {
        self.find(self.head(id), id).is_some()
    }

    #[inline(always)]
    pub fn receive(
        &mut self,
        now: Instant,
        id: u32,
        payload: &[u8],
        sync: &Sync,
        shared: &mut Shared,
        host: &mut impl Host,
    ) {
        let mut link = self.head(id);
        while let Some((number, pdo)) = self.find(link, id) {
            link = pdo.counter;
            if is_plain(pdo) && payload.len() >= pdo.len.into() {
                deliver(self.compiled.runs.get(pdo.runs), payload, host);
            } else {
                self.receive_with_care(now, number, payload, sync, shared, host);
            }
        }
    }

    /// For an RPDO that is synchronous, has a deadline, or is in error.
    #[inline(never)]
    fn receive_with_care(
        &mut self,
        now: Instant,
        number: usize,
        payload: &[u8],
        sync: &Sync,
        shared: &mut Shared,
        host: &mut impl Host,
    ) -> Option<()> {
        let pdo = *self.compiled.pdos.get(number)?;
        let Some(payload) = payload.get(..pdo.len.into()) else {
            if pdo.flags & TOO_SHORT == 0 {
                self.lose(number, TOO_SHORT, shared, host);
            }
            return None;
        };
        let synchronous = pdo.transmission <= LAST_CYCLIC;
        if synchronous && !sync.window_is_open(now) {
            return None;
        }
        if pdo.flags & (TOO_SHORT | OVERDUE | UNREAD) != 0 {
            self.set_faults(number, 0, shared, host);
            self.compiled.pdos.get_mut(number)?.flags &= !UNREAD;
        }
        watch(now, number, &pdo, shared);
        if !synchronous {
            deliver(self.compiled.runs.get(pdo.runs), payload, host);
            return None;
        }
        let buffer = self.compiled.buffers.get_mut(pdo.buffer_range())?;
        fieldspan_od::bits::copy_bytes(payload, buffer.get_mut(..payload.len())?);
        self.compiled.pdos.get_mut(number)?.flags |= HELD;
        if pdo.flags & HELD == 0 {
            self.held.push(number as PdoCount).ok()?;
        }
        if (self.round).is_completed_by(self.compiled.pdos.get_mut(number)?) {
            self.release(host);
        }
        None
    }

    /// Acts on the synchronous RPDOs that came since the last SYNC.
    pub fn sync(&mut self, host: &mut impl Host) {
        self.release(host);
        self.round.begin(self.compiled.in_use());
    }

    fn release(&mut self, host: &mut impl Host) {
        let Compiled {
            pdos,
            runs,
            buffers,
            ..
        } = &mut self.compiled;
        for &number in &self.held {
            if let Some(pdo) = pdos.get_mut(usize::from(number)) {
                pdo.flags &= !HELD;
                deliver(
                    runs.get(pdo.runs),
                    buffers.get(pdo.buffer_range()).unwrap_or(&[]),
                    host,
                );
            }
        }
        self.held.clear();
    }

    pub fn expire(&mut self, number: usize, shared: &mut Shared, host: &mut impl Host) {
        self.lose(number, OVERDUE, shared, host);
    }

    fn lose(
        &mut self,
        number: usize,
        fault: u8,
        shared: &mut Shared,
        host: &mut impl Host,
    ) -> Option<()> {
        let pdo = self.compiled.pdos.get_mut(number)?;
        pdo.flags &= !HELD;
        let faults = pdo.flags | fault;
        self.held.retain(|&held| usize::from(held) != number);
        self.abandon(number, host);
        self.set_faults(number, faults, shared, host)
    }

    /// Drops what waits for SYNC and stops watching deadlines.
    pub fn stop(&mut self, shared: &mut Shared) {
        self.held.clear();
        for (number, pdo) in self.compiled.in_use().iter_mut().enumerate() {
            pdo.flags &= !HELD;
            shared.timers.cancel(timer::RPDO + number);
        }
    }

    fn set_faults(
        &mut self,
        number: usize,
        faults: u8,
        shared: &mut Shared,
        host: &mut impl Host,
    ) -> Option<()> {
        let pdo = self.compiled.pdos.get_mut(number)?;
        for (flag, code) in [
            (TOO_SHORT, Emergency::PDO_TOO_SHORT),
            (OVERDUE, Emergency::RPDO_TIMEOUT),
        ] {
            if (pdo.flags ^ faults) & flag != 0 {
                pdo.flags ^= flag;
                shared.set_fault(code, pdo.id, faults & flag != 0, host);
            }
        }
        Some(())
    }
}

fn watch(now: Instant, number: usize, pdo: &Pdo, shared: &mut Shared) {
    if pdo.event_millis != 0 {
        let deadline = now + Duration::from_millis(pdo.event_millis.into());
        shared.timers.set(timer::RPDO + number, deadline);
    }
}

#[inline(always)]
fn is_plain(pdo: &Pdo) -> bool {
    pdo.transmission > LAST_CYCLIC && pdo.flags == 0 && pdo.event_millis == 0
}

#[cfg_attr(not(target_os = "none"), inline(always))]
fn deliver(runs: &[Run], payload: &[u8], host: &mut impl Host) {
    for run in runs {
        run.unpack(payload, host.dictionary_mut().memory_mut());
        host.received(run.span());
    }
}
