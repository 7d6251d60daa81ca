//! Values of the plant file as values of a data type.

use fieldspan_od::{DataType, Limits};

use super::Literal;
use crate::device::Entry;

/// The words of a link's `type`.
#[rustfmt::skip]
pub(super) const TYPE_NAMES: [(&str, DataType); 19] = [
    ("bool", DataType::BOOLEAN),
    ("u8", DataType::UNSIGNED8),   ("i8", DataType::INTEGER8),
    ("u16", DataType::UNSIGNED16), ("i16", DataType::INTEGER16),
    ("u24", DataType::UNSIGNED24), ("i24", DataType::INTEGER24),
    ("u32", DataType::UNSIGNED32), ("i32", DataType::INTEGER32),
    ("u40", DataType::UNSIGNED40), ("i40", DataType::INTEGER40),
    ("u48", DataType::UNSIGNED48), ("i48", DataType::INTEGER48),
    ("u56", DataType::UNSIGNED56), ("i56", DataType::INTEGER56),
    ("u64", DataType::UNSIGNED64), ("i64", DataType::INTEGER64),
    ("f32", DataType::REAL32),     ("f64", DataType::REAL64),
];

impl Literal {
    /// The raw value in a type of fixed size, or why there is none.
    pub(crate) fn number(&self, data_type: DataType, limits: Limits) -> Result<u64, String> {
        let raw = match *self {
            Self::Boolean(value) if data_type == DataType::BOOLEAN => value.into(),
            Self::Integer(value) if data_type.is_real() => real(value as f64, data_type)?,
            Self::Real(value) if data_type.is_real() => real(value, data_type)?,
            Self::Integer(value) => integer(value, data_type)?,
            _ if data_type.is_real() => return Err(format!("{data_type} takes a number")),
            _ => return Err(format!("{data_type} takes a whole number")),
        };
        check_limits(raw, data_type, limits).map(|()| raw)
    }

    /// The value as a transfer to this entry carries it.
    pub(super) fn bytes(&self, entry: &Entry, node: u8) -> Result<Vec<u8>, String> {
        let data_type = entry.data_type;
        match (self, data_type.size()) {
            (_, Some(size)) => {
                Ok(self.number(data_type, entry.limits(node))?.to_le_bytes()[..size].to_vec())
            }
            (Self::Text(text), None) => match data_type {
                DataType::VISIBLE_STRING => Ok(text.clone().into_bytes()),
                DataType::UNICODE_STRING => {
                    Ok(text.encode_utf16().flat_map(u16::to_le_bytes).collect())
                }
                _ => parse_bytes(text)
                    .ok_or(format!("{data_type} takes hex bytes, such as \"01 A0\"")),
            },
            (_, None) => Err(format!("{data_type} takes text in quotes")),
        }
    }
}

pub(crate) fn check_limits(raw: u64, data_type: DataType, limits: Limits) -> Result<(), String> {
    limits.check(data_type, raw).map_err(|_| {
        let side = |word, limit: Option<u64>| Some(format!("{word} {}", show(limit?, data_type)));
        let sides = [side("at least", limits.low), side("at most", limits.high)];
        let sides: Vec<String> = sides.into_iter().flatten().collect();
        let value = show(raw, data_type);
        format!("its file allows {}, not {value}", sides.join(" and "))
    })
}

/// The raw number in some little-endian bytes.
pub(crate) fn raw_number(data: &[u8]) -> u64 {
    (data.iter().rev()).fold(0, |number, &byte| number << 8 | u64::from(byte))
}

/// A raw value as a person writes it.
pub fn show(raw: u64, data_type: DataType) -> String {
    match data_type {
        DataType::REAL32 => f32::from_bits(raw as u32).to_string(),
        DataType::REAL64 => f64::from_bits(raw).to_string(),
        _ if data_type.is_signed() => data_type.sign_extend(raw).to_string(),
        _ => raw.to_string(),
    }
}

fn integer(value: i128, data_type: DataType) -> Result<u64, String> {
    let mask = i128::from(data_type.mask());
    let (low, high) = if data_type.is_signed() {
        (-(mask / 2) - 1, mask / 2)
    } else {
        (0, mask)
    };
    if (low..=high).contains(&value) {
        Ok((value & mask) as u64)
    } else {
        Err(format!("{data_type} holds {low} to {high}, not {value}"))
    }
}

fn real(value: f64, data_type: DataType) -> Result<u64, String> {
    match data_type {
        DataType::REAL64 => Ok(value.to_bits()),
        _ if value.is_finite() && !(value as f32).is_finite() => {
            Err(format!("{value:e} is too large for {data_type}"))
        }
        _ => Ok((value as f32).to_bits().into()),
    }
}

/// Pairs of hex digits, with or without spaces.
pub fn parse_bytes(text: &str) -> Option<Vec<u8>> {
    let digits = text.chars().filter(|it| !it.is_whitespace());
    let digits: Vec<u32> = digits.map(|it| it.to_digit(16)).collect::<Option<_>>()?;
    let byte = |pair: &[u32]| Some((pair[0] << 4 | pair.get(1)?) as u8);
    digits.chunks(2).map(byte).collect()
}
