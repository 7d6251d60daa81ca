//! The event loop, and the calls that steer it.

mod disturbance;

use std::collections::BTreeMap;
use std::{fmt, time::Duration};

use fieldspan_plant::Build;
use fieldspan_plant::build::{Frame, Node};
use fieldspan_powerlink::frame::Mac;

use crate::assemble::Assembly;
use crate::can_bus::Fault;
use crate::participant::{Participant, stand_in::IDENTITY_ENTRIES};
use crate::world::{Due, Medium, NEVER, Nanos, Wire, World, nanos};
use crate::{BusFault, Captured, Change, Happening, LogEntry, Packet, Probe, Status};

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Error(pub(crate) String);

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

impl std::error::Error for Error {}

/// One node of one network.
#[derive(Clone, Debug)]
pub struct Member {
    /// Such as `drive` or `gw.cell`.
    pub name: String,
    /// `None` for a manager that the simulator has added.
    pub role: Option<Node>,
    /// A position in the plant's networks.
    pub network: usize,
    pub node: u8,
    pub manages: bool,
    pub plugged: bool,
    pub powered: bool,
    /// As the node itself sees it.
    pub status: Status,
    /// Whether it has ever been Operational.
    pub(crate) has_run: bool,
    pub(crate) mac: Mac,
    pub(crate) actor: usize,
    pub(crate) seat: usize,
}

impl Member {
    pub fn is_connected(&self) -> bool {
        self.plugged && self.powered
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Traffic {
    pub frames: u64,
    /// With the gaps that must follow frames.
    pub busy: Duration,
}

/// From power-on until every node of a network has been Operational.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct BootTime {
    pub took: Duration,
    /// The frames until then. Their `busy` is the least that the bus allows for them.
    pub traffic: Traffic,
}

/// What a device answers in place of its file's values.
#[derive(Clone, Copy, Debug, Default)]
pub struct Identity {
    pub device_type: Option<u32>,
    pub vendor: Option<u32>,
    pub product: Option<u32>,
}

pub(crate) struct Actor {
    pub participant: Box<dyn Participant>,
    pub first_member: usize,
    /// Its earliest wake in the queue. A deadline that moves away is left there to expire.
    pub wake: Nanos,
}

/// A plant that is powered on at time zero. The same calls always give the same frames.
pub struct Simulation {
    build: Build,
    world: World,
    pub(crate) actors: Vec<Actor>,
    pub(crate) signals: BTreeMap<String, Probe>,
    interceptor: Option<disturbance::Interceptor>,
}

impl Simulation {
    pub fn new(build: Build) -> Result<Self, Error> {
        Self::starting_at(build, Duration::ZERO)
    }

    /// As [`Self::new`], with a clock that has run for a while.
    pub fn starting_at(build: Build, time: Duration) -> Result<Self, Error> {
        let Assembly {
            mut world,
            actors,
            signals,
            ..
        } = Assembly::new(&build)?;
        world.now = nanos(time);
        let mut this = Self {
            build,
            world,
            actors,
            signals,
            interceptor: None,
        };
        for actor in 0..this.actors.len() {
            this.power(actor, true);
        }
        Ok(this)
    }

    pub fn build(&self) -> &Build {
        &self.build
    }

    pub fn now(&self) -> Duration {
        self.world.time()
    }

    /// The plant's devices at their own positions, then the gateways' ports, then added managers.
    pub fn members(&self) -> &[Member] {
        &self.world.members
    }

    /// The members that a name stands for: a device, `GATEWAY.NETWORK`, or a whole gateway.
    pub fn find(&self, name: &str) -> Result<Vec<usize>, Error> {
        let is_named = |member: &Member| match member.role {
            Some(Node::Port(id)) if self.build.gateways[id.gateway].name == name => true,
            _ => member.name == name,
        };
        let members = self.members().iter().enumerate();
        let found: Vec<usize> = members
            .filter(|(_, it)| is_named(it))
            .map(|(n, _)| n)
            .collect();
        if found.is_empty() {
            return Err(Error(format!(
                "the plant has no device, gateway or GATEWAY.NETWORK called `{name}`"
            )));
        }
        Ok(found)
    }

    /// Of a whole gateway, that of its first port.
    pub fn status(&self, name: &str) -> Result<Status, Error> {
        Ok(self.members()[self.find(name)?[0]].status)
    }

    pub fn log(&self) -> &[LogEntry] {
        &self.world.log
    }

    pub fn traffic(&self, network: usize) -> Traffic {
        self.world.networks[network].traffic
    }

    /// `None` while a node has yet to start.
    pub fn boot_time(&self, network: usize) -> Option<BootTime> {
        self.world.networks[network].boot
    }

    /// The position of a device or port in [`Self::members`].
    pub fn member_of(&self, node: Node) -> usize {
        let plant = &self.build.plant;
        match node {
            Node::Device(device) => device,
            Node::Port(id) => {
                plant.devices.len() + plant.ports().take_while(|&(it, _)| it != id).count()
            }
        }
    }

    /// From now on frames are kept for [`Self::take_frames`].
    pub fn record_frames(&mut self) {
        self.world.frames.get_or_insert_default();
    }

    pub fn take_frames(&mut self) -> Vec<Captured> {
        self.world
            .frames
            .as_mut()
            .map(std::mem::take)
            .unwrap_or_default()
    }

    /// From now on each new value at a link's target is kept for [`Self::take_changes`].
    pub fn record_changes(&mut self) {
        self.world.changes.get_or_insert_default();
    }

    pub fn take_changes(&mut self) -> Vec<Change> {
        self.world
            .changes
            .as_mut()
            .map(std::mem::take)
            .unwrap_or_default()
    }

    pub fn run_for(&mut self, time: Duration) {
        self.run_to(self.now().saturating_add(time));
    }

    pub fn run_to(&mut self, time: Duration) {
        self.run_until(time.saturating_sub(self.now()), |_| false);
    }

    /// Runs until `done`, which is asked after every event. False if `limit` passes first.
    pub fn run_until(&mut self, limit: Duration, mut done: impl FnMut(&Self) -> bool) -> bool {
        let end = self.world.now.saturating_add(nanos(limit));
        while !done(self) {
            match self.world.next(end) {
                Some(Due::Wake { participant }) => self.wake(participant),
                Some(Due::Arbitrate { network }) => self.world.arbitrate(network),
                Some(Due::FrameEnd { network }) => self.end_frame(network),
                None => {
                    self.world.now = end;
                    return false;
                }
            }
        }
        true
    }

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

    /// The manager of a logical network, and any that stand by.
    pub fn managers(&self, network: usize) -> impl Iterator<Item = usize> {
        let members = self.members().iter().enumerate();
        let managers = members
            .filter(move |(_, it)| it.manages && self.build.plant.are_joined(it.network, network));
        managers.map(|(position, _)| position)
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

    fn power(&mut self, actor: usize, on: bool) {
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

    /// Every call to a participant goes through here, since any may move its deadline.
    pub(crate) fn call<T>(
        &mut self,
        member: usize,
        action: impl FnOnce(&mut dyn Participant, usize, &mut Wire) -> T,
    ) -> T {
        let world = &mut self.world;
        let participant = world.members[member].actor;
        let actor = &mut self.actors[participant];
        let first_member = actor.first_member;
        let wire = &mut Wire {
            world,
            first_member,
        };
        let outcome = action(&mut *actor.participant, member - first_member, wire);
        let deadline = actor.participant.next_deadline().max(world.now);
        if deadline < actor.wake {
            actor.wake = deadline;
            world.schedule(deadline, Due::Wake { participant });
        }
        outcome
    }

    fn wake(&mut self, participant: usize) {
        let actor = &mut self.actors[participant];
        if actor.wake != self.world.now {
            return;
        }
        actor.wake = NEVER;
        let member = actor.first_member;
        if self.members()[member].powered {
            self.call(member, |it, _, wire| {
                if it.next_deadline() <= wire.world.now {
                    it.poll(wire);
                }
            });
        }
    }

    fn end_frame(&mut self, network: usize) {
        let wires = &mut self.world.networks[network];
        match &mut wires.medium {
            Medium::Hub { frames, .. } => {
                if let Some((sender, frame)) = frames.pop_front() {
                    self.carry(network, sender, Packet::Ethernet(frame));
                }
            }
            Medium::Can { bus, .. } => {
                if let Some(sent) = bus.finish() {
                    let (sender, id) = (wires.members[sent.seat], sent.frame.id);
                    let is_readable = bus.can_carry(&sent.frame);
                    // Flying managers take turns with NMT, SYNC, TIME, SDO requests and their negotiation.
                    let manages = |seat: usize| self.world.members[wires.members[seat]].manages;
                    let is_managers =
                        matches!(id, 0..=0x80 | 0x100 | 0x601..=0x67F) && manages(sent.seat);
                    let is_turn = |fault: &Fault| matches!(*fault, Fault::SharedWith(seat) if is_managers && manages(seat));
                    let fault = sent
                        .fault
                        .filter(|it| !is_turn(it))
                        .map(|fault| match fault {
                            Fault::FdOnClassic => BusFault::FdOnClassic { id },
                            Fault::SharedWith(seat) => {
                                let first = self.world.members[wires.members[seat]].name.clone();
                                BusFault::DuplicateSender { id, first }
                            }
                        });
                    if let Some(fault) = fault {
                        self.world.note(sender, Happening::Bus(fault));
                    }
                    if is_readable {
                        self.carry(network, sender, Packet::Can(sent.frame));
                    }
                    if sent.unblocks {
                        self.call(sender, |it, port, wire| it.can_ready(port, wire));
                    }
                }
                self.world
                    .schedule(self.world.now, Due::Arbitrate { network });
            }
        }
    }

    fn is_pdo(&self, network: usize, id: u32) -> bool {
        let pdos = &self.build.networks[network].pdos;
        u16::try_from(id).is_ok_and(|id| {
            pdos.binary_search_by_key(&Frame::Can(id), |it| it.frame)
                .is_ok()
        })
    }

    fn deliver(&mut self, network: usize, sender: usize, packet: Packet) {
        // Most frames are PDOs for someone else, and a large plant runs much faster without those calls.
        let is_pdo = matches!(&packet, Packet::Can(frame) if !frame.is_remote() && self.is_pdo(network, frame.id));
        for seat in 0..self.world.networks[network].members.len() {
            let member = self.world.networks[network].members[seat];
            let receiver = &self.world.members[member];
            match &packet {
                _ if member == sender || !receiver.is_connected() => {}
                Packet::Can(frame)
                    if is_pdo && !self.actors[receiver.actor].participant.hears_pdo(frame.id) => {}
                Packet::Can(frame) => {
                    self.call(member, |it, port, wire| it.receive_can(port, frame, wire))
                }
                // A MAC takes multicasts and its own address.
                Packet::Ethernet(frame)
                    if frame[0] & 1 != 0 || frame.starts_with(&receiver.mac) =>
                {
                    self.call(member, |it, port, wire| {
                        it.receive_ethernet(port, frame, wire)
                    });
                }
                Packet::Ethernet(_) => {}
            }
        }
        self.world.networks[network].traffic.frames += 1;
        let time = self.now();
        if let Some(frames) = &mut self.world.frames {
            frames.push(Captured {
                time,
                network,
                sender,
                packet,
            });
        }
    }
}
