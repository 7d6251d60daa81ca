use core::{cmp::Ordering, fmt};

/// A data type by its CiA 301 number, which POWERLINK shares.
///
/// Values of fixed size travel as a `u64` of their little-endian bytes, zero-extended.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct DataType(pub u16);

macro_rules! data_types {
    ($($name:ident = $number:literal, $bits:literal;)*) => {
        impl DataType {
            $(pub const $name: Self = Self($number);)*

            pub const fn name(self) -> Option<&'static str> {
                match self.0 {
                    $($number => Some(stringify!($name)),)*
                    _ => None,
                }
            }

            const fn listed_width(self) -> u8 {
                match self.0 {
                    $($number => $bits,)*
                    _ => 0,
                }
            }
        }
    };
}

data_types! {
    BOOLEAN = 0x01, 1;
    INTEGER8 = 0x02, 8;
    INTEGER16 = 0x03, 16;
    INTEGER32 = 0x04, 32;
    UNSIGNED8 = 0x05, 8;
    UNSIGNED16 = 0x06, 16;
    UNSIGNED32 = 0x07, 32;
    REAL32 = 0x08, 32;
    VISIBLE_STRING = 0x09, 0;
    OCTET_STRING = 0x0A, 0;
    UNICODE_STRING = 0x0B, 0;
    TIME_OF_DAY = 0x0C, 48;
    TIME_DIFFERENCE = 0x0D, 48;
    DOMAIN = 0x0F, 0;
    INTEGER24 = 0x10, 24;
    REAL64 = 0x11, 64;
    INTEGER40 = 0x12, 40;
    INTEGER48 = 0x13, 48;
    INTEGER56 = 0x14, 56;
    INTEGER64 = 0x15, 64;
    UNSIGNED24 = 0x16, 24;
    UNSIGNED40 = 0x18, 40;
    UNSIGNED48 = 0x19, 48;
    UNSIGNED56 = 0x1A, 56;
    UNSIGNED64 = 0x1B, 64;
    MAC_ADDRESS = 0x401, 48;
    IP_ADDRESS = 0x402, 32;
    NETTIME = 0x403, 64;
}

#[allow(
    clippy::indexing_slicing,
    reason = "the index is in range, and `get` is not const"
)]
impl DataType {
    /// The width of a value; `None` for strings, domains and unknown types.
    #[inline]
    pub const fn bits(self) -> Option<u8> {
        const BASIC: [u8; 32] = {
            let (mut widths, mut number) = ([0; 32], 0);
            while number < 32 {
                widths[number] = DataType(number as u16).listed_width();
                number += 1;
            }
            widths
        };
        match if self.0 < 32 {
            BASIC[self.0 as usize]
        } else {
            self.listed_width()
        } {
            0 => None,
            bits => Some(bits),
        }
    }

    /// The bytes that a value takes in a transfer and in an image.
    #[inline(always)]
    pub const fn size(self) -> Option<usize> {
        match self.bits() {
            Some(bits) => Some((bits as usize).div_ceil(8)),
            None => None,
        }
    }

    pub const fn is_signed(self) -> bool {
        matches!(self.0, 0x02..=0x04 | 0x10 | 0x12..=0x15)
    }

    pub const fn is_real(self) -> bool {
        matches!(self, Self::REAL32 | Self::REAL64)
    }

    /// The bits that a value of this type may have set.
    pub const fn mask(self) -> u64 {
        match self.bits() {
            Some(bits) => u64::MAX >> (64 - bits),
            None => 0,
        }
    }

    /// Reads `raw` as two's complement of this type's width.
    pub const fn sign_extend(self, raw: u64) -> i64 {
        match self.bits() {
            Some(bits) => (raw << (64 - bits)) as i64 >> (64 - bits),
            None => 0,
        }
    }

    /// Orders two raw values by what they mean. `None` if either is not a number.
    pub fn compare(self, a: u64, b: u64) -> Option<Ordering> {
        if self.is_real() {
            Some(self.real_rank(a)?.cmp(&self.real_rank(b)?))
        } else if self.is_signed() {
            Some(self.sign_extend(a).cmp(&self.sign_extend(b)))
        } else {
            Some(a.cmp(&b))
        }
    }

    /// IEEE 754 is sign and magnitude, so ordering needs no floating-point library.
    fn real_rank(self, raw: u64) -> Option<i64> {
        let infinity = match self {
            Self::REAL32 => u64::from(f32::INFINITY.to_bits()),
            _ => f64::INFINITY.to_bits(),
        };
        let magnitude = raw & self.mask() >> 1;
        let negative = self.sign_extend(raw) < 0;
        (magnitude <= infinity).then(|| {
            if negative {
                -(magnitude as i64)
            } else {
                magnitude as i64
            }
        })
    }
}

impl fmt::Display for DataType {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.name() {
            Some(name) => f.pad(name),
            None => write!(f, "type {:04X}h", self.0),
        }
    }
}

impl fmt::Debug for DataType {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}
