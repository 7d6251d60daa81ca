//! Values as device files state them.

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
}
