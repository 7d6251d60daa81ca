//! Values as device files state them.

use encoding_rs::UTF_16LE;
use fieldspan_od::DataType;

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Value {
    /// The little-endian bytes of a type of fixed size, zero-extended.
    Number(u64),
    /// `$NODEID` plus this raw number.
    NodePlus(u64),
    /// A string or domain, as a transfer carries it.
    Bytes(Vec<u8>),
    /// Text that means no value of the entry's type. The file has a warning for it.
    Unreadable(String),
}

impl Value {
    pub fn text(text: &str) -> Self {
        Self::Bytes(text.into())
    }

    /// The value that a transfer of these bytes carries.
    pub fn from_bytes(bytes: &[u8], data_type: DataType) -> Self {
        if data_type.size() != Some(bytes.len()) {
            return Self::Bytes(bytes.into());
        }
        Self::Number(
            bytes
                .iter()
                .rev()
                .fold(0, |raw, &byte| raw << 8 | u64::from(byte)),
        )
    }

    /// The raw number on this node. `None` for a sum that leaves the type's range.
    pub fn number(&self, data_type: DataType, node: u8) -> Option<u64> {
        match *self {
            Self::Number(raw) => Some(raw),
            Self::NodePlus(raw) => {
                let sum = raw.wrapping_add(node.into()) & data_type.mask();
                data_type.compare(sum, raw)?.is_ge().then_some(sum)
            }
            Self::Bytes(_) | Self::Unreadable(_) => None,
        }
    }

    /// The value on this node as a transfer carries it.
    pub fn bytes(&self, data_type: DataType, node: u8) -> Option<Vec<u8>> {
        match self {
            Self::Bytes(bytes) => Some(bytes.clone()),
            _ => Some(self.number(data_type, node)?.to_le_bytes()[..data_type.size()?].to_vec()),
        }
    }

    /// The value as a device file spells it.
    pub fn spell(&self, data_type: DataType) -> String {
        match (self, data_type) {
            (Self::Number(raw), _) => spell_number(*raw, data_type),
            (Self::NodePlus(raw), _) => format!("$NODEID+{}", spell_number(*raw, data_type)),
            (Self::Bytes(bytes), DataType::VISIBLE_STRING) => String::from_utf8_lossy(bytes).into(),
            (Self::Bytes(bytes), DataType::UNICODE_STRING) => {
                UTF_16LE.decode_without_bom_handling(bytes).0.into()
            }
            (Self::Bytes(bytes), _) => bytes.iter().map(|byte| format!("{byte:02X}")).collect(),
            (Self::Unreadable(text), _) => text.clone(),
        }
    }
}

fn spell_number(raw: u64, data_type: DataType) -> String {
    let (single, double) = (f32::from_bits(raw as u32), f64::from_bits(raw));
    match data_type {
        DataType::REAL32 if single.is_finite() => format!("{single:?}"),
        DataType::REAL64 if double.is_finite() => format!("{double:?}"),
        DataType::BOOLEAN | DataType::UNSIGNED8 => raw.to_string(),
        _ if data_type.is_signed() => data_type.sign_extend(raw).to_string(),
        _ => format!("0x{raw:00$X}", 2 * data_type.size().unwrap_or(0)),
    }
}
