//! Flash that holds its user to every rule, and can lose power in the middle of a request.

use std::collections::HashMap;
use std::ops::Range;

use fieldspan_gateway::storage::{Area, CHUNK, Flash, FlashFailed, FlashRequest, Geometry};

#[derive(Clone, Debug)]
pub enum Request {
    Erase(Area, Range<usize>),
    Write(Area, usize, Vec<u8>),
    Read(Area, Range<usize>),
}

impl From<FlashRequest<'_>> for Request {
    fn from(request: FlashRequest<'_>) -> Self {
        let range = |offset: u32, len| offset as usize..offset as usize + len;
        match request {
            FlashRequest::Erase { area, offset, len } => {
                Self::Erase(area, range(offset, len as usize))
            }
            FlashRequest::Write {
                area, offset, data, ..
            } => Self::Write(area, offset as usize, data.into()),
            FlashRequest::Read { area, offset, len } => Self::Read(area, range(offset, len)),
        }
    }
}

/// What is left of an erase or a write when the power goes.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Tear {
    Untouched,
    Complete,
    FirstHalf,
    SecondHalf,
    /// All but the first 64 bytes, so that headers outlive their contents.
    AllButStart,
    Noise,
    Unreadable,
}

impl Tear {
    pub const ALL: [Self; 7] = [
        Self::Untouched,
        Self::Complete,
        Self::FirstHalf,
        Self::SecondHalf,
        Self::AllButStart,
        Self::Noise,
        Self::Unreadable,
    ];
}

#[derive(Clone, Copy, PartialEq)]
enum Cell {
    Blank,
    Used,
    Unreadable,
}

#[derive(Clone)]
struct Cells {
    bytes: Vec<u8>,
    states: Vec<Cell>,
}

#[derive(Clone)]
pub struct SimulatedFlash {
    geometry: Geometry,
    areas: HashMap<Area, Cells>,
    /// Whether the banks can be read as memory.
    pub is_mapped: bool,
    /// The bank that the gateway reads its configuration from, and those bytes.
    pub in_use: Option<(Area, &'static [u8])>,
}

pub const SMALL: Geometry = Geometry {
    size: 16 * 1024,
    sector: 1024,
    block: 8,
    erased: 0xFF,
};
pub const GEOMETRIES: [Geometry; 3] = [
    SMALL,
    Geometry {
        size: 128 * 1024,
        sector: 128 * 1024,
        block: 32,
        erased: 0xFF,
    },
    Geometry {
        size: 16 * 1024,
        sector: 4096,
        block: 256,
        erased: 0,
    },
];

impl SimulatedFlash {
    /// It comes with whatever an earlier product left in it.
    pub fn new(geometry: Geometry) -> Self {
        let size = geometry.size as usize;
        let cells = Cells {
            bytes: vec![0x5A; size],
            states: vec![Cell::Used; size],
        };
        Self {
            geometry,
            is_mapped: false,
            in_use: None,
            areas: Area::ALL.map(|area| (area, cells.clone())).into(),
        }
    }

    pub fn take(&mut self) -> Self {
        Self {
            areas: std::mem::take(&mut self.areas),
            ..*self
        }
    }

    pub fn without(mut self, area: Area) -> Self {
        self.areas.remove(&area);
        self
    }

    pub fn bytes(&mut self, area: Area) -> &mut [u8] {
        &mut self.areas.get_mut(&area).unwrap().bytes
    }

    pub fn perform(&mut self, request: &Request, tear: Tear) -> Result<Vec<u8>, FlashFailed> {
        let Geometry {
            sector,
            block,
            erased,
            ..
        } = self.geometry;
        let (area, start, new, state) = match request {
            Request::Read(area, range) => {
                assert!(range.len() <= CHUNK);
                let mut bytes = vec![0; range.len()];
                return self
                    .read(*area, range.start as u32, &mut bytes)
                    .map(|()| bytes);
            }
            Request::Erase(area, range) => {
                assert_eq!(
                    (range.start % sector as usize, range.len()),
                    (0, sector as usize)
                );
                (area, range.start, vec![erased; range.len()], Cell::Blank)
            }
            Request::Write(area, start, data) => {
                let block = usize::from(block);
                assert!(
                    start % block == 0
                        && data.len() % block == 0
                        && (1..=CHUNK).contains(&data.len())
                );
                let states = &self.areas[area].states[*start..start + data.len()];
                assert!(
                    states.iter().all(|&state| state == Cell::Blank),
                    "{area:?} is not blank at {start}"
                );
                (area, *start, data.clone(), Cell::Used)
            }
        };
        assert_ne!(*area, Area::Running);
        assert_ne!(Some(*area), self.in_use.map(|(bank, _)| bank));
        let (cells, len) = (self.areas.get_mut(area).unwrap(), new.len());
        let reached = match tear {
            Tear::Untouched => return Ok(vec![]),
            Tear::FirstHalf => 0..len / 2,
            Tear::SecondHalf => len / 2..len,
            Tear::AllButStart => len.min(64)..len,
            _ => 0..len,
        };
        cells.bytes[start..][reached.clone()].copy_from_slice(&new[reached]);
        if tear == Tear::Noise {
            cells.bytes[start..start + len]
                .iter_mut()
                .step_by(3)
                .for_each(|byte| *byte ^= 0x24);
        }
        cells.states[start..start + len].fill(match tear {
            Tear::Complete => state,
            Tear::Unreadable => Cell::Unreadable,
            _ => Cell::Used,
        });
        Ok(vec![])
    }
}

impl Flash for SimulatedFlash {
    fn mapped(&mut self, bank: Area, offset: u32, len: usize) -> Option<&'static [u8]> {
        let cells = self.areas.get(&bank).filter(|_| self.is_mapped)?;
        let bytes = &*cells.bytes[offset as usize..][..len].to_vec().leak();
        self.in_use = Some((bank, bytes));
        Some(bytes)
    }

    fn geometry(&mut self, area: Area) -> Option<Geometry> {
        self.areas.contains_key(&area).then_some(self.geometry)
    }

    fn read(&mut self, area: Area, offset: u32, into: &mut [u8]) -> Result<(), FlashFailed> {
        let (cells, range) = (
            &self.areas[&area],
            offset as usize..offset as usize + into.len(),
        );
        into.copy_from_slice(&cells.bytes[range.clone()]);
        match cells.states[range].contains(&Cell::Unreadable) {
            true => Err(FlashFailed),
            false => Ok(()),
        }
    }
}
