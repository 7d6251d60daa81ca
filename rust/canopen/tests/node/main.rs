//! The node and its manager, against frames written out from the protocol's rules.
//!
//! Names such as "PDO 04" in the modules' docs are the cases of CiA's conformance test tool, as a
//! public log of its run against another stack shows them. The tool itself has not been run.

mod channels;
mod comparison;
mod configuration;
mod conformance;
mod dictionary;
mod errors;
mod fd;
mod flying;
mod keep_alive;
mod lss;
mod manager;
mod mapping;
mod nmt;
mod pdo;
mod program;
mod quirks;
mod requests;
mod sync;
