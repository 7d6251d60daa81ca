//! TPDOs: from process memory into a frame.

mod exit;

use fieldspan_od::capacity::{COPY_RUNS, PDOS, PdoCount};
use fieldspan_od::mapping::{Flow, Run};
use fieldspan_od::{Dictionary, Duration, Instant, Refusal, Span, SpanIndex};
use heapless::Vec;

use super::compiled::{Compiled, Pdo};
use super::merge::{Merge, Outcome};
use super::{ACYCLIC, FIRST_EVENT_DRIVEN, LAST_CYCLIC, ON_REQUEST, PdoNumber, SAMPLED_ON_SYNC};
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

/// The TPDOs that wait for the controller, first come first served. Each is in it once at most.
#[repr(C)] // Small fields first, for short instructions.
struct Queue {
    first: PdoCount,
    last: PdoCount,
    /// Numbers plus one; 0 ends the list.
    next: [PdoCount; PDOS],
}

impl Queue {
    #[cfg_attr(not(target_os = "none"), inline(always))]
    fn push(&mut self, number: usize, pdo: &mut Pdo, shared: &mut Shared) {
        if pdo.flags & (QUEUED | INHIBITED) != 0 {
            return;
        }
        pdo.flags |= QUEUED;
        let link = number as PdoCount + 1;
        match self.next.get_mut(usize::from(self.last).wrapping_sub(1)) {
            Some(next) if self.first != 0 => *next = link,
            _ => self.first = link,
        }
        self.last = link;
        shared.work |= work::TPDO;
    }

    #[inline(always)]
    fn pop(&mut self, number: usize) {
        self.first = self.next.get_mut(number).map_or(0, core::mem::take);
    }

    fn clear(&mut self) {
        self.next.fill(0);
        self.first = 0;
    }
}

#[repr(C)] // Small fields first, for short instructions.
pub(crate) struct Tpdos {
    /// Those who have had their values on loss, and get no more until their NMT command has gone out.
    dismissed: Audience,
    /// Values on loss have gone out that may be waiting for a SYNC.
    owes_sync: bool,
    queue: Queue,
    synchronous: Vec<PdoCount, PDOS>,
    /// The memory of the TPDOs that a change sets off.
    watched: SpanIndex<COPY_RUNS>,
    /// Each PDO's `counter` is the number of SYNCs until it is due; 0 before its first.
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
                next: [0; PDOS],
                first: 0,
                last: 0,
            },
        }
    }

    pub fn clear(&mut self) {
        (self.dismissed, self.owes_sync) = (Audience::Nobody, false);
        self.compiled.clear();
        self.watched.clear();
        self.synchronous.clear();
        self.queue.clear();
    }

    /// Brings one TPDO into line with its parameters, and tells whether it is on. Follow the last call
    /// with [`Self::reindex`].
    pub fn configure(
        &mut self,
        number: usize,
        shared: &mut Shared,
        host: &impl Host,
    ) -> Result<bool, Refusal> {
        // Its place in the queue outlives the change, and comes to nothing if it is off by then.
        let old = self.compiled.pdos.get(number).map_or(0, |pdo| pdo.flags);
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
            pdo.flags = old & if timed { QUEUED | INHIBITED } else { QUEUED };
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
            for run in self.compiled.runs.get(pdo.runs) {
                self.watched.insert(run.span(), number as u16);
            }
        }
        if shared.state == NmtState::Operational {
            self.begin(number, shared);
        }
        Ok(true)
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
            pdo.counter = 0;
            if let Some(state) = self.compiled.buffers.get_mut(pdo.merge_range()) {
                Merge::restart(state);
            }
            match pdo.transmission {
                ACYCLIC | FIRST_EVENT_DRIVEN.. => {
                    trigger(number, pdo, FORCED, &mut self.queue, shared)
                }
                _ => {}
            }
        }
    }

    pub fn stop(&mut self, shared: &mut Shared) {
        self.queue.clear();
        self.dismissed = Audience::Nobody;
        for (number, pdo) in self.compiled.in_use().iter_mut().enumerate() {
            // The buffer of one that was queued may hold a sample that never left.
            pdo.flags = pdo.flags & LIVE | if pdo.flags & QUEUED != 0 { FORCED } else { 0 };
            shared.timers.cancel(timer::TPDO + number);
        }
    }

    /// Sets off the TPDOs that map this memory: if their values have changed, or in any case.
    #[cfg_attr(not(target_os = "none"), inline(always))]
    pub fn touch(&mut self, span: Span, force: bool, shared: &mut Shared) {
        let reason = if force { FORCED } else { TOUCHED };
        self.watched.for_each(span, |number| {
            match self.compiled.pdos.get_mut(usize::from(number)) {
                Some(pdo) if pdo.merges() && !force => merge(
                    number,
                    span,
                    false,
                    &mut self.compiled,
                    &mut self.queue,
                    shared,
                ),
                Some(pdo) => trigger(number.into(), pdo, reason, &mut self.queue, shared),
                None => {}
            }
        });
    }

    /// This memory has taken its values on loss, which wait for no other source.
    pub fn lose(&mut self, span: Span, shared: &mut Shared) {
        self.watched.for_each(span, |number| {
            merge(
                number,
                span,
                true,
                &mut self.compiled,
                &mut self.queue,
                shared,
            )
        });
    }

    pub fn sync(&mut self, tick: Tick, shared: &mut Shared, memory: &[u8]) {
        if core::mem::take(&mut self.owes_sync) {
            shared.work |= work::NMT | work::MANAGER;
        }
        let Compiled {
            pdos,
            runs,
            buffers,
            ..
        } = &mut self.compiled;
        for &number in &self.synchronous {
            let Some(pdo) = pdos.get_mut(usize::from(number)) else {
                continue;
            };
            let due = match pdo.transmission {
                ACYCLIC => pdo.flags & (TOUCHED | FORCED) != 0,
                SAMPLED_ON_SYNC => true,
                _ => count_sync(pdo, tick),
            };
            let Some(buffer) = buffers.get_mut(pdo.buffer_range()).filter(|_| due) else {
                continue;
            };
            let mut payload = [0; 64];
            pack(runs.get(pdo.runs), memory, &mut payload);
            let unchanged = is_kept(buffer, &payload);
            let skip = pdo.transmission == ACYCLIC && pdo.flags & FORCED == 0 && unchanged;
            pdo.flags &= !(TOUCHED | FORCED);
            if !skip {
                keep(buffer, &payload);
                pdo.flags |= SAMPLED;
                if pdo.transmission != SAMPLED_ON_SYNC {
                    self.queue.push(number.into(), pdo, shared);
                }
            }
        }
    }

    /// Answers a remote frame. These are rare, so they have no table.
    pub fn request(&mut self, id: u16, shared: &mut Shared) {
        for (number, pdo) in self.compiled.in_use().iter_mut().enumerate() {
            if pdo.id != id || id == 0 || !pdo.answers_remote() {
                continue;
            }
            match pdo.transmission {
                // It is sampled and sent at a SYNC, as always.
                0..=LAST_CYCLIC => pdo.flags |= FORCED,
                _ => {
                    pdo.flags |= FORCED;
                    self.queue.push(number, pdo, shared);
                }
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
        self.queue.push(number, pdo, shared);
    }

    /// Event-driven TPDOs are packed only now, so they carry the newest values however long they waited.
    #[cfg_attr(not(target_os = "none"), inline(always))]
    pub fn send(&mut self, now: Instant, sync: &Sync, shared: &mut Shared, host: &mut impl Host) {
        let Compiled {
            pdos,
            runs,
            buffers,
            ..
        } = &mut self.compiled;
        loop {
            let number = usize::from(self.queue.first).wrapping_sub(1);
            let Some(pdo) = pdos.get_mut(number) else {
                break;
            };
            if pdo.partner != 0 && (!host.is_good(pdo.partner) || self.dismissed.includes(pdo))
                || !host.is_complete(runs.get(pdo.runs))
            {
                withhold(number, pdo, now, shared);
                self.queue.pop(number);
                continue;
            }
            let buffer = buffers.get_mut(pdo.buffer_range()).unwrap_or(&mut []);
            let mut frame = CanFrame {
                id: pdo.id.into(),
                len: pdo.len,
                flags: shared.frame_flags,
                data: [0; 64],
            };
            let fresh = pdo.transmission >= ON_REQUEST;
            let wanted = if fresh {
                pack(
                    runs.get(pdo.runs),
                    host.dictionary().memory(),
                    &mut frame.data,
                );
                pdo.flags & FORCED != 0 || !is_kept(buffer, &frame.data)
            } else {
                recall(pdo, buffer, &mut frame, sync.window_is_open(now))
            };
            if wanted {
                if !shared.transmit(&frame, host) {
                    return;
                }
                keep(buffer, &frame.data);
                pdo.flags |= LIVE;
                if pdo.inhibit | pdo.event_millis != 0 && pdo.transmission >= FIRST_EVENT_DRIVEN {
                    start_timer(number, pdo, now, shared);
                }
            }
            pdo.flags &= if fresh {
                !(QUEUED | TOUCHED | FORCED)
            } else {
                !QUEUED
            };
            self.queue.pop(number);
        }
        shared.done(work::TPDO);
    }
}

#[cfg_attr(not(target_os = "none"), inline(always))]
fn trigger(number: usize, pdo: &mut Pdo, reason: u8, queue: &mut Queue, shared: &mut Shared) {
    pdo.flags |= reason;
    if pdo.transmission != ACYCLIC {
        queue.push(number, pdo, shared);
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
    let Some(pdo) = compiled.pdos.get_mut(usize::from(number)) else {
        return;
    };
    let state = compiled.buffers.get_mut(pdo.merge_range());
    let runs = compiled.runs.get(pdo.runs);
    let reason = match Merge::note(state.unwrap_or(&mut []), runs, span, is_loss) {
        Outcome::Wait => return,
        Outcome::SendIfChanged => TOUCHED,
        Outcome::Send => FORCED,
    };
    trigger(number.into(), pdo, reason, queue, shared);
}

/// Tells whether a cyclic TPDO is due at this SYNC.
fn count_sync(pdo: &mut Pdo, tick: Tick) -> bool {
    if pdo.counter == 0 {
        pdo.counter = match (pdo.sync_start, tick.counter) {
            (0, _) | (_, 0) => pdo.transmission as PdoCount,
            (start, counter) if start == counter => 1,
            _ => return false,
        };
    }
    pdo.counter -= 1;
    let due = pdo.counter == 0;
    if due {
        pdo.counter = pdo.transmission as PdoCount;
    }
    due
}

/// Fills a frame with the sample taken at SYNC, and tells whether it may still be sent.
#[inline(never)]
fn recall(pdo: &mut Pdo, buffer: &[u8], frame: &mut CanFrame, window_is_open: bool) -> bool {
    frame
        .data
        .iter_mut()
        .zip(buffer)
        .for_each(|(to, from)| *to = *from);
    let in_time = window_is_open || pdo.transmission == SAMPLED_ON_SYNC;
    if !in_time {
        // Its change has not been told yet.
        pdo.flags |= FORCED;
    }
    pdo.flags & SAMPLED != 0 && in_time
}

/// It goes out at its next chance, changed or not.
#[cold]
fn withhold(number: usize, pdo: &mut Pdo, now: Instant, shared: &mut Shared) {
    pdo.flags = pdo.flags & !QUEUED | FORCED;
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

#[cfg_attr(not(target_os = "none"), inline(always))]
fn pack(runs: &[Run], memory: &[u8], payload: &mut [u8; 64]) {
    runs.iter().for_each(|run| run.pack(memory, payload));
}

#[cfg_attr(not(target_os = "none"), inline(always))]
fn is_kept(buffer: &[u8], payload: &[u8; 64]) -> bool {
    match <&[u8; 8]>::try_from(buffer) {
        Ok(word) => Some(word) == payload.first_chunk(),
        Err(_) => payload.starts_with(buffer),
    }
}

#[cfg_attr(not(target_os = "none"), inline(always))]
fn keep(buffer: &mut [u8], payload: &[u8; 64]) {
    match (
        <&mut [u8; 8]>::try_from(&mut *buffer),
        payload.first_chunk(),
    ) {
        (Ok(word), Some(first)) => *word = *first,
        _ => buffer
            .iter_mut()
            .zip(payload)
            .for_each(|(to, from)| *to = *from),
    }
}
