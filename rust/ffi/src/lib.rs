//! The C API of the gateway core.

#![no_std]
