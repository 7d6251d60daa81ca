//! What a device file says, whatever its format.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::RangeInclusive;

use fieldspan_od::table::Shape;
use fieldspan_od::{Access, Address, DataType, Limits, Mappable};

use super::{Value, Warning};

/// Keys of an EDS section that the model has no field for. They are written back as they came.
pub type Keys = Vec<(String, String)>;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Format {
    #[default]
    Eds,
    Dcf,
    Xdd,
    Xdc,
}

impl Format {
    /// The usual file extension.
    pub const fn name(self) -> &'static str {
        match self {
            Self::Eds => "eds",
            Self::Dcf => "dcf",
            Self::Xdd => "xdd",
            Self::Xdc => "xdc",
        }
    }
}

/// The kind of network that a file is for. Classic and FD files have the same form.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Network {
    #[default]
    Canopen,
    Powerlink,
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct DeviceFile {
    /// The name that the file was read under, for messages.
    pub name: String,
    pub format: Format,
    pub network: Network,
    pub info: DeviceInfo,
    pub commissioning: Option<Commissioning>,
    pub objects: BTreeMap<u16, Object>,
    /// The modules that the device can take, by their number.
    pub modules: BTreeMap<u16, Module>,
    /// The numbers of the modules that are plugged in, in their order.
    pub connected_modules: Vec<u16>,
    /// Sections of an EDS, and keys of its general sections, that have no field here.
    pub other_sections: Vec<(String, Keys)>,
    pub warnings: Vec<Warning>,
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct DeviceInfo {
    pub vendor_name: String,
    /// The header's numbers, which need not agree with 1018h.
    pub vendor_number: Option<u32>,
    pub product_name: String,
    pub product_number: Option<u32>,
    pub revision_number: Option<u32>,
    pub order_code: String,
    /// Bit/s. Empty if the file names none.
    pub bit_rates: BTreeSet<u32>,
    /// The smallest mappable unit in bits; 0 means that the mapping cannot be changed.
    pub granularity: Option<u8>,
    pub receive_pdos: Option<u16>,
    pub transmit_pdos: Option<u16>,
    pub boot_up_master: bool,
    pub boot_up_slave: bool,
    pub lss: bool,
    /// The types that an RPDO may map as dummy entries.
    pub dummies: BTreeSet<DataType>,
    pub dynamic_channels: Vec<DynamicChannel>,
    /// An XDD's features by element and attribute, such as `GeneralFeatures`, `NMTCycleTimeMin`.
    pub features: BTreeMap<String, BTreeMap<String, String>>,
}

/// A range of indices in which a tool may create network variables.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct DynamicChannel {
    pub data_type: DataType,
    pub access: AccessType,
    pub indices: RangeInclusive<u16>,
    /// Where the range starts in the process image.
    pub offset: u32,
    pub max_number: u32,
}

/// The place of one device in one network: what a DCF or XDC adds.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Commissioning {
    pub node: Option<u8>,
    pub node_name: String,
    /// Bit/s.
    pub bit_rate: Option<u32>,
    pub network: Option<u32>,
    pub network_name: String,
    pub manager: bool,
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Module {
    pub name: String,
    pub order_code: String,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Object {
    pub index: u16,
    pub name: String,
    pub shape: Shape,
    /// By sub-index. A variable has one, at 0.
    pub entries: BTreeMap<u8, Entry>,
    pub other_keys: Keys,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Entry {
    pub address: Address,
    pub name: String,
    /// The name that a DCF gives it in one plant.
    pub denotation: Option<String>,
    pub data_type: DataType,
    pub access: AccessType,
    pub mappable: Mappable,
    pub low: Option<Value>,
    pub high: Option<Value>,
    pub default: Option<Value>,
    /// A DCF's `ParameterValue` or an XDC's `actualValue`.
    pub configured: Option<Value>,
    pub other_keys: Keys,
}

/// Access rights as device files spell them.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum AccessType {
    Const,
    Ro,
    Wo,
    Rw,
    /// Read and write; as process data it is an input, which the device transmits.
    Rwr,
    /// Read and write; as process data it is an output, which the device receives.
    Rww,
}

impl AccessType {
    pub const ALL: [Self; 6] = [
        Self::Const,
        Self::Ro,
        Self::Wo,
        Self::Rw,
        Self::Rwr,
        Self::Rww,
    ];

    pub const fn name(self) -> &'static str {
        match self {
            Self::Const => "const",
            Self::Ro => "ro",
            Self::Wo => "wo",
            Self::Rw => "rw",
            Self::Rwr => "rwr",
            Self::Rww => "rww",
        }
    }

    /// What an SDO may do.
    pub const fn rights(self) -> Access {
        match self {
            Self::Const => Access::Constant,
            Self::Ro => Access::ReadOnly,
            Self::Wo => Access::WriteOnly,
            Self::Rw | Self::Rwr | Self::Rww => Access::ReadWrite,
        }
    }

    pub const fn is_readable(self) -> bool {
        self.rights().is_readable()
    }

    pub const fn is_writable(self) -> bool {
        self.rights().is_writable()
    }

    /// The PDOs that may carry an entry with this access, if it is mappable at all.
    pub const fn direction(self) -> Mappable {
        match self {
            Self::Const | Self::Ro | Self::Rwr => Mappable::Transmit,
            Self::Wo | Self::Rww => Mappable::Receive,
            Self::Rw => Mappable::Both,
        }
    }

    /// The word that says both the rights and the direction.
    pub const fn of(rights: Access, mappable: Mappable) -> Self {
        match (rights, mappable) {
            (Access::Constant, _) => Self::Const,
            (Access::ReadOnly, _) => Self::Ro,
            (Access::WriteOnly, _) => Self::Wo,
            (Access::ReadWrite, Mappable::Transmit) => Self::Rwr,
            (Access::ReadWrite, Mappable::Receive) => Self::Rww,
            (Access::ReadWrite, _) => Self::Rw,
        }
    }
}

impl Object {
    pub fn new(index: u16, name: impl Into<String>, shape: Shape) -> Self {
        Self {
            index,
            name: name.into(),
            shape,
            entries: BTreeMap::new(),
            other_keys: Keys::new(),
        }
    }

    /// Adds an entry, or replaces the one at its sub-index.
    pub fn insert(&mut self, entry: Entry) {
        self.entries.insert(entry.address.sub, entry);
    }

    /// The name of a variable, or `object.sub-entry`.
    pub fn full_name(&self, entry: &Entry) -> String {
        match self.shape {
            Shape::Variable => entry.name.clone(),
            _ => format!("{}.{}", self.name, entry.name),
        }
    }
}

impl Entry {
    /// An entry that is not mappable and has no values.
    pub fn new(
        address: Address,
        name: impl Into<String>,
        data_type: DataType,
        access: AccessType,
    ) -> Self {
        Self {
            address,
            name: name.into(),
            denotation: None,
            data_type,
            access,
            mappable: Mappable::No,
            low: None,
            high: None,
            default: None,
            configured: None,
            other_keys: Keys::new(),
        }
    }

    /// Sub-index 0 of an array or record.
    pub fn count(index: u16, name: &str, highest_sub: u8) -> Self {
        Self {
            default: Some(Value::Number(highest_sub.into())),
            ..Self::new(
                Address::new(index, 0),
                name,
                DataType::UNSIGNED8,
                AccessType::Ro,
            )
        }
    }

    /// The configured value, else the default.
    pub fn value(&self) -> Option<&Value> {
        self.configured.as_ref().or(self.default.as_ref())
    }

    /// [`Self::value`] on this node as a raw number. `None` if the file states none, or one that
    /// is unreadable or no number.
    pub fn number(&self, node: u8) -> Option<u64> {
        self.value()?.number(self.data_type, node)
    }

    /// [`Self::value`] on this node as a transfer carries it.
    pub fn bytes(&self, node: u8) -> Option<Vec<u8>> {
        self.value()?.bytes(self.data_type, node)
    }

    pub fn default_number(&self, node: u8) -> Option<u64> {
        self.default.as_ref()?.number(self.data_type, node)
    }

    pub fn default_bytes(&self, node: u8) -> Option<Vec<u8>> {
        self.default.as_ref()?.bytes(self.data_type, node)
    }

    pub fn configured_bytes(&self, node: u8) -> Option<Vec<u8>> {
        self.configured.as_ref()?.bytes(self.data_type, node)
    }

    /// The limits that can be read, on this node.
    pub fn limits(&self, node: u8) -> Limits {
        let resolve = |limit: &Option<Value>| limit.as_ref()?.number(self.data_type, node);
        Limits {
            low: resolve(&self.low),
            high: resolve(&self.high),
        }
    }
}
