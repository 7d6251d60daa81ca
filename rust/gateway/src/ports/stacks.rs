//! The protocol stacks, and which of them serves each port.

use fieldspan_canopen::Node as CanNode;
use fieldspan_od::capacity::{CAN_PORTS, ETHERNET_PORTS, PORTS};
use fieldspan_od::{Instant, Pipe, PortId, PortSet};
use fieldspan_powerlink::Node as PowerlinkNode;

use super::clients::{Carrier, Handle};
use super::{Caller, Client};
use crate::Protocol;
use crate::exchange::{Cause, Change, Memories};

#[derive(Clone, Copy, PartialEq, Eq)]
#[repr(u8)]
enum Slot {
    None,
    Can(u8),
    Powerlink(u8),
}

/// One port's stack.
pub(super) enum Stack<'a> {
    Can(&'a mut CanNode),
    Powerlink(&'a mut PowerlinkNode),
}

#[repr(C)]
pub(crate) struct Stacks {
    slots: [Slot; PORTS],
    powerlink: [PowerlinkNode; ETHERNET_PORTS],
    can: [CanNode; CAN_PORTS],
}

impl Stacks {
    pub const fn new() -> Self {
        Self {
            slots: [Slot::None; PORTS],
            powerlink: [const { PowerlinkNode::new() }; _],
            can: [const { CanNode::new() }; _],
        }
    }

    pub(super) fn clear(&mut self) {
        self.slots.fill(Slot::None);
    }

    /// Gives the next port a stack, if one is left.
    pub(super) fn add(&mut self, protocol: Protocol) -> Option<()> {
        let count = self.count();
        let can = self.slots.iter().filter(|it| matches!(it, Slot::Can(_)));
        let can = can.count();
        *self.slots.get_mut(count)? = match protocol.is_can() {
            true => self.can.get(can).map(|_| Slot::Can(can as u8))?,
            false => {
                (self.powerlink.get(count - can)).map(|_| Slot::Powerlink((count - can) as u8))?
            }
        };
        Some(())
    }

    pub fn count(&self) -> usize {
        let slots = self.slots.iter();
        slots.take_while(|&&slot| slot != Slot::None).count()
    }

    /// A CAN port's place among the CAN ports.
    #[inline(always)]
    pub fn can_number(&self, port: PortId) -> Option<u8> {
        match *self.slots.get(port.index())? {
            Slot::Can(number) => Some(number),
            _ => None,
        }
    }

    #[inline(always)]
    pub fn can(&self, port: PortId) -> Option<&CanNode> {
        self.can.get(usize::from(self.can_number(port)?))
    }

    pub fn powerlink(&self, port: PortId) -> Option<&PowerlinkNode> {
        match *self.slots.get(port.index())? {
            Slot::Powerlink(number) => self.powerlink.get(usize::from(number)),
            _ => None,
        }
    }

    #[inline(always)]
    pub(super) fn get(&mut self, port: PortId) -> Option<Stack<'_>> {
        match *self.slots.get(port.index())? {
            Slot::None => None,
            Slot::Can(number) => self.can.get_mut(usize::from(number)).map(Stack::Can),
            Slot::Powerlink(number) => {
                (self.powerlink.get_mut(usize::from(number))).map(Stack::Powerlink)
            }
        }
    }

    #[inline(always)]
    pub(super) fn can_mut(&mut self, port: PortId) -> Option<&mut CanNode> {
        let number = self.can_number(port)?;
        self.can.get_mut(usize::from(number))
    }

    #[inline(always)]
    pub(super) fn powerlink_mut(&mut self, port: PortId) -> Option<&mut PowerlinkNode> {
        match self.get(port)? {
            Stack::Powerlink(node) => Some(node),
            Stack::Can(_) => None,
        }
    }

    /// A caller's pipe, while it holds that transfer, and a client. They may lie in the same stack.
    #[inline(never)]
    pub(super) fn ends<'a>(
        &'a mut self,
        caller: Caller,
        command: &'a mut Pipe,
        client: Client,
    ) -> (Option<&'a mut Pipe>, Option<Carrier<'a>>) {
        let slot_of = |port: PortId| self.slots.get(port.index()).copied();
        let (from, to) = (caller.port().and_then(slot_of), slot_of(client.port));
        let (mut pipe, mut carrier) = (from.is_none().then_some((0, command)), None);
        for (node, number) in self.can.iter_mut().zip(0..) {
            let (transfer, clients) = node.transfer_and_clients(caller.slot.into());
            if from == Some(Slot::Can(number)) {
                pipe = transfer;
            }
            if let (Handle::Can(handle), true) = (client.handle, to == Some(Slot::Can(number))) {
                carrier = clients.get(handle).map(Carrier::Can);
            }
        }
        for (node, number) in self.powerlink.iter_mut().zip(0..) {
            let handle = match client.handle {
                Handle::Powerlink(handle) if to == Some(Slot::Powerlink(number)) => Some(handle),
                _ => None,
            };
            let (transfer, request) = node.transfer_and_client(caller.slot.into(), handle);
            if from == Some(Slot::Powerlink(number)) {
                pipe = transfer;
            }
            carrier = carrier.or(request.map(Carrier::Powerlink));
        }
        let pipe =
            pipe.filter(|(node, pipe)| (*node, pipe.serial()) == (caller.node, caller.serial));
        (pipe.map(|(_, pipe)| pipe), carrier)
    }

    /// Tells a stack what the links have written. Adds its port to `to_flush` if it has something to send.
    #[inline(always)]
    pub(super) fn tell(
        &mut self,
        change: Change,
        memories: &Memories,
        to_flush: &mut PortSet,
    ) -> Option<()> {
        let port = PortId::new(change.port.into())?;
        match self.get(port)? {
            Stack::Can(node) => {
                match change.cause {
                    Cause::Data => node.memory_changed(change.span),
                    Cause::Resend => node.resend(change.span),
                    Cause::Loss => node.source_lost(change.span),
                }
                node.has_work().then(|| to_flush.insert(port))
            }
            Stack::Powerlink(node) => memories
                .get(port.index())
                .map(|it| node.memory_changed(change.span, it)),
        }
    }

    #[inline(never)]
    pub(super) fn tell_all(&mut self, changes: &[Change], memories: &Memories) -> PortSet {
        let mut to_flush = PortSet::EMPTY;
        for &change in changes {
            self.tell(change, memories, &mut to_flush);
        }
        to_flush
    }

    pub(super) fn next_deadline(&mut self, port: PortId) -> Instant {
        match self.get(port) {
            Some(Stack::Can(node)) => node.next_deadline(),
            Some(Stack::Powerlink(node)) => node.next_deadline(),
            None => Instant::NEVER,
        }
    }
}
