//! How each fault is brought about, and ended.

use std::time::Duration;

use fieldspan_canopen::{CanFrame, NmtCommand, objects};
use fieldspan_od::{Address, Dictionary};
use fieldspan_plant::build::{Frame, Node};
use fieldspan_plant::plant::{Point, Port, Reaction};
use fieldspan_powerlink::frame::{self, Asnd, MAX_LEN, Message, Route};
use fieldspan_powerlink::{Command, mn::objects as mn, node::MN};

use super::run::{Pace, Run};
use super::{Fault, FaultKind, Subject};
use crate::participant::Device;
use crate::participant::quirks::{Quirks, Slowness, Tpdos};
use crate::sighting::Seen;
use crate::world::{MILLI, Medium, Wire};
use crate::{Error, Probe};

const fn ms(millis: u64) -> Duration {
    Duration::from_millis(millis)
}

/// It takes 0 for stop, and 1 for start.
const PROGRAM_CONTROL: Address = Address::new(0x1F51, 1);
/// The values of 1F82h.
const REQUEST_STOP: u8 = 4;
const REQUEST_RESET: u8 = 7;
/// Long enough for the changes of the values to meet every phase of a cycle.
const CALM: Duration = ms(4000);
/// A reboot may or may not fall between two frames to the PLC.
const REBOOTS: u64 = 5;
/// From a gateway's end to its start with the new configuration.
const DEPLOYMENT: Duration = ms(200);
const LONGEST_SHUTDOWN: Duration = ms(10_000);
/// When the wrong device starts itself once more.
const SECOND_START: Duration = ms(300);

/// How long the plant took to run again after the fault; `None` if it is not meant to. An error is a failure.
pub type Recovery = Result<Option<Duration>, String>;

/// A fault in a plant that has come to run.
pub struct Injection<'a> {
    run: &'a mut Run,
    fault: &'a Fault,
    /// The nodes that have it.
    members: Vec<usize>,
    is_can: bool,
}

impl<'a> Injection<'a> {
    pub fn new(run: &'a mut Run, fault: &'a Fault) -> Result<Self, Error> {
        let (sim, networks) = (&run.sim, &run.sim.build().plant.networks);
        let is_on_bus = |&it: &usize| networks[sim.members()[it].network].name == fault.name;
        let members = match fault.subject {
            Subject::Plant | Subject::Bus => (0..sim.members().len()).filter(is_on_bus).collect(),
            _ => sim.find(&fault.name)?,
        };
        let first = members.first().map(|&it| sim.members()[it].network);
        Ok(Self {
            is_can: first.is_some_and(|it| networks[it].protocol.is_can()),
            run,
            fault,
            members,
        })
    }

    pub fn carry_out(mut self) -> Result<Recovery, Error> {
        let name = &self.fault.name;
        if self.fault.kind == FaultKind::RestartAtRest {
            self.run.pace = Pace::AtRest;
            self.run.wait(self.run.judge.patience()[0])?;
        }
        self.run.tick()?;
        self.run.judge.begin_fault(&mut self.run.sim);
        match self.fault.kind {
            FaultKind::None => self.stay_calm(),
            FaultKind::FastValues => self.race(),
            FaultKind::Cable => self.endure(|it, is_on| it.run.sim.plug(name, !is_on)),
            FaultKind::Loss | FaultKind::Crash => {
                self.endure(|it, is_on| it.run.sim.set_power(name, !is_on))
            }
            FaultKind::BusOff => self.endure(|it, is_on| {
                let mut members = it.members.iter();
                members.try_for_each(|&member| it.run.sim.take_off_bus(member, is_on))
            }),
            FaultKind::Reboot => self.reboot_often(),
            FaultKind::Restart | FaultKind::RestartAtRest => self.reboot(),
            FaultKind::SelfStart => {
                self.device(|it, _| {
                    it.quirks().starts_itself = true;
                    it.quirks().slow = Slowness::new(150 * MILLI, 1);
                });
                self.reboot()
            }
            FaultKind::SlowSdo => {
                let is_can = self.is_can;
                self.device(|it, _| {
                    it.quirks().slow = Slowness::new(400 * MILLI, 4);
                    // An MN sends no SDO to a node that has kept its configuration.
                    if !is_can {
                        it.dictionary().wipe();
                    }
                });
                self.reboot()
            }
            FaultKind::StoredPdos => self.store_pdos(),
            FaultKind::EditedPdos => {
                self.device(|it, _| it.dictionary().store_other_mappings(true));
                self.reboot()
            }
            FaultKind::OtherFirmware => self.endure(|it, is_on| {
                let is_can = it.is_can;
                if is_on {
                    it.device(|it, _| it.dictionary().fix_other_mappings(is_can));
                }
                it.exchange(is_on)
            }),
            FaultKind::WrongDevice => self.endure(Self::replace),
            FaultKind::SilentPdo => self.endure(|it, is_on| it.spoil(Tpdos::Silent, is_on)),
            FaultKind::ShortPdo => self.endure(|it, is_on| it.spoil(Tpdos::Short, is_on)),
            FaultKind::RefusesStart => self.endure(Self::refuse_start),
            FaultKind::Stop if self.fault.subject == Subject::Plc => match self.is_can {
                true => self.endure(Self::refuse_start),
                false => self.endure(|it, is_on| it.run.sim.set_running(name, !is_on)),
            },
            FaultKind::Stop => self.endure(|it, is_on| match is_on {
                true => it.shut_down(),
                false => it.run.sim.set_power(name, true),
            }),
            FaultKind::Redeploy => {
                self.shut_down()?;
                self.run.wait(DEPLOYMENT)?;
                self.reboot()
            }
            FaultKind::ProgramStop => self.endure(Self::stop_program),
            FaultKind::NmtStop if self.fault.subject == Subject::Device => {
                // A stopped device takes neither PDO nor SDO, so there is no better value to wait for.
                self.stop_device(true)?;
                self.run.judge.end_fault(&mut self.run.sim);
                self.stop_device(false)?;
                self.recover()
            }
            FaultKind::NmtStop => self.endure(Self::stop_port),
        }
    }

    fn device<T>(&mut self, action: impl FnOnce(&mut Device, &mut Wire) -> T) -> Option<T> {
        (self.run.sim).call(self.members[0], |it, _, wire| {
            Some(action(it.as_device()?, wire))
        })
    }

    fn recover(&mut self) -> Result<Recovery, Error> {
        let stops_all = |it: &Port| it.management.on_mandatory_loss == Reaction::StopAll;
        if self.run.sim.build().plant.ports().any(|it| stops_all(it.1)) {
            // Such a plant waits for its operator.
            return self.run.settle().map(|()| Ok(None));
        }
        let recovery = self.run.recover()?;
        Ok((recovery.map(Some)).map_err(|why| format!("the plant does not recover: {why}")))
    }

    /// For a fault that lasts until someone mends it.
    fn endure(
        &mut self,
        mut set: impl FnMut(&mut Self, bool) -> Result<(), Error>,
    ) -> Result<Recovery, Error> {
        set(self, true)?;
        self.run.settle()?;
        self.run.judge.end_fault(&mut self.run.sim);
        set(self, false)?;
        self.recover()
    }

    fn stay_calm(&mut self) -> Result<Recovery, Error> {
        self.run.judge.expect_calm();
        self.run.pace = Pace::Toggling;
        self.run.wait(CALM)?;
        Ok(self.expect_all_to_follow())
    }

    fn race(&mut self) -> Result<Recovery, Error> {
        let end = self.run.sim.now() + self.run.judge.patience()[1];
        while self.run.sim.now() < end {
            self.run.motion.race(&mut self.run.sim)?;
            self.run.wait(ms(1))?;
        }
        Ok(self.expect_all_to_follow())
    }

    fn expect_all_to_follow(&self) -> Recovery {
        let mut outcomes = self.run.judge.outcomes().zip(&self.run.sim.build().links);
        let upset = outcomes.find_map(|(outcome, link)| {
            let (reaction, _) = outcome.reactions.first()?;
            Some(format!(
                "{} does not follow: {}",
                link.to.label(),
                reaction.name()
            ))
        });
        upset.map_or(Ok(None), Err)
    }

    fn reboot(&mut self) -> Result<Recovery, Error> {
        self.run.sim.power_cycle(&self.fault.name)?;
        self.recover()
    }

    fn reboot_often(&mut self) -> Result<Recovery, Error> {
        let mut links = self.run.sim.build().links.iter();
        let is_watched =
            links.any(|it| it.from.point == Point::Online && it.from.device == self.members[0]);
        let mut recovery = self.reboot()?;
        self.run.judge.end_fault(&mut self.run.sim);
        for round in (1..REBOOTS).filter(|_| is_watched) {
            self.run.wait(ms(3 * round))?;
            recovery = recovery.and(self.reboot()?);
        }
        Ok(recovery)
    }

    /// Starts the device with what it has been given, or puts a good one in its place.
    fn exchange(&mut self, is_bad: bool) -> Result<(), Error> {
        if is_bad {
            return self.run.sim.power_cycle(&self.fault.name);
        }
        self.device(|it, _| *it.quirks() = Quirks::default());
        self.run.sim.swap(&self.fault.name)
    }

    fn store_pdos(&mut self) -> Result<Recovery, Error> {
        let (build, is_can) = (self.run.sim.build(), self.is_can);
        let (node, device) = (
            Node::Device(self.members[0]),
            &build.plant.devices[self.members[0]],
        );
        let networks = build.networks.iter().enumerate();
        let joined = networks.filter(|it| build.plant.are_joined(it.0, device.network));
        let pdos = joined.flat_map(|it| &it.1.pdos);
        let others = pdos.filter(|it| it.producer != node && !it.consumers.contains(&node));
        let ids = others.filter_map(|it| match it.frame {
            Frame::Can(id) => Some(id),
            _ => None,
        });
        let ids: Vec<u16> = ids.collect();
        let is_configured = device.boot.enabled;
        let is_mapped = device
            .file
            .as_ref()
            .is_some_and(|it| it.info.granularity != Some(0));
        self.device(|it, _| {
            it.dictionary().store_other_mappings(is_can);
            it.dictionary().store_other_stamp();
            // What a device that we do not configure sends beside its links is its own affair.
            if is_can && is_configured {
                it.dictionary().store_other_can_ids();
                it.dictionary().store_unused_pdos(&ids);
                it.quirks().guards_can_ids = true;
            }
        });
        if !is_configured || !is_mapped {
            return self.endure(Self::exchange);
        }
        self.reboot()
    }

    fn replace(&mut self, is_on: bool) -> Result<(), Error> {
        let is_can = self.is_can;
        self.run.sim.set_power(&self.fault.name, false)?;
        self.device(|it, wire| {
            wire.see(0, Seen::Replaced(is_on));
            if is_on {
                it.dictionary().store_other_mappings(is_can);
                it.dictionary().store_other_stamp();
                it.dictionary().fix_other_mappings(is_can);
                it.dictionary().fix_other_identity();
                it.quirks().starts_itself = true;
            }
        });
        self.exchange(is_on)?;
        if is_on && is_can {
            self.run.wait(SECOND_START)?;
            self.run.tick()?;
            // Without a heartbeat, no manager could know.
            self.device(|it, wire| {
                if it.dictionary().parameter(0x1017, 0) != 0 {
                    it.command(NmtCommand::Start, wire);
                }
            });
        }
        Ok(())
    }

    fn spoil(&mut self, tpdos: Tpdos, is_on: bool) -> Result<(), Error> {
        let (member, is_can) = (self.members[0], self.is_can);
        let periodic = self.device(|it, wire| {
            it.quirks().tpdos = if is_on { tpdos } else { Tpdos::Whole };
            wire.see(0, Seen::Muted(is_on));
            it.dictionary().periodic_entries()
        });
        if let (Some(periodic), Tpdos::Silent, true) = (periodic, tpdos, is_can) {
            self.run.judge.study(&self.run.sim, member, &periodic);
        }
        Ok(())
    }

    /// The node falls out of Operational, as after an error, and ignores each start.
    fn refuse_start(&mut self, is_on: bool) -> Result<(), Error> {
        let manages = self.run.sim.members()[self.members[0]].manages;
        self.device(|it, wire| {
            it.quirks().refuses_start = is_on;
            match (manages, is_on) {
                (false, true) => it.command(NmtCommand::EnterPreOperational, wire),
                (true, true) => it.command(NmtCommand::Stop, wire),
                (true, false) => it.command(NmtCommand::ResetCommunication, wire),
                (false, false) => {}
            }
        });
        match is_on && !self.is_can {
            true => self.run.sim.power_cycle(&self.fault.name),
            false => Ok(()),
        }
    }

    /// A tool on the port's network stops it, and later starts or resets it.
    fn stop_port(&mut self, is_on: bool) -> Result<(), Error> {
        let member = self.run.sim.members()[self.members[0]].clone();
        let network = &self.run.sim.build().plant.networks[member.network];
        let flags = network.port_settings(member.node).frame_flags();
        let (can, powerlink) = match is_on {
            true => (NmtCommand::Stop, Command::STOP_NODE),
            false => (NmtCommand::Start, Command::RESET_NODE),
        };
        let is_can = self.is_can;
        self.run.sim.call(self.members[0], |it, port, wire| {
            let command = frame::NmtCommand {
                command: powerlink,
                data: &[],
            };
            let (message, buffer) = (Message::Asnd(Asnd::NmtCommand(command)), &mut [0; MAX_LEN]);
            if is_can {
                let frame = CanFrame::new(0, &[can as u8, member.node]).with_flags(flags);
                it.receive_can(port, &frame, wire);
            } else if let Some(frame) = message.write(Route::new([2; 6], MN, member.node), buffer) {
                it.receive_ethernet(port, frame, wire);
            }
        });
        if is_on && is_can {
            self.run.wait(self.run.judge.patience()[0])?;
            if !self.run.sim.members()[self.members[0]]
                .status
                .is_operational()
            {
                self.run.judge.expect_safe(&mut self.run.sim, &self.members);
            }
        }
        Ok(())
    }

    /// The PLC has the manager stop the device, and later reset it.
    fn stop_device(&mut self, is_on: bool) -> Result<(), Error> {
        let (sim, device) = (&mut self.run.sim, self.members[0]);
        let (network, node) = (sim.members()[device].network, sim.members()[device].node);
        let Some(member) = sim.managers(network).next() else {
            return Ok(());
        };
        let (request, command) = match is_on {
            true => (REQUEST_STOP, Command::STOP_NODE),
            false => (REQUEST_RESET, Command::RESET_NODE),
        };
        let writes: &[(Address, u8)] = match self.is_can {
            true => &[(Address::new(objects::REQUEST_NMT, node), request)],
            false => &[
                (mn::REQUESTED_COMMAND, command.0),
                (mn::REQUESTED_TARGET, node),
                (mn::RELEASE, 1),
            ],
        };
        for &(address, value) in writes {
            sim.poke(Probe { member, address }, value.into())?;
        }
        if is_on {
            self.run.wait(self.run.judge.patience()[0])?;
            (self.run.judge).expect_safe_at(&mut self.run.sim, member, device);
        }
        Ok(())
    }

    fn stop_program(&mut self, is_on: bool) -> Result<(), Error> {
        let (member, address) = (self.members[0], PROGRAM_CONTROL);
        self.run
            .sim
            .poke(Probe { member, address }, (!is_on).into())?;
        if is_on {
            self.run.wait(self.run.judge.patience()[0])?;
            self.run.judge.expect_safe(&mut self.run.sim, &self.members);
        }
        Ok(())
    }

    fn shut_down(&mut self) -> Result<(), Error> {
        let end = self.run.sim.now() + LONGEST_SHUTDOWN;
        self.run.sim.call(self.members[0], |it, _, wire| {
            it.as_gateway().map(|it| it.shut_down(wire.now()))
        });
        while self.run.sim.now() < end && !self.is_shut_down() {
            self.run.wait(ms(1))?;
        }
        self.run.sim.set_power(&self.fault.name, false)?;
        // A bridge may still have the last frames, and a synchronous RPDO waits for its SYNC.
        self.run.wait(self.run.judge.patience()[0])?;
        self.run.judge.expect_safe(&mut self.run.sim, &self.members);
        Ok(())
    }

    /// Whether the gateway is through, and its controllers are empty.
    fn is_shut_down(&mut self) -> bool {
        let sim = &mut self.run.sim;
        let is_sending = self.members.iter().any(|&it| {
            let member = &sim.members()[it];
            let medium = &sim.world.networks[member.network].medium;
            matches!(medium, Medium::Can { bus, .. } if bus.has_waiting(member.seat))
        });
        let is_through = sim.call(self.members[0], |it, _, _| {
            it.as_gateway().is_some_and(|it| it.is_shut_down())
        });
        is_through && !is_sending
    }
}
