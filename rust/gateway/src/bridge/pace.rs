//! The pause between the segments of a bulk write to a classic node. USDO states it once, before any
//! data, and has no other flow control.

use fieldspan_od::{Duration, Instant};

/// A frame of eight bytes has 111 bits before stuffing, and this many if its data is all 00h or FFh.
pub(super) const FRAME_BITS: u32 = 125;
/// Allows for stuffing, and for a quarter more time making up for only a fifth of the bus.
const BITS_PER_BYTE: u32 = 11;
/// The most that is added for other traffic, in 256ths.
const MOST_ROOM: u32 = 64;

/// How many bytes a second the bridged buses carry besides transfers. All sides count together.
pub(super) struct Load {
    was_outrun: bool,
    last_rate: u32,
    since: Instant,
}

impl Load {
    pub const fn new() -> Self {
        Self {
            was_outrun: false,
            last_rate: 0,
            since: Instant::ZERO,
        }
    }

    /// `bytes` have been counted since the last rate was worked out.
    pub(super) fn update(&mut self, now: Instant, bytes: &mut u32) {
        // Near enough to seconds.
        let seconds = (now.since(self.since).as_micros() >> 20) as u32;
        if let Some(rate) = bytes.checked_div(seconds) {
            (*bytes, self.last_rate, self.since) = (0, rate, now);
        }
    }

    /// A bulk write has filled its pipe, so all later ones get the longest pause.
    pub(super) fn note_outrun(&mut self) {
        self.was_outrun = true;
    }

    /// `frame_time` is what one block segment of 7 bytes takes, with its share of the acknowledgement.
    pub(super) fn pause(&self, bytes: u32, frame_time: u32, bitrate: u32) -> Duration {
        let rate = bytes.max(self.last_rate).min(u16::MAX.into());
        let room = match (rate * BITS_PER_BYTE * 256).checked_div(bitrate) {
            Some(room) if !self.was_outrun => room.min(MOST_ROOM),
            _ => MOST_ROOM,
        };
        Duration::from_micros((u64::from(frame_time) * u64::from((256 + room) * 60 / 7)) >> 8)
    }
}
