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
        self.convert(raw, Number::of(from), Number::of(to))
    }

    #[inline]
    pub(crate) fn convert(&self, raw: u64, from: Number, to: Number) -> Option<u64> {
        let (factor, raw) = (i64::from(self.factor), raw as u32);
        let (sum, fraction_bits) = match from.0 & !Number::SPARE {
            Number::REAL => self.sum_of_real(raw)?,
            kind => {
                let raw = raw << from.spare();
                let number = match kind {
                    Number::SIGNED => i64::from(raw as i32 >> from.spare()),
                    _ => i64::from(raw >> from.spare()),
                };
                ((number * factor).saturating_add(self.offset), 0)
            }
        };
        let (size, is_negative) = (sum.unsigned_abs(), sum < 0);
        if to.0 & Number::REAL != 0 {
            return Some(u64::from(is_negative) << 31 | real_quotient(size, self.divisor)?);
        }
        let halves = size.saturating_mul(2).checked_shr(fraction_bits);
        let size = (halves.unwrap_or(0).checked_div(self.divisor.into())?).div_ceil(2);
        let mask = to.mask();
        Some(match (to.0 & Number::SIGNED != 0, is_negative) {
            (false, false) => size.min(mask),
            (false, true) => 0,
            (true, false) => size.min(mask / 2),
            (true, true) => size.min(mask / 2 + 1).wrapping_neg() & mask,
        })
    }

    /// `real * factor + offset` in fixed point, with the number of bits after the point.
    #[inline(always)]
    fn sum_of_real(&self, raw: u32) -> Option<(i64, u32)> {
        let (number, exponent) = split_real(raw)?;
        let (product, shift) = (number * i64::from(self.factor), exponent.unsigned_abs());
        if exponent >= 0 {
            let product = product.saturating_mul(1 << shift.min(62));
            return Some((product.saturating_add(self.offset), 0));
        } else if self.offset == 0 {
            return Some((product, shift));
        }
        // The offset grows as far as it can, and the product gives up its lowest bits for the rest.
        let room = (self.offset.unsigned_abs() - 1).leading_zeros();
        let fraction_bits = shift.min(room.saturating_sub(3));
        let size = (product.unsigned_abs() >> (shift - fraction_bits).min(63)) as i64;
        let product = if product < 0 { -size } else { size };
        Some((
            product.saturating_add(self.offset << fraction_bits),
            fraction_bits,
        ))
    }
}

/// A type of up to 32 bits, in one byte.
#[derive(Clone, Copy)]
pub(crate) struct Number(u8);

impl Number {
    pub const NONE: Self = Self(0);
    /// How many of 32 bits it leaves unused.
    const SPARE: u8 = 31;
    const SIGNED: u8 = 32;
    const REAL: u8 = 64;

    pub fn of(data_type: DataType) -> Self {
        let kind = match data_type {
            DataType::REAL32 => Self::REAL,
            _ => Self::SIGNED * u8::from(data_type.is_signed()),
        };
        Self(kind | 32u8.saturating_sub(data_type.bits().unwrap_or(32)) & Self::SPARE)
    }

    #[inline(always)]
    pub fn mask(self) -> u64 {
        (u32::MAX >> self.spare()).into()
    }

    #[inline(always)]
    fn spare(self) -> u8 {
        self.0 & Self::SPARE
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
