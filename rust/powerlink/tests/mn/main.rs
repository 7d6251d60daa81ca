//! The managing node in virtual time: with our CNs on a wire, and with frames that others made.

mod boot;
mod comparison;
mod cycle;
mod faults;
mod recorded;
mod transfers;
mod tshark;
