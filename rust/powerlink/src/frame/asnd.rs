//! The services of the asynchronous phase.

use fieldspan_od::wire::{join, view};
use zerocopy::little_endian::{U16, U32};
use zerocopy::{FromBytes, FromZeros, Immutable, IntoBytes, KnownLayout, Unaligned};

use super::cyclic::EXCEPTION_NEW;
use super::{Frame, FrameError, Header, Kind, Pending, Route, Sdo, flag};
use crate::Command;

const IDENT_RESPONSE: u8 = 1;
const STATUS_RESPONSE: u8 = 2;
const NMT_REQUEST: u8 = 3;
const NMT_COMMAND: u8 = 4;
const SDO: u8 = 5;

/// The common header and the service ID, which the fields of each service follow.
pub(super) const HEADER_LEN: usize = size_of::<Header>() + size_of::<u8>();

/// Of an NMT request or command. A command leaves `target` at 0.
#[derive(FromBytes, IntoBytes, KnownLayout, Immutable, Unaligned)]
#[repr(C)]
struct NmtFields {
    command: u8,
    target: u8,
}

#[derive(FromBytes, IntoBytes, KnownLayout, Immutable, Unaligned)]
#[repr(C)]
struct StatusFields {
    flags: u8,
    pending: u8,
    state: u8,
}

/// The error entries follow.
#[derive(FromBytes, IntoBytes, KnownLayout, Immutable, Unaligned)]
#[repr(C)]
struct StatusResponseFields {
    status: StatusFields,
    _reserved: [u8; 3],
    static_errors: [u8; 8],
}

#[derive(FromBytes, IntoBytes, KnownLayout, Immutable, Unaligned)]
#[repr(C)]
struct IdentFields {
    status: StatusFields,
    _reserved_1: u8,
    version: u8,
    _reserved_2: u8,
    features: U32,
    mtu: U16,
    poll_in_size: U16,
    poll_out_size: U16,
    response_time_ns: U32,
    _reserved_3: U16,
    device_type: U32,
    vendor: U32,
    product: U32,
    revision: U32,
    serial: U32,
    _vendor_extension_1: [u8; 8],
    configuration_date: U32,
    configuration_time: U32,
    software_date: U32,
    software_time: U32,
    ip_address: U32,
    subnet_mask: U32,
    default_gateway: U32,
    host_name: [u8; HOST_NAME_LEN],
    _vendor_extension_2: [u8; 48],
}

const HOST_NAME_LEN: usize = 32;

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
    pub fn parse(frame: Frame<'a>) -> Result<Self, FrameError> {
        let (&service, data) = frame.fields()?;
        let nmt = view::<NmtFields>(data).ok_or(FrameError::Short);
        Ok(match service {
            IDENT_RESPONSE => Self::Ident(IdentResponse::parse(data)?),
            STATUS_RESPONSE => Self::Status(StatusResponse::parse(data)?),
            NMT_REQUEST => {
                let (fields, data) = nmt?;
                Self::NmtRequest(NmtRequest {
                    command: Command(fields.command),
                    target: fields.target,
                    data,
                })
            }
            NMT_COMMAND => {
                let (fields, data) = nmt?;
                Self::NmtCommand(NmtCommand::new(Command(fields.command), data)?)
            }
            SDO => Self::Sdo(Sdo::parse(data)?),
            service => Self::Other { service, data },
        })
    }

    /// Builds the frame at the start of `buffer`, if it fits.
    pub fn write<'b>(&self, route: Route, buffer: &'b mut [u8]) -> Option<&'b [u8]> {
        let build = |parts: &[&[u8]], buffer| route.build(Kind::ASND, parts, buffer);
        let nmt = |Command(command), target| NmtFields { command, target };
        Some(match *self {
            Self::Ident(ident) => build(&[&[IDENT_RESPONSE], ident.fields().as_bytes()], buffer)?,
            Self::Status(status) => {
                // Two entries are sent even when they are empty.
                let (fields, entries) = (status.fields(), status.entries.as_flattened());
                let empty = [[0; 20]; 2]
                    .as_flattened()
                    .get(entries.len()..)
                    .unwrap_or(&[]);
                build(
                    &[&[STATUS_RESPONSE], fields.as_bytes(), entries, empty],
                    buffer,
                )?
            }
            Self::NmtRequest(request) => {
                let fields = nmt(request.command, request.target);
                build(&[&[NMT_REQUEST], fields.as_bytes(), request.data], buffer)?
            }
            Self::NmtCommand(NmtCommand { command, data }) => {
                build(&[&[NMT_COMMAND], nmt(command, 0).as_bytes(), data], buffer)?
            }
            Self::Sdo(sdo) => sdo.with_parts(&[SDO], |parts| build(parts, buffer))?,
            Self::Other { service, data } => build(&[&[service], data], buffer)?,
        })
    }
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

    fn parse(fields: &StatusFields) -> Self {
        Self {
            exception_new: fields.flags & EXCEPTION_NEW != 0,
            exception_clear: fields.flags & Self::EXCEPTION_CLEAR != 0,
            pending: Pending::from_byte(fields.pending),
            state: fields.state,
        }
    }

    fn fields(self) -> StatusFields {
        StatusFields {
            flags: flag(EXCEPTION_NEW, self.exception_new)
                | flag(Self::EXCEPTION_CLEAR, self.exception_clear),
            pending: self.pending.to_byte(),
            state: self.state,
        }
    }
}

/// Declares the numbers of an IdentResponse, and copies each from and to [`IdentFields`].
macro_rules! ident_response {
    ($($(#[$doc:meta])* $name:ident: $type:ty,)*) => {
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Default)]
        pub struct IdentResponse<'a> {
            pub status: Status,
            $($(#[$doc])* pub $name: $type,)*
            /// Up to 32 bytes.
            pub host_name: &'a [u8],
        }

        impl<'a> IdentResponse<'a> {
            pub const LEN: usize = HEADER_LEN + size_of::<IdentFields>();

            fn parse(data: &'a [u8]) -> Result<Self, FrameError> {
                let (fields, _) = view::<IdentFields>(data).ok_or(FrameError::Short)?;
                Ok(Self {
                    status: Status::parse(&fields.status),
                    $($name: fields.$name.into(),)*
                    host_name: host_name_in(&fields.host_name),
                })
            }

            fn fields(&self) -> IdentFields {
                let mut fields = IdentFields::new_zeroed();
                fields.status = self.status.fields();
                $(fields.$name = self.$name.into();)*
                join(&[host_name_in(self.host_name)], &mut fields.host_name);
                fields
            }
        }
    };
}

ident_response! {
    version: u8,
    features: u32,
    mtu: u16,
    /// The payload limit of the PReq.
    poll_in_size: u16,
    /// The payload limit of the PRes.
    poll_out_size: u16,
    response_time_ns: u32,
    device_type: u32,
    vendor: u32,
    product: u32,
    revision: u32,
    serial: u32,
    configuration_date: u32,
    configuration_time: u32,
    software_date: u32,
    software_time: u32,
    ip_address: u32,
    subnet_mask: u32,
    default_gateway: u32,
}

fn host_name_in(bytes: &[u8]) -> &[u8] {
    let name = bytes
        .iter()
        .take(HOST_NAME_LEN)
        .take_while(|&&byte| byte != 0);
    bytes.get(..name.count()).unwrap_or(&[])
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Default)]
pub struct StatusResponse<'a> {
    pub status: Status,
    /// The first byte is the error register.
    pub static_errors: [u8; 8],
    pub entries: &'a [[u8; 20]],
}

impl<'a> StatusResponse<'a> {
    fn parse(data: &'a [u8]) -> Result<Self, FrameError> {
        let (fields, entries) = view::<StatusResponseFields>(data).ok_or(FrameError::Short)?;
        Ok(Self {
            status: Status::parse(&fields.status),
            static_errors: fields.static_errors,
            entries: entries.as_chunks().0,
        })
    }

    fn fields(&self) -> StatusResponseFields {
        StatusResponseFields {
            status: self.status.fields(),
            _reserved: [0; 3],
            static_errors: self.static_errors,
        }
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
        if command.plain().is_some() && data.len() < Self::NODE_LIST_LEN {
            return Err(FrameError::Short);
        }
        Ok(Self { command, data })
    }

    /// The plain command that `node` is to obey, unless a node list leaves it out.
    pub fn for_node(self, node: u8) -> Option<Command> {
        let Some(plain) = self.command.plain() else {
            return Some(self.command);
        };
        (self.data.get(usize::from(node / 8))? >> (node % 8) & 1 != 0).then_some(plain)
    }
}
