//! What the gateway can be. Each is the Kconfig option `CONFIG_FIELDSPAN_<name>`.
//!
//! A role that is off costs nothing: its state is an array of `ROLE as usize` elements, so its code is
//! unreachable.

include!(concat!(env!("OUT_DIR"), "/role.rs"));
