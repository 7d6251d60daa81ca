//! The connections of an SDO server.

use fieldspan_od::{Duration, Instant, Pipe};

use super::transfer::{LARGEST_SEGMENT, Transfer};
use super::{Sequence, Turn};
use crate::frame::{Link, Sdo, SequenceHeader};
use crate::limits::SDO_CONNECTIONS;

/// Keeps a dictionary with a senseless MTU from stalling a read.
const SMALLEST_SEGMENT: usize = 8;

struct Connection {
    client: u8,
    sequence: Sequence,
    transfer: Transfer,
}

impl Connection {
    fn close(&mut self) {
        self.sequence = Sequence::CLOSED;
        self.transfer.clear();
    }

    fn receive(&mut self, now: Instant, sdo: Sdo) {
        let arrival = self
            .sequence
            .receive(now, sdo.sequence, sdo.command.is_some());
        self.transfer.release(arrival.acknowledged);
        if !arrival.is_next {
            return;
        }
        match sdo
            .command
            .is_none_or(|command| self.transfer.take(command))
        {
            true => self.sequence.accept(),
            false => self.sequence.stall(),
        }
    }
}

/// Turns clients' frames into transfers on pipes, and what the responder makes of them into frames.
///
/// Call [`Self::exchange`] after each received frame and whenever the responder has made progress.
pub struct SdoServer {
    connections: [Connection; SDO_CONNECTIONS],
    segment: usize,
    timeout: Duration,
    /// A client that is to be told that it has no connection, or 0.
    unwelcome: u8,
    farewell: SequenceHeader,
    /// The connection that is asked first for a frame.
    first: usize,
}

impl SdoServer {
    #[allow(clippy::new_without_default)]
    pub const fn new() -> Self {
        Self {
            connections: [const {
                Connection {
                    client: 0,
                    sequence: Sequence::CLOSED,
                    transfer: Transfer::new(),
                }
            }; SDO_CONNECTIONS],
            segment: 0,
            timeout: Duration::ZERO,
            unwelcome: 0,
            farewell: SequenceHeader {
                received: 0,
                receive_link: Link::Closed,
                sent: 0,
                send_link: Link::Closed,
            },
            first: 0,
        }
    }

    /// A client that is silent for `timeout` loses its connection.
    pub fn set_limits(&mut self, mtu: u16, timeout: Duration) {
        let segment = usize::from(mtu).saturating_sub(Sdo::OVERHEAD);
        self.segment = segment.clamp(SMALLEST_SEGMENT, LARGEST_SEGMENT);
        self.timeout = timeout;
    }

    /// Drops all connections without a word.
    pub fn clear(&mut self) {
        self.connections.iter_mut().for_each(Connection::close);
        self.unwelcome = 0;
    }

    pub fn receive(&mut self, now: Instant, client: u8, sdo: Sdo) {
        let header = sdo.sequence;
        if self.unwelcome == client {
            self.unwelcome = 0;
        }
        if let Some(connection) = self.open().find(|open| open.client == client) {
            match header.send_link {
                Link::Open | Link::Request => return connection.receive(now, sdo),
                Link::Closed | Link::Opening => connection.close(),
            }
        }
        let mut connections = self.connections.iter_mut();
        match (
            header.send_link,
            connections.find(|it| it.sequence.is_closed()),
        ) {
            (Link::Closed, _) => {}
            (Link::Opening, Some(free)) => {
                (free.client, free.sequence) = (client, Sequence::answering(now, header));
            }
            _ => {
                self.unwelcome = client;
                self.farewell = Sequence::answering(now, header).closing();
            }
        }
    }

    /// Lets `respond` work on each active pipe, given with its client's node ID. It may take as
    /// many calls as it likes; meanwhile the client is held back.
    pub fn exchange(&mut self, mut respond: impl FnMut(u8, &mut Pipe)) {
        let segment = self.segment.max(SMALLEST_SEGMENT);
        for connection in self.open() {
            let pipe = connection.transfer.pipe_mut();
            if pipe.is_active() {
                respond(connection.client, pipe);
            }
            while connection.transfer.extend(segment) {
                connection.sequence.enqueue();
            }
            if connection.transfer.has_room() {
                connection.sequence.resume();
            }
        }
    }

    /// A connection's pipe and its client's node ID. Slots count from 0.
    pub fn transfer(&mut self, slot: usize) -> Option<(u8, &mut Pipe)> {
        let connection = self.connections.get_mut(slot)?;
        Some((connection.client, connection.transfer.pipe_mut()))
    }

    /// The number of clients that a frame is waiting for.
    pub fn pending(&self) -> u8 {
        let waiting = self.connections.iter().filter_map(|it| it.sequence.turn());
        waiting.count() as u8 + u8::from(self.unwelcome != 0)
    }

    /// Hands out the next frame and its client. Clients take turns.
    pub fn send(&mut self, now: Instant) -> Option<(u8, Sdo<'_>)> {
        let next = (0..SDO_CONNECTIONS)
            .map(|step| (self.first + step) % SDO_CONNECTIONS)
            .find_map(|slot| Some((slot, self.connections.get(slot)?.sequence.turn()?)));
        let Some((slot, turn)) = next else {
            let farewell = Sdo {
                sequence: self.farewell,
                command: None,
            };
            return (self.unwelcome != 0).then(|| (core::mem::take(&mut self.unwelcome), farewell));
        };
        self.first = slot + 1;
        let connection = self.connections.get_mut(slot)?;
        let sdo = Sdo {
            sequence: connection
                .sequence
                .send(now, connection.transfer.is_unfinished()),
            command: match turn {
                Turn::Command(position) => connection.transfer.reply(position),
                Turn::Bare => None,
            },
        };
        Some((connection.client, sdo))
    }

    pub fn poll(&mut self, now: Instant) {
        for connection in &mut self.connections {
            if !connection.sequence.is_closed() && !connection.sequence.poll(now, self.timeout) {
                (self.unwelcome, self.farewell) =
                    (connection.client, connection.sequence.closing());
                connection.close();
            }
        }
    }

    pub fn next_deadline(&self) -> Instant {
        self.connections
            .iter()
            .map(|connection| connection.sequence.next_deadline(self.timeout))
            .fold(Instant::NEVER, Instant::min)
    }

    fn open(&mut self) -> impl Iterator<Item = &mut Connection> {
        self.connections
            .iter_mut()
            .filter(|it| !it.sequence.is_closed())
    }
}
