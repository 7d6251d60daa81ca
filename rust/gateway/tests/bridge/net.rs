//! Buses with arbitration and bit times, and the bridges and servers on them.

use std::collections::VecDeque;

use fieldspan_canopen::CanFrame;
use fieldspan_gateway::builder::{PortBuilder, configuration};
use fieldspan_gateway::storage::FlashRequest;
use fieldspan_gateway::{Event, Gateway, Io};
use fieldspan_od::{Duration, Instant};

use crate::flash::Banks;
use crate::server::Server;

pub const FD: u8 = CanFrame::FD | CanFrame::BIT_RATE_SWITCH;
const MAILBOXES: usize = 3;

#[derive(Default)]
struct Bus {
    fd: bool,
    /// What the test and its servers have yet to send.
    waiting: VecDeque<CanFrame>,
    /// When the frame on the wire ends, and the bridge and port that it comes from.
    wire: Option<(Instant, Option<(usize, usize)>)>,
    /// What the test has not sent itself.
    heard: Vec<CanFrame>,
}

#[derive(Default)]
struct Controllers {
    mailboxes: [VecDeque<CanFrame>; 4],
    refused: [bool; 4],
    log: Vec<String>,
    flash: Banks,
}

impl Io for Controllers {
    fn send_can(&mut self, port: usize, frame: &CanFrame) -> bool {
        let has_room = self.mailboxes[port].len() < MAILBOXES;
        self.mailboxes[port].extend(has_room.then_some(frame));
        self.refused[port] |= !has_room;
        has_room
    }

    fn send_ethernet(&mut self, _: usize, _: &[u8]) {}

    fn flash(&mut self, request: FlashRequest<'_>) {
        self.flash.carry_out(request);
    }

    fn notify(&mut self, port: usize, event: Event) {
        self.log.push(format!("{port}/{event}"));
    }
}

struct Bridge {
    gateway: Box<Gateway>,
    file: Vec<u8>,
    buses: Vec<usize>,
    io: Controllers,
}

#[derive(Default)]
pub struct Net {
    pub now: Instant,
    buses: Vec<Bus>,
    bridges: Vec<Bridge>,
    servers: Vec<(usize, Server)>,
}

impl Net {
    /// One bus for each letter: `c` is classic, `f` is FD.
    pub fn of(kinds: &str) -> Self {
        let bus = |kind| Bus {
            fd: kind == 'f',
            ..Bus::default()
        };
        Self {
            buses: kinds.chars().map(bus).collect(),
            ..Self::default()
        }
    }

    /// One bridge between the classic bus 0 and the FD bus 1.
    pub fn pair(classic: PortBuilder, fd: PortBuilder) -> Self {
        let mut net = Self::of("cf");
        net.add_bridge(&[0, 1], &[classic, fd]);
        net
    }

    pub fn add_bridge(&mut self, buses: &[usize], ports: &[PortBuilder]) {
        self.bridges.push(Bridge {
            gateway: Box::new(Gateway::new()),
            file: configuration(ports),
            buses: buses.into(),
            io: Controllers::default(),
        });
        self.power_cycle(self.bridges.len() - 1);
    }

    /// The bridge keeps nothing but its flash.
    pub fn power_cycle(&mut self, bridge: usize) {
        let Bridge {
            gateway, file, io, ..
        } = &mut self.bridges[bridge];
        **gateway = Gateway::new();
        gateway.boot(file, &mut io.flash).unwrap();
        gateway.start(self.now, io);
        self.run_for(5);
    }

    /// Powers a server on.
    pub fn add_server(&mut self, bus: usize, node: u8) -> &mut Server {
        self.servers.push((bus, Server::new(node, self.is_fd(bus))));
        self.say(bus, 0x700 + u32::from(node), &[0]);
        self.run_for(5);
        self.server(node)
    }

    pub fn server(&mut self, node: u8) -> &mut Server {
        let mut servers = self.servers.iter_mut().map(|(_, server)| server);
        servers.find(|server| server.node == node).unwrap()
    }

    pub fn is_fd(&self, bus: usize) -> bool {
        self.buses[bus].fd
    }

    pub fn send(&mut self, bus: usize, frame: CanFrame) {
        self.buses[bus].waiting.push_back(frame);
    }

    /// Sends a data frame in the bus's own format.
    pub fn say(&mut self, bus: usize, id: u32, data: &[u8]) {
        let flags = if self.is_fd(bus) { FD } else { 0 };
        self.send(bus, CanFrame::new(id, data).with_flags(flags));
    }

    /// What the bridges have sent on a bus since the last look.
    pub fn heard(&mut self, bus: usize) -> Vec<CanFrame> {
        std::mem::take(&mut self.buses[bus].heard)
    }

    /// Runs until a bridge sends this CAN-ID, and forgets what it sent before.
    pub fn wait_for(&mut self, bus: usize, id: u32) -> CanFrame {
        let end = self.now + Duration::from_millis(5000);
        loop {
            let heard = &mut self.buses[bus].heard;
            if let Some(at) = heard.iter().position(|frame| frame.id == id) {
                return heard.drain(..=at).next_back().unwrap();
            }
            heard.clear();
            assert!(self.step(end), "no frame {id:X} came on bus {bus}");
        }
    }

    pub fn value(&self, bridge: usize, port: usize, address: &str) -> u64 {
        self.bridges[bridge]
            .gateway
            .read(port, address.parse().unwrap())
            .unwrap()
    }

    pub fn count_logged(&self, text: &str) -> usize {
        let lines = self.bridges.iter().flat_map(|bridge| &bridge.io.log);
        lines.filter(|line| line.contains(text)).count()
    }

    pub fn run_for(&mut self, millis: u64) {
        self.run_until(self.now + Duration::from_millis(millis));
    }

    pub fn run_until(&mut self, end: Instant) {
        while self.step(end) {}
        self.now = self.now.max(end);
    }

    /// Goes to the next end of a frame or deadline, unless that is after `end`.
    fn step(&mut self, end: Instant) -> bool {
        for Bridge { gateway, io, .. } in &mut self.bridges {
            while let Some(bytes) = io.flash.outcome.take() {
                gateway.flash_done(self.now, Ok(&bytes), io);
            }
        }
        let mut next = Instant::NEVER;
        for bus in 0..self.buses.len() {
            if self.buses[bus].wire.is_none() {
                self.arbitrate(bus);
            }
            next = next.min(self.buses[bus].wire.map_or(Instant::NEVER, |wire| wire.0));
        }
        let deadlines = self
            .bridges
            .iter()
            .map(|bridge| bridge.gateway.next_deadline());
        let deadline = deadlines.min().unwrap_or(Instant::NEVER);
        if next.min(deadline) > end {
            return false;
        }
        self.now = self.now.max(next.min(deadline));
        if deadline <= next {
            for Bridge { gateway, io, .. } in &mut self.bridges {
                gateway.poll(self.now, io);
            }
        }
        for bus in 0..self.buses.len() {
            if let Some((_, sender)) = self.buses[bus].wire.take_if(|wire| wire.0 <= self.now) {
                self.deliver(bus, sender);
            }
        }
        true
    }

    fn arbitrate(&mut self, bus: usize) {
        let mut winner = self.buses[bus].waiting.front().map(|frame| (frame, None));
        for (number, bridge) in self.bridges.iter().enumerate() {
            if let Some(port) = bridge.buses.iter().position(|&on| on == bus)
                && let Some(frame) = bridge.io.mailboxes[port].front()
                && winner.is_none_or(|(other, _)| frame.id < other.id)
            {
                winner = Some((frame, Some((number, port))));
            }
        }
        let Some((&frame, sender)) = winner else {
            return;
        };
        let bytes = frame.payload().len() as u64;
        // 500 kbit/s, and 2 Mbit/s in the data phase.
        let micros = if frame.is_fd() {
            75 + 4 * bytes
        } else {
            100 + 18 * bytes
        };
        assert!(
            self.is_fd(bus) || !frame.is_fd(),
            "{frame:?} on a classic bus"
        );
        self.buses[bus].wire = Some((self.now + Duration::from_micros(micros), sender));
    }

    fn deliver(&mut self, bus: usize, sender: Option<(usize, usize)>) {
        let frame = match sender {
            Some((bridge, port)) => self.bridges[bridge].io.mailboxes[port].pop_front(),
            None => self.buses[bus].waiting.pop_front(),
        };
        let frame = frame.unwrap();
        self.buses[bus].heard.extend(sender.map(|_| frame));
        for (_, server) in self.servers.iter_mut().filter(|(on, _)| *on == bus) {
            self.buses[bus].waiting.extend(server.answer(&frame));
        }
        for (
            number,
            Bridge {
                gateway, buses, io, ..
            },
        ) in self.bridges.iter_mut().enumerate()
        {
            match buses.iter().position(|&on| on == bus) {
                Some(port) if sender != Some((number, port)) => {
                    gateway.receive_can(self.now, port, &frame, io)
                }
                Some(port) if std::mem::take(&mut io.refused[port]) => {
                    gateway.can_ready(self.now, port, io)
                }
                _ => {}
            }
        }
    }
}
