//! Device files, plant files, the linker and the files it generates.

pub mod build;
pub mod device;
#[allow(dead_code, reason = "the reader and the linker follow")]
mod diagnostic;
#[allow(dead_code, reason = "the reader and the linker follow")]
pub mod plant;

pub use build::Build;
pub use diagnostic::{PlantError, Span, Warning};
pub use plant::Plant;
