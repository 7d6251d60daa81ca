//! The inputs that answer one SYNC. They are handed on together as soon as the last has come, so that
//! they neither mix with those of the SYNC before nor wait for the next.

use fieldspan_od::capacity::PdoCount;
use fieldspan_od::{Address, DataType, Dictionary};

use super::ACYCLIC;
use super::compiled::Pdo;

/// Turns this on for all synchronous RPDOs. Each then has the transmission type of its source.
pub const EARLY_INPUTS: Address = Address::new(0x2330, 0);

/// For the SYNCs that are left: its source is due at this one, and has not sent yet.
const AWAITED: u8 = u8::MAX;

pub(super) struct Round {
    is_on: bool,
    /// Whether data is being held back. A node that hears no SYNC holds none.
    is_open: bool,
    awaited: PdoCount,
}

impl Round {
    pub const OFF: Self = Self {
        is_on: false,
        is_open: false,
        awaited: 0,
    };

    /// A device's file may use the index for something else.
    pub fn configure(&mut self, dictionary: &impl Dictionary) {
        let entry = dictionary.entry(EARLY_INPUTS);
        self.is_on = entry.is_ok_and(|it| it.data_type == DataType::BOOLEAN && it.value != 0);
    }

    /// A source that has missed its SYNC is not awaited until it has sent again.
    pub fn begin(&mut self, pdos: &mut [Pdo]) {
        if !self.is_on {
            return;
        }
        let mut awaited = 0;
        for pdo in pdos {
            // Nothing tells that an acyclic source has nothing to send.
            if pdo.syncs_left == 1 || pdo.transmission == ACYCLIC && pdo.id != 0 {
                (pdo.syncs_left, awaited) = (AWAITED, awaited + 1);
            } else if pdo.syncs_left == AWAITED {
                pdo.syncs_left = 0;
            } else {
                pdo.syncs_left = pdo.syncs_left.saturating_sub(1);
            }
        }
        (self.is_open, self.awaited) = (true, awaited);
    }

    /// Notes the arrival of a synchronous RPDO, and tells whether all that is held may be handed on.
    #[inline(always)]
    pub fn is_completed_by(&mut self, pdo: &mut Pdo) -> bool {
        if core::mem::replace(&mut pdo.syncs_left, pdo.transmission) == AWAITED {
            self.awaited = self.awaited.wrapping_sub(1);
            if self.awaited != 0 {
                return false;
            }
            self.is_open = false;
        }
        self.is_on && !self.is_open
    }
}
