//! One module per command, each with `Args` and `run(args) -> miette::Result<()>`.
//!
//! Results go to standard output and logs to standard error.

pub mod build;
pub mod bus;
pub mod demo;
pub mod inspect;
pub mod online;
pub mod run;
pub mod sim;
pub mod studio;
