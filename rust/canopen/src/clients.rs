//! A node's pool of SDO and USDO clients, and the one rule for who may use a channel.
//!
//! A classic channel carries one transfer at a time, and a request does not name its client. So:
//!
//! - A channel is free if no client of the pool has it. A node's default channel must also have been
//!   quiet for a while, since any tool on the bus may use it.
//! - The manager does not wait: it evicts whoever has the default channel of the node that it boots.
//! - A request from outside the pool evicts any client but the manager's.
//!
//! An evicted client sends nothing more, since its abort would end the newcomer's transfer. On CAN FD
//! every transfer has a session of its own, so nobody waits or is evicted.

use fieldspan_od::capacity::{SDO_CLIENTS, TRANSFERS};
use fieldspan_od::{Dictionary, Duration, Instant, NodeId, role};

use crate::objects::{CLIENT_CHANNELS, SDO_CLIENT};
use crate::shared::{Shared, timer, work};
use crate::{ClientChannel, Host, cob_id};

/// The first clients are the manager's alone, so that boots and other transfers never starve each other.
pub(crate) const BOOTS: usize = SDO_CLIENTS * role::CANOPEN_MANAGER as usize;
/// Those that cross ports, or those at 1280h, and a spare for the application and the SDO manager.
const OTHERS: usize = {
    let crossing = TRANSFERS * (role::ROUTING || role::BRIDGE) as usize;
    let crossing = crossing + (role::ROUTING && role::BRIDGE) as usize;
    let own = CLIENT_CHANNELS * role::SDO_MANAGER as usize;
    1 + if crossing > own { crossing } else { own }
};
/// A default channel counts as quiet one to two of these after a request from outside.
const QUIET_PERIOD: Duration = Duration::from_millis(50);
/// The manager's USDO sessions count from 1, and all others from here.
const FIRST_SESSION: u8 = 0x80;

/// The CAN-IDs of a classic SDO channel.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ChannelIds {
    pub request: u16,
    pub answer: u16,
}

impl ChannelIds {
    pub fn default_of(server: NodeId) -> Self {
        Self {
            request: cob_id::SDO_REQUEST + u16::from(server.get()),
            answer: cob_id::SDO_RESPONSE + u16::from(server.get()),
        }
    }

    /// Those of the first object from 1280h on that names this server.
    pub fn assigned_to(server: NodeId, dictionary: &impl Dictionary) -> Option<Self> {
        (0..CLIENT_CHANNELS).find_map(|number| Self::of_object(number, server, dictionary))
    }

    pub(crate) fn of_object(
        number: usize,
        server: NodeId,
        dictionary: &impl Dictionary,
    ) -> Option<Self> {
        let value = |sub| dictionary.parameter(SDO_CLIENT + number as u16, sub);
        let ids = (value(3) == server.get().into()).then(|| (value(1), value(2)));
        let (request, answer) = ids.filter(|ids| cob_id::is_valid(ids.0 | ids.1))?;
        Some(Self {
            request: cob_id::can_id(request),
            answer: cob_id::can_id(answer),
        })
    }
}

/// Names a client of the pool until it is released.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ClientHandle(pub(crate) u8);

/// Why the pool lends no client now. [`ClientEvent::Freed`] tells when to ask again.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Busy {
    /// The manager has the channel.
    Booting,
    /// Another client has the channel, or has just had it.
    ChannelInUse,
    NoClient,
}

/// What the pool tells the host about the clients that it has lent.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum ClientEvent {
    /// The frame that the node is receiving is for this client's [`ClientChannel::receive`].
    Answer(ClientHandle),
    Evicted(ClientHandle),
    Freed,
}

#[derive(Clone, Copy, PartialEq, Eq)]
#[repr(u8)]
enum State {
    Free,
    Open {
        answer_id: u16,
    },
    /// It is kept until its holder has released it, so that no handle names another's client.
    Evicted,
}

#[repr(C)]
struct Client {
    state: State,
    /// Its latest USDO session.
    session: u8,
    channel: ClientChannel,
}

/// The pool. [`crate::Node::lend_client`] takes a client from it.
#[repr(C)]
pub struct Clients {
    /// Someone has been refused since the last [`ClientEvent::Freed`].
    is_awaited: bool,
    last_session: u8,
    /// The nodes that have had a request from outside in this period, and in the last: one bit each.
    asked: [[u8; 16]; 2],
    period_end: Instant,
    all: [Client; BOOTS + OTHERS],
}

impl Clients {
    pub(crate) const fn new() -> Self {
        Self {
            is_awaited: false,
            last_session: 0,
            asked: [[0; 16]; 2],
            period_end: Instant::ZERO,
            all: [const {
                Client {
                    state: State::Free,
                    session: 0,
                    channel: ClientChannel::new(),
                }
            }; _],
        }
    }

    /// How many frames of a block to send in one call, so that the call stays short.
    pub const FRAMES_PER_STEP: usize = 8;

    /// `None` once it has been evicted.
    pub fn get(&mut self, handle: ClientHandle) -> Option<&mut ClientChannel> {
        let client = self.all.get_mut(usize::from(handle.0))?;
        matches!(client.state, State::Open { .. }).then_some(&mut client.channel)
    }

    /// Gives a client's next transfer another USDO session, so that it takes no late answer to the last.
    pub fn renew_session(&mut self, handle: ClientHandle, server: NodeId) {
        let session = self.next_session();
        if let Some(client) = self.all.get_mut(usize::from(handle.0)) {
            client.session = session;
            client.channel.change_session(server.get(), session);
        }
    }

    /// Lends a client for the default channel of a server, which must have been quiet.
    pub(crate) fn lend_default(
        &mut self,
        now: Instant,
        server: NodeId,
        shared: &mut Shared,
    ) -> Result<ClientHandle, Busy> {
        self.age(now);
        let (place, bit) = (usize::from(server.get() / 8), server.get() % 8);
        let mut bytes = self.asked.iter().filter_map(|period| period.get(place));
        if bytes.any(|byte| byte >> bit & 1 != 0) {
            self.is_awaited = true;
            shared.timers.set(timer::QUIET_PERIOD, self.period_end);
            return Err(Busy::ChannelInUse);
        }
        self.lend(server, ChannelIds::default_of(server), shared)
    }

    /// Lends a client for a channel that no tool may use. USDO has no use for the CAN-IDs.
    pub(crate) fn lend(
        &mut self,
        server: NodeId,
        ids: ChannelIds,
        shared: &Shared,
    ) -> Result<ClientHandle, Busy> {
        let ids = if shared.is_fd() {
            ChannelIds::default_of(server)
        } else {
            ids
        };
        let mut others = (0..).zip(&self.all).skip(BOOTS);
        let free = others.find_map(|(number, it)| (it.state == State::Free).then_some(number));
        let outcome = match self.holder(ids.answer).filter(|_| !shared.is_fd()) {
            Some(holder) if holder.is_boot() => Err(Busy::Booting),
            Some(_) => Err(Busy::ChannelInUse),
            None => free.map(ClientHandle).ok_or(Busy::NoClient),
        };
        self.is_awaited |= outcome.is_err();
        let (handle, session) = (outcome?, self.next_session());
        self.open(handle, server, ids, session, shared);
        Ok(handle)
    }

    /// Opens one of the manager's clients afresh, on the server's default channel.
    pub(crate) fn seize(
        &mut self,
        handle: ClientHandle,
        server: NodeId,
        shared: &mut Shared,
        host: &mut impl Host,
    ) {
        let ids = ChannelIds::default_of(server);
        self.evict(ids.answer, shared, host);
        self.open(handle, server, ids, handle.0 + 1, shared);
    }

    pub(crate) fn release(&mut self, handle: ClientHandle, shared: &mut Shared) {
        if let Some(client) = self.all.get_mut(usize::from(handle.0)) {
            client.state = State::Free;
        }
        if self.is_awaited {
            shared.work |= work::CLIENT;
        }
    }

    /// Takes back the first `count` clients.
    pub(crate) fn clear(&mut self, count: usize) {
        let clients = self.all.iter_mut().take(count);
        clients.for_each(|client| client.state = State::Free);
    }

    /// The client that an answer is for.
    pub(crate) fn addressee(&self, id: u16, answer: &[u8], own: u8) -> Option<ClientHandle> {
        let (open, (_, server)) = (State::Open { answer_id: id }, cob_id::split(id));
        self.find(|it| it.state == open && it.channel.takes(answer, own, server))
    }

    /// Takes a request from outside the pool on the default channel of another classic node.
    pub(crate) fn hear_request(
        &mut self,
        now: Instant,
        server: u8,
        shared: &mut Shared,
        host: &mut impl Host,
    ) {
        self.age(now);
        if let Some(byte) = self.asked[0].get_mut(usize::from(server / 8)) {
            *byte |= 1 << (server % 8);
        }
        self.evict(cob_id::SDO_RESPONSE + u16::from(server), shared, host);
    }

    pub(crate) fn announce_freed(&mut self, host: &mut impl Host) {
        if core::mem::take(&mut self.is_awaited) {
            host.client_event(ClientEvent::Freed);
        }
    }

    fn age(&mut self, now: Instant) {
        if now >= self.period_end {
            let is_recent = now < self.period_end + QUIET_PERIOD;
            self.asked = [[0; 16], if is_recent { self.asked[0] } else { [0; 16] }];
            self.period_end = self.period_end.next_beat(QUIET_PERIOD, now);
        }
    }

    fn find(&self, is_it: impl Fn(&Client) -> bool) -> Option<ClientHandle> {
        let number = self.all.iter().position(is_it)?;
        Some(ClientHandle(number as u8))
    }

    fn holder(&self, answer_id: u16) -> Option<ClientHandle> {
        self.find(|it| it.state == State::Open { answer_id })
    }

    fn evict(&mut self, answer_id: u16, shared: &mut Shared, host: &mut impl Host) {
        let holder = self.holder(answer_id);
        if let Some(handle) = holder.filter(|it| !it.is_boot() && !shared.is_fd())
            && let Some(client) = self.all.get_mut(usize::from(handle.0))
        {
            client.state = State::Evicted;
            shared.work |= work::CLIENT;
            host.client_event(ClientEvent::Evicted(handle));
        }
    }

    fn open(
        &mut self,
        handle: ClientHandle,
        server: NodeId,
        ids: ChannelIds,
        session: u8,
        shared: &Shared,
    ) {
        let Some(client) = self.all.get_mut(usize::from(handle.0)) else {
            return;
        };
        let answer_id = ids.answer;
        (client.state, client.session) = (State::Open { answer_id }, session);
        match shared.is_fd() {
            true => (client.channel).open_fd(shared.id, server.get(), session, shared.frame_flags),
            false => client.channel.open_classic(ids.request),
        }
    }

    /// The numbers come round again, and must then pass by a long transfer.
    fn next_session(&mut self) -> u8 {
        for _ in 0..OTHERS {
            self.last_session = self.last_session.wrapping_add(1) | FIRST_SESSION;
            let is_taken = |it: &Client| it.state != State::Free && it.session == self.last_session;
            if self.find(is_taken).is_none() {
                break;
            }
        }
        self.last_session
    }
}

impl ClientHandle {
    pub(crate) fn is_boot(self) -> bool {
        (0..BOOTS).contains(&usize::from(self.0))
    }
}
