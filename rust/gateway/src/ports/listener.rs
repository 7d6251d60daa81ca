//! All that the ports know of what lies above them.

use core::ops::RangeInclusive;

use fieldspan_canopen::CanFrame;
use fieldspan_od::{Abort, Address, Instant, Pipe, PortDictionary, PortSet, Reset};

use crate::{Event, Io};

/// What comes with each call into the ports.
pub(crate) struct Context<'a> {
    pub now: Instant,
    pub io: &'a mut dyn Io,
    pub listener: &'a mut dyn Listener,
}

/// What has happened on a port.
#[derive(Clone, Copy)]
pub(crate) enum Notice<'a> {
    Canopen(&'a fieldspan_canopen::Event),
    Powerlink(&'a fieldspan_powerlink::Event),
    /// The MN has found a fault that has no event.
    PowerlinkFault,
    /// The dictionary has returned to its power-on values.
    Reset(Reset),
    /// A deferred transfer of this entry has begun, or its client has moved it on.
    Request(Address),
    /// A deferred transfer is over, perhaps because its client has left.
    RequestEnded,
    /// An SDO client that a service holds has been answered or evicted, or one is free again.
    ClientMoved,
    /// The CAN controller takes frames again.
    TransmitterReady,
    /// The loopback holds something for the bridge.
    Looped,
}

/// It is called from within a stack, so it cannot call a port back. It takes note, and acts later.
pub(crate) trait Listener {
    /// `bridged` are the ports that the bridge makes one network of.
    fn notice(&mut self, _notice: Notice<'_>, _bridged: PortSet, _port: &mut PortDictionary<'_>) {}

    /// A write to one of storage's commands that cannot be deferred, as in a concise DCF.
    fn command(&mut self, _: &mut PortDictionary<'_>, _: Address, _: u64) -> Result<(), Abort> {
        Err(Abort::CANNOT_STORE)
    }

    /// Saves the writable entries at these indices, as 1010h would.
    fn save(&mut self, _: &mut PortDictionary<'_>, _: RangeInclusive<u16>) -> Result<(), Abort> {
        Err(Abort::CANNOT_STORE)
    }

    /// As [`fieldspan_od::Application::program_len`].
    fn program_len(&self, _: &PortDictionary<'_>, _node: u8) -> Option<u32> {
        None
    }

    /// As [`fieldspan_od::Application::read_program`].
    fn read_program(&mut self, _: &PortDictionary<'_>, _node: u8, pipe: &mut Pipe) {
        pipe.abort(Abort::NO_DATA);
    }
}

/// For checking a configuration, when nothing may reach a bus or a service.
pub(crate) fn offline<T>(act: impl FnOnce(&mut Context<'_>) -> T) -> T {
    act(&mut Context {
        now: Instant::ZERO,
        io: &mut Offline,
        listener: &mut Offline,
    })
}

struct Offline;

impl Listener for Offline {}

impl Io for Offline {
    fn send_can(&mut self, _: usize, _: &CanFrame) -> bool {
        false
    }

    fn send_ethernet(&mut self, _: usize, _: &[u8]) {}

    fn notify(&mut self, _: usize, _: Event) {}
}
