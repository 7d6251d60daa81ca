//! What the wire and flash formats of all crates share. Each format is a `repr(C)` struct of bytes
//! and little-endian numbers, which has no padding and can lie at any address.

use zerocopy::little_endian::U16;
use zerocopy::{FromBytes, Immutable, IntoBytes, KnownLayout, Unaligned};

use crate::Address;

/// The fields at the start of `bytes` and what follows them, unless the bytes end too soon.
#[inline(always)]
pub fn view<T: FromBytes + KnownLayout + Immutable + Unaligned>(
    bytes: &[u8],
) -> Option<(&T, &[u8])> {
    T::ref_from_prefix(bytes).ok()
}

/// Writes the parts one after another, as far as they fit, and returns the length of them all.
#[inline]
pub fn join(parts: &[&[u8]], to: &mut [u8]) -> usize {
    let mut len = 0;
    for part in parts {
        if let Some(place) = to.get_mut(len..len + part.len()) {
            crate::bits::copy_bytes(part, place);
        }
        len += part.len();
    }
    len
}

/// An [`Address`] as SDO sends it.
#[derive(Clone, Copy, FromBytes, IntoBytes, KnownLayout, Immutable, Unaligned)]
#[repr(C)]
pub struct Multiplexer {
    index: U16,
    sub: u8,
}

impl Multiplexer {
    #[inline(always)]
    pub const fn new(Address { index, sub }: Address) -> Self {
        let index = U16::new(index);
        Self { index, sub }
    }

    #[inline(always)]
    pub const fn get(self) -> Address {
        Address::new(self.index.get(), self.sub)
    }
}
