//! The application interface: commands, diagnosis and indicators. The calls are methods of
//! [`crate::Gateway`]; docs/application.md describes them.

mod commands;
mod diagnosis;
mod indicators;

pub use crate::event::{BusState, PortEvent};
pub use crate::objects::diagnosis as objects;
pub use crate::ports::Identity;
pub(crate) use commands::Command;
pub use commands::{COMMAND_BYTES, Target};
pub(crate) use diagnosis::Diagnosis;
pub use diagnosis::{NodeEmergency, NodeStatus};
pub use indicators::{Indicators, Pattern};
