//! The services of the asynchronous phase.

use super::cyclic::EXCEPTION_NEW;
use super::wire::{array, blank, byte, flag, long, put, rest, word};
use super::{Frame, FrameError, Kind, Pending, Route, Sdo};
use crate::Command;

const SERVICE: usize = 17;
pub(super) const DATA: usize = 18;
/// Where the data of an NMT command or request starts.
const COMMAND_DATA: usize = 20;

const IDENT_RESPONSE: u8 = 1;
const STATUS_RESPONSE: u8 = 2;
const NMT_REQUEST: u8 = 3;
const NMT_COMMAND: u8 = 4;
const SDO: u8 = 5;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Asnd<'a> {
    Ident(IdentResponse<'a>),
    Status(StatusResponse<'a>),
    NmtRequest(NmtRequest<'a>),
    NmtCommand(NmtCommand<'a>),
    Sdo(Sdo<'a>),
    Other { service: u8, data: &'a [u8] },
}

impl<'a> Asnd<'a> {
    pub fn parse(Frame(frame): Frame<'a>) -> Result<Self, FrameError> {
        let data = rest(frame, DATA)?;
        let command = Command(byte(frame, DATA));
        Ok(match byte(frame, SERVICE) {
            IDENT_RESPONSE => Self::Ident(IdentResponse::parse(frame)?),
            STATUS_RESPONSE => Self::Status(StatusResponse::parse(frame)?),
            NMT_REQUEST => Self::NmtRequest(NmtRequest {
                command,
                target: byte(frame, DATA + 1),
                data: rest(frame, COMMAND_DATA)?,
            }),
            NMT_COMMAND => Self::NmtCommand(NmtCommand::new(command, rest(frame, COMMAND_DATA)?)?),
            SDO => Self::Sdo(Sdo::parse(data)?),
            service => Self::Other { service, data },
        })
    }

    /// Builds the frame at the start of `buffer`, if it fits.
    pub fn write<'b>(&self, route: Route, buffer: &'b mut [u8]) -> Option<&'b [u8]> {
        let (service, frame) = match *self {
            Self::Ident(ident) => (IDENT_RESPONSE, ident.write(buffer)?),
            Self::Status(status) => (STATUS_RESPONSE, status.write(buffer)?),
            Self::NmtRequest(request) => {
                let head = [request.command.0, request.target];
                (NMT_REQUEST, write_data(&head, request.data, buffer)?)
            }
            Self::NmtCommand(NmtCommand { command, data }) => {
                (NMT_COMMAND, write_data(&[command.0, 0], data, buffer)?)
            }
            Self::Sdo(sdo) => {
                let frame = blank(buffer, DATA + sdo.size())?;
                sdo.write(frame.get_mut(DATA..)?);
                (SDO, frame)
            }
            Self::Other { service, data } => (service, write_data(&[], data, buffer)?),
        };
        route.write(Kind::ASND, frame);
        put(frame, SERVICE, &[service]);
        Some(frame)
    }
}

fn write_data<'b>(head: &[u8], data: &[u8], buffer: &'b mut [u8]) -> Option<&'b mut [u8]> {
    let frame = blank(buffer, DATA + head.len() + data.len())?;
    put(frame, DATA, head);
    put(frame, DATA + head.len(), data);
    Some(frame)
}

/// How an IdentResponse and a StatusResponse both begin.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Default)]
pub struct Status {
    /// EN.
    pub exception_new: bool,
    /// EC.
    pub exception_clear: bool,
    pub pending: Pending,
    /// See [`crate::NmtState::from_code`].
    pub state: u8,
}

impl Status {
    const EXCEPTION_CLEAR: u8 = 0x08;

    fn parse(frame: &[u8]) -> Self {
        let [flags, pending, state] = array(frame, DATA);
        Self {
            exception_new: flags & EXCEPTION_NEW != 0,
            exception_clear: flags & Self::EXCEPTION_CLEAR != 0,
            pending: Pending::from_byte(pending),
            state,
        }
    }

    fn write(self, frame: &mut [u8]) {
        let flags = flag(EXCEPTION_NEW, self.exception_new)
            | flag(Self::EXCEPTION_CLEAR, self.exception_clear);
        put(frame, DATA, &[flags, self.pending.to_byte(), self.state]);
    }
}

/// Declares the numbers of an IdentResponse, each with its offset.
macro_rules! ident_response {
    ($($(#[$doc:meta])* $at:literal $name:ident: $type:ty = $read:ident,)*) => {
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Default)]
        pub struct IdentResponse<'a> {
            pub status: Status,
            $($(#[$doc])* pub $name: $type,)*
            /// Up to 32 bytes.
            pub host_name: &'a [u8],
        }

        impl<'a> IdentResponse<'a> {
            pub const LEN: usize = 176;
            const HOST_NAME: usize = 96;
            const HOST_NAME_LEN: usize = 32;

            fn parse(frame: &'a [u8]) -> Result<Self, FrameError> {
                rest(frame, Self::LEN)?;
                Ok(Self {
                    status: Status::parse(frame),
                    $($name: $read(frame, $at),)*
                    host_name: Self::name_in(rest(frame, Self::HOST_NAME)?),
                })
            }

            fn write<'b>(&self, buffer: &'b mut [u8]) -> Option<&'b mut [u8]> {
                let frame = blank(buffer, Self::LEN)?;
                self.status.write(frame);
                $(put(frame, $at, &self.$name.to_le_bytes());)*
                put(frame, Self::HOST_NAME, Self::name_in(self.host_name));
                Some(frame)
            }

            fn name_in(bytes: &[u8]) -> &[u8] {
                let name = bytes.iter().take(Self::HOST_NAME_LEN).take_while(|&&byte| byte != 0);
                bytes.get(..name.count()).unwrap_or(&[])
            }
        }
    };
}

ident_response! {
    22 version: u8 = byte,
    24 features: u32 = long,
    28 mtu: u16 = word,
    /// The payload limit of the PReq.
    30 poll_in_size: u16 = word,
    /// The payload limit of the PRes.
    32 poll_out_size: u16 = word,
    34 response_time_ns: u32 = long,
    40 device_type: u32 = long,
    44 vendor: u32 = long,
    48 product: u32 = long,
    52 revision: u32 = long,
    56 serial: u32 = long,
    68 configuration_date: u32 = long,
    72 configuration_time: u32 = long,
    76 software_date: u32 = long,
    80 software_time: u32 = long,
    84 ip_address: u32 = long,
    88 subnet_mask: u32 = long,
    92 default_gateway: u32 = long,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Default)]
pub struct StatusResponse<'a> {
    pub status: Status,
    /// The first byte is the error register.
    pub static_errors: [u8; 8],
    pub entries: &'a [[u8; 20]],
}

impl<'a> StatusResponse<'a> {
    const STATIC_ERRORS: usize = 24;
    const ENTRIES: usize = 32;
    /// With room for two entries, which are sent even when they are empty.
    const MIN_LEN: usize = 72;

    fn parse(frame: &'a [u8]) -> Result<Self, FrameError> {
        Ok(Self {
            status: Status::parse(frame),
            static_errors: array(frame, Self::STATIC_ERRORS),
            entries: rest(frame, Self::ENTRIES)?.as_chunks().0,
        })
    }

    fn write<'b>(&self, buffer: &'b mut [u8]) -> Option<&'b mut [u8]> {
        let entries = self.entries.as_flattened();
        let frame = blank(buffer, Self::MIN_LEN.max(Self::ENTRIES + entries.len()))?;
        self.status.write(frame);
        put(frame, Self::STATIC_ERRORS, &self.static_errors);
        put(frame, Self::ENTRIES, entries);
        Some(frame)
    }
}

/// A CN asks the MN to send a command.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct NmtRequest<'a> {
    pub command: Command,
    pub target: u8,
    /// As received, it includes the frame's padding.
    pub data: &'a [u8],
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct NmtCommand<'a> {
    pub command: Command,
    /// The node list of an extended command. As received, it includes the frame's padding.
    pub data: &'a [u8],
}

impl<'a> NmtCommand<'a> {
    pub const NODE_LIST_LEN: usize = 32;

    fn new(command: Command, data: &'a [u8]) -> Result<Self, FrameError> {
        if command.plain().is_some() {
            rest(data, Self::NODE_LIST_LEN)?;
        }
        Ok(Self { command, data })
    }

    /// The plain command that `node` is to obey, unless a node list leaves it out.
    pub fn for_node(self, node: u8) -> Option<Command> {
        let Some(plain) = self.command.plain() else {
            return Some(self.command);
        };
        (byte(self.data, usize::from(node / 8)) >> (node % 8) & 1 != 0).then_some(plain)
    }
}
