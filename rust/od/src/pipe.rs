//! The transfer interface: one read or write on its way from a requester to a responder.
//!
//! A protocol's server is a requester, as is a manager that configures a node. A protocol's client is
//! a responder, as is the local dictionary ([`crate::serve`]). Neither end calls the other: their
//! owner lets each work on the pipe in turn. A full or empty buffer is the back-pressure.

mod routed;

use crate::{Abort, Address, DataType, Route};
use routed::Leg;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[repr(u8)]
pub enum Direction {
    /// The responder produces the bytes.
    Read,
    /// The requester produces the bytes.
    Write,
}

/// What the producer has said about the number of bytes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[repr(u8)]
pub enum Size {
    Unknown,
    Exact(u32),
    /// Up to four bytes, of which only the entry's type tells how many count.
    Padded,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[repr(u8)]
pub enum Phase {
    Idle,
    /// The responder has yet to accept. A writer may already push.
    Requested,
    Open,
    /// The responder has finished: a write has taken effect, or all of a read has been produced and
    /// checked. A reader may still have bytes to consume.
    Done,
    Aborted(Abort),
}

/// Own one as `Pipe<[u8; N]>`; a reference to that coerces to `&mut Pipe`.
#[repr(C)]
pub struct Pipe<B: ?Sized = [u8]> {
    direction: Direction,
    serial: u8,
    ended: bool,
    leg: Leg,
    route: Route,
    pub(crate) deferred: bool,
    data_type: DataType,
    phase: Phase,
    address: Address,
    size: Size,
    produced: u32,
    /// Which contents or which staging the local dictionary began this transfer with.
    pub(crate) revision: u32,
    start: usize,
    end: usize,
    buffer: B,
}

const NO_TYPE: DataType = DataType(0);

impl<const N: usize> Pipe<[u8; N]> {
    #[allow(clippy::new_without_default)]
    pub const fn new() -> Self {
        const { assert!(N >= 8, "a pipe must hold any number whole") };
        Self {
            phase: Phase::Idle,
            direction: Direction::Read,
            address: Address::new(0, 0),
            size: Size::Unknown,
            data_type: NO_TYPE,
            serial: 0,
            ended: false,
            leg: Leg::Local,
            route: Route::to(0, 0),
            deferred: false,
            produced: 0,
            revision: 0,
            start: 0,
            end: 0,
            buffer: [0; N],
        }
    }
}

impl<B: ?Sized> Pipe<B> {
    /// Starts a read in place of whatever went before. `expected` is the entry's type, if known.
    pub fn request_read(&mut self, address: Address, expected: Option<DataType>) {
        self.request(Direction::Read, address, Size::Unknown, expected);
    }

    /// Starts a write in place of whatever went before.
    pub fn request_write(&mut self, address: Address, size: Size, data_type: Option<DataType>) {
        self.request(Direction::Write, address, size, data_type);
    }

    #[inline(never)]
    fn request(
        &mut self,
        direction: Direction,
        address: Address,
        size: Size,
        of: Option<DataType>,
    ) {
        (self.phase, self.direction, self.address) = (Phase::Requested, direction, address);
        (self.size, self.data_type) = (size, of.unwrap_or(NO_TYPE));
        (self.serial, self.deferred, self.leg) = (self.serial.wrapping_add(1), false, Leg::Local);
        (self.ended, self.produced, self.start, self.end) = (false, 0, 0, 0);
    }

    #[inline(never)]
    pub fn accept_read(&mut self, size: Size, data_type: Option<DataType>) {
        if self.phase == Phase::Requested {
            (self.phase, self.size) = (Phase::Open, size);
            self.data_type = data_type.unwrap_or(self.data_type);
        }
    }

    #[inline(never)]
    pub fn accept_write(&mut self) {
        if self.phase == Phase::Requested {
            self.phase = Phase::Open;
        }
    }

    /// Points a request that has not been accepted yet at another entry.
    pub fn redirect(&mut self, address: Address) {
        if self.phase == Phase::Requested {
            self.address = address;
        }
    }

    /// Supplies a type that the carrier did not state.
    pub fn assume_type(&mut self, data_type: DataType) {
        if self.data_type == NO_TYPE {
            self.data_type = data_type;
        }
    }

    /// The producer has pushed its last byte. This aborts a transfer that fell short of its stated
    /// size, cuts a padded value to its type if that is known, and completes a read.
    pub fn end(&mut self) {
        if !self.is_active() {
            return;
        }
        match self.size {
            Size::Exact(size) if self.produced < size => return self.abort(Abort::TOO_SHORT),
            Size::Padded => self.cut_to_type(),
            _ => {}
        }
        self.ended = true;
        if self.direction == Direction::Read {
            self.phase = Phase::Done;
        }
    }

    /// Drops the bytes beyond the type's size, if the type is known and nothing has been consumed.
    pub fn cut_to_type(&mut self) {
        let whole = self.consumed() == 0;
        if let Some(size) = self
            .data_type
            .size()
            .filter(|&size| whole && size <= self.len())
        {
            self.end = self.start + size;
            (self.produced, self.size) = (size as u32, Size::Exact(size as u32));
        }
    }

    /// The responder has carried out a write.
    #[inline(never)]
    pub fn complete(&mut self) {
        if self.is_active() {
            self.phase = Phase::Done;
        }
    }

    /// Either end gives up. The first reason stands.
    #[inline(never)]
    pub fn abort(&mut self, abort: Abort) {
        if self.is_active() {
            self.phase = Phase::Aborted(abort);
        }
    }

    /// The requester is through with the transfer.
    pub fn close(&mut self) {
        self.phase = Phase::Idle;
    }

    #[inline(never)]
    pub fn consume(&mut self, count: usize) {
        self.start += count.min(self.len());
    }

    pub fn phase(&self) -> Phase {
        self.phase
    }

    /// Whether the responder has work left.
    pub fn is_active(&self) -> bool {
        matches!(self.phase, Phase::Requested | Phase::Open)
    }

    /// Whether [`crate::serve`] has left this transfer to a responder that answers later.
    pub fn is_deferred(&self) -> bool {
        self.deferred
    }

    pub fn direction(&self) -> Direction {
        self.direction
    }

    pub fn address(&self) -> Address {
        self.address
    }

    pub fn size(&self) -> Size {
        self.size
    }

    pub fn data_type(&self) -> Option<DataType> {
        (self.data_type != NO_TYPE).then_some(self.data_type)
    }

    /// Changes with each request, so a responder can tell that its transfer was replaced.
    pub fn serial(&self) -> u8 {
        self.serial
    }

    /// Whether the bytes in the buffer are the last ones.
    pub fn is_ended(&self) -> bool {
        self.ended
    }

    pub fn produced(&self) -> u32 {
        self.produced
    }

    pub fn consumed(&self) -> u32 {
        self.produced - self.len() as u32
    }

    /// Differs between two moments if either end has done something in between.
    pub fn progress(&self) -> (u32, u32, bool, Phase) {
        (self.produced, self.consumed(), self.ended, self.phase)
    }

    fn len(&self) -> usize {
        self.end - self.start
    }
}

impl Pipe {
    /// The bytes that are waiting. They stay until consumed, so a carrier can send them again.
    pub fn data(&self) -> &[u8] {
        self.buffer.get(self.start..self.end).unwrap_or(&[])
    }

    pub fn capacity(&self) -> usize {
        self.buffer.len()
    }

    pub fn room(&self) -> usize {
        self.capacity() - self.len()
    }

    /// Answers a read with a number.
    pub fn give_number(&mut self, data_type: DataType, value: u64) {
        let size = data_type.size().unwrap_or(0);
        self.give_bytes(data_type, value.to_le_bytes().get(..size).unwrap_or(&[]));
    }

    /// Answers a read with as much as fits of `bytes`, which must be the same at each call.
    pub fn give_bytes(&mut self, data_type: DataType, bytes: &[u8]) {
        let size = Size::Exact(bytes.len() as u32);
        self.accept_read(size, Some(data_type));
        let rest = bytes.get(self.produced as usize..).unwrap_or(&[]);
        if self.size != size {
            // Another client replaced the contents while this one was reading them.
            self.abort(Abort::DEVICE_STATE);
        } else if self.push(rest) == rest.len() {
            self.end();
        }
    }

    /// Whether a producer's source still has the `revision` that it had before the first byte.
    pub fn keeps_revision(&mut self, revision: u32) -> bool {
        if self.produced == 0 {
            self.revision = revision;
        }
        self.revision == revision
    }

    /// Accepts the write of a number of `size` bytes, and yields it once, when all of it has come.
    pub fn take_number(&mut self, size: usize) -> Result<Option<u64>, Abort> {
        let arrived = self.len();
        let len = match self.size {
            _ if self.consumed() != 0 => return Ok(None),
            Size::Exact(stated) => stated as usize,
            Size::Padded => arrived.min(size),
            Size::Unknown if self.ended => arrived,
            Size::Unknown => arrived.max(size),
        };
        if len != size {
            return Err(if len > size {
                Abort::TOO_LONG
            } else {
                Abort::TOO_SHORT
            });
        }
        self.accept_write();
        if !self.ended {
            return Ok(None);
        }
        let value = crate::bits::from_le(self.data().get(..size).ok_or(Abort::TOO_SHORT)?);
        self.consume(arrived);
        Ok(Some(value))
    }

    /// Takes as many bytes as fit and returns their number. Going past a stated size aborts.
    pub fn push(&mut self, bytes: &[u8]) -> usize {
        if !self.is_active() || self.ended {
            return 0;
        }
        let limit = if let Size::Exact(size) = self.size {
            size
        } else {
            u32::MAX
        };
        if bytes.len() > limit.saturating_sub(self.produced) as usize {
            self.abort(Abort::TOO_LONG);
            return 0;
        }
        let count = bytes.len().min(self.room());
        if self.end + count > self.capacity() {
            crate::bits::shift(&mut self.buffer, self.start..self.end, 0);
            (self.start, self.end) = (0, self.len());
        }
        if let (Some(from), Some(to)) = (
            bytes.get(..count),
            self.buffer.get_mut(self.end..self.end + count),
        ) {
            crate::bits::copy_bytes(from, to);
        }
        self.end += count;
        self.produced += count as u32;
        count
    }
}
