//! From a linked plant to its networks and participants.

use std::collections::{BTreeMap, VecDeque};

use fieldspan_od::Address;
use fieldspan_plant::Build;
use fieldspan_plant::build::{Direction, Node, Signal, Supervision};
use fieldspan_plant::plant::{Point, PortId};
use fieldspan_powerlink::node::MN;
use fieldspan_powerlink::objects::{PREQ_LIMIT, PRES_LIMIT, RPDO_COMMUNICATION};
use fieldspan_powerlink::{limits::MAX_PAYLOAD, pdo::Channel};

use crate::can_bus::CanBus;
use crate::dictionary::DeviceDictionary;
use crate::participant::stand_in::{StandIn, signal_address};
use crate::participant::{Device, GatewayShell, Participant, Polled, StandInMn};
use crate::simulation::Actor;
use crate::world::{Medium, NEVER, Network, World};
use crate::{Error, Member, Probe, Status, Traffic};

/// The members come in this order: the plant's devices, the gateways' ports, added managers.
pub struct Assembly<'a> {
    build: &'a Build,
    /// For each device, its signals and where its stand-in keeps them.
    rows: Vec<Vec<(Address, &'a Signal)>>,
    /// For each device, its linked entries, and whether each is a target.
    linked: Vec<Vec<(Address, bool)>>,
    /// The actor, network and device of each stand-in MN.
    mns: Vec<(usize, usize, Option<usize>)>,
    pub world: World,
    pub actors: Vec<Actor>,
    pub signals: BTreeMap<String, Probe>,
}

impl<'a> Assembly<'a> {
    pub fn new(build: &'a Build) -> Result<Self, Error> {
        let plant = &build.plant;
        let mut this = Self {
            build,
            rows: vec![Vec::new(); plant.devices.len()],
            linked: vec![Vec::new(); plant.devices.len()],
            mns: Vec::new(),
            world: World::default(),
            actors: Vec::new(),
            signals: BTreeMap::new(),
        };
        for signal in &build.signals {
            let (member, rows) = (signal.device, &mut this.rows[signal.device]);
            // A signal that goes to several CNs has a row for each.
            let address = signal_address(rows.len());
            let probe = this
                .signals
                .entry(signal.name.clone())
                .or_insert(Probe { member, address });
            rows.push((probe.address, signal));
        }
        for link in &build.links {
            for (end, is_target) in [(&link.from, false), (&link.to, true)] {
                if let Point::Entry(address) = end.point {
                    this.linked[end.device].push((address, is_target));
                }
            }
        }
        for network in &plant.networks {
            let medium = match network.protocol.is_can() {
                true => Medium::Can {
                    bus: CanBus::new(network.bitrate, network.data_bitrate),
                    active: false,
                },
                false => Medium::Hub {
                    frames: VecDeque::new(),
                    free_at: 0,
                },
            };
            this.world.networks.push(Network {
                medium,
                members: Vec::new(),
                audiences: Default::default(),
                traffic: Traffic::default(),
                boot: None,
            });
        }
        (0..plant.devices.len()).for_each(|device| this.add_device(device));
        (0..plant.gateways.len()).try_for_each(|gateway| this.add_gateway(gateway))?;
        (0..plant.networks.len()).try_for_each(|network| this.ensure_manager(network))?;
        for (actor, network, device) in this.mns.clone() {
            this.actors[actor].participant = Box::new(this.mn(network, device));
        }
        Ok(this)
    }

    fn add_actor(&mut self, participant: impl Participant + 'static) {
        let first_member = self.world.members.len();
        let participant = Box::new(participant);
        self.actors.push(Actor {
            participant,
            first_member,
            wake: NEVER,
        });
    }

    /// Gives the latest actor a port.
    fn add_member(
        &mut self,
        name: String,
        role: Option<Node>,
        (network, node): (usize, u8),
        manages: bool,
    ) {
        let wires = &mut self.world.networks[network];
        if let Medium::Can { bus, .. } = &mut wires.medium {
            bus.add_seat();
        }
        self.world.members.push(Member {
            name,
            role,
            network,
            node,
            manages,
            plugged: true,
            powered: false,
            has_run: false,
            status: Status::Off,
            mac: [
                0x02,
                b'F',
                b'S',
                0,
                self.build.plant.networks[network].id,
                node,
            ],
            actor: self.actors.len() - 1,
            seat: wires.members.len(),
        });
        wires.members.push(self.world.members.len() - 1);
    }

    fn is_can(&self, network: usize) -> bool {
        self.build.plant.networks[network].protocol.is_can()
    }

    fn add_device(&mut self, position: usize) {
        let plant = &self.build.plant;
        let device = &plant.devices[position];
        let (network, node) = (device.network, device.node);
        let is_first_without_file = || {
            let first = plant
                .devices_within(network)
                .find(|(_, it)| it.file.is_none());
            first.is_some_and(|(first, _)| first == position)
        };
        let manages = match self.is_can(network) {
            true => plant.manager_of(network).is_none() && is_first_without_file(),
            false => node == MN,
        };
        match &device.file {
            Some(file) if node != MN => {
                let ends = self.linked[position].iter();
                let targets: Vec<_> = ends.clone().filter(|it| it.1).map(|it| it.0).collect();
                let linked: Vec<_> = ends.map(|it| it.0).collect();
                let mut dictionary = DeviceDictionary::of_file(file, node, &linked);
                dictionary.meet(&device.boot);
                let mut device = Device::new(&plant.networks[network], node, dictionary, &targets);
                if plant.mn_of(network).is_some() {
                    device.take_stated_time();
                }
                self.add_actor(device);
            }
            _ => self.add_stand_in(Some(position), (network, node), manages),
        }
        self.add_member(
            device.name.clone(),
            Some(Node::Device(position)),
            (network, node),
            manages,
        );
    }

    fn add_stand_in(&mut self, device: Option<usize>, (network, node): (usize, u8), manages: bool) {
        let rows = device.map_or(&[][..], |device| &self.rows[device]);
        if manages && !self.is_can(network) {
            self.mns.push((self.actors.len(), network, device));
            return self.add_actor(StandInMn::new(Default::default(), Vec::new()));
        }
        let mut stand_in =
            StandIn::new(match device.map(|it| self.build.devices[it].supervision) {
                Some(Supervision::Heartbeat { period_ms }) => period_ms,
                _ => 0,
            });
        stand_in.add_signals(rows);
        if let Some(boot) = device.map(|it| &self.build.plant.devices[it].boot) {
            stand_in.prepare_for(boot);
            stand_in.0.meet(boot);
        }
        if manages {
            stand_in.manage(self.build, network, node);
        }
        let inputs = rows
            .iter()
            .filter(|(_, it)| it.direction == Direction::Input);
        let targets: Vec<Address> = inputs.map(|&(address, _)| address).collect();
        self.add_actor(Device::new(
            &self.build.plant.networks[network],
            node,
            stand_in.0,
            &targets,
        ));
    }

    /// Gives a stand-in MN its CNs, which must all have been added.
    fn mn(&self, network: usize, device: Option<usize>) -> StandInMn {
        let plant = &self.build.plant;
        let rows = device.map_or(&[][..], |device| &self.rows[device]);
        let cns = self.world.networks[network].members.iter();
        let cns = cns.filter_map(|&position| {
            let member = Some(&self.world.members[position]).filter(|it| it.node != MN)?;
            let actor = &self.actors[member.actor];
            let read = |address| {
                actor
                    .participant
                    .read(position - actor.first_member, address)
            };
            let limit =
                |address| read(address).map_or(MAX_PAYLOAD, |it| MAX_PAYLOAD.min(it as u16));
            let mut cn = Polled {
                node: member.node,
                preq_bytes: limit(PREQ_LIMIT),
                pres_limit: limit(PRES_LIMIT),
                ..Polled::default()
            };
            match member.role? {
                Node::Port(id) => {
                    let rows = rows.iter().filter(|(_, signal)| signal.port == id);
                    cn.signals = rows.map(|&(at, signal)| (at, signal.clone())).collect();
                    cn.version = self.build.mapping_version(id);
                }
                Node::Device(position) => {
                    let device = &plant.devices[position];
                    let version = read(Address::new(RPDO_COMMUNICATION, Channel::VERSION));
                    (cn.version, cn.mandatory) = (version.unwrap_or(0) as u8, device.mandatory);
                    cn.identity = std::array::from_fn(|part| device.identity()[part]);
                }
            }
            Some(cn)
        });
        StandInMn::new(
            plant.networks[network].cycle.unwrap_or_default(),
            cns.collect(),
        )
    }

    fn add_gateway(&mut self, gateway: usize) -> Result<(), Error> {
        let (plant, built) = (&self.build.plant, &self.build.gateways[gateway]);
        let variables: Vec<_> = (self.build.variables.iter())
            .filter(|it| it.port.gateway == gateway)
            .collect();
        for variable in &variables {
            let member = self.world.members.len() + variable.port.port;
            self.signals.insert(
                variable.name.clone(),
                Probe {
                    member,
                    address: variable.address,
                },
            );
        }
        let shell = GatewayShell::new(&built.configuration, &variables).map_err(|error| {
            Error(format!(
                "`{}` refuses its configuration: {error}",
                built.name
            ))
        })?;
        self.add_actor(shell);
        for (port, it) in plant.gateways[gateway].ports.iter().enumerate() {
            let name = format!("{}.{}", built.name, plant.networks[it.network].name);
            let role = Node::Port(PortId { gateway, port });
            self.add_member(name, Some(role), (it.network, it.node), it.manager);
        }
        Ok(())
    }

    /// A network whose manager the plant file does not name gets one.
    fn ensure_manager(&mut self, network: usize) -> Result<(), Error> {
        let name = &self.build.plant.networks[network].name;
        let plant = &self.build.plant;
        let members =
            (self.world.members.iter()).filter(|it| plant.are_joined(it.network, network));
        if members.clone().next().is_none() || members.clone().any(|it| it.manages) {
            return Ok(());
        }
        let is_free = |node: &u8| members.clone().all(|it| it.node != *node);
        let node = match self.is_can(network) {
            true => (1..=127).rfind(is_free),
            false => Some(MN),
        };
        let node = node.ok_or_else(|| {
            Error(format!(
                "`{name}` has no manager, and no node ID is free for one"
            ))
        })?;
        self.add_stand_in(None, (network, node), true);
        self.add_member(format!("{name}.manager"), None, (network, node), true);
        Ok(())
    }
}
