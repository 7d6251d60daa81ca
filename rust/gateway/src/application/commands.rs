//! Commands and their confirmations: one read or write at a time, of any node on a port.

use fieldspan_canopen::{Busy, CanFrame, ChannelIds, Node};
use fieldspan_od::{
    Abort, Address, Dictionary, Direction, Duration, Instant, NodeId, Pipe, PortId,
};

use crate::objects::storage::is_served;
use crate::ports::{Caller, Client, Context, Denial, Ports, Status, Terms};

/// The data that a command holds at a time. Longer data streams through it.
pub const COMMAND_BYTES: usize = 64;
const DEFAULT_TIMEOUT: Duration = Duration::from_millis(1000);

/// An entry of a node.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Target {
    pub port: usize,
    /// 0, or the port's own ID, for the gateway itself.
    pub node: u8,
    pub address: Address,
}

#[derive(Clone, Copy, PartialEq, Eq)]
#[repr(u8)]
enum State {
    /// It has not asked for a client.
    Idle,
    /// Every client is in use, or until then at the latest the server's channel.
    Waiting {
        until: Instant,
    },
    Carrying(Client),
}

#[repr(C)]
pub(crate) struct Command {
    port: PortId,
    /// 0 for the gateway itself.
    node: u8,
    state: State,
    pub timeout: Duration,
    pub pipe: Pipe<[u8; COMMAND_BYTES]>,
}

impl Command {
    pub const fn new() -> Self {
        Self {
            port: PortId::FIRST,
            node: 0,
            state: State::Idle,
            timeout: Duration::ZERO,
            pipe: Pipe::new(),
        }
    }

    pub fn open(&mut self, target: Target, ports: &Ports) -> Result<&mut Pipe, Abort> {
        let port = PortId::new(target.port).ok_or(Abort::NO_DICTIONARY)?;
        let settings = ports.settings(port).ok_or(Abort::NO_DICTIONARY)?;
        let node = match target.node {
            node if node == ports.can(port).map_or(settings.node, Node::id) => 0,
            128.. if settings.protocol.is_can() => return Err(Abort::BAD_VALUE),
            node => node,
        };
        if self.is_active() {
            return Err(Abort::NO_RESOURCE);
        }
        (self.port, self.node, self.state) = (port, node, State::Idle);
        Ok(&mut self.pipe)
    }

    /// Whether it has a client, or waits for one.
    pub fn needs_client(&self) -> bool {
        self.state != State::Idle
    }

    pub fn is_active(&self) -> bool {
        self.pipe.is_active() || matches!(self.state, State::Carrying(_))
    }

    /// The command of storage that it has written, and whose work on the flash it waits for.
    pub fn awaits_storage(&self) -> Option<Address> {
        let (pipe, address) = (&self.pipe, self.pipe.address());
        let is_local = self.node == 0 && pipe.is_active() && !pipe.is_routed();
        let has_written = pipe.direction() == Direction::Write && pipe.consumed() != 0;
        (is_local && has_written && is_served(address, Direction::Write)).then_some(address)
    }

    pub fn finish(&mut self, outcome: Result<(), Abort>) {
        match outcome {
            Ok(()) => self.pipe.complete(),
            Err(abort) => self.pipe.abort(abort),
        }
    }

    /// Takes an answer to a client, if it holds that.
    pub fn receive(
        &mut self,
        client: Client,
        frame: &CanFrame,
        ports: &mut Ports,
        cx: &mut Context<'_>,
    ) {
        if self.state == State::Carrying(client) {
            let caller = Caller::of_command(&self.pipe);
            ports.pass_answer((client, caller), &mut self.pipe, frame, cx);
        }
    }

    /// Returns when to run again.
    pub fn run(&mut self, ports: &mut Ports, cx: &mut Context<'_>) -> Instant {
        let outcome = match self.state {
            State::Carrying(client) => self.carry(client, ports, cx),
            _ if !self.pipe.is_active() || self.pipe.is_routed() => Ok(None),
            _ if self.node == 0 => self.run_local(ports, cx).map(|()| None),
            _ => self.connect(ports, cx),
        };
        if let Ok(Some(deadline)) = outcome {
            return deadline;
        }
        outcome
            .err()
            .into_iter()
            .for_each(|abort| self.pipe.abort(abort));
        self.release(ports, cx);
        Instant::NEVER
    }

    /// Gives its client back, without a word to the server.
    pub fn release(&mut self, ports: &mut Ports, cx: &mut Context<'_>) {
        if let State::Carrying(client) = core::mem::replace(&mut self.state, State::Idle) {
            ports.close_client(client, cx);
        }
    }

    /// As [`Self::carry`].
    fn connect(
        &mut self,
        ports: &mut Ports,
        cx: &mut Context<'_>,
    ) -> Result<Option<Instant>, Abort> {
        let server = NodeId::new(self.node).ok_or(Abort::BAD_VALUE)?;
        let channel = ChannelIds::assigned_to(server, &ports.dictionary(self.port));
        let until = match (
            ports.open_client(self.port, server, channel, cx),
            self.state,
        ) {
            (Ok(client), _) => {
                self.state = State::Carrying(client);
                return self.carry(client, ports, cx);
            }
            (Err(Denial::Failed(abort)), _) => return Err(abort),
            (Err(Denial::Busy(Busy::Booting)), _) => return Err(Abort::DEVICE_STATE),
            (Err(Denial::Busy(Busy::NoClient)), _) => Instant::NEVER,
            (_, State::Waiting { until }) if cx.now >= until => return Err(Abort::DEVICE_STATE),
            (_, State::Waiting { until }) if until != Instant::NEVER => until,
            _ if self.timeout.is_zero() => cx.now + DEFAULT_TIMEOUT,
            _ => cx.now + self.timeout,
        };
        self.state = State::Waiting { until };
        Ok(Some(until))
    }

    /// Returns when to run again, or `None` once it needs no client any more.
    fn carry(
        &mut self,
        client: Client,
        ports: &mut Ports,
        cx: &mut Context<'_>,
    ) -> Result<Option<Instant>, Abort> {
        let terms = Terms {
            timeout: self.timeout,
            on_timeout: Abort::TIMEOUT,
            allows_blocks: true,
        };
        let caller = Caller::of_command(&self.pipe);
        match ports.carry((client, caller), &mut self.pipe, terms, cx) {
            Status::Running { deadline } => Ok(Some(deadline)),
            Status::Stalled { .. } => Ok(Some(Instant::NEVER)),
            Status::Over => Ok(None),
            Status::Evicted | Status::PortDown | Status::TurnedAway => Err(Abort::DEVICE_STATE),
        }
    }

    fn run_local(&mut self, ports: &mut Ports, cx: &mut Context<'_>) -> Result<(), Abort> {
        let (port, address) = (self.port, self.pipe.address());
        let pipe: &mut Pipe = &mut self.pipe;
        let entry = ports.dictionary(port).entry(address)?;
        match (pipe.direction(), entry.data_type.size()) {
            (Direction::Read, Some(_)) => {
                pipe.give_number(entry.data_type, ports.read(port, address)?)
            }
            (Direction::Read, None)
                if entry.access.is_readable() && !is_served(address, Direction::Read) =>
            {
                let dictionary = ports.dictionary(port);
                pipe.keeps_revision(dictionary.revision(address))
                    .then_some(())
                    .ok_or(Abort::DEVICE_STATE)?;
                pipe.give_bytes(entry.data_type, dictionary.bytes(address));
            }
            (Direction::Write, Some(size)) => {
                if let Some(value) = pipe.take_number(size)? {
                    ports.write(port, address, value, cx)?;
                    if !is_served(address, Direction::Write) {
                        pipe.complete();
                    }
                }
            }
            (_, None) => return Err(Abort::UNSUPPORTED_ACCESS),
        }
        Ok(())
    }
}
