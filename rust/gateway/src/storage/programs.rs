//! Other nodes' program images: records that follow one another, each from the start of a sector.
//!
//! The sector after an image is erased before the image counts, so the first sector without a header
//! ends the list, and erasing the very first one empties it.

use core::ops::Range;

use fieldspan_od::{Abort, DataType, Dictionary, Direction, Pipe, PortDictionary, Size};
use heapless::Vec;

use super::job::Job;
use super::objects::PROGRAM_OWNER;
use super::record::{self, Header, kind};
use super::{Area, Flash, Geometry, Storage};
use crate::objects::PORT;

const IMAGES: usize = 8;

#[derive(Clone, Copy)]
struct Image {
    /// The network in the upper byte, and the node.
    owner: u16,
    start: u32,
    len: u32,
    crc: u32,
}

#[repr(C)]
pub struct Programs {
    /// One bit for each port with a reader that waits.
    pub readers: u8,
    /// Where the next record starts.
    pub end: u32,
    /// The bytes that a reader waits for.
    pub wanted: Range<u32>,
    images: Vec<Image, IMAGES>,
}

pub fn owner(dictionary: &PortDictionary<'_>, node: u8) -> u16 {
    u16::from_le_bytes([node, dictionary.parameter(PORT, 1) as u8])
}

impl Programs {
    pub const fn new() -> Self {
        Self {
            images: Vec::new(),
            end: 0,
            wanted: 0..0,
            readers: 0,
        }
    }

    /// An image that has decayed is left out, and so is any older one that it replaced.
    pub fn scan(&mut self, flash: &mut dyn Flash, geometry: Geometry) {
        while self.end < geometry.size
            && let Some(header) = Header::read(flash, Area::Programs, geometry, self.end)
            && (header.version, header.kind) == (record::VERSION, kind::PROGRAM)
            && let Some(contents) = header.contents(geometry, self.end)
        {
            let is_whole = record::has_crc(flash, Area::Programs, contents, header.crc);
            self.add(&header, geometry, is_whole);
        }
    }

    pub fn has_room_for(&self, owner: u16) -> bool {
        !self.images.is_full() || self.find(owner).is_some()
    }

    /// Enters the record at the end of the list. An empty one removes its node's image.
    pub fn add(&mut self, header: &Header, geometry: Geometry, is_whole: bool) {
        let Some(contents) = header.contents(geometry, self.end) else {
            return;
        };
        let (owner, len, crc) = (header.subject as u16, header.len, header.crc);
        self.images.retain(|image| image.owner != owner);
        if is_whole && len != 0 {
            _ = self.images.push(Image {
                owner,
                start: contents.start,
                len,
                crc,
            });
        }
        self.end = contents.end.next_multiple_of(geometry.sector.max(1));
    }

    fn find(&self, owner: u16) -> Option<Image> {
        self.images
            .iter()
            .find(|image| image.owner == owner)
            .copied()
    }

    fn of_node(&self, dictionary: &PortDictionary<'_>, node: u8) -> Option<Image> {
        match dictionary.parameter(PROGRAM_OWNER, node) {
            0 => self.find(owner(dictionary, node)),
            other => self.find(owner(dictionary, other as u8)),
        }
    }
}

impl Storage {
    pub fn program_len(&self, dictionary: &PortDictionary<'_>, node: u8) -> Option<u32> {
        self.programs
            .of_node(dictionary, node)
            .map(|image| image.len)
    }

    /// Feeds a pipe from the chunk that was fetched last, and notes what it needs next.
    pub fn read_program(&mut self, dictionary: &PortDictionary<'_>, node: u8, pipe: &mut Pipe) {
        let Some(image) = self.programs.of_node(dictionary, node) else {
            return pipe.abort(Abort::NO_DATA);
        };
        if !pipe.keeps_revision(image.crc) {
            return pipe.abort(Abort::DEVICE_STATE);
        }
        if pipe.direction() == Direction::Read {
            pipe.accept_read(Size::Exact(image.len), Some(DataType::DOMAIN));
        }
        let offset = image.start + pipe.produced();
        if self.job == Job::Fetch && !self.writer.is_busy() {
            if self.writer.failed && self.writer.position == offset {
                self.job = Job::Idle;
                return pipe.abort(Abort::HARDWARE);
            }
            let skipped = offset.wrapping_sub(self.writer.position) as usize;
            pipe.push(self.writer.chunk().get(skipped..).unwrap_or(&[]));
        }
        if pipe.produced() == image.len {
            pipe.end();
        } else if pipe.is_active() && pipe.room() != 0 {
            self.programs.readers |= 1 << dictionary.port;
            if !self.writer.is_busy() {
                self.programs.wanted = image.start + pipe.produced()..image.start + image.len;
            }
        }
    }

    pub fn wants_program(&self) -> bool {
        !self.programs.wanted.is_empty()
    }
}
