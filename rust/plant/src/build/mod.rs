//! The result of linking, and the files made from it.

mod model;

pub use model::{
    Build, Content, DeviceBuild, Direction, Frame, GatewayBuild, NetworkBuild, Node, Pdo,
    PortBuild, ResolvedEnd, ResolvedLink, Signal, Supervision, Write,
};
