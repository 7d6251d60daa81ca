//! PDO mappings, compiled into as few copies as their layout allows.

use core::ops::Range;

use heapless::Vec;

use crate::capacity::{BitCount, RunCount};
use crate::{Abort, Address, DataType, Dictionary, Span, bits};

/// Which way a PDO travels, seen from the node that it belongs to.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Flow {
    Receive,
    Transmit,
}

/// Bits that lie side by side both in a PDO and in process memory.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Run {
    pub memory_bit: BitCount,
    pub frame_bit: u16,
    pub bits: u16,
}

impl Run {
    /// Checks that `bits` bits of an entry may be mapped, and finds them in process memory.
    ///
    /// An entry may be mapped in part, from its lowest bit. A BOOLEAN may fill its byte.
    pub fn of_entry(
        dictionary: &impl Dictionary,
        flow: Flow,
        address: Address,
        frame_bit: u16,
        bits: u16,
    ) -> Result<Self, Abort> {
        let entry = dictionary.entry(address)?;
        let allowed = match flow {
            Flow::Receive => entry.mappable.can_receive(),
            Flow::Transmit => entry.mappable.can_transmit(),
        };
        match (entry.offset, entry.data_type.size()) {
            (Some(offset), Some(size)) if allowed && (1..=8 * size).contains(&bits.into()) => {
                Ok(Self {
                    memory_bit: 8 * offset as BitCount,
                    frame_bit,
                    bits,
                })
            }
            _ => Err(Abort::NOT_MAPPABLE),
        }
    }

    /// Its bits in process memory.
    #[inline(always)]
    pub fn memory(self) -> Range<u32> {
        let start = self.memory_bit as usize as u32;
        start..start + u32::from(self.bits)
    }

    #[inline(always)]
    pub fn span(self) -> Span {
        Span::of_bits(self.memory_bit as usize, self.bits.into())
    }

    #[inline(always)]
    pub fn unpack(self, payload: &[u8], memory: &mut [u8]) {
        let (from, to) = (self.frame_bit.into(), self.memory_bit as usize);
        bits::copy(payload, from, memory, to, self.bits.into());
    }

    #[inline(always)]
    pub fn pack(self, memory: &[u8], payload: &mut [u8]) {
        let (from, to) = (self.memory_bit as usize, self.frame_bit.into());
        bits::copy(memory, from, payload, to, self.bits.into());
    }

    fn continues_with(self, next: Self) -> bool {
        self.memory().end == next.memory().start
            && u32::from(self.frame_bit) + u32::from(self.bits) == u32::from(next.frame_bit)
    }
}

/// Whether a mapping entry names a data type, and so only leaves a gap in the PDO.
pub fn is_dummy(address: Address, bits: u16) -> bool {
    let width = DataType(address.index).bits().map_or(0, u16::from);
    address.index < 0x20 && address.sub == 0 && (1..=width).contains(&bits)
}

/// The runs of one PDO within a [`RunPool`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, Default)]
pub struct Runs {
    start: RunCount,
    end: RunCount,
}

impl Runs {
    pub const EMPTY: Self = Self { start: 0, end: 0 };

    /// Follows the pool after it has released `released`.
    pub fn close_gap(&mut self, released: Self) {
        if self.start >= released.end {
            self.start -= released.end - released.start;
            self.end -= released.end - released.start;
        }
    }
}

/// The runs of all PDOs of one direction.
pub struct RunPool<const N: usize>(Vec<Run, N>);

impl<const N: usize> RunPool<N> {
    #[allow(clippy::new_without_default)]
    pub const fn new() -> Self {
        const { assert!(N <= RunCount::MAX as usize) };
        Self(Vec::new())
    }

    pub fn clear(&mut self) {
        self.0.clear();
    }

    /// Merges and stores the runs of one PDO. After an error the pool is as it was.
    pub fn add(&mut self, runs: impl Iterator<Item = Result<Run, Abort>>) -> Result<Runs, Abort> {
        let start = self.0.len();
        for run in runs {
            if let Err(abort) = run.and_then(|run| self.push(start, run)) {
                self.0.truncate(start);
                return Err(abort);
            }
        }
        Ok(Runs {
            start: start as RunCount,
            end: self.0.len() as RunCount,
        })
    }

    /// Frees runs. Every other [`Runs`] of this pool must then [`Runs::close_gap`].
    pub fn release(&mut self, runs: Runs) {
        bits::cut(&mut self.0, runs.start.into()..runs.end.into());
    }

    #[inline]
    pub fn get(&self, runs: Runs) -> &[Run] {
        self.0
            .get(usize::from(runs.start)..usize::from(runs.end))
            .unwrap_or(&[])
    }

    fn push(&mut self, start: usize, run: Run) -> Result<(), Abort> {
        match self.0.get_mut(start..).and_then(<[Run]>::last_mut) {
            Some(last) if last.continues_with(run) => {
                last.bits = last.bits.checked_add(run.bits).ok_or(Abort::PDO_TOO_LONG)?;
                Ok(())
            }
            _ => self.0.push(run).map_err(|_| Abort::OUT_OF_MEMORY),
        }
    }
}
