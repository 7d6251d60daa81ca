//! An SDO carrier together with its pipe and its CAN-IDs.

use fieldspan_od::{Duration, Instant, Pipe, Served};

use crate::shared::Shared;
use crate::{Host, cob_id, sdo};

/// A block upload must keep 127 segments until they are acknowledged.
const SERVER_BUFFER: usize = 1024;
const CLIENT_BUFFER: usize = 32;

/// A frame that the carrier has made and the controller has not taken yet.
struct Unsent {
    waiting: bool,
    frame: [u8; 8],
}

impl Unsent {
    const NONE: Self = Self {
        waiting: false,
        frame: [0; 8],
    };

    /// Sends the waiting frame, or else the next. Tells whether one went out.
    fn send(
        &mut self,
        id: u16,
        next: impl FnOnce() -> Option<[u8; 8]>,
        shared: &mut Shared,
        host: &mut impl Host,
    ) -> bool {
        if !self.waiting {
            let Some(frame) = next() else { return false };
            self.frame = frame;
        }
        self.waiting = !shared.send(id, &self.frame, host);
        !self.waiting
    }
}

pub(crate) struct ServerChannel {
    server: sdo::Server,
    unsent: Unsent,
    pipe: Pipe<[u8; SERVER_BUFFER]>,
}

impl ServerChannel {
    pub const fn new() -> Self {
        Self {
            server: sdo::Server::new(),
            unsent: Unsent::NONE,
            pipe: Pipe::new(),
        }
    }

    pub fn reset(&mut self) {
        self.server.reset();
        self.unsent.waiting = false;
        self.pipe.close();
    }

    #[inline]
    pub fn is_idle(&self) -> bool {
        self.server.is_idle() && !self.unsent.waiting
    }

    pub fn receive(&mut self, now: Instant, request: &[u8]) {
        self.server.receive(now, request, &mut self.pipe);
    }

    pub fn serve(&mut self, served: &mut impl Served) {
        fieldspan_od::serve(&mut self.pipe, served);
    }

    /// Tells whether a frame went out.
    pub fn send(&mut self, now: Instant, shared: &mut Shared, host: &mut impl Host) -> bool {
        let id = cob_id::SDO_RESPONSE + u16::from(shared.id);
        self.unsent.send(
            id,
            || self.server.next_frame(now, &mut self.pipe),
            shared,
            host,
        )
    }

    pub fn deadline(&self) -> Instant {
        self.server.deadline()
    }
}

pub(crate) struct ClientChannel {
    client: sdo::Client,
    unsent: Unsent,
    pub pipe: Pipe<[u8; CLIENT_BUFFER]>,
}

impl ClientChannel {
    pub const fn new() -> Self {
        Self {
            client: sdo::Client::new(),
            unsent: Unsent::NONE,
            pipe: Pipe::new(),
        }
    }

    pub fn reset(&mut self) {
        self.client.reset();
        self.unsent.waiting = false;
        self.pipe.close();
    }

    pub fn receive(&mut self, now: Instant, response: &[u8]) {
        self.client.receive(now, response, &mut self.pipe);
    }

    /// Tells whether a frame went out to `node`.
    pub fn send(
        &mut self,
        now: Instant,
        node: u8,
        timeout: Duration,
        shared: &mut Shared,
        host: &mut impl Host,
    ) -> bool {
        self.client.configure(timeout, false);
        let id = cob_id::SDO_REQUEST + u16::from(node);
        self.unsent.send(
            id,
            || self.client.next_frame(now, &mut self.pipe),
            shared,
            host,
        )
    }

    pub fn deadline(&self) -> Instant {
        self.client.deadline()
    }
}
