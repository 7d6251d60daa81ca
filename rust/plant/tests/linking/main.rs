//! From plant files to what they build.

mod canopen;
mod files;
mod fixtures;
mod mistakes;
mod powerlink;
mod properties;
mod vendors;
mod wiring;
