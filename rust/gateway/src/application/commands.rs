//! Commands and their confirmations: one read or write at a time, of any node on a port.

use fieldspan_canopen::objects::{CLIENT_CHANNELS, SDO_CLIENT};
use fieldspan_canopen::{CanFrame, ClientChannel, Host, NmtCommand, Node, cob_id};
use fieldspan_od::{
    Abort, Address, DataType, Dictionary, Direction, Duration, Instant, Phase, Pipe, Size,
};

use fieldspan_powerlink::sdo::Handle;

use crate::ports::Ports;
use crate::storage::objects::is_served;
use crate::{Gateway, Io};

/// The data that a command holds at a time. Longer data streams through it.
pub const COMMAND_BYTES: usize = 64;
/// Clear of the manager's and the bridge's USDO sessions.
const SESSION: u8 = 0xA5;
const RETRY: Duration = Duration::from_millis(10);

/// An entry of a node.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Target {
    pub port: usize,
    /// 0, or the port's own ID, for the gateway itself.
    pub node: u8,
    pub address: Address,
}

#[repr(C)] // Small fields first, for short instructions.
pub(crate) struct Command {
    port: u8,
    node: u8,
    /// The client that a POWERLINK port has lent.
    client: Option<Handle>,
    /// The CAN-ID of the server's answers once the channel is in use, else 0.
    pub answer_id: u32,
    /// When to ask again for one, while all are in use.
    retry_at: Option<Instant>,
    timeout: Duration,
    pub pipe: Pipe<[u8; COMMAND_BYTES]>,
    channel: ClientChannel,
}

impl Command {
    pub const fn new() -> Self {
        Self {
            port: 0,
            node: 0,
            answer_id: 0,
            client: None,
            retry_at: None,
            timeout: Duration::ZERO,
            channel: ClientChannel::new(),
            pipe: Pipe::new(),
        }
    }

    /// Whether it is the router's to carry out.
    pub fn is_routed(&self) -> bool {
        self.pipe.is_routed() && self.pipe.is_active()
    }

    pub fn speaks_to(&self, port: u8, node: u8) -> bool {
        self.answer_id != 0 && (self.port, self.node) == (port, node)
    }

    pub fn is_active(&self) -> bool {
        self.pipe.is_active() || self.answer_id != 0 || self.client.is_some()
    }

    #[inline]
    pub fn next_deadline(&self) -> Instant {
        if self.answer_id == 0 {
            self.retry_at.unwrap_or(Instant::NEVER)
        } else {
            self.channel.deadline()
        }
    }

    fn pipe(&mut self) -> &mut Pipe {
        &mut self.pipe
    }
}

impl Gateway {
    /// Starts to read an entry. [`Self::take_data`] yields its bytes.
    pub fn request_read(&mut self, target: Target) -> Result<(), Abort> {
        self.open_command(target)?
            .request_read(target.address, None);
        Ok(())
    }

    /// Starts to write `len` bytes, which [`Self::give_data`] supplies. An FD node is told the type,
    /// if it is given.
    pub fn request_long_write(
        &mut self,
        target: Target,
        len: u32,
        data_type: Option<DataType>,
    ) -> Result<(), Abort> {
        self.open_command(target)?
            .request_write(target.address, Size::Exact(len), data_type);
        self.give_data(&[]);
        Ok(())
    }

    /// Starts to write up to [`COMMAND_BYTES`].
    pub fn request_write(&mut self, target: Target, data: &[u8]) -> Result<(), Abort> {
        if data.len() > COMMAND_BYTES {
            return Err(Abort::TOO_LONG);
        }
        self.request_long_write(target, data.len() as u32, None)?;
        self.give_data(data);
        Ok(())
    }

    /// Takes as much of a write's data as there is room for, and returns how much that was.
    pub fn give_data(&mut self, bytes: &[u8]) -> usize {
        let pipe = self.command_pipe();
        if pipe.direction() == Direction::Read {
            return 0;
        }
        let count = pipe.push(bytes);
        if pipe.size() == Size::Exact(pipe.produced()) {
            pipe.end();
        }
        count
    }

    /// Hands out what has come of a read's data, and returns how much that was.
    pub fn take_data(&mut self, into: &mut [u8]) -> usize {
        let pipe = self.command_pipe();
        if pipe.direction() == Direction::Write {
            return 0;
        }
        let count = into
            .iter_mut()
            .zip(pipe.data())
            .map(|(to, from)| *to = *from)
            .count();
        pipe.consume(count);
        count
    }

    /// How the last command has ended. It stands until the next is requested.
    pub fn confirmation(&self) -> Option<Result<(), Abort>> {
        let command = &self.ports.core.background.application.command;
        match command.pipe.phase() {
            _ if command.is_active() => None,
            Phase::Done => Some(Ok(())),
            Phase::Aborted(abort) => Some(Err(abort)),
            _ => None,
        }
    }

    /// Aborts the command, if one is under way. Its confirmation follows.
    pub fn cancel_command(&mut self) {
        self.command_pipe().abort(Abort::GENERAL);
    }

    /// How long a CANopen node may take for each answer. Zero means 1000 ms.
    pub fn set_command_timeout(&mut self, timeout: Duration) {
        self.ports.core.background.application.command.timeout = timeout;
    }

    /// Commands a CANopen port itself, or as its network's manager another node, or with
    /// [`NmtCommand::ALL_NODES`] all others.
    pub fn command_node(
        &mut self,
        now: Instant,
        port: usize,
        node: u8,
        command: NmtCommand,
        io: &mut impl Io,
    ) -> Result<(), Abort> {
        let mut outcome = Err(Abort::UNSUPPORTED_ACCESS);
        self.ports.with_can(now, port, io, |own, host| {
            outcome = if node == own.id() {
                own.command(now, command, host);
                Ok(())
            } else {
                own.send_command(now, command, node, host)
            };
        });
        outcome
    }

    fn command_pipe(&mut self) -> &mut Pipe {
        let background = &mut self.ports.core.background;
        background.has_news |= background.application.command.is_active();
        background.application.command.pipe()
    }

    fn open_command(&mut self, Target { port, node, .. }: Target) -> Result<&mut Pipe, Abort> {
        let settings = self.port(port).ok_or(Abort::NO_DICTIONARY)?;
        let node = match node {
            _ if node == 0 || node == self.ports.can_node(port).map_or(settings.node, Node::id) => {
                0
            }
            128.. if settings.protocol.is_can() => return Err(Abort::BAD_VALUE),
            _ => node,
        };
        let background = &mut self.ports.core.background;
        let command = &mut background.application.command;
        if command.is_active() {
            return Err(Abort::NO_RESOURCE);
        }
        (command.port, command.node, background.has_news) = (port as u8, node, true);
        Ok(command.pipe())
    }
}

impl Ports {
    pub fn can_node(&self, port: usize) -> Option<&Node> {
        self.can.get(usize::from(self.can_slot(port)?))
    }

    fn command(&mut self) -> &mut Command {
        &mut self.core.background.application.command
    }

    /// Takes a frame that has the command's `answer_id`.
    #[cold]
    pub fn receive_answer(&mut self, now: Instant, port: usize, frame: &CanFrame) {
        let Some(own) = self.can_node(port) else {
            return;
        };
        let payload = frame.data.get(..frame.len.into()).unwrap_or(&[]);
        let is_ours = match own.frame_flags() {
            0 => frame.flags == 0,
            _ => frame.is_fd() && payload.first() == Some(&own.id()),
        };
        let command = self.command();
        if is_ours && command.answer_id != 0 && usize::from(command.port) == port {
            command.channel.receive(now, payload, &mut command.pipe);
            self.core.background.has_news = true;
        }
    }

    pub fn run_command(&mut self, now: Instant, io: &mut impl Io) {
        let &mut Command { port, node, .. } = self.command();
        self.command().retry_at = None;
        let outcome = match (node, self.can_slot(port.into())) {
            _ if !self.command().is_active() || self.command().pipe.is_routed() => return,
            (0, _) => self.run_local(now, port.into(), io),
            (_, Some(_)) => return self.run_canopen(now, port.into(), node, io),
            (_, None) => self.run_powerlink(now, port.into(), node, io),
        };
        if let Err(abort) = outcome {
            self.command().pipe.abort(abort);
        }
    }

    fn run_powerlink(
        &mut self,
        now: Instant,
        port: usize,
        node: u8,
        io: &mut impl Io,
    ) -> Result<(), Abort> {
        if self.command().client.is_none() {
            let own = self.powerlink_mut(port).ok_or(Abort::NO_DICTIONARY)?;
            self.command().client = own.open_client(node)?;
        }
        let Some(client) = self.command().client else {
            self.command().retry_at = Some(now + RETRY);
            return Ok(());
        };
        let mut pipe = core::mem::replace(&mut self.command().pipe, Pipe::new());
        self.with_powerlink(now, port, io, |own, host| {
            if own
                .with_client(now, client, host, |request| request.relay(&mut pipe))
                .is_none()
            {
                // A reset of the port has taken the client away.
                pipe.abort(Abort::DEVICE_STATE);
            } else if !pipe.is_active() {
                own.close_client(now, client, host);
            }
        });
        let command = self.command();
        (command.client, command.pipe) = (pipe.is_active().then_some(client), pipe);
        Ok(())
    }

    fn run_local(&mut self, now: Instant, port: usize, io: &mut impl Io) -> Result<(), Abort> {
        let address = self.command().pipe.address();
        let entry = self.core.dictionaries.entry(port, address)?;
        match (self.command().pipe.direction(), entry.data_type.size()) {
            (Direction::Read, Some(_)) => {
                let value = self.read(port, address)?;
                self.command().pipe().give_number(entry.data_type, value);
            }
            (Direction::Read, None)
                if entry.access.is_readable() && !is_served(address, Direction::Read) =>
            {
                let (dictionary, pipe) = (
                    self.core.dictionaries.port(port),
                    self.core.background.application.command.pipe(),
                );
                pipe.keeps_revision(dictionary.revision(address))
                    .then_some(())
                    .ok_or(Abort::DEVICE_STATE)?;
                pipe.give_bytes(entry.data_type, dictionary.bytes(address));
            }
            (Direction::Write, Some(size)) => {
                if let Some(value) = self.command().pipe().take_number(size)? {
                    self.write(now, port, address, value, io)?;
                }
                let storage = self
                    .core
                    .background
                    .storage
                    .first()
                    .filter(|_| is_served(address, Direction::Write));
                let outcome = storage.map_or(Some(Ok(())), |storage| storage.outcome_of(address));
                if let Some(outcome) = outcome.filter(|_| self.command().pipe.consumed() != 0) {
                    outcome?;
                    self.command().pipe.complete();
                }
            }
            (_, None) => return Err(Abort::UNSUPPORTED_ACCESS),
        }
        Ok(())
    }

    fn run_canopen(&mut self, now: Instant, port: usize, node: u8, io: &mut impl Io) {
        let Some(own) = self.can_node(port) else {
            return;
        };
        let (id, flags, may_speak) = (own.id(), own.frame_flags(), own.state().communicates());
        let is_routed_to = self.router.iter().any(|it| it.speaks_to(port as u8, node));
        let is_busy = flags == 0 && (own.is_configuring(node) || is_routed_to);
        let default = [cob_id::SDO_REQUEST, cob_id::SDO_RESPONSE].map(|id| id + u16::from(node));
        let own_channel =
            channel_to(node, &self.core.dictionaries.port(port)).filter(|_| flags == 0);
        let ids @ [request_id, answer_id] = own_channel.unwrap_or(default);
        // On a node's default channel its boot comes first, and a routed transfer under way.
        let is_taken = is_busy && ids == default;
        let command = self.command();
        if !may_speak || is_taken {
            command.answer_id = 0;
            return command.pipe.abort(Abort::DEVICE_STATE);
        }
        if command.answer_id == 0 {
            match flags {
                0 => command.channel.open_classic(request_id),
                _ => command.channel.open_fd(id, node, SESSION, flags),
            }
            command.channel.configure(command.timeout, false);
            command.answer_id = answer_id.into();
        }
        // The port's host borrows the command too.
        let mut channel = core::mem::replace(&mut command.channel, ClientChannel::new());
        let mut pipe = core::mem::replace(&mut command.pipe, Pipe::new());
        self.with_can(now, port, io, |_, host| {
            while channel.send(now, &mut pipe, |frame| host.transmit(frame)) {}
        });
        let command = self.command();
        if channel.is_idle() && !pipe.is_active() {
            command.answer_id = 0;
        }
        (command.channel, command.pipe) = (channel, pipe);
    }
}

/// The CAN-IDs of the first client channel that names this server.
fn channel_to(server: u8, dictionary: &impl Dictionary) -> Option<[u16; 2]> {
    (SDO_CLIENT..).take(CLIENT_CHANNELS).find_map(|index| {
        let [request, answer, node] = [1, 2, 3].map(|sub| dictionary.parameter(index, sub));
        ((request | answer) & cob_id::INVALID == 0 && node == server.into())
            .then(|| [request, answer].map(cob_id::can_id))
    })
}
