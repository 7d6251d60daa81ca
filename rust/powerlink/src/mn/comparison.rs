//! What the MN has not written in this boot, it reads back before it relies on it.

use fieldspan_od::concise::{self, Record};
use fieldspan_od::{Abort, Address, Refusal, bits};

use crate::objects::{RPDO_COMMUNICATION, RPDO_MAPPING, TPDO_COMMUNICATION, TPDO_MAPPING};

/// Reduces the index of any PDO channel to that of the first.
const CHANNELS: u16 = 0xFF00;
/// The byte of a mapping entry that means nothing.
const RESERVED: u64 = 0xFF00_0000;

/// An entry of a node that is not what the MN relies on.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Difference {
    pub address: Address,
    pub expected: u64,
    pub actual: u64,
}

impl Difference {
    pub(super) fn between(record: &Record, answer: &[u8]) -> Option<Self> {
        let (address, expected) = (record.address, bits::from_le(record.data));
        // Some devices pad their answers.
        let actual = bits::from_le(answer.get(..record.data.len()).unwrap_or(answer));
        let agrees = match (address.index & CHANNELS, address.sub) {
            // What a PRes carries beyond the entries that we know does no harm.
            (TPDO_MAPPING, 0) => actual >= expected,
            (RPDO_MAPPING | TPDO_MAPPING, 1..) => (actual ^ expected) & !RESERVED == 0,
            _ => actual == expected,
        };
        (!agrees).then_some(Self {
            address,
            expected,
            actual,
        })
    }

    pub(super) fn refusal(&self) -> Refusal {
        let (address, abort) = (self.address, Abort::INCOMPATIBLE_PARAMETER);
        Refusal { address, abort }
    }
}

impl core::fmt::Display for Difference {
    fn fmt(&self, f: &mut core::fmt::Formatter<'_>) -> core::fmt::Result {
        let (address, expected, actual) = (self.address, self.expected, self.actual);
        write!(f, "{address} is {actual:X}h, and should be {expected:X}h")
    }
}

pub(super) fn describes_pdo(address: Address) -> bool {
    matches!(
        address.index & CHANNELS,
        RPDO_COMMUNICATION | RPDO_MAPPING | TPDO_COMMUNICATION | TPDO_MAPPING
    )
}

/// Whether a record of a concise DCF has the last word on what a PDO means.
pub(super) fn is_relied_on(record: &Record, file: &[u8]) -> bool {
    let next = |last: &Record| concise::record_at(file, last.end);
    describes_pdo(record.address)
        && core::iter::successors(next(record), next).all(|later| later.address != record.address)
}
