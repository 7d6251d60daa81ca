//! Node IDs and port numbers. Released signatures take plain numbers, and convert at the edge.

use core::fmt;
use core::num::NonZeroU8;

use crate::capacity::PORTS;

/// One node of a network: 1 to 254. CANopen stops at 127. "None" and "all" are no node IDs.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct NodeId(NonZeroU8);

impl NodeId {
    pub const fn new(id: u8) -> Option<Self> {
        match NonZeroU8::new(id) {
            Some(id) if id.get() != u8::MAX => Some(Self(id)),
            _ => None,
        }
    }

    pub const fn get(self) -> u8 {
        self.0.get()
    }
}

impl fmt::Display for NodeId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

/// A port of the gateway, counted from 0 in the order of the configuration.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct PortId(u8);

impl PortId {
    pub const FIRST: Self = Self(0);

    /// `None` beyond the capacity.
    pub const fn new(index: usize) -> Option<Self> {
        if index < PORTS {
            Some(Self(index as u8))
        } else {
            None
        }
    }

    pub const fn index(self) -> usize {
        self.0 as usize
    }
}

/// A set of ports. Port n is bit n, as in the objects that list ports.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct PortSet(u8);

impl PortSet {
    pub const EMPTY: Self = Self(0);
    pub const ALL: Self = Self::from_bits(u8::MAX);

    /// Bits beyond the capacity are dropped.
    pub const fn from_bits(bits: u8) -> Self {
        Self(bits & u8::MAX >> (8 - PORTS))
    }

    pub const fn of(port: PortId) -> Self {
        Self(1 << (port.0 & 7))
    }

    pub const fn bits(self) -> u8 {
        self.0
    }

    pub const fn is_empty(self) -> bool {
        self.0 == 0
    }

    pub const fn contains(self, port: PortId) -> bool {
        self.0 & Self::of(port).0 != 0
    }

    pub const fn insert(&mut self, port: PortId) {
        self.0 |= Self::of(port).0;
    }

    /// Tells whether it was a member.
    pub const fn remove(&mut self, port: PortId) -> bool {
        let was_member = self.contains(port);
        self.0 &= !Self::of(port).0;
        was_member
    }
}

/// Takes the members out, lowest first.
impl Iterator for PortSet {
    type Item = PortId;

    #[inline]
    fn next(&mut self) -> Option<PortId> {
        let lowest = NonZeroU8::new(self.0)?.trailing_zeros();
        self.0 &= self.0 - 1;
        Some(PortId(lowest as u8))
    }
}
