//! The variables and frames that no device's file has a say in: those of devices with no file, of
//! the gateways' own programs, and between gateways. Each goes where the lock has it, or else to
//! the next free place in the order of the links.

use std::collections::{BTreeSet, HashMap};

use fieldspan_od::DataType;
use fieldspan_od::mapping::Flow;
use fieldspan_powerlink::limits::{MAPPING_ENTRIES, MAX_PAYLOAD};

use super::Linker;
use super::can_ids::{CanIds, all_predefined};
use super::carrier::{Carrier, Key, Side, Slot, frame_bits};
use super::images::Fit;
use super::route::{Leg, Route};
use crate::build::{Direction, Frame, GatewayVariable, Node, Signal};
use crate::diagnostic::{Problem, Result};
use crate::plant::{End, Point, PortId, Trigger, Tuning};

/// The state of this pass.
#[derive(Default)]
struct Placed {
    variables: Vec<GatewayVariable>,
    /// The carriers of the lock's CAN frames, by logical network. They take no new signal, since a
    /// longer frame would shut out the device's present program.
    locked: HashMap<(usize, Frame), usize>,
    /// The port of each variable that a gateway's program writes.
    homes: HashMap<Key, PortId>,
    /// The carriers that a producer has opened for a consumer, or for all.
    opened: HashMap<(Node, Option<Node>, Trigger, Tuning), Vec<usize>>,
    /// What is on a CAN bus already, for further gateways to listen to.
    sent: HashMap<(Node, Key, Trigger), (usize, Slot)>,
    heard: BTreeSet<(Node, Key)>,
}

impl<'a> Linker<'a> {
    pub(super) fn place_signals(&mut self, can_ids: &mut CanIds) -> Result<Vec<GatewayVariable>> {
        let mut placed = Placed::default();
        for route in self.routes.clone() {
            let (Some(first), Some(last)) = (route.legs.first(), route.legs.last()) else {
                continue;
            };
            let is_signal = |end: &End| matches!(end.point, Point::Signal(_));
            if let (Node::Port(port), true) = (first.producer, is_signal(route.from)) {
                self.place_source_variable(&route, port, &mut placed)?;
            }
            for (number, leg) in route.legs.iter().enumerate() {
                let is_ours = match (leg.producer, leg.consumer) {
                    (producer, _) if self.has_gateway_mn(producer) => false,
                    (Node::Device(_), _) => is_signal(route.from),
                    (_, Node::Device(_)) => is_signal(route.to),
                    (producer, consumer) => producer != consumer,
                };
                let is_last = number + 1 == route.legs.len();
                let trigger = if is_last { route.trigger } else { Trigger::Any };
                if is_ours && placed.heard.insert((leg.consumer, leg.key.clone())) {
                    self.carry(&route, leg, trigger, can_ids, &mut placed)?;
                }
            }
            if let Node::Port(port) = last.consumer {
                let variable =
                    self.place_variable(route.to, route.data_type, port, Flow::Receive)?;
                placed.variables.push(variable);
            }
        }
        Ok(placed.variables)
    }

    fn place_source_variable(
        &mut self,
        route: &Route,
        port: PortId,
        placed: &mut Placed,
    ) -> Result<()> {
        let key = Key::of(route.from);
        match placed.homes.insert(key.clone(), port) {
            None => {
                let variable =
                    self.place_variable(route.from, route.data_type, port, Flow::Transmit)?;
                placed.variables.push(variable);
            }
            Some(home) if home != port => {
                let [home, other] =
                    [home, port].map(|it| &self.plant.networks[self.plant.port(it).network].name);
                let message = format!(
                    "{} is a variable on `{home}`, and this link needs it on `{other}`",
                    self.title(route.from)
                );
                return Err(Problem::at(&route.to.span, message)
                    .help("each port has its own variables: use two names"));
            }
            Some(_) => {}
        }
        self.images.alias(port, &route.legs[0].key, &key);
        Ok(())
    }

    fn place_variable(
        &mut self,
        end: &End,
        data_type: DataType,
        port: PortId,
        flow: Flow,
    ) -> Result<GatewayVariable> {
        let (_, address) = (self.images).place(
            (port, flow),
            &Key::of(end),
            data_type,
            Fit::First,
            &end.span,
        )?;
        Ok(GatewayVariable {
            name: self.plant.end_name(end),
            direction: match flow {
                Flow::Receive => Direction::Input,
                Flow::Transmit => Direction::Output,
            },
            data_type,
            port,
            address,
        })
    }

    /// Gives a leg its variables, and its place in a frame.
    fn carry(
        &mut self,
        route: &Route<'a>,
        leg: &Leg,
        trigger: Trigger,
        can_ids: &mut CanIds,
        placed: &mut Placed,
    ) -> Result<()> {
        let Leg {
            producer,
            consumer,
            ref key,
        } = *leg;
        let (end, direction) = match producer {
            Node::Device(_) => (route.from, Direction::Output),
            Node::Port(_) => (route.to, Direction::Input),
        };
        let data_type = route.type_on(leg, self.plant);
        // A new output follows all that a PLC may send, so that no padding is taken for its value.
        let preq = consumer.port().filter(|_| direction == Direction::Output);
        let preq = preq.and_then(|port| self.layout.frame(port, Frame::PReq));
        let fit = preq.map_or(Fit::First, |it| Fit::From(it.bytes.into()));
        let mut variables = Vec::new();
        for (node, flow) in [(producer, Flow::Transmit), (consumer, Flow::Receive)] {
            if let Node::Port(port) = node {
                variables.push((
                    port,
                    (self.images).place((port, flow), key, data_type, fit, &end.span)?,
                ));
            }
        }
        let (port, (variable, address)) = variables[0];
        if let Some((position, slot)) = placed.sent.get(&(producer, key.clone(), trigger)) {
            self.carriers
                .change(*position, |it| hear(it, consumer, slot.clone()));
            return Ok(());
        }

        let bits = 8 * data_type.size().unwrap_or(1) as u8;
        // A CN has one PRes, whoever hears it.
        let is_can = self.plant.networks[self.network_of(producer)]
            .protocol
            .is_can();
        let audience = (is_can || producer.port().is_none()).then_some(consumer);
        let tuning = if is_can {
            route.tuning
        } else {
            Tuning::default()
        };
        let crossing = self.crossing(route, leg).filter(|_| is_can);
        let locked = crossing.and_then(|it| self.locked(&it));
        let (position, frame, bit_offset) = match locked.map(|it| (it.0.clone(), it.1.byte)) {
            Some((locked, byte)) => {
                let network = self.network_of(producer);
                let wish = Carrier {
                    frame: Some(locked.frame),
                    // The device may need the whole length. We need only what we use.
                    bits: 8 * locked.bytes * u16::from(direction == Direction::Input),
                    trigger,
                    tuning,
                    ..Carrier::new(network, Side::new(producer, None), end)
                };
                let known = (self.plant.networks[network].logical, locked.frame);
                let known = placed.locked.entry(known);
                let position = *known.or_insert_with(|| self.carriers.push(wish.clone()));
                self.join_locked(position, &wish, &locked, end)?;
                (position, locked.frame, 8 * byte)
            }
            None => {
                let opened = placed.opened.entry((producer, audience, trigger, tuning));
                let opened = opened.or_default();
                let (position, frame) =
                    self.open(leg, (trigger, tuning), bits, end, opened, can_ids)?;
                match is_can {
                    true => (position, frame, self.carriers[position].bits),
                    false => (position, frame, 8 * variable.offset as u16),
                }
            }
        };
        let carrier = &self.carriers[position];
        let slot = Slot {
            key: key.clone(),
            bit_offset,
            bits,
        };
        // On POWERLINK the targets of one variable share its place.
        let is_new = carrier
            .producer
            .slots
            .iter()
            .all(|it| it.bit_offset != bit_offset);
        if is_new && !is_can {
            check_powerlink_limits(carrier, frame, variable.offset + usize::from(bits / 8), end)?;
        }
        self.carriers.change(position, |carrier| {
            carrier.bits = carrier.bits.max(bit_offset + u16::from(bits));
            if is_new {
                carrier.producer.insert(slot.clone());
            }
            hear(carrier, consumer, slot.clone());
        });
        if is_can {
            placed
                .sent
                .insert((producer, key.clone(), trigger), (position, slot));
        }
        if variables.len() == 1 {
            self.signals.push(Signal {
                name: self.plant.end_name(end),
                device: end.device,
                direction,
                data_type,
                port,
                address,
                frame,
                bit_offset,
                bits,
            });
        }
        Ok(())
    }

    /// The first of the `opened` carriers that has room, else a new one.
    fn open(
        &mut self,
        leg: &Leg,
        (trigger, tuning): (Trigger, Tuning),
        bits: u8,
        end: &End,
        opened: &mut Vec<usize>,
        can_ids: &mut CanIds,
    ) -> Result<(usize, Frame)> {
        let position = self.network_of(leg.producer);
        let network = &self.plant.networks[position];
        let is_can = network.protocol.is_can();
        let has_room = |it: &&usize| {
            !is_can || self.carriers[**it].bits + u16::from(bits) <= frame_bits(network)
        };
        if let Some(open) = opened
            .iter()
            .find(has_room)
            .and_then(|&it| Some((it, self.carriers[it].frame?)))
        {
            return Ok(open);
        }
        let frame = match leg.producer {
            _ if is_can => can_ids.take(
                position,
                tuning.priority,
                self.predefined_ids(leg),
                &end.span,
            )?,
            Node::Port(_) => Frame::PRes,
            Node::Device(_) => Frame::PReq,
        };
        let carrier = self.carriers.push(Carrier {
            frame: Some(frame),
            trigger,
            tuning,
            ..Carrier::new(position, Side::new(leg.producer, None), end)
        });
        opened.push(carrier);
        Ok((carrier, frame))
    }

    /// The predefined CAN-IDs belong to the node that is being managed; among ports, to the sender.
    fn predefined_ids(&self, leg: &Leg) -> impl Iterator<Item = u16> + use<> {
        let is_managed = self
            .plant
            .manager_of(self.network_of(leg.producer))
            .is_some();
        let is_consumers = match (leg.producer, leg.consumer) {
            (Node::Device(_), _) => !is_managed,
            (_, Node::Device(_)) => is_managed,
            _ => false,
        };
        match is_consumers {
            true => all_predefined(Flow::Receive, self.node_id(leg.consumer)),
            false => all_predefined(Flow::Transmit, self.node_id(leg.producer)),
        }
    }
}

pub(super) fn hear(carrier: &mut Carrier, node: Node, slot: Slot) {
    let known = carrier.consumers.iter().position(|side| side.node == node);
    let side = known.unwrap_or_else(|| {
        carrier.consumers.push(Side::new(node, None));
        carrier.consumers.len() - 1
    });
    let side = &mut carrier.consumers[side];
    if side.slots.iter().all(|it| it.bit_offset != slot.bit_offset) {
        side.insert(slot);
    }
}

fn check_powerlink_limits(carrier: &Carrier, frame: Frame, bytes: usize, end: &End) -> Result<()> {
    let limit = if bytes > usize::from(MAX_PAYLOAD) {
        format!("{MAX_PAYLOAD} bytes")
    } else if carrier.producer.slots.len() == usize::from(MAPPING_ENTRIES) {
        format!("{MAPPING_ENTRIES} signals")
    } else {
        return Ok(());
    };
    let message = format!("the {frame} is full: it carries at most {limit}");
    Err(Problem::at(&end.span, message).help("spread the links over more gateways"))
}
