//! PDO channels as the dictionary describes them, compiled into copy runs.

use fieldspan_od::mapping::{Flow, Run, RunPool, Runs, is_dummy};
use fieldspan_od::{Abort, Address, Dictionary, Refusal, Span, bits};

use crate::limits::MAX_PAYLOAD;

/// The 64 bits of a mapping entry.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct MappingEntry {
    pub address: Address,
    /// Where it starts in the payload.
    pub bit_offset: u16,
    pub bits: u16,
}

impl MappingEntry {
    pub const fn from_raw(raw: u64) -> Self {
        Self {
            address: Address::new(raw as u16, (raw >> 16) as u8),
            bit_offset: (raw >> 32) as u16,
            bits: (raw >> 48) as u16,
        }
    }

    pub const fn to_raw(self) -> u64 {
        (self.bits as u64) << 48
            | (self.bit_offset as u64) << 32
            | (self.address.sub as u64) << 16
            | self.address.index as u64
    }

    /// The payload bytes that are needed to hold it.
    pub const fn end(self) -> u16 {
        (self.bit_offset as u32 + self.bits as u32).div_ceil(8) as u16
    }

    /// Checks the entry and finds its bits. An empty or dummy entry has none.
    pub fn run(self, dictionary: &impl Dictionary, flow: Flow) -> Result<Option<Run>, Abort> {
        if self.end() > MAX_PAYLOAD {
            return Err(Abort::PDO_TOO_LONG);
        }
        if self.address.index == 0 || is_dummy(self.address, self.bits) {
            return Ok(None);
        }
        Run::of_entry(dictionary, flow, self.address, self.bit_offset, self.bits).map(Some)
    }
}

/// A mapping that is a single run of whole bytes, as most are. It needs no search and no bit offsets.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Block {
    pub memory: Span,
    payload_offset: u16,
}

impl Block {
    pub const NONE: Self = Self {
        memory: Span::new(0, 0),
        payload_offset: 0,
    };

    pub fn of(runs: &[Run]) -> Self {
        match *runs {
            [run] if (run.frame_bit | run.bits).is_multiple_of(8) => Self {
                memory: run.span(),
                payload_offset: run.frame_bit / 8,
            },
            _ => Self::NONE,
        }
    }

    #[inline(always)]
    pub const fn exists(self) -> bool {
        self.memory.end != 0
    }

    #[inline(always)]
    pub fn unpack(self, payload: &[u8], memory: &mut [u8]) -> Option<()> {
        let to = memory.get_mut(self.memory.start.into()..self.memory.end.into())?;
        let from = payload.get(self.payload_offset.into()..)?.get(..to.len())?;
        bits::copy_bytes(from, to);
        Some(())
    }

    /// Packs the part, if any, that lies within `span`.
    #[inline(always)]
    pub fn pack(self, span: Span, memory: &[u8], payload: &mut [u8]) -> Option<()> {
        let start = usize::from(span.start.max(self.memory.start));
        let from = memory.get(start..span.end.min(self.memory.end).into())?;
        let offset = usize::from(self.payload_offset) + start - usize::from(self.memory.start);
        bits::copy_bytes(from, payload.get_mut(offset..offset + from.len())?);
        Some(())
    }
}

/// One compiled mapping.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Channel {
    pub runs: Runs,
    /// The same as the runs, where it exists.
    pub block: Block,
    /// The payload bytes that the mapping reaches over.
    pub size: u16,
    pub version: u8,
}

impl Channel {
    pub const EMPTY: Self = Self {
        runs: Runs::EMPTY,
        block: Block::NONE,
        size: 0,
        version: 0,
    };

    /// The sub-indices of a communication parameter.
    pub const NODE: u8 = 1;
    pub const VERSION: u8 = 2;
    /// From a communication parameter to its mapping.
    pub const TO_MAPPING: u16 = 0x200;

    /// Compiles the channel whose communication parameter is at `index`. An absent one is empty.
    pub fn compile<const N: usize>(
        dictionary: &impl Dictionary,
        flow: Flow,
        index: u16,
        pool: &mut RunPool<N>,
    ) -> Result<Self, Refusal> {
        let mut address = Address::new(index.saturating_add(Self::TO_MAPPING), 0);
        let count = dictionary.parameter(address.index, 0) as u8;
        let mut size = 0;
        let runs = pool.add((1..=count).filter_map(|sub| {
            address.sub = sub;
            let run = dictionary.entry(address).and_then(|entry| {
                let entry = MappingEntry::from_raw(entry.value);
                size = entry.end().max(size);
                entry.run(dictionary, flow)
            });
            run.transpose()
        }));
        let runs = runs.map_err(|abort| Refusal { address, abort })?;
        Ok(Self {
            runs,
            block: Block::of(pool.get(runs)),
            size,
            version: dictionary.parameter(index, Self::VERSION) as u8,
        })
    }

    /// Only the main version, the high nibble, has to agree.
    #[inline(always)]
    pub fn accepts_version(&self, version: u8) -> bool {
        (self.version ^ version) & 0xF0 == 0
    }
}
