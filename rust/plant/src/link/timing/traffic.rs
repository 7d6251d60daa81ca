//! All that is sent while a plant runs, as streams.

use std::collections::{BTreeMap, HashMap};

use fieldspan_od::mapping::Flow;
use fieldspan_powerlink::limits::{MIN_MTU, PRES_LATENCY_NS};

use super::streams::{Cause, Event, Release, Stream, Streams};
use super::wire::{can_frame, ethernet_frame, poll_frame};
use super::{INHIBIT_UNIT, MILLISECOND, Nanos, nanos};
use crate::build::{Frame, Node, Supervision};
use crate::diagnostic::Span;
use crate::link::Linker;
use crate::link::device_pdos::LAST_SYNCHRONOUS;
use crate::plant::{MN, Plant};

/// How often a device with no file is taken to repeat its PDOs.
const FOREIGN_REPEAT_MS: u16 = 100;
/// The wait for the PRes of a CN that is no gateway: POWERLINK's default for 1F92h.
const PRES_TIMEOUT: Nanos = 25_000;

pub(super) struct Traffic<'a> {
    plant: &'a Plant,
    pub streams: Streams,
    /// A stream and a network, to its copy there and the copies before that, with itself.
    ways: HashMap<(usize, usize), Vec<usize>>,
    /// For each network, the streams that bring its SYNC; on POWERLINK, its cycle.
    pub syncs: Vec<Vec<usize>>,
    /// For each POWERLINK network, the time of a cycle that its CNs may take to answer.
    pub answers: Vec<Nanos>,
    /// By carrier.
    pub pdos: HashMap<usize, usize>,
}

/// When a PDO is sent.
#[derive(Clone, Copy, Debug)]
pub(in crate::link) struct Sending {
    pub transmission: u8,
    /// In 100 microseconds.
    pub inhibit: u16,
    pub event_timer_ms: u16,
}

impl<'a> Traffic<'a> {
    pub fn of(linker: &Linker<'a>) -> Self {
        let networks = &linker.plant.networks;
        let mut this = Self {
            plant: linker.plant,
            streams: Streams {
                all: Vec::new(),
                responses: vec![0; networks.len()],
                holds: BTreeMap::new(),
            },
            ways: HashMap::new(),
            syncs: vec![Vec::new(); networks.len()],
            answers: vec![0; networks.len()],
            pdos: HashMap::new(),
        };
        for (network, it) in networks.iter().enumerate() {
            if !it.protocol.is_can() {
                this.add_cycle(linker, network);
            } else if it.logical == network {
                this.add_services(linker, network);
            }
        }
        this.add_pdos(linker);
        this
    }

    /// The streams that take a stream's frames to a network.
    pub fn way(&self, stream: usize, network: usize) -> &[usize] {
        self.ways.get(&(stream, network)).map_or(&[], |it| it)
    }

    /// Adds a stream, and its copies beyond each bridge that can pass it on.
    fn add(&mut self, stream: Stream, bytes: usize) -> usize {
        let (first, plant) = (self.streams.all.len(), self.plant);
        self.ways.insert((first, stream.network), vec![first]);
        self.streams.all.push(stream);
        let mut next = first;
        while let Some(Stream { network, .. }) = self.streams.all.get(next) {
            let from = *network;
            let bridges = plant.gateways.iter().filter_map(|it| it.bridge.as_ref());
            let bridges = bridges.filter(|it| it.networks.contains(&from));
            for &to in bridges.flat_map(|it| &it.networks) {
                if self.way(first, to).is_empty() && (bytes <= 8 || plant.networks[to].is_fd()) {
                    let way = [self.way(first, from), &[self.streams.all.len()]].concat();
                    self.ways.insert((first, to), way);
                    let original = &self.streams.all[first];
                    self.streams.all.push(Stream {
                        network: to,
                        length: can_frame(&plant.networks[to], bytes),
                        release: Release::Forwarded(next),
                        repeat: original.repeat,
                        name: original.name.clone(),
                        span: original.span.clone(),
                    });
                }
            }
            next += 1;
        }
        first
    }

    fn add_periodic(
        &mut self,
        (network, bytes): (usize, usize),
        period: Nanos,
        via: Vec<usize>,
        (name, span): (String, &Span),
    ) -> usize {
        let stream = Stream {
            network,
            length: can_frame(&self.plant.networks[network], bytes),
            release: Release::Cyclic(Cause { period, via }),
            repeat: Some(period),
            name,
            span: span.clone(),
        };
        self.add(stream, bytes)
    }

    /// One stream stands for the whole cycle, with an asynchronous frame of the full MTU.
    fn add_cycle(&mut self, linker: &Linker, network: usize) {
        let (plant, it) = (self.plant, &self.plant.networks[network]);
        let ports = plant.ports_on(network).map(|(id, _)| Node::Port(id));
        let devices = plant.devices_on(network).map(|(it, _)| Node::Device(it));
        let (mut frames, mut answers) = (ethernet_frame(0), 0);
        for node in ports.chain(devices).filter(|&it| linker.node_id(it) != MN) {
            for (flow, frame) in [(Flow::Receive, Frame::PReq), (Flow::Transmit, Frame::PRes)] {
                let carriers = linker.carriers.of(node, flow).map(|(_, it)| it);
                let bits = carriers.filter(|it| it.frame == Some(frame));
                let bits = bits.map(|it| it.bits).max().unwrap_or(0);
                frames += poll_frame(bits.div_ceil(8).into());
            }
            answers += node.port().map_or(PRES_TIMEOUT, |_| PRES_LATENCY_NS.into());
        }
        let schedule = linker.managed.schedules.get(&network);
        if let Some((polls, timeouts)) = schedule.map(|it| it.busiest_ns()) {
            (frames, answers) = (ethernet_frame(0) + polls, timeouts);
        }
        let mtu = schedule.map_or(MIN_MTU, |it| it.mtu);
        let period = it.cycle.map_or(1, nanos);
        self.streams.responses[network] = frames + answers;
        self.answers[network] = answers;
        self.syncs[network] = vec![self.streams.all.len()];
        self.streams.all.push(Stream {
            network,
            length: frames + ethernet_frame(0) + ethernet_frame(mtu.into()),
            release: Release::Cyclic(Cause {
                period,
                via: Vec::new(),
            }),
            repeat: Some(period),
            name: "the cycle".into(),
            span: it.span.clone(),
        });
    }

    /// The SYNC and the error control of a logical network.
    fn add_services(&mut self, linker: &Linker, network: usize) {
        let (plant, it) = (self.plant, &self.plant.networks[network]);
        let mut devices = plant.devices_within(network).map(|(_, it)| it);
        let home = (plant.manager_of(network).map(|it| plant.port(it).network))
            .or_else(|| Some(devices.find(|it| it.file.is_none())?.network))
            .unwrap_or(network);
        if let Some(cycle) = it.cycle {
            let subject = ("the SYNC".into(), &it.span);
            let sync = self.add_periodic((home, 0), nanos(cycle), Vec::new(), subject);
            for other in (0..plant.networks.len()).filter(|&it| plant.are_joined(it, network)) {
                self.syncs[other] = self.way(sync, other).to_vec();
            }
        }
        let ports = plant.ports_within(network).map(|(id, it)| {
            let period_ms = it.heartbeat_ms;
            let name = &plant.gateways[id.gateway].name;
            let supervision = Supervision::Heartbeat { period_ms };
            (it.network, supervision, name, &it.span)
        });
        let devices = (plant.devices_within(network))
            .map(|(n, it)| (it.network, linker.supervision[n], &it.name, &it.span));
        for (network, supervision, name, span) in ports.chain(devices) {
            let subject = || (format!("the error control of `{name}`"), span);
            let (period_ms, is_asked) = match supervision {
                Supervision::None | Supervision::Heartbeat { period_ms: 0 } => continue,
                Supervision::Heartbeat { period_ms } => (period_ms, false),
                Supervision::Guarding { period_ms } => (period_ms, true),
            };
            let (period, mut via) = (MILLISECOND * Nanos::from(period_ms), Vec::new());
            if is_asked {
                let request = self.add_periodic((home, 0), period, Vec::new(), subject());
                via = self.way(request, network).to_vec();
            }
            self.add_periodic((network, 1), period, via, subject());
        }
    }

    fn add_pdos(&mut self, linker: &Linker) {
        for (position, carrier) in linker.carriers.iter().enumerate() {
            let Some(frame @ Frame::Can(_)) = carrier.frame else {
                continue;
            };
            let mut sending = linker.sending(carrier);
            if carrier.is_foreign() {
                sending.event_timer_ms = FOREIGN_REPEAT_MS;
            }
            let subject = (format!("PDO {frame}"), &carrier.span);
            let stream = self.add_pdo(carrier.network, carrier.bits, sending, subject);
            if let Release::Event(event) = &mut self.streams.all[stream].release {
                event.is_foreign = carrier.is_foreign();
            }
            self.pdos.insert(position, stream);
        }
        for (position, device) in self.plant.devices.iter().enumerate() {
            let channels = linker.pdos[position].towards(Flow::Transmit);
            for channel in channels.filter(|it| linker.user_of(position, it).is_none()) {
                let Some((bits, sending)) = channel.unlinked else {
                    continue;
                };
                let name = format!("{} of `{}`", channel.name(), device.name);
                let subject = (name, &device.span);
                let stream = self.add_pdo(device.network, bits, sending, subject);
                let period = nanos(self.plant.networks[device.network].interval);
                let via = Vec::new();
                if let Release::Event(event) = &mut self.streams.all[stream].release {
                    event.causes.insert(Cause { period, via });
                    event.is_free = !linker.terms.is_bare;
                }
            }
        }
    }

    fn add_pdo(
        &mut self,
        network: usize,
        bits: u16,
        sending: Sending,
        (name, span): (String, &Span),
    ) -> usize {
        let (it, bytes) = (&self.plant.networks[network], bits.div_ceil(8).into());
        let (release, repeat) = match (it.cycle, sending.transmission) {
            (Some(cycle), syncs @ ..=LAST_SYNCHRONOUS) => {
                let period = nanos(cycle) * Nanos::from(syncs.max(1));
                let via = self.syncs[network].clone();
                let repeat = (syncs != 0).then_some(period);
                (Release::Cyclic(Cause { period, via }), repeat)
            }
            _ => {
                let inhibit = INHIBIT_UNIT * Nanos::from(sending.inhibit);
                let timer = MILLISECOND * Nanos::from(sending.event_timer_ms);
                let event = Event {
                    inhibit,
                    ..Event::default()
                };
                let repeat = (timer != 0).then_some(timer.max(inhibit));
                (Release::Event(event), repeat)
            }
        };
        let stream = Stream {
            network,
            length: can_frame(it, bytes),
            release,
            repeat,
            name,
            span: span.clone(),
        };
        self.add(stream, bytes)
    }
}
