//! Holds the signals of devices with no file where the lock has them, and makes the next lock.

use std::collections::{BTreeMap, HashMap};

use fieldspan_od::DataType;
use fieldspan_od::image::Variable;
use fieldspan_od::mapping::Flow;
use fieldspan_powerlink::pdo::MappingEntry;

use super::Linker;
use super::can_ids::CanIds;
use super::carrier::{Carrier, Key, Side, Slot, frame_bits};
use super::route::{Leg, Route};
use crate::build::{Direction, Frame, Node};
use crate::diagnostic::{Problem, Result};
use crate::plant::lock::{LockedFrame, Named, Place};
use crate::plant::{End, Lock, MN, Plant, Point, PortId};

/// The lock while a plant is linked.
#[derive(Default)]
pub(super) struct Layout {
    pub lock: Lock,
    /// For each of its frames, who in the plant has it now.
    owners: Vec<Owner>,
    /// By device and name: the frames that have such a signal, and its position in each.
    places: HashMap<(usize, String), Vec<(usize, usize)>>,
    /// The variables that fill the gaps of a CN's own frames.
    pub padding: BTreeMap<(PortId, Flow), Vec<MappingEntry>>,
}

#[derive(Clone, Copy, Default)]
struct Owner {
    network: Option<usize>,
    port: Option<PortId>,
    device: Option<usize>,
}

/// A signal on the leg that it shares with a port.
pub(super) struct Crossing<'a> {
    pub end: &'a End,
    name: &'a str,
    port: PortId,
    direction: Direction,
    data_type: DataType,
}

/// The way that a signal travels for the port.
const fn flow_of(direction: Direction) -> Flow {
    match direction {
        Direction::Input => Flow::Transmit,
        Direction::Output => Flow::Receive,
    }
}

impl Owner {
    fn of(frame: &LockedFrame, lock: &Lock, plant: &Plant) -> Self {
        // A name that the lock knows is not the new name of something else.
        let find = |named: fn(&LockedFrame) -> &Named, all: Vec<(usize, &String, Option<u8>)>| {
            let is_new = |name| lock.frames.iter().all(|it| named(it).name != name);
            let Named { name, id } = named(frame);
            let renamed = || {
                all.iter()
                    .find(|it| it.2 == Some(*id) && is_new(it.1.as_str()))
            };
            let same = all.iter().find(|it| it.1 == name);
            same.or_else(renamed).map(|it| it.0)
        };
        let networks = plant.networks.iter().enumerate();
        let networks = networks.filter(|(_, it)| it.protocol.is_can() == frame.is_can());
        let networks = networks.map(|(n, it)| (n, &it.name, Some(it.id)));
        let network = find(|it| &it.network, networks.collect());
        let is_near = |other| network.is_some_and(|it| plant.are_joined(it, other));
        let devices = plant.devices.iter().enumerate();
        let devices = devices.map(|(n, it)| (n, &it.name, is_near(it.network).then_some(it.node)));
        let mn = network.and_then(|it| plant.devices_on(it).find(|(_, it)| it.node == MN));
        let device = match mn {
            Some((mn, _)) if !frame.is_can() => Some(mn),
            _ => find(|it| &it.device, devices.collect()),
        };

        // A PLC knows a gateway by its node ID, so a name counts only where that has changed.
        let ports = || network.into_iter().flat_map(|it| plant.ports_on(it));
        let frames_of = |node| {
            let frames = lock.frames.iter();
            frames.filter(move |it| it.network == frame.network && it.gateway.id == node)
        };
        let renumbered = || {
            let was_in_use = frames_of(frame.gateway.id).any(|it| it.live().next().is_some());
            ports().find(|(id, it)| {
                let is_named = plant.gateways[id.gateway].name == frame.gateway.name;
                let is_left_behind = |other: &LockedFrame| {
                    other.gateway.name == frame.gateway.name && other.live().next().is_none()
                };
                was_in_use && is_named && frames_of(it.node).all(is_left_behind)
            })
        };
        let port = ports().find(|(_, it)| it.node == frame.gateway.id);
        Self {
            network,
            port: port.or_else(renumbered).map(|it| it.0),
            device,
        }
    }

    /// Gives a frame the names and IDs that its owners have now.
    fn sign(self, plant: &Plant, frame: &mut LockedFrame) {
        let named = |name: &String, id| Named {
            name: name.clone(),
            id,
        };
        if let Some(it) = self.network.map(|it| &plant.networks[it]) {
            frame.network = named(&it.name, it.id);
        }
        if let Some(it) = self.port {
            frame.gateway = named(&plant.gateways[it.gateway].name, plant.port(it).node);
        }
        if let Some(it) = self.device.map(|it| &plant.devices[it]) {
            frame.device = named(&it.name, it.node);
        }
    }
}

impl Layout {
    pub fn new(plant: &Plant, lock: &Lock) -> Self {
        let mut this = Self::default();
        this.lock.mapping_version = lock.mapping_version;
        let owners: Vec<Owner> =
            (lock.frames.iter().map(|it| Owner::of(it, lock, plant))).collect();
        for (old, &owner) in lock.frames.iter().zip(&owners) {
            let mut frame = old.clone();
            // A gateway that returns to a node ID brings all the places that it had left there.
            let is_replaced = |(other, its): (&LockedFrame, &Owner)| {
                (other.frame, its.port) == (old.frame, owner.port)
                    && other.gateway.id != old.gateway.id
            };
            if !old.is_can()
                && owner
                    .port
                    .is_some_and(|it| plant.port(it).node == old.gateway.id)
                && lock.frames.iter().zip(&owners).any(is_replaced)
            {
                continue;
            }
            // A device that has got a file is ours to configure, and may well need its CAN-IDs.
            if old.is_can() && (owner.device).is_some_and(|it| plant.devices[it].file.is_some()) {
                continue;
            }
            owner.sign(plant, &mut frame);
            // A PLC may go on sending to the node ID that a gateway has left.
            if !old.is_can() && frame.gateway.id != old.gateway.id {
                let mut left = frame.clone();
                left.gateway.id = old.gateway.id;
                this.push(left, Owner::default());
            }
            this.push(frame, owner);
        }
        this
    }

    /// Returns its position.
    fn push(&mut self, frame: LockedFrame, owner: Owner) -> usize {
        let position = self.owners.len();
        for (number, place) in frame.places.iter().enumerate() {
            if let Some(device) = owner.device {
                let known = self.places.entry((device, place.name.clone()));
                known.or_default().push((position, number));
            }
        }
        self.lock.frames.push(frame);
        self.owners.push(owner);
        position
    }

    fn places_of(&self, it: &Crossing) -> impl Iterator<Item = (Owner, &LockedFrame, &Place)> {
        let known = self.places.get(&(it.end.device, it.name.to_owned()));
        let all = known.into_iter().flatten().map(|&(position, number)| {
            let frame = &self.lock.frames[position];
            (self.owners[position], frame, &frame.places[number])
        });
        all.filter(|(_, frame, place)| {
            frame.direction == it.direction && place.data_type == it.data_type
        })
    }

    /// The position of a port's frame in the lock.
    fn position(&self, port: PortId, frame: Frame) -> Option<usize> {
        let mut frames = self.owners.iter().zip(&self.lock.frames);
        frames.position(|(owner, it)| owner.port == Some(port) && it.frame == frame)
    }

    pub fn frame(&self, port: PortId, frame: Frame) -> Option<&LockedFrame> {
        Some(&self.lock.frames[self.position(port, frame)?])
    }
}

impl<'a> Linker<'a> {
    pub(super) fn crossing(&self, route: &Route<'a>, leg: &Leg) -> Option<Crossing<'a>> {
        let (end, port, direction) = match (leg.producer, leg.consumer) {
            (Node::Device(_), Node::Port(port)) => (route.from, port, Direction::Output),
            (Node::Port(port), Node::Device(_)) => (route.to, port, Direction::Input),
            _ => return None,
        };
        let Point::Signal(name) = &end.point else {
            return None;
        };
        Some(Crossing {
            end,
            name,
            port,
            direction,
            data_type: route.type_on(leg, self.plant),
        })
    }

    /// Where the lock has a signal. On CAN a frame stays the same whichever gateway uses it.
    pub(super) fn locked(&self, crossing: &Crossing) -> Option<(&LockedFrame, &Place)> {
        let network = self.plant.port(crossing.port).network;
        let places = self.layout.places_of(crossing);
        let usable = places.filter(|(owner, frame, place)| {
            let is_near = (owner.network).is_some_and(|it| self.plant.are_joined(it, network));
            let may_pass = !place.is_retired || frame.direction == Direction::Output;
            owner.port == Some(crossing.port) || frame.is_can() && is_near && may_pass
        });
        let best = usable.min_by_key(|it| (it.2.is_retired, it.0.port != Some(crossing.port)));
        best.map(|(_, frame, place)| (frame, place))
    }

    /// Takes all that the lock has ever given out, before anything else can.
    pub(super) fn reserve_layout(&mut self, can_ids: &mut CanIds) -> Result<()> {
        let mut reserved = Vec::new();
        for (frame, owner) in self.layout.lock.frames.iter().zip(&self.layout.owners) {
            let device = owner.device.map(|it| &self.plant.devices[it]);
            if let (Frame::Can(id), Some(network)) = (frame.frame, owner.network) {
                let network = &self.plant.networks[network];
                let is_ours = reserved.contains(&(network.logical, id));
                reserved.push((network.logical, id));
                if !is_ours && !can_ids.reserve(network.logical, id) {
                    let message = format!(
                        "the lock has CAN-ID {id:03X}h for `{}`, and a device's file fixes it too",
                        frame.device.name
                    );
                    let problem = Problem::at(device.map_or(&network.span, |it| &it.span), message);
                    match (device, frame.live().next()) {
                        (Some(_), Some(_)) => return Err(problem),
                        (Some(_), None) => (self.warnings)
                            .push(problem.help("make sure that its program no longer uses it")),
                        (None, _) => {}
                    }
                }
            }
            for variable in frame.variables().filter_map(Variable::at) {
                (owner.port).inspect(|&port| self.images.reserve(port, variable));
            }
        }
        self.pin_variables()
    }

    fn pin_variables(&mut self) -> Result<()> {
        let mut holders = HashMap::new();
        for route in &self.routes {
            for leg in &route.legs {
                let Some(crossing) = self.crossing(route, leg) else {
                    continue;
                };
                let (port, flow) = (crossing.port, flow_of(crossing.direction));
                let own = (self.layout.places_of(&crossing)).find(|it| it.0.port == Some(port));
                let Some(address) = own.map(|it| it.2.variable) else {
                    continue;
                };
                // A program's variable is sent as it is.
                let is_programs =
                    route.legs.len() == 1 && matches!(route.from.point, Point::Signal(_));
                let key = match is_programs {
                    true => Key::of(route.from),
                    false => leg.key.clone(),
                };
                let holder = holders.entry((port, address)).or_insert(key.clone());
                let before = self.images.get(port, flow, &key);
                if *holder != key || before.is_some_and(|it| it.1 != address) {
                    let message = format!(
                        "{} cannot stay at {address}: the signals that one variable of a gateway \
                         feeds, and only those, share one place",
                        self.title(crossing.end)
                    );
                    return Err(Problem::at(&crossing.end.span, message));
                }
                if let Some(variable) = Variable::at(address) {
                    self.images.pin((port, flow), &key, (variable, address));
                }
            }
        }
        Ok(())
    }

    /// Puts a signal's link into its locked CAN frame, whose carrier is at `position`.
    pub(super) fn join_locked(
        &mut self,
        position: usize,
        wish: &Carrier,
        locked: &LockedFrame,
        end: &End,
    ) -> Result<()> {
        let (carrier, frame) = (&self.carriers[position], locked.frame);
        let (title, network) = (self.title(end), &self.plant.networks[carrier.network]);
        let refuse = |reason| {
            let message = format!("the lock has {title} in {frame}, which {reason}");
            Err(Problem::at(&end.span, message))
        };
        let triggers = [carrier.trigger, wish.trigger];
        let tuning = carrier.tuning.merge(wish.tuning);
        if carrier.producer.node != wish.producer.node {
            return refuse("another node sends");
        } else if 8 * locked.bytes > frame_bits(network) {
            return refuse("is too long for classic CAN");
        }
        let is_stated = |it: &_| *it != Default::default();
        let (Some(tuning), false) = (
            tuning,
            triggers.iter().all(is_stated) && triggers[0] != triggers[1],
        ) else {
            return refuse(
                "carries a link with another `trigger`, `transmission`, `inhibit` or `priority`",
            );
        };
        if (carrier.trigger, carrier.tuning) != (wish.trigger, wish.tuning) {
            let message = format!(
                "the lock keeps {title} in {frame}, so the `trigger`, `transmission` and \
                 `inhibit` of one link there hold for all"
            );
            self.warnings.push(Problem::at(&end.span, message));
        }
        if wish.tuning.priority.is_some() && wish.tuning.priority != locked.priority {
            let message = format!("the lock keeps {title} in {frame}, whatever its `priority`");
            let help = "`fieldspan build --relayout` chooses CAN-IDs anew";
            self.warnings
                .push(Problem::at(&end.span, message).help(help));
        }
        self.carriers.change(position, |it| {
            (it.trigger, it.tuning) = (it.trigger.max(wish.trigger), tuning);
        });
        Ok(())
    }

    /// No PReq or PRes gets shorter: a PLC drops a short PRes, and we a PReq above our limit.
    pub(super) fn keep_lengths(&mut self) {
        for (frame, owner) in self.layout.lock.frames.iter().zip(&self.layout.owners) {
            let (Some(port), false) = (owner.port, frame.is_can()) else {
                continue;
            };
            let (node, network) = (Node::Port(port), self.plant.port(port).network);
            let mut legs = self.routes.iter().flat_map(|it| &it.legs);
            // A gateway with no links mirrors its images instead.
            let is_its = |it: Node| it.port().is_some_and(|it| it.gateway == port.gateway);
            if self.has_gateway_mn(node)
                || !legs.any(|it| is_its(it.producer) || is_its(it.consumer))
            {
                continue;
            }
            let known = self.own_frame(node, frame.frame).map(|it| it.0);
            let plc = (owner.device).filter(|&it| self.plant.devices[it].network == network);
            let (producer, consumer) = match (frame.frame, plc) {
                (Frame::PRes, _) => (node, None),
                (_, Some(plc)) => (Node::Device(plc), Some(node)),
                (_, None) => continue,
            };
            let position = known.unwrap_or_else(|| {
                self.carriers.push(Carrier {
                    network,
                    frame: Some(frame.frame),
                    bits: 0,
                    producer: Side::new(producer, None),
                    consumers: Vec::from_iter(consumer.map(|it| Side::new(it, None))),
                    trigger: Default::default(),
                    tuning: Default::default(),
                    span: self.plant.port(port).span.clone(),
                })
            });
            (self.carriers).change(position, |it| it.bits = it.bits.max(8 * frame.bytes));
        }
    }

    /// The lock for what has been placed. All that it had before and is not in use is retired.
    pub(super) fn next_lock(&self) -> Result<Lock> {
        let mut next = Layout {
            lock: self.layout.lock.clone(),
            owners: self.layout.owners.clone(),
            ..Layout::default()
        };
        let places = next.lock.frames.iter_mut().flat_map(|it| &mut it.places);
        places.for_each(|it| it.is_retired = true);
        let mut stayed = HashMap::new();
        let mut moved = Vec::new();
        for route in &self.routes {
            for leg in &route.legs {
                let Some(crossing) = self.crossing(route, leg) else {
                    continue;
                };
                self.record_place(&crossing, leg, &mut next);
                let is_live = |it: (_, _, &Place)| !it.2.is_retired;
                if self.layout.places_of(&crossing).any(is_live) {
                    let is_kept = self.locked(&crossing).is_some_and(|it| !it.1.is_retired);
                    *stayed.entry(Key::of(crossing.end)).or_default() |= is_kept;
                    moved.push(crossing.end);
                }
            }
        }
        if let Some(end) = moved
            .iter()
            .find(|it| stayed.get(&Key::of(it)) == Some(&false))
        {
            let message = format!(
                "{} would move to another gateway or network",
                self.title(end)
            );
            return Err(Problem::at(&end.span, message).help("a new name makes it a new signal"));
        }
        // It could not be read again.
        (next.lock.check_overlaps()).map_err(|message| Problem::at(&(0..0), message))?;
        Ok(next.lock)
    }

    fn record_place(&self, crossing: &Crossing, leg: &Leg, next: &mut Layout) -> Option<()> {
        let Crossing {
            port, direction, ..
        } = *crossing;
        let (node, flow) = (Node::Port(port), flow_of(direction));
        let variable = self.variable(port, flow, &leg.key)?;
        let (carrier, slot) =
            self.carriers
                .of(leg.consumer, Flow::Receive)
                .find_map(|(_, it)| {
                    let slots = &it.side(leg.consumer, Flow::Receive)?.slots;
                    // On POWERLINK the targets of one variable have one slot.
                    let is_its = |slot: &&Slot| match it.frame {
                        Some(Frame::PRes) => self.variable(port, flow, &slot.key) == Some(variable),
                        _ => slot.key == leg.key,
                    };
                    let is_between = it.producer.node == leg.producer;
                    Some((it, slots.iter().find(is_its).filter(|_| is_between)?))
                })?;
        let (id, locked) = (carrier.frame?, self.locked(crossing).map(|it| it.0));
        let position = next.position(port, id).unwrap_or_else(|| {
            let owner = Owner {
                network: Some(self.network_of(node)),
                port: Some(port),
                device: Some(crossing.end.device),
            };
            let mut new = LockedFrame {
                network: Named::default(),
                gateway: Named::default(),
                device: Named::default(),
                direction,
                frame: id,
                priority: locked.map_or(carrier.tuning.priority, |it| it.priority),
                bytes: locked.map_or(0, |it| it.bytes),
                padding: Vec::new(),
                places: Vec::new(),
            };
            owner.sign(self.plant, &mut new);
            next.push(new, owner)
        });
        let frame = &mut next.lock.frames[position];
        frame.bytes = frame.bytes.max(carrier.bits.div_ceil(8));
        if id == Frame::PReq {
            let padding = self.layout.padding.get(&(port, flow));
            for &MappingEntry { address, .. } in padding.into_iter().flatten() {
                if !frame.variables().any(|it| it == address) {
                    frame.padding.push(address);
                }
            }
        }
        let place = Place {
            byte: slot.bit_offset / 8,
            name: crossing.name.to_owned(),
            data_type: crossing.data_type,
            variable,
            is_retired: false,
        };
        frame
            .places
            .retain(|it| !it.is(&place.name, place.data_type));
        let at =
            (frame.places).partition_point(|it| (it.byte, &it.name) < (place.byte, &place.name));
        frame.places.insert(at, place);
        Some(())
    }
}

/// The lock to pack anew from. `fresh` is what the plant gets with none.
///
/// CANopen has no mapping version. So a device whose frames would change gets CAN-IDs and variables
/// that it has never had, and what its old program sends, or maps, reaches nothing.
pub(super) fn relaid(old: &Lock, fresh: &Lock) -> Lock {
    let frames_of = |lock: &Lock, device: &str| -> Vec<LockedFrame> {
        let frames = lock.frames.iter().filter(|it| it.device.name == device);
        frames
            .filter(|it| it.live().next().is_some())
            .cloned()
            .collect()
    };
    let keep = |frame: &LockedFrame| {
        let [old, fresh] = [old, fresh].map(|it| frames_of(it, &frame.device.name));
        if old.len() == fresh.len() && old.iter().all(|it| fresh.contains(it)) {
            return frame.clone();
        }
        LockedFrame {
            padding: frame.variables().collect(),
            places: Vec::new(),
            ..frame.clone()
        }
    };
    let on_can = old.frames.iter().filter(|it| it.is_can());
    Lock {
        mapping_version: old.next_version(),
        frames: on_can.map(keep).collect(),
    }
}
