//! Which writes to a PDO's parameters are accepted.

use fieldspan_od::mapping::{Flow, Run, is_dummy};
use fieldspan_od::{Abort, Address, Dictionary, Refusal};

use super::{
    COB_ID, INHIBIT_TIME, LAST_CYCLIC, MAX_ENTRIES, ON_REQUEST, PdoNumber, SAMPLED_ON_SYNC,
    SYNC_START, TRANSMISSION_TYPE,
};
use crate::cob_id;

/// Checks a write against the order of CiA 301: invalidate, clear, map, count, validate.
pub fn check(
    pdo: PdoNumber,
    address: Address,
    value: u32,
    fd: bool,
    dictionary: &impl Dictionary,
) -> Result<(), Abort> {
    let id = dictionary.entry(Address::new(pdo.communication(), COB_ID))?;
    // Some devices fix the COB-ID and still let the rest be changed.
    let locked = cob_id::is_valid(id.value as u32) && id.access.is_writable();
    if address.index == pdo.communication() {
        let old = dictionary.parameter(address.index, address.sub);
        return match address.sub {
            COB_ID => cob_id::check_change(old, value, cob_id::is_valid),
            TRANSMISSION_TYPE => check_transmission_type(pdo.flow, value as u8, fd),
            INHIBIT_TIME | SYNC_START if locked && old != value => Err(Abort::BAD_VALUE),
            _ => Ok(()),
        };
    }
    let count = dictionary.entry(Address::new(address.index, 0))?;
    match address.sub {
        _ if locked => Err(Abort::UNSUPPORTED_ACCESS),
        0 => mapped_len(pdo, value, fd, dictionary)
            .map(drop)
            .map_err(|refusal| refusal.abort),
        _ if count.value != 0 && count.access.is_writable() => Err(Abort::UNSUPPORTED_ACCESS),
        _ if value == 0 => Ok(()),
        _ => run(pdo.flow, value, 0, dictionary).map(drop),
    }
}

pub(super) fn check_transmission_type(flow: Flow, transmission: u8, fd: bool) -> Result<(), Abort> {
    match transmission {
        SAMPLED_ON_SYNC | ON_REQUEST if flow == Flow::Transmit && !fd => Ok(()),
        0..=LAST_CYCLIC | super::FIRST_EVENT_DRIVEN.. => Ok(()),
        _ => Err(Abort::BAD_VALUE),
    }
}

/// Checks the first `count` entries of a mapping and returns the bytes that they fill.
pub(super) fn mapped_len(
    pdo: PdoNumber,
    count: u32,
    fd: bool,
    dictionary: &impl Dictionary,
) -> Result<u8, Refusal> {
    let refusal = |sub, abort| Refusal {
        address: Address::new(pdo.mapping(), sub),
        abort,
    };
    let too_long = refusal(0, Abort::PDO_TOO_LONG);
    if count > MAX_ENTRIES.into() {
        return Err(too_long);
    }
    let mut bits = 0;
    for sub in 1..=count as u8 {
        let entry = dictionary.get(pdo.mapping(), sub).ok_or(too_long)? as u32;
        run(pdo.flow, entry, 0, dictionary).map_err(|abort| refusal(sub, abort))?;
        bits += entry & 0xFF;
    }
    let max_bits = if fd { 512 } else { 64 };
    if bits > max_bits {
        Err(too_long)
    } else {
        Ok(bits.div_ceil(8) as u8)
    }
}

/// What one mapping entry copies; nothing for a dummy.
pub(super) fn run(
    flow: Flow,
    entry: u32,
    frame_bit: u16,
    dictionary: &impl Dictionary,
) -> Result<Option<Run>, Abort> {
    let (address, bits) = Address::from_mapping(entry);
    if is_dummy(address, bits.into()) {
        return Ok(None);
    }
    Run::of_entry(dictionary, flow, address, frame_bit, bits.into()).map(Some)
}
