//! The way from a link's source to one of its targets.

use fieldspan_gateway::{Conversion, OnLoss};
use fieldspan_od::DataType;
use fieldspan_od::mapping::Flow;

use super::carrier::Key;
use crate::build::{Latency, Node, ResolvedEnd, ResolvedLink};
use crate::plant::{End, Plant, Point, PortId, Trigger, Tuning};

#[derive(Clone)]
pub(super) struct Route<'a> {
    /// A position in [`Plant::links`].
    pub link: usize,
    pub from: &'a End,
    pub to: &'a End,
    /// The first gateway takes a bit or converts, so these are the types before and after it.
    pub source_type: DataType,
    pub data_type: DataType,
    pub conversion: Option<Conversion>,
    pub on_loss: OnLoss,
    /// It holds on the last leg.
    pub trigger: Trigger,
    pub tuning: Tuning,
    /// The way through gateways. Packing takes it away from a link that can do without.
    pub legs: Vec<Leg>,
}

/// The part of a route on one network. The first leg of `@online` is a status, and has no frame.
#[derive(Clone)]
pub(super) struct Leg {
    pub producer: Node,
    pub consumer: Node,
    /// What the ports on this leg know the value by.
    pub key: Key,
}

/// What a gateway does for a route: it copies what a leg brings into a variable.
pub(super) struct Hop<'r> {
    pub route: &'r Route<'r>,
    pub leg: &'r Leg,
    pub source: PortId,
    /// Whether it copies the node status of the leg's producer.
    pub is_status: bool,
    pub is_first: bool,
    /// The bit of the target's entry that it writes.
    pub target_bit: Option<u8>,
    pub target: (PortId, Flow, Key),
    /// Who receives the variable, unless it is the gateway's own.
    pub consumer: Option<Node>,
}

impl<'a> Route<'a> {
    pub fn set_legs(&mut self, nodes: Vec<[Node; 2]>) {
        let is_shaped = self.conversion.is_some() || self.from.bit.is_some();
        let leg = |(number, [producer, consumer]): (usize, [Node; 2])| Leg {
            producer,
            consumer,
            key: match consumer {
                Node::Device(_) => Key::of(self.to),
                Node::Port(_) if number == 0 => Key::of(self.from),
                Node::Port(_) => {
                    Key::relayed(self.from, self.on_loss, is_shaped.then_some(self.link))
                }
            },
        };
        self.legs = nodes.into_iter().enumerate().map(leg).collect();
    }

    /// The type of what a leg carries. A device sends and receives whole entries.
    pub fn type_on(&self, leg: &Leg, plant: &Plant) -> DataType {
        match (leg.producer, leg.consumer) {
            (Node::Device(_), _) => self.source_type,
            (_, Node::Device(device)) => {
                (plant.entry(device, &self.to.point)).map_or(self.data_type, |it| it.data_type)
            }
            _ => self.data_type,
        }
    }

    /// The legs that travel in a frame. A direct link has one.
    pub fn framed_legs(&self) -> Vec<Leg> {
        if self.legs.is_empty() {
            return vec![Leg {
                producer: Node::Device(self.from.device),
                consumer: Node::Device(self.to.device),
                key: Key::of(self.to),
            }];
        }
        self.legs[usize::from(self.from.point == Point::Online)..].to_vec()
    }

    pub fn hops(&self) -> impl Iterator<Item = Hop<'_>> {
        self.legs.iter().enumerate().filter_map(|(number, leg)| {
            let (source, next) = (leg.consumer.port()?, self.legs.get(number + 1));
            Some(Hop {
                route: self,
                leg,
                source,
                is_status: number == 0 && self.from.point == Point::Online,
                is_first: number == 0,
                target_bit: self.to.bit.filter(|_| number + 2 == self.legs.len()),
                target: match next {
                    Some(next) => (next.producer.port()?, Flow::Transmit, next.key.clone()),
                    None => (source, Flow::Receive, Key::of(self.to)),
                },
                consumer: next.map(|it| it.consumer),
            })
        })
    }

    /// Its ends that are entries of devices, each with its gateway port and the device's flow.
    pub fn entry_ends(&self) -> Vec<(PortId, Flow, &'a End)> {
        let ends = [
            (
                self.legs.first().map(|it| it.consumer),
                Flow::Transmit,
                self.from,
            ),
            (
                self.legs.last().map(|it| it.producer),
                Flow::Receive,
                self.to,
            ),
        ];
        let entries = ends
            .into_iter()
            .filter(|(.., end)| matches!(end.point, Point::Entry(_)));
        entries
            .filter_map(|(node, flow, end)| Some((node?.port()?, flow, end)))
            .collect()
    }

    pub fn describe(&self, plant: &Plant, latency: Latency) -> ResolvedLink {
        let end = |end: &End, data_type| ResolvedEnd {
            name: plant.end_name(end),
            device: end.device,
            point: end.point.clone(),
            data_type: plant
                .entry(end.device, &end.point)
                .map_or(data_type, |it| it.data_type),
            bit: end.bit,
        };
        let mut way: Vec<Node> = self
            .legs
            .iter()
            .flat_map(|it| [it.producer, it.consumer])
            .collect();
        way.dedup();
        let gateway = way.iter().rev().find_map(|it| Some(it.port()?.gateway));
        if way.is_empty() {
            way = vec![Node::Device(self.from.device), Node::Device(self.to.device)];
        }
        ResolvedLink {
            link: self.link,
            from: end(self.from, self.source_type),
            to: end(self.to, self.data_type),
            conversion: self.conversion,
            on_loss: gateway.map_or(OnLoss::Hold, |_| self.on_loss),
            gateway,
            way,
            latency,
        }
    }

    /// Whether the target may listen to the source itself. Only a gateway can put in a value on loss.
    pub fn may_be_direct(&self, plant: &Plant) -> bool {
        let is_entry = |end: &End| matches!(end.point, Point::Entry(_)) && end.bit.is_none();
        let link = &plant.links[self.link];
        is_entry(self.from)
            && is_entry(self.to)
            && self.from.device != self.to.device
            && plant
                .mn_of(plant.devices[self.from.device].network)
                .is_none()
            && plant.are_joined(
                plant.devices[self.from.device].network,
                plant.devices[self.to.device].network,
            )
            && link.trigger.is_none()
            && link.conversion.is_none()
            && (link.on_loss.is_none() || self.on_loss == OnLoss::Hold)
    }
}
