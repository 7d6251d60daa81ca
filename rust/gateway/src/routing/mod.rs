//! Remote access, NMT and errors across networks. docs/routing.md describes them.
//!
//! A routed transfer stays in the pipe of the server that received it. The router finds its next hop,
//! and borrows a client from that port.

mod directions;
mod errors;
mod follow;
mod remote_error;
mod router;
mod transfer;
mod window;

use fieldspan_od::{Address, Dictionaries, Pipe, PortDictionary, PortId, PortSet, Reset};

pub use crate::objects::routing as objects;
use crate::ports::{Caller, Context, Ports};
use errors::Errors;
pub(crate) use follow::follow;
pub use remote_error::{Change, REMOTE_ERROR, RemoteError};
pub(crate) use router::Router;

/// What has happened on the ports since the router's last turn.
#[derive(Clone, Copy)]
pub(crate) struct Events {
    /// One bit for each port whose servers have moved, and one for the application's command.
    pub callers: u16,
    /// The ports whose clients have moved.
    pub clients: PortSet,
    restarted: PortSet,
}

impl Events {
    const NONE: Self = Self {
        callers: 0,
        clients: PortSet::EMPTY,
        restarted: PortSet::EMPTY,
    };

    pub fn take(&mut self) -> Self {
        core::mem::replace(self, Self::NONE)
    }
}

/// The part of routing that the ports' stacks call into.
#[repr(C)]
pub(crate) struct Inbox {
    pub events: Events,
    /// The sub-systems that have been started because the network that they follow runs.
    pub started: PortSet,
    pub errors: Errors,
}

impl Inbox {
    pub const fn new() -> Self {
        Self {
            events: Events::NONE,
            started: PortSet::EMPTY,
            errors: Errors::new(),
        }
    }

    pub fn note_reset(&mut self, reset: Reset, dictionary: &mut PortDictionary<'_>) {
        if let Some(port) = PortId::new(dictionary.port) {
            if reset == Reset::Node {
                self.events.restarted.insert(port);
            }
            self.started.remove(port);
        }
        self.errors.note_reset(dictionary);
    }
}

/// The rest of the gateway during one turn of the router.
struct Turn<'a, 'c> {
    ports: &'a mut Ports,
    command: &'a mut Pipe,
    cx: &'a mut Context<'c>,
    /// As [`Events::callers`]: those that have something new in their pipes.
    moved: u16,
}

impl Turn<'_, '_> {
    /// The caller's pipe, while it holds that transfer.
    #[inline(never)]
    fn pipe(&mut self, caller: Caller) -> Option<&mut Pipe> {
        let (_, present, pipe) = self
            .ports
            .transfer(caller.port, caller.slot, self.command)?;
        (present == caller).then_some(pipe)
    }

    fn note_moved(&mut self, caller: Caller) {
        self.moved |= caller.bit();
    }
}

fn value(dictionaries: &Dictionaries, port: PortId, address: Address) -> u32 {
    let entry = dictionaries.entry(port.index(), address);
    entry.map_or(0, |entry| entry.value as u32)
}

fn network_of(dictionaries: &Dictionaries, port: PortId) -> u8 {
    value(dictionaries, port, Address::new(crate::objects::PORT, 1)) as u8
}

fn port_on(dictionaries: &Dictionaries, network: u8) -> Option<PortId> {
    let mut ports = PortSet::ALL;
    ports.find(|&port| network != 0 && network_of(dictionaries, port) == network)
}

fn is_gateway(dictionaries: &Dictionaries, port: PortId, node: u8) -> bool {
    let (address, bit) = objects::gateway_bit(node);
    value(dictionaries, port, address) & bit != 0
}
