//! Nodes on one half-duplex wire at 100 Mbit/s.

use std::collections::{BTreeMap, VecDeque};

use fieldspan_od::{Abort, Address, Dictionary, Instant, Span, concise, image};
use fieldspan_powerlink::mn::{ManagerEvent, objects::MANAGER};
use fieldspan_powerlink::objects::NETWORK;
use fieldspan_powerlink::{Event, NmtState, Node, OBJECTS};

use super::{Device, IO_MODULE, Rig};

pub type Values = Vec<(u16, u8, u64)>;
pub const MN: u8 = 240;

pub struct Station {
    pub node: Box<Node>,
    pub device: Device,
    pub is_plugged: bool,
}

/// The description of a network. Each node exchanges `bytes` bytes with its own part of the MN's images.
#[derive(Clone)]
pub struct Plan {
    pub values: Values,
    pub files: BTreeMap<u8, Vec<u8>>,
    /// The index, node and contents of the lists in 2420h and 2421h.
    pub lists: Vec<(u16, u8, Values)>,
}

/// Mapping entries for `bytes` bytes of an image from `offset` on, in the widest type that fits.
fn mapping(index: u16, first: u16, offset: usize, bytes: usize) -> Values {
    let (base, size) = if bytes.is_multiple_of(8) {
        (first + 0x440, 8)
    } else {
        (first + 0x40, 1)
    };
    let entries = (0..bytes / size).map(|n| {
        let number = (offset / size + n) as u64;
        let address = (u64::from(base) + number / 254) | (number % 254 + 1) << 16;
        (
            index,
            n as u8 + 1,
            address | ((n * size * 8) as u64) << 32 | (8 * size as u64) << 48,
        )
    });
    entries.chain([(index, 0, (bytes / size) as u64)]).collect()
}

/// What the MN writes to a node.
pub fn configuration(cycle: u64, bytes: usize) -> Values {
    let limit = bytes.max(36) as u64;
    let stamp = vec![
        (0x1020, 1, 77),
        (0x1006, 0, cycle),
        (0x1F98, 4, limit),
        (0x1F98, 5, limit),
    ];
    [
        stamp,
        mapping(0x1600, 0xA480, 0, bytes),
        mapping(0x1A00, 0xA000, 0, bytes),
    ]
    .concat()
}

pub fn file(values: &Values) -> Vec<u8> {
    let encode = |&(index, sub, value): &(u16, u8, u64)| {
        let field = fieldspan_od::table::find(&[IO_MODULE, OBJECTS, NETWORK], index)
            .and_then(|it| it.field(sub));
        let size = field.and_then(|it| it.data_type.size()).unwrap_or(4);
        (
            Address::new(index, sub),
            value.to_le_bytes()[..size].to_vec(),
        )
    };
    let (entries, mut file): (Vec<_>, _) = (values.iter().map(encode).collect(), Vec::new());
    concise::encode(entries.iter().map(|(at, data)| (*at, &data[..])), &mut file);
    file
}

impl Plan {
    /// Nodes 1 to `count`, all mandatory.
    pub fn new(count: u8, cycle: u64, bytes: usize) -> Self {
        let mut values = vec![(0x1006, 0, cycle), (0x1F89, 1, 10_000), (0x1F89, 3, 10_000)];
        let mut files = BTreeMap::new();
        for id in 1..=count {
            let (channel, offset) = (u16::from(id) - 1, (usize::from(id) - 1) * bytes);
            let limit = bytes.max(36) as u64;
            values.extend([
                (0x1F81, id, 0xF),
                (0x1F26, id, 77),
                (0x1F8B, id, limit),
                (0x1F8D, id, limit),
            ]);
            values.extend([
                (0x1400 + channel, 1, id.into()),
                (0x1800 + channel, 1, id.into()),
            ]);
            values.extend(mapping(0x1600 + channel, 0xA480, offset, bytes));
            values.extend(mapping(0x1A00 + channel, 0xA000, offset, bytes));
            files.insert(id, file(&configuration(cycle, bytes)));
        }
        let lists = Vec::new();
        Self {
            values,
            files,
            lists,
        }
    }

    pub fn with(mut self, values: &[(u16, u8, u64)]) -> Self {
        self.values.extend(values);
        self
    }

    pub fn with_list(mut self, index: u16, node: u8, values: &[(u16, u8, u64)]) -> Self {
        self.lists.push((index, node, values.to_vec()));
        self
    }

    pub fn device(&self) -> Device {
        let mut device = Device::new(&[MANAGER, OBJECTS, NETWORK], &self.values);
        let files = self.files.iter().map(|it| (0x1F22, *it.0, it.1.clone()));
        let lists = self.lists.iter().map(|it| (it.0, it.1, file(&it.2)));
        for (index, id, file) in files.chain(lists) {
            let address = Address::new(index, id);
            device.dictionary.stage(address, 0, &file).unwrap();
            device.dictionary.commit(address).unwrap();
        }
        device
    }
}

#[derive(Default)]
pub struct Segment {
    /// By the last byte of their MAC address, which for most is the node ID.
    pub stations: BTreeMap<u8, Station>,
    /// In nanoseconds.
    pub now: u64,
    free: u64,
    /// The time at which each frame ends, its sender, and the frame.
    flying: VecDeque<(u64, u8, Vec<u8>)>,
    /// The time at which each frame began.
    pub log: Vec<(u64, Vec<u8>)>,
    /// Every so many SDO frames, one is lost, and one comes twice.
    pub sdo_trouble: Option<usize>,
    sdo_frames: usize,
    /// An NMT command that reaches no node.
    pub ignored_command: Option<u8>,
    /// No CN has an earlier deadline.
    next_check: u64,
}

fn nanos(instant: Instant) -> u64 {
    instant.as_micros().saturating_mul(1000)
}

impl Segment {
    /// The MN and all nodes that it has a file for, just switched on.
    pub fn of(plan: &Plan) -> Self {
        let mut wire = Self::default();
        wire.add(MN, MN, plan.device());
        for &id in plan.files.keys() {
            wire.add(id, id, Rig::device(&[]));
        }
        wire
    }

    pub fn running(plan: &Plan) -> Self {
        let mut wire = Self::of(plan);
        wire.boot();
        wire
    }

    pub fn add(&mut self, key: u8, id: u8, mut device: Device) {
        let mut node = Box::new(Node::new());
        node.configure(id, &mut device).unwrap();
        node.set_mac([2, 0, 0, 0, 0, key]);
        let is_plugged = true;
        self.stations.insert(
            key,
            Station {
                node,
                device,
                is_plugged,
            },
        );
        self.act(key, |node, now, device| node.start(now, device));
    }

    pub fn act<T>(&mut self, key: u8, act: impl FnOnce(&mut Node, Instant, &mut Device) -> T) -> T {
        let station = self.stations.get_mut(&key).unwrap();
        let now = Instant::from_micros(self.now / 1000);
        let outcome = act(&mut station.node, now, &mut station.device);
        station.device.calls.clear();
        if key != MN {
            self.next_check = self.next_check.min(nanos(station.node.next_deadline()));
        }
        let is_plugged = station.is_plugged;
        for frame in std::mem::take(&mut station.device.sent) {
            if is_plugged {
                self.inject(key, frame);
            }
        }
        outcome
    }

    pub fn inject(&mut self, sender: u8, frame: Vec<u8>) {
        let start = self.free.max(self.now);
        self.free = start + (frame.len() as u64 + 24) * 80;
        self.log.push((start, frame.clone()));
        let is_ignored = (frame[14], frame[17], Some(frame[18])) == (6, 4, self.ignored_command);
        let mut copies = usize::from(!is_ignored);
        if let (Some(every), 6, 5) = (self.sdo_trouble, frame[14], frame[17]) {
            self.sdo_frames += 1;
            copies = [0, 1, 2].get(self.sdo_frames % every).copied().unwrap_or(1);
        }
        for _ in 0..copies {
            self.flying
                .push_back((self.free - 960, sender, frame.clone()));
        }
    }

    fn step(&mut self, end: u64) {
        let arrival = self.flying.front().map_or(u64::MAX, |frame| frame.0);
        let manager = nanos(self.stations[&MN].node.next_deadline());
        self.now = self
            .now
            .max(end.min(arrival).min(manager).min(self.next_check));
        if arrival <= self.now {
            let (_, sender, frame) = self.flying.pop_front().unwrap();
            // Large networks are slow to test if every node looks at every other's frames.
            let is_large = self.stations.len() > 12;
            let keys = match (frame[14], sender, frame[15]) {
                (3 | 6, MN, to @ ..=239) if is_large => vec![to],
                (5, MN, _) if is_large && frame[17] == 0x1D && frame[21] != 0 => vec![frame[21]],
                (_, ..=239, _) if is_large => vec![MN],
                _ => self.stations.keys().copied().collect(),
            };
            for key in keys {
                if key != sender && self.stations.get(&key).is_some_and(|it| it.is_plugged) {
                    self.act(key, |node, now, device| node.receive(now, &frame, device));
                }
            }
        } else if manager <= self.now {
            self.act(MN, |node, now, device| node.poll(now, device));
        } else if self.next_check <= self.now {
            self.next_check = u64::MAX;
            for key in self.stations.keys().copied().collect::<Vec<_>>() {
                self.act(key, |node, now, device| node.poll(now, device));
            }
        }
    }

    pub fn run(&mut self, millis: u64) {
        let end = self.now + millis * 1_000_000;
        while self.now < end {
            self.step(end);
        }
    }

    #[track_caller]
    pub fn until(&mut self, most_millis: u64, mut is_over: impl FnMut(&mut Self) -> bool) {
        let end = self.now + most_millis * 1_000_000;
        while !is_over(self) {
            assert!(
                self.now < end,
                "it never happened: {:#?}",
                self.stations[&MN].device.events
            );
            self.run(1);
        }
    }

    /// Runs until all that are plugged in are Operational, and a little longer.
    #[track_caller]
    pub fn boot(&mut self) {
        self.until(20_000, |wire| {
            let mut plugged = wire.stations.values().filter(|it| it.is_plugged);
            plugged.all(|it| it.node.state() == NmtState::Operational)
        });
        self.run(3 * self.read(MN, 0x1006, 0).div_ceil(1000));
    }

    pub fn plug(&mut self, key: u8, is_plugged: bool) {
        self.stations.get_mut(&key).unwrap().is_plugged = is_plugged;
    }

    pub fn state(&self, key: u8) -> NmtState {
        self.stations[&key].node.state()
    }

    pub fn read(&self, key: u8, index: u16, sub: u8) -> u64 {
        let (station, address) = (&self.stations[&key], Address::new(index, sub));
        let entry = station.device.dictionary.entry(address).unwrap();
        station.node.live(address, entry).unwrap().value
    }

    pub fn write(&mut self, key: u8, index: u16, sub: u8, value: u64) -> Result<(), Abort> {
        self.act(key, |node, now, device| {
            node.write(now, Address::new(index, sub), value, device)
        })
    }

    /// Through 1F9Fh.
    pub fn command(&mut self, command: u64, target: u8) -> Result<(), Abort> {
        self.write(MN, 0x1F9F, 2, command)?;
        self.write(MN, 0x1F9F, 3, target.into())?;
        self.write(MN, 0x1F9F, 1, 1)
    }

    pub fn set_inputs(&mut self, key: u8, bytes: &[u8]) {
        self.act(key, |node, _, device| {
            let memory = device.dictionary.memory_mut();
            memory[..bytes.len()].copy_from_slice(bytes);
            node.memory_changed(Span::new(0, bytes.len()), memory);
        });
    }

    pub fn outputs(&self, key: u8, len: usize) -> &[u8] {
        &self.stations[&key].device.dictionary.memory()[image::OUTPUTS..][..len]
    }

    /// What the MN has said of the network since the last call.
    pub fn events(&mut self) -> Vec<ManagerEvent> {
        let device = &mut self.stations.get_mut(&MN).unwrap().device;
        device.said.clear();
        let events = device.events.drain(..);
        let of_manager = |event| match event {
            Event::Manager(event) => Some(event),
            _ => None,
        };
        events.filter_map(of_manager).collect()
    }

    /// As [`Self::events`], in words and with the findings. `true` marks a fault.
    pub fn said(&mut self) -> Vec<(String, bool)> {
        let device = &mut self.stations.get_mut(&MN).unwrap().device;
        device.events.clear();
        std::mem::take(&mut device.said)
    }

    pub fn faults(&mut self) -> Vec<String> {
        let faults = self.said().into_iter().filter(|it| it.1);
        faults.map(|it| it.0).collect()
    }

    /// The frames on record that have these bytes at these offsets.
    pub fn frames(&self, pattern: &[(usize, u8)]) -> Vec<&(u64, Vec<u8>)> {
        let matches = |frame: &[u8]| pattern.iter().all(|&(at, byte)| frame[at] == byte);
        self.log
            .iter()
            .filter(|(_, frame)| matches(frame))
            .collect()
    }

    /// Checks that every node exchanges its own bytes with the MN.
    #[track_caller]
    pub fn assert_data_flows(&mut self, count: u8, bytes: usize) {
        let salt = self.now as usize / 1_000_000;
        let image: Vec<_> = (0..usize::from(count) * bytes)
            .map(|n| ((n + salt) % 251) as u8)
            .collect();
        self.set_inputs(MN, &image);
        for (id, part) in (1..=count).zip(image.chunks(bytes)) {
            self.set_inputs(id, part);
        }
        self.run(4 * self.read(MN, 0x1006, 0).div_ceil(1000));
        assert_eq!(self.outputs(MN, image.len()), image);
        for (id, part) in (1..=count).zip(image.chunks(bytes)) {
            assert_eq!(self.outputs(id, bytes), part, "node {id}");
        }
    }
}
