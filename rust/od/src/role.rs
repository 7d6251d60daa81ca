//! What a node can be. Each is set by `CONFIG_FIELDSPAN_<name>`, as [the crate's page](crate) says.
//!
//! A role that is off costs nothing: its state is an array of `ROLE as usize` elements, so its code is
//! unreachable.

include!(concat!(env!("OUT_DIR"), "/role.rs"));
