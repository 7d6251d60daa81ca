//! One transfer on its way across the bridge: a server on the client's side, piped into a client on the
//! server's side.

use fieldspan_canopen::objects::DEVICE_TYPE;
use fieldspan_canopen::{ClientChannel, ServerChannel, cob_id};
use fieldspan_od::{
    Abort, Address, DataType, Dictionary, Direction, Duration, Instant, Phase, Pipe, Size, table,
};

use super::objects::{self, TypeRange};
use super::pace::FRAME_BITS;
use super::sides::Sides;

/// Shorter writes are done before a block transfer has paid for its overhead.
const BLOCK_FROM: u32 = 128;
/// The classic segments that one USDO segment fills.
const FRAMES_PER_SEGMENT: u64 = 9;
/// The gateway's own manager numbers its USDO sessions below this.
const FIRST_SESSION: u8 = 0x80;

#[derive(Clone, Copy, PartialEq, Eq)]
#[repr(u8)]
pub(super) enum Step {
    Free,
    /// It has no channel to the server yet.
    Waiting,
    Running,
}

#[repr(C)]
pub(super) struct Transfer {
    pub step: Step,
    pub node: u8,
    pub target: u8,
    serial: u8,
    /// The client's side; `None` for the bridge's own reads, which stay until it frees them.
    pub origin: Option<u8>,
    /// The CAN-ID of the server's answers, once running.
    pub response_id: u16,
    /// When the request was passed on, and when a frame last came or went.
    opened: Instant,
    active: Instant,
    pub server: ServerChannel,
    pub client: ClientChannel,
    pub pipe: Pipe<[u8; 1024]>,
}

impl Transfer {
    pub const fn new() -> Self {
        Self {
            step: Step::Free,
            origin: None,
            node: 0,
            target: 0,
            response_id: 0,
            serial: 0,
            opened: Instant::ZERO,
            active: Instant::ZERO,
            server: ServerChannel::new(),
            client: ClientChannel::new(),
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
        self.drop_channel();
    }

    /// Whether it is the client of the channel that answers with this CAN-ID.
    pub fn uses(&self, side: u8, response_id: u16) -> bool {
        self.step == Step::Running && (self.target, self.response_id) == (side, response_id)
    }

    /// Lets go of the server without a frame.
    pub fn drop_channel(&mut self) {
        self.client.open_classic(0);
        (self.step, self.response_id) = (Step::Waiting, 0);
    }

    /// `sessions` counts the bridge's USDO sessions.
    pub fn receive_request(
        &mut self,
        request: &[u8],
        sessions: &mut u8,
        sides: &mut Sides<'_, '_>,
    ) {
        self.active = sides.now;
        self.server.configure(self.timeout(sides), Duration::ZERO);
        let pipe: &mut Pipe = &mut self.pipe;
        if self.server.is_in_bulk() && pipe.room() == 0 {
            // Better to fail if the node asks for a repeat than to fail for certain.
            self.client.release_block(pipe);
            sides.load.note_outrun();
        }
        self.server.receive(sides.now, request, &mut self.pipe);
        if core::mem::replace(&mut self.serial, self.pipe.serial()) != self.serial {
            self.opened = sides.now;
            if self.step == Step::Running {
                self.client
                    .change_session(self.node, next_session(sessions));
            }
            self.translate(sides);
            self.choose_mode(sides);
        }
    }

    pub fn receive_response(&mut self, response: &[u8], sides: &mut Sides<'_, '_>) {
        self.active = sides.now;
        let was_requested = self.pipe.phase() == Phase::Requested;
        self.client.receive(sides.now, response, &mut self.pipe);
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

    /// Starts on a channel that is free. A classic one is given by its two CAN-IDs.
    pub fn run(
        &mut self,
        (request_id, response_id): (u16, u16),
        sessions: &mut u8,
        sides: &mut Sides<'_, '_>,
    ) {
        let session = next_session(sessions);
        match sides.frame_flags(self.target) {
            0 => self.client.open_classic(request_id),
            flags => self
                .client
                .open_fd(sides.own_id(self.target), self.node, session, flags),
        }
        (self.step, self.response_id, self.opened) = (Step::Running, response_id, sides.now);
        self.choose_mode(sides);
    }

    /// USDO segments already outrun a classic bus, and unlike a bulk write they have flow control.
    fn choose_mode(&mut self, sides: &mut Sides<'_, '_>) {
        let long = match (self.pipe.direction(), self.pipe.size()) {
            (Direction::Write, Size::Exact(size)) => size >= BLOCK_FROM,
            (Direction::Write, _) => false,
            (Direction::Read, _) => self.pipe.data_type() == Some(DataType::DOMAIN),
        };
        self.client
            .configure(self.timeout(sides), long && !sides.is_fd(self.target));
    }

    /// The time that the server's side needs for one bulk segment, from how long its first answer took.
    fn bulk_pause(&self, sides: &mut Sides<'_, '_>) -> Duration {
        let stated = 100 * u64::from(sides.parameter(self.target, objects::BULK_PAUSE));
        let bitrate = sides.get(self.target).map_or(0, |side| side.bitrate).max(1);
        let frame = (FRAME_BITS * 1_000_000) / bitrate;
        let round_trip = (sides.now.since(self.opened).as_micros() as u32).max(2 * frame);
        let acknowledgement = (round_trip - frame).checked_div(self.client.block_size().into());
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
            self.give_up(now);
        }
        let mut sent = self.step == Step::Running
            && self
                .client
                .send(now, &mut self.pipe, |frame| sides.offer(self.target, frame));
        if let Some(origin) = self.origin {
            sent |= self
                .server
                .send(now, &mut self.pipe, |frame| sides.offer(origin, frame));
            if self.server.is_idle() && self.client.is_idle() {
                self.step = Step::Free;
            }
        }
        if sent {
            self.active = now;
        }
        sent || state(&self.pipe) != before
    }

    /// The carriers watch their peers. This catches the rest: a bus that takes no frame, or a channel
    /// that never comes free.
    fn stalled_at(&self, sides: &Sides<'_, '_>) -> Instant {
        self.active + Duration::from_micros(2 * self.timeout(sides).as_micros())
    }

    fn give_up(&mut self, now: Instant) {
        if !self.pipe.is_active() {
            self.server.open_classic(0);
        }
        self.pipe.abort(if self.step == Step::Waiting {
            Abort::NO_RESOURCE
        } else {
            Abort::TIMEOUT
        });
        self.drop_channel();
        self.active = now;
    }

    pub fn deadline(&self, sides: &Sides<'_, '_>) -> Instant {
        self.stalled_at(sides)
            .min(self.server.deadline())
            .min(self.client.deadline())
    }
}

fn next_session(sessions: &mut u8) -> u8 {
    *sessions = sessions.wrapping_add(1);
    FIRST_SESSION | *sessions
}
