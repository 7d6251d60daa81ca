//! A device of any protocol: a node with a few entries of any length, and a client.

use std::collections::BTreeMap;

use fieldspan_canopen::{CanFrame, ClientChannel};
use fieldspan_gateway::Protocol;
use fieldspan_od::Access::ReadWrite;
use fieldspan_od::table::{Field, Object, Table};
use fieldspan_od::{
    Abort, Address, Application, DataType, Dictionaries, Dictionary, Direction, Duration, Instant,
    Phase, Pipe, PortDictionary, Reset, Route, Size,
};
use fieldspan_powerlink::sdo::Handle;

use crate::wire::{Packet, Wire};

/// Of a POWERLINK network, in microseconds.
pub const CYCLE: u64 = 4_000;
/// Each sub-index keeps what was last written to it.
pub const DATA: Address = Address::new(0x3000, 1);
pub const PROGRAM: Address = Address::new(0x1F50, 1);
/// Refuses everything with [`VENDOR_ABORT`], which USDO has no code for.
pub const REFUSING: Address = Address::new(0x3001, 0);
pub const VENDOR_ABORT: Abort = Abort(0x0F00_1234);

const DOMAINS: &[Field] = &[Field::at(1, "", DataType::DOMAIN, ReadWrite).through(16)];
const OWN: Table = &[
    Object::array(PROGRAM.index, "", DOMAINS),
    Object::array(0x1F51, "", DOMAINS),
    Object::array(DATA.index, "", DOMAINS),
    Object::variable(REFUSING.index, "", &Field::of(DataType::DOMAIN, ReadWrite)),
];

struct Host<'a> {
    dictionary: PortDictionary<'a>,
    wire: &'a mut Wire,
}

impl<'a> Application for Host<'a> {
    type Dictionary = PortDictionary<'a>;

    fn dictionary(&self) -> &Self::Dictionary {
        &self.dictionary
    }

    fn dictionary_mut(&mut self) -> &mut Self::Dictionary {
        &mut self.dictionary
    }

    fn restore(&mut self, _: Reset) {}

    fn defers(&mut self, address: Address, _: Direction) -> bool {
        OWN.iter().any(|object| object.index == address.index)
    }
}

impl fieldspan_canopen::Host for Host<'_> {
    fn transmit(&mut self, frame: &CanFrame) -> bool {
        self.wire.transmit(0, frame)
    }

    fn notify(&mut self, _: fieldspan_canopen::Event) {}
}

impl fieldspan_powerlink::Host for Host<'_> {
    fn transmit(&mut self, frame: &[u8]) {
        self.wire.transmit_ethernet(0, frame);
    }

    fn notify(&mut self, _: fieldspan_powerlink::Event) {}
}

pub enum Stack {
    Can(Box<fieldspan_canopen::Node>),
    Powerlink(Box<fieldspan_powerlink::Node>),
}

/// One read or write, and what has become of it.
#[derive(Clone, Default)]
pub struct Job {
    pub route: Option<Route>,
    pub address: Address,
    /// `None` for a read.
    pub data: Option<Vec<u8>>,
    /// Whether a network indication goes ahead where the protocol needs none.
    pub indicates: bool,
    pub in_blocks: bool,
    /// The client falls silent after this many bytes.
    pub stops_at: Option<u32>,
    pub received: Vec<u8>,
    pub outcome: Option<Result<Vec<u8>, Abort>>,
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

pub struct Device {
    pub wire: Wire,
    pub id: u8,
    pub stack: Stack,
    dictionaries: Box<Dictionaries>,
    pub entries: BTreeMap<Address, Vec<u8>>,
    /// The writes that have been completed, in order.
    pub written: Vec<Address>,
    pub job: Option<Job>,
    server: u8,
    /// The CAN-ID of a classic channel's answers.
    pub answer_id: u32,
    pub channel: ClientChannel,
    handle: Option<Handle>,
    pipe: Box<Pipe<[u8; 1024]>>,
}

impl Device {
    pub fn new(protocol: Protocol, id: u8, mut wire: Wire) -> Self {
        let mut dictionaries = Box::new(Dictionaries::new());
        let tables: &[Table] = match protocol {
            Protocol::Canopen => &[fieldspan_canopen::OBJECTS, OWN],
            Protocol::CanopenFd => &[fieldspan_canopen::FD_OBJECTS, OWN],
            Protocol::Powerlink => &[fieldspan_powerlink::OBJECTS, OWN],
        };
        dictionaries.define(0, tables, id, 0..0);
        let dictionary = dictionaries.port(0);
        let host = &mut Host {
            dictionary,
            wire: &mut wire,
        };
        let stack = if protocol.is_can() {
            let mut node = Box::new(fieldspan_canopen::Node::new());
            node.set_frame_flags(u8::from(protocol == Protocol::CanopenFd) * CanFrame::FD);
            node.configure(id, host).unwrap();
            node.start(Instant::ZERO, host);
            Stack::Can(node)
        } else {
            host.dictionary.set(Address::new(0x1006, 0), CYCLE).unwrap();
            let mut node = Box::new(fieldspan_powerlink::Node::new());
            node.configure(id, host).unwrap();
            node.set_mac([2, 0, 0, 0, 0, id]);
            node.start(Instant::ZERO, host);
            Stack::Powerlink(node)
        };
        Self {
            wire,
            id,
            stack,
            dictionaries,
            entries: BTreeMap::new(),
            written: Vec::new(),
            job: None,
            server: 0,
            answer_id: 0,
            channel: ClientChannel::new(),
            handle: None,
            pipe: Box::new(Pipe::new()),
        }
    }

    pub fn begin(&mut self, server: u8, job: Job) {
        (self.server, self.answer_id) = (server, 0x580 + u32::from(server));
        match &mut self.stack {
            Stack::Can(node) if node.frame_flags() == 0 => {
                self.channel.open_classic(0x600 + u16::from(server))
            }
            Stack::Can(_) => {
                self.channel
                    .open_fd(self.id, server, self.pipe.serial() | 1, CanFrame::FD)
            }
            Stack::Powerlink(node) => self.handle = node.open_client(server).unwrap(),
        }
        self.channel
            .configure(Duration::from_millis(10_000), job.in_blocks);
        match job.route.filter(|_| job.indicates) {
            Some(route) => self.pipe.request_indication(route),
            None => request(&job, &mut *self.pipe),
        }
        self.job = Some(job);
    }

    pub fn report(&mut self, entry: fieldspan_powerlink::ErrorEntry) {
        let (dictionary, wire) = (self.dictionaries.port(0), &mut self.wire);
        if let Stack::Powerlink(node) = &mut self.stack {
            node.report_error(entry, &mut Host { dictionary, wire });
        }
    }

    pub fn deadline(&self) -> Instant {
        match &self.stack {
            Stack::Can(node) if self.is_silent() => node.next_deadline(),
            Stack::Can(node) => node.next_deadline().min(self.channel.deadline()),
            Stack::Powerlink(node) => node.next_deadline(),
        }
    }

    fn is_silent(&self) -> bool {
        let limit = self.job.as_ref().and_then(|job| job.stops_at);
        limit.is_some_and(|limit| self.pipe.consumed() >= limit)
    }

    /// Takes a frame, or with `None` the time and a controller that may have room again.
    pub fn step(&mut self, packet: Option<&Packet>) {
        let (now, is_silent) = (self.wire.now, self.is_silent());
        let (dictionary, wire) = (self.dictionaries.port(0), &mut self.wire);
        let host = &mut Host { dictionary, wire };
        match (&mut self.stack, packet) {
            (Stack::Can(node), Some(Packet::Can(frame))) => {
                node.receive(now, frame, host);
                if frame.id == self.answer_id && (!frame.is_fd() || frame.data[0] == self.id) {
                    self.channel.receive(now, frame.payload(), &mut *self.pipe);
                }
            }
            (Stack::Can(node), _) => {
                node.transmitter_ready(now, host);
                node.poll(now, host);
            }
            (Stack::Powerlink(node), Some(Packet::Ethernet(frame))) => {
                node.receive(now, frame, host)
            }
            (Stack::Powerlink(node), _) => node.poll(now, host),
        }
        for slot in 0.. {
            let transfer = match &mut self.stack {
                Stack::Can(node) => node.transfer(slot),
                Stack::Powerlink(node) => node.transfer(slot),
            };
            let Some((_, pipe)) = transfer else { break };
            if pipe.is_deferred() && pipe.is_active() {
                respond(pipe, &mut self.entries, &mut self.written);
                match &mut self.stack {
                    Stack::Can(node) => node.resume(now, host),
                    Stack::Powerlink(node) => node.resume(now, host),
                }
            }
        }
        let Some(job) = self.job.as_mut().filter(|_| !is_silent) else {
            return;
        };
        let pipe: &mut Pipe = &mut *self.pipe;
        let progress = |it: &Pipe| (it.consumed(), it.produced(), it.phase(), it.serial());
        loop {
            let before = progress(pipe);
            lead(job, pipe);
            let mut sent = false;
            match (&mut self.stack, self.handle) {
                (Stack::Can(_), _) => {
                    sent = self
                        .channel
                        .send(now, pipe, |frame| host.wire.transmit(0, frame))
                }
                (Stack::Powerlink(node), Some(handle)) => {
                    node.with_client(now, handle, host, |request| request.relay(pipe));
                    if !pipe.is_active() {
                        node.close_client(now, handle, host);
                        self.handle = None;
                    }
                }
                _ => {}
            }
            if !sent && before == progress(pipe) {
                return;
            }
        }
    }
}

fn request(job: &Job, pipe: &mut Pipe) {
    match &job.data {
        Some(data) => pipe.request_write(job.address, Size::Exact(data.len() as u32), None),
        None => pipe.request_read(job.address, None),
    }
    job.route.inspect(|&route| pipe.set_route(route));
}

fn lead(job: &mut Job, pipe: &mut Pipe) {
    if pipe.is_indication() && pipe.phase() == Phase::Open {
        request(job, pipe);
    }
    match &job.data {
        _ if pipe.is_indication() => {}
        Some(data) => {
            let rest = &data[pipe.produced() as usize..];
            if pipe.push(rest) == rest.len() {
                pipe.end();
            }
        }
        None => {
            job.received.extend(pipe.data());
            pipe.consume(usize::MAX);
        }
    }
    match pipe.phase() {
        _ if job.outcome.is_some() => {}
        Phase::Done => job.outcome = Some(Ok(std::mem::take(&mut job.received))),
        Phase::Aborted(abort) => job.outcome = Some(Err(abort)),
        _ => {}
    }
}

fn respond(pipe: &mut Pipe, entries: &mut BTreeMap<Address, Vec<u8>>, written: &mut Vec<Address>) {
    let entry = entries.entry(pipe.address()).or_default();
    if pipe.address() == REFUSING {
        return pipe.abort(VENDOR_ABORT);
    }
    if pipe.direction() == Direction::Read {
        return pipe.give_bytes(DataType::DOMAIN, entry);
    }
    entry.truncate(pipe.consumed() as usize);
    pipe.accept_write();
    entry.extend(pipe.data());
    pipe.consume(usize::MAX);
    if pipe.is_ended() {
        written.push(pipe.address());
        pipe.complete();
    }
}
