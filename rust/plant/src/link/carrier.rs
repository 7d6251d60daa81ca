//! A PDO while it is being planned: its frame, and what each node that uses it maps.

use std::collections::{BTreeSet, HashMap};
use std::ops::Deref;

use fieldspan_gateway::OnLoss;
use fieldspan_od::mapping::Flow;
use fieldspan_od::{Address, DataType};

use super::Linker;
use super::device_pdos::{DevicePdo, LAST_SYNCHRONOUS};
use crate::build::{Content, Frame, Node, Pdo};
use crate::diagnostic::Span;
use crate::plant::{End, Network, Point, Trigger, Tuning};

/// The payload of a classic CAN frame.
pub(super) const CAN_BITS: u16 = 64;

/// The payload of a network's longest CAN frame.
pub(super) fn frame_bits(network: &Network) -> u16 {
    if network.is_fd() { 512 } else { CAN_BITS }
}

/// A link end, whichever link names it.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(super) struct Key {
    pub device: usize,
    pub point: Point,
    /// Set for a source's value on its way from one gateway to the next.
    pub relay: Option<Relay>,
}

/// Each gateway on a link's way puts in the value on loss, so the last one passes on the loss of
/// any hop. Links from one source share their way as long as they agree on that value.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(super) struct Relay {
    on_loss: Option<u64>,
    /// The link for which it has been converted, or cut down to a bit.
    shaped_for: Option<usize>,
}

impl Key {
    pub fn of(end: &End) -> Self {
        Self {
            device: end.device,
            point: end.point.clone(),
            relay: None,
        }
    }

    pub fn relayed(end: &End, on_loss: OnLoss, shaped_for: Option<usize>) -> Self {
        let on_loss = match on_loss {
            OnLoss::Value(value) => Some(value),
            OnLoss::Hold => None,
        };
        Self {
            relay: Some(Relay {
                on_loss,
                shaped_for,
            }),
            ..Self::of(end)
        }
    }

    pub fn entry(device: usize, address: Address) -> Self {
        let point = Point::Entry(address);
        Self {
            device,
            point,
            relay: None,
        }
    }

    pub fn address(&self) -> Option<Address> {
        match self.point {
            Point::Entry(address) => Some(address),
            _ => None,
        }
    }
}

/// Some bits of a frame. On a port they are the variable that stands for `key`.
#[derive(Clone, Debug)]
pub(super) struct Slot {
    pub key: Key,
    pub bit_offset: u16,
    pub bits: u8,
}

/// One node's view of a frame. It maps dummies between its slots.
#[derive(Clone, Debug)]
pub(super) struct Side {
    pub node: Node,
    /// The PDO that a device with a file uses.
    pub channel: Option<DevicePdo>,
    /// By rising offset.
    pub slots: Vec<Slot>,
}

impl Side {
    pub fn new(node: Node, channel: Option<&DevicePdo>) -> Self {
        Self {
            node,
            channel: channel.cloned(),
            slots: Vec::new(),
        }
    }

    pub fn insert(&mut self, slot: Slot) {
        let at = (self.slots).partition_point(|it| it.bit_offset < slot.bit_offset);
        self.slots.insert(at, slot);
    }

    pub fn slot(&self, key: &Key) -> Option<&Slot> {
        self.slots.iter().find(|slot| slot.key == *key)
    }

    /// The CANopen mapping entries for a frame of `bits`. `None` if slots overlap, or a gap cannot
    /// be filled with the dummy types that `has_dummy` accepts.
    pub fn mapping(
        &self,
        bits: u16,
        address: impl Fn(&Key) -> Option<Address>,
        has_dummy: impl Fn(DataType) -> bool,
    ) -> Option<Vec<u32>> {
        let (mut entries, mut end) = (Vec::new(), 0);
        for slot in &self.slots {
            fill(&mut entries, slot.bit_offset.checked_sub(end)?, &has_dummy)?;
            entries.push(address(&slot.key)?.to_mapping(slot.bits));
            end = slot.bit_offset + u16::from(slot.bits);
        }
        // Frames have whole bytes, so the last one needs no filling.
        if end.div_ceil(8) < bits.div_ceil(8) {
            fill(&mut entries, bits.next_multiple_of(8) - end, &has_dummy)?;
        }
        Some(entries)
    }
}

fn fill(entries: &mut Vec<u32>, mut gap: u16, has_dummy: impl Fn(DataType) -> bool) -> Option<()> {
    // UNSIGNED32, INTEGER32, UNSIGNED16, INTEGER16, UNSIGNED8, INTEGER8, BOOLEAN.
    for dummy in [7, 4, 6, 3, 5, 2, 1].map(DataType) {
        let bits = dummy.bits()?;
        while gap >= bits.into() && has_dummy(dummy) {
            entries.push(Address::new(dummy.0, 0).to_mapping(bits));
            gap -= u16::from(bits);
        }
    }
    (gap == 0).then_some(())
}

#[derive(Clone, Debug)]
pub(super) struct Carrier {
    pub network: usize,
    /// `None` until it has a CAN-ID.
    pub frame: Option<Frame>,
    pub bits: u16,
    pub producer: Side,
    pub consumers: Vec<Side>,
    /// When a port sends it.
    pub trigger: Trigger,
    pub tuning: Tuning,
    /// The link end that first needed it.
    pub span: Span,
}

impl Carrier {
    pub fn new(network: usize, producer: Side, end: &End) -> Self {
        Self {
            network,
            frame: None,
            bits: 0,
            producer,
            consumers: Vec::new(),
            trigger: Trigger::Any,
            tuning: Tuning::default(),
            span: end.span.clone(),
        }
    }

    /// Each side, with the way that the frame travels for it.
    pub fn sides(&self) -> impl Iterator<Item = (Flow, &Side)> {
        let consumers = self.consumers.iter().map(|side| (Flow::Receive, side));
        std::iter::once((Flow::Transmit, &self.producer)).chain(consumers)
    }

    pub fn side(&self, node: Node, flow: Flow) -> Option<&Side> {
        let mut sides = self.sides();
        sides.find_map(|(it, side)| (it == flow && side.node == node).then_some(side))
    }

    /// Adds a slot to the end of the frame, on the producer's side.
    pub fn append(&mut self, key: Key, bits: u8) -> Slot {
        let slot = Slot {
            key,
            bit_offset: self.bits,
            bits,
        };
        self.bits += u16::from(bits);
        self.producer.insert(slot.clone());
        slot
    }

    /// Whether a device with no file sends it.
    pub fn is_foreign(&self) -> bool {
        self.producer.node.port().is_none() && self.producer.channel.is_none()
    }

    /// Keeps only these slots, and closes the gaps.
    pub fn retain(&mut self, is_kept: impl Fn(&Slot) -> bool) {
        let slots = std::mem::take(&mut self.producer.slots);
        self.bits = 0;
        let kept = slots.into_iter().filter(is_kept);
        let moved: HashMap<u16, u16> = kept
            .map(|it| (it.bit_offset, self.append(it.key, it.bits).bit_offset))
            .collect();
        for side in &mut self.consumers {
            side.slots.retain_mut(|slot| {
                let offset = moved.get(&slot.bit_offset);
                offset.map(|&it| slot.bit_offset = it).is_some()
            });
        }
    }

    pub fn can_id(&self) -> u32 {
        match self.frame {
            Some(Frame::Can(id)) => id.into(),
            _ => 0,
        }
    }
}

/// All carriers, and those of each node.
#[derive(Default)]
pub(super) struct Carriers {
    all: Vec<Carrier>,
    by_node: HashMap<(Node, Flow), BTreeSet<usize>>,
}

impl Deref for Carriers {
    type Target = [Carrier];

    fn deref(&self) -> &[Carrier] {
        &self.all
    }
}

impl Carriers {
    /// Returns its position.
    pub fn push(&mut self, carrier: Carrier) -> usize {
        self.all.push(carrier);
        self.change(self.all.len() - 1, |_| ());
        self.all.len() - 1
    }

    /// A change may add nodes to a carrier, but takes none away.
    pub fn change(&mut self, position: usize, change: impl FnOnce(&mut Carrier)) {
        change(&mut self.all[position]);
        for (flow, side) in self.all[position].sides() {
            self.by_node
                .entry((side.node, flow))
                .or_default()
                .insert(position);
        }
    }

    /// With their positions, in that order.
    pub fn of(&self, node: Node, flow: Flow) -> impl Iterator<Item = (usize, &Carrier)> {
        let positions = self.by_node.get(&(node, flow)).into_iter().flatten();
        positions.map(|&it| (it, &self.all[it]))
    }
}

impl Linker<'_> {
    pub(super) fn network_of(&self, node: Node) -> usize {
        match node {
            Node::Device(device) => self.plant.devices[device].network,
            Node::Port(port) => self.plant.port(port).network,
        }
    }

    pub(super) fn node_id(&self, node: Node) -> u8 {
        match node {
            Node::Device(device) => self.plant.devices[device].node,
            Node::Port(port) => self.plant.port(port).node,
        }
    }

    /// Whether every network on the way to each consumer can carry the frame.
    pub(super) fn fits_its_way(&self, carrier: &Carrier) -> bool {
        let is_all_fd = |side: &Side| {
            self.plant
                .is_way_all(true, carrier.network, self.network_of(side.node))
        };
        carrier.bits <= frame_bits(&self.plant.networks[carrier.network])
            && (carrier.bits <= CAN_BITS || carrier.consumers.iter().all(is_all_fd))
    }

    pub(super) fn key_name(&self, key: &Key) -> String {
        let name = self.plant.point_name(key.device, &key.point);
        match key.relay {
            None => name,
            Some(Relay {
                shaped_for: Some(link),
                ..
            }) => format!("{name} (as link {} passes it on)", link + 1),
            Some(Relay { on_loss: None, .. }) => format!("{name} (passed on, holds)"),
            Some(Relay {
                on_loss: Some(0), ..
            }) => format!("{name} (passed on)"),
            Some(Relay {
                on_loss: Some(raw), ..
            }) => format!("{name} (passed on, {raw:X}h on loss)"),
        }
    }

    pub(super) fn describe_pdos(&self, network: usize) -> Vec<Pdo> {
        let describe = |carrier: &Carrier| {
            let content = |slot: &Slot| Content {
                name: self.key_name(&slot.key),
                bit_offset: slot.bit_offset,
                bits: slot.bits,
            };
            let (frame, sending) = (carrier.frame?, self.sending(carrier));
            Some(Pdo {
                frame,
                producer: carrier.producer.node,
                consumers: carrier.consumers.iter().map(|side| side.node).collect(),
                bytes: carrier.bits.div_ceil(8).into(),
                cyclic: !matches!(frame, Frame::Can(_)) || sending.transmission <= LAST_SYNCHRONOUS,
                event_timer_ms: sending.event_timer_ms,
                transmission: sending.transmission,
                inhibit: sending.inhibit,
                contents: carrier.producer.slots.iter().map(content).collect(),
            })
        };
        let carriers = self.carriers.iter().filter(|it| it.network == network);
        let mut pdos: Vec<Pdo> = carriers.filter_map(describe).collect();
        pdos.sort_by_key(|pdo| pdo.frame);
        pdos
    }

    /// A port repeats a PDO only for a consumer that would miss it otherwise: one whose return it
    /// cannot see, one with a deadline, or a gateway, which wants new data after each loss.
    pub(super) fn event_timer_ms(&self, carrier: &Carrier) -> u16 {
        let Node::Port(port) = carrier.producer.node else {
            let channel = carrier.producer.channel.as_ref();
            return channel.map_or(0, |channel| channel.event_timer_ms);
        };
        if carrier.own_transmission() <= LAST_SYNCHRONOUS || carrier.can_id() == 0 {
            return 0;
        }
        // It is a link that sends a PDO again when its target returns.
        let has_no_link =
            (carrier.producer.slots.iter()).all(|it| self.images.is_alias(port, &it.key));
        let needs = carrier.consumers.iter().flat_map(|side| {
            let deadline = side.channel.as_ref().map_or(0, |it| it.event_timer_ms);
            let is_unseen =
                has_no_link || matches!(side.node, Node::Port(_)) || !self.watches(port, side.node);
            [
                (deadline != 0).then_some(deadline.div_ceil(3)),
                is_unseen.then_some(self.plant.networks[carrier.network].refresh_ms),
            ]
        });
        needs.flatten().min().unwrap_or(0)
    }
}
