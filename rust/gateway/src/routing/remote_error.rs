//! An error from another network, as an EMCY and as a POWERLINK error entry. The layout is ours;
//! docs/routing.md gives it.

use fieldspan_canopen::Emergency;
use fieldspan_od::route::MAX_HOPS;
use fieldspan_powerlink::{ErrorEntry, ErrorMode};

/// The error code that says "on another network".
pub const REMOTE_ERROR: u16 = 0xFF70;

/// The upper half of the fifth byte. It tells an EMCY with code 0 from the gateway's own.
const LASTING: u8 = 0xA0;
const PASSING: u8 = 0xB0;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Change {
    Raised,
    Gone,
    /// No "gone" will follow this one.
    Event,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct RemoteError {
    pub network: u8,
    pub node: u8,
    /// The code that the node has sent.
    pub code: u16,
    /// The gateways that it has passed.
    pub hops: u8,
}

impl RemoteError {
    /// The manufacturer's bytes of an EMCY, and the first extra bytes of an error entry.
    pub fn to_bytes(self, change: Change) -> [u8; 5] {
        let [low, high] = self.code.to_le_bytes();
        let kind = if change == Change::Event {
            PASSING
        } else {
            LASTING
        };
        [
            self.network,
            self.node,
            low,
            high,
            kind | self.hops & MAX_HOPS,
        ]
    }

    fn from_bytes(
        [network, node, low, high, last]: [u8; 5],
        is_gone: bool,
    ) -> Option<(Self, Change)> {
        let change = match last & !MAX_HOPS {
            LASTING if is_gone => Change::Gone,
            LASTING => Change::Raised,
            PASSING => Change::Event,
            _ => return None,
        };
        let error = Self {
            network,
            node,
            code: u16::from_le_bytes([low, high]),
            hops: last & MAX_HOPS,
        };
        Some((error, change))
    }

    pub fn from_emergency(emergency: Emergency) -> Option<(Self, Change)> {
        let info = Some(emergency.info).filter(|_| matches!(emergency.code, 0 | REMOTE_ERROR))?;
        Self::from_bytes(info, emergency.code == 0)
    }

    pub fn to_entry(self, change: Change) -> ErrorEntry {
        let mode = match change {
            Change::Raised => ErrorMode::Active,
            Change::Gone => ErrorMode::Cleared,
            Change::Event => ErrorMode::Event,
        };
        let [a, b, c, d, e] = self.to_bytes(change);
        ErrorEntry::new(
            mode,
            ErrorEntry::VENDOR_PROFILE,
            REMOTE_ERROR,
            [a, b, c, d, e, 0, 0, 0],
        )
    }

    pub fn from_entry(entry: ErrorEntry) -> Option<(Self, Change)> {
        let [bytes @ .., _, _, _] = Some(entry.extra).filter(|_| entry.code == REMOTE_ERROR)?;
        Self::from_bytes(bytes, entry.mode() == ErrorMode::Cleared)
    }
}
