//! Device files, plant files, the linker and the files it generates.

pub mod build;
pub mod device;
mod diagnostic;
mod link;
pub mod plant;

pub use build::Build;
pub use diagnostic::{PlantError, Span, Warning};
pub use link::{Offer, link, relayout};
pub use plant::{Lock, Plant};
