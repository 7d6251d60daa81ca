//! The trigger rule "all": a TPDO that merges several sources goes once each of them has delivered.

use fieldspan_od::mapping::Run;
use fieldspan_od::{Address, DataType, Dictionary, Span};

/// The first of the arrays that name, for each TPDO, the payload bytes that it waits for.
pub const AWAITED_BYTES: u16 = 0x2320;
pub const TPDOS_PER_INDEX: usize = 254;

/// The entry of a TPDO, counted from 0.
pub const fn awaited_bytes(tpdo: usize) -> Address {
    Address::new(
        AWAITED_BYTES + (tpdo / TPDOS_PER_INDEX) as u16,
        (tpdo % TPDOS_PER_INDEX) as u8 + 1,
    )
}

/// What a write to a merging TPDO's memory leads to.
pub(super) enum Outcome {
    Wait,
    SendIfChanged,
    Send,
}

/// Sets of payload bytes. They lie behind the TPDO's buffer, so that other TPDOs do not pay for them.
pub(super) struct Merge {
    awaited: u64,
    arrived: u64,
    /// Their source is gone, and must not hold up the others.
    lost: u64,
}

impl Merge {
    pub const BYTES: usize = 24;

    /// The bytes that a TPDO is set to wait for. A device's file may use the index for something else.
    pub fn setting(tpdo: usize, dictionary: &impl Dictionary) -> u64 {
        let entry = dictionary.entry(awaited_bytes(tpdo)).ok();
        entry
            .filter(|entry| entry.data_type == DataType::UNSIGNED64)
            .map_or(0, |entry| entry.value)
    }

    pub fn begin(state: &mut [u8], setting: u64, runs: &[Run]) {
        let everything = Span {
            start: 0,
            end: u16::MAX,
        };
        Self {
            awaited: setting & payload_bytes(runs, everything),
            arrived: 0,
            lost: 0,
        }
        .store(state);
    }

    pub fn restart(state: &mut [u8]) {
        Self {
            arrived: 0,
            lost: 0,
            ..Self::load(state)
        }
        .store(state);
    }

    /// Notes that `span` has new data, or its values on loss.
    #[inline(never)]
    pub fn note(state: &mut [u8], runs: &[Run], span: Span, is_loss: bool) -> Outcome {
        let mut merge = Self::load(state);
        let written = payload_bytes(runs, span);
        let awaited = written & merge.awaited;
        let mut outcome = match is_loss || written != awaited {
            true => Outcome::SendIfChanged,
            false => Outcome::Wait,
        };
        if is_loss {
            (merge.arrived, merge.lost) = (0, merge.lost | awaited);
        } else if awaited != 0 {
            (merge.arrived, merge.lost) = (merge.arrived | awaited, merge.lost & !awaited);
            if merge.arrived | merge.lost == merge.awaited {
                (merge.arrived, outcome) = (0, Outcome::Send);
            }
        }
        merge.store(state);
        outcome
    }

    fn load(state: &[u8]) -> Self {
        let (words, _) = state.as_chunks();
        let word = |n: usize| words.get(n).map_or(0, |&word| u64::from_le_bytes(word));
        Self {
            awaited: word(0),
            arrived: word(1),
            lost: word(2),
        }
    }

    fn store(&self, state: &mut [u8]) {
        let (words, _) = state.as_chunks_mut();
        for (word, value) in words
            .iter_mut()
            .zip([self.awaited, self.arrived, self.lost])
        {
            *word = value.to_le_bytes();
        }
    }
}

/// The payload bytes that carry some of this memory.
fn payload_bytes(runs: &[Run], span: Span) -> u64 {
    let mut bytes = 0;
    for run in runs.iter().filter(|run| run.span().overlaps(span)) {
        let start = (8 * u32::from(span.start)).saturating_sub(run.memory().start);
        let end = (8 * u32::from(span.end) - run.memory().start).min(run.bits.into());
        let frame_bit = u32::from(run.frame_bit);
        for byte in (frame_bit + start) / 8..(frame_bit + end).div_ceil(8) {
            bytes |= 1u64.wrapping_shl(byte);
        }
    }
    bytes
}
