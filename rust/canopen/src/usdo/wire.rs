//! The frames of USDO. Lengths come from their fields, as a frame may be padded.

use core::{fmt, ops::Deref};

use fieldspan_od::{Abort, Address, DataType, Duration, Pipe, Route, Size, role};

use super::code;
use super::remote::{self, INDICATION};
use crate::CanFrame;
use crate::sdo::flow::{copy_prefix, known_size};

/// The destination that all servers obey.
pub const BROADCAST: u8 = 0;

pub(super) const EXPEDITED_LEN: usize = 56;
pub(super) const SEGMENT_LEN: usize = 60;

// Requests. The answer to each is its command plus `ANSWER`.
pub(super) const WRITE: u8 = 0x01;
pub(super) const OPEN_WRITE: u8 = 0x02;
pub(super) const WRITE_SEGMENT: u8 = 0x03;
pub(super) const OPEN_BULK: u8 = 0x06;
pub(super) const BULK_SEGMENT: u8 = 0x07;
pub(super) const READ: u8 = 0x11;
pub(super) const READ_SEGMENT: u8 = 0x13;
pub(super) const ANSWER: u8 = 0x20;
/// Added to the command of any segment, this marks the last one.
pub(super) const LAST: u8 = 1;

pub(super) const WRITTEN: u8 = WRITE + ANSWER;
pub(super) const WRITE_OPENED: u8 = OPEN_WRITE + ANSWER;
pub(super) const BULK_OPENED: u8 = OPEN_BULK + ANSWER;
pub(super) const BULK_WRITTEN: u8 = BULK_SEGMENT + LAST + ANSWER;
pub(super) const VALUE: u8 = READ + ANSWER;
pub(super) const READ_OPENED: u8 = 0x32;
pub(super) const ABORT: u8 = 0x7F;

const UNKNOWN_SIZE: u32 = u32::MAX;
const PROCESSING_UNIT_MICROS: u64 = 100;
const CUT_SHORT: Abort = code::wrap(code::BAD_LENGTH);

/// The data of one frame, padded with zeros to a length that CAN FD has.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Payload {
    pub bytes: [u8; 64],
    pub len: u8,
}

impl Deref for Payload {
    type Target = [u8];

    fn deref(&self) -> &[u8] {
        self.bytes.get(..self.len.into()).unwrap_or(&[])
    }
}

impl fmt::Debug for Payload {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:02X?}", &**self)
    }
}

/// What the owner of the sessions needs to know of a frame.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Header {
    pub destination: u8,
    /// Without [`remote::FLAG`].
    pub command: u8,
    pub is_remote: bool,
    pub session: u8,
    /// The entry, if the command names one and the frame holds it.
    pub address: Option<Address>,
}

impl Header {
    pub fn parse(payload: &[u8]) -> Option<Self> {
        let (&[destination, command, session], rest) = payload.split_first_chunk()?;
        let is_remote = role::ROUTING && command & remote::FLAG != 0;
        let command = command - u8::from(is_remote) * remote::FLAG;
        let rest = match is_remote && opens(command, true) {
            true => rest.get(Route::LEN..).unwrap_or(&[]),
            false => rest,
        };
        let names_entry = is_remote && command & !ANSWER == INDICATION
            || command == ABORT
            || matches!(command & !ANSWER, WRITE | OPEN_WRITE | OPEN_BULK | READ);
        let address = rest
            .first_chunk()
            .filter(|_| names_entry || command == READ_OPENED)
            .map(|&[sub, low, high]| Address::new(u16::from_le_bytes([low, high]), sub));
        Some(Self {
            destination,
            command,
            is_remote,
            session,
            address,
        })
    }

    /// Whether this request starts a transfer.
    pub fn opens_session(&self) -> bool {
        opens(self.command, self.is_remote)
    }

    pub fn opens_read(&self) -> bool {
        self.command == READ
    }

    /// Whether this request is a whole transfer, or the start of one that the server leads.
    pub fn is_single(&self) -> bool {
        matches!(self.command, WRITE | READ)
    }

    /// The frame that refuses this request of `client`.
    pub fn refusal(&self, client: u8, code: u8) -> Payload {
        let mut frame = abort_frame(client, self.session, self.address.unwrap_or_default(), code);
        frame.bytes[1] |= u8::from(self.is_remote) * remote::FLAG;
        frame
    }

    pub fn is_abort(&self) -> bool {
        self.command == ABORT
    }

    /// The abort code for a request that belongs to no session and opens none, if it is answered.
    /// Aborts, broadcasts and the stream of a bulk write are not.
    pub fn stray_code(&self) -> Option<u8> {
        const LAST_WRITE: u8 = WRITE_SEGMENT + LAST;
        const LAST_BULK: u8 = BULK_SEGMENT + LAST;
        match self.command {
            _ if self.destination == BROADCAST => None,
            ABORT | BULK_SEGMENT => None,
            WRITE_SEGMENT | LAST_WRITE | LAST_BULK | READ_SEGMENT => Some(code::BAD_SESSION),
            _ => Some(code::from_abort(Abort::BAD_COMMAND)),
        }
    }
}

fn opens(command: u8, is_remote: bool) -> bool {
    matches!(command, WRITE | OPEN_WRITE | OPEN_BULK | READ) || is_remote && command == INDICATION
}

/// The frame with which either end gives up. [`code`] has the codes.
pub fn abort_frame(destination: u8, session: u8, address: Address, code: u8) -> Payload {
    let session = Session {
        peer: destination,
        id: session,
        address,
        ..Session::NONE
    };
    session.addressed(ABORT, &[code], &[])
}

/// Where the frames of a transfer go, and what it is about.
#[derive(Clone, Copy)]
pub(super) struct Session {
    pub peer: u8,
    pub id: u8,
    pub address: Address,
    pub is_remote: bool,
    pub route: Route,
}

impl Session {
    pub const NONE: Self = Self {
        peer: 0,
        id: 0,
        address: Address::new(0, 0),
        is_remote: false,
        route: Route::to(0, 0),
    };

    pub fn frame(&self, command: u8, fields: &[u8], data: &[u8]) -> Payload {
        self.join(command, [fields, data, &[]])
    }

    pub fn addressed(&self, command: u8, fields: &[u8], data: &[u8]) -> Payload {
        let [low, high] = self.address.index.to_le_bytes();
        self.join(command, [&[self.address.sub, low, high], fields, data])
    }

    pub fn abort(&self, abort: Abort) -> Payload {
        let (code, whole) = (code::from_abort(abort), abort.0.to_le_bytes());
        match self.is_remote {
            true => self.addressed(ABORT, &[code, 0], &whole),
            false => self.addressed(ABORT, &[code], &[]),
        }
    }

    pub fn expedited(&self, command: u8, data: &[u8], pipe: &Pipe) -> Payload {
        self.addressed(
            command,
            &[type_byte(pipe, data.len() as u32), data.len() as u8],
            data,
        )
    }

    /// Announces the type and size of a transfer in segments.
    pub fn opening(&self, command: u8, pipe: &Pipe) -> Payload {
        let size = known_size(pipe).unwrap_or(UNKNOWN_SIZE);
        self.addressed(command, &[type_byte(pipe, size), 0], &size.to_le_bytes())
    }

    pub fn bulk_opened(&self, processing: Duration) -> Payload {
        let units = processing.as_micros().min(6_553_500) as u32;
        let units = units.div_ceil(PROCESSING_UNIT_MICROS as u32) as u16;
        self.addressed(BULK_OPENED, &units.to_le_bytes(), &[])
    }

    fn join(&self, command: u8, parts: [&[u8]; 3]) -> Payload {
        let mut bytes = [0; 64];
        (bytes[0], bytes[1], bytes[2]) = (self.peer, command, self.id);
        let mut len = 3;
        if self.is_remote {
            bytes[1] |= remote::FLAG;
            if opens(command, true) {
                copy_prefix(&self.route.to_bytes(), &mut bytes[remote::ROUTE_AT..]);
                len += Route::LEN;
            }
        }
        for part in parts {
            copy_prefix(part, bytes.get_mut(len..).unwrap_or(&mut []));
            len += part.len();
        }
        let len = CanFrame::padded_len(len);
        Payload { bytes, len }
    }
}

/// The pipe's type if it has one that fits a byte, else a guess from the size.
fn type_byte(pipe: &Pipe, size: u32) -> u8 {
    let guess = match size {
        1 => DataType::UNSIGNED8,
        2 => DataType::UNSIGNED16,
        4 => DataType::UNSIGNED32,
        8 => DataType::UNSIGNED64,
        _ => DataType::DOMAIN,
    };
    let stated = pipe.data_type().filter(|stated| stated.0 <= 0xFF);
    stated.unwrap_or(guess).0 as u8
}

fn field<const N: usize>(payload: &[u8], at: usize) -> Result<[u8; N], Abort> {
    let bytes = payload.get(at..).and_then(<[u8]>::first_chunk);
    bytes.copied().ok_or(CUT_SHORT)
}

fn stated_type(payload: &[u8]) -> Result<Option<DataType>, Abort> {
    let [number] = field(payload, 6)?;
    Ok((number != 0).then_some(DataType(number.into())))
}

/// The bytes that follow their count at `at`.
fn counted(payload: &[u8], at: usize, most: usize) -> Result<&[u8], Abort> {
    let len = usize::from(field::<1>(payload, at)?[0]);
    let data = payload.get(at + 1..at + 1 + len).filter(|_| len <= most);
    data.ok_or(CUT_SHORT)
}

pub(super) fn parse_address(header: &Header) -> Result<Address, Abort> {
    header.address.ok_or(CUT_SHORT)
}

pub(super) fn parse_expedited(payload: &[u8]) -> Result<(Option<DataType>, &[u8]), Abort> {
    Ok((stated_type(payload)?, counted(payload, 7, EXPEDITED_LEN)?))
}

pub(super) fn parse_opening(payload: &[u8]) -> Result<(Option<DataType>, Size), Abort> {
    let size = match u32::from_le_bytes(field(payload, 8)?) {
        0 | UNKNOWN_SIZE => Size::Unknown,
        size => Size::Exact(size),
    };
    Ok((stated_type(payload)?, size))
}

pub(super) fn parse_counter(payload: &[u8]) -> Result<u8, Abort> {
    field(payload, 3).map(|[counter]| counter)
}

pub(super) fn parse_segment(payload: &[u8], last: bool) -> Result<&[u8], Abort> {
    match last {
        true => counted(payload, 3, SEGMENT_LEN),
        false => payload.get(4..4 + SEGMENT_LEN).ok_or(CUT_SHORT),
    }
}

pub(super) fn parse_processing_time(payload: &[u8]) -> Result<Duration, Abort> {
    let units = u64::from(u16::from_le_bytes(field(payload, 6)?));
    Ok(Duration::from_micros(units * PROCESSING_UNIT_MICROS))
}

pub(super) fn parse_abort(payload: &[u8]) -> Abort {
    remote::abort(payload)
        .unwrap_or_else(|| field(payload, 6).map_or(Abort::GENERAL, |[code]| code::to_abort(code)))
}
