//! Device descriptions: EDS, DCF, XDD and XDC files behind one model. See docs/device-files.md.

mod describe;
mod diagnostic;
mod lookup;
mod model;
mod value;

pub use diagnostic::{FileError, Warning};
pub use lookup::LookupError;
pub use model::{
    AccessType, Commissioning, DeviceFile, DeviceInfo, DynamicChannel, Entry, Format, Keys, Module,
    Network, Object,
};
pub use value::Value;
