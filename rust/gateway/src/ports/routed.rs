//! The ports' stacks as the router sees them: apart from the core and from its own state.

use fieldspan_canopen::Node;
use fieldspan_od::Pipe;
use fieldspan_od::capacity::PORTS;
use fieldspan_powerlink::ControlledNode;

use super::{Caller, Core, Ports, Stack};
use crate::routing::Router;

/// The port number that stands for the application's command.
pub(crate) const APPLICATION: u8 = PORTS as u8;

pub(crate) struct Nodes<'a> {
    stacks: &'a [Stack; PORTS],
    can: &'a mut [Node],
    powerlink: &'a mut [ControlledNode],
    command: &'a mut Pipe,
}

impl Nodes<'_> {
    pub fn can(&mut self, port: u8) -> Option<&mut Node> {
        match *self.stacks.get(usize::from(port))? {
            Stack::Can(slot) => self.can.get_mut(usize::from(slot)),
            _ => None,
        }
    }

    pub fn powerlink(&mut self, port: u8) -> Option<&mut ControlledNode> {
        match *self.stacks.get(usize::from(port))? {
            Stack::Controlled(slot) => self.powerlink.get_mut(usize::from(slot)),
            _ => None,
        }
    }

    /// The pipe of one of a port's servers, in whatever state it is.
    pub fn transfer(&mut self, port: u8, slot: u8) -> Option<(Caller, &mut Pipe)> {
        let (node, pipe) = match self.stacks.get(usize::from(port)) {
            Some(Stack::Can(_)) => self.can(port)?.transfer(slot.into())?,
            Some(_) => self.powerlink(port)?.transfer(slot.into())?,
            None => (slot == 0).then_some((0, &mut *self.command))?,
        };
        let serial = pipe.serial();
        Some((
            Caller {
                port,
                slot,
                node,
                serial,
            },
            pipe,
        ))
    }
}

impl Ports {
    pub fn with_router<T>(
        &mut self,
        act: impl FnOnce(&mut Router, &mut Core, Nodes<'_>) -> T,
    ) -> Option<T> {
        let router = self.router.first_mut()?;
        // The ports' hosts borrow the core, and the command with it.
        let command = &mut self.core.background.application.command;
        let mut pipe = core::mem::replace(&mut command.pipe, Pipe::new());
        let nodes = Nodes {
            stacks: &self.stacks,
            can: &mut self.can,
            powerlink: &mut self.powerlink,
            command: &mut pipe,
        };
        let outcome = act(router, &mut self.core, nodes);
        self.core.background.application.command.pipe = pipe;
        Some(outcome)
    }
}
