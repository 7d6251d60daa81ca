//! Cables, power, spare devices and the PLC's run switch.

use super::{Error, Simulation};
use crate::participant::stand_in::IDENTITY_ENTRIES;
use crate::{Happening, Probe, Status};

/// What a device answers in place of its file's values.
#[derive(Clone, Copy, Debug, Default)]
pub struct Identity {
    pub device_type: Option<u32>,
    pub vendor: Option<u32>,
    pub product: Option<u32>,
}

impl Simulation {
    /// Pulls the cable. The node runs on.
    pub fn unplug(&mut self, name: &str) -> Result<(), Error> {
        self.plug(name, false)
    }

    pub fn replug(&mut self, name: &str) -> Result<(), Error> {
        self.plug(name, true)
    }

    pub(crate) fn plug(&mut self, name: &str, plugged: bool) -> Result<(), Error> {
        for member in self.find(name)? {
            if std::mem::replace(&mut self.world.members[member].plugged, plugged) != plugged {
                self.world.note(member, Happening::Plugged(plugged));
                self.world.rewire(member);
            }
        }
        Ok(())
    }

    /// A port stands for its whole gateway.
    pub fn set_power(&mut self, name: &str, on: bool) -> Result<(), Error> {
        let member = self.find(name)?[0];
        if self.members()[member].powered != on {
            self.world.note(member, Happening::Powered(on));
            self.power(self.members()[member].actor, on);
        }
        Ok(())
    }

    pub fn power_cycle(&mut self, name: &str) -> Result<(), Error> {
        self.set_power(name, false)?;
        self.set_power(name, true)
    }

    /// Replaces a device by a new one of its kind, which has stored nothing, and powers that on.
    pub fn swap(&mut self, name: &str) -> Result<(), Error> {
        self.call(self.find(name)?[0], |it, _, _| it.wipe());
        self.power_cycle(name)
    }

    /// [`Self::swap`] for a device with another identity.
    pub fn swap_identity(&mut self, name: &str, identity: Identity) -> Result<(), Error> {
        let member = self.find(name)?[0];
        let values = [identity.device_type, identity.vendor, identity.product];
        let mut addresses = IDENTITY_ENTRIES;
        addresses[0].sub = self.build.plant.networks[self.members()[member].network]
            .is_fd()
            .into();
        for (address, value) in addresses.into_iter().zip(values) {
            if let Some(value) = value {
                self.poke(Probe { member, address }, value.into())?;
            }
        }
        self.swap(name)
    }

    /// Stops or restarts the program of a POWERLINK PLC: its cycle goes on, with RD clear.
    pub fn set_running(&mut self, name: &str, running: bool) -> Result<(), Error> {
        let has_program = self.call(self.find(name)?[0], |it, _, wire| {
            it.set_running(running, wire)
        });
        has_program
            .then_some(())
            .ok_or_else(|| Error(format!("`{name}` is not a POWERLINK MN")))
    }

    pub(super) fn power(&mut self, actor: usize, on: bool) {
        let first = self.actors[actor].first_member;
        let ports = self.members()[first..]
            .iter()
            .take_while(|it| it.actor == actor);
        for member in first..first + ports.count() {
            self.world.members[member].powered = on;
            self.world.members[member].status = Status::Off;
            self.world.rewire(member);
        }
        if on {
            self.call(first, |it, _, wire| it.power_on(wire));
        }
    }
}
