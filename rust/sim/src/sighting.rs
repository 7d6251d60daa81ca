//! What a judge sees of a simulation, in the order in which it happens.

use fieldspan_od::Address;

use crate::world::Nanos;

#[derive(Clone, Copy)]
pub struct Sighting {
    pub time: Nanos,
    pub member: usize,
    pub what: Seen,
}

#[derive(Clone, Copy)]
pub enum Seen {
    /// Its own application has set a value.
    Set {
        address: Address,
        value: u64,
    },
    /// An entry has changed under the device's own mapping, whether or not a link names it.
    Applied {
        address: Address,
        value: u64,
        by: Cause,
    },
    Wiring {
        is_powered: bool,
        is_plugged: bool,
    },
    Operational(bool),
    /// It obeys an NMT reset.
    Resetting,
    /// A POWERLINK node takes its outputs as valid, or no longer does.
    OutputsValid(bool),
    /// It no longer sends valid process data, whatever its state; or does again.
    Muted(bool),
    /// Another kind of device has taken its place, or has left it.
    Replaced(bool),
    StartedItself,
    /// Its CAN frame, which it had given to its controller at `queued`, has crossed the bus.
    Sent {
        id: u32,
        queued: Nanos,
    },
    /// As `Sent`, for the boot-up message of a node.
    SentBootUp {
        node: u8,
    },
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Cause {
    /// On CAN, with the ID of the last PDO that the device has heard.
    Pdo(Option<u32>),
    Sdo,
    /// The device has taken its power-on values.
    Reset,
}
