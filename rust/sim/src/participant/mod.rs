//! Everything that sends frames, behind one interface.

mod device;
mod gateway;
mod guest;
mod mn;
mod mn_event;
mod program;
pub mod quirks;
pub mod stand_in;

use fieldspan_canopen::CanFrame;
use fieldspan_gateway::Gateway;
use fieldspan_od::{Abort, Address};

use crate::world::{Nanos, Wire};
pub use device::Device;
pub use gateway::GatewayShell;
pub use guest::{Guest, GuestShell};
pub use mn::{Polled, StandInMn};
pub use mn_event::MnEvent;

/// The NMT state of one member.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Status {
    Off,
    Canopen(fieldspan_canopen::NmtState),
    Powerlink(fieldspan_powerlink::NmtState),
}

impl Status {
    pub fn is_operational(self) -> bool {
        self == Self::Canopen(fieldspan_canopen::NmtState::Operational)
            || self == Self::Powerlink(fieldspan_powerlink::NmtState::Operational)
    }
}

impl std::fmt::Display for Status {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self {
            Self::Off => f.pad("Off"),
            Self::Canopen(state) => state.fmt(f),
            Self::Powerlink(state) => state.fmt(f),
        }
    }
}

/// A participant reports its state through [`Wire::note`].
pub trait Participant {
    /// Starts from nothing but what it has stored.
    fn power_on(&mut self, wire: &mut Wire);

    fn receive_can(&mut self, _port: usize, _frame: &CanFrame, _wire: &mut Wire) {}

    /// False if a PDO with this CAN-ID would pass it by.
    fn hears_pdo(&self, _port: usize, _id: u32) -> bool {
        true
    }

    /// False if it never has a use for data frames with this CAN-ID, which is no PDO's.
    fn hears_service(&self, _id: u32) -> bool {
        true
    }

    /// Whether a PDO that it does not hear stays so until it calls [`Wire::announce_new_pdos`].
    fn announces_new_pdos(&self) -> bool {
        false
    }

    fn can_ready(&mut self, _port: usize, _wire: &mut Wire) {}

    fn set_bus_off(&mut self, _port: usize, _is_off: bool, _wire: &mut Wire) {}

    fn receive_ethernet(&mut self, port: usize, frame: &[u8], wire: &mut Wire);

    fn poll(&mut self, wire: &mut Wire);

    fn next_deadline(&self) -> Nanos;

    fn read(&self, port: usize, address: Address) -> Result<u64, Abort>;

    fn force(
        &mut self,
        port: usize,
        address: Address,
        value: u64,
        wire: &mut Wire,
    ) -> Result<(), Abort>;

    /// Forgets what it has stored.
    fn wipe(&mut self) {}

    fn as_device(&mut self) -> Option<&mut Device> {
        None
    }

    fn as_gateway(&mut self) -> Option<&mut Gateway> {
        None
    }

    /// Runs or stops a PLC's program. False if this participant has none.
    fn set_running(&mut self, _running: bool, _wire: &mut Wire) -> bool {
        false
    }
}
