//! TPDOs: from process memory into a frame.

mod exit;

use fieldspan_od::capacity::{COPY_RUNS, PDOS, PdoCount};
use fieldspan_od::mapping::Flow;
use fieldspan_od::{Dictionary, Duration, Instant, Refusal, Span, SpanIndex};
use heapless::Vec;

use super::compiled::{Compiled, Next, Pdo};
use super::merge::{Merge, Outcome};
use super::{
    ACYCLIC, FIRST_EVENT_DRIVEN, Interest, LAST_CYCLIC, ON_REQUEST, PdoNumber, SAMPLED_ON_SYNC,
};
use crate::shared::{Shared, timer, work};
use crate::sync::{Sync, Tick};
use crate::{CanFrame, Host, NmtState};
pub(crate) use exit::Audience;

/// It is in the queue.
const QUEUED: u8 = 1;
/// Its memory has been written, perhaps with the same values.
const TOUCHED: u8 = 2;
/// It goes out even if its values are those last sent.
const FORCED: u8 = 4;
const INHIBITED: u8 = 8;
/// Its buffer holds a sample taken at SYNC.
const SAMPLED: u8 = 16;
/// It has been sent since it last carried its values on loss for an exit.
const LIVE: u8 = 32;
/// That sample differs from what was last sent.
const UNSENT: u8 = 64;

/// The TPDOs that wait for the controller, first come first served. Each is in it once at most.
struct Queue {
    first: Next,
    last: Next,
}

impl Queue {
    #[inline]
    fn push(&mut self, number: usize, pdos: &mut [Pdo; PDOS], shared: &mut Shared) {
        let Some(pdo) = pdos.get_mut(number) else {
            return;
        };
        if pdo.flags & (QUEUED | INHIBITED) != 0 {
            return;
        }
        (pdo.flags, pdo.next) = (pdo.flags | QUEUED, Next::END);
        match pdos.get_mut(self.last.number()) {
            Some(last) if self.first != Next::END => last.next = Next::to(number),
            _ => self.first = Next::to(number),
        }
        self.last = Next::to(number);
        shared.work |= work::TPDO;
    }
}

#[repr(C)]
pub(crate) struct Tpdos {
    /// Those who have had their values on loss, and get no more until their NMT command has gone out.
    dismissed: Audience,
    /// Values on loss have gone out that may be waiting for a SYNC.
    owes_sync: bool,
    queue: Queue,
    synchronous: Vec<PdoCount, PDOS>,
    /// The memory of the TPDOs that a change sets off.
    watched: SpanIndex<COPY_RUNS>,
    compiled: Compiled,
}

impl Tpdos {
    pub const fn new() -> Self {
        Self {
            dismissed: Audience::Nobody,
            owes_sync: false,
            compiled: Compiled::new(),
            watched: SpanIndex::new(),
            synchronous: Vec::new(),
            queue: Queue {
                first: Next::END,
                last: Next::END,
            },
        }
    }

    pub fn clear(&mut self) {
        (self.dismissed, self.owes_sync) = (Audience::Nobody, false);
        self.compiled.clear();
        self.watched.clear();
        self.synchronous.clear();
        self.queue.first = Next::END;
    }

    /// Brings one TPDO into line with its parameters, and tells whether it is on. Follow the last call
    /// with [`Self::reindex`].
    pub fn configure(
        &mut self,
        number: usize,
        shared: &mut Shared,
        host: &mut impl Host,
    ) -> Result<bool, Refusal> {
        // Its place in the queue outlives the change, and comes to nothing if it is off by then.
        let old = *self.compiled.pdos.get(number).unwrap_or(&Pdo::OFF);
        if self.compiled.remove(number).is_some() {
            self.watched.remove(number as u16);
            self.synchronous
                .retain(|&other| usize::from(other) != number);
        }
        let added = self.compiled.add(
            PdoNumber {
                flow: Flow::Transmit,
                number,
            },
            shared.is_fd(),
            host.dictionary(),
        );
        if let Some(pdo) = self.compiled.pdos.get_mut(number) {
            if pdo.id != 0 {
                pdo.partner = host.partner(Flow::Transmit, number);
            }
            // An inhibit time that has begun runs on.
            let timed = matches!(added, Ok(Some(_))) && pdo.transmission >= FIRST_EVENT_DRIVEN;
            pdo.flags = old.flags & if timed { QUEUED | INHIBITED } else { QUEUED };
            pdo.next = old.next;
            if pdo.flags & INHIBITED == 0 {
                shared.timers.cancel(timer::TPDO + number);
            }
        }
        let Some(pdo) = added? else { return Ok(false) };
        if pdo.transmission < ON_REQUEST {
            let position = self
                .synchronous
                .partition_point(|&other| usize::from(other) < number);
            _ = self.synchronous.insert(position, number as PdoCount);
        }
        if matches!(pdo.transmission, ACYCLIC | FIRST_EVENT_DRIVEN..) {
            host.set_interest(if pdo.merges() {
                Interest::Arrivals
            } else {
                Interest::Changes
            });
            for run in self.compiled.runs.get(pdo.runs) {
                self.watched.insert(run.span(), number as u16);
            }
        }
        if shared.state == NmtState::Operational {
            self.begin(number, shared);
        }
        Ok(true)
    }

    /// Changes a TPDO's event timer, which needs no compiling.
    pub fn set_event_timer(
        &mut self,
        number: usize,
        millis: u16,
        shared: &mut Shared,
    ) -> Option<()> {
        let pdo = self.compiled.pdos.get_mut(number)?;
        pdo.event_millis = millis;
        if pdo.flags & INHIBITED == 0 {
            shared.timers.cancel(timer::TPDO + number);
        }
        (shared.state == NmtState::Operational).then(|| self.begin(number, shared))
    }

    pub fn is_on(&self, number: usize) -> bool {
        self.compiled.pdos.get(number).is_some_and(|it| it.id != 0)
    }

    pub fn sends(&self, id: u32) -> bool {
        let mut pdos = self.compiled.pdos.iter();
        pdos.any(|pdo| pdo.id != 0 && u32::from(pdo.id) == id)
    }

    pub fn reindex(&mut self) {
        self.watched.rebuild();
    }

    pub fn start(&mut self, shared: &mut Shared) {
        (0..self.compiled.used.into()).for_each(|number| self.begin(number, shared));
    }

    /// Consumers need the current values before the first change.
    fn begin(&mut self, number: usize, shared: &mut Shared) {
        if let Some(pdo) = self.compiled.pdos.get_mut(number).filter(|pdo| pdo.id != 0) {
            pdo.syncs_left = 0;
            if pdo.merges()
                && let Some(state) = self.compiled.buffers.get_mut(pdo.merge_range())
            {
                Merge::restart(state);
            }
            if matches!(pdo.transmission, ACYCLIC | FIRST_EVENT_DRIVEN..) {
                trigger(number, FORCED, &mut self.compiled, &mut self.queue, shared);
            }
        }
    }

    pub fn stop(&mut self, shared: &mut Shared) {
        self.queue.first = Next::END;
        self.dismissed = Audience::Nobody;
        for (number, pdo) in self.compiled.in_use().iter_mut().enumerate() {
            pdo.flags &= LIVE | UNSENT;
            if pdo.inhibit | pdo.event_millis != 0 {
                shared.timers.cancel(timer::TPDO + number);
            }
        }
    }

    /// Sets off the TPDOs that map this memory: if their values have changed, or in any case.
    #[inline]
    pub fn touch(&mut self, span: Span, force: bool, shared: &mut Shared) {
        let reason = if force { FORCED } else { TOUCHED };
        let (compiled, queue) = (&mut self.compiled, &mut self.queue);
        self.watched.for_each(span, |number| {
            match compiled.pdos.get(usize::from(number)) {
                Some(pdo) if pdo.merges() && !force => {
                    merge(number, span, false, compiled, queue, shared)
                }
                _ => trigger(number.into(), reason, compiled, queue, shared),
            }
        });
    }

    /// This memory has taken its values on loss, which wait for no other source.
    pub fn lose(&mut self, span: Span, shared: &mut Shared) {
        let (compiled, queue) = (&mut self.compiled, &mut self.queue);
        (self.watched).for_each(span, |it| merge(it, span, true, compiled, queue, shared));
    }

    /// Samples the TPDOs that are due at this SYNC. Cyclic ones go out at once if nothing else waits.
    #[inline(never)]
    pub fn sync(&mut self, tick: Tick, shared: &mut Shared, host: &mut impl Host) {
        if core::mem::take(&mut self.owes_sync) {
            shared.work |= work::NMT | work::MANAGER;
        }
        let Compiled {
            pdos,
            runs,
            buffers,
            ..
        } = &mut self.compiled;
        let mut frame = CanFrame::EMPTY.with_flags(shared.frame_flags);
        let mut is_free = !shared.blocked
            && shared.work & (2 * work::TPDO - 1) == 0
            && self.dismissed == Audience::Nobody
            && host.has_all_values();
        for &number in &self.synchronous {
            let Some(pdo) = pdos.get_mut(usize::from(number)) else {
                break;
            };
            let is_cyclic = match pdo.is_due_at_every_sync() {
                true => true,
                false if is_due(pdo, tick) => (1..=LAST_CYCLIC).contains(&pdo.transmission),
                false => continue,
            };
            let Some(buffer) = pdo.buffer(buffers) else {
                break;
            };
            let changed = pdo.pack(runs, host.dictionary().memory(), buffer);
            if is_free && is_cyclic && (pdo.partner == 0 || host.is_good(pdo.partner)) {
                pdo.copy_payload(buffer, &mut frame.data);
                if transmit(pdo, &mut frame, shared, host) {
                    continue;
                }
                is_free = false;
            }
            let flags = pdo.flags | (UNSENT * u8::from(changed));
            pdo.flags = flags & !(TOUCHED | FORCED) | SAMPLED;
            if is_cyclic || pdo.transmission == ACYCLIC && flags & (FORCED | UNSENT) != 0 {
                self.queue.push(number.into(), pdos, shared);
            }
        }
    }

    /// Answers a remote frame. These are rare, so they have no table.
    pub fn request(&mut self, id: u16, shared: &mut Shared) {
        for number in 0..self.compiled.used.into() {
            let pdo = self.compiled.pdos.get_mut(number);
            let Some(pdo) = pdo.filter(|it| it.id == id && id != 0 && it.answers_remote()) else {
                continue;
            };
            pdo.flags |= FORCED;
            // A synchronous one is sampled and sent at a SYNC, as always.
            if pdo.transmission > LAST_CYCLIC {
                self.queue.push(number, &mut self.compiled.pdos, shared);
            }
        }
    }

    /// One timer serves a TPDO: first for its inhibit time, then for the rest of its event time.
    pub fn expire(&mut self, number: usize, due: Instant, shared: &mut Shared) {
        let Some(pdo) = self.compiled.pdos.get_mut(number) else {
            return;
        };
        if pdo.flags & INHIBITED == 0 {
            pdo.flags |= FORCED;
        } else if pdo.event_millis != 0 {
            let rest = event_time(pdo)
                .as_micros()
                .saturating_sub(inhibit_time(pdo).as_micros());
            shared
                .timers
                .set(timer::TPDO + number, due + Duration::from_micros(rest));
        }
        pdo.flags &= !INHIBITED;
        self.queue.push(number, &mut self.compiled.pdos, shared);
    }

    /// Sends what waits, until the controller is busy.
    #[inline(always)]
    pub fn send(&mut self, now: Instant, sync: &Sync, shared: &mut Shared, host: &mut impl Host) {
        while self.queue.first != Next::END {
            if shared.blocked || self.send_first(now, sync, shared, host).is_none() {
                return;
            }
        }
        shared.done(work::TPDO);
    }

    /// Event-driven TPDOs are packed only now, so they carry the newest values however long they waited.
    #[inline(never)]
    fn send_first(
        &mut self,
        now: Instant,
        sync: &Sync,
        shared: &mut Shared,
        host: &mut impl Host,
    ) -> Option<()> {
        let Compiled {
            pdos,
            runs,
            buffers,
            ..
        } = &mut self.compiled;
        let number = core::mem::replace(&mut self.queue.first, Next::END).number();
        let pdo = pdos.get_mut(number)?;
        let buffer = pdo.buffer(buffers)?;
        let mut frame = CanFrame::EMPTY.with_flags(shared.frame_flags);
        pdo.copy_payload(buffer, &mut frame.data);
        let is_sampled = pdo.transmission < ON_REQUEST;
        let is_wanted = if pdo.partner != 0
            && (!host.is_good(pdo.partner)
                || self.dismissed != Audience::Nobody && self.dismissed.includes(pdo))
            || !host.has_all_values() && !host.is_complete(runs.get(pdo.runs))
        {
            withhold(number, pdo, now, shared);
            false
        } else if !is_sampled {
            pdo.pack(runs, host.dictionary().memory(), &mut frame.data) || pdo.flags & FORCED != 0
        } else if sync.window_is_open(now) || pdo.transmission == SAMPLED_ON_SYNC {
            pdo.flags & SAMPLED != 0
        } else {
            // An acyclic one gets another chance at the next SYNC.
            pdo.flags |= FORCED;
            false
        };
        if is_wanted {
            if !transmit(pdo, &mut frame, shared, host) {
                self.queue.first = Next::to(number);
                return None;
            } else if !is_sampled {
                pdo.copy_payload(&frame.data, buffer);
                pdo.flags &= !FORCED;
                if pdo.inhibit | pdo.event_millis != 0 && pdo.transmission != ON_REQUEST {
                    start_timer(number, pdo, now, shared);
                }
            }
        }
        pdo.flags &= !QUEUED;
        self.queue.first = pdo.next;
        Some(())
    }
}

#[inline(always)]
fn transmit(
    pdo: &mut Pdo,
    frame: &mut CanFrame,
    shared: &mut Shared,
    host: &mut impl Host,
) -> bool {
    (frame.id, frame.len) = (pdo.id.into(), pdo.len);
    if !host.transmit(frame) {
        shared.blocked = true;
        return false;
    }
    pdo.flags = pdo.flags & !UNSENT | LIVE;
    true
}

#[inline]
fn trigger(
    number: usize,
    reason: u8,
    compiled: &mut Compiled,
    queue: &mut Queue,
    shared: &mut Shared,
) {
    if let Some(pdo) = compiled.pdos.get_mut(number) {
        pdo.flags |= reason;
        if pdo.transmission != ACYCLIC {
            queue.push(number, &mut compiled.pdos, shared);
        }
    }
}

#[inline(never)]
fn merge(
    number: u16,
    span: Span,
    is_loss: bool,
    compiled: &mut Compiled,
    queue: &mut Queue,
    shared: &mut Shared,
) {
    let Some(pdo) = compiled.pdos.get(usize::from(number)) else {
        return;
    };
    let state = compiled.buffers.get_mut(pdo.merge_range());
    let runs = compiled.runs.get(pdo.runs);
    let reason = match Merge::note(state.unwrap_or(&mut []), runs, span, is_loss) {
        Outcome::Wait => return,
        Outcome::SendIfChanged => TOUCHED,
        Outcome::Send => FORCED,
    };
    trigger(number.into(), reason, compiled, queue, shared);
}

/// Counts this SYNC, and tells whether the TPDO is to be sampled.
#[inline(never)]
fn is_due(pdo: &mut Pdo, tick: Tick) -> bool {
    match pdo.transmission {
        ACYCLIC => return pdo.flags & (TOUCHED | FORCED) != 0,
        SAMPLED_ON_SYNC => return true,
        _ => {}
    }
    if pdo.syncs_left == 0 {
        pdo.syncs_left = match (pdo.sync_start, tick.counter) {
            (0, _) | (_, 0) => pdo.transmission,
            (start, counter) if start == counter => 1,
            _ => return false,
        };
    }
    pdo.syncs_left -= 1;
    let due = pdo.syncs_left == 0;
    if due {
        pdo.syncs_left = pdo.transmission;
    }
    due
}

/// It goes out at its next chance, changed or not.
#[cold]
#[inline(never)]
fn withhold(number: usize, pdo: &mut Pdo, now: Instant, shared: &mut Shared) {
    pdo.flags |= FORCED;
    if pdo.event_millis != 0 && pdo.transmission >= FIRST_EVENT_DRIVEN {
        shared
            .timers
            .set(timer::TPDO + number, now + event_time(pdo));
    }
}

#[inline(never)]
fn start_timer(number: usize, pdo: &mut Pdo, now: Instant, shared: &mut Shared) {
    let wait = if pdo.inhibit == 0 {
        event_time(pdo)
    } else {
        pdo.flags |= INHIBITED;
        inhibit_time(pdo)
    };
    shared.timers.set(timer::TPDO + number, now + wait);
}

fn inhibit_time(pdo: &Pdo) -> Duration {
    Duration::from_micros(100 * u64::from(pdo.inhibit))
}

fn event_time(pdo: &Pdo) -> Duration {
    Duration::from_millis(pdo.event_millis.into())
}
