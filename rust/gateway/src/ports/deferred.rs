//! Transfers that a port's server leaves to a service, which answers them later and in steps.
//!
//! To serve an entry this way, name it in `PortHost::defers`. Each turn of such a transfer is a
//! [`super::Notice::Request`]. The service works on the pipe, and has the port [`Ports::resume`]. A
//! transfer whose [`Caller`] is no longer visited has been given up.

use fieldspan_od::capacity::PORTS;
use fieldspan_od::{Address, Dictionaries, Pipe, PortId, PortSet};

use super::{Context, Core, Notice, Ports, Stack, Stacks};

/// The port number that stands for the application's command.
pub(crate) const APPLICATION: u8 = PORTS as u8;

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

impl Caller {
    pub fn of_command(command: &Pipe) -> Self {
        Self {
            port: APPLICATION,
            slot: 0,
            node: 0,
            serial: command.serial(),
        }
    }

    /// `None` for the application.
    pub fn port(self) -> Option<PortId> {
        PortId::new(self.port.into())
    }

    /// Its place in a set of the ports and the application.
    pub fn bit(self) -> u16 {
        1 << (self.port & 15)
    }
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
    /// The pipe of one of a port's servers, or `command` for the application, in whatever state it is.
    pub fn transfer<'a>(
        &'a mut self,
        port: u8,
        slot: u8,
        command: &'a mut Pipe,
    ) -> Option<(&'a mut Core, Caller, &'a mut Pipe)> {
        let (caller, pipe) = match PortId::new(port.into()) {
            Some(port) => self.stacks.transfer(port, slot)?,
            None => (slot == 0).then_some((Caller::of_command(command), command))?,
        };
        Some((&mut self.core, caller, pipe))
    }

    /// Has a port's own node answer a transfer that has come by another way than its servers.
    pub fn serve(&mut self, port: PortId, pipe: &mut Pipe, cx: &mut Context<'_>) {
        let now = cx.now;
        if (self.with_can(port, cx, |node, host| node.serve(now, pipe, host))).is_none() {
            self.with_powerlink(port, cx, |node, host| node.serve(now, pipe, host));
        }
    }

    /// Such a transfer, which the node has deferred, has moved on or ended.
    pub fn note_request(&mut self, port: PortId, address: Address, cx: &mut Context<'_>) {
        self.core.host(port, cx).notice(Notice::Request(address));
    }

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
