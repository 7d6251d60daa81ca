//! Chooses the PDOs of devices with files. For each link end it proposes changed or new carriers,
//! best first, and keeps the first one that every device on it can map.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet};

use fieldspan_canopen::pdo::MAX_ENTRIES;
use fieldspan_od::mapping::{Flow, is_dummy};
use fieldspan_od::{Address, DataType};

use super::Linker;
use super::carrier::{Carrier, Key, Side, Slot};
use super::device_pdos::{DevicePdo, Mapping, is_mappable, is_whole};
use super::route::Route;
use crate::build::Node;
use crate::diagnostic::{Problem, Result};
use crate::plant::{End, PortId};

/// A carrier, and the position of the one that it would replace.
type Proposal = (Option<usize>, Carrier);

/// The link ends of devices that pass through a gateway, with the port and the device's flow.
type Wanted = BTreeSet<(PortId, Flow, Key)>;

impl<'a> Linker<'a> {
    pub(super) fn pack(&mut self) -> Result<()> {
        // A fixed RPDO is filled as a whole, so all that it holds must come from one sender.
        let is_direct = |route: &Route| {
            let target = Key::of(route.to).address();
            let is_fixed = |address| self.pdos[route.to.device].is_in_fixed(Flow::Receive, address);
            route.legs.is_empty()
                || route.may_be_direct(self.plant)
                    && (!target.is_some_and(is_fixed) || self.is_wired(route))
        };
        let (direct, routed): (Vec<usize>, Vec<usize>) =
            (0..self.routes.len()).partition(|&it| is_direct(&self.routes[it]));
        let ends = routed.iter().flat_map(|&it| self.routes[it].entry_ends());
        let wanted: Wanted = ends
            .map(|(port, flow, end)| (port, flow, Key::of(end)))
            .collect();

        for position in routed {
            self.pack_through_gateway(&self.routes[position].clone(), &wanted)?;
        }
        for position in direct {
            let route = &self.routes[position].clone();
            if self.listen(route, Node::Device(route.to.device), route.to, &wanted) {
                self.routes[position].legs.clear();
                self.warn_of_direct(route);
            } else if !route.legs.is_empty() {
                self.pack_through_gateway(route, &wanted)?;
            } else {
                let (from, to) = (self.title(route.from), self.title(route.to));
                let message = format!("no PDOs are left that could carry {from} straight to {to}");
                return Err(Problem::at(&route.to.span, message)
                    .help("a gateway on this network could pass it on"));
            }
        }
        self.check_overwrites()
    }

    /// Whether a target that nobody configures already listens to its source.
    fn is_wired(&self, route: &Route) -> bool {
        let places = |end: &End, flow| -> BTreeSet<_> {
            let channels = self.pdos[end.device].towards(flow);
            let place = |it: &DevicePdo| Some((it.pinned_id()?, it.place_of(&Key::of(end))?));
            channels.filter_map(place).collect()
        };
        self.pdos[route.to.device].is_untouched
            && !places(route.from, Flow::Transmit).is_disjoint(&places(route.to, Flow::Receive))
    }

    fn pack_through_gateway(&mut self, route: &Route<'a>, wanted: &Wanted) -> Result<()> {
        for (port, flow, end) in route.entry_ends() {
            let (key, node) = (Key::of(end), Node::Port(port));
            if self.has_gateway_mn(node) {
                continue;
            }
            let mut carriers = self.carriers_of(end.device, flow);
            let is_known = |side: &Side| side.node == node && side.slot(&key).is_some();
            let packed = carriers.find(|(_, it)| it.sides().any(|(_, side)| is_known(side)));
            let packed = packed.map(|(_, it)| it.trigger);
            drop(carriers);
            if flow == Flow::Receive && packed.is_some_and(|it| it != route.trigger) {
                let message = format!(
                    "{} shares a fixed RPDO with a link that has another `trigger`",
                    self.title(end)
                );
                return Err(Problem::at(&end.span, message).help("give those links one trigger"));
            }
            let fits = packed.is_some()
                || match flow {
                    Flow::Transmit => self.listen(route, node, end, wanted),
                    Flow::Receive => self.feed(port, route, wanted),
                };
            if !fits {
                return Err(self.no_pdo(end, flow));
            }
        }
        Ok(())
    }

    /// Lets `consumer` receive an entry of a device, as `target`.
    fn listen(&mut self, route: &Route, consumer: Node, target: &End, wanted: &Wanted) -> bool {
        let Route { from, tuning, .. } = *route;
        let (key, device) = (Key::of(from), Node::Device(from.device));
        let mut sent: Vec<Proposal> = (self.carriers_of(from.device, Flow::Transmit))
            .filter(|(_, it)| it.tuning == tuning || it.producer.slot(&key).is_some())
            .map(|(position, carrier)| (Some(position), carrier.clone()))
            .collect();
        for channel in self.free_channels(from.device, Flow::Transmit) {
            let network = self.plant.devices[from.device].network;
            let mut carrier = Carrier::new(network, Side::new(device, Some(channel)), from);
            carrier.tuning = tuning;
            for &(address, bits) in channel.fixed().unwrap_or(&[]) {
                carrier.append(Key::entry(from.device, address), bits);
            }
            sent.push((None, carrier));
        }
        sent.sort_by_cached_key(|(position, carrier)| {
            let is_heard = carrier.side(consumer, Flow::Receive).is_some();
            let has_it = carrier.producer.slot(&key).is_some();
            let is_wanted = |slot: &&Slot| match consumer {
                Node::Port(port) => wanted.contains(&(port, Flow::Transmit, slot.key.clone())),
                Node::Device(_) => false,
            };
            let useful = carrier.producer.slots.iter().filter(is_wanted).count();
            // Growing a PDO that others hear costs them dummies, so a new one comes before that.
            let is_foreign = position.is_some() && !is_heard && !has_it;
            (
                is_foreign,
                !is_heard,
                !has_it,
                position.is_none(),
                Reverse(useful * usize::from(has_it)),
            )
        });

        let mut proposals = sent.into_iter().flat_map(|(position, mut carrier)| {
            let slot = self.slot_for(&mut carrier, from).map(|slot| Slot {
                key: Key::of(target),
                ..slot
            });
            let joined = slot.map_or(Vec::new(), |it| self.join(&carrier, consumer, &it));
            joined.into_iter().map(move |carrier| (position, carrier))
        });
        let chosen = proposals.find(|(_, carrier)| self.is_possible(carrier));
        self.accept(chosen)
    }

    /// Where a carrier from a device has an entry, which is added if the mapping allows.
    fn slot_for(&self, carrier: &mut Carrier, from: &End) -> Option<Slot> {
        let (key, entry) = (Key::of(from), self.entry(from)?);
        if let Some(slot) = carrier.producer.slot(&key) {
            return is_whole(entry.data_type, slot.bits).then(|| slot.clone());
        }
        let is_free = carrier.producer.channel.as_ref()?.fixed().is_none();
        let bits = self.pdos[from.device].width(entry.data_type);
        (is_free && is_mappable(entry, Flow::Transmit)).then(|| carrier.append(key, bits))
    }

    /// The ways in which a node could take one more slot from a carrier.
    fn join(&self, carrier: &Carrier, node: Node, slot: &Slot) -> Vec<Carrier> {
        let known = carrier.consumers.iter().position(|side| side.node == node);
        let sides = match (known, node) {
            (Some(known), _) => vec![carrier.consumers[known].clone()],
            (None, Node::Port(_)) => vec![Side::new(node, None)],
            (None, Node::Device(device)) => (self.free_channels(device, Flow::Receive))
                .filter(|it| it.fixed().is_none() || self.pdos[device].is_untouched)
                .map(|channel| Side::new(node, Some(channel)))
                .collect(),
        };
        let with = |mut side: Side| {
            let mut carrier = carrier.clone();
            side.insert(slot.clone());
            match known {
                Some(known) => carrier.consumers[known] = side,
                None => carrier.consumers.push(side),
            }
            carrier
        };
        let source = carrier.producer.channel.as_ref();
        let hears = |side: &Side| {
            let fixed = side.channel.as_ref().filter(|it| it.fixed().is_some());
            fixed.is_none_or(|it| {
                it.pinned_id() == source.and_then(DevicePdo::pinned_id)
                    && it.place_of(&slot.key) == Some((slot.bit_offset, slot.bits))
            })
        };
        sides.into_iter().filter(hears).map(with).collect()
    }

    /// Lets a port send an entry to a device.
    fn feed(&mut self, port: PortId, route: &Route, wanted: &Wanted) -> bool {
        let Route {
            to,
            trigger,
            tuning,
            ..
        } = *route;
        let Some(entry) = self.entry(to) else {
            return false;
        };
        let ours = Node::Port(port);
        let grow = |mut carrier: Carrier| {
            let is_free = carrier.consumers[0].channel.as_ref()?.fixed().is_none();
            (is_free
                && carrier.producer.node == ours
                && (carrier.trigger, carrier.tuning) == (trigger, tuning))
                .then_some(())?;
            let slot = carrier.append(Key::of(to), self.pdos[to.device].width(entry.data_type));
            carrier.consumers[0].insert(slot);
            Some(carrier)
        };
        let open = (self.carriers_of(to.device, Flow::Receive))
            .filter_map(|(position, carrier)| Some((Some(position), grow(carrier.clone())?)));
        let new = self
            .free_channels(to.device, Flow::Receive)
            .filter_map(|channel| {
                let mut carrier = Carrier {
                    trigger,
                    tuning,
                    consumers: vec![Side::new(Node::Device(to.device), Some(channel))],
                    ..Carrier::new(self.plant.port(port).network, Side::new(ours, None), to)
                };
                let Some(entries) = channel.fixed() else {
                    return Some((None, grow(carrier)?));
                };
                for &(address, bits) in entries {
                    let key = Key::entry(to.device, address);
                    let data_type = self
                        .plant
                        .entry(key.device, &key.point)
                        .map(|it| it.data_type);
                    let is_linked = data_type.is_some_and(|it| is_whole(it, bits))
                        && wanted.contains(&(port, Flow::Receive, key.clone()));
                    let slot = carrier.append(key, bits);
                    carrier.consumers[0].insert(slot);
                    if !is_linked {
                        carrier.producer.slots.pop();
                    }
                }
                let has_it = carrier.producer.slot(&Key::of(to)).is_some();
                has_it.then_some((None, carrier))
            });
        let possible = open.chain(new).filter(|(_, it)| self.is_possible(it));
        let chosen = possible.min_by_key(|(position, carrier)| {
            let useful = if position.is_none() {
                carrier.producer.slots.len()
            } else {
                0
            };
            (
                overwritten(carrier).count(),
                !self.terms.is_tight && self.would_hold_up(carrier),
                position.is_none(),
                Reverse(useful),
            )
        });
        self.accept(chosen)
    }

    fn accept(&mut self, proposal: Option<Proposal>) -> bool {
        match proposal {
            Some((Some(position), carrier)) => self.carriers.change(position, |it| *it = carrier),
            Some((None, carrier)) => _ = self.carriers.push(carrier),
            None => return false,
        }
        true
    }

    /// Whether every device on a carrier can map its side, under one CAN-ID.
    fn is_possible(&self, carrier: &Carrier) -> bool {
        let channels = carrier.sides().filter_map(|(_, it)| it.channel.as_ref());
        let pinned: BTreeSet<u16> = channels.filter_map(DevicePdo::pinned_id).collect();
        let can_map = |(flow, side): (Flow, &Side)| {
            let (Node::Device(device), Some(channel)) = (side.node, &side.channel) else {
                let mapping = side.mapping(carrier.bits, |_| Some(Address::default()), |_| true);
                return mapping.is_some_and(|it| it.len() <= MAX_ENTRIES.into());
            };
            let Mapping::Free { entries } = channel.mapping else {
                return true;
            };
            let pdos = &self.pdos[device];
            let suits = |slot: &Slot| {
                let entry = self.plant.entry(device, &slot.key.point);
                slot.bit_offset.is_multiple_of(pdos.granularity)
                    && entry.is_some_and(|it| {
                        is_mappable(it, flow) && pdos.width(it.data_type) == slot.bits
                    })
            };
            let mapping = self.device_mapping(device, carrier, side);
            side.slots.iter().all(suits) && mapping.is_some_and(|it| it.len() <= entries)
        };
        self.fits_its_way(carrier) && pinned.len() <= 1 && carrier.sides().all(can_map)
    }

    pub(super) fn device_mapping(
        &self,
        device: usize,
        carrier: &Carrier,
        side: &Side,
    ) -> Option<Vec<u32>> {
        let dummies = &self.plant.devices[device].file.as_ref()?.info.dummies;
        let granularity = self.pdos[device].granularity;
        let has_dummy = |it: DataType| {
            dummies.contains(&it) && it.bits().is_some_and(|it| u16::from(it) >= granularity)
        };
        side.mapping(carrier.bits, Key::address, has_dummy)
    }

    pub(super) fn carriers_of(
        &self,
        device: usize,
        flow: Flow,
    ) -> impl Iterator<Item = (usize, &Carrier)> {
        self.carriers.of(Node::Device(device), flow)
    }

    fn free_channels(&self, device: usize, flow: Flow) -> impl Iterator<Item = &DevicePdo> {
        let used: BTreeSet<u16> = (self.carriers_of(device, flow))
            .filter_map(|(_, it)| it.side(Node::Device(device), flow)?.channel.as_ref())
            .map(|channel| channel.number)
            .collect();
        let channels = self.pdos[device].towards(flow);
        channels.filter(move |it| it.obstacle.is_none() && !used.contains(&it.number))
    }

    fn no_pdo(&self, end: &End, flow: Flow) -> Problem {
        let mut reasons: BTreeMap<&str, Vec<String>> = BTreeMap::new();
        let address = Key::of(end).address().unwrap_or_default();
        for channel in self.pdos[end.device].towards(flow) {
            let reason = channel.obstacle.unwrap_or(match channel.mapping {
                Mapping::Free { .. } => "is full",
                _ if channel.has_fixed(address) => "is taken, or maps only a part of it",
                _ => "has a fixed mapping without it",
            });
            reasons.entry(reason).or_default().push(channel.name());
        }
        let reasons = reasons
            .iter()
            .map(|(reason, names)| match names.as_slice() {
                [name] => format!("{name} {reason}"),
                _ => format!("each of {} {reason}", names.join(", ")),
            });
        let help = reasons.reduce(|all, next| format!("{all}; {next}"));
        let device = &self.plant.devices[end.device].name;
        let message = format!("`{device}` has no PDO left for {}", self.title(end));
        Problem::at(&end.span, message)
            .help(help.unwrap_or("its file describes no PDO in this direction".into()))
    }

    /// A fixed RPDO writes all its entries, linked or not.
    fn check_overwrites(&mut self) -> Result<()> {
        for carrier in self.carriers.iter() {
            for (channel, key, address) in overwritten(carrier) {
                let device = &self.plant.devices[key.device];
                let entry = self.plant.entry(key.device, &key.point);
                let message = format!(
                    "{} of `{}` has a fixed mapping, so this link also writes zero to {address}{}",
                    channel.name(),
                    device.name,
                    entry.map_or(String::new(), |it| format!(" ({})", it.name)),
                );
                let problem = Problem::at(&carrier.span, message);
                let setting = device.set.iter().find(|it| it.address == address);
                let value = setting.map(|it| it.data.clone()).or_else(|| {
                    let outputs = device.file.as_ref()?.outputs();
                    (entry.filter(|it| !outputs.withholds(it)))?.configured_bytes(device.node)
                });
                if self.targets.contains_key(key) {
                    return Err(problem.help("another link writes it, but cannot use this PDO"));
                }
                if value.is_some_and(|value| value.iter().any(|&byte| byte != 0)) {
                    return Err(problem
                        .help("that would undo its configured value: link that entry as well"));
                }
                self.warnings.push(problem.help("link that entry as well"));
            }
        }
        Ok(())
    }

    fn warn_of_direct(&mut self, route: &Route) {
        if self.plant.links[route.link].on_loss.is_none() {
            let (to, from) = (
                self.title(route.to),
                &self.plant.devices[route.from.device].name,
            );
            let message = format!("this link is direct: {to} keeps its value if `{from}` is lost");
            self.warnings.push(Problem::at(&route.to.span, message).help(
                "accept that with on_loss = \"hold\", or state a value to send it through a gateway",
            ));
        }
    }
}

/// The entries that a port's PDO fills with zeros.
fn overwritten(carrier: &Carrier) -> impl Iterator<Item = (&DevicePdo, &Key, Address)> {
    let is_ours = matches!(carrier.producer.node, Node::Port(_));
    let sides = carrier.consumers.iter().filter(move |_| is_ours);
    sides.flat_map(move |side| {
        side.slots.iter().filter_map(move |slot| {
            let address = slot.key.address()?;
            let is_sent = carrier.producer.slot(&slot.key).is_some();
            (!is_sent && !is_dummy(address, slot.bits.into())).then_some(())?;
            Some((side.channel.as_ref()?, &slot.key, address))
        })
    })
}
