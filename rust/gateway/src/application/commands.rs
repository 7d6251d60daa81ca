//! Commands and their confirmations: one read or write at a time, of any node on a port.

use fieldspan_canopen::objects::{CLIENT_CHANNELS, SDO_CLIENT};
use fieldspan_canopen::{CanFrame, ClientChannel, Host, Node, cob_id};
use fieldspan_od::{Abort, Address, Dictionary, Direction, Duration, Instant, Pipe, PortId};

use fieldspan_powerlink::sdo::Handle;

use crate::objects::storage::is_served;
use crate::ports::{Context, Ports};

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

#[repr(C)]
pub(crate) struct Command {
    port: PortId,
    node: u8,
    /// The client that a POWERLINK port has lent.
    client: Option<Handle>,
    /// The CAN-ID of the server's answers once the channel is in use, else 0.
    pub answer_id: u32,
    pub timeout: Duration,
    pub pipe: Pipe<[u8; COMMAND_BYTES]>,
    channel: ClientChannel,
}

impl Command {
    pub const fn new() -> Self {
        Self {
            port: PortId::FIRST,
            node: 0,
            answer_id: 0,
            client: None,
            timeout: Duration::ZERO,
            channel: ClientChannel::new(),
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
        (self.port, self.node) = (port, node);
        Ok(&mut self.pipe)
    }

    pub fn server(&self) -> (PortId, u8) {
        (self.port, self.node)
    }

    /// The port and the node that it is the client of on CAN.
    pub fn default_channel(&self) -> Option<(u8, u8)> {
        (self.answer_id != 0).then_some((self.port.index() as u8, self.node))
    }

    pub fn has_client(&self) -> bool {
        self.answer_id != 0 || self.client.is_some()
    }

    pub fn is_active(&self) -> bool {
        self.pipe.is_active() || self.has_client()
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

    /// Tells whether the frame was an answer to it.
    pub fn hear(&mut self, now: Instant, port: PortId, frame: &CanFrame, ports: &Ports) -> bool {
        let is_awaited = self.answer_id != 0 && (self.answer_id, self.port) == (frame.id, port);
        let payload = frame.data.get(..frame.len.into()).unwrap_or(&[]);
        let is_ours = is_awaited
            && ports.can(port).is_some_and(|own| match own.frame_flags() {
                0 => frame.flags == 0,
                _ => frame.is_fd() && payload.first() == Some(&own.id()),
            });
        if is_ours {
            self.channel.receive(now, payload, &mut self.pipe);
        }
        is_ours
    }

    /// `is_routed_to` says that the router is the client of its server. Returns when to run again.
    pub fn run(&mut self, is_routed_to: bool, ports: &mut Ports, cx: &mut Context<'_>) -> Instant {
        let outcome = match (self.node, ports.can(self.port)) {
            _ if !self.is_active() || self.pipe.is_routed() => return Instant::NEVER,
            (0, _) => self.run_local(ports, cx).map(|()| Instant::NEVER),
            (_, Some(_)) => self.run_canopen(is_routed_to, ports, cx),
            (_, None) => self.run_powerlink(ports, cx),
        };
        outcome.unwrap_or_else(|abort| {
            self.pipe.abort(abort);
            Instant::NEVER
        })
    }

    fn run_powerlink(&mut self, ports: &mut Ports, cx: &mut Context<'_>) -> Result<Instant, Abort> {
        let outcome = ports.with_powerlink(self.port, cx, |own, host| {
            let (now, pipe) = (host.now(), &mut self.pipe);
            if self.client.is_none() {
                self.client = own.open_client(self.node)?;
            }
            let Some(client) = self.client else {
                return Ok(now + RETRY);
            };
            if (own.with_client(now, client, host, |request| request.relay(pipe))).is_none() {
                // A reset of the port has taken the client away.
                pipe.abort(Abort::DEVICE_STATE);
            } else if !pipe.is_active() {
                own.close_client(now, client, host);
            }
            self.client = pipe.is_active().then_some(client);
            Ok(Instant::NEVER)
        });
        outcome.ok_or(Abort::NO_DICTIONARY)?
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

    fn run_canopen(
        &mut self,
        is_routed_to: bool,
        ports: &mut Ports,
        cx: &mut Context<'_>,
    ) -> Result<Instant, Abort> {
        let (now, port, node) = (cx.now, self.port, self.node);
        let own = ports.can(port).ok_or(Abort::NO_DICTIONARY)?;
        let (id, flags) = (own.id(), own.frame_flags());
        let is_busy = flags == 0 && (own.is_configuring(node) || is_routed_to);
        let default = [cob_id::SDO_REQUEST, cob_id::SDO_RESPONSE].map(|id| id + u16::from(node));
        let own_channel = channel_to(node, &ports.dictionary(port)).filter(|_| flags == 0);
        let ids @ [request_id, answer_id] = own_channel.unwrap_or(default);
        // On a node's default channel its boot comes first, and a routed transfer under way.
        if !ports.communicates(port) || is_busy && ids == default {
            self.answer_id = 0;
            return Err(Abort::DEVICE_STATE);
        }
        if self.answer_id == 0 {
            match flags {
                0 => self.channel.open_classic(request_id),
                _ => self.channel.open_fd(id, node, SESSION, flags),
            }
            self.channel.configure(self.timeout, false);
            self.answer_id = answer_id.into();
        }
        ports.with_can(port, cx, |_, host| {
            while (self.channel).send(now, &mut self.pipe, |frame| host.transmit(frame)) {}
        });
        if self.channel.is_idle() && !self.pipe.is_active() {
            self.answer_id = 0;
            return Ok(Instant::NEVER);
        }
        Ok(self.channel.deadline())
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
