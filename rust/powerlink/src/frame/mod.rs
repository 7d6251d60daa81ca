//! Whole Ethernet frames without their FCS: [`Frame::parse`] reads one, [`Message::write`] builds one.
//!
//! A frame need not be padded, since virtual links do not pad. What is built always is.

mod asnd;
mod cyclic;
mod sdo;
mod wire;

use core::fmt;

pub use asnd::{Asnd, IdentResponse, NmtCommand, NmtRequest, Status, StatusResponse};
pub use cyclic::{Invitation, Pdo, Pending, Preq, Pres, ReadyPres, Soa, Soc};
pub use sdo::{Link, Sdo, SdoCommand, Segmentation, SequenceHeader};

pub type Mac = [u8; 6];

pub const ETHER_TYPE: u16 = 0x88AB;
pub const ETHERNET_HEADER: usize = 14;
pub const MIN_LEN: usize = 60;
pub const MAX_LEN: usize = 1514;

pub const SOC_GROUP: Mac = [0x01, 0x11, 0x1E, 0, 0, 1];
pub const PRES_GROUP: Mac = [0x01, 0x11, 0x1E, 0, 0, 2];
pub const SOA_GROUP: Mac = [0x01, 0x11, 0x1E, 0, 0, 3];
pub const ASND_GROUP: Mac = [0x01, 0x11, 0x1E, 0, 0, 4];
pub const BROADCAST: Mac = [0xFF; 6];

const SOURCE_MAC: usize = 6;
const TYPE: usize = 12;
const KIND: usize = 14;
const DESTINATION: usize = 15;
const SOURCE: usize = 16;
const BODY: usize = 17;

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
pub struct Frame<'a>(&'a [u8]);

impl<'a> Frame<'a> {
    #[inline(always)]
    pub fn parse(bytes: &'a [u8]) -> Result<Self, FrameError> {
        if wire::array(bytes, TYPE) != ETHER_TYPE.to_be_bytes() {
            Err(FrameError::Foreign)
        } else if bytes.len() < BODY {
            Err(FrameError::Short)
        } else if bytes.len() > MAX_LEN {
            Err(FrameError::Oversized)
        } else {
            Ok(Self(bytes))
        }
    }

    #[inline(always)]
    pub fn destination_mac(self) -> Mac {
        wire::array(self.0, 0)
    }

    #[inline(always)]
    pub fn source_mac(self) -> Mac {
        wire::array(self.0, SOURCE_MAC)
    }

    #[inline(always)]
    pub fn kind(self) -> Kind {
        Kind(wire::byte(self.0, KIND) & 0x7F)
    }

    #[inline(always)]
    pub fn destination(self) -> u8 {
        wire::byte(self.0, DESTINATION)
    }

    #[inline(always)]
    pub fn source(self) -> u8 {
        wire::byte(self.0, SOURCE)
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

    fn write(self, kind: Kind, frame: &mut [u8]) {
        let group = match kind {
            Kind::SOC => SOC_GROUP,
            Kind::PRES => PRES_GROUP,
            Kind::SOA => SOA_GROUP,
            Kind::ASND => ASND_GROUP,
            _ => BROADCAST,
        };
        wire::put(frame, 0, &self.destination_mac.unwrap_or(group));
        wire::put(frame, SOURCE_MAC, &self.source_mac);
        wire::put(frame, TYPE, &ETHER_TYPE.to_be_bytes());
        wire::put(frame, KIND, &[kind.0, self.destination, self.source]);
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
        let (kind, frame) = match self {
            Self::Soc(soc) => (Kind::SOC, soc.write(buffer)?),
            Self::Preq(preq) => (Kind::PREQ, preq.write(buffer)?),
            Self::Pres(pres) => (Kind::PRES, pres.write(buffer)?),
            Self::Soa(soa) => (Kind::SOA, soa.write(buffer)?),
            Self::Asnd(asnd) => return asnd.write(route, buffer),
            Self::Other(kind) => (*kind, wire::blank(buffer, BODY)?),
        };
        route.write(kind, frame);
        Some(frame)
    }
}
