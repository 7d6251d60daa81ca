//! The EMCY message, classic and FD.

use core::fmt;

use fieldspan_od::Dictionary;
use fieldspan_od::wire::view;
use zerocopy::little_endian::U16;
use zerocopy::{FromBytes, Immutable, IntoBytes, KnownLayout, Unaligned, transmute};

use crate::{TimeOfDay, objects};

/// The classic message.
#[derive(FromBytes, IntoBytes, KnownLayout, Immutable, Unaligned)]
#[repr(C)]
struct CodeFirst {
    code: U16,
    register: u8,
    info: [u8; 5],
}

#[derive(FromBytes, IntoBytes)]
#[repr(C)]
struct RegisterFirst {
    register: u8,
    code: U16,
    info: [u8; 5],
}

#[derive(FromBytes, IntoBytes, KnownLayout, Immutable, Unaligned)]
#[repr(C)]
struct FdFields {
    logical_device: u8,
    _reserved_1: u8,
    specification: U16,
    /// A [`CodeFirst`] or a [`RegisterFirst`].
    error: [u8; 8],
    status: u8,
    _reserved_2: u8,
    time: [u8; 6],
}

const RAISED: u8 = 1 << 4;

/// Published descriptions of the FD form disagree on its bytes 4 to 6.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum FdOrder {
    CodeFirst,
    RegisterFirst,
}

impl FdOrder {
    /// The order that the value of 2008h stands for.
    pub const fn of_setting(setting: u32) -> Self {
        if setting == 0 {
            Self::CodeFirst
        } else {
            Self::RegisterFirst
        }
    }

    pub(crate) fn of(dictionary: &impl Dictionary) -> Self {
        Self::of_setting(dictionary.parameter(objects::FD_EMCY_ORDER, 0))
    }
}

/// The contents of an EMCY message. Code 0 says that an error has gone.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Emergency {
    pub code: u16,
    pub register: u8,
    pub info: [u8; 5],
}

impl Emergency {
    pub const OVERRUN: u16 = 0x8110;
    pub const HEARTBEAT: u16 = 0x8130;
    pub const PDO_TOO_SHORT: u16 = 0x8210;
    pub const SYNC_LENGTH: u16 = 0x8240;
    pub const RPDO_TIMEOUT: u16 = 0x8250;

    /// Bits of the error register.
    pub const GENERIC: u8 = 0x01;
    pub const COMMUNICATION: u8 = 0x10;

    pub fn parse(payload: &[u8]) -> Option<Self> {
        let (
            &CodeFirst {
                code,
                register,
                info,
            },
            _,
        ) = view(payload)?;
        Some(Self {
            code: code.get(),
            register,
            info,
        })
    }

    pub fn to_bytes(self) -> [u8; 8] {
        let (code, register, info) = (self.code.into(), self.register, self.info);
        transmute!(CodeFirst {
            code,
            register,
            info
        })
    }

    /// Reads the 20-byte form of CANopen FD. One whose status says "gone" becomes code 0, which is how
    /// classic CANopen says it.
    pub fn parse_fd(payload: &[u8], order: FdOrder) -> Option<Self> {
        let (fields, _) = view::<FdFields>(payload)?;
        let mut emergency = match order {
            FdOrder::CodeFirst => Self::parse(&fields.error)?,
            FdOrder::RegisterFirst => {
                let RegisterFirst {
                    register,
                    code,
                    info,
                } = transmute!(fields.error);
                Self {
                    code: code.get(),
                    register,
                    info,
                }
            }
        };
        if fields.status & RAISED == 0 {
            emergency.code = 0;
        }
        Some(emergency)
    }

    /// The 20-byte form, for logical device 0 and the highest priority. `specification` is the number of
    /// the CiA document that defines the code.
    pub fn to_fd_bytes(self, specification: u16, time: TimeOfDay, order: FdOrder) -> [u8; 20] {
        let (code, register, info) = (self.code.into(), self.register, self.info);
        transmute!(FdFields {
            logical_device: 0,
            _reserved_1: 0,
            specification: specification.into(),
            error: match order {
                FdOrder::CodeFirst => self.to_bytes(),
                FdOrder::RegisterFirst => transmute!(RegisterFirst {
                    register,
                    code,
                    info
                }),
            },
            status: if self.code == 0 { 0 } else { RAISED },
            _reserved_2: 0,
            time: time.to_bytes(),
        })
    }

    fn meaning(self) -> Option<&'static str> {
        Some(match self.code {
            Self::OVERRUN => "frames were lost",
            Self::HEARTBEAT => "heartbeat or guarding timed out",
            Self::PDO_TOO_SHORT => "a PDO was too short",
            Self::SYNC_LENGTH => "a SYNC had the wrong length",
            Self::RPDO_TIMEOUT => "an RPDO is overdue",
            _ => return None,
        })
    }
}

impl fmt::Display for Emergency {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match (self.code, self.meaning()) {
            (0, _) => f.write_str("that an error has gone")?,
            (code, Some(meaning)) => write!(f, "error {code:04X}h ({meaning})")?,
            (code, None) => write!(f, "error {code:04X}h")?,
        }
        write!(f, ", register {:02X}h, data", self.register)?;
        self.info
            .iter()
            .try_for_each(|byte| write!(f, " {byte:02X}"))
    }
}
