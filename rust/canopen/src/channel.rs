//! The two ends of a transfer as they meet the bus: an SDO or USDO carrier, its CAN-ID, and the frame
//! that the controller has not taken yet. Each works on a pipe that its owner holds.
//!
//! Without the FD role no USDO carrier is ever run, so the firmware has none of their code.

use fieldspan_od::{Duration, Instant, Pipe, role};

use crate::{CanFrame, cob_id, sdo, usdo};

/// Holds a frame's ID and flags between frames.
struct Outgoing {
    waiting: bool,
    frame: CanFrame,
}

impl Outgoing {
    const NONE: Self = Self {
        waiting: false,
        frame: CanFrame::EMPTY,
    };

    fn address(&mut self, id: u16, flags: u8) {
        (self.waiting, self.frame.id, self.frame.flags) = (false, id.into(), flags);
    }

    fn fill(&mut self, payload: Option<&[u8]>) {
        if let Some(payload) = payload {
            self.frame = CanFrame::new(self.frame.id, payload).with_flags(self.frame.flags);
            self.waiting = true;
        }
    }

    fn send(&mut self, transmit: impl FnOnce(&CanFrame) -> bool) -> bool {
        let sent = self.waiting && transmit(&self.frame);
        self.waiting &= !sent;
        sent
    }
}

#[repr(u8)]
enum Server {
    Classic(sdo::Server),
    Fd(usdo::Server),
}

/// The end that a client's requests reach. It is its pipe's requester.
pub struct ServerChannel {
    server: Server,
    outgoing: Outgoing,
}

impl ServerChannel {
    #[allow(clippy::new_without_default)]
    pub const fn new() -> Self {
        Self {
            server: Server::Classic(sdo::Server::new()),
            outgoing: Outgoing::NONE,
        }
    }

    /// Forgets any transfer, and answers on this CAN-ID from now on. If it did so before, it still
    /// knows the repeat of a routed request.
    pub fn open_classic(&mut self, response_id: u16) {
        match &mut self.server {
            Server::Classic(server) if self.outgoing.frame.id == response_id.into() => {
                server.reset();
                server.configure(Duration::ZERO);
            }
            server => *server = Server::Classic(sdo::Server::new()),
        }
        self.outgoing.address(response_id, 0);
    }

    /// Forgets any transfer without a frame.
    pub(crate) fn reset(&mut self) {
        self.open_classic(self.outgoing.frame.id as u16);
    }

    /// See [`sdo::Server::guards_repeat`].
    pub fn guards_repeat(&self) -> bool {
        matches!(&self.server, Server::Classic(server) if server.guards_repeat())
    }

    /// Forgets any transfer, and answers as `node` in one session of one client.
    pub fn open_fd(&mut self, node: u8, client: u8, session: u8, frame_flags: u8) {
        let mut server = usdo::Server::new();
        server.open(client, session);
        self.server = Server::Fd(server);
        self.outgoing
            .address(cob_id::SDO_RESPONSE + u16::from(node), frame_flags);
    }

    /// Sets how long the client may stay silent, and the pause it must leave in a bulk write.
    #[inline(never)]
    pub fn configure(&mut self, timeout: Duration, processing: Duration) {
        match &mut self.server {
            Server::Classic(server) => server.configure(timeout),
            Server::Fd(server) => server.configure(timeout, processing),
        }
    }

    /// The node ID of a USDO client. A classic client has none: 0.
    pub fn client(&self) -> u8 {
        match &self.server {
            Server::Classic(_) => 0,
            Server::Fd(server) => server.client(),
        }
    }

    /// Whether this USDO session is under way here.
    pub fn serves(&self, client: u8, session: u8) -> bool {
        matches!(&self.server, Server::Fd(server) if server.serves(client, session))
    }

    /// Whether a USDO bulk write is under way, which cannot be held back.
    pub fn is_in_bulk(&self) -> bool {
        role::CANOPEN_FD && matches!(&self.server, Server::Fd(server) if server.is_in_bulk())
    }

    #[inline]
    pub fn is_idle(&self) -> bool {
        !self.outgoing.waiting
            && match &self.server {
                Server::Classic(server) => server.is_idle(),
                Server::Fd(server) => server.is_idle(),
            }
    }

    pub fn receive(&mut self, now: Instant, request: &[u8], pipe: &mut Pipe) {
        match &mut self.server {
            Server::Classic(server) => server.receive(now, request, pipe),
            Server::Fd(_) if !role::CANOPEN_FD => {}
            Server::Fd(server) => server.receive(now, request, pipe),
        }
    }

    /// Offers the next frame, if there is one, and tells whether it went out.
    pub fn send(
        &mut self,
        now: Instant,
        pipe: &mut Pipe,
        transmit: impl FnOnce(&CanFrame) -> bool,
    ) -> bool {
        self.prepare(now, pipe);
        self.outgoing.send(transmit)
    }

    #[inline(never)]
    fn prepare(&mut self, now: Instant, pipe: &mut Pipe) {
        match &mut self.server {
            _ if self.outgoing.waiting => {}
            Server::Classic(server) => self.outgoing.fill(
                server
                    .next_frame(now, pipe)
                    .as_ref()
                    .map(|frame| &frame[..]),
            ),
            Server::Fd(_) if !role::CANOPEN_FD => {}
            Server::Fd(server) => self.outgoing.fill(server.next_frame(now, pipe).as_deref()),
        }
    }

    /// When to call [`Self::send`] at the latest. A refused frame waits for the controller instead.
    pub fn deadline(&self) -> Instant {
        match &self.server {
            _ if self.outgoing.waiting => Instant::NEVER,
            Server::Classic(server) => server.deadline(),
            Server::Fd(server) => server.deadline(),
        }
    }
}

#[repr(u8)]
enum Client {
    Classic(sdo::Client),
    Fd(usdo::Client),
}

/// The end that makes requests of a server. It is its pipe's responder.
pub struct ClientChannel {
    client: Client,
    outgoing: Outgoing,
}

impl ClientChannel {
    #[allow(clippy::new_without_default)]
    pub const fn new() -> Self {
        Self {
            client: Client::Classic(sdo::Client::new()),
            outgoing: Outgoing::NONE,
        }
    }

    /// Forgets any transfer without a frame, and makes its requests on this CAN-ID from now on.
    pub fn open_classic(&mut self, request_id: u16) {
        self.client = Client::Classic(sdo::Client::new());
        self.outgoing.address(request_id, 0);
    }

    /// See [`sdo::Client::put_on_trial`].
    pub fn put_on_trial(&mut self) {
        if let Client::Classic(client) = &mut self.client {
            client.put_on_trial();
        }
    }

    /// See [`sdo::Client::is_turned_away`].
    pub fn is_turned_away(&self) -> bool {
        matches!(&self.client, Client::Classic(client) if client.is_turned_away())
    }

    /// Forgets any transfer without a frame, and speaks as `node` to `server` from now on.
    pub fn open_fd(&mut self, node: u8, server: u8, session: u8, frame_flags: u8) {
        let mut client = usdo::Client::new();
        client.open(server, session);
        self.client = Client::Fd(client);
        self.outgoing
            .address(cob_id::SDO_REQUEST + u16::from(node), frame_flags);
    }

    /// Gives the next USDO transfer another session, so that it takes no late answer to the last.
    pub fn change_session(&mut self, server: u8, session: u8) {
        if let Client::Fd(client) = &mut self.client {
            client.open(server, session);
        }
    }

    /// Sets how long each answer may take, and allows block or bulk transfer.
    #[inline(never)]
    pub fn configure(&mut self, timeout: Duration, block: bool) {
        match &mut self.client {
            Client::Classic(client) => client.configure(timeout, block),
            Client::Fd(client) => client.configure(timeout, block),
        }
    }

    pub fn is_idle(&self) -> bool {
        !self.outgoing.waiting
            && match &self.client {
                Client::Classic(client) => client.is_idle(),
                Client::Fd(client) => client.is_idle(),
            }
    }

    /// Whether the transfer under way is an SDO block download.
    pub fn sends_blocks(&self) -> bool {
        matches!(&self.client, Client::Classic(client) if client.sends_blocks())
    }

    /// The segments in a block of such a download, else 0.
    pub fn block_size(&self) -> u8 {
        match &self.client {
            Client::Classic(client) => client.block_size(),
            Client::Fd(_) => 0,
        }
    }

    /// See [`sdo::Client::release_block`].
    pub fn release_block(&mut self, pipe: &mut Pipe) {
        if let Client::Classic(client) = &mut self.client {
            client.release_block(pipe);
        }
    }

    /// Whether a frame with the channel's CAN-ID is meant for it. A USDO answer names client and session.
    pub(crate) fn takes(&self, response: &[u8], own: u8, server: u8) -> bool {
        match &self.client {
            Client::Classic(_) => true,
            Client::Fd(_) if !role::CANOPEN_FD => false,
            Client::Fd(client) => usdo::Header::parse(response)
                .is_some_and(|it| it.destination == own && client.awaits(server, it.session)),
        }
    }

    /// Takes a frame from the server. USDO answers to other sessions are ignored.
    pub fn receive(&mut self, now: Instant, response: &[u8], pipe: &mut Pipe) {
        match &mut self.client {
            Client::Classic(client) => client.receive(now, response, pipe),
            Client::Fd(_) if !role::CANOPEN_FD => {}
            Client::Fd(client) => _ = client.receive(now, response, pipe),
        }
    }

    /// Offers the next frame, if there is one, and tells whether it went out.
    pub fn send(
        &mut self,
        now: Instant,
        pipe: &mut Pipe,
        transmit: impl FnOnce(&CanFrame) -> bool,
    ) -> bool {
        self.prepare(now, pipe);
        self.outgoing.send(transmit)
    }

    #[inline(never)]
    fn prepare(&mut self, now: Instant, pipe: &mut Pipe) {
        match &mut self.client {
            _ if self.outgoing.waiting => {}
            Client::Classic(client) => self.outgoing.fill(
                client
                    .next_frame(now, pipe)
                    .as_ref()
                    .map(|frame| &frame[..]),
            ),
            Client::Fd(_) if !role::CANOPEN_FD => {}
            Client::Fd(client) => self.outgoing.fill(client.next_frame(now, pipe).as_deref()),
        }
    }

    /// When to call [`Self::send`] at the latest. A refused frame waits for the controller instead.
    pub fn deadline(&self) -> Instant {
        match &self.client {
            _ if self.outgoing.waiting => Instant::NEVER,
            Client::Classic(client) => client.deadline(),
            Client::Fd(client) => client.deadline(),
        }
    }
}
