//! USDO's one-byte abort codes, and their conversion to and from [`Abort`].

use fieldspan_od::Abort;

pub const UNSPECIFIED: u8 = 0x10;
pub const BAD_LENGTH: u8 = 0x1E;
/// Another session is at work on the same entry.
pub const IN_USE: u8 = 0x20;
pub const BAD_SESSION: u8 = 0x21;
/// No session is free.
pub const BUSY: u8 = 0x70;

/// An [`Abort`] with these upper bytes holds a USDO code in its lowest.
const WRAPPED: u32 = 0x0800_FD00;

/// Matched by meaning. Either way, the first row that fits counts.
const COUNTERPARTS: [(u8, Abort); 41] = [
    (UNSPECIFIED, Abort::GENERAL),
    (0x12, Abort::TIMEOUT),
    (0x13, Abort::BAD_COMMAND),
    (0x14, Abort::BAD_SEQUENCE),
    (0x16, Abort::OUT_OF_MEMORY),
    (0x30, Abort::UNSUPPORTED_ACCESS),
    (0x31, Abort::WRITE_ONLY),
    (0x32, Abort::READ_ONLY),
    (0x33, Abort::NO_OBJECT),
    (0x34, Abort::NO_SUB_INDEX),
    (0x35, Abort::HARDWARE),
    (0x36, Abort::LENGTH_MISMATCH),
    (0x37, Abort::TOO_LONG),
    (0x38, Abort::TOO_SHORT),
    (0x40, Abort::BAD_VALUE),
    (0x41, Abort::TOO_HIGH),
    (0x42, Abort::TOO_LOW),
    (0x43, Abort::MAXIMUM_BELOW_MINIMUM),
    (0x50, Abort::NOT_MAPPABLE),
    (0x51, Abort::PDO_TOO_LONG),
    (0x60, Abort::CANNOT_STORE),
    (0x61, Abort::LOCAL_CONTROL),
    (0x62, Abort::DEVICE_STATE),
    (0x63, Abort::NO_DICTIONARY),
    (0x64, Abort::NO_DATA),
    (BUSY, Abort::NO_RESOURCE),
    // Only received.
    (0x11, Abort::GENERAL),
    (0x15, Abort::LENGTH_MISMATCH),
    (0x17, Abort::INCOMPATIBLE_PARAMETER),
    (0x18, Abort::INCOMPATIBLE_DEVICE),
    (IN_USE, Abort::DEVICE_STATE),
    (0x44, Abort::MAXIMUM_BELOW_MINIMUM),
    (0x45, Abort::READ_ONLY),
    (0x52, Abort::NOT_MAPPABLE),
    (0x53, Abort::NOT_MAPPABLE),
    (0x54, Abort::NOT_MAPPABLE),
    (0x55, Abort::UNSUPPORTED_ACCESS),
    (0x56, Abort::UNSUPPORTED_ACCESS),
    // Only sent.
    (0x14, Abort::TOGGLE),
    (0x11, Abort::BAD_BLOCK_SIZE),
    (0x11, Abort::BAD_CRC),
];

/// The [`Abort`] that [`from_abort`] turns into exactly this code.
pub const fn wrap(code: u8) -> Abort {
    Abort(WRAPPED | code as u32)
}

/// The SDO code of the same or the nearest meaning; a code without one is [wrapped](wrap).
pub fn to_abort(code: u8) -> Abort {
    let row = COUNTERPARTS.iter().find(|row| row.0 == code);
    row.map_or(wrap(code), |row| row.1)
}

/// The USDO code for an abort, or [`UNSPECIFIED`].
pub fn from_abort(abort: Abort) -> u8 {
    if abort.0 & !0xFF == WRAPPED {
        return abort.0 as u8;
    }
    match COUNTERPARTS.iter().find(|row| row.1 == abort) {
        // Only a draft of the standard is known to have these two.
        Some((0x17 | 0x18, _)) | None => UNSPECIFIED,
        Some(&(code, _)) => code,
    }
}
