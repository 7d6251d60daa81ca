//! Transfers that a port's server leaves to a service, which answers them later and in steps.
//!
//! To serve an entry this way, name it in `PortHost::defers`. Each turn of such a transfer is a
//! [`super::Notice::Request`]. The service works on the pipe, and has the port [`Ports::resume`]. A
//! transfer whose [`Caller`] is no longer visited has been given up.

use fieldspan_od::{Dictionaries, Pipe, PortId, PortSet};

use super::{Context, Ports, Stack, Stacks};

/// Tells one deferred transfer from any other.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Caller {
    pub port: u8,
    /// Which of the port's servers.
    pub slot: u8,
    /// The client's node ID; 0 on a classic SDO channel. For a routed transfer, its count.
    pub node: u8,
    pub serial: u8,
}

/// Is shown deferred transfers, one after another.
pub(crate) type Responder<'a> = &'a mut dyn FnMut(&mut Dictionaries, Caller, &mut Pipe);

impl Stacks {
    /// The pipe of one of a port's servers, in whatever state it is.
    pub(super) fn transfer(&mut self, port: PortId, slot: u8) -> Option<(Caller, &mut Pipe)> {
        let (node, pipe) = match self.get(port)? {
            Stack::Can(node) => node.transfer(slot.into())?,
            Stack::Powerlink(node) => node.transfer(slot.into())?,
        };
        let caller = Caller {
            port: port.index() as u8,
            slot,
            node,
            serial: pipe.serial(),
        };
        Some((caller, pipe))
    }
}

impl Ports {
    /// Shows `respond` each deferred transfer of an entry of the port itself that is under way.
    pub fn visit_deferred(&mut self, respond: Responder<'_>) {
        for port in PortSet::ALL {
            for slot in 0..u8::MAX {
                let Some((caller, pipe)) = self.stacks.transfer(port, slot) else {
                    break;
                };
                if pipe.is_deferred() && pipe.is_active() && !pipe.is_routed() {
                    respond(&mut self.core.dictionaries, caller, pipe);
                }
            }
        }
    }

    /// Lets the stacks of these ports act on what has been done to their pipes.
    #[inline(never)]
    pub fn resume(&mut self, ports: PortSet, cx: &mut Context<'_>) {
        for port in ports {
            self.with_stack(
                port,
                cx,
                |node, host| node.resume(host.now(), host),
                |node, host| node.resume(host.now(), host),
            );
        }
    }
}
