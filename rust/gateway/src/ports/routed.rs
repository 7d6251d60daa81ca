//! The ports as the router sees them: it holds one stack's pipe while it calls another stack.

use fieldspan_od::capacity::PORTS;
use fieldspan_od::{Pipe, PortId};

use super::{Caller, Context, Core, Ports, Stacks};

/// The port number that stands for the application's command.
pub(crate) const APPLICATION: u8 = PORTS as u8;

pub(crate) struct Nodes<'a> {
    stacks: &'a mut Stacks,
    command: &'a mut Pipe,
}

impl Nodes<'_> {
    pub fn can(&mut self, port: u8) -> Option<&mut fieldspan_canopen::Node> {
        self.stacks.can_mut(PortId::new(port.into())?)
    }

    pub fn powerlink(&mut self, port: u8) -> Option<&mut fieldspan_powerlink::Node> {
        self.stacks.powerlink_mut(PortId::new(port.into())?)
    }

    /// The pipe of one of a port's servers, in whatever state it is.
    pub fn transfer(&mut self, port: u8, slot: u8) -> Option<(Caller, &mut Pipe)> {
        if let Some(port) = PortId::new(port.into()) {
            return self.stacks.transfer(port, slot);
        }
        let caller = Caller {
            port,
            slot,
            node: 0,
            serial: self.command.serial(),
        };
        (slot == 0).then_some((caller, &mut *self.command))
    }
}

impl Ports {
    /// Lends the stacks apart from their hosts, and follows up what has been done to them.
    pub fn with_nodes<T>(
        &mut self,
        command: &mut Pipe,
        cx: &mut Context<'_>,
        act: impl for<'a> FnOnce(&'a mut Core, Nodes<'a>, &'a mut Context<'_>) -> T,
    ) -> T {
        let stacks = &mut self.stacks;
        let outcome = act(&mut self.core, Nodes { stacks, command }, cx);
        self.update_deadlines();
        self.settle(cx);
        outcome
    }
}
