//! One transfer on its way across the bridge: a server on the client's side, piped into a client on the
//! server's side.

use fieldspan_canopen::objects::DEVICE_TYPE;
use fieldspan_canopen::{ChannelIds, ClientChannel, ClientHandle, ServerChannel, cob_id};
use fieldspan_od::{
    Abort, Address, DataType, Dictionary, Direction, Duration, Instant, NodeId, Phase, Pipe, Size,
    table,
};

use super::objects::{self, TypeRange};
use super::pace::FRAME_BITS;
use super::sides::Sides;
use crate::ports::BLOCK_FROM;

/// The classic segments that one USDO segment fills.
const FRAMES_PER_SEGMENT: u64 = 9;

#[derive(Clone, Copy, PartialEq, Eq)]
#[repr(u8)]
pub(super) enum Step {
    Free,
    /// It has no channel to the server yet.
    Waiting,
    Running {
        client: ClientHandle,
        answer_id: u16,
    },
}

#[repr(C)]
pub(super) struct Transfer {
    pub step: Step,
    pub node: u8,
    pub target: u8,
    serial: u8,
    /// The client's side; `None` for the bridge's own reads, which stay until it frees them.
    pub origin: Option<u8>,
    /// When the request was passed on, and when a frame last came or went.
    opened: Instant,
    active: Instant,
    pub server: ServerChannel,
    pub pipe: Pipe<[u8; 1024]>,
}

impl Transfer {
    pub const fn new() -> Self {
        Self {
            step: Step::Free,
            origin: None,
            node: 0,
            target: 0,
            serial: 0,
            opened: Instant::ZERO,
            active: Instant::ZERO,
            server: ServerChannel::new(),
            pipe: Pipe::new(),
        }
    }

    /// The caller opens the server, or makes the request itself.
    pub fn claim(&mut self, now: Instant, origin: Option<u8>, node: u8, target: u8) {
        (self.origin, self.node, self.target, self.active) = (origin, node, target, now);
        self.serial = self.pipe.serial();
        self.pipe.close();
        self.server
            .open_classic(cob_id::SDO_RESPONSE + u16::from(node));
        self.step = Step::Waiting;
    }

    /// Whether it is the client of the channel that answers with this CAN-ID.
    pub fn uses(&self, side: u8, response_id: u16) -> bool {
        self.target == side
            && matches!(self.step, Step::Running { answer_id, .. } if answer_id == response_id)
    }

    /// `None` unless it runs, and has not been evicted.
    fn client<'a>(&self, sides: &'a mut Sides<'_, '_>) -> Option<&'a mut ClientChannel> {
        let Step::Running { client, .. } = self.step else {
            return None;
        };
        sides
            .ports
            .can_clients(sides.port(self.target))?
            .get(client)
    }

    /// Lets go of the server without a frame.
    fn release_client(&mut self, sides: &mut Sides<'_, '_>) {
        if let Step::Running { client, .. } = core::mem::replace(&mut self.step, Step::Waiting) {
            let (now, port) = (sides.now, sides.port(self.target));
            (sides.ports).with_can(port, sides.cx, |own, host| {
                own.release_client(now, client, host)
            });
        }
    }

    pub fn receive_request(&mut self, request: &[u8], sides: &mut Sides<'_, '_>) {
        self.active = sides.now;
        self.server.configure(self.timeout(sides), Duration::ZERO);
        if self.server.is_in_bulk() && (&self.pipe as &Pipe).room() == 0 {
            // Better to fail if the node asks for a repeat than to fail for certain.
            if let Some(client) = self.client(sides) {
                client.release_block(&mut self.pipe);
            }
            sides.load.note_outrun();
        }
        self.server.receive(sides.now, request, &mut self.pipe);
        if core::mem::replace(&mut self.serial, self.pipe.serial()) != self.serial {
            self.opened = sides.now;
            if let Step::Running { client, .. } = self.step
                && let Some(server) = NodeId::new(self.node)
                && let Some(clients) = sides.ports.can_clients(sides.port(self.target))
            {
                clients.renew_session(client, server);
            }
            self.translate(sides);
            self.choose_mode(sides);
        }
    }

    pub fn receive_response(&mut self, response: &[u8], sides: &mut Sides<'_, '_>) {
        self.active = sides.now;
        let was_requested = self.pipe.phase() == Phase::Requested;
        if let Some(client) = self.client(sides) {
            client.receive(self.active, response, &mut self.pipe);
        }
        if was_requested && self.pipe.phase() == Phase::Open {
            self.server
                .configure(self.timeout(sides), self.bulk_pause(sides));
        }
    }

    /// Adapts a new request to the protocol on the server's side.
    fn translate(&mut self, sides: &mut Sides<'_, '_>) {
        if self.pipe.is_routed() {
            return;
        }
        let from_fd = self.origin.is_some_and(|origin| sides.is_fd(origin));
        let Address { index, sub } = self.pipe.address();
        match (index, sub, from_fd, sides.is_fd(self.target)) {
            (DEVICE_TYPE, 0, false, true) => self.pipe.redirect(Address::new(index, 1)),
            (DEVICE_TYPE, 1, true, false) => self.pipe.redirect(Address::new(index, 0)),
            // A classic node is an array of one device type.
            (DEVICE_TYPE, 0, true, false) => return self.answer_count(),
            _ => {}
        }
        if let Some(data_type) = self.data_type(sides) {
            self.pipe.assume_type(data_type);
        }
        if self.pipe.size() == Size::Padded {
            self.pipe.cut_to_type();
        }
    }

    fn answer_count(&mut self) {
        let pipe: &mut Pipe = &mut self.pipe;
        if pipe.direction() == Direction::Write {
            return pipe.abort(Abort::READ_ONLY);
        }
        pipe.accept_read(Size::Exact(1), Some(DataType::UNSIGNED8));
        pipe.push(&[1]);
        pipe.end();
    }

    /// From the node's file, else from the standard objects. Failing both, the carrier goes by the size.
    fn data_type(&self, sides: &mut Sides<'_, '_>) -> Option<DataType> {
        let (address, port, fd) = (
            self.pipe.address(),
            sides.port(self.target),
            sides.is_fd(self.target),
        );
        let dictionary = sides.ports.dictionary(port);
        TypeRange::find(
            dictionary.bytes(Address::new(objects::DATA_TYPES, self.node)),
            address,
        )
        .or_else(|| {
            let standard = if fd {
                fieldspan_canopen::FD_OBJECTS
            } else {
                fieldspan_canopen::OBJECTS
            };
            // Our table may have fewer PDOs and heartbeat entries than the node.
            let like = match address.index {
                0x1400..0x1C00 => Address::new(address.index & !0x1FF, address.sub),
                0x1016 => Address::new(address.index, address.sub.min(1)),
                0x1000..0x2000 => address,
                _ => return None,
            };
            Some(
                table::find(&[standard], like.index)?
                    .entry(like, self.node)
                    .ok()?
                    .data_type,
            )
        })
    }

    /// Starts, if the pool has a client and the channel is free. `second` is not the default one.
    pub fn connect(&mut self, second: Option<ChannelIds>, sides: &mut Sides<'_, '_>) -> Option<()> {
        let (now, port, server) = (sides.now, sides.port(self.target), NodeId::new(self.node)?);
        let lent = (sides.ports).with_can(port, sides.cx, |own, _| {
            own.lend_client(now, server, second)
        });
        let (client, answer_id) = (
            lent?.ok()?,
            second.unwrap_or(ChannelIds::default_of(server)).answer,
        );
        (self.step, self.opened) = (Step::Running { client, answer_id }, now);
        self.choose_mode(sides);
        Some(())
    }

    /// USDO segments already outrun a classic bus, and unlike a bulk write they have flow control.
    fn choose_mode(&mut self, sides: &mut Sides<'_, '_>) {
        let long = match (self.pipe.direction(), self.pipe.size()) {
            (Direction::Write, Size::Exact(size)) => size >= BLOCK_FROM,
            (Direction::Write, _) => false,
            (Direction::Read, _) => self.pipe.data_type() == Some(DataType::DOMAIN),
        };
        let (timeout, block) = (self.timeout(sides), long && !sides.is_fd(self.target));
        if let Some(client) = self.client(sides) {
            client.configure(timeout, block);
        }
    }

    /// The time that the server's side needs for one bulk segment, from how long its first answer took.
    fn bulk_pause(&self, sides: &mut Sides<'_, '_>) -> Duration {
        let stated = 100 * u64::from(sides.parameter(self.target, objects::BULK_PAUSE));
        let bitrate = sides.get(self.target).map_or(0, |side| side.bitrate).max(1);
        let frame = (FRAME_BITS * 1_000_000) / bitrate;
        let round_trip = (sides.now.since(self.opened).as_micros() as u32).max(2 * frame);
        let block_size = self.client(sides).map_or(0, |client| client.block_size());
        let acknowledgement = (round_trip - frame).checked_div(block_size.into());
        let round_trip = u64::from(round_trip);
        Duration::from_micros(match (stated, acknowledgement) {
            (0, _) if sides.is_fd(self.target) => 2 * round_trip,
            (0, Some(share)) => {
                let pause = sides.load.pause(
                    sides.ports.bridged_bytes(),
                    frame.saturating_add(share),
                    bitrate,
                );
                pause.as_micros().max(2 * round_trip)
            }
            (0, None) => 2 * FRAMES_PER_SEGMENT * round_trip,
            _ => stated,
        })
    }

    fn timeout(&self, sides: &Sides<'_, '_>) -> Duration {
        sides.millis(self.target, objects::TIMEOUT_MILLIS)
    }

    /// Gives each end a turn, and tells whether anything moved.
    pub fn advance(&mut self, sides: &mut Sides<'_, '_>) -> bool {
        let state = |pipe: &Pipe| (pipe.room(), pipe.is_ended(), pipe.phase());
        let (now, before) = (sides.now, state(&self.pipe));
        if now >= self.stalled_at(sides) {
            self.give_up(sides);
        }
        let step = self.step;
        let mut sent = step != Step::Waiting && self.advance_client(sides);
        if let Some(origin) = self.origin {
            sent |= self
                .server
                .send(now, &mut self.pipe, |frame| sides.offer(origin, frame));
            if self.server.is_idle() && self.step == Step::Waiting {
                self.step = Step::Free;
            }
        }
        if sent {
            self.active = now;
        }
        sent || state(&self.pipe) != before || self.step != step
    }

    /// Tells whether a frame went out.
    fn advance_client(&mut self, sides: &mut Sides<'_, '_>) -> bool {
        let (now, port, mut request) = (sides.now, sides.port(self.target), None);
        let (Step::Running { client, .. }, Some(side)) =
            (self.step, sides.all.get_mut(usize::from(self.target)))
        else {
            return false;
        };
        let Some(client) = sides.ports.can_clients(port).and_then(|it| it.get(client)) else {
            self.pipe.abort(Abort::LOCAL_CONTROL);
            self.release_client(sides);
            return false;
        };
        let sent = client.send(now, &mut self.pipe, |frame| {
            // The side's own node would take a request to another for a tool's, and evict this client.
            request = (self.node == side.node).then_some(*frame);
            side.offer(frame, sides.cx.io)
        });
        if client.is_idle() && !self.pipe.is_active() {
            self.release_client(sides);
        }
        if let Some(request) = request.filter(|_| sent) {
            sides.deliver(self.target, &request);
        }
        sent
    }

    /// The carriers watch their peers. This catches the rest: a bus that takes no frame, or a channel
    /// that never comes free.
    fn stalled_at(&self, sides: &Sides<'_, '_>) -> Instant {
        self.active + Duration::from_micros(2 * self.timeout(sides).as_micros())
    }

    fn give_up(&mut self, sides: &mut Sides<'_, '_>) {
        if !self.pipe.is_active() {
            self.server
                .open_classic(cob_id::SDO_RESPONSE + u16::from(self.node));
        }
        self.pipe.abort(if self.step == Step::Waiting {
            Abort::NO_RESOURCE
        } else {
            Abort::TIMEOUT
        });
        self.release_client(sides);
        self.active = sides.now;
    }

    pub fn deadline(&self, sides: &mut Sides<'_, '_>) -> Instant {
        let client = self
            .client(sides)
            .map_or(Instant::NEVER, |it| it.deadline());
        self.stalled_at(sides)
            .min(self.server.deadline())
            .min(client)
    }
}
