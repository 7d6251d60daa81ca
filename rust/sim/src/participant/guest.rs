//! A CAN node that a test brings along: a client, a load, a babbler.

use std::{cell::RefCell, rc::Rc};

use fieldspan_canopen::CanFrame;
use fieldspan_od::{Abort, Address, Instant};

use super::Participant;
use crate::world::{NEVER, Nanos, Wire, deadline};

/// See [`crate::Simulation::add_guest`].
pub trait Guest {
    /// It hears everything but the plant's own PDOs.
    fn receive(&mut self, _now: Instant, _frame: &CanFrame) {}

    /// Follows each frame and deadline. After a refusal it is called again once there is room.
    fn send(&mut self, now: Instant, transmit: &mut dyn FnMut(&CanFrame) -> bool);

    fn next_deadline(&self) -> Instant;
}

pub struct GuestShell {
    guest: Rc<RefCell<dyn Guest>>,
    is_refused: bool,
}

impl GuestShell {
    pub fn new(guest: Rc<RefCell<dyn Guest>>) -> Self {
        Self {
            guest,
            is_refused: false,
        }
    }
}

impl Participant for GuestShell {
    fn power_on(&mut self, wire: &mut Wire) {
        self.can_ready(0, wire);
    }

    fn receive_can(&mut self, _: usize, frame: &CanFrame, wire: &mut Wire) {
        self.guest.borrow_mut().receive(wire.now(), frame);
        self.poll(wire);
    }

    fn hears_pdo(&self, _: usize, _: u32) -> bool {
        false
    }

    fn can_ready(&mut self, _: usize, wire: &mut Wire) {
        self.is_refused = false;
        self.poll(wire);
    }

    fn receive_ethernet(&mut self, _: usize, _: &[u8], _: &mut Wire) {}

    fn poll(&mut self, wire: &mut Wire) {
        if !self.is_refused {
            self.guest.borrow_mut().send(wire.now(), &mut |frame| {
                self.is_refused = !wire.send_can(0, frame);
                !self.is_refused
            });
        }
    }

    fn next_deadline(&self) -> Nanos {
        match self.is_refused {
            true => NEVER,
            false => deadline(self.guest.borrow().next_deadline()),
        }
    }

    fn read(&self, _: usize, _: Address) -> Result<u64, Abort> {
        Err(Abort::NO_DICTIONARY)
    }

    fn force(&mut self, _: usize, _: Address, _: u64, _: &mut Wire) -> Result<(), Abort> {
        Err(Abort::NO_DICTIONARY)
    }
}
