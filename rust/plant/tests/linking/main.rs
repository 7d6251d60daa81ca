//! From plant files to what they build.

mod bridges;
mod canopen;
mod files;
mod fixtures;
mod layout;
mod management;
mod managing_node;
mod mistakes;
mod powerlink;
mod programs;
mod properties;
mod rates;
mod routing;
mod safety;
mod snapshots;
mod spellings;
mod synchronous;
mod timing;
mod unbooted;
mod vendors;
mod wiring;
