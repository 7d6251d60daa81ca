//! Layer setting services (CiA 305): finding devices, and giving them a node ID and a bit rate.
//!
//! Neither end does I/O. Their owner passes on the payloads of [`REQUEST`] and [`ANSWER`].

mod master;
mod slave;

use zerocopy::little_endian::U32;
use zerocopy::{FromBytes, Immutable, IntoBytes, KnownLayout, Unaligned, transmute};

pub use master::{Failure, Master, Operation, Reply};
pub use slave::{Setting, Slave};

/// The CAN-IDs.
pub const REQUEST: u16 = 0x7E5;
pub const ANSWER: u16 = 0x7E4;

/// The node ID of a device that has none.
pub const UNCONFIGURED: u8 = 0xFF;

/// Vendor, product, revision and serial number, as in 1018h.
pub type Identity = [u32; 4];

/// The standard table of bit rates, in kbit/s. Index 5 is reserved.
const RATES: [u16; 9] = [1000, 800, 500, 250, 125, 0, 50, 20, 10];

/// The place of a rate in bit/s in the standard table.
pub fn bitrate_index(bitrate: u32) -> Option<u8> {
    (0..RATES.len() as u8).find(|&index| bitrate_at(index) == Some(bitrate))
}

fn bitrate_at(index: u8) -> Option<u32> {
    let rate = RATES.get(usize::from(index)).filter(|&&rate| rate != 0)?;
    Some(1000 * u32::from(*rate))
}

/// Command bytes. Those that start a range are followed by the other parts of the identity.
mod command {
    pub const SWITCH_ALL: u8 = 0x04;
    pub const SET_NODE_ID: u8 = 0x11;
    pub const SET_BITRATE: u8 = 0x13;
    pub const ACTIVATE_BITRATE: u8 = 0x15;
    pub const STORE: u8 = 0x17;
    pub const SELECT: u8 = 0x40;
    pub const SELECTED: u8 = 0x44;
    pub const IDENTIFY: u8 = 0x46;
    pub const FIND_UNCONFIGURED: u8 = 0x4C;
    pub const IDENTIFIED: u8 = 0x4F;
    pub const IS_UNCONFIGURED: u8 = 0x50;
    pub const FASTSCAN: u8 = 0x51;
    pub const READ_IDENTITY: u8 = 0x5A;
    pub const READ_NODE_ID: u8 = 0x5E;
}

/// In place of a bit number: the fastscan starts anew.
const RESTART_SCAN: u8 = 0x80;

/// How every request and answer begins. Some commands use only the lowest bytes of `value`.
#[derive(FromBytes, IntoBytes, KnownLayout, Immutable, Unaligned)]
#[repr(C)]
struct Head {
    command: u8,
    value: U32,
}

/// Only a fastscan request uses the last three bytes.
#[derive(FromBytes, IntoBytes, KnownLayout, Immutable, Unaligned)]
#[repr(C)]
struct Message {
    head: Head,
    bit: u8,
    part: u8,
    next_part: u8,
}

fn message(command: u8, value: u32) -> [u8; 8] {
    scan_message(command, value, 0, 0, 0)
}

fn scan_message(command: u8, value: u32, bit: u8, part: u8, next_part: u8) -> [u8; 8] {
    let head = Head {
        command,
        value: value.into(),
    };
    transmute!(Message {
        head,
        bit,
        part,
        next_part
    })
}
