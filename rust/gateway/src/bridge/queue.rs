//! The frames that wait for one port.

use fieldspan_canopen::CanFrame;
use fieldspan_od::capacity::BRIDGE_QUEUE;
use fieldspan_od::{Duration, Instant};
use heapless::Deque;

/// A bus that returns must not be served old commands and set-points.
const MAX_AGE: Duration = Duration::from_millis(1000);
/// A manager starts its nodes one after another, and a reset makes them all send their boot-up at once.
const URGENT: usize = if BRIDGE_QUEUE > 32 { BRIDGE_QUEUE } else { 32 };

/// A class waits until those before it are empty. A CAN-ID always has one class, so it keeps its order.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Class {
    /// NMT and SYNC.
    Command,
    /// EMCY, boot-up and heartbeat.
    Status,
    Data,
}

/// A frame with room for `N` bytes.
#[derive(Clone, Copy)]
struct Waiting<const N: usize> {
    since: Instant,
    id: u32,
    len: u8,
    flags: u8,
    data: [u8; N],
}

struct Line<const N: usize, const DEPTH: usize>(Deque<Waiting<N>, DEPTH>);

impl<const N: usize, const DEPTH: usize> Line<N, DEPTH> {
    /// Returns the number of frames dropped: the newest data is the one worth keeping.
    fn push(&mut self, since: Instant, frame: &CanFrame) -> u32 {
        let Some(&data) = frame
            .data
            .first_chunk()
            .filter(|_| usize::from(frame.len) <= N)
        else {
            return 1;
        };
        let dropped = self.0.is_full() && self.0.pop_front().is_some();
        _ = self.0.push_back(Waiting {
            since,
            id: frame.id,
            len: frame.len,
            flags: frame.flags,
            data,
        });
        dropped.into()
    }

    /// Tells whether the line is empty now.
    fn drain(
        &mut self,
        now: Instant,
        dropped: &mut u32,
        send: &mut impl FnMut(&CanFrame) -> bool,
    ) -> bool {
        while let Some(&Waiting {
            since,
            id,
            len,
            flags,
            ref data,
        }) = self.0.front()
        {
            let mut frame = CanFrame {
                id,
                len,
                flags,
                data: [0; 64],
            };
            frame
                .data
                .iter_mut()
                .zip(data)
                .for_each(|(to, from)| *to = *from);
            if now.since(since) > MAX_AGE {
                *dropped += 1;
            } else if !send(&frame) {
                return false;
            }
            self.0.pop_front();
        }
        true
    }
}

pub(super) struct Queue {
    commands: Line<8, URGENT>,
    status: Line<20, URGENT>,
    data: Line<64, BRIDGE_QUEUE>,
}

impl Queue {
    pub const fn new() -> Self {
        Self {
            commands: Line(Deque::new()),
            status: Line(Deque::new()),
            data: Line(Deque::new()),
        }
    }

    pub fn clear(&mut self) {
        self.commands.0.clear();
        self.status.0.clear();
        self.data.0.clear();
    }

    /// Returns the number of frames dropped.
    pub fn push(&mut self, now: Instant, class: Class, frame: &CanFrame) -> u32 {
        match class {
            Class::Command => self.commands.push(now, frame),
            Class::Status => self.status.push(now, frame),
            Class::Data => self.data.push(now, frame),
        }
    }

    /// Offers frames until one is refused, up to and including class `last`. Returns the number of frames
    /// that had waited too long.
    pub fn drain(
        &mut self,
        now: Instant,
        last: Class,
        mut send: impl FnMut(&CanFrame) -> bool,
    ) -> u32 {
        let mut dropped = 0;
        _ = self.commands.drain(now, &mut dropped, &mut send)
            && last > Class::Command
            && self.status.drain(now, &mut dropped, &mut send)
            && last > Class::Status
            && self.data.drain(now, &mut dropped, &mut send);
        dropped
    }
}
