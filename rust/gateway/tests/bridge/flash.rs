//! Flash for the two banks of the configuration, which never fails.

use fieldspan_gateway::storage::{Area, Flash, FlashFailed, FlashRequest, Geometry};

const SIZE: u32 = 0x4000;

pub struct Banks {
    bytes: [Vec<u8>; 2],
    /// What the last request has read, until the gateway is told that it has ended.
    pub outcome: Option<Vec<u8>>,
}

impl Default for Banks {
    fn default() -> Self {
        Self {
            bytes: [(); 2].map(|()| vec![0xFF; SIZE as usize]),
            outcome: None,
        }
    }
}

impl Banks {
    fn at(&mut self, area: Area, offset: u32, len: usize) -> &mut [u8] {
        &mut self.bytes[area as usize][offset as usize..][..len]
    }

    pub fn carry_out(&mut self, request: FlashRequest<'_>) {
        self.outcome = Some(Vec::new());
        match request {
            FlashRequest::Erase { area, offset, len } => {
                self.at(area, offset, len as usize).fill(0xFF)
            }
            FlashRequest::Write {
                area, offset, data, ..
            } => self.at(area, offset, data.len()).copy_from_slice(data),
            FlashRequest::Read { area, offset, len } => {
                self.outcome = Some(self.at(area, offset, len).to_vec())
            }
        }
    }
}

impl Flash for Banks {
    fn geometry(&mut self, area: Area) -> Option<Geometry> {
        matches!(area, Area::BankA | Area::BankB).then_some(Geometry {
            size: SIZE,
            sector: 0x1000,
            block: 8,
            erased: 0xFF,
        })
    }

    fn read(&mut self, area: Area, offset: u32, into: &mut [u8]) -> Result<(), FlashFailed> {
        into.copy_from_slice(self.at(area, offset, into.len()));
        Ok(())
    }
}
