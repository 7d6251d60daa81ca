//! The sequence layer and the command layer of an SDO frame, whatever carries them.

use fieldspan_od::wire::{Multiplexer, join, view};
use fieldspan_od::{Address, Route};
use zerocopy::little_endian::{U16, U32};
use zerocopy::{FromBytes, Immutable, IntoBytes, KnownLayout, Unaligned};

use super::{FrameError, flag};
use crate::sdo::remote::RouteFields;

/// Each direction has a sequence number in bits 2 to 7, and a [`ConnectionState`] below it.
#[derive(FromBytes, IntoBytes, KnownLayout, Immutable, Unaligned)]
#[repr(C)]
struct SequenceFields {
    receive: u8,
    send: u8,
    _reserved: U16,
}

#[derive(FromBytes, IntoBytes, KnownLayout, Immutable, Unaligned)]
#[repr(C)]
struct CommandFields {
    _reserved_1: u8,
    transaction: u8,
    flags: u8,
    id: u8,
    segment_size: U16,
    _reserved_2: U16,
}

/// How the data of a request by index begins, and how a list names an entry.
#[derive(FromBytes, IntoBytes, KnownLayout, Immutable, Unaligned)]
#[repr(C)]
pub(crate) struct IndexFields {
    pub entry: Multiplexer,
    /// Reserved, except in the lists of [`crate::sdo::multiple`].
    pub info: u8,
}

impl IndexFields {
    pub fn new(address: Address, info: u8) -> Self {
        let entry = Multiplexer::new(address);
        Self { entry, info }
    }
}

const HEADERS_LEN: usize = size_of::<SequenceFields>() + size_of::<CommandFields>();

const RESPONSE: u8 = 0x80;
const ABORT: u8 = 0x40;

/// The state of one direction of a connection: rcon or scon.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Default)]
#[repr(u8)]
pub enum ConnectionState {
    #[default]
    Closed,
    Opening,
    Open,
    /// As rcon, "resend what follows this number". As scon, "please acknowledge".
    Request,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Default)]
pub struct SequenceHeader {
    /// The number of the last frame received in order, 0 to 63.
    pub received: u8,
    pub receive_link: ConnectionState,
    /// The number of this frame. One without a command repeats the last.
    pub sent: u8,
    pub send_link: ConnectionState,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Default)]
#[repr(u8)]
pub enum Segmentation {
    #[default]
    Expedited,
    Initiate,
    Segment,
    Complete,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Default)]
pub struct SdoCommand<'a> {
    pub transaction: u8,
    pub response: bool,
    /// The data is an abort code.
    pub abort: bool,
    pub segmentation: Segmentation,
    pub id: u8,
    /// Only for [`Segmentation::Initiate`]: the bytes of all segments, these four included.
    pub total: u32,
    /// Written before the data. Parsing leaves an address within the data.
    pub address: Option<Address>,
    /// The same, after the address.
    pub route: Option<Route>,
    /// What follows the total. A request by index starts with index, sub-index and a spare byte.
    pub data: &'a [u8],
}

impl SdoCommand<'_> {
    pub const NIL: u8 = 0;
    pub const WRITE_BY_INDEX: u8 = 1;
    pub const READ_BY_INDEX: u8 = 2;
    pub const WRITE_MULTIPLE: u8 = 0x31;
    pub const READ_MULTIPLE: u8 = 0x32;
    pub const TOTAL_LEN: usize = size_of::<U32>();

    /// The bytes that follow the command layer's header.
    fn segment_size(&self) -> usize {
        usize::from(self.segmentation == Segmentation::Initiate) * Self::TOTAL_LEN
            + self.address.map_or(0, |_| size_of::<IndexFields>())
            + self.route.map_or(0, |_| size_of::<RouteFields>())
            + self.data.len()
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Default)]
pub struct Sdo<'a> {
    pub sequence: SequenceHeader,
    /// `None` where the command layer is absent or mere padding.
    pub command: Option<SdoCommand<'a>>,
}

impl<'a> Sdo<'a> {
    /// The part of the MTU that the headers of an ASnd and of both layers take.
    pub const OVERHEAD: usize = super::asnd::HEADER_LEN - super::ETHERNET_HEADER + HEADERS_LEN;

    pub fn parse(layers: &'a [u8]) -> Result<Self, FrameError> {
        let (fields, rest) = view::<SequenceFields>(layers).ok_or(FrameError::Short)?;
        let state = |byte: u8| match byte & 3 {
            0 => ConnectionState::Closed,
            1 => ConnectionState::Opening,
            2 => ConnectionState::Open,
            _ => ConnectionState::Request,
        };
        let sequence = SequenceHeader {
            received: fields.receive >> 2,
            receive_link: state(fields.receive),
            sent: fields.send >> 2,
            send_link: state(fields.send),
        };
        let mut header = rest.iter().take(size_of::<CommandFields>());
        let command = header
            .any(|&byte| byte != 0)
            .then(|| Self::command(rest).ok_or(FrameError::Short));
        Ok(Self {
            sequence,
            command: command.transpose()?,
        })
    }

    fn command(layer: &'a [u8]) -> Option<SdoCommand<'a>> {
        let (fields, rest) = view::<CommandFields>(layer)?;
        let mut command = SdoCommand {
            transaction: fields.transaction,
            response: fields.flags & RESPONSE != 0,
            abort: fields.flags & ABORT != 0,
            segmentation: match fields.flags >> 4 & 3 {
                0 => Segmentation::Expedited,
                1 => Segmentation::Initiate,
                2 => Segmentation::Segment,
                _ => Segmentation::Complete,
            },
            id: fields.id,
            data: rest.get(..fields.segment_size.into())?,
            ..SdoCommand::default()
        };
        if command.segmentation == Segmentation::Initiate {
            let (total, data) = view::<U32>(command.data)?;
            (command.total, command.data) = (total.get(), data);
        }
        Some(command)
    }

    /// The bytes that both layers take.
    pub fn size(&self) -> usize {
        self.command.map_or(size_of::<SequenceFields>(), |command| {
            HEADERS_LEN + command.segment_size()
        })
    }

    /// Writes both layers, which take [`Self::size`] bytes.
    pub fn write(&self, layers: &mut [u8]) {
        self.with_parts(&[], |parts| join(parts, layers));
    }

    /// Hands `take` the carrier's own header and the parts of both layers, in their order.
    pub(super) fn with_parts<R>(&self, carrier: &[u8], take: impl FnOnce(&[&[u8]]) -> R) -> R {
        let header = self.sequence;
        let sequence = SequenceFields {
            receive: header.received << 2 | header.receive_link as u8,
            send: header.sent << 2 | header.send_link as u8,
            _reserved: U16::ZERO,
        };
        let Some(command) = &self.command else {
            return take(&[carrier, sequence.as_bytes()]);
        };
        let fields = CommandFields {
            _reserved_1: 0,
            transaction: command.transaction,
            flags: flag(RESPONSE, command.response)
                | flag(ABORT, command.abort)
                | (command.segmentation as u8) << 4,
            id: command.id,
            segment_size: U16::new(command.segment_size() as u16),
            _reserved_2: U16::ZERO,
        };
        let total =
            (command.segmentation == Segmentation::Initiate).then(|| U32::new(command.total));
        let index = command.address.map(|address| IndexFields::new(address, 0));
        let route = command.route.map(RouteFields::new);
        take(&[
            carrier,
            sequence.as_bytes(),
            fields.as_bytes(),
            total.as_slice().as_bytes(),
            index.as_slice().as_bytes(),
            route.as_slice().as_bytes(),
            command.data,
        ])
    }
}
