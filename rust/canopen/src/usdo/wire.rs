//! The frames of USDO. Lengths come from their fields, as a frame may be padded.

use core::{fmt, ops::Deref};

use fieldspan_od::wire::{join, view};
use fieldspan_od::{Abort, Address, DataType, Duration, Pipe, Route, Size, role};
use zerocopy::little_endian::{U16, U32};
use zerocopy::{FromBytes, Immutable, IntoBytes, KnownLayout, Unaligned};

use super::code;
use super::remote::{self, INDICATION};
use crate::CanFrame;
use crate::sdo::flow::known_size;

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

/// How every frame begins. The first request of a remote session has its [`Route`] next.
#[derive(FromBytes, IntoBytes, KnownLayout, Immutable, Unaligned)]
#[repr(C)]
pub(super) struct Head {
    destination: u8,
    pub command: u8,
    session_id: u8,
}

/// Follows the head, except in a segment. The fields of each command follow it in turn.
#[derive(FromBytes, IntoBytes, KnownLayout, Immutable, Unaligned)]
#[repr(C)]
pub(super) struct Entry {
    sub: u8,
    index: U16,
}

/// The data follows.
#[derive(FromBytes, IntoBytes, KnownLayout, Immutable, Unaligned)]
#[repr(C)]
struct ExpeditedFields {
    data_type: u8,
    len: u8,
}

#[derive(FromBytes, IntoBytes, KnownLayout, Immutable, Unaligned)]
#[repr(C)]
struct OpeningFields {
    data_type: u8,
    _reserved: u8,
    size: U32,
}

/// A local abort ends after `code`.
#[derive(FromBytes, IntoBytes, KnownLayout, Immutable, Unaligned)]
#[repr(C)]
pub(super) struct RemoteAbortFields {
    code: u8,
    _reserved: u8,
    pub sdo_code: U32,
}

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
        let (head, rest) = view::<Head>(payload)?;
        let is_remote = role::ROUTING && head.command & remote::FLAG != 0;
        let command = head.command - u8::from(is_remote) * remote::FLAG;
        let rest = match is_remote && opens(command, true) {
            true => rest.get(Route::LEN..).unwrap_or(&[]),
            false => rest,
        };
        let names_entry = is_remote && command & !ANSWER == INDICATION
            || command == ABORT
            || matches!(command & !ANSWER, WRITE | OPEN_WRITE | OPEN_BULK | READ);
        let address = view::<Entry>(rest)
            .filter(|_| names_entry || command == READ_OPENED)
            .map(|(entry, _)| Address::new(entry.index.get(), entry.sub));
        Some(Self {
            destination: head.destination,
            command,
            is_remote,
            session: head.session_id,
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
        let command = ABORT | (u8::from(self.is_remote) * remote::FLAG);
        let to = Addressing::local(client, self.session, self.address.unwrap_or_default());
        to.addressed(command, &[code], &[])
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
    Addressing::local(destination, session, address).addressed(ABORT, &[code], &[])
}

/// What the frames of one transfer are addressed with.
#[derive(Clone, Copy)]
pub(super) struct Addressing {
    pub destination: u8,
    pub session_id: u8,
    pub address: Address,
    pub is_remote: bool,
    pub route: Route,
}

impl Addressing {
    pub const NONE: Self = Self::local(0, 0, Address::new(0, 0));

    const fn local(destination: u8, session_id: u8, address: Address) -> Self {
        Self {
            destination,
            session_id,
            address,
            is_remote: false,
            route: Route::to(0, 0),
        }
    }

    pub fn frame(&self, command: u8, fields: &[u8], data: &[u8]) -> Payload {
        self.build(command, &[], fields, data)
    }

    pub fn addressed(&self, command: u8, fields: &[u8], data: &[u8]) -> Payload {
        let (sub, index) = (self.address.sub, self.address.index.into());
        self.build(command, Entry { sub, index }.as_bytes(), fields, data)
    }

    pub fn abort(&self, abort: Abort) -> Payload {
        let fields = RemoteAbortFields {
            code: code::from_abort(abort),
            _reserved: 0,
            sdo_code: abort.0.into(),
        };
        match self.is_remote {
            true => self.addressed(ABORT, fields.as_bytes(), &[]),
            false => self.addressed(ABORT, &[fields.code], &[]),
        }
    }

    pub fn expedited(&self, command: u8, data: &[u8], pipe: &Pipe) -> Payload {
        let fields = ExpeditedFields {
            data_type: type_byte(pipe, data.len() as u32),
            len: data.len() as u8,
        };
        self.addressed(command, fields.as_bytes(), data)
    }

    /// Announces the type and size of a transfer in segments.
    pub fn opening(&self, command: u8, pipe: &Pipe) -> Payload {
        let size = known_size(pipe).unwrap_or(UNKNOWN_SIZE);
        let fields = OpeningFields {
            data_type: type_byte(pipe, size),
            _reserved: 0,
            size: size.into(),
        };
        self.addressed(command, fields.as_bytes(), &[])
    }

    pub fn bulk_opened(&self, processing: Duration) -> Payload {
        let units = processing.as_micros().min(6_553_500) as u32;
        let units = units.div_ceil(PROCESSING_UNIT_MICROS as u32) as u16;
        self.addressed(BULK_OPENED, &units.to_le_bytes(), &[])
    }

    fn build(&self, command: u8, entry: &[u8], fields: &[u8], data: &[u8]) -> Payload {
        let head = Head {
            destination: self.destination,
            command: command | (u8::from(self.is_remote) * remote::FLAG),
            session_id: self.session_id,
        };
        let route = (self.is_remote && opens(command, true)).then(|| self.route.to_bytes());
        let parts = [
            head.as_bytes(),
            route.as_slice().as_flattened(),
            entry,
            fields,
            data,
        ];
        let mut bytes = [0; 64];
        let len = CanFrame::padded_len(join(&parts, &mut bytes));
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

/// The command without [`remote::FLAG`].
pub(super) fn command(payload: &[u8]) -> Option<u8> {
    Some(view::<Head>(payload)?.0.command & !remote::FLAG)
}

/// The fields that follow the head and the entry, and the bytes after them.
pub(super) fn fields<T>(payload: &[u8]) -> Result<(&T, &[u8]), Abort>
where
    T: FromBytes + KnownLayout + Immutable + Unaligned,
{
    let rest = payload.get(size_of::<Head>() + size_of::<Entry>()..);
    rest.and_then(view).ok_or(CUT_SHORT)
}

/// The byte that follows the head of a segment, and the data. It is the counter, or in the last
/// segment the length.
fn segment(payload: &[u8]) -> Result<(&u8, &[u8]), Abort> {
    payload
        .get(size_of::<Head>()..)
        .and_then(view)
        .ok_or(CUT_SHORT)
}

fn stated_type(number: u8) -> Option<DataType> {
    (number != 0).then_some(DataType(number.into()))
}

fn counted(data: &[u8], len: usize, most: usize) -> Result<&[u8], Abort> {
    data.get(..len).filter(|_| len <= most).ok_or(CUT_SHORT)
}

pub(super) fn parse_address(header: &Header) -> Result<Address, Abort> {
    header.address.ok_or(CUT_SHORT)
}

pub(super) fn parse_expedited(payload: &[u8]) -> Result<(Option<DataType>, &[u8]), Abort> {
    let (&ExpeditedFields { data_type, len }, data) = fields(payload)?;
    Ok((
        stated_type(data_type),
        counted(data, len.into(), EXPEDITED_LEN)?,
    ))
}

pub(super) fn parse_opening(payload: &[u8]) -> Result<(Option<DataType>, Size), Abort> {
    let (opening, _) = fields::<OpeningFields>(payload)?;
    let size = match opening.size.get() {
        0 | UNKNOWN_SIZE => Size::Unknown,
        size => Size::Exact(size),
    };
    Ok((stated_type(opening.data_type), size))
}

pub(super) fn parse_counter(payload: &[u8]) -> Result<u8, Abort> {
    Ok(*segment(payload)?.0)
}

pub(super) fn parse_segment(payload: &[u8], last: bool) -> Result<&[u8], Abort> {
    let (&len, data) = segment(payload)?;
    counted(
        data,
        if last { len.into() } else { SEGMENT_LEN },
        SEGMENT_LEN,
    )
}

pub(super) fn parse_processing_time(payload: &[u8]) -> Result<Duration, Abort> {
    let units = u64::from(fields::<U16>(payload)?.0.get());
    Ok(Duration::from_micros(units * PROCESSING_UNIT_MICROS))
}

pub(super) fn parse_abort(payload: &[u8]) -> Abort {
    remote::abort(payload).unwrap_or_else(|| {
        fields(payload).map_or(Abort::GENERAL, |(&code, _)| code::to_abort(code))
    })
}
