//! A port's process memory, and the network variables A000h-A8FFh that lie over it.
//!
//! Directions are seen from the network: the port sends its inputs and receives its outputs.

use crate::capacity::{IMAGE_BYTES, PORTS};
use crate::{Abort, Access, Address, DataType, Entry, Mappable};

/// Where each part of process memory starts.
pub const INPUTS: usize = 0;
pub const OUTPUTS: usize = IMAGE_BYTES.next_multiple_of(8);
/// One [`crate::NodeSet`] of good nodes for each port of the gateway.
pub const NODE_STATUS: usize = 2 * OUTPUTS;
pub const ERROR_REGISTER: usize = NODE_STATUS + 32 * PORTS;
pub const MEMORY_BYTES: usize = ERROR_REGISTER + 8;

pub const FIRST_INPUT: u16 = 0xA000;
pub const FIRST_OUTPUT: u16 = 0xA480;
pub const LAST_INDEX: u16 = 0xA8FF;
pub const INDICES_PER_TYPE: u16 = 0x40;
pub const VARIABLES_PER_INDEX: usize = 254;

/// The types in the order of their index ranges.
pub const TYPES: [DataType; 18] = [
    DataType::INTEGER8,
    DataType::UNSIGNED8,
    DataType::BOOLEAN,
    DataType::INTEGER16,
    DataType::UNSIGNED16,
    DataType::INTEGER24,
    DataType::UNSIGNED24,
    DataType::INTEGER32,
    DataType::UNSIGNED32,
    DataType::REAL32,
    DataType::UNSIGNED40,
    DataType::INTEGER40,
    DataType::UNSIGNED48,
    DataType::INTEGER48,
    DataType::UNSIGNED56,
    DataType::INTEGER56,
    DataType::INTEGER64,
    DataType::UNSIGNED64,
];

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Image {
    Input,
    Output,
}

impl Image {
    /// Where this image starts in process memory.
    pub const fn start(self) -> usize {
        match self {
            Self::Input => INPUTS,
            Self::Output => OUTPUTS,
        }
    }

    pub const fn first_index(self) -> u16 {
        match self {
            Self::Input => FIRST_INPUT,
            Self::Output => FIRST_OUTPUT,
        }
    }
}

/// A typed view of some bytes of an image. A BOOLEAN takes a whole byte and is its lowest bit.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Variable {
    pub image: Image,
    pub data_type: DataType,
    /// Bytes from the start of the image.
    pub offset: usize,
}

impl Variable {
    /// The variable that an address names, whether or not an image is large enough for it.
    pub fn at(address: Address) -> Option<Self> {
        Self::numbered(address, VARIABLES_PER_INDEX)
    }

    /// The same where each index has `per_index` variables.
    pub fn numbered(address: Address, per_index: usize) -> Option<Self> {
        let image = if address.index < FIRST_OUTPUT {
            Image::Input
        } else {
            Image::Output
        };
        let relative = address.index.checked_sub(image.first_index())?;
        let data_type = *TYPES.get(usize::from(relative / INDICES_PER_TYPE))?;
        let within = usize::from(address.sub)
            .checked_sub(1)
            .filter(|&n| n < per_index)?;
        let number = usize::from(relative % INDICES_PER_TYPE) * per_index + within;
        Some(Self {
            image,
            data_type,
            offset: number * data_type.size()?,
        })
    }

    /// `None` unless the type has network variables and the offset is a multiple of its size.
    pub fn address(self) -> Option<Address> {
        let range = TYPES
            .iter()
            .position(|&data_type| data_type == self.data_type)? as u16;
        let size = self.data_type.size()?;
        let number = self
            .offset
            .is_multiple_of(size)
            .then_some(self.offset / size)?;
        let within = u16::try_from(number / VARIABLES_PER_INDEX).ok()?;
        (within < INDICES_PER_TYPE).then_some(())?;
        let index = self.image.first_index() + range * INDICES_PER_TYPE + within;
        Some(Address::new(
            index,
            (number % VARIABLES_PER_INDEX) as u8 + 1,
        ))
    }
}

/// Describes a network variable, or the count at its sub-index 0. Only those that fit exist.
pub(crate) fn entry(address: Address, per_index: usize) -> Result<Entry, Abort> {
    let first =
        Variable::numbered(Address::new(address.index, 1), per_index).ok_or(Abort::NO_OBJECT)?;
    let size = first.data_type.size().ok_or(Abort::NO_OBJECT)?;
    let count = IMAGE_BYTES
        .saturating_sub(first.offset)
        .checked_div(size)
        .unwrap_or(0)
        .min(per_index);
    match usize::from(address.sub) {
        _ if count == 0 => Err(Abort::NO_OBJECT),
        0 => Ok(Entry::count(count as u8)),
        sub if sub > count => Err(Abort::NO_SUB_INDEX),
        sub => {
            let (access, mappable) = match first.image {
                Image::Input => (Access::ReadOnly, Mappable::Transmit),
                Image::Output => (Access::ReadWrite, Mappable::Receive),
            };
            let offset = Some((first.image.start() + first.offset + (sub - 1) * size) as u16);
            Ok(Entry {
                data_type: first.data_type,
                access,
                mappable,
                offset,
                value: 0,
            })
        }
    }
}
