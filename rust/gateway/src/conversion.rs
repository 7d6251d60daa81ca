//! Scaling a link's value, in integer arithmetic: a board need not have floating point.

use core::num::{NonZeroU32, NonZeroU64};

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
        let value = Converter::new(*self, Number::of(from), Number::of(to))?.convert(raw)?;
        Some(value & to.mask())
    }
}

/// A type of up to 32 bits, in one byte: how many it has, and what it is.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct Number(u8);

impl Number {
    pub const NONE: Self = Self(0);
    const SIGNED: u8 = 0x40;
    const REAL: u8 = 0x80;

    pub fn of(data_type: DataType) -> Self {
        let kind = match data_type {
            DataType::REAL32 => Self::REAL,
            _ => Self::SIGNED * u8::from(data_type.is_signed()),
        };
        Self(kind | data_type.bits().unwrap_or(0).min(32))
    }

    /// All its bits, and its sign bit if it is an integer that has one.
    fn mask_and_sign(self) -> (u32, u32) {
        let mask = !(u64::MAX << (self.0 & 63)) as u32;
        let sign = if self.0 & Self::SIGNED != 0 {
            mask ^ mask >> 1
        } else {
            0
        };
        (mask, sign)
    }
}

/// A conversion between two types, with all worked out that does not depend on the value.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct Converter {
    offset: i64,
    factor: i32,
    factor_size: u32,
    divisor: NonZeroU32,
    /// Of the source.
    mask: u32,
    sign: u32,
    /// The target's largest size above zero, and below.
    limits: [u32; 2],
    /// A real source with a lower exponent needs nothing but a product and a shift.
    simple_below: u8,
    is_from_real: bool,
    is_to_real: bool,
}

impl Converter {
    pub fn new(conversion: Conversion, from: Number, to: Number) -> Option<Self> {
        let [(mask, sign), (target_mask, target_sign)] = [from, to].map(Number::mask_and_sign);
        Some(Self {
            offset: conversion.offset,
            factor: conversion.factor,
            factor_size: conversion.factor.unsigned_abs(),
            divisor: NonZeroU32::new(conversion.divisor)?,
            mask,
            sign,
            limits: [target_mask ^ target_sign, target_sign],
            simple_below: if conversion.offset == 0 {
                BIAS as u8
            } else {
                0
            },
            is_from_real: from.0 & Number::REAL != 0,
            is_to_real: to.0 & Number::REAL != 0,
        })
    }

    /// The bits beyond the types mean nothing, in `raw` and in the result. `None` for a NaN.
    #[inline(never)]
    pub fn convert(&self, raw: u64) -> Option<u64> {
        let raw = raw as u32;
        let (halves, is_negative) = if self.is_from_real {
            let (exponent, is_negative) = ((raw >> 23) as u8, (raw as i32 ^ self.factor) < 0);
            if exponent < self.simple_below {
                let shift = (BIAS - 1 - u32::from(exponent)).min(63);
                (self.times(raw & FRACTION | 1 << 23) >> shift, is_negative)
            } else {
                self.halves_of_real(raw)?
            }
        } else {
            let number = i64::from(raw & self.mask ^ self.sign) - i64::from(self.sign);
            let sum = (number * i64::from(self.factor)).saturating_add(self.offset);
            if self.is_to_real {
                let sign = (sum >> 32) as u64 & 1 << 31;
                return Some(sign | real_quotient(sum.unsigned_abs(), self.divisor));
            }
            (sum.unsigned_abs().min(1 << 62) * 2, sum < 0)
        };
        let size = (halves / NonZeroU64::from(self.divisor) + 1) >> 1;
        let [above, below] = self.limits.map(u64::from);
        Some(match is_negative {
            false => size.min(above),
            true => size.min(below).wrapping_neg(),
        })
    }

    #[inline(always)]
    fn times(&self, mantissa: u32) -> u64 {
        u64::from(mantissa) * u64::from(self.factor_size)
    }

    /// The size of `2 * (real * factor + offset)`, rounded down, and whether that is negative.
    #[inline(never)]
    fn halves_of_real(&self, raw: u32) -> Option<(u64, bool)> {
        let (exponent, fraction) = (raw >> 23 & 0xFF, raw & FRACTION);
        (exponent != 0xFF || fraction == 0).then_some(())?;
        let size = self.times(fraction | u32::from(exponent != 0) << 23) as i64;
        // The offset grows as far as it can, and the product gives up its lowest bits for the rest.
        let room = self.offset.unsigned_abs().saturating_sub(1).leading_zeros();
        let shift = BIAS.saturating_sub(exponent.max(1));
        let fraction_bits = shift.min(room.saturating_sub(3));
        let size = match exponent.checked_sub(BIAS) {
            Some(power) => size.saturating_mul(1 << power.min(62)),
            None => size >> (shift - fraction_bits).min(63),
        };
        let product = if (raw as i32 ^ self.factor) < 0 {
            -size
        } else {
            size
        };
        let sum = product.saturating_add(self.offset << fraction_bits);
        Some((
            (sum.unsigned_abs().min(1 << 62) * 2) >> fraction_bits,
            sum < 0,
        ))
    }
}

/// A REAL32 is its mantissa, a whole number, times 2 to the power of its exponent less this.
const BIAS: u32 = 150;
const FRACTION: u32 = (1 << 23) - 1;

/// The bits of a REAL32.
#[inline(always)]
fn real_quotient(dividend: u64, divisor: NonZeroU32) -> u64 {
    let Some(first) = NonZeroU64::new(dividend).map(NonZeroU64::leading_zeros) else {
        return 0;
    };
    let quotient = (dividend << first | 1 << 63) / NonZeroU64::from(divisor);
    let second = (quotient | 1).leading_zeros();
    // The leading one of the mantissa, and a carry from rounding it, add to the exponent.
    let mantissa = ((quotient << second >> 39) + 1) >> 1;
    (u64::from(63 + 126 - first - second) << 23) + mantissa
}
