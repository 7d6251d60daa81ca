//! The result of linking, and the files made from it.

mod descriptions;
mod features;
mod files;
mod json;
pub(crate) mod layout;
mod model;
mod program;
mod report;
mod timing;

pub(crate) use files::file_names;
pub use model::{
    Build, Content, DeviceBuild, Direction, Frame, GatewayBuild, GatewayVariable, NetworkBuild,
    Node, Pdo, PortBuild, ResolvedEnd, ResolvedLink, Signal, Supervision, Write,
};
pub use timing::{Latency, Load, PdoCount, PdoUse, Stage, show_bound};
