//! Node IDs with a fixed meaning.

use core::ops::RangeInclusive;

/// The IDs that a controlled node can have.
pub const CONTROLLED: RangeInclusive<u8> = 1..=239;
pub const MN: u8 = 240;
pub const DIAGNOSTIC: u8 = 253;
pub const ROUTER: u8 = 254;
pub const ALL: u8 = 255;
