//! The data of one session on its way between frames and a pipe, which may be smaller than a frame.

use fieldspan_od::{Abort, Pipe, Size};

use super::wire::{self, Addressing, EXPEDITED_LEN, LAST, Payload, SEGMENT_LEN};
use crate::sdo::flow::{Inbox, copy_prefix};

#[repr(C)]
pub(super) struct Segments {
    /// The number of the segment under way.
    pub counter: u8,
    has_counted: bool,
    gathered: u8,
    outbox: [u8; SEGMENT_LEN],
    pub inbox: Inbox<SEGMENT_LEN>,
}

impl Segments {
    pub const fn new() -> Self {
        Self {
            counter: 0,
            has_counted: false,
            inbox: Inbox::new(),
            outbox: [0; SEGMENT_LEN],
            gathered: 0,
        }
    }

    /// Checks the counter in a frame. Stacks differ on whether the first is 0 or 1.
    pub fn check_counter(&mut self, payload: &[u8]) -> Result<(), Abort> {
        let counter = wire::parse_counter(payload)?;
        if counter != self.counter && (self.has_counted || counter != 1) {
            return Err(Abort::BAD_SEQUENCE);
        }
        (self.counter, self.has_counted) = (counter, true);
        Ok(())
    }

    pub fn count(&mut self) {
        self.counter = self.counter.wrapping_add(1);
    }

    /// Takes a frame that should be a segment of the given kind, or the last of them.
    pub fn take(&mut self, kind: u8, payload: &[u8], pipe: &mut Pipe) -> Result<(), Abort> {
        let last = match wire::command(payload) {
            Some(command) if command == kind => self.check_counter(payload).map(|()| false)?,
            Some(command) if command == kind + LAST => true,
            _ => return Err(Abort::BAD_COMMAND),
        };
        let data = wire::parse_segment(payload, last)?;
        // Only a bulk write can send more while the segment before still waits for room.
        if !self.inbox.drain(pipe) {
            return Err(Abort::OUT_OF_MEMORY);
        }
        self.inbox.fill(data, last, pipe);
        Ok(())
    }

    /// The whole transfer in one frame, once all of it is there. It must not be too long for that.
    pub fn expedited(&mut self, command: u8, to: &Addressing, pipe: &mut Pipe) -> Option<Payload> {
        if pipe.size() == Size::Padded {
            // The type may have been looked up after the bytes came.
            pipe.is_ended().then(|| pipe.cut_to_type())?;
        }
        let is_whole = self.gather(pipe) && usize::from(self.gathered) <= EXPEDITED_LEN;
        is_whole.then(|| to.expedited(command, self.gathered(), pipe))
    }

    /// Drops the last byte of an expedited value, unless it is the only one.
    pub fn shorten(&mut self) -> bool {
        let has_more = self.gathered > 1;
        self.gathered -= u8::from(has_more);
        has_more
    }

    /// The next segment of the given kind, and whether it is the last.
    pub fn next(&mut self, kind: u8, to: &Addressing, pipe: &mut Pipe) -> Option<(Payload, bool)> {
        let last = self.gather(pipe);
        let frame = match last {
            true => to.frame(kind + LAST, &[self.gathered], self.gathered()),
            false if pipe.data().is_empty() => return None,
            false => to.frame(kind, &[self.counter], self.gathered()),
        };
        self.gathered = 0;
        Some((frame, last))
    }

    /// Fills the outbox as far as possible, and tells whether it holds the last byte.
    fn gather(&mut self, pipe: &mut Pipe) -> bool {
        let room = self.outbox.get_mut(self.gathered.into()..);
        let room = room.unwrap_or(&mut []);
        let count = room.len().min(pipe.data().len());
        copy_prefix(pipe.data(), room);
        pipe.consume(count);
        self.gathered += count as u8;
        pipe.is_ended() && pipe.data().is_empty()
    }

    fn gathered(&self) -> &[u8] {
        self.outbox.get(..self.gathered.into()).unwrap_or(&[])
    }
}
