//! One link as the dictionary of its target port holds it.

use fieldspan_od::{Address, Dictionary};

use crate::objects::{
    LINK_BITS, LINK_INDICES, LINK_OFFSET, LINK_ON_LOSS, LINK_ROUTE, LINK_SOURCE, LINK_TARGET,
    LINKS_PER_INDEX,
};

const HOLD: u32 = 1 << 31;

/// What a link's target becomes when its source is lost.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum OnLoss {
    Value(u64),
    Hold,
}

/// Copies bits from an output variable or node status of one port to an input variable of this one.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Link {
    pub source_network: u8,
    /// The node that sends the data. The link carries it only while that node is good. With 0 it
    /// depends on the port alone.
    pub source_node: u8,
    pub source: Address,
    pub source_bit: u8,
    /// The node that receives the data, or 0. It gets its event-driven PDOs anew when it returns.
    pub target_node: u8,
    pub target: Address,
    pub target_bit: u8,
    pub bits: u8,
    pub on_loss: OnLoss,
}

impl Link {
    /// In 2220h: no frame carries the target until the source has given a value.
    pub const AWAITS_SOURCE: u32 = 1 << 30;

    /// A link between whole entries that watches no node, and is zero on loss.
    pub const fn new(source_network: u8, source: Address, target: Address, bits: u8) -> Self {
        Self {
            source_network,
            source_node: 0,
            source,
            source_bit: 0,
            target_node: 0,
            target,
            target_bit: 0,
            bits,
            on_loss: OnLoss::Value(0),
        }
    }

    /// The entries that store this as link `number`, counted from 0, with their values and sizes.
    /// The target comes last, because it makes the link valid.
    pub fn entries(&self, number: usize) -> [(Address, u64, usize); 5] {
        let (hold, on_loss) = match self.on_loss {
            OnLoss::Value(value) => (0, value),
            OnLoss::Hold => (HOLD, 0),
        };
        let route =
            u32::from_le_bytes([self.source_network, self.source_node, self.target_node, 0]);
        [
            (LINK_SOURCE, self.source.to_mapping(self.bits).into(), 4),
            (LINK_ROUTE, (route | hold).into(), 4),
            (LINK_ON_LOSS, on_loss, 8),
            (
                LINK_BITS,
                u16::from_le_bytes([self.source_bit, self.target_bit]).into(),
                2,
            ),
            (LINK_TARGET, self.target.to_mapping(self.bits).into(), 4),
        ]
        .map(|(array, value, size)| (Self::address(array, number), value, size))
    }

    /// Link `number` of a port, if it is valid.
    pub fn read(dictionary: &impl Dictionary, number: usize) -> Option<Self> {
        let get = |array| {
            dictionary
                .entry(Self::address(array, number))
                .map_or(0, |entry| entry.value)
        };
        let (target, bits) =
            Address::from_mapping(Some(get(LINK_TARGET) as u32).filter(|&t| t != 0)?);
        let (source, source_bits) = Address::from_mapping(get(LINK_SOURCE) as u32);
        let route = get(LINK_ROUTE) as u32;
        let [source_network, source_node, target_node, _] = route.to_le_bytes();
        let [source_bit, target_bit] = (get(LINK_BITS) as u16).to_le_bytes();
        Some(Self {
            source_network,
            source_node,
            source,
            source_bit,
            target_node,
            target,
            target_bit,
            // No link has 0 bits, so lengths that disagree are refused with it.
            bits: if bits == source_bits { bits } else { 0 },
            on_loss: if route & HOLD != 0 {
                OnLoss::Hold
            } else {
                OnLoss::Value(get(LINK_ON_LOSS))
            },
        })
    }

    /// Where one of the link arrays keeps link `number`.
    pub const fn address(array: u16, number: usize) -> Address {
        Address::new(
            array + (number / LINKS_PER_INDEX) as u16,
            (number % LINKS_PER_INDEX) as u8 + 1,
        )
    }

    /// The array and the link that an entry belongs to.
    pub fn locate(address: Address) -> Option<(u16, usize)> {
        (LINK_SOURCE..LINK_OFFSET + LINK_INDICES as u16)
            .contains(&address.index)
            .then_some(())?;
        let within = address.index % LINK_INDICES as u16;
        let number =
            usize::from(within) * LINKS_PER_INDEX + usize::from(address.sub.checked_sub(1)?);
        Some((address.index - within, number))
    }
}
