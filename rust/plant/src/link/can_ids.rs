//! CAN-IDs: the predefined one where there is one, else one that no node of the plant could want.

use std::collections::{BTreeSet, VecDeque};
use std::ops::Range;

use fieldspan_canopen::cob_id::INVALID;
use fieldspan_od::Address;
use fieldspan_od::mapping::Flow;

use super::Linker;
use super::carrier::Carrier;
use super::device_pdos::DevicePdo;
use crate::build::{Frame, Node};
use crate::diagnostic::{Problem, Result, Span};
use crate::plant::{Device, Plant, Priority};

pub(super) const LAST_ID: u16 = 0x7FF;
const FIRST_SDO: u16 = 0x580;
const PREDEFINED_PDOS: u16 = 4;

/// The CAN-ID of CiA 301's predefined connection set, for a PDO counted from 0.
pub(super) fn predefined(flow: Flow, number: u16, node: u8) -> Option<u16> {
    let first = if flow == Flow::Transmit { 0x180 } else { 0x200 };
    (number < PREDEFINED_PDOS).then(|| first + 0x100 * number + u16::from(node))
}

pub(super) fn all_predefined(flow: Flow, node: u8) -> impl Iterator<Item = u16> {
    (0..).map_while(move |number| predefined(flow, number, node))
}

pub(super) struct CanIds {
    /// For each network, the one whose pool it shares.
    logical: Vec<usize>,
    pools: Vec<Pool>,
}

/// The CAN-IDs of one logical network.
struct Pool {
    taken: BTreeSet<u16>,
    /// The predefined IDs of absent nodes from 127 down, then the free range above the SDOs.
    spare: VecDeque<u16>,
}

impl CanIds {
    pub fn new(linker: &Linker) -> Self {
        let plant = linker.plant;
        let pool = |network| {
            let ports = plant.ports_within(network).map(|(_, port)| port.node);
            let devices = plant.devices_within(network).map(|(_, device)| device.node);
            let present: BTreeSet<u8> = ports.chain(devices).collect();
            let absent = (1..=127).rev().filter(|node| !present.contains(node));
            let spare = absent.flat_map(|node| {
                all_predefined(Flow::Transmit, node).chain(all_predefined(Flow::Receive, node))
            });
            Pool {
                taken: (linker.pinned_ids(network).map(|(id, ..)| id))
                    .chain(linker.service_ids(network))
                    .collect(),
                spare: spare.chain(0x680..=0x6DF).collect(),
            }
        };
        Self {
            logical: plant.networks.iter().map(|it| it.logical).collect(),
            pools: (0..plant.networks.len()).map(pool).collect(),
        }
    }

    /// The first free one of `preferred`, else a spare one. With a priority, the lowest or highest spare one.
    pub fn take(
        &mut self,
        network: usize,
        priority: Option<Priority>,
        preferred: impl Iterator<Item = u16>,
        span: &Span,
    ) -> Result<Frame> {
        let Pool { taken, spare } = &self.pools[self.logical[network]];
        let free = spare.iter().copied().filter(|id| !taken.contains(id));
        let ranked = priority.and_then(|priority| match priority {
            Priority::High => free.min(),
            // Above the SDOs a download would starve it.
            Priority::Low => free.filter(|&id| id < FIRST_SDO).max(),
        });
        let id = self.try_take(network, ranked.into_iter().chain(preferred));
        id.map(Frame::Can).ok_or_else(|| {
            Problem::at(span, "the network has no CAN-ID left for this link")
                .help("spread the devices over more networks")
        })
    }

    pub fn try_take(
        &mut self,
        network: usize,
        preferred: impl Iterator<Item = u16>,
    ) -> Option<u16> {
        let Pool { taken, spare } = &mut self.pools[self.logical[network]];
        let mut candidates = preferred.chain(std::iter::from_fn(|| spare.pop_front()));
        candidates.find(|&id| taken.insert(id))
    }

    /// The next spare ID that SDOs cannot starve.
    pub fn next_spare(&self, network: usize) -> Option<u16> {
        let Pool { taken, spare } = &self.pools[self.logical[network]];
        let mut ids = spare.iter().copied();
        ids.find(|id| *id < FIRST_SDO && !taken.contains(id))
    }

    /// The most consecutive IDs within `range` that nothing has, and no device's file or `set` names.
    pub fn longest_free_run(&self, plant: &Plant, network: usize, range: Range<u16>) -> Range<u16> {
        let mut used = self.pools[self.logical[network]].taken.clone();
        used.extend(
            plant
                .devices_within(network)
                .flat_map(|(_, it)| named_ids(it)),
        );
        let mut start = range.start;
        let ends = used.range(range.clone()).chain([&range.end]);
        let runs = ends.map(|&end| std::mem::replace(&mut start, end + 1)..end);
        runs.max_by_key(|run| run.len()).unwrap_or_default()
    }

    /// Keeps an ID that a device uses for something else.
    pub fn reserve(&mut self, network: usize, id: u16) -> bool {
        self.pools[self.logical[network]].taken.insert(id)
    }
}

/// The CAN-IDs that a device has before or after its boot, or that someone only has to turn on.
fn named_ids(device: &Device) -> impl Iterator<Item = u16> {
    let is_cob_id = |Address { index, sub }| {
        matches!(
            (index, sub),
            (0x1005 | 0x1012 | 0x1014, 0)
                | (0x1028 | 0x1F02, 1..)
                | (0x1200..0x1300, 1 | 2)
                | (0x1400..0x1600 | 0x1800..0x1A00, 1)
        )
    };
    let entries = device.file.iter().flat_map(|it| it.entries());
    let stated = entries
        .filter(move |it| is_cob_id(it.address))
        .flat_map(|it| [it.default_number(device.node), it.number(device.node)]);
    let set = device.set.iter().filter(move |it| is_cob_id(it.address));
    let values = stated
        .flatten()
        .chain(set.filter_map(|it| device.setting(it.address)));
    values.map(|it| it as u16 & LAST_ID)
}

impl Linker<'_> {
    /// The CAN-IDs that devices use whatever we write, each with its device and PDO.
    fn pinned_ids(&self, network: usize) -> impl Iterator<Item = (u16, usize, &DevicePdo)> {
        self.plant.devices_within(network).flat_map(|(device, _)| {
            let channels = self.pdos[device].channels.iter();
            channels.filter_map(move |channel| Some((channel.pinned_id()?, device, channel)))
        })
    }

    /// The CAN-IDs of SYNC, TIME, EMCY and SDO on the devices that nobody configures.
    fn service_ids(&self, network: usize) -> impl Iterator<Item = u16> {
        let devices = self.plant.devices_within(network);
        let untouched = devices.filter(|&(position, _)| self.pdos[position].is_untouched);
        untouched.flat_map(|(_, device)| {
            let entries = device.file.iter().flat_map(|it| it.entries());
            let entries = entries.filter(|it| {
                let Address { index, sub } = it.address;
                matches!(
                    (index, sub),
                    (0x1005 | 0x1012 | 0x1014, 0) | (0x1200..0x1300, 1 | 2)
                )
            });
            let ids = entries.filter_map(|it| it.number(device.node));
            ids.filter(|&it| it as u32 & INVALID == 0)
                .map(|it| it as u16)
        })
    }

    pub(super) fn assign_can_ids(&mut self, can_ids: &mut CanIds) -> Result<()> {
        // Those that must move go last, and take what the others have left.
        let mut order: Vec<usize> = (0..self.carriers.len()).collect();
        order.sort_by_cached_key(|&it| self.is_misread_on_own_id(&self.carriers[it]));
        for position in order {
            let carrier = &self.carriers[position];
            if carrier.frame.is_some() {
                continue;
            }
            let mut channels = carrier.sides().filter_map(|(_, side)| match side.node {
                Node::Device(device) => Some((&self.plant.devices[device], side.channel.as_ref()?)),
                Node::Port(_) => None,
            });
            let own = (channels.next())
                .map(|(device, it)| (it.pinned_id(), predefined(it.flow, it.number, device.node)));
            let (pinned, preferred) = own.unwrap_or_default();
            let preferred = match preferred.filter(|_| self.is_misread_on_own_id(carrier)) {
                Some(own) => self.ids_in_place_of(own, carrier, can_ids),
                None => Vec::from_iter(preferred),
            };
            let frame = match pinned.or_else(|| channels.find_map(|(_, it)| it.pinned_id())) {
                Some(id) => self.check_pinned(carrier, id).map(|()| Frame::Can(id))?,
                None => can_ids.take(
                    carrier.network,
                    carrier.tuning.priority,
                    preferred.into_iter(),
                    &carrier.span,
                )?,
            };
            drop(channels);
            self.carriers.change(position, |it| it.frame = Some(frame));
        }
        Ok(())
    }

    /// No PDO outside the carrier may be stuck on its CAN-ID.
    fn check_pinned(&self, carrier: &Carrier, id: u16) -> Result<()> {
        let is_part = |device, channel: &DevicePdo| {
            let side = carrier.side(Node::Device(device), channel.flow);
            side.and_then(|side| side.channel.as_ref())
                .is_some_and(|it| it.number == channel.number)
        };
        let mut pinned = self.pinned_ids(carrier.network);
        // A DCF may have set a device up to listen to it.
        let listens = |device: usize, it: &DevicePdo| {
            let is_set_up = it.kept_id.is_some() || self.pdos[device].is_untouched;
            it.flow == Flow::Receive && is_set_up && carrier.producer.channel.is_some()
        };
        match pinned.find(|&(it, device, channel)| it == id && !is_part(device, channel) && !listens(device, channel)) {
            Some((_, device, channel)) => Err(Problem::at(
                &carrier.span,
                format!(
                    "this link needs the fixed CAN-ID {id:03X}h, which {} of `{}` has too",
                    channel.name(),
                    self.plant.devices[device].name
                ),
            )
            .help("both COB-IDs are read-only or set by a DCF: change the DCF, or put the devices on different networks")),
            None => Ok(()),
        }
    }
}
