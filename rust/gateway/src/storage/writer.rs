//! The one chunk buffer, and the requests that take it to flash: erase, write, read back.

use super::{Area, CHUNK, FlashFailed, FlashRequest, Geometry};
use crate::Io;

#[derive(Clone, Copy, PartialEq, Eq)]
#[repr(u8)]
enum Awaited {
    Nothing,
    Erase,
    Write,
    ReadBack,
    Fetch,
}

#[repr(C)]
pub struct Writer {
    awaited: Awaited,
    pub area: Area,
    /// The buffer is in flash, and has yet to be read back.
    written: bool,
    pub failed: bool,
    filled: u16,
    pub geometry: Geometry,
    /// Where the buffer's bytes belong.
    pub position: u32,
    /// From `position` up to here the area is blank.
    pub erased_to: u32,
    buffer: [u8; CHUNK],
}

impl Writer {
    pub const fn new() -> Self {
        Self {
            awaited: Awaited::Nothing,
            area: Area::BankA,
            geometry: Geometry::ABSENT,
            position: 0,
            erased_to: 0,
            written: false,
            failed: false,
            filled: 0,
            buffer: [0; CHUNK],
        }
    }

    pub fn open(&mut self, area: Area, geometry: Geometry, start: u32) {
        (self.area, self.geometry, self.position, self.erased_to) = (area, geometry, start, start);
        (self.written, self.failed, self.filled) = (false, false, 0);
    }

    pub fn is_busy(&self) -> bool {
        self.awaited != Awaited::Nothing
    }

    pub fn chunk(&self) -> &[u8] {
        self.buffer.get(..self.filled.into()).unwrap_or(&[])
    }

    pub fn is_full(&self) -> bool {
        usize::from(self.filled) == CHUNK
    }

    /// Takes as many bytes as fit, and returns their number.
    pub fn push(&mut self, bytes: &[u8]) -> usize {
        let room = self.buffer.iter_mut().skip(self.filled.into());
        let count = room.zip(bytes).map(|(to, from)| *to = *from).count();
        self.filled += count as u16;
        count
    }

    pub fn drop_chunk(&mut self) {
        self.filled = 0;
    }

    /// Whether the area is blank up to `end`. If not, the next sector is being erased.
    pub fn erase_to(&mut self, end: u32, io: &mut dyn Io) -> bool {
        let is_blank = self.erased_to >= end.min(self.geometry.size);
        if !is_blank {
            let (area, offset, len) = (self.area, self.erased_to, self.geometry.sector);
            self.awaited = Awaited::Erase;
            io.flash(FlashRequest::Erase { area, offset, len });
        }
        is_blank
    }

    /// Whether the buffer is empty. If not, the next step that takes it to flash is under way.
    pub fn flush(&mut self, commits: bool, io: &mut dyn Io) -> bool {
        let (area, offset, len) = (self.area, self.position, usize::from(self.filled));
        if len == 0 {
            return true;
        } else if self.written {
            self.awaited = Awaited::ReadBack;
            io.flash(FlashRequest::Read { area, offset, len });
        } else if self.erase_to(offset + len as u32, io) {
            let padded = len.next_multiple_of(self.geometry.block.max(1).into());
            let data = self.buffer.get_mut(..padded).unwrap_or(&mut []);
            data.iter_mut()
                .skip(len)
                .for_each(|byte| *byte = self.geometry.erased);
            self.awaited = Awaited::Write;
            io.flash(FlashRequest::Write {
                area,
                offset,
                data,
                commits,
            });
        }
        false
    }

    /// Reads from `position` into the buffer.
    pub fn fetch(&mut self, len: usize, io: &mut dyn Io) {
        self.awaited = Awaited::Fetch;
        io.flash(FlashRequest::Read {
            area: self.area,
            offset: self.position,
            len: len.min(CHUNK),
        });
    }

    pub fn done(&mut self, outcome: Result<&[u8], FlashFailed>) {
        let awaited = core::mem::replace(&mut self.awaited, Awaited::Nothing);
        match (awaited, outcome) {
            (Awaited::Nothing, _) => {}
            (Awaited::Erase, Ok(_)) => self.erased_to += self.geometry.sector,
            (Awaited::Write, Ok(_)) => self.written = true,
            (Awaited::ReadBack, Ok(bytes)) if bytes == self.chunk() => {
                self.position += u32::from(self.filled);
                (self.written, self.filled) = (false, 0);
            }
            (Awaited::Fetch, Ok(bytes @ [_, ..])) => _ = self.push(bytes),
            _ => self.failed = true,
        }
    }
}
