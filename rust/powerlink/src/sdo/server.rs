//! A node's SDO connections, with its server and its clients.

use fieldspan_od::{Abort, Duration, Instant, Pipe};

use super::connection::{Connection, Ending};
use super::transfer::LARGEST_SEGMENT;
use super::{Handle, Request, Sequence, udp};
use crate::frame::{ConnectionState, Sdo, SequenceHeader};
use crate::limits::{SDO_CLIENTS, SDO_CONNECTIONS};

/// Keeps a dictionary with a senseless MTU from stalling a transfer.
const SMALLEST_SEGMENT: usize = 16;

/// How long the MN leaves a client that it has released to a host that waits for one.
const OFFER: Duration = Duration::from_millis(10);

/// The host and the MN take turns at the clients, so that neither starves the other.
#[derive(Clone, Copy, PartialEq, Eq)]
#[repr(u8)]
enum Demand {
    None,
    HostWaits,
    /// The MN has just released a client.
    Freed,
    Offered {
        until: Instant,
    },
}

/// Turns clients' frames into transfers on pipes, and what the responder makes of them into frames.
/// It does the reverse for this node's own clients, which share the connections.
///
/// Call [`Self::exchange`] and [`Self::drive`] after each received frame, and whenever the other end
/// of a pipe has made progress.
#[repr(C)] // Small fields first, for short instructions.
pub struct SdoServer {
    /// A client that is to be told that it has no connection, or 0.
    unwelcome: u8,
    /// The deferred transfers that were under way at the last look.
    deferred: u8,
    demand: Demand,
    segment: usize,
    timeout: Duration,
    farewell: SequenceHeader,
    /// The connection that is asked first for a frame.
    first: usize,
    requests: [Request; SDO_CLIENTS],
    connections: [Connection; SDO_CONNECTIONS],
}

fn is_udp(peer: u8) -> bool {
    udp::ALIASES.contains(&peer)
}

fn segment_for(peer: u8, segment: usize) -> usize {
    let headers = if is_udp(peer) { udp::OVERHEAD } else { 0 };
    segment.saturating_sub(headers).max(SMALLEST_SEGMENT)
}

fn request_to(requests: &mut [Request], server: u8) -> Option<&mut Request> {
    requests.iter_mut().find(|request| request.server == server)
}

impl SdoServer {
    #[allow(clippy::new_without_default)]
    pub const fn new() -> Self {
        Self {
            connections: [const { Connection::new() }; SDO_CONNECTIONS],
            requests: [const { Request::new() }; SDO_CLIENTS],
            deferred: 0,
            demand: Demand::None,
            segment: 0,
            timeout: Duration::ZERO,
            unwelcome: 0,
            farewell: SequenceHeader {
                received: 0,
                receive_link: ConnectionState::Closed,
                sent: 0,
                send_link: ConnectionState::Closed,
            },
            first: 0,
        }
    }

    /// A peer that is silent for `timeout` loses its connection.
    pub fn set_limits(&mut self, mtu: u16, timeout: Duration) {
        let segment = usize::from(mtu).saturating_sub(Sdo::OVERHEAD);
        self.segment = segment.min(LARGEST_SEGMENT);
        self.timeout = timeout;
    }

    /// Drops all connections without a word. The clients stay open, and their transfers fail.
    pub fn clear(&mut self) {
        self.connections.iter_mut().for_each(Connection::close);
        for request in &mut self.requests {
            request.fail(Abort::DEVICE_STATE);
        }
        self.unwelcome = 0;
    }

    /// Drops the connection with a peer that has been reset or lost, and fails the transfer to it.
    pub fn forget(&mut self, peer: u8, abort: Abort) {
        if let Some(connection) = self.connections.iter_mut().find(|it| it.is_with(peer)) {
            connection.close();
        }
        if let Some(request) = request_to(&mut self.requests, peer) {
            request.fail(abort);
        }
    }

    /// Whether a connection or a client refers to this peer.
    pub fn knows(&self, peer: u8) -> bool {
        self.connections.iter().any(|it| it.is_with(peer)) || self.has_client_for(peer)
    }

    pub fn has_client_for(&self, server: u8) -> bool {
        self.requests.iter().any(|it| it.server == server)
    }

    /// Whether the next step of a transfer is up to this peer.
    pub fn awaits(&self, peer: u8) -> bool {
        let mut requests = self.requests.iter();
        requests.any(|it| it.server == peer && it.has_work())
            || self
                .connections
                .iter()
                .any(|it| it.is_with(peer) && it.sequence.is_expecting())
    }

    /// Takes a client for this server. `None` while all are taken, or one is for the same server.
    pub fn open(&mut self, server: u8) -> Option<Handle> {
        match self.demand {
            Demand::Freed | Demand::Offered { .. } => None,
            Demand::None | Demand::HostWaits => self.take(server),
        }
    }

    /// As [`Self::open`], for the host. After a refusal, the next release is news.
    pub(crate) fn lend(&mut self, server: u8) -> Option<Handle> {
        let handle = self.take(server);
        self.demand = match (handle, self.demand) {
            (None, _) | (_, Demand::HostWaits) => Demand::HostWaits,
            _ => Demand::None,
        };
        handle
    }

    /// As [`Self::release`], for the host.
    pub(crate) fn take_back(&mut self, handle: Handle) {
        self.release(handle);
        self.demand = Demand::None;
    }

    fn take(&mut self, server: u8) -> Option<Handle> {
        if self.has_client_for(server) {
            return None;
        }
        let mut requests = (0..).zip(&mut self.requests);
        let (number, request) = requests.find(|(_, request)| request.server == 0)?;
        request.assign(server);
        Some(Handle(number))
    }

    pub fn request(&mut self, handle: Handle) -> Option<&mut Request> {
        let request = self.requests.get_mut(usize::from(handle.0))?;
        (request.server != 0).then_some(request)
    }

    /// Whether a client's transfer may have moved since the last call.
    pub fn take_news(&mut self) -> bool {
        let requests = self.requests.iter_mut();
        requests.fold(false, |any, it| any | core::mem::take(&mut it.has_news))
    }

    /// Whether a deferred transfer has ended since the last call.
    pub(crate) fn has_deferred_ended(&mut self) -> bool {
        let pipes = self.connections.iter_mut().map(|it| it.transfer.pipe_mut());
        let count = pipes
            .filter(|it| it.is_deferred() && it.is_active())
            .count() as u8;
        count < core::mem::replace(&mut self.deferred, count)
    }

    /// Gives a client back. A transfer that is under way is cancelled.
    pub fn release(&mut self, handle: Handle) {
        let Some(request) = self.requests.get_mut(usize::from(handle.0)) else {
            return;
        };
        let mut connections = self.connections.iter_mut();
        if let Some(connection) = connections.find(|it| it.is_with(request.server)) {
            if request.is_under_way() {
                connection.ending = Ending::Broken;
            } else if connection.is_ours
                && connection.ending == Ending::None
                && connection.transfer.is_idle()
            {
                connection.ending = Ending::Idle;
            }
        }
        request.stop();
        request.assign(0);
        if self.demand == Demand::HostWaits {
            (self.demand, request.has_news) = (Demand::Freed, true);
        }
    }

    pub fn receive(&mut self, now: Instant, peer: u8, sdo: Sdo) {
        let header = sdo.sequence;
        if self.unwelcome == peer {
            self.unwelcome = 0;
        }
        let request = request_to(&mut self.requests, peer);
        if let Some(connection) = self.connections.iter_mut().find(|it| it.is_with(peer)) {
            match (header.send_link, header.receive_link) {
                (ConnectionState::Open | ConnectionState::Request, _)
                    if connection.ending == Ending::Broken =>
                {
                    return;
                }
                (ConnectionState::Open | ConnectionState::Request, _) => {
                    return connection.receive(now, sdo, request);
                }
                (ConnectionState::Opening, ConnectionState::Opening) => {
                    return connection.sequence.confirm(now, header);
                }
                // A refusal mirrors the numbers of our call. This is about an earlier connection.
                (ConnectionState::Closed, _)
                    if connection.sequence.is_calling() && header.received | header.sent != 0 =>
                {
                    return;
                }
                (link, _) => {
                    let is_refusal =
                        link == ConnectionState::Closed && connection.ending != Ending::Broken;
                    // A peer may close its own connection just as our request sets out on it.
                    let has_crossed = !connection.is_ours && connection.is_request_unheard(header);
                    match request {
                        Some(it) if is_refusal && has_crossed && it.is_unacknowledged() => {
                            it.stop()
                        }
                        Some(it) if is_refusal || it.is_under_way() => it.fail(Abort::NO_RESOURCE),
                        _ => {}
                    }
                    connection.close();
                }
            }
        }
        let mut connections = self.connections.iter_mut();
        match (
            header.send_link,
            connections.find(|it| it.sequence.is_closed()),
        ) {
            (ConnectionState::Closed, _) => {}
            (ConnectionState::Opening, Some(free)) => {
                (free.peer, free.sequence) = (peer, Sequence::answering(now, header));
            }
            _ => {
                self.unwelcome = peer;
                self.farewell = Sequence::answering(now, header).closing();
            }
        }
    }

    /// Lets `respond` work on each active pipe, given with its client's node ID. It may take as
    /// many calls as it likes; meanwhile the client is held back.
    pub fn exchange(&mut self, mut respond: impl FnMut(u8, &mut Pipe)) {
        for connection in &mut self.connections {
            if !connection.sequence.is_closed() {
                let peer = connection.peer;
                connection.transfer.serve(&mut |pipe| respond(peer, pipe));
                connection.extend_replies(segment_for(peer, self.segment));
            }
        }
    }

    /// A connection's pipe and its client's node ID. Slots count from 0.
    pub fn transfer(&mut self, slot: usize) -> Option<(u8, &mut Pipe)> {
        let connection = self.connections.get_mut(slot)?;
        Some((connection.peer, connection.transfer.pipe_mut()))
    }

    /// [`Self::transfer`] and [`Self::request`] at once.
    pub(crate) fn transfer_and_request(
        &mut self,
        slot: usize,
        handle: Option<Handle>,
    ) -> (Option<(u8, &mut Pipe)>, Option<&mut Request>) {
        let connection = self.connections.get_mut(slot);
        let request = handle.and_then(|it| self.requests.get_mut(usize::from(it.0)));
        (
            connection.map(|it| (it.peer, it.transfer.pipe_mut())),
            request.filter(|it| it.server != 0),
        )
    }

    /// Does all that can be done now for the transfers of this node's clients.
    pub fn drive(&mut self, now: Instant) {
        if self.demand == Demand::Freed {
            self.demand = Demand::Offered { until: now + OFFER };
        }
        for request in &mut self.requests {
            let server = request.server;
            let mut connection = self.connections.iter_mut().find(|it| it.is_with(server));
            if request.is_abandoned() {
                request.stop();
                if let Some(connection) = &mut connection {
                    connection.ending = Ending::Broken;
                }
            }
            if !request.has_work() {
                continue;
            }
            if let Some(connection) = connection {
                connection.extend_request(segment_for(server, self.segment), request);
            } else if let Some(free) = self
                .connections
                .iter_mut()
                .find(|it| it.sequence.is_closed())
            {
                (free.peer, free.is_ours, free.sequence) = (server, true, Sequence::calling(now));
            }
        }
    }

    /// The number of nodes that an ASnd is waiting for.
    pub fn pending(&self) -> u8 {
        let connections = self.connections.iter();
        let waiting = connections.filter(|it| it.has_frame() && !is_udp(it.peer));
        waiting.count() as u8 + u8::from(self.unwelcome != 0 && !is_udp(self.unwelcome))
    }

    /// Hands out the next ASnd's contents and its destination. Peers take turns.
    pub fn send(&mut self, now: Instant) -> Option<(u8, Sdo<'_>)> {
        self.send_by(now, false)
    }

    /// The same for the peers that have one of [`udp::ALIASES`].
    pub fn send_datagram(&mut self, now: Instant) -> Option<(u8, Sdo<'_>)> {
        self.send_by(now, true)
    }

    fn send_by(&mut self, now: Instant, udp: bool) -> Option<(u8, Sdo<'_>)> {
        let has_frame = |it: &Connection| it.has_frame() && is_udp(it.peer) == udp;
        let next = (0..SDO_CONNECTIONS)
            .map(|step| (self.first + step) % SDO_CONNECTIONS)
            .find(|&slot| self.connections.get(slot).is_some_and(has_frame));
        let Some(slot) = next else {
            let farewell = Sdo {
                sequence: self.farewell,
                command: None,
            };
            return (self.unwelcome != 0 && is_udp(self.unwelcome) == udp)
                .then(|| (core::mem::take(&mut self.unwelcome), farewell));
        };
        self.first = slot + 1;
        let connection = self.connections.get_mut(slot)?;
        let request = self.requests.iter().find(|it| it.server == connection.peer);
        Some((connection.peer, connection.send(now, request)))
    }

    fn offer_ends(&self) -> Instant {
        match self.demand {
            Demand::Offered { until } => until,
            _ => Instant::NEVER,
        }
    }

    pub fn poll(&mut self, now: Instant) {
        if now >= self.offer_ends() {
            self.demand = Demand::None;
        }
        for connection in &mut self.connections {
            if !connection.sequence.is_closed() && !connection.sequence.poll(now, self.timeout) {
                (self.unwelcome, self.farewell) = (connection.peer, connection.sequence.closing());
                if let Some(request) = request_to(&mut self.requests, connection.peer) {
                    request.fail(Abort::TIMEOUT);
                }
                connection.close();
            }
        }
    }

    pub fn next_deadline(&self) -> Instant {
        self.connections
            .iter()
            .map(|connection| connection.sequence.next_deadline(self.timeout))
            .fold(self.offer_ends(), Instant::min)
    }
}
