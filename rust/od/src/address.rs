use core::{fmt, str::FromStr};

/// The place of an entry in a dictionary. Written `1018:01`, both parts in hex.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Default)]
pub struct Address {
    pub index: u16,
    pub sub: u8,
}

impl Address {
    pub const fn new(index: u16, sub: u8) -> Self {
        Self { index, sub }
    }

    /// Splits a CANopen mapping entry into its address and its length in bits.
    pub const fn from_mapping(entry: u32) -> (Self, u8) {
        (
            Self::new((entry >> 16) as u16, (entry >> 8) as u8),
            entry as u8,
        )
    }

    /// The CANopen mapping entry for `bits` bits of this entry.
    pub const fn to_mapping(self, bits: u8) -> u32 {
        (self.index as u32) << 16 | (self.sub as u32) << 8 | bits as u32
    }
}

impl fmt::Display for Address {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:04X}:{:02X}", self.index, self.sub)
    }
}

impl fmt::Debug for Address {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

impl FromStr for Address {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let parse = || {
            let (index, sub) = text.split_once(':')?;
            let is_hex = |part: &str| part.bytes().all(|byte| byte.is_ascii_hexdigit());
            (is_hex(index) && is_hex(sub)).then_some(())?;
            Some(Self::new(
                u16::from_str_radix(index, 16).ok()?,
                u8::from_str_radix(sub, 16).ok()?,
            ))
        };
        parse().ok_or("expected index:sub-index in hex, such as 1018:01")
    }
}
