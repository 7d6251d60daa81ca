//! From plant files to what they build.

mod bridges;
mod canopen;
mod files;
mod fixtures;
mod management;
mod mistakes;
mod powerlink;
mod properties;
mod routing;
mod timing;
mod vendors;
mod wiring;
