//! Gateways, devices and servers on buses with arbitration and bit times.

use std::collections::{BTreeMap, VecDeque};

use fieldspan_canopen::CanFrame;
use fieldspan_gateway::builder::{PortBuilder, configuration};
use fieldspan_gateway::{Gateway, Protocol};
use fieldspan_od::{Abort, Duration, Instant};

use super::board::Board;
use super::device::{Device, Job};
use super::flash::{SMALL, SimulatedFlash};
use super::server::Server;
use crate::wire::{Packet, Wire};
use crate::{at, hex};

pub const FD: u8 = CanFrame::FD | CanFrame::BIT_RATE_SWITCH;
const MAILBOXES: usize = 3;

enum Kind {
    Gateway(Box<Board>),
    Device(Box<Device>),
}

pub struct Member {
    kind: Kind,
    pub is_on: bool,
    /// Its controllers send nothing, as on a bus where nobody acknowledges.
    pub is_jammed: [bool; 4],
    mailboxes: [VecDeque<Packet>; 4],
    wake: Instant,
}

impl Member {
    pub fn wire(&mut self) -> &mut Wire {
        match &mut self.kind {
            Kind::Gateway(board) => &mut board.wire,
            Kind::Device(device) => &mut device.wire,
        }
    }
}

/// A member and its port.
type Seat = (usize, usize);

#[derive(Default)]
struct Bus {
    is_fd: bool,
    seats: Vec<Seat>,
    servers: Vec<Server>,
    /// What the test and the servers have yet to send.
    waiting: VecDeque<CanFrame>,
    /// The frame on the wire, with its end and the member that sends it.
    busy: Option<(Instant, Option<Seat>, Packet)>,
    heard: Vec<CanFrame>,
}

enum Call<'a> {
    Receive(usize, &'a Packet),
    Ready(usize),
    Poll,
}

#[derive(Default)]
pub struct Net {
    pub now: Instant,
    pub members: Vec<Member>,
    buses: BTreeMap<usize, Bus>,
    /// The frames since recording began, each with its bus.
    pub log: Option<Vec<(Instant, u8, Packet)>>,
}

/// 500 kbit/s and 2 Mbit/s in the data phase, or 100 Mbit/s.
fn duration(packet: &Packet) -> Duration {
    Duration::from_micros(match packet {
        Packet::Can(frame) if frame.is_fd() => 75 + 4 * frame.payload().len() as u64,
        Packet::Can(frame) => 100 + 18 * frame.payload().len() as u64,
        Packet::Ethernet(_) => 10,
    })
}

impl Net {
    /// One bus for each letter, from 0 on: `c` is classic, `f` is FD.
    pub fn of(kinds: &str) -> Self {
        let mut net = Self::default();
        for (bus, kind) in kinds.chars().enumerate() {
            net.bus(bus).is_fd = kind == 'f';
        }
        net
    }

    /// One bridge between the classic bus 0 and the FD bus 1.
    pub fn pair(classic: PortBuilder, fd: PortBuilder) -> Self {
        let mut net = Self::of("cf");
        net.add_bridge(&[0, 1], &[classic, fd]);
        net
    }

    /// Puts a gateway on these buses, and lets it start.
    pub fn add_bridge(&mut self, buses: &[usize], ports: &[PortBuilder]) {
        self.add(Kind::Gateway(self.new_board(ports)), buses);
        self.run(5);
    }

    /// Puts each port on the bus that has its network's number.
    pub fn add_gateway(&mut self, ports: &[PortBuilder]) -> usize {
        let board = self.new_board(ports);
        let settings = (0..ports.len()).map(|port| board.gateway.port(port).unwrap());
        let buses = Vec::from_iter(settings.map(|it| self.network(it.network, it.protocol)));
        self.add(Kind::Gateway(board), &buses)
    }

    pub fn add_device(&mut self, protocol: Protocol, network: u8, node: u8) -> usize {
        let mut wire = Wire::default();
        wire.room[0] = Some(MAILBOXES);
        let (device, bus) = (
            Device::new(protocol, node, wire),
            self.network(network, protocol),
        );
        self.add(Kind::Device(Box::new(device)), &[bus])
    }

    /// Powers a server on.
    pub fn add_server(&mut self, bus: usize, node: u8) -> &mut Server {
        let server = Server::new(node, self.is_fd(bus));
        self.bus(bus).servers.push(server);
        self.say(bus, 0x700 + u32::from(node), &[0]);
        self.run(5);
        self.server(node)
    }

    fn new_board(&self, ports: &[PortBuilder]) -> Box<Board> {
        let mut board = Board::unpowered(&configuration(ports), SimulatedFlash::new(SMALL));
        (board.mailboxes, board.wire.now) = (Some(MAILBOXES), self.now);
        board.power_on().unwrap();
        Box::new(board)
    }

    fn network(&mut self, number: u8, protocol: Protocol) -> usize {
        self.bus(number.into()).is_fd |= protocol == Protocol::CanopenFd;
        number.into()
    }

    fn add(&mut self, kind: Kind, buses: &[usize]) -> usize {
        let member = self.members.len();
        for (port, &bus) in buses.iter().enumerate() {
            self.bus(bus).seats.push((member, port));
        }
        self.members.push(Member {
            kind,
            is_on: true,
            is_jammed: [false; 4],
            mailboxes: Default::default(),
            wake: Instant::ZERO,
        });
        member
    }

    fn bus(&mut self, bus: usize) -> &mut Bus {
        self.buses.entry(bus).or_default()
    }

    pub fn is_fd(&self, bus: usize) -> bool {
        self.buses[&bus].is_fd
    }

    /// The member is polled next, since the test may give it work.
    fn kind(&mut self, member: usize) -> &mut Kind {
        let member = &mut self.members[member];
        (member.wake, member.wire().now) = (Instant::ZERO, self.now);
        &mut member.kind
    }

    pub fn board(&mut self, member: usize) -> &mut Board {
        match self.kind(member) {
            Kind::Gateway(board) => board,
            Kind::Device(_) => panic!("not a gateway"),
        }
    }

    pub fn gateway(&mut self, member: usize) -> &mut Gateway {
        &mut self.board(member).gateway
    }

    pub fn device(&mut self, member: usize) -> &mut Device {
        match self.kind(member) {
            Kind::Device(device) => device,
            Kind::Gateway(_) => panic!("not a device"),
        }
    }

    pub fn server(&mut self, node: u8) -> &mut Server {
        let mut servers = self.buses.values_mut().flat_map(|bus| &mut bus.servers);
        servers.find(|server| server.node == node).unwrap()
    }

    /// The gateway keeps nothing but its flash.
    pub fn power_cycle(&mut self, member: usize) {
        let board = self.board(member);
        let log = std::mem::take(&mut board.wire.log);
        *board.gateway = Gateway::new();
        board.power_on().unwrap();
        board.wire.log.splice(..0, log);
        self.members[member].mailboxes = Default::default();
        self.run(5);
    }

    pub fn value(&mut self, gateway: usize, port: usize, entry: &str) -> u64 {
        self.gateway(gateway).read(port, at(entry)).unwrap()
    }

    fn boards(&self) -> impl Iterator<Item = &Board> {
        self.members.iter().filter_map(|member| match &member.kind {
            Kind::Gateway(board) if member.is_on => Some(&**board),
            _ => None,
        })
    }

    /// The routed transfers under way, on all gateways that are on.
    pub fn sessions(&self) -> usize {
        self.boards().map(|it| it.gateway.routed_transfers()).sum()
    }

    pub fn count_logged(&self, text: &str) -> usize {
        let lines = self.boards().flat_map(|board| &board.wire.log);
        lines.filter(|line| line.contains(text)).count()
    }

    fn call(&mut self, member: usize, call: Call) {
        let member = &mut self.members[member];
        member.wire().now = self.now;
        member.wake = match (&mut member.kind, call) {
            _ if !member.is_on => Instant::NEVER,
            (Kind::Device(device), call) => {
                device.step(match call {
                    Call::Receive(_, packet) => Some(packet),
                    _ => None,
                });
                device.deadline()
            }
            (Kind::Gateway(board), call) => {
                match call {
                    Call::Receive(port, packet) => board.deliver(port, packet),
                    Call::Ready(port) => board.gateway.can_ready(self.now, port, &mut board.wire),
                    Call::Poll => board.poll(),
                }
                while board.finish_flash(None) {}
                board.gateway.next_deadline()
            }
        };
        for (port, packet) in Vec::from_iter(member.wire().packets()) {
            member.mailboxes[port].push_back(packet);
        }
    }

    /// Starts the frame with the lowest ID on each idle bus.
    fn arbitrate(&mut self) {
        for bus in self.buses.values_mut().filter(|bus| bus.busy.is_none()) {
            let heads = bus.seats.iter().filter_map(|&(number, port)| {
                let member =
                    Some(&self.members[number]).filter(|it| it.is_on && !it.is_jammed[port])?;
                let id = match member.mailboxes[port].front()? {
                    Packet::Can(frame) => frame.id,
                    Packet::Ethernet(_) => 0,
                };
                Some((id, Some((number, port))))
            });
            let own = bus.waiting.front().map(|frame| (frame.id, None));
            let Some((_, sender)) = heads.chain(own).min() else {
                continue;
            };
            let packet = match sender {
                Some((member, port)) => self.members[member].mailboxes[port].pop_front().unwrap(),
                None => Packet::Can(bus.waiting.pop_front().unwrap()),
            };
            let is_fd = matches!(&packet, Packet::Can(frame) if frame.is_fd());
            assert!(bus.is_fd || !is_fd, "{packet:?} on a classic bus");
            bus.busy = Some((self.now + duration(&packet), sender, packet));
        }
    }

    /// Moves to the next deadline or end of a frame, unless that comes after `end`.
    fn step(&mut self, end: Instant) -> bool {
        self.arbitrate();
        let ends =
            (self.buses.iter()).filter_map(|(&number, bus)| Some((bus.busy.as_ref()?.0, number)));
        let (next, bus) = ends.min().unwrap_or((Instant::NEVER, 0));
        let wakes = self.members.iter().map(|it| it.wake).zip(0..);
        let (wake, member) = wakes.min().unwrap_or((Instant::NEVER, 0));
        self.now = self.now.max(wake.min(next).min(end));
        if wake.min(next) > end {
            return false;
        } else if wake <= next {
            self.call(member, Call::Poll);
            return true;
        }
        let (_, sender, packet) = self.bus(bus).busy.take().unwrap();
        self.deliver(bus, sender, packet);
        if let Some((member, port)) = sender {
            let wire = self.members[member].wire();
            wire.room[port] = wire.room[port].map(|room| MAILBOXES.min(room + 1));
            if std::mem::take(&mut wire.refused[port]) {
                self.call(member, Call::Ready(port));
            }
        }
        true
    }

    fn deliver(&mut self, number: usize, sender: Option<Seat>, packet: Packet) {
        let bus = self.bus(number);
        if let Packet::Can(frame) = &packet {
            bus.heard.extend(sender.map(|_| *frame));
            let answers = bus.servers.iter_mut().filter_map(|it| it.answer(frame));
            bus.waiting.extend(answers);
        }
        for (member, port) in bus.seats.clone() {
            if sender != Some((member, port)) {
                self.call(member, Call::Receive(port, &packet));
            }
        }
        if let Some(log) = &mut self.log {
            log.push((self.now, number as u8, packet));
        }
    }

    pub fn run(&mut self, millis: u64) {
        self.run_until(self.now + Duration::from_millis(millis));
    }

    pub fn run_until(&mut self, end: Instant) {
        while self.step(end) {}
    }

    /// Gives a frame to all on a bus at once. More than 8 bytes make it an FD frame.
    pub fn send(&mut self, network: u8, id: u32, data: &str) {
        let flags = u8::from(hex(data).len() > 8) * CanFrame::FD;
        let frame = CanFrame::new(id, &hex(data)).with_flags(flags);
        self.deliver(network.into(), None, Packet::Can(frame));
    }

    /// Lets a frame compete for the bus.
    pub fn queue(&mut self, bus: usize, frame: CanFrame) {
        self.bus(bus).waiting.push_back(frame);
    }

    /// Queues a data frame in the bus's own format.
    pub fn say(&mut self, bus: usize, id: u32, data: &[u8]) {
        let flags = if self.is_fd(bus) { FD } else { 0 };
        self.queue(bus, CanFrame::new(id, data).with_flags(flags));
    }

    /// What the members have sent on a bus since the last look.
    pub fn heard(&mut self, bus: usize) -> Vec<CanFrame> {
        std::mem::take(&mut self.bus(bus).heard)
    }

    /// Runs until a member sends this CAN-ID, and forgets what was sent before.
    pub fn wait_for(&mut self, bus: usize, id: u32) -> CanFrame {
        let end = self.now + Duration::from_millis(5000);
        loop {
            let heard = &mut self.bus(bus).heard;
            if let Some(at) = heard.iter().position(|frame| frame.id == id) {
                return heard.drain(..=at).next_back().unwrap();
            }
            heard.clear();
            assert!(self.step(end), "no frame {id:X} came on bus {bus}");
        }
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
