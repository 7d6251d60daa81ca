//! RPDOs: from a frame into process memory.

mod first_value;

use fieldspan_od::capacity::{PDOS, PdoCount};
use fieldspan_od::mapping::Flow;
use fieldspan_od::{Duration, Instant, Refusal};
use heapless::Vec;

use super::compiled::{Compiled, Next, Pdo};
use super::round::Round;
use super::{LAST_CYCLIC, PdoNumber};
use crate::shared::{Shared, timer};
use crate::sync::Sync;
use crate::{CanFrame, Emergency, Host};

/// Its buffer holds data that waits for SYNC.
const HELD: u8 = 1;
const TOO_SHORT: u8 = 2;
const OVERDUE: u8 = 4;
/// Its partner sends only on change, and owes a first value.
const UNREAD: u8 = 8;
/// Its deadline is being watched, if it has one.
const WATCHED: u8 = 16;
/// A later RPDO in its bucket has had the same CAN-ID.
const SHARED: u8 = 32;

const BUCKETS: usize = (2 * PDOS).next_power_of_two();

/// The default CAN-IDs of a node's PDOs differ only above the lowest byte, so that part is folded in.
#[inline(always)]
fn bucket(id: u32) -> usize {
    (id as usize).wrapping_add(id as usize / BUCKETS * (BUCKETS / 8)) % BUCKETS
}

#[repr(C)]
pub(crate) struct Rpdos {
    round: Round,
    partners: first_value::Partners,
    held: Vec<PdoCount, PDOS, u16>,
    /// The first RPDO of each bucket of CAN-IDs.
    by_id: [Next; BUCKETS],
    compiled: Compiled,
}

impl Rpdos {
    pub const fn new() -> Self {
        Self {
            partners: first_value::Partners::NONE,
            compiled: Compiled::new(),
            by_id: [Next::END; BUCKETS],
            held: Vec::new(),
            round: Round::OFF,
        }
    }

    pub fn clear(&mut self) {
        self.compiled.clear();
        self.partners = first_value::Partners::NONE;
        self.by_id.fill(Next::END);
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
            self.unchain(Next::to(number), old.id, old.next);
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
            && let is_shared = self.listens_to(new.id.into())
            && let Some(first) = self.by_id.get_mut(bucket(new.id.into()))
            && let Some(pdo) = self.compiled.pdos.get_mut(number)
        {
            pdo.next = core::mem::replace(first, Next::to(number));
            pdo.flags = SHARED * u8::from(is_shared);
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

    /// Changes an RPDO's deadline, which needs no compiling.
    pub fn set_event_timer(
        &mut self,
        now: Instant,
        number: usize,
        millis: u16,
        shared: &mut Shared,
        host: &mut impl Host,
    ) -> Option<()> {
        self.set_faults(number, 0, shared, host);
        let pdo = self.compiled.pdos.get_mut(number)?;
        (pdo.event_millis, pdo.flags) = (millis, pdo.flags & !WATCHED);
        let is_watched = shared.timers.is_running(timer::RPDO + number);
        shared.timers.cancel(timer::RPDO + number);
        is_watched.then(|| watch(now, number, pdo, shared))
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

    fn unchain(&mut self, link: Next, id: u16, next: Next) {
        let followers = self.compiled.pdos.iter_mut().map(|pdo| &mut pdo.next);
        for slot in followers
            .chain(self.by_id.get_mut(bucket(id.into())))
            .filter(|slot| **slot == link)
        {
            *slot = next;
        }
    }

    /// The first RPDO with this CAN-ID.
    #[inline(always)]
    pub fn find(&self, id: u32) -> Option<usize> {
        self.find_from(*self.by_id.get(bucket(id))?, id)
    }

    #[inline(always)]
    fn find_from(&self, mut next: Next, id: u32) -> Option<usize> {
        loop {
            let pdo = self.compiled.pdos.get(next.number())?;
            if u32::from(pdo.id) == id {
                return Some(next.number());
            }
            next = pdo.next;
        }
    }

    pub fn listens_to(&self, id: u32) -> bool {
        self.find(id).is_some()
    }

    /// Takes a frame for an RPDO, and for any others with its CAN-ID.
    #[inline(always)]
    pub fn receive(
        &mut self,
        now: Instant,
        (number, frame): (usize, &CanFrame),
        sync: &Sync,
        shared: &mut Shared,
        host: &mut impl Host,
    ) {
        let is_routine = |pdo: &Pdo| pdo.flags & !HELD == WATCHED && frame.len >= pdo.len;
        if self.compiled.pdos.get(number).is_some_and(is_routine) && !sync.has_window() {
            self.take(now, number, frame, shared, host);
        } else {
            self.check_and_take(now, (number, frame), sync, shared, host);
        }
    }

    #[inline(never)]
    fn check_and_take(
        &mut self,
        now: Instant,
        (mut number, frame): (usize, &CanFrame),
        sync: &Sync,
        shared: &mut Shared,
        host: &mut impl Host,
    ) -> Option<()> {
        loop {
            let pdo = self.compiled.pdos.get_mut(number)?;
            let next = pdo.next;
            if frame.len < pdo.len {
                self.lose(number, TOO_SHORT, shared, host);
            } else if pdo.transmission > LAST_CYCLIC || sync.window_is_open(now) {
                if pdo.flags & !(HELD | SHARED) != WATCHED {
                    pdo.flags &= !UNREAD;
                    watch(now, number, pdo, shared);
                    self.set_faults(number, 0, shared, host);
                }
                self.take(now, number, frame, shared, host);
            }
            number = self.find_from(next, frame.id)?;
        }
    }

    #[inline(always)]
    fn take(
        &mut self,
        now: Instant,
        number: usize,
        frame: &CanFrame,
        shared: &mut Shared,
        host: &mut impl Host,
    ) -> Option<()> {
        let pdo = self.compiled.pdos.get_mut(number)?;
        let patience = 1000 * u32::from(pdo.event_millis);
        shared.timers.postpone(timer::RPDO + number, now, patience);
        if pdo.transmission > LAST_CYCLIC {
            return self.deliver(number, &frame.data, host);
        } else if pdo.flags & HELD == 0 {
            pdo.flags |= HELD;
            _ = self.held.push(number as PdoCount);
        }
        let is_last = self.round.is_completed_by(pdo);
        pdo.copy_payload(&frame.data, pdo.buffer(&mut self.compiled.buffers)?);
        is_last.then(|| self.release(host))
    }

    #[inline(never)]
    fn deliver(&self, number: usize, payload: &[u8; 64], host: &mut impl Host) -> Option<()> {
        self.compiled
            .pdos
            .get(number)?
            .unpack(&self.compiled.runs, payload, host);
        None
    }

    /// Acts on the synchronous RPDOs that came since the last SYNC.
    pub fn sync(&mut self, host: &mut impl Host) {
        if !self.held.is_empty() {
            self.release(host);
        }
        self.round.begin(self.compiled.in_use());
    }

    #[inline(never)]
    fn release(&mut self, host: &mut impl Host) {
        let Compiled {
            pdos,
            runs,
            buffers,
            ..
        } = &mut self.compiled;
        for &number in &self.held {
            if let Some(pdo) = pdos.get_mut(usize::from(number))
                && let Some(payload) = pdo.buffer(buffers)
            {
                pdo.flags &= !HELD;
                pdo.unpack(runs, payload, host);
            }
        }
        self.held.clear();
    }

    pub fn expire(&mut self, number: usize, shared: &mut Shared, host: &mut impl Host) {
        self.lose(number, OVERDUE, shared, host);
    }

    #[cold]
    #[inline(never)]
    fn lose(
        &mut self,
        number: usize,
        fault: u8,
        shared: &mut Shared,
        host: &mut impl Host,
    ) -> Option<()> {
        let pdo = self.compiled.pdos.get_mut(number)?;
        (pdo.flags & fault == 0).then_some(())?;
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
            pdo.flags &= !(HELD | WATCHED);
            if pdo.event_millis != 0 {
                shared.timers.cancel(timer::RPDO + number);
            }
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

fn watch(now: Instant, number: usize, pdo: &mut Pdo, shared: &mut Shared) {
    pdo.flags |= WATCHED;
    if pdo.event_millis != 0 {
        let deadline = now + Duration::from_millis(pdo.event_millis.into());
        shared.timers.set(timer::RPDO + number, deadline);
    }
}
