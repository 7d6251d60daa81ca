//! The PReq and PRes of each node that a gateway manages, and the variables behind them.

use std::collections::HashMap;

use fieldspan_od::mapping::Flow;
use fieldspan_od::{Address, DataType};
use fieldspan_powerlink::limits::{MAPPING_ENTRIES, MAX_PAYLOAD};
use fieldspan_powerlink::objects::CYCLE_TIMING;

use super::mappings::Mapping;
use crate::build::{Frame, Node};
use crate::diagnostic::{Problem, Result};
use crate::link::Linker;
use crate::link::carrier::{Carrier, Key, Side, Slot};
use crate::link::device_pdos::is_whole;
use crate::link::images::Fit;
use crate::link::route::{Leg, Route};
use crate::link::signals::hear;
use crate::plant::{End, Point, Polling, PortId, Trigger, Tuning};

/// The most that a device sends, and that it receives.
const LONGEST_PRES: Address = Address::new(CYCLE_TIMING, 1);
const LONGEST_PREQ: Address = Address::new(CYCLE_TIMING, 2);

/// The end that a leg is blamed on, and the type of what it carries.
type Cargo<'a> = HashMap<Key, (&'a End, DataType)>;

impl<'a> Linker<'a> {
    pub(super) fn fill_frames(&mut self, mn: PortId) -> Result<()> {
        let (network, first) = (self.plant.port(mn).network, self.carriers.len());
        for (device, _) in self.plant.devices_on(network) {
            self.open_fixed_frames(mn, device)?;
        }
        let (mut cargo, mut statuses) = (Cargo::new(), Vec::new());
        for route in self.routes.clone() {
            for (number, leg) in route.legs.iter().enumerate() {
                if self.network_of(leg.producer) != network {
                    continue;
                } else if number == 0 && route.from.point == Point::Online {
                    statuses.push((leg.clone(), route.from));
                    continue;
                }
                let end = match leg.producer {
                    Node::Device(_) => route.from,
                    Node::Port(_) => route.to,
                };
                self.check_leg(mn, &route, leg, end)?;
                let data_type = route.type_on(leg, self.plant);
                self.carry_leg(mn, leg, end, data_type)?;
                cargo.insert(leg.key.clone(), (end, data_type));
            }
        }
        for (leg, end) in statuses {
            self.check_status(mn, &leg, end)?;
        }
        (first..self.carriers.len()).try_for_each(|it| self.place_frame(mn, it, &cargo))
    }

    /// A fixed mapping has its length, whether or not a link uses it.
    fn open_fixed_frames(&mut self, mn: PortId, device: usize) -> Result<()> {
        for (flow, frame) in [(Flow::Receive, Frame::PReq), (Flow::Transmit, Frame::PRes)] {
            let entries = match self.managed.mappings[&device].own(flow) {
                Mapping::Fixed(entries) if !entries.is_empty() => entries.clone(),
                _ => continue,
            };
            let bytes = entries.iter().map(|it| it.end()).max().unwrap_or(0);
            if bytes > MAX_PAYLOAD {
                let (name, span) = self.origin(Node::Device(device));
                let message = format!("the fixed {frame} of `{name}` has over {MAX_PAYLOAD} bytes");
                return Err(Problem::at(span, message).help("check the offsets in its mapping"));
            }
            let position = self.open_frame(mn, Node::Device(device), frame);
            self.carriers.change(position, |carrier| {
                carrier.bits = 8 * bytes;
                let side = match flow {
                    Flow::Receive => &mut carrier.consumers[0],
                    Flow::Transmit => &mut carrier.producer,
                };
                for entry in entries {
                    side.insert(Slot {
                        key: Key::entry(device, entry.address),
                        bit_offset: entry.bit_offset,
                        bits: entry.bits.try_into().unwrap_or(u8::MAX),
                    });
                }
            });
        }
        Ok(())
    }

    fn open_frame(&mut self, mn: PortId, node: Node, frame: Frame) -> usize {
        if let Some((position, _)) = self.own_frame(node, frame) {
            return position;
        }
        let (producer, consumer) = match frame {
            Frame::PReq => (Node::Port(mn), Some(node)),
            _ => (node, None),
        };
        self.carriers.push(Carrier {
            network: self.network_of(node),
            frame: Some(frame),
            bits: 0,
            producer: Side::new(producer, None),
            consumers: Vec::from_iter(consumer.map(|it| Side::new(it, None))),
            trigger: Trigger::Any,
            tuning: Tuning::default(),
            span: self.origin(node).1.clone(),
        })
    }

    fn check_leg(&self, mn: PortId, route: &Route, leg: &Leg, end: &End) -> Result<()> {
        let has_cdc = self.plant.port(mn).powerlink.cdc.is_some();
        let refuse = |message: String, help| Err(Problem::at(&end.span, message).help(help));
        for node in [leg.producer, leg.consumer] {
            let (name, is_mn) = (self.origin(node).0, node == Node::Port(mn));
            let is_own_variable = |end: &End| {
                self.plant.controller(end.device) == Some(mn.gateway) && end.point != Point::Online
            };
            if is_mn && has_cdc && [route.from, route.to].into_iter().any(is_own_variable) {
                return refuse(
                    format!("the CDC decides the variables that `{name}` has on this network"),
                    "its program can use them as they are, without a link",
                );
            } else if is_mn {
                continue;
            } else if has_cdc && node.port().is_some() {
                return refuse(
                    format!("links cannot pass `{name}`, whose mapping is for the CDC to say"),
                    "remove the MN's `cdc`, and give each device its `file`",
                );
            } else if node.port().is_none() && self.file_of(node).is_none() {
                return refuse(
                    format!("links to `{name}` need its XDD or XDC"),
                    "give the device a `file`",
                );
            } else if self.polling_of(node) == Polling::AsyncOnly {
                return refuse(
                    format!("`{name}` is async-only, so it has no process data"),
                    "only its `@online` can be linked",
                );
            }
        }
        Ok(())
    }

    /// A CN knows of another only through its PRes.
    fn check_status(&self, mn: PortId, leg: &Leg, end: &End) -> Result<()> {
        let mut heard = self.overheard(leg.consumer);
        if [leg.producer, Node::Port(mn)].contains(&leg.consumer)
            || heard.any(|it| it.producer.node == leg.producer)
        {
            return Ok(());
        }
        let [watcher, node] = [leg.consumer, leg.producer].map(|it| self.origin(it).0);
        let message = format!("`{watcher}` cannot tell whether `{node}` is online");
        Err(Problem::at(&end.span, message).help("link one of its entries the same way"))
    }

    /// The MN fills the consumer's PReq. Any other producer has one PRes, whoever hears it.
    fn carry_leg(&mut self, mn: PortId, leg: &Leg, end: &End, data_type: DataType) -> Result<()> {
        let (owner, frame, flow) = match leg.producer == Node::Port(mn) {
            true => (leg.consumer, Frame::PReq, Flow::Receive),
            false => (leg.producer, Frame::PRes, Flow::Transmit),
        };
        let position = self.open_frame(mn, owner, frame);
        let carrier = &self.carriers[position];
        let known = carrier.side(owner, flow).and_then(|it| it.slot(&leg.key));
        let slot = match known {
            Some(slot) if is_whole(data_type, slot.bits) => slot.clone(),
            Some(slot) => {
                let (title, bits) = (self.title(end), slot.bits);
                let message = format!("the fixed {frame} has {bits} bits for {title}");
                return Err(Problem::at(&end.span, message).help("a link takes a whole value"));
            }
            None => self.next_slot(carrier, (owner, flow), leg, end, data_type)?,
        };
        self.carriers.change(position, |carrier| {
            carrier.bits = (carrier.bits).max(slot.bit_offset + u16::from(slot.bits));
            if carrier.producer.slot(&slot.key).is_none() {
                carrier.producer.insert(slot.clone());
            }
            hear(carrier, leg.consumer, slot);
        });
        match leg.consumer {
            Node::Device(device) if frame == Frame::PRes => self.check_cross_traffic(device, end),
            _ => Ok(()),
        }
    }

    /// The next place in a frame that is a multiple of the value's size.
    fn next_slot(
        &self,
        carrier: &Carrier,
        (owner, flow): (Node, Flow),
        leg: &Leg,
        end: &End,
        data_type: DataType,
    ) -> Result<Slot> {
        let (frame, longest) = match flow {
            Flow::Receive => (Frame::PReq, LONGEST_PREQ),
            Flow::Transmit => (Frame::PRes, LONGEST_PRES),
        };
        let name = self.origin(owner).0;
        let mappings = |node| match node {
            Node::Device(device) => self.managed.mappings.get(&device),
            Node::Port(_) => None,
        };
        let entries = match mappings(owner).map(|it| it.own(flow)) {
            None => MAPPING_ENTRIES.into(),
            Some(&Mapping::Free { entries }) => entries,
            Some(Mapping::Fixed(_)) => {
                let message = format!("{} is not in the {frame} of `{name}`", self.title(end));
                return Err(Problem::at(&end.span, message)
                    .help("its file, or the MN's `cdc`, has fixed that mapping"));
            }
        };
        let device = mappings(leg.producer).or(mappings(leg.consumer));
        let granularity = device.map_or(8, |it| it.granularity);
        let width = 8 * data_type.size().unwrap_or(1) as u16;
        let bit_offset = carrier.bits.next_multiple_of(width.max(granularity));
        let most = self.stated(owner, longest).filter(|&it| it != 0);
        let most = most.unwrap_or(u64::MAX).min(MAX_PAYLOAD.into());
        let limit = if u64::from(bit_offset + width) > 8 * most {
            format!("{most} bytes")
        } else if carrier.producer.slots.len() == entries {
            format!("{entries} entries")
        } else {
            let is_bit = data_type == DataType::BOOLEAN && granularity == 1;
            return Ok(Slot {
                key: leg.key.clone(),
                bit_offset,
                bits: if is_bit { 1 } else { width as u8 },
            });
        };
        let message = format!("the {frame} of `{name}` is full: it carries at most {limit}");
        Err(Problem::at(&end.span, message))
    }

    fn check_cross_traffic(&self, device: usize, end: &End) -> Result<()> {
        let node = Node::Device(device);
        let mut channels = self.managed.mappings[&device].cross.iter();
        let fits = self.overheard(node).all(|carrier| {
            let side = carrier.side(node, Flow::Receive);
            let needed = side.map_or(0, |it| it.slots.len());
            channels.next().is_some_and(|it| needed <= it.1)
        });
        if fits {
            return Ok(());
        }
        let name = self.origin(node).0;
        let message = format!("`{name}` has no RPDO left to take this from another CN's PRes");
        Err(Problem::at(&end.span, message).help("its own PReq can only be filled by the MN"))
    }

    /// Neighbours in a frame become neighbours in the image, and so one copy.
    fn place_frame(&mut self, mn: PortId, position: usize, cargo: &Cargo) -> Result<()> {
        let carrier = self.carriers[position].clone();
        self.check_fixed_preq(&carrier)?;
        for (flow, side) in carrier.sides() {
            let Node::Port(port) = side.node else {
                continue;
            };
            for slot in &side.slots {
                let (end, data_type) = cargo[&slot.key];
                let Some(cdc) = self.managed.cdcs.get(&carrier.network) else {
                    (self.images).place(
                        (port, flow),
                        &slot.key,
                        data_type,
                        Fit::Last,
                        &end.span,
                    )?;
                    continue;
                };
                let node = self.plant.devices[slot.key.device].node;
                let variable = cdc.variable(flow, node, slot).ok_or_else(|| {
                    let message = format!("the CDC gives {} no variable", self.title(end));
                    Problem::at(&end.span, message).help("map it to the MN in openCONFIGURATOR")
                })?;
                self.images.pin((mn, flow), &slot.key, variable);
            }
        }
        Ok(())
    }

    /// A fixed PReq writes zero to the entries that no link fills.
    fn check_fixed_preq(&mut self, carrier: &Carrier) -> Result<()> {
        let (Some(Frame::PReq), [side]) = (carrier.frame, &carrier.consumers[..]) else {
            return Ok(());
        };
        let is_unlinked = |it: &&Slot| carrier.producer.slot(&it.key).is_none();
        let unlinked = side.slots.iter().filter(is_unlinked);
        let entries = unlinked.filter_map(|it| self.plant.entry(it.key.device, &it.key.point));
        let addresses: Vec<Address> = entries.map(|it| it.address).collect();
        let (Node::Device(device), Some(first)) = (side.node, addresses.first()) else {
            return Ok(());
        };
        let device = &self.plant.devices[device];
        let mut settings = device
            .set
            .iter()
            .filter(|it| it.data.iter().any(|&it| it != 0));
        if let Some(setting) = settings.find(|it| addresses.contains(&it.address)) {
            let message = format!("the fixed PReq overwrites {} with zero", setting.address);
            return Err(Problem::at(&setting.span, message).help("link the entry instead"));
        }
        if !self.managed.cdcs.contains_key(&carrier.network) {
            let (name, count) = (&device.name, addresses.len());
            let message = format!(
                "the fixed PReq of `{name}` writes zero to its unlinked entries: {count}, \
                 starting with {first}"
            );
            self.warnings.push(Problem::at(&device.span, message));
        }
        Ok(())
    }
}
