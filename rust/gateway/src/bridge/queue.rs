//! The frames that wait for one port.

use fieldspan_canopen::CanFrame;
use fieldspan_od::capacity::BRIDGE_QUEUE;
use fieldspan_od::{Duration, Instant, bits};
use heapless::Vec;

/// A bus that returns must not be served old commands and set-points.
const MAX_AGE: Duration = Duration::from_millis(1000);
/// Nor a burst of SYNCs.
const MAX_SYNCS: usize = 4;
/// Class, length, flags, CAN-ID (4) and time of arrival (5).
const HEADER: usize = 12;
/// Shorter frames take less room: a classic bus gets nearly four times as many.
const BYTES: usize = BRIDGE_QUEUE * (HEADER + 64);

/// A class waits until those before it are empty. A CAN-ID always has one class, so it keeps its order.
#[derive(Clone, Copy, PartialEq, Eq)]
#[repr(u8)]
pub(super) enum Class {
    Nmt,
    Sync,
    Emergency,
    /// Also boot-up and guarding.
    Heartbeat,
    Data,
}

/// Frames end to end, by class and then by age.
pub(super) struct Queue(Vec<u8, BYTES>);

impl Queue {
    pub const fn new() -> Self {
        Self(Vec::new())
    }

    pub fn clear(&mut self) {
        self.0.clear();
    }

    /// Returns the number of frames dropped. The oldest of the least urgent class give way.
    pub fn push(&mut self, now: Instant, class: Class, frame: &CanFrame) -> u32 {
        let (class, len) = (class as u8, frame.len.min(64));
        let size = HEADER + usize::from(len);
        let mut dropped = 0;
        let syncs = || self.entries().filter(|entry| entry.1 == Class::Sync as u8);
        if class == Class::Sync as u8 && syncs().count() >= MAX_SYNCS {
            let start = syncs().next().map_or(0, |(start, _)| start);
            self.remove(start);
            dropped += 1;
        }
        while self.0.len() + size > BYTES {
            dropped += 1;
            let oldest = |class| self.entries().find(|entry| entry.1 == class);
            match (class..=Class::Data as u8).rev().find_map(oldest) {
                Some((start, _)) => self.remove(start),
                None => return dropped,
            }
        }
        let end = self.0.len();
        // The commonest class goes last, and needs no search.
        let place = (class != Class::Data as u8)
            .then(|| self.entries().find(|entry| entry.1 > class))
            .flatten()
            .map_or(end, |(start, _)| start);
        let ([a, b, c, d], [t0, t1, t2, t3, t4, ..]) =
            (frame.id.to_le_bytes(), tick(now).to_le_bytes());
        let header = [class, len, frame.flags, a, b, c, d, t0, t1, t2, t3, t4];
        _ = self.0.resize(end + size, 0);
        bits::shift(&mut self.0, place..end, place + size);
        let room = self.0.iter_mut().skip(place).take(size);
        room.zip(header.iter().chain(&frame.data))
            .for_each(|(to, from)| *to = *from);
        dropped
    }

    /// Offers frames until one is refused, up to and including class `last`. Returns the number of frames
    /// that had waited too long.
    pub fn drain(
        &mut self,
        now: Instant,
        last: Class,
        mut send: impl FnMut(&CanFrame) -> bool,
    ) -> u32 {
        let (mut rest, mut dropped) = (self.0.as_slice(), 0);
        while let Some((&[class, len, flags, a, b, c, d, t0, t1, t2, t3, t4], tail)) =
            rest.split_first_chunk()
            && let Some((data, tail)) = tail.split_at_checked(len.into())
            && class <= last as u8
        {
            let frame = CanFrame {
                len,
                flags,
                ..CanFrame::new(u32::from_le_bytes([a, b, c, d]), data)
            };
            let since = u64::from_le_bytes([t0, t1, t2, t3, t4, 0, 0, 0]);
            if tick(now).saturating_sub(since) > tick(Instant::ZERO + MAX_AGE) {
                dropped += 1;
            } else if !send(&frame) {
                break;
            }
            rest = tail;
        }
        self.cut(0, self.0.len() - rest.len());
        dropped
    }

    /// Where each frame starts, and its class.
    fn entries(&self) -> impl Iterator<Item = (usize, u8)> {
        let mut next = 0;
        core::iter::from_fn(move || {
            let (start, &[class, len]) = (next, self.0.get(next..)?.first_chunk()?);
            next += HEADER + usize::from(len);
            Some((start, class))
        })
    }

    fn remove(&mut self, start: usize) {
        let len = self.0.get(start + 1).map_or(0, |&len| len.into());
        self.cut(start, HEADER + len);
    }

    fn cut(&mut self, start: usize, size: usize) {
        bits::cut_bytes(&mut self.0, start..start + size);
    }
}

/// About a millisecond. Five bytes of these last for 35 years.
fn tick(now: Instant) -> u64 {
    now.as_micros() >> 10
}
