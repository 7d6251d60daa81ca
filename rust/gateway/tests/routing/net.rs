//! Gateways and devices on their wires.

use std::collections::{BTreeMap, VecDeque};

use fieldspan_canopen::CanFrame;
use fieldspan_gateway::builder::{PortBuilder, configuration};
use fieldspan_gateway::storage::{FlashRequest, Restart};
use fieldspan_gateway::{Event, Gateway, Io, Protocol};
use fieldspan_od::{Abort, Address, Duration, Instant, Route};
use fieldspan_powerlink::sdo::udp::Peer;

use crate::device::{Device, Job};
use crate::flash::{Request, SMALL, SimulatedFlash, Tear};

/// About a full frame at 500 kbit/s.
const CAN_FRAME: Duration = Duration::from_micros(250);
const ETHERNET_FRAME: Duration = Duration::from_micros(10);
const CONTROLLER_FRAMES: usize = 3;

#[derive(Clone)]
pub enum Packet {
    Can(CanFrame),
    Ethernet(Vec<u8>),
}

#[derive(Default)]
pub struct Outbox {
    frames: [VecDeque<Packet>; 4],
    refused: [bool; 4],
    flash: Option<Request>,
    pub restart: Option<Restart>,
    pub faults: Vec<String>,
    pub datagrams: Vec<Vec<u8>>,
}

impl Outbox {
    pub fn can(&mut self, port: usize, frame: &CanFrame) -> bool {
        let has_room = self.frames[port].len() < CONTROLLER_FRAMES;
        self.frames[port].extend(has_room.then_some(Packet::Can(*frame)));
        self.refused[port] |= !has_room;
        has_room
    }

    pub fn ethernet(&mut self, port: usize, frame: &[u8]) {
        self.frames[port].push_back(Packet::Ethernet(frame.into()));
    }
}

impl Io for Outbox {
    fn send_can(&mut self, port: usize, frame: &CanFrame) -> bool {
        self.can(port, frame)
    }

    fn send_ethernet(&mut self, port: usize, frame: &[u8]) {
        self.ethernet(port, frame);
    }

    fn send_datagram(&mut self, _: usize, _: Peer, payload: &[u8]) {
        self.datagrams.push(payload.into());
    }

    fn notify(&mut self, _: usize, event: Event) {
        self.faults
            .extend(event.is_fault().then(|| event.to_string()));
    }

    fn flash(&mut self, request: FlashRequest<'_>) {
        let range = |offset: u32, len| offset as usize..offset as usize + len;
        self.flash = Some(match request {
            FlashRequest::Erase { area, offset, len } => {
                Request::Erase(area, range(offset, len as usize))
            }
            FlashRequest::Write {
                area, offset, data, ..
            } => Request::Write(area, offset as usize, data.into()),
            FlashRequest::Read { area, offset, len } => Request::Read(area, range(offset, len)),
        });
    }

    fn restart(&mut self, reason: Restart) {
        self.restart = Some(reason);
    }
}

enum Kind {
    Gateway(Box<Gateway>, SimulatedFlash),
    Device(Box<Device>),
}

pub struct Member {
    kind: Kind,
    pub outbox: Outbox,
    pub is_on: bool,
    /// Its controllers send nothing, as on a bus where nobody acknowledges.
    pub is_jammed: [bool; 4],
    wake: Instant,
}

#[derive(Default)]
struct Wire {
    seats: Vec<(usize, usize)>,
    busy: Option<(Instant, usize, Packet)>,
}

#[derive(Default)]
pub struct Net {
    pub now: Instant,
    pub members: Vec<Member>,
    wires: BTreeMap<u8, Wire>,
    /// The frames since recording began, each with its network.
    pub log: Option<Vec<(Instant, u8, Packet)>>,
}

pub fn hex(text: &str) -> Vec<u8> {
    let digits: Vec<u8> = text.bytes().filter(|byte| *byte != b' ').collect();
    let byte = |pair| u8::from_str_radix(str::from_utf8(pair).unwrap(), 16).unwrap();
    digits.chunks(2).map(byte).collect()
}

impl Net {
    pub fn add_gateway(&mut self, ports: &[PortBuilder]) -> usize {
        let (mut gateway, mut flash) = (Box::new(Gateway::new()), SimulatedFlash::new(SMALL));
        let mut outbox = Outbox::default();
        gateway.boot(&configuration(ports), &mut flash).unwrap();
        for port in 0..ports.len() {
            let (network, node) = gateway.port(port).map(|it| (it.network, it.node)).unwrap();
            gateway.enable_ip(port);
            gateway.set_mac(port, [2, 0, 0, 0, 0, node]);
            self.wires
                .entry(network)
                .or_default()
                .seats
                .push((self.members.len(), port));
        }
        gateway.start(self.now, &mut outbox);
        self.add(Kind::Gateway(gateway, flash), outbox)
    }

    pub fn add_device(&mut self, protocol: Protocol, network: u8, node: u8) -> usize {
        let mut outbox = Outbox::default();
        let device = Box::new(Device::new(protocol, node, &mut outbox));
        self.wires
            .entry(network)
            .or_default()
            .seats
            .push((self.members.len(), 0));
        self.add(Kind::Device(device), outbox)
    }

    fn add(&mut self, kind: Kind, outbox: Outbox) -> usize {
        self.members.push(Member {
            kind,
            outbox,
            is_on: true,
            is_jammed: [false; 4],
            wake: Instant::ZERO,
        });
        self.members.len() - 1
    }

    pub fn gateway(&mut self, member: usize) -> &mut Gateway {
        self.with_gateway(member).0
    }

    pub fn with_gateway(&mut self, member: usize) -> (&mut Gateway, &mut Outbox) {
        let member = &mut self.members[member];
        member.wake = Instant::ZERO;
        match &mut member.kind {
            Kind::Gateway(gateway, _) => (gateway, &mut member.outbox),
            Kind::Device(_) => panic!("not a gateway"),
        }
    }

    pub fn device(&mut self, member: usize) -> &mut Device {
        self.with_device(member).0
    }

    pub fn with_device(&mut self, member: usize) -> (&mut Device, &mut Outbox) {
        let member = &mut self.members[member];
        member.wake = Instant::ZERO;
        match &mut member.kind {
            Kind::Device(device) => (device, &mut member.outbox),
            Kind::Gateway(..) => panic!("not a device"),
        }
    }

    pub fn value(&mut self, gateway: usize, port: usize, entry: &str) -> u64 {
        self.gateway(gateway)
            .read(port, entry.parse().unwrap())
            .unwrap()
    }

    /// The routing sessions in use, on all gateways that are on.
    pub fn sessions(&self) -> usize {
        let count = |member: &Member| match &member.kind {
            Kind::Gateway(gateway, _) if member.is_on => gateway.routed_transfers(),
            _ => 0,
        };
        self.members.iter().map(count).sum()
    }

    fn call(&mut self, member: usize, port: usize, packet: Option<&Packet>) {
        let (
            now,
            Member {
                kind,
                outbox,
                is_on,
                wake,
                ..
            },
        ) = (self.now, &mut self.members[member]);
        *wake = match kind {
            _ if !*is_on => Instant::NEVER,
            Kind::Device(device) => {
                device.step(now, packet, outbox);
                device.deadline()
            }
            Kind::Gateway(gateway, flash) => {
                match packet {
                    Some(Packet::Can(frame)) => gateway.receive_can(now, port, frame, outbox),
                    Some(Packet::Ethernet(frame)) => {
                        gateway.receive_ethernet(now, port, frame, outbox)
                    }
                    None if port == usize::MAX => gateway.poll(now, outbox),
                    None => gateway.can_ready(now, port, outbox),
                }
                while let Some(request) = outbox.flash.take() {
                    let outcome = flash.perform(&request, Tear::Complete);
                    gateway.flash_done(now, outcome.as_deref().map_err(|&it| it), outbox);
                }
                gateway.next_deadline()
            }
        };
    }

    /// Moves to the next event, unless that comes after `end`.
    fn step(&mut self, end: Instant) -> bool {
        let (mut next, mut ending) = (Instant::NEVER, None);
        for (&network, wire) in &mut self.wires {
            if wire.busy.is_none() {
                let heads = wire
                    .seats
                    .iter()
                    .enumerate()
                    .filter_map(|(seat, &(member, port))| {
                        let member = Some(&self.members[member])
                            .filter(|it| it.is_on && !it.is_jammed[port])?;
                        Some(match member.outbox.frames[port].front()? {
                            Packet::Can(frame) => (frame.id, seat, CAN_FRAME),
                            Packet::Ethernet(_) => (0, seat, ETHERNET_FRAME),
                        })
                    });
                if let Some((_, seat, length)) = heads.min() {
                    let (member, port) = wire.seats[seat];
                    let packet = self.members[member].outbox.frames[port]
                        .pop_front()
                        .unwrap();
                    wire.busy = Some((self.now + length, seat, packet));
                }
            }
            if let Some(&(at, ..)) = wire.busy.as_ref().filter(|busy| busy.0 < next) {
                (next, ending) = (at, Some(network));
            }
        }
        let (wake, member) = self
            .members
            .iter()
            .map(|it| it.wake)
            .zip(0..)
            .min()
            .unwrap();
        if wake.min(next) > end {
            self.now = end;
            return false;
        }
        self.now = self.now.max(wake.min(next));
        let Some(network) = ending.filter(|_| next < wake) else {
            self.call(member, usize::MAX, None);
            return true;
        };
        let wire = self.wires.get_mut(&network).unwrap();
        let (_, seat, packet) = wire.busy.take().unwrap();
        let (member, port) = wire.seats[seat];
        self.deliver(network, seat, packet);
        if std::mem::take(&mut self.members[member].outbox.refused[port]) {
            self.call(member, port, None);
        }
        true
    }

    fn deliver(&mut self, network: u8, sender: usize, packet: Packet) {
        for seat in (0..self.wires[&network].seats.len()).filter(|&seat| seat != sender) {
            let (member, port) = self.wires[&network].seats[seat];
            self.call(member, port, Some(&packet));
        }
        if let Some(log) = &mut self.log {
            log.push((self.now, network, packet));
        }
    }

    pub fn run(&mut self, millis: u64) {
        let end = self.now + Duration::from_millis(millis);
        while self.step(end) {}
    }

    /// Puts a frame on a CAN bus, from a node that is not a member. More than 8 bytes make it an FD frame.
    pub fn send(&mut self, network: u8, id: u32, data: &str) {
        let flags = u8::from(hex(data).len() > 8) * CanFrame::FD;
        let frame = CanFrame::new(id, &hex(data)).with_flags(flags);
        self.deliver(network, usize::MAX, Packet::Can(frame));
    }

    pub fn record(&mut self) {
        self.log = Some(Vec::new());
    }

    /// The recorded data of one CAN-ID.
    pub fn sent(&self, network: u8, id: u32) -> Vec<Vec<u8>> {
        let frames = self
            .log
            .iter()
            .flatten()
            .filter_map(|(_, on, packet)| match packet {
                Packet::Can(frame) if (*on, frame.id) == (network, id) => {
                    Some(frame.payload().to_vec())
                }
                _ => None,
            });
        frames.collect()
    }

    /// The recorded POWERLINK frames, from the message type on.
    pub fn powerlink(&self, network: u8) -> impl Iterator<Item = (Instant, &[u8])> {
        self.log
            .iter()
            .flatten()
            .filter_map(move |(at, on, packet)| match packet {
                Packet::Ethernet(frame) if *on == network => Some((*at, &frame[14..])),
                _ => None,
            })
    }

    pub fn outcome(&self, client: usize) -> Option<&Result<Vec<u8>, Abort>> {
        match &self.members[client].kind {
            Kind::Device(device) => device.job.as_ref()?.outcome.as_ref(),
            Kind::Gateway(..) => None,
        }
    }

    /// Runs until the client's job has ended.
    pub fn finish(&mut self, client: usize) -> Result<Vec<u8>, Abort> {
        let end = self.now + Duration::from_millis(3_600_000);
        while self.outcome(client).is_none() {
            assert!(self.step(end), "the transfer hangs");
        }
        self.outcome(client).unwrap().clone()
    }

    /// The client's job, with the gateway that is node `server` on its network.
    pub fn transfer(&mut self, client: usize, server: u8, job: Job) -> Result<Vec<u8>, Abort> {
        self.device(client).begin(server, job);
        self.finish(client)
    }
}

pub fn read(network: u8, node: u8, address: Address) -> Job {
    Job {
        route: Some(Route::to(network, node)),
        address,
        ..Job::default()
    }
}

pub fn write(network: u8, node: u8, address: Address, data: &[u8]) -> Job {
    Job {
        data: Some(data.into()),
        ..read(network, node, address)
    }
}

/// The same job for the server itself.
pub fn local(job: Job) -> Job {
    Job { route: None, ..job }
}

pub fn at(entry: &str) -> Address {
    entry.parse().unwrap()
}

/// Bytes that show any shift, loss or repetition.
pub fn pattern(len: usize, seed: u8) -> Vec<u8> {
    (0..len)
        .map(|n| ((n * 31 + n / 251 + n / 65_521) as u8).wrapping_add(seed))
        .collect()
}
