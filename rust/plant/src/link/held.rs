//! A target that holds its value must not get one before its source has given one. So its frame waits,
//! unless that would keep other sources' values from a PLC or a further gateway.

use std::collections::{BTreeMap, BTreeSet, HashMap};

use fieldspan_gateway::OnLoss;

use super::Linker;
use super::carrier::{Carrier, Key, Slot};
use super::route::{Leg, Route};
use crate::build::{Frame, Node};
use crate::diagnostic::Problem;
use crate::plant::{MN, Point, PortId};

/// The targets in the ports' images that hold their frame back, with their bit.
pub(super) type Awaited = BTreeSet<(PortId, Key, Option<u8>)>;

/// A frame, by its sender and by its carrier on CAN or its receiver in a PReq.
type FrameKey = (Node, Option<usize>, Option<Node>);

impl Linker<'_> {
    fn frame_key(&self, leg: &Leg) -> FrameKey {
        let carrier = self.carrier_on(leg);
        let is_preq = carrier.is_none() && self.node_id(leg.producer) == MN;
        (leg.producer, carrier, is_preq.then_some(leg.consumer))
    }

    /// Between gateways on CAN, each source's held values get a PDO of their own. This follows the
    /// placing of signals, so that none of those moves.
    pub(super) fn separate_held_relays(&mut self) {
        let mut sources = HashMap::new();
        for route in &self.routes {
            let source = (route.from.device, route.on_loss == OnLoss::Hold);
            sources.extend(
                route
                    .legs
                    .iter()
                    .map(|it| ((it.producer, it.key.clone()), source)),
            );
        }
        for position in 0..self.carriers.len() {
            let mut carrier = self.carriers[position].clone();
            let is_relay = carrier.sides().all(|(_, it)| it.node.port().is_some());
            if !is_relay || !matches!(carrier.frame, Some(Frame::Can(_))) {
                continue;
            }
            let sender = carrier.producer.node;
            let source = |slot: &Slot| sources.get(&(sender, slot.key.clone())).copied();
            while let Some(held) = carrier
                .producer
                .slots
                .iter()
                .filter_map(source)
                .find(|it| it.1)
                && (carrier.producer.slots.iter().filter_map(source)).any(|it| it.0 != held.0)
            {
                // A gateway that still has the old layout must not take this frame for the old one.
                carrier.frame = None;
                let mut own = carrier.clone();
                own.retain(|slot| source(slot) == Some(held));
                own.consumers.retain(|it| !it.slots.is_empty());
                carrier.retain(|slot| source(slot) != Some(held));
                self.carriers.push(own);
            }
            self.carriers.change(position, |it| *it = carrier);
        }
    }

    /// Whether a PDO to a device has a held value, and a value from another source that would wait for it.
    pub(super) fn would_hold_up(&self, carrier: &Carrier) -> bool {
        let slots = carrier.producer.slots.iter();
        let feeds = slots.flat_map(|slot| self.targets.get(&slot.key).into_iter().flatten());
        let mut routes = feeds.map(|&it| &self.routes[it]);
        let held = routes.clone().find(|it| it.on_loss == OnLoss::Hold);
        held.is_some_and(|held| routes.any(|it| it.from.device != held.from.device))
    }

    pub(super) fn await_held_values(&mut self) {
        if self.routes.iter().all(|it| it.on_loss != OnLoss::Hold) {
            return;
        }
        let mut frames: BTreeMap<FrameKey, Vec<(&Route, usize)>> = BTreeMap::new();
        for route in &self.routes {
            let legs = route.legs.iter().enumerate();
            for (number, leg) in legs.filter(|(_, it)| it.producer != it.consumer) {
                if leg.producer.port().is_some() {
                    let contents = frames.entry(self.frame_key(leg)).or_default();
                    contents.push((route, number));
                }
            }
        }
        let (mut awaited, mut warnings) = (Awaited::new(), BTreeMap::new());
        for contents in frames.values() {
            // Values that come in one frame come together, so one of them can stand for all.
            let mut origins = BTreeSet::new();
            for &(route, number) in contents.iter().filter(|it| it.0.on_loss == OnLoss::Hold) {
                let (waits, problem) = self.weigh_waiting(route, number, contents);
                warnings.extend(problem.map(|it| ((route.link, Key::of(route.to)), it)));
                let (leg, before) = (&route.legs[number], number.checked_sub(1));
                let is_new = before.is_none_or(|it| {
                    origins.insert((self.frame_key(&route.legs[it]), route.from.device))
                });
                if let Some(port) = leg.producer.port().filter(|_| waits && is_new) {
                    let key = before.map_or(Key::of(route.from), |_| leg.key.clone());
                    let bit = route.to.bit.filter(|_| number + 1 == route.legs.len());
                    awaited.insert((port, key, bit));
                }
            }
        }
        self.awaited = awaited;
        self.warnings.extend(warnings.into_values());
    }

    /// Whether the frame on a leg of a held route waits for it, and what is lost either way.
    fn weigh_waiting(
        &self,
        route: &Route,
        number: usize,
        contents: &[(&Route, usize)],
    ) -> (bool, Option<Problem>) {
        let is_last = number + 1 == route.legs.len();
        let to_plc = is_last && matches!(route.legs[number].consumer, Node::Device(_));
        let to_entry = to_plc && matches!(route.to.point, Point::Entry(_));
        // A PLC has no other way to get its values on loss.
        let suffers = |other: &Route| {
            other.from.device != route.from.device
                || to_plc && !to_entry && other.on_loss != OnLoss::Hold
        };
        let Some(&(other, _)) = contents.iter().find(|(other, _)| suffers(other)) else {
            return (true, None);
        };
        let [from, to, other] = [route.from, route.to, other.to].map(|it| self.title(it));
        let (message, help) = match to_entry {
            true => (
                format!(
                    "{other} is not sent until {from} has given a value for {to}, which is in the same frame"
                ),
                "state a value for `on_loss` in place of \"hold\"",
            ),
            false => (
                format!(
                    "{to} is 0 from a gateway's start until {from} gives a value: its frame also carries {other}, and cannot wait"
                ),
                "state a value for `on_loss`, or use the value only while its source's `@online` is true",
            ),
        };
        (
            to_entry,
            Some(Problem::at(&route.to.span, message).help(help)),
        )
    }
}
