//! Scaling a link's value, in integer arithmetic: a board need not have floating point.

use fieldspan_od::{DataType, Dictionary};

use crate::Link;
use crate::objects::{LINK_OFFSET, LINK_SCALE};

/// The target is `(source * factor + offset) / divisor`, rounded to the nearest value that it holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Conversion {
    pub factor: i32,
    pub divisor: u32,
    pub offset: i64,
}

impl Conversion {
    /// Within these, whatever saturates on the way would saturate the target too.
    pub const MAX_DIVISOR: u32 = 1 << 30;
    pub const MAX_OFFSET: u64 = 1 << 60;

    /// The entries that store this for link `number`. Each has 8 bytes.
    pub fn entries(&self, number: usize) -> [(fieldspan_od::Address, u64); 2] {
        let scale = u64::from(self.divisor) << 32 | u64::from(self.factor as u32);
        [(LINK_SCALE, scale), (LINK_OFFSET, self.offset as u64)]
            .map(|(array, value)| (Link::address(array, number), value))
    }

    /// That of link `number` of a port, if it has one.
    pub fn read(dictionary: &impl Dictionary, number: usize) -> Option<Self> {
        let get = |array| {
            let entry = dictionary.entry(Link::address(array, number));
            entry.map_or(0, |entry| entry.value)
        };
        let scale = Some(get(LINK_SCALE)).filter(|&it| it != 0)?;
        Some(Self {
            factor: scale as i32,
            divisor: (scale >> 32) as u32,
            offset: get(LINK_OFFSET) as i64,
        })
    }

    /// Both types have at most 32 bits, and at most one is REAL32.
    pub fn suits(&self, from: DataType, to: DataType) -> bool {
        let is_short = |it: DataType| matches!(it.bits(), Some(..=32));
        (1..=Self::MAX_DIVISOR).contains(&self.divisor)
            && self.offset.unsigned_abs() <= Self::MAX_OFFSET
            && is_short(from)
            && is_short(to)
            && !(from.is_real() && to.is_real())
    }

    /// From one raw value to the other, for types that it suits. `None` for a NaN.
    pub fn apply(&self, raw: u64, from: DataType, to: DataType) -> Option<u64> {
        let (number, exponent) = match from {
            DataType::REAL32 => split_real(raw as u32)?,
            _ if from.is_signed() => (from.sign_extend(raw), 0),
            _ => ((raw & from.mask()) as i64, 0),
        };
        let mut product = number.saturating_mul(self.factor.into());
        let (mut offset, mut fraction_bits) = (self.offset, 0);
        for _ in 0..exponent {
            product = product.saturating_add(product);
        }
        for _ in exponent..0 {
            if offset.unsigned_abs() <= Self::MAX_OFFSET {
                (offset, fraction_bits) = (2 * offset, fraction_bits + 1);
            } else {
                // Halves towards zero. A signed division would link a kibibyte of library code.
                product = (product >> 1) + i64::from(product < 0 && product & 1 != 0);
            }
        }
        let sum = product.saturating_add(offset);
        let (size, is_negative) = (sum.unsigned_abs(), sum < 0);
        if to.is_real() {
            return Some(u64::from(is_negative) << 31 | real_quotient(size, self.divisor)?);
        }
        let halves = size.saturating_mul(2).checked_shr(fraction_bits);
        let size = (halves.unwrap_or(0).checked_div(self.divisor.into())?).div_ceil(2);
        let mask = to.mask();
        Some(match (to.is_signed(), is_negative) {
            (false, false) => size.min(mask),
            (false, true) => 0,
            (true, false) => size.min(mask / 2),
            (true, true) => size.min(mask / 2 + 1).wrapping_neg() & mask,
        })
    }
}

/// A REAL32 as a whole number times a power of two. An infinity is merely large.
fn split_real(raw: u32) -> Option<(i64, i32)> {
    let (exponent, fraction) = ((raw >> 23 & 0xFF) as i32, i64::from(raw & 0x7F_FFFF));
    (exponent != 0xFF || fraction == 0).then_some(())?;
    let size = fraction | i64::from(exponent != 0) << 23;
    let number = if raw >> 31 == 0 { size } else { -size };
    Some((number, exponent.max(1) - 150))
}

/// The bits of a REAL32.
fn real_quotient(dividend: u64, divisor: u32) -> Option<u64> {
    if dividend == 0 {
        return Some(0);
    }
    let first = dividend.leading_zeros();
    let quotient = (dividend << first).checked_div(divisor.into())?;
    let second = quotient.leading_zeros();
    // The leading one of the mantissa, and a carry from rounding it, add to the exponent.
    let mantissa = (quotient << second >> 39).div_ceil(2);
    Some((u64::from(63 + 126 - first - second) << 23) + mantissa)
}
