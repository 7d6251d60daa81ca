//! The two layers of an SDO frame. Offsets count from the sequence layer, whatever carries it.

use fieldspan_od::{Address, Route};

use super::FrameError;
use super::wire::{array, byte, flag, long, put, rest, sized, word};
use crate::sdo::remote::ROUTE_LEN;

const TRANSACTION: usize = 5;
const FLAGS: usize = 6;
const ID: usize = 7;
const SIZE: usize = 8;
const COMMAND: usize = 4;
const DATA: usize = 12;

const RESPONSE: u8 = 0x80;
const ABORT: u8 = 0x40;

/// The state of one direction of a connection: rcon or scon.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Default)]
#[repr(u8)]
pub enum Link {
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
    pub receive_link: Link,
    /// The number of this frame. One without a command repeats the last.
    pub sent: u8,
    pub send_link: Link,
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
    pub const TOTAL_LEN: usize = 4;

    fn total_len(&self) -> usize {
        match self.segmentation {
            Segmentation::Initiate => Self::TOTAL_LEN,
            _ => 0,
        }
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
    pub const OVERHEAD: usize = super::asnd::DATA - super::ETHERNET_HEADER + DATA;

    pub fn parse(layers: &'a [u8]) -> Result<Self, FrameError> {
        rest(layers, COMMAND)?;
        let link = |byte: u8| match byte & 3 {
            0 => Link::Closed,
            1 => Link::Opening,
            2 => Link::Open,
            _ => Link::Request,
        };
        let [receive, send] = array(layers, 0);
        let sequence = SequenceHeader {
            received: receive >> 2,
            receive_link: link(receive),
            sent: send >> 2,
            send_link: link(send),
        };
        let mut header = layers.iter().take(DATA).skip(COMMAND);
        let command = header.any(|&byte| byte != 0).then(|| Self::command(layers));
        Ok(Self {
            sequence,
            command: command.transpose()?,
        })
    }

    fn command(layers: &'a [u8]) -> Result<SdoCommand<'a>, FrameError> {
        let flags = byte(layers, FLAGS);
        let mut command = SdoCommand {
            transaction: byte(layers, TRANSACTION),
            response: flags & RESPONSE != 0,
            abort: flags & ABORT != 0,
            segmentation: match flags >> 4 & 3 {
                0 => Segmentation::Expedited,
                1 => Segmentation::Initiate,
                2 => Segmentation::Segment,
                _ => Segmentation::Complete,
            },
            id: byte(layers, ID),
            total: 0,
            address: None,
            route: None,
            data: sized(layers, DATA, word(layers, SIZE))?,
        };
        if command.segmentation == Segmentation::Initiate {
            command.total = long(command.data, 0);
            command.data = rest(command.data, SdoCommand::TOTAL_LEN)?;
        }
        Ok(command)
    }

    /// The bytes that both layers take.
    pub fn size(&self) -> usize {
        self.command.map_or(COMMAND, |command| {
            let names = command.address.map_or(0, |_| 4) + command.route.map_or(0, |_| ROUTE_LEN);
            DATA + command.total_len() + names + command.data.len()
        })
    }

    /// Writes both layers over [`Self::size`] zeros.
    pub fn write(&self, layers: &mut [u8]) {
        let header = self.sequence;
        let receive = header.received << 2 | header.receive_link as u8;
        let send = header.sent << 2 | header.send_link as u8;
        put(layers, 0, &[receive, send]);
        let Some(command) = self.command else { return };
        let flags = flag(RESPONSE, command.response)
            | flag(ABORT, command.abort)
            | (command.segmentation as u8) << 4;
        put(
            layers,
            TRANSACTION,
            &[command.transaction, flags, command.id],
        );
        put(layers, SIZE, &((self.size() - DATA) as u16).to_le_bytes());
        if command.segmentation == Segmentation::Initiate {
            put(layers, DATA, &command.total.to_le_bytes());
        }
        if let Some(Address { index, sub }) = command.address {
            let [low, high] = index.to_le_bytes();
            put(layers, DATA + command.total_len(), &[low, high, sub]);
        }
        if let Some(route) = command.route {
            put(layers, DATA + command.total_len() + 4, &route.to_bytes());
        }
        put(layers, self.size() - command.data.len(), command.data);
    }
}
