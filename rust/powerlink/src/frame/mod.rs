//! Whole Ethernet frames without their FCS: [`Frame::parse`] reads one, [`Message::write`] builds one.
//!
//! A frame need not be padded, since virtual links do not pad. What is built always is.

mod asnd;
mod cyclic;
mod sdo;

use core::fmt;

use fieldspan_od::wire::{join, view};
use zerocopy::big_endian;
use zerocopy::{FromBytes, Immutable, IntoBytes, KnownLayout, Unaligned};

pub use asnd::{Asnd, IdentResponse, NmtCommand, NmtRequest, Status, StatusResponse};
pub use cyclic::{Invitation, Pdo, Pending, Preq, Pres, ReadyPres, Soa, Soc};
pub(crate) use sdo::IndexFields;
pub use sdo::{ConnectionState, Sdo, SdoCommand, Segmentation, SequenceHeader};

pub use crate::deprecated::frame::*;

pub type Mac = [u8; 6];

pub const ETHER_TYPE: u16 = 0x88AB;
pub const ETHERNET_HEADER: usize = size_of::<EthernetHeader>();
pub const MIN_LEN: usize = 60;
pub const MAX_LEN: usize = 1514;

pub const SOC_GROUP: Mac = [0x01, 0x11, 0x1E, 0, 0, 1];
pub const PRES_GROUP: Mac = [0x01, 0x11, 0x1E, 0, 0, 2];
pub const SOA_GROUP: Mac = [0x01, 0x11, 0x1E, 0, 0, 3];
pub const ASND_GROUP: Mac = [0x01, 0x11, 0x1E, 0, 0, 4];
pub const BROADCAST: Mac = [0xFF; 6];

#[derive(Debug, FromBytes, IntoBytes, KnownLayout, Immutable, Unaligned)]
#[repr(C)]
struct EthernetHeader {
    destination: Mac,
    source: Mac,
    ether_type: big_endian::U16,
}

/// How every frame begins. The fields of each kind follow it.
#[derive(Debug, FromBytes, IntoBytes, KnownLayout, Immutable, Unaligned)]
#[repr(C)]
struct Header {
    ethernet: EthernetHeader,
    kind: u8,
    destination: u8,
    source: u8,
}

#[derive(Debug, FromBytes, KnownLayout, Immutable, Unaligned)]
#[repr(C)]
struct Packet {
    header: Header,
    body: [u8],
}

const fn flag(mask: u8, set: bool) -> u8 {
    if set { mask } else { 0 }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum FrameError {
    /// It has another EtherType.
    Foreign,
    /// It ends before its fixed fields do, or before the data that its size field promises.
    Short,
    Oversized,
}

impl fmt::Display for FrameError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Foreign => "not a POWERLINK frame",
            Self::Short => "the frame is too short",
            Self::Oversized => "the frame is too long",
        })
    }
}

impl core::error::Error for FrameError {}

/// The message type.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Kind(pub u8);

impl Kind {
    pub const SOC: Self = Self(1);
    pub const PREQ: Self = Self(3);
    pub const PRES: Self = Self(4);
    pub const SOA: Self = Self(5);
    pub const ASND: Self = Self(6);
}

/// A frame whose common header is whole.
#[derive(Clone, Copy, Debug)]
pub struct Frame<'a>(&'a Packet);

impl<'a> Frame<'a> {
    #[inline(always)]
    pub fn parse(bytes: &'a [u8]) -> Result<Self, FrameError> {
        match view::<EthernetHeader>(bytes) {
            Some((ethernet, _)) if ethernet.ether_type.get() == ETHER_TYPE => {}
            _ => return Err(FrameError::Foreign),
        }
        match Packet::ref_from_bytes(bytes) {
            Err(_) => Err(FrameError::Short),
            Ok(_) if bytes.len() > MAX_LEN => Err(FrameError::Oversized),
            Ok(packet) => Ok(Self(packet)),
        }
    }

    /// The fields that follow the common header, and the bytes after them.
    #[inline(always)]
    fn fields<T>(self) -> Result<(&'a T, &'a [u8]), FrameError>
    where
        T: FromBytes + KnownLayout + Immutable + Unaligned,
    {
        view(&self.0.body).ok_or(FrameError::Short)
    }

    #[inline(always)]
    pub fn destination_mac(self) -> Mac {
        self.0.header.ethernet.destination
    }

    #[inline(always)]
    pub fn source_mac(self) -> Mac {
        self.0.header.ethernet.source
    }

    #[inline(always)]
    pub fn kind(self) -> Kind {
        Kind(self.0.header.kind & 0x7F)
    }

    #[inline(always)]
    pub fn destination(self) -> u8 {
        self.0.header.destination
    }

    #[inline(always)]
    pub fn source(self) -> u8 {
        self.0.header.source
    }

    pub fn message(self) -> Result<Message<'a>, FrameError> {
        Ok(match self.kind() {
            Kind::SOC => Message::Soc(Soc::parse(self)?),
            Kind::PREQ => Message::Preq(Preq::parse(self)?),
            Kind::PRES => Message::Pres(Pres::parse(self)?),
            Kind::SOA => Message::Soa(Soa::parse(self)?),
            Kind::ASND => Message::Asnd(Asnd::parse(self)?),
            other => Message::Other(other),
        })
    }
}

/// Who sends a frame, and to whom.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Route {
    pub source_mac: Mac,
    pub source: u8,
    pub destination: u8,
    /// `None` is the multicast group of the message's kind. A PReq has none, and is then broadcast.
    pub destination_mac: Option<Mac>,
}

impl Route {
    pub const fn new(source_mac: Mac, source: u8, destination: u8) -> Self {
        Self {
            source_mac,
            source,
            destination,
            destination_mac: None,
        }
    }

    /// The same route to one station, as a PReq needs.
    pub const fn unicast(self, mac: Mac) -> Self {
        Self {
            destination_mac: Some(mac),
            ..self
        }
    }

    fn header(self, kind: Kind) -> Header {
        let group = match kind {
            Kind::SOC => SOC_GROUP,
            Kind::PRES => PRES_GROUP,
            Kind::SOA => SOA_GROUP,
            Kind::ASND => ASND_GROUP,
            _ => BROADCAST,
        };
        Header {
            ethernet: EthernetHeader {
                destination: self.destination_mac.unwrap_or(group),
                source: self.source_mac,
                ether_type: ETHER_TYPE.into(),
            },
            kind: kind.0,
            destination: self.destination,
            source: self.source,
        }
    }

    /// Builds the header, the parts and the padding at the start of `buffer`, if they fit.
    #[inline]
    fn build<'b>(self, kind: Kind, parts: &[&[u8]], buffer: &'b mut [u8]) -> Option<&'b mut [u8]> {
        let len = size_of::<Header>() + parts.iter().map(|part| part.len()).sum::<usize>();
        let frame = buffer.get_mut(..len.max(MIN_LEN))?;
        frame.fill(0);
        let (header, body) = Header::mut_from_prefix(frame).ok()?;
        *header = self.header(kind);
        join(parts, body);
        Some(frame)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Message<'a> {
    Soc(Soc),
    Preq(Preq<'a>),
    Pres(Pres<'a>),
    Soa(Soa),
    Asnd(Asnd<'a>),
    Other(Kind),
}

impl Message<'_> {
    /// Builds the frame at the start of `buffer`. `None` if it exceeds that or [`MAX_LEN`].
    pub fn write<'b>(&self, route: Route, buffer: &'b mut [u8]) -> Option<&'b [u8]> {
        let room = buffer.len().min(MAX_LEN);
        let buffer = buffer.get_mut(..room)?;
        Some(match self {
            Self::Soc(soc) => route.build(Kind::SOC, &[soc.fields().as_bytes()], buffer)?,
            Self::Preq(preq) => route.build(
                Kind::PREQ,
                &[preq.fields().as_bytes(), preq.pdo.payload],
                buffer,
            )?,
            Self::Pres(pres) => route.build(
                Kind::PRES,
                &[pres.fields().as_bytes(), pres.pdo.payload],
                buffer,
            )?,
            Self::Soa(soa) => route.build(Kind::SOA, &[soa.fields().as_bytes()], buffer)?,
            Self::Asnd(asnd) => asnd.write(route, buffer)?,
            Self::Other(kind) => route.build(*kind, &[], buffer)?,
        })
    }
}
