//! The data phase of a block transfer, which is the same for download and upload.

use fieldspan_od::wire::view;
use fieldspan_od::{Abort, Address, Pipe, Size};
use zerocopy::little_endian::U16;

use super::flow::{Inbox, Wait, copy_prefix, known_size};
use super::wire::{self, Frame, SEGMENT_LEN};

// Command specifiers, named for the end that sends them, and their sub-commands.
pub(super) const RECEIVER: u8 = 0xA0;
pub(super) const SENDER: u8 = 0xC0;
const RECEIVER_MASK: u8 = 0xE3;
const SENDER_MASK: u8 = 0xE1;
pub(super) const CONFIRM: u8 = RECEIVER | 1;
const ACKNOWLEDGE: u8 = RECEIVER | 2;
pub(super) const START: u8 = RECEIVER | 3;
const END: u8 = SENDER | 1;

const WITH_CRC: u8 = 0x04;
const SIZED: u8 = 0x02;
const LAST: u8 = 0x80;
const MOST_SEGMENTS: u8 = 127;

/// The pipe that can repeat any block: its bytes, and one more to see that they are not the last.
pub(super) const FULL_PIPE: usize = MOST_SEGMENTS as usize * SEGMENT_LEN + 1;

/// The command of a frame from the receiving end, without its flags.
pub(super) fn receiver_command(frame: &[u8]) -> u8 {
    wire::command(frame) & RECEIVER_MASK
}

/// The command of a frame from the sending end, without its flags.
pub(super) fn sender_command(frame: &[u8]) -> u8 {
    wire::command(frame) & SENDER_MASK
}

/// CRC-16/XMODEM, a byte at a time without a table.
pub(super) fn crc(crc: u16, bytes: &[u8]) -> u16 {
    bytes.iter().fold(crc, |crc, &byte| {
        let x = crc >> 8 ^ u16::from(byte);
        let x = x ^ x >> 4;
        crc << 8 ^ x << 12 ^ x << 5 ^ x
    })
}

/// The size up to which an upload request would rather do without blocks, or 0.
pub(super) fn threshold(request: &[u8]) -> u8 {
    match *wire::after_entry(request) {
        [_block_size, threshold, ..] => threshold,
        _ => 0,
    }
}

fn block_size(fields: &[u8]) -> Result<u8, Abort> {
    match *fields.first().ok_or(Abort::BAD_COMMAND)? {
        size @ 1..=MOST_SEGMENTS => Ok(size),
        _ => Err(Abort::BAD_BLOCK_SIZE),
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
#[repr(u8)]
enum Sending {
    Segments,
    AwaitAcknowledge,
    EndDue,
    AwaitConfirm,
}

/// Leaves a block in the pipe until it is acknowledged, as far as the pipe can hold it.
pub(super) struct Sender {
    step: Sending,
    size: u8,
    sent: u8,
    /// The segments of this block that have left the pipe and cannot be repeated.
    released: u8,
    sent_last: bool,
    unused: u8,
    with_crc: bool,
    crc: u16,
}

impl Sender {
    pub const fn new() -> Self {
        Self {
            step: Sending::Segments,
            size: 0,
            sent: 0,
            released: 0,
            sent_last: false,
            unused: 0,
            with_crc: false,
            crc: 0,
        }
    }

    /// The sender's half of the initiation.
    pub fn opening(address: Address, pipe: &Pipe) -> Frame {
        let (sized, size) = known_size(pipe).map_or((0, 0), |size| (SIZED, size));
        wire::addressed(SENDER | WITH_CRC | sized, address, size)
    }

    /// Starts from the receiver's half of the initiation.
    pub fn start(&mut self, opening: &[u8]) -> Result<(), Abort> {
        *self = Self::new();
        self.size = block_size(wire::after_entry(opening))?;
        self.with_crc = wire::command(opening) & WITH_CRC != 0;
        Ok(())
    }

    pub fn size(&self) -> u8 {
        self.size
    }

    pub fn wait(&self) -> Wait {
        match self.step {
            Sending::Segments | Sending::EndDue => Wait::Pipe,
            _ => Wait::Peer,
        }
    }

    /// Tells whether the receiver has confirmed the whole transfer.
    pub fn receive(&mut self, frame: &[u8], pipe: &mut Pipe) -> Result<bool, Abort> {
        match (self.step, receiver_command(frame)) {
            (Sending::AwaitConfirm, CONFIRM) => return Ok(true),
            // Some receivers report a gap at once, before the block is through.
            (Sending::Segments | Sending::AwaitAcknowledge, ACKNOWLEDGE) => {}
            _ => return Err(Abort::BAD_COMMAND),
        }
        let (&arrived, rest) = view::<u8>(wire::after_command(frame)).ok_or(Abort::BAD_COMMAND)?;
        if arrived > self.sent {
            return Err(Abort::BAD_SEQUENCE);
        }
        if arrived < self.released {
            return Err(Abort::OUT_OF_MEMORY);
        }
        self.release(arrived, pipe);
        if self.sent_last && arrived == self.sent {
            self.step = Sending::EndDue;
        } else {
            (self.step, self.size) = (Sending::Segments, block_size(rest)?);
        }
        (self.sent, self.released, self.sent_last) = (0, 0, false);
        Ok(false)
    }

    pub fn next_frame(&mut self, pipe: &mut Pipe) -> Option<Frame> {
        match self.step {
            Sending::Segments => self.next_segment(pipe),
            Sending::EndDue => {
                self.step = Sending::AwaitConfirm;
                let crc = if self.with_crc { self.crc } else { 0 };
                Some(wire::with_data(END | self.unused << 2, &crc.to_le_bytes()))
            }
            _ => None,
        }
    }

    fn next_segment(&mut self, pipe: &mut Pipe) -> Option<Frame> {
        let offset = usize::from(self.sent - self.released) * SEGMENT_LEN;
        let Some((data, last)) = wire::peek_segment(pipe, offset) else {
            let block_fits = pipe.capacity() > usize::from(self.size) * SEGMENT_LEN;
            if !block_fits && pipe.room() < pipe.capacity() / 2 {
                self.release_sent(pipe);
            }
            return None;
        };
        self.sent += 1;
        (self.sent_last, self.unused) = (last, (SEGMENT_LEN - data.len()) as u8);
        if last || self.sent == self.size {
            self.step = Sending::AwaitAcknowledge;
        }
        let flag = if last { LAST } else { 0 };
        Some(wire::with_data(flag | self.sent, data))
    }

    pub fn release_sent(&mut self, pipe: &mut Pipe) {
        self.release(self.sent, pipe);
    }

    fn release(&mut self, up_to: u8, pipe: &mut Pipe) {
        let len = usize::from(up_to - self.released) * SEGMENT_LEN;
        self.crc = crc(self.crc, pipe.data().get(..len).unwrap_or(pipe.data()));
        pipe.consume(len);
        self.released = up_to;
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
#[repr(u8)]
enum Receiving {
    Segments,
    AcknowledgeDue,
    AwaitEnd,
    Ended,
}

/// Asks for no more segments than it has room for.
pub(super) struct Receiver {
    step: Receiving,
    size: u8,
    arrived: u8,
    /// A segment has come since the last acknowledgement, in order or not.
    heard: bool,
    /// The last block was cut short, so its stragglers may come before the next segment 1.
    after_gap: bool,
    /// The last segment, kept until the end frame says how much of it counts.
    tail: [u8; SEGMENT_LEN],
    tail_len: u8,
    has_tail: bool,
    with_crc: bool,
    crc: u16,
    inbox: Inbox<SEGMENT_LEN>,
}

impl Receiver {
    pub const fn new() -> Self {
        Self {
            step: Receiving::Segments,
            size: 0,
            arrived: 0,
            heard: false,
            after_gap: false,
            tail: [0; SEGMENT_LEN],
            tail_len: 0,
            has_tail: false,
            with_crc: false,
            crc: 0,
            inbox: Inbox::new(),
        }
    }

    /// The receiver's half of the initiation. Only an upload has a `threshold`.
    pub fn opening(&mut self, address: Address, pipe: &Pipe, threshold: u8) -> Frame {
        self.choose_size(pipe);
        let parameters = u16::from_le_bytes([self.size, threshold]);
        wire::addressed(RECEIVER | WITH_CRC, address, parameters.into())
    }

    /// Starts from the sender's half of the initiation and returns the size stated there.
    pub fn start(&mut self, opening: &[u8]) -> Result<Size, Abort> {
        let command = wire::command(opening);
        *self = Self {
            size: self.size,
            with_crc: command & WITH_CRC != 0,
            ..Self::new()
        };
        wire::stated_size(opening, command & SIZED != 0)
    }

    /// Whether frames are segments now, which carry a number in place of a command.
    pub fn is_in_block(&self) -> bool {
        matches!(self.step, Receiving::Segments | Receiving::AcknowledgeDue)
    }

    /// Whether more segments of this block are expected.
    pub fn awaits_segments(&self) -> bool {
        self.step == Receiving::Segments
    }

    pub fn wait(&self) -> Wait {
        match self.step {
            Receiving::Segments if self.heard => Wait::PeerBriefly,
            Receiving::Segments | Receiving::AwaitEnd => Wait::Peer,
            _ => Wait::Pipe,
        }
    }

    /// After a silence, takes the rest of a begun block as lost. Tells whether there was one.
    pub fn cut_block(&mut self) -> bool {
        let begun = self.awaits_segments() && self.heard;
        if begun {
            (self.step, self.after_gap) = (Receiving::AcknowledgeDue, true);
        }
        begun
    }

    pub fn receive(&mut self, frame: &[u8], pipe: &mut Pipe) -> Result<(), Abort> {
        match self.step {
            Receiving::Segments => self.receive_segment(frame, pipe),
            Receiving::AcknowledgeDue => Ok(()),
            Receiving::AwaitEnd if sender_command(frame) == END => self.receive_end(frame, pipe),
            _ => Err(Abort::BAD_COMMAND),
        }
    }

    fn receive_segment(&mut self, frame: &[u8], pipe: &mut Pipe) -> Result<(), Abort> {
        let command = wire::command(frame);
        let (number, last) = (command & !LAST, command & LAST != 0);
        if number == 0 {
            return Err(Abort::BAD_SEQUENCE);
        }
        let data = wire::after_command(frame);
        let data = data.get(..SEGMENT_LEN).unwrap_or(data);
        let in_order = number == self.arrived + 1 && (last || data.len() == SEGMENT_LEN);
        self.heard = true;
        if in_order {
            (self.arrived, self.after_gap) = (number, false);
            if last {
                copy_prefix(data, &mut self.tail);
                (self.tail_len, self.has_tail) = (data.len() as u8, true);
            } else {
                self.crc = crc(self.crc, data);
                self.inbox.fill(data, false, pipe);
            }
        }
        if (last || number == self.size) && !self.after_gap {
            (self.step, self.after_gap) = (Receiving::AcknowledgeDue, !in_order);
        }
        Ok(())
    }

    fn receive_end(&mut self, frame: &[u8], pipe: &mut Pipe) -> Result<(), Abort> {
        let len = SEGMENT_LEN as u8 - (wire::command(frame) >> 2 & 7);
        let data = self.tail.get(..len.into()).filter(|_| len <= self.tail_len);
        let data = data.ok_or(Abort::TOO_SHORT)?;
        if self.with_crc {
            let (stated, _) = view::<U16>(wire::after_command(frame)).ok_or(Abort::BAD_COMMAND)?;
            if stated.get() != crc(self.crc, data) {
                return Err(Abort::BAD_CRC);
            }
        }
        self.inbox.fill(data, true, pipe);
        self.step = Receiving::Ended;
        Ok(())
    }

    /// The acknowledgement, once it is due and the block is in the pipe.
    pub fn next_frame(&mut self, pipe: &mut Pipe) -> Option<Frame> {
        if !self.inbox.drain(pipe) || self.step != Receiving::AcknowledgeDue {
            return None;
        }
        self.choose_size(pipe);
        let frame = wire::with_data(ACKNOWLEDGE, &[self.arrived, self.size]);
        (self.arrived, self.heard) = (0, false);
        self.step = match self.has_tail {
            true => Receiving::AwaitEnd,
            false => Receiving::Segments,
        };
        Some(frame)
    }

    fn choose_size(&mut self, pipe: &Pipe) {
        let room = pipe.room();
        self.size = match pipe.size() {
            Size::Exact(size) if size.saturating_sub(pipe.produced()) as usize <= room => {
                MOST_SEGMENTS
            }
            // The inbox holds one segment more.
            _ => (room / SEGMENT_LEN + 1).min(MOST_SEGMENTS.into()) as u8,
        };
    }
}
