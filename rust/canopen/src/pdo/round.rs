//! The inputs that answer one SYNC. They are handed on together as soon as the last has come, so that
//! they neither mix with those of the SYNC before nor wait for the next.

use fieldspan_od::capacity::PdoCount;
use fieldspan_od::{Address, DataType, Dictionary};

use super::ACYCLIC;
use super::compiled::Pdo;

/// Turns this on for all synchronous RPDOs. Each then has the transmission type of its source.
pub const EARLY_INPUTS: Address = Address::new(0x2330, 0);

/// An RPDO's flag: its source is due at this SYNC, and has not sent yet.
const AWAITED: u8 = 0x80;

/// An RPDO has no use for `sync_start`, so that counts the SYNCs until its source is due again.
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
        (self.is_open, self.awaited) = (true, 0);
        for pdo in pdos.iter_mut().filter(|pdo| pdo.id != 0) {
            // Nothing tells that an acyclic source has nothing to send.
            let is_due = pdo.sync_start == 1 || pdo.transmission == ACYCLIC;
            pdo.sync_start = pdo.sync_start.saturating_sub(1);
            pdo.flags = pdo.flags & !AWAITED | (AWAITED * u8::from(is_due));
            self.awaited += PdoCount::from(is_due);
        }
    }

    /// Notes the arrival of a synchronous RPDO, and tells whether all that is held may be handed on.
    pub fn is_completed_by(&mut self, pdo: &mut Pdo) -> bool {
        pdo.sync_start = pdo.transmission;
        if pdo.flags & AWAITED != 0 {
            pdo.flags &= !AWAITED;
            self.awaited = self.awaited.saturating_sub(1);
            self.is_open = self.awaited != 0;
        }
        self.is_on && !self.is_open
    }
}
