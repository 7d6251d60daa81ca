//! The event loop, and the calls that steer it.

mod delivery;
mod disturbance;
mod switching;

use std::collections::BTreeMap;
use std::{fmt, time::Duration};

use fieldspan_plant::Build;
use fieldspan_plant::build::Node;
use fieldspan_powerlink::frame::Mac;

use crate::agenda::Due;
use crate::assemble::Assembly;
use crate::participant::Participant;
use crate::world::{NEVER, Nanos, Wire, World, nanos};
use crate::{Captured, Change, LogEntry, LogLine, Probe, Status};
pub use switching::Identity;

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

    pub(crate) fn is_port(&self) -> bool {
        matches!(self.role, Some(Node::Port(_)))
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

pub(crate) struct Actor {
    pub participant: Box<dyn Participant>,
    pub first_member: usize,
    /// Its earliest wake in the queue. A deadline that moves away is left there to expire.
    pub wake: Nanos,
}

/// A plant that is powered on at time zero. The same calls always give the same frames.
pub struct Simulation {
    build: Build,
    pub(crate) world: World,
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

    /// [`Self::log`] with the managers' findings, as `fieldspan sim` prints it.
    pub fn lines(&self) -> &[LogLine] {
        &self.world.lines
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

    /// The manager of a logical network, and any that stand by.
    pub fn managers(&self, network: usize) -> impl Iterator<Item = usize> {
        let members = self.members().iter().enumerate();
        let managers = members
            .filter(move |(_, it)| it.manages && self.build.plant.are_joined(it.network, network));
        managers.map(|(position, _)| position)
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
}
