//! The lock: where the signals of devices with no file lie. See docs/layout.md.

mod changes;
mod read;

use std::fmt;
use std::path::{Path, PathBuf};

use fieldspan_od::{Address, DataType};
use serde_json::Value;

use super::Priority;
use crate::build::{Direction, Frame};

const FORMAT: u8 = 1;
/// A receiver compares only the upper nibble of a mapping version.
const MAIN_VERSION: u8 = 0x10;

/// The default is that of a plant that has never been built. It displays as the lock file's text.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Lock {
    pub(crate) mapping_version: u8,
    pub(crate) frames: Vec<LockedFrame>,
}

/// A name with its network or node ID, so that either may change.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct Named {
    pub name: String,
    pub id: u8,
}

/// A frame between a device and one port. A CAN frame that several ports hear is here for each.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct LockedFrame {
    pub network: Named,
    pub gateway: Named,
    pub device: Named,
    pub direction: Direction,
    pub frame: Frame,
    /// What its CAN-ID was chosen for.
    pub priority: Option<Priority>,
    pub bytes: u16,
    /// Variables that some PLC may write, and that must therefore never mean anything.
    pub padding: Vec<Address>,
    /// By rising offset.
    pub places: Vec<Place>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Place {
    pub byte: u16,
    /// Without the device's.
    pub name: String,
    pub data_type: DataType,
    pub variable: Address,
    pub is_retired: bool,
}

impl Lock {
    /// `NAME.lock` for `NAME.toml`. Any other extension stays, so that no two plants share a lock.
    pub fn path(plant: &Path) -> PathBuf {
        match plant.extension() {
            Some(extension) if extension == "toml" => plant.with_extension("lock"),
            _ => {
                let mut path = plant.as_os_str().to_owned();
                path.push(".lock");
                path.into()
            }
        }
    }

    pub fn is_empty(&self) -> bool {
        *self == Self::default()
    }

    /// That of the gateways' PReq and PRes under a PLC.
    pub const fn mapping_version(&self) -> u8 {
        self.mapping_version
    }

    /// The version after this one. 0 never comes again: a gateway does not insist on it.
    pub(crate) fn next_version(&self) -> u8 {
        (self.mapping_version.wrapping_add(MAIN_VERSION) & 0xF0).max(MAIN_VERSION)
    }
}

impl LockedFrame {
    pub const fn is_can(&self) -> bool {
        matches!(self.frame, Frame::Can(_))
    }

    pub fn live(&self) -> impl Iterator<Item = &Place> {
        self.places.iter().filter(|it| !it.is_retired)
    }

    pub fn variables(&self) -> impl Iterator<Item = Address> {
        let places = self.places.iter().map(|it| it.variable);
        places.chain(self.padding.iter().copied())
    }
}

impl Place {
    /// With another type it is another signal: a PLC would misread it.
    pub fn is(&self, name: &str, data_type: DataType) -> bool {
        self.name == name && self.data_type == data_type
    }
}

impl fmt::Display for Lock {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(
            f,
            "# Where the PLC's signals lie. `fieldspan build` writes this file: keep it with the plant.\n\
             format = {FORMAT}\nmapping_version = 0x{:02X}",
            self.mapping_version
        )?;
        self.frames.iter().try_for_each(|it| write!(f, "\n{it}"))
    }
}

impl fmt::Display for LockedFrame {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        // JSON's strings are TOML's as well.
        let quoted = |text: &str| Value::from(text);
        writeln!(f, "[[frames]]")?;
        for (key, id, it) in [
            ("network", "id", &self.network),
            ("gateway", "node", &self.gateway),
            ("device", "node", &self.device),
        ] {
            let name = quoted(&it.name);
            writeln!(f, "{key} = {{ name = {name}, {id} = {} }}", it.id)?;
        }
        writeln!(f, "direction = \"{}\"", self.direction.name())?;
        if let Frame::Can(id) = self.frame {
            writeln!(f, "can_id = 0x{id:03X}")?;
        }
        match self.priority {
            Some(Priority::High) => writeln!(f, "priority = \"high\"")?,
            Some(Priority::Low) => writeln!(f, "priority = \"low\"")?,
            None => {}
        }
        writeln!(f, "bytes = {}", self.bytes)?;
        if !self.padding.is_empty() {
            let list = self.padding.iter().map(|it| format!("\"{it}\""));
            writeln!(f, "padding = [{}]", list.collect::<Vec<_>>().join(", "))?;
        }
        writeln!(f, "signals = [")?;
        for it in &self.places {
            writeln!(
                f,
                "  {{ byte = {}, name = {}, type = \"{}\", variable = \"{}\"{} }},",
                it.byte,
                quoted(&it.name),
                it.data_type,
                it.variable,
                if it.is_retired {
                    ", retired = true"
                } else {
                    ""
                }
            )?;
        }
        writeln!(f, "]")
    }
}
