//! Device files, plant files, the linker and the files it generates.

pub mod device;
