//! Which writes to a PDO's parameters are accepted.

use fieldspan_od::mapping::{Flow, Run, is_dummy};
use fieldspan_od::{Abort, Address, Dictionary};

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
        0 => Entries::new(pdo, value, fd, dictionary).try_for_each(|run| run.map(drop)),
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

/// What the first entries of a mapping copy, as far as they pass the checks.
pub(super) struct Entries<'a, D> {
    dictionary: &'a D,
    flow: Flow,
    count: u32,
    max_bits: u16,
    /// The bits that they have filled so far.
    pub bits: u16,
    /// The entry that was read last, or the count if that is at fault.
    pub address: Address,
}

impl<'a, D> Entries<'a, D> {
    pub fn new(pdo: PdoNumber, count: u32, fd: bool, dictionary: &'a D) -> Self {
        Self {
            dictionary,
            flow: pdo.flow,
            count,
            max_bits: if fd { 512 } else { 64 },
            bits: 0,
            address: Address::new(pdo.mapping(), 0),
        }
    }
}

impl<D: Dictionary> Iterator for Entries<'_, D> {
    type Item = Result<Run, Abort>;

    fn next(&mut self) -> Option<Self::Item> {
        while self.count <= MAX_ENTRIES.into() {
            if self.count == self.address.sub.into() {
                if self.bits <= self.max_bits {
                    return None;
                }
                break;
            }
            self.address.sub += 1;
            let Ok(entry) = self.dictionary.entry(self.address) else {
                break;
            };
            let run = run(self.flow, entry.value as u32, self.bits, self.dictionary);
            self.bits += entry.value as u16 & 0xFF;
            if let Some(run) = run.transpose() {
                return Some(run);
            }
        }
        self.address.sub = 0;
        Some(Err(Abort::PDO_TOO_LONG))
    }
}

/// What one mapping entry copies; nothing for a dummy.
fn run(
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
