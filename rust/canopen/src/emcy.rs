//! The EMCY message, classic and FD.

use core::fmt;

use fieldspan_od::Dictionary;

use crate::{TimeOfDay, objects};

const FD_LEN: usize = 20;
/// Where the FD form holds the eight bytes of the classic one, and its status.
const FD_CLASSIC: usize = 4;
const FD_STATUS: usize = 12;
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
        let &[low, high, register, info @ ..] = payload.first_chunk::<8>()?;
        Some(Self {
            code: u16::from_le_bytes([low, high]),
            register,
            info,
        })
    }

    pub fn to_bytes(self) -> [u8; 8] {
        let ([low, high], [a, b, c, d, e]) = (self.code.to_le_bytes(), self.info);
        [low, high, self.register, a, b, c, d, e]
    }

    /// Reads the 20-byte form of CANopen FD. One whose status says "gone" becomes code 0, which is how
    /// classic CANopen says it.
    pub fn parse_fd(payload: &[u8], order: FdOrder) -> Option<Self> {
        let frame = payload.first_chunk::<FD_LEN>()?;
        let mut classic = *frame.get(FD_CLASSIC..)?.first_chunk::<8>()?;
        if order == FdOrder::RegisterFirst {
            classic.first_chunk_mut::<3>()?.rotate_left(1);
        }
        let emergency = Self::parse(&classic)?;
        Some(if frame[FD_STATUS] & RAISED != 0 {
            emergency
        } else {
            Self {
                code: 0,
                ..emergency
            }
        })
    }

    /// The 20-byte form, for logical device 0 and the highest priority. `specification` is the number of
    /// the CiA document that defines the code.
    pub fn to_fd_bytes(self, specification: u16, time: TimeOfDay, order: FdOrder) -> [u8; FD_LEN] {
        let [code_low, code_high, register, a, b, c, d, e] = self.to_bytes();
        let [x, y, z] = match order {
            FdOrder::CodeFirst => [code_low, code_high, register],
            FdOrder::RegisterFirst => [register, code_low, code_high],
        };
        let ([low, high], [t0, t1, t2, t3, t4, t5]) =
            (specification.to_le_bytes(), time.to_bytes());
        let status = if self.code == 0 { 0 } else { RAISED };
        [
            0, 0, low, high, x, y, z, a, b, c, d, e, status, 0, t0, t1, t2, t3, t4, t5,
        ]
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
