//! Nodes that load a bus, and that make and serve transfers.

use fieldspan_canopen::{CanFrame, ClientChannel, ServerChannel};
use fieldspan_od::{
    Abort, Address, DataType, Direction, Duration, Instant, Phase, Pipe, Route, Size,
};
use fieldspan_sim::Guest;

pub const FD: u8 = CanFrame::FD | CanFrame::BIT_RATE_SWITCH;
/// A DOMAIN among the standard objects.
pub const DATA: Address = Address::new(0x1F22, 100);
const TIMEOUT: Duration = Duration::from_millis(5000);
const HEARTBEAT: Duration = Duration::from_millis(500);

/// Repeats one frame. With a period of zero it takes all of the bus that it can get.
pub struct Repeater {
    pub frame: CanFrame,
    pub period: Option<Duration>,
    last: Instant,
}

impl Repeater {
    pub fn new(frame: CanFrame, period: Option<Duration>) -> Self {
        Self {
            frame,
            period,
            last: Instant::ZERO,
        }
    }
}

impl Guest for Repeater {
    fn send(&mut self, now: Instant, transmit: &mut dyn FnMut(&CanFrame) -> bool) {
        while self.next_deadline() <= now && transmit(&self.frame) {
            self.last = now;
        }
    }

    fn next_deadline(&self) -> Instant {
        self.period
            .map_or(Instant::NEVER, |period| self.last + period)
    }
}

/// A concise DCF of one entry, whose bytes all follow from its length and `mark`.
pub fn content(len: usize, mark: u8) -> Vec<u8> {
    let body = (0..len).map(|n| (n * 7 + n / 251 + len) as u8 ^ mark);
    let head = [1, 0, 0, 0, 0, 0x20, mark]
        .into_iter()
        .chain((len as u32).to_le_bytes());
    head.chain(body).collect()
}

pub fn is_whole(data: &[u8]) -> bool {
    data.len() >= 11 && data == content(data.len() - 11, data[6])
}

/// Moves bytes between a pipe and its owner's copy of them.
fn pump(pipe: &mut Pipe, data: &mut Vec<u8>, produces: bool) {
    if !produces {
        data.extend(pipe.data());
        pipe.consume(usize::MAX);
    } else if pipe.is_active() && !pipe.is_ended() {
        let rest = &data[pipe.produced() as usize..];
        if pipe.push(rest) == rest.len() {
            pipe.end();
        }
    }
}

/// Keeps one value, whatever entry is asked for. It must never be given a damaged one.
pub struct Server {
    pub value: Vec<u8>,
    /// Else a value must be a [`content`].
    pub takes_any: bool,
    node: u8,
    flags: u8,
    channel: ServerChannel,
    pipe: Pipe<[u8; 1024]>,
    staged: Vec<u8>,
    beat: Instant,
}

impl Server {
    pub fn new(node: u8, flags: u8) -> Self {
        let mut channel = ServerChannel::new();
        channel.open_classic(0x580 + u16::from(node));
        channel.configure(TIMEOUT, Duration::ZERO);
        Self {
            value: content(0, 0),
            takes_any: false,
            node,
            flags,
            channel,
            pipe: Pipe::new(),
            staged: Vec::new(),
            beat: Instant::ZERO,
        }
    }

    fn serve(&mut self) {
        let pipe: &mut Pipe = &mut self.pipe;
        let is_read = pipe.direction() == Direction::Read;
        if pipe.phase() == Phase::Requested {
            self.staged.clear();
            match is_read {
                true => {
                    pipe.accept_read(Size::Exact(self.value.len() as u32), Some(DataType::DOMAIN))
                }
                false => pipe.accept_write(),
            }
        }
        if pipe.phase() == Phase::Open {
            pump(
                pipe,
                if is_read {
                    &mut self.value
                } else {
                    &mut self.staged
                },
                is_read,
            );
            if !is_read && pipe.is_ended() {
                assert!(
                    self.takes_any || is_whole(&self.staged),
                    "node {} got {:02X?}",
                    self.node,
                    self.staged
                );
                self.value = std::mem::take(&mut self.staged);
                pipe.complete();
            }
        }
    }
}

impl Guest for Server {
    fn receive(&mut self, now: Instant, frame: &CanFrame) {
        match (frame.id, frame.payload()) {
            (id, _) if self.flags == 0 && id == 0x600 + u32::from(self.node) => {}
            (0x601..=0x67F, &[node, command, session, ..])
                if self.flags != 0 && node == self.node =>
            {
                let client = frame.id as u8;
                if !self.channel.serves(client, session) {
                    if !matches!(command, 0x01 | 0x02 | 0x06 | 0x11) {
                        return;
                    }
                    self.channel.open_fd(node, client, session, self.flags);
                    self.channel.configure(TIMEOUT, Duration::ZERO);
                }
            }
            _ => return,
        }
        self.channel.receive(now, frame.payload(), &mut self.pipe);
    }

    fn send(&mut self, now: Instant, transmit: &mut dyn FnMut(&CanFrame) -> bool) {
        if now >= self.beat {
            // A bridge learns from this where the node is.
            if !transmit(&CanFrame::new(0x700 + u32::from(self.node), &[5]).with_flags(self.flags))
            {
                return;
            }
            self.beat = now + HEARTBEAT;
        }
        self.serve();
        while self.channel.send(now, &mut self.pipe, &mut *transmit) {
            self.serve();
        }
    }

    fn next_deadline(&self) -> Instant {
        self.beat.min(self.channel.deadline())
    }
}

/// Makes one transfer at a time.
pub struct Client {
    /// What is being written, or has been read.
    pub data: Vec<u8>,
    pub route: Option<Route>,
    /// Its own node ID on CANopen FD.
    fd_node: Option<u8>,
    server: u8,
    session: u8,
    channel: ClientChannel,
    pipe: Pipe<[u8; 1024]>,
}

impl Client {
    pub fn new(fd_node: Option<u8>, server: u8) -> Self {
        Self {
            data: Vec::new(),
            route: None,
            fd_node,
            server,
            session: 0,
            channel: ClientChannel::new(),
            pipe: Pipe::new(),
        }
    }

    /// Writes `data`, or reads if there is none. `streamed` allows block and bulk transfer.
    pub fn start(&mut self, data: Option<Vec<u8>>, streamed: bool) {
        self.session = (self.session + 1) % 0x80;
        match self.fd_node {
            Some(node) => self.channel.open_fd(node, self.server, self.session, FD),
            None => self.channel.open_classic(0x600 + u16::from(self.server)),
        }
        self.channel.configure(TIMEOUT, streamed);
        let pipe: &mut Pipe = &mut self.pipe;
        match &data {
            Some(data) => {
                pipe.request_write(DATA, Size::Exact(data.len() as u32), Some(DataType::DOMAIN))
            }
            None => pipe.request_read(DATA, None),
        }
        self.route
            .into_iter()
            .for_each(|route| pipe.set_route(route));
        self.data = data.unwrap_or_default();
    }

    pub fn outcome(&self) -> Option<Result<(), Abort>> {
        let pipe: &Pipe = &self.pipe;
        match pipe.phase() {
            _ if !self.channel.is_idle() => None,
            Phase::Done => Some(Ok(())),
            Phase::Aborted(abort) => Some(Err(abort)),
            _ => None,
        }
    }
}

impl Guest for Client {
    fn receive(&mut self, now: Instant, frame: &CanFrame) {
        let is_own = self.fd_node.is_none_or(|node| frame.data[0] == node);
        if is_own && frame.id == 0x580 + u32::from(self.server) {
            self.channel.receive(now, frame.payload(), &mut self.pipe);
        }
    }

    fn send(&mut self, now: Instant, transmit: &mut dyn FnMut(&CanFrame) -> bool) {
        let pipe: &mut Pipe = &mut self.pipe;
        let is_write = pipe.direction() == Direction::Write;
        while pipe.phase() != Phase::Idle {
            pump(pipe, &mut self.data, is_write);
            if !self.channel.send(now, pipe, &mut *transmit) {
                return pump(pipe, &mut self.data, is_write);
            }
        }
    }

    fn next_deadline(&self) -> Instant {
        self.channel.deadline()
    }
}
