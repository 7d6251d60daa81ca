//! A whole plant in virtual time. See docs/simulator.md.

mod agenda;
mod assemble;
mod can_bus;
mod can_timing;
mod dictionary;
mod faults;
mod judge;
mod log;
mod motor;
mod participant;
mod pcapng;
mod probe;
mod sighting;
mod simulation;
mod trial;
mod world;

pub use faults::{Fault, FaultKind, FaultReport, FaultResult, Row, Subject, try_faults};
pub use judge::{Judge, Outcome, Reaction, Stray, Window};
pub use log::{BusFault, Captured, Change, Happening, LogEntry, LogLine, Packet};
pub use motor::Motor;
pub use participant::{Guest, MnEvent, Status};
pub use pcapng::Pcapng;
pub use probe::Probe;
pub use simulation::{BootTime, Error, Identity, Member, Simulation, Traffic};
pub use trial::{CableAction, LinkResult, NodeResult, Report, Trial, Verdict};
