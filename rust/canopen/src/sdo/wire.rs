//! The frames of classic SDO. A received frame may be short if it holds all that its command names.

use fieldspan_od::wire::{Multiplexer, view};
use fieldspan_od::{Abort, Address, Pipe, Size};
use zerocopy::little_endian::U32;
use zerocopy::{FromBytes, Immutable, IntoBytes, KnownLayout, Unaligned, transmute};

use super::flow::{copy_prefix, known_size};

pub(super) type Frame = [u8; 8];

/// A frame that names an entry: an initiation, its answer, or an abort. `T` is as much of the last
/// four bytes as the reader needs.
#[derive(FromBytes, IntoBytes, KnownLayout, Immutable, Unaligned)]
#[repr(C)]
struct Addressed<T> {
    command: u8,
    entry: Multiplexer,
    data: T,
}

/// Any other frame.
#[derive(IntoBytes)]
#[repr(C)]
struct Plain {
    command: u8,
    data: [u8; SEGMENT_LEN],
}

/// The data bytes in a segment.
pub(super) const SEGMENT_LEN: usize = 7;
pub(super) const EXPEDITED_LEN: u32 = 4;

// Command specifiers, in place in byte 0.
pub(super) const SPECIFIER: u8 = 0xE0;
pub(super) const SEGMENT: u8 = 0x00;
pub(super) const DOWNLOAD: u8 = 0x20;
pub(super) const SEGMENT_TAKEN: u8 = 0x20;
pub(super) const UPLOAD: u8 = 0x40;
pub(super) const DOWNLOAD_ACCEPTED: u8 = 0x60;
pub(super) const SEGMENT_WANTED: u8 = 0x60;
pub(super) const ABORT: u8 = 0x80;

pub(super) const TOGGLE: u8 = 0x10;
const LAST: u8 = 0x01;
const EXPEDITED: u8 = 0x02;
const SIZED: u8 = 0x01;

/// The address that a frame asks to read, if it is a plain upload request.
#[inline]
pub fn upload_request(request: &[u8]) -> Option<Address> {
    address(request).filter(|_| command(request) & SPECIFIER == UPLOAD)
}

/// The answer to an upload of `len` bytes, 1 to 4.
#[inline]
pub fn expedited_upload_response(address: Address, value: u32, len: usize) -> [u8; 8] {
    let unused = 4 - len.clamp(1, 4) as u8;
    let command = UPLOAD | unused << 2 | EXPEDITED | SIZED;
    addressed(command, address, value & u32::MAX >> (8 * unused))
}

/// The frame with which either end gives up.
pub fn abort_frame(address: Address, abort: Abort) -> [u8; 8] {
    addressed(ABORT, address, abort.0)
}

#[inline]
pub(super) fn addressed(command: u8, address: Address, value: u32) -> Frame {
    transmute!(Addressed {
        command,
        entry: Multiplexer::new(address),
        data: U32::new(value),
    })
}

pub(super) fn with_data(command: u8, bytes: &[u8]) -> Frame {
    let mut data = [0; SEGMENT_LEN];
    copy_prefix(bytes, &mut data);
    transmute!(Plain { command, data })
}

/// Byte 0; an empty frame yields a specifier that does not exist.
#[inline]
pub(super) fn command(frame: &[u8]) -> u8 {
    frame.first().copied().unwrap_or(u8::MAX)
}

#[inline]
pub(super) fn address(frame: &[u8]) -> Option<Address> {
    Some(view::<Addressed<()>>(frame)?.0.entry.get())
}

fn value(frame: &[u8]) -> Option<u32> {
    Some(view::<Addressed<U32>>(frame)?.0.data.get())
}

/// What follows the command byte.
pub(super) fn after_command(frame: &[u8]) -> &[u8] {
    frame.split_first().map_or(&[], |(_, rest)| rest)
}

/// What follows the command byte and the entry.
pub(super) fn after_entry(frame: &[u8]) -> &[u8] {
    view::<Addressed<()>>(frame).map_or(&[], |(_, rest)| rest)
}

pub(super) fn abort_code(frame: &[u8]) -> Abort {
    value(frame).map_or(Abort::GENERAL, Abort)
}

pub(super) fn stated_size(frame: &[u8], is_stated: bool) -> Result<Size, Abort> {
    match is_stated {
        true => value(frame).map(Size::Exact).ok_or(Abort::BAD_COMMAND),
        false => Ok(Size::Unknown),
    }
}

/// The size in a download request or upload response, and the data if it is expedited.
pub(super) fn parse_opening(frame: &[u8]) -> Result<(Size, Option<&[u8]>), Abort> {
    let command = command(frame);
    if command & EXPEDITED == 0 {
        return Ok((stated_size(frame, command & SIZED != 0)?, None));
    }
    let data = after_entry(frame);
    let (size, len) = match 4 - (command >> 2 & 3) {
        len if command & SIZED != 0 => (Size::Exact(len.into()), len.into()),
        _ => (Size::Padded, data.len().clamp(1, EXPEDITED_LEN as usize)),
    };
    Ok((size, Some(data.get(..len).ok_or(Abort::TOO_SHORT)?)))
}

/// A download request or upload response for the pipe's data, and whether it is expedited.
pub(super) fn opening(specifier: u8, address: Address, pipe: &Pipe) -> (Frame, bool) {
    let size = known_size(pipe);
    let (command, expedited) = match size {
        Some(EXPEDITED_LEN) if pipe.size() == Size::Padded => (EXPEDITED, true),
        Some(len @ 1..=EXPEDITED_LEN) => ((4 - len as u8) << 2 | EXPEDITED | SIZED, true),
        Some(_) => (SIZED, false),
        None => (0, false),
    };
    let mut value = U32::new(size.unwrap_or(0));
    if expedited {
        copy_prefix(pipe.data(), value.as_mut_bytes());
    }
    (
        addressed(specifier | command, address, value.get()),
        expedited,
    )
}

/// The segment at `offset` in the pipe and whether it is the last, once that can be told.
pub(super) fn peek_segment(pipe: &Pipe, offset: usize) -> Option<(&[u8], bool)> {
    let rest = pipe.data().get(offset..)?;
    match rest.split_at_checked(SEGMENT_LEN) {
        Some((segment, [_, ..])) => Some((segment, false)),
        _ => pipe.is_ended().then_some((rest, true)),
    }
}

/// Takes the next segment out of the pipe, and tells whether it is the last.
pub(super) fn take_segment(toggle: u8, pipe: &mut Pipe) -> Option<(Frame, bool)> {
    let (data, last) = peek_segment(pipe, 0)?;
    let unused = (SEGMENT_LEN - data.len()) as u8;
    let frame = with_data(SEGMENT | toggle | unused << 1 | u8::from(last), data);
    pipe.consume(SEGMENT_LEN);
    Some((frame, last))
}

/// Checks the specifier and the toggle bit of a frame in a segmented transfer.
pub(super) fn expect(frame: &[u8], specifier: u8, toggle: u8) -> Result<(), Abort> {
    match command(frame) {
        command if command & SPECIFIER != specifier => Err(Abort::BAD_COMMAND),
        command if command & TOGGLE != toggle => Err(Abort::TOGGLE),
        _ => Ok(()),
    }
}

/// A segment's data, and whether it is the last.
pub(super) fn parse_segment(frame: &[u8], toggle: u8) -> Result<(&[u8], bool), Abort> {
    expect(frame, SEGMENT, toggle)?;
    let command = command(frame);
    let data = after_command(frame).get(..SEGMENT_LEN - usize::from(command >> 1 & 7));
    Ok((data.ok_or(Abort::TOO_SHORT)?, command & LAST != 0))
}
