//! The predefined connection set, and the entries that hold CAN-IDs.

use fieldspan_od::{Abort, Address, Dictionary, Refusal};

use crate::objects;

pub const NMT: u16 = 0x000;
pub const SYNC: u16 = 0x080;
pub const TIME: u16 = 0x100;
/// A node asks the SDO manager to read its 1F10h.
pub const SDO_MANAGER: u16 = 0x6E0;
/// These four are followed by the node ID.
pub const EMCY: u16 = 0x080;
pub const SDO_RESPONSE: u16 = 0x580;
pub const SDO_REQUEST: u16 = 0x600;
pub const HEARTBEAT: u16 = 0x700;

/// In a PDO's or the EMCY's COB-ID: the object is off.
pub const INVALID: u32 = 1 << 31;
/// In a TPDO's COB-ID: remote frames are not answered.
pub const NO_REMOTE: u32 = 1 << 30;
/// In the COB-ID of SYNC or TIME: this node produces it.
pub const PRODUCER: u32 = 1 << 30;
/// In the COB-ID of TIME: this node consumes it.
pub const CONSUMER: u32 = 1 << 31;

const EXTENDED_BITS: u32 = 0x3FFF_F800;

pub const fn can_id(cob_id: u32) -> u16 {
    cob_id as u16 & 0x7FF
}

/// Splits an 11-bit CAN-ID into its function and its node ID.
#[inline]
pub const fn split(id: u16) -> (u16, u8) {
    (id & 0x780, id as u8 & 0x7F)
}

/// Whether CiA 301 keeps a CAN-ID from configurable objects.
pub const fn is_restricted(id: u16) -> bool {
    matches!(id, 0..=0x7F | 0x101..=0x180 | 0x581..=0x5FF | 0x601..=0x67F | 0x6E0..=0x6FF | 0x701..)
}

/// Refuses 29-bit IDs, and a restricted ID for an object that is in use.
pub(crate) fn check(cob_id: u32, in_use: bool) -> Result<(), Abort> {
    let refused = cob_id & EXTENDED_BITS != 0 || in_use && is_restricted(can_id(cob_id));
    if refused {
        Err(Abort::BAD_VALUE)
    } else {
        Ok(())
    }
}

/// Holds the power-on IDs of SYNC, TIME and EMCY to the rules that a client's write must keep.
pub fn check_services(dictionary: &impl Dictionary) -> Result<(), Refusal> {
    let value = |index| dictionary.parameter(index, 0);
    [
        (objects::SYNC_ID, true),
        (
            objects::TIME_ID,
            value(objects::TIME_ID) & (CONSUMER | PRODUCER) != 0,
        ),
        (objects::EMCY_ID, is_valid(value(objects::EMCY_ID))),
    ]
    .into_iter()
    .try_for_each(|(index, in_use)| {
        let address = Address::new(index, 0);
        check(value(index), in_use).map_err(|abort| Refusal { address, abort })
    })
}

/// As [`check`]; also, the ID cannot change while the object stays in use.
pub(crate) fn check_change(old: u32, new: u32, in_use: impl Fn(u32) -> bool) -> Result<(), Abort> {
    if in_use(old) && in_use(new) && can_id(old) != can_id(new) {
        return Err(Abort::BAD_VALUE);
    }
    check(new, in_use(new))
}

pub(crate) const fn is_valid(cob_id: u32) -> bool {
    cob_id & INVALID == 0
}

/// An SDO channel may also have the IDs of a default channel.
pub(crate) fn check_channel(old: u32, new: u32) -> Result<(), Abort> {
    let is_default = matches!(split(can_id(new)), (SDO_REQUEST | SDO_RESPONSE, _));
    check(new, is_valid(new) && !is_default)?;
    let moves = is_valid(old | new) && can_id(old) != can_id(new);
    if moves { Err(Abort::BAD_VALUE) } else { Ok(()) }
}
