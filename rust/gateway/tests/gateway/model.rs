//! Random plants and traffic, against a model that moves one bit at a time and compiles nothing.

use fieldspan_canopen::CanFrame;
use fieldspan_gateway::builder::PortBuilder;
use fieldspan_gateway::{Link, OnLoss, Protocol};
use fieldspan_od::Address;
use fieldspan_rigs::Random;
use fieldspan_rigs::gateway::{Rig, gateway};

const PORTS: usize = 3;
/// Each image has this many 64-bit words, and each port this many PDOs each way.
const WORDS: usize = 6;
/// Each sends two words.
const SOURCE_NODES: [u8; 3] = [0, 9, 10];
const OPERATIONAL: u8 = 5;

/// A mapping entry: where it starts in the image unless it is a dummy, and its bits.
type Piece = (Option<usize>, usize);

#[derive(Default)]
struct Port {
    rpdos: Vec<Vec<Piece>>,
    tpdos: Vec<Vec<Piece>>,
    links: Vec<Link>,
    outputs: [u64; WORDS],
    inputs: [u64; WORDS],
    operational: bool,
    busy: bool,
    states: [u8; 11],
    /// Output bytes that came before their node was good.
    early: Vec<usize>,
    /// `None` where a TPDO must go out whatever it holds.
    last_sent: [Option<u64>; WORDS],
    /// It has just left Operational.
    is_leaving: bool,
    /// The RPDOs whose last frame was too short.
    short: [bool; WORDS],
}

struct Model {
    ports: Vec<Port>,
    rig: Rig,
    random: Random,
}

fn bit(words: &[u64], n: usize) -> bool {
    words[n / 64] >> (n % 64) & 1 != 0
}

fn set_bit(words: &mut [u64], n: usize, value: bool) {
    words[n / 64] = words[n / 64] & !(1 << (n % 64)) | u64::from(value) << (n % 64);
}

fn mapping(random: &mut Random, word: usize) -> Vec<Piece> {
    let byte = |n| Some(64 * word + 8 * n);
    if random.below(3) > 0 {
        let start = random.below(2) * random.below(8);
        return (start..=start + random.below(8 - start))
            .map(|n| (byte(n), 8))
            .collect();
    }
    (0..=random.below(8))
        .map(|_| {
            let start = [
                None,
                byte(random.below(8)),
                Some(8 * random.below(8 * WORDS)),
            ][random.below(3)];
            (start, [8, 1 + random.below(8)][random.below(2)])
        })
        .collect()
}

fn entries(pieces: &[Piece], index: u16) -> Vec<u32> {
    let address = |start: Option<usize>| {
        start.map_or(Address::new(5, 0), |bit| {
            Address::new(index, (bit / 8) as u8 + 1)
        })
    };
    pieces
        .iter()
        .map(|&(start, bits)| address(start).to_mapping(bits as u8))
        .collect()
}

/// The image bit of each bit of a PDO.
fn layout(pieces: &[Piece]) -> Vec<Option<usize>> {
    let bits = |&(start, bits): &Piece| (0..bits).map(move |n| Some(start? + n));
    pieces.iter().flat_map(bits).collect()
}

/// Links that fill one input word.
fn links(random: &mut Random, word: usize) -> Vec<Link> {
    let unit = [64, 64, 8, 1][random.below(4)];
    let (mut links, mut target_bit) = (Vec::new(), 0);
    while target_bit < 64 {
        let bits = unit * (1 + random.below((64 - target_bit) / unit));
        let source = random.below(WORDS);
        let value = random.any() >> (64 - bits);
        links.push(Link {
            source_network: 1 + random.below(PORTS) as u8,
            source_node: SOURCE_NODES[source / 2],
            source: Address::new(0xA8C0, source as u8 + 1),
            source_bit: (unit * random.below((64 - bits) / unit + 1)) as u8,
            target_node: 0,
            target: Address::new(0xA440, word as u8 + 1),
            target_bit: target_bit as u8,
            bits: bits as u8,
            on_loss: [OnLoss::Value(0), OnLoss::Value(value), OnLoss::Hold][random.below(3)],
        });
        target_bit += bits;
    }
    links
}

impl Model {
    fn new(seed: u64) -> Self {
        let mut random = Random::new(seed);
        let (mut ports, mut builders) = (Vec::new(), Vec::new());
        for network in 1..=PORTS as u8 {
            let mut port = Port::default();
            let mut builder = PortBuilder::new(Protocol::Canopen, network, 1)
                .set(0x1016, 1, 0x09_FFFF)
                .set(0x1016, 2, 0x0A_FFFF)
                .set(0x1014, 0, 0x8000_0081);
            for (word, n) in (0..WORDS).zip(0..) {
                port.rpdos.push(mapping(&mut random, word));
                port.tpdos.push(mapping(&mut random, word));
                port.links.extend(links(&mut random, word));
                builder = builder
                    .rpdo(n, 0x200 + n, &entries(&port.rpdos[word], 0xA4C0))
                    .tpdo(n, 0x300 + n, &entries(&port.tpdos[word], 0xA040));
            }
            builders.push(port.links.iter().copied().fold(builder, PortBuilder::link));
            ports.push(port);
        }
        let rig = gateway(&builders);
        let mut model = Self { ports, rig, random };
        (0..PORTS).for_each(|port| model.lose(port, |_| true));
        model
    }

    /// Offers each linked bit from `source` to `value`, with its link, output bit and place in the link.
    fn carry(&mut self, source: usize, value: impl Fn(&Link, usize, usize) -> Option<bool>) {
        for Port { links, inputs, .. } in &mut self.ports {
            for link in links
                .iter()
                .filter(|link| usize::from(link.source_network) == source + 1)
            {
                let first = |address: Address, bit: u8| {
                    64 * usize::from(address.sub - 1) + usize::from(bit)
                };
                for n in 0..link.bits.into() {
                    if let Some(value) = value(link, first(link.source, link.source_bit) + n, n) {
                        set_bit(inputs, first(link.target, link.target_bit) + n, value);
                    }
                }
            }
        }
    }

    fn lose(&mut self, port: usize, lost: impl Fn(u8) -> bool) {
        self.ports[port]
            .early
            .retain(|byte| !lost(SOURCE_NODES[byte / 16]));
        self.carry(port, |link, _, n| match link.on_loss {
            OnLoss::Value(value) if lost(link.source_node) => Some(bit(&[value], n)),
            _ => None,
        });
    }

    fn arrive(&mut self, port: usize, bytes: Vec<usize>) {
        let Port {
            states, outputs, ..
        } = self.ports[port];
        let good = |node: u8| node == 0 || states[usize::from(node)] == OPERATIONAL;
        let (fresh, early): (Vec<_>, Vec<_>) = bytes
            .into_iter()
            .partition(|byte| good(SOURCE_NODES[byte / 16]));
        self.ports[port].early.extend(early);
        self.carry(port, |_, from, _| {
            fresh.contains(&(from / 8)).then(|| bit(&outputs, from))
        });
    }

    fn rpdo(&mut self, port: usize) {
        let (number, data) = (self.random.below(WORDS), self.random.any());
        // Sparse data often repeats itself, which must send nothing.
        let data = [data, data & 0x0101][self.random.below(2)];
        // A short frame also drops the early data of links that were compiled into one with its own.
        let len = match self.ports[port].early.is_empty() {
            true => self.random.below(40).min(8),
            false => 8,
        };
        self.rig.receive(
            port,
            &CanFrame::new(0x200 + number as u32, &data.to_le_bytes()[..len]),
        );
        let layout = layout(&self.ports[port].rpdos[number]);
        let bytes: Vec<usize> = layout.iter().flatten().map(|bit| bit / 8).collect();
        if !self.ports[port].operational {
            return;
        }
        let is_short = layout.len() > 8 * len;
        if !std::mem::replace(&mut self.ports[port].short[number], is_short) && is_short {
            self.carry(port, |link, from, n| {
                let whole = from - n..from - n + usize::from(link.bits);
                let is_lost = |from: usize| bytes.contains(&(from / 8));
                match link.on_loss {
                    OnLoss::Value(0) => is_lost(from).then_some(false),
                    OnLoss::Value(value) => whole.clone().any(is_lost).then(|| bit(&[value], n)),
                    OnLoss::Hold => None,
                }
            });
        } else if !is_short {
            for (n, to) in layout.iter().enumerate() {
                to.inspect(|&to| set_bit(&mut self.ports[port].outputs, to, bit(&[data], n)));
            }
            self.arrive(port, bytes);
        }
    }

    fn heartbeat(&mut self, port: usize) {
        let (node, state) = (
            9 + self.random.below(2) as u8,
            [0, 0x7F, 5, 5, 5, 5][self.random.below(6)],
        );
        self.rig
            .receive(port, &CanFrame::new(0x700 + u32::from(node), &[state]));
        let old = std::mem::replace(&mut self.ports[port].states[usize::from(node)], state);
        if state == OPERATIONAL {
            let early = std::mem::take(&mut self.ports[port].early);
            self.arrive(port, early);
        } else if state == 0 || state != old {
            self.lose(port, |source| source == node);
        }
    }

    fn command(&mut self, port: usize) {
        let start = self.random.below(5) > 0 || self.ports[port].busy;
        self.rig.receive(
            port,
            &CanFrame::new(0, &[if start { 0x01 } else { 0x80 }, 1]),
        );
        match (
            std::mem::replace(&mut self.ports[port].operational, start),
            start,
        ) {
            (false, true) => self.ports[port].last_sent = [None; WORDS],
            (true, false) => {
                self.ports[port].is_leaving = true;
                self.lose(port, |_| true);
            }
            _ => {}
        }
    }

    fn remap(&mut self, port: usize) {
        let (number, word) = (self.random.below(WORDS), self.random.below(WORDS));
        let (pieces, n) = (mapping(&mut self.random, word), number as u16);
        let mut writes = vec![(0x1800, 1, 1 << 31), (0x1A00, 0, 0)];
        writes.extend(
            (1..)
                .zip(entries(&pieces, 0xA040))
                .map(|(sub, entry)| (0x1A00, sub, entry)),
        );
        writes.extend([
            (0x1A00, 0, pieces.len() as u32),
            (0x1800, 1, 0x300 + number as u32),
        ]);
        let Rig { device, wire } = &mut self.rig;
        for (index, sub, value) in writes {
            device
                .write(
                    wire.now,
                    port,
                    Address::new(index + n, sub),
                    value.into(),
                    wire,
                )
                .unwrap();
        }
        (
            self.ports[port].tpdos[number],
            self.ports[port].last_sent[number],
        ) = (pieces, None);
    }

    fn step(&mut self) {
        self.rig.advance(2000);
        let port = self.random.below(PORTS);
        match self.random.below(40) {
            0..5 => self.heartbeat(port),
            5..8 => self.command(port),
            8 => self.remap(port),
            9..12 => {
                self.ports[port].busy = self.random.below(4) == 0;
                let action = if self.ports[port].busy {
                    "busy"
                } else {
                    "ready"
                };
                self.rig.perform(&format!("{port}/{action}"));
            }
            _ => self.rpdo(port),
        }
        // Values on loss take a call for each TPDO.
        while self.rig.device.next_deadline() <= self.rig.wire.now {
            self.rig.device.poll(self.rig.wire.now, &mut self.rig.wire);
        }
    }

    fn due_frames(&mut self) -> Vec<(usize, CanFrame)> {
        let mut frames = Vec::new();
        let ports = self.ports.iter_mut().enumerate();
        for (n, port) in ports.filter(|(_, it)| it.operational && !it.busy || it.is_leaving) {
            let mut inputs = port.inputs;
            if std::mem::take(&mut port.is_leaving) {
                for link in &port.links {
                    let first =
                        64 * usize::from(link.target.sub - 1) + usize::from(link.target_bit);
                    if let OnLoss::Value(value) = link.on_loss {
                        (0..link.bits.into())
                            .for_each(|n| set_bit(&mut inputs, first + n, bit(&[value], n)));
                    }
                }
            }
            for (number, pieces) in port.tpdos.iter().enumerate() {
                let layout = layout(pieces);
                let bits = layout
                    .iter()
                    .rev()
                    .map(|from| from.is_some_and(|from| bit(&inputs, from)));
                let data = bits.fold(0, |data, bit| data << 1 | u64::from(bit));
                if port.last_sent[number].replace(data) != Some(data) {
                    let payload = &data.to_le_bytes()[..layout.len().div_ceil(8)];
                    frames.push((n, CanFrame::new(0x300 + number as u32, payload)));
                }
            }
        }
        frames
    }
}

#[test]
fn images_and_tpdos_follow_the_model() {
    let mut frames = 0;
    for seed in 0..60 {
        let mut model = Model::new(seed);
        for step in 0..600 {
            model.step();
            let mut sent = model.rig.take();
            sent.sort_by_key(|(port, frame)| (*port, frame.id));
            assert_eq!(sent, model.due_frames(), "seed {seed}, step {step}");
            frames += sent.len();
            for (n, port) in model.ports.iter().enumerate() {
                let image = |index| {
                    let word = |word| {
                        model
                            .rig
                            .device
                            .read(n, Address::new(index, word as u8 + 1))
                    };
                    std::array::from_fn(|n| word(n).unwrap())
                };
                let images = [image(0xA440), image(0xA8C0)];
                assert_eq!(
                    images,
                    [port.inputs, port.outputs],
                    "seed {seed}, step {step}"
                );
            }
        }
    }
    assert!(frames > 10_000, "only {frames} frames were compared");
}
