//! Faults on the wires, and nodes that the plant does not list.

use std::{cell::RefCell, rc::Rc};

use super::{Actor, Error, Member, Simulation};
use crate::participant::GuestShell;
use crate::world::{Medium, NEVER};
use crate::{Captured, Guest, LogEntry, Packet, Status};

type Filter = dyn FnMut(Captured, &mut Vec<Captured>);

pub(super) struct Interceptor {
    filter: Box<Filter>,
    passed: Vec<Captured>,
}

impl Simulation {
    /// From now on the receivers get what `filter` makes of each frame: none, several, or an earlier one.
    pub fn intercept(&mut self, filter: impl FnMut(Captured, &mut Vec<Captured>) + 'static) {
        self.interceptor = Some(Interceptor {
            filter: Box::new(filter),
            passed: Vec::new(),
        });
    }

    pub(super) fn carry(&mut self, network: usize, sender: usize, packet: Packet) {
        let Some(mut interceptor) = self.interceptor.take() else {
            return self.deliver(network, sender, packet);
        };
        let frame = Captured {
            time: self.now(),
            network,
            sender,
            packet,
        };
        (interceptor.filter)(frame, &mut interceptor.passed);
        for it in interceptor.passed.drain(..) {
            self.deliver(it.network, it.sender, it.packet);
        }
        self.interceptor = Some(interceptor);
    }

    /// Attaches a node to a CAN network, as the last of [`Self::members`].
    pub fn add_guest<G: Guest + 'static>(
        &mut self,
        name: &str,
        network: usize,
        guest: G,
    ) -> Result<Rc<RefCell<G>>, Error> {
        let (member, actor) = (self.members().len(), self.actors.len());
        let wires = self.world.networks.get_mut(network);
        let Some((Medium::Can { bus, .. }, seats)) =
            wires.map(|it| (&mut it.medium, &mut it.members))
        else {
            return Err(Error(format!("network {network} is no CAN bus")));
        };
        bus.add_seat();
        self.world.members.push(Member {
            name: name.into(),
            role: None,
            network,
            node: 0,
            manages: false,
            plugged: true,
            powered: false,
            status: Status::Off,
            has_run: true,
            mac: [0; 6],
            actor,
            seat: seats.len(),
        });
        seats.push(member);
        self.world.networks[network].audiences.clear();
        let guest = Rc::new(RefCell::new(guest));
        self.actors.push(Actor {
            participant: Box::new(GuestShell::new(guest.clone())),
            first_member: member,
            wake: NEVER,
        });
        self.power(actor, true);
        Ok(guest)
    }

    /// Lets a guest send after it has been changed from outside.
    pub fn rouse(&mut self, name: &str) -> Result<(), Error> {
        self.call(self.find(name)?[0], |it, _, wire| it.poll(wire));
        Ok(())
    }

    /// Takes a CAN controller off its bus, or back. It loses its waiting frames both times, and a gateway is told.
    pub fn set_bus_off(&mut self, name: &str, is_off: bool) -> Result<(), Error> {
        self.take_off_bus(self.find(name)?[0], is_off)
    }

    pub(crate) fn take_off_bus(&mut self, member: usize, is_off: bool) -> Result<(), Error> {
        let Member { network, seat, .. } = self.members()[member];
        let Medium::Can { bus, .. } = &mut self.world.networks[network].medium else {
            let name = &self.members()[member].name;
            return Err(Error(format!("`{name}` is not on a CAN bus")));
        };
        bus.switch_off(seat);
        self.world.members[member].plugged = !is_off;
        self.world.rewire(member);
        if self.members()[member].powered {
            self.call(member, |it, port, wire| {
                it.set_bus_off(port, is_off, wire);
                it.can_ready(port, wire);
            });
        }
        Ok(())
    }

    /// Empties [`Self::log`] and [`Self::lines`], which would grow without end in a long run.
    pub fn take_log(&mut self) -> Vec<LogEntry> {
        self.world.lines.clear();
        std::mem::take(&mut self.world.log)
    }
}
