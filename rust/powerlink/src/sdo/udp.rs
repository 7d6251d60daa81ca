//! SDO in UDP datagrams. The shell's IP stack carries them.

use core::ops::RangeInclusive;

use crate::frame::{FrameError, Sdo};

pub const PORT: u16 = 3819;
/// What stands for the header of an ASnd.
const HEADER: [u8; 4] = [6, 0, 0, 5];
/// The IP and UDP headers.
pub(super) const OVERHEAD: usize = 28;

/// The IDs under which the SDO layers know UDP peers. No node that we talk to has one of them.
pub const ALIASES: RangeInclusive<u8> = 247..=250;

/// The other end of a datagram.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Peer {
    pub ip: [u8; 4],
    pub port: u16,
}

impl Peer {
    /// The SDO server of a node, at the address that its ID gives it.
    pub const fn of_node(node: u8) -> Self {
        Self {
            ip: [192, 168, 100, node],
            port: PORT,
        }
    }
}

pub fn parse(datagram: &[u8]) -> Result<Sdo<'_>, FrameError> {
    match datagram.split_first_chunk().ok_or(FrameError::Short)? {
        (&[kind, _, _, service], layers) if [kind & 0x7F, 0, 0, service] == HEADER => {
            Sdo::parse(layers)
        }
        _ => Err(FrameError::Foreign),
    }
}

/// Builds the datagram over the zeros of `buffer`, if it fits.
pub fn write<'b>(sdo: Sdo, buffer: &'b mut [u8]) -> Option<&'b [u8]> {
    let datagram = buffer.get_mut(..HEADER.len() + sdo.size())?;
    let (header, layers) = datagram.split_first_chunk_mut()?;
    *header = HEADER;
    sdo.write(layers);
    Some(datagram)
}

/// Who has which alias.
pub(crate) struct Peers([Peer; 4]);

impl Peers {
    pub const NONE: Self = Self(
        [Peer {
            ip: [0; 4],
            port: 0,
        }; 4],
    );

    /// The peer's alias. A new peer takes over one that is not in use.
    pub fn alias(&mut self, peer: Peer, is_in_use: impl Fn(u8) -> bool) -> Option<u8> {
        if let Some((alias, _)) = ALIASES.zip(&self.0).find(|(_, known)| **known == peer) {
            return Some(alias);
        }
        let mut places = ALIASES.zip(&mut self.0);
        let (alias, place) = places.find(|&(alias, _)| !is_in_use(alias))?;
        *place = peer;
        Some(alias)
    }

    pub fn peer(&self, alias: u8) -> Option<Peer> {
        let place = alias.checked_sub(*ALIASES.start())?;
        self.0.get(usize::from(place)).copied()
    }
}
