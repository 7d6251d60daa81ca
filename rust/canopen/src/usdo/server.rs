//! One session of a USDO server: the requester of its pipe.

use fieldspan_od::route::WINDOW_DATA;
use fieldspan_od::{Abort, Duration, Instant, Phase, Pipe, Route, Size};

use super::code;
use super::remote::{self, INDICATION};
use super::segments::Segments;
use super::wire::{self, ANSWER, Addressing, EXPEDITED_LEN, Header, LAST, Payload};
use crate::sdo::flow::{self, Lease, Wait, Watch};

#[derive(Clone, Copy, PartialEq, Eq)]
#[repr(u8)]
enum State {
    Idle,
    AbortDue(Abort),
    ExpeditedWrite,
    OpeningWrite,
    AwaitSegment,
    TakingSegment,
    OpeningBulk,
    Bulk,
    EndingBulk,
    OpeningRead,
    AwaitSegmentRequest,
    SegmentDue,
    Indicating,
    Indicated,
}

/// Serves one client's session. It answers by unicast, also to a broadcast.
#[repr(C)]
pub struct Server {
    lease: Lease,
    state: State,
    to: Addressing,
    processing: Duration,
    watch: Watch,
    segments: Segments,
}

impl Server {
    #[allow(clippy::new_without_default)]
    pub const fn new() -> Self {
        Self {
            state: State::Idle,
            to: Addressing::NONE,
            lease: Lease::new(),
            segments: Segments::new(),
            processing: Duration::ZERO,
            watch: Watch::new(),
        }
    }

    /// Sets how long a client may stay silent (zero means 1000 ms), and the pause that it is asked
    /// to leave between bulk segments: the time that the pipe's other end needs for 60 bytes.
    pub fn configure(&mut self, timeout: Duration, processing: Duration) {
        self.watch.set_timeout(timeout);
        self.processing = processing;
    }

    /// Gives an idle server its client and session, before it receives their first request.
    pub fn open(&mut self, client: u8, session: u8) {
        (self.to.destination, self.to.session_id) = (client, session);
    }

    pub fn client(&self) -> u8 {
        self.to.destination
    }

    /// Whether this client's session is under way here.
    pub fn serves(&self, client: u8, session: u8) -> bool {
        !self.is_idle() && (self.to.destination, self.to.session_id) == (client, session)
    }

    /// Whether the client may send a segment without waiting for an answer.
    pub fn is_in_bulk(&self) -> bool {
        self.state == State::Bulk
    }

    /// Forgets the transfer without a frame and keeps the configuration. The owner closes the pipe.
    pub fn reset(&mut self) {
        (self.state, self.lease) = (State::Idle, Lease::new());
        self.watch.stop();
    }

    pub fn is_idle(&self) -> bool {
        self.state == State::Idle && !self.lease.is_held()
    }

    /// When [`Self::next_frame`] is due even if no frame comes and the responder does nothing.
    pub fn deadline(&self) -> Instant {
        self.watch.deadline()
    }

    /// Takes a frame from the client. A new request replaces the transfer under way.
    pub fn receive(&mut self, now: Instant, payload: &[u8], pipe: &mut Pipe) {
        let Some(header) = Header::parse(payload).filter(|it| it.session == self.to.session_id)
        else {
            return;
        };
        if header.is_abort() {
            return self.give_up(now, wire::parse_abort(payload), pipe);
        }
        let outcome = match (self.state, header.stray_code()) {
            _ if header.opens_session() => self.start(&header, payload, pipe),
            (State::Idle, None) | (State::AbortDue(_), _) => return,
            (State::Idle, Some(code)) => {
                self.to.address = Addressing::NONE.address;
                Err(code::wrap(code))
            }
            _ => self.proceed(header.command, payload, pipe),
        };
        self.enter(now, outcome.unwrap_or_else(State::AbortDue));
    }

    /// The next answer, if one is ready. Also acts on an expired deadline.
    pub fn next_frame(&mut self, now: Instant, pipe: &mut Pipe) -> Option<Payload> {
        let before = flow::progress(pipe);
        let answer = self.answer(now, pipe).unwrap_or_else(|abort| {
            self.give_up(now, abort, pipe);
            Some(self.to.abort(abort))
        });
        if answer.is_none() {
            self.watch.rest(now, flow::progress(pipe) != before);
        }
        answer
    }

    fn give_up(&mut self, now: Instant, abort: Abort, pipe: &mut Pipe) {
        self.state = State::Idle;
        self.lease.abort(now, abort, pipe, &mut self.watch);
    }

    fn enter(&mut self, now: Instant, state: State) {
        self.state = state;
        match state {
            State::Bulk => self.watch.restart(now + self.processing, Wait::Peer),
            State::AwaitSegment | State::AwaitSegmentRequest | State::Indicated
                if self.to.is_remote || self.to.address == WINDOW_DATA =>
            {
                self.watch.restart(now, Wait::RemotePeer);
            }
            State::AwaitSegment | State::AwaitSegmentRequest => self.watch.restart(now, Wait::Peer),
            _ => self.watch.stop(),
        }
    }

    fn start(&mut self, header: &Header, payload: &[u8], pipe: &mut Pipe) -> Result<State, Abort> {
        self.to.address = header.address.unwrap_or_default();
        self.to.is_remote = header.is_remote;
        let address = wire::parse_address(header)?;
        let route = remote::route(payload).filter(|_| header.is_remote);
        // Without the route, the fields are where a local request has them.
        let payload = payload.get(route.map_or(0, |_| Route::LEN)..);
        let payload = payload.unwrap_or(&[]);
        self.segments = Segments::new();
        let state = match header.command {
            INDICATION => {
                pipe.request_indication(route.unwrap_or_default());
                State::Indicating
            }
            wire::READ => {
                pipe.request_read(address, None);
                State::OpeningRead
            }
            wire::WRITE => {
                let (data_type, data) = wire::parse_expedited(payload)?;
                pipe.request_write(address, Size::Exact(data.len() as u32), data_type);
                self.segments.inbox.fill(data, true, pipe);
                State::ExpeditedWrite
            }
            command => {
                let (data_type, size) = wire::parse_opening(payload)?;
                pipe.request_write(address, size, data_type);
                match command {
                    wire::OPEN_BULK => State::OpeningBulk,
                    _ => State::OpeningWrite,
                }
            }
        };
        if let Some(route) = route {
            pipe.set_route(route);
        }
        self.lease.take(pipe);
        Ok(state)
    }

    fn proceed(&mut self, command: u8, payload: &[u8], pipe: &mut Pipe) -> Result<State, Abort> {
        self.lease.check(pipe)?;
        match self.state {
            State::AwaitSegment => {
                self.segments.take(wire::WRITE_SEGMENT, payload, pipe)?;
                Ok(State::TakingSegment)
            }
            State::Bulk => {
                self.segments.take(wire::BULK_SEGMENT, payload, pipe)?;
                self.segments.count();
                Ok(match self.segments.inbox.is_last() {
                    true => State::EndingBulk,
                    false => State::Bulk,
                })
            }
            State::AwaitSegmentRequest if command == wire::READ_SEGMENT => {
                self.segments.check_counter(payload)?;
                Ok(State::SegmentDue)
            }
            _ => Err(Abort::BAD_COMMAND),
        }
    }

    fn answer(&mut self, now: Instant, pipe: &mut Pipe) -> Result<Option<Payload>, Abort> {
        let mut answer = None;
        match self.state {
            State::Idle => {}
            State::AbortDue(abort) => return Err(abort),
            _ => {
                self.lease.check(pipe)?;
                if self.watch.has_expired(now) {
                    return Err(Abort::TIMEOUT);
                }
                let step = self.step(pipe);
                self.lease.check(pipe)?;
                if let Some((frame, state)) = step {
                    self.enter(now, state);
                    answer = Some(frame);
                }
            }
        }
        if self.state == State::Idle {
            self.lease.close(pipe);
        }
        Ok(answer)
    }

    fn step(&mut self, pipe: &mut Pipe) -> Option<(Payload, State)> {
        let (to, segments) = (&self.to, &mut self.segments);
        let is_taken = segments.inbox.drain(pipe);
        let is_done = is_taken && pipe.phase() == Phase::Done;
        Some(match self.state {
            // A bulk write cannot be held back while a slow responder catches up.
            State::OpeningBulk if pipe.is_deferred() => {
                pipe.abort(Abort::BAD_COMMAND);
                return None;
            }
            _ if pipe.phase() == Phase::Requested => return None,
            State::Indicating => (
                to.addressed(INDICATION + ANSWER, &[], &[]),
                State::Indicated,
            ),
            State::ExpeditedWrite if is_done => {
                (to.addressed(wire::WRITTEN, &[], &[]), State::Idle)
            }
            State::OpeningWrite => (
                to.addressed(wire::WRITE_OPENED, &[], &[]),
                State::AwaitSegment,
            ),
            State::TakingSegment if is_taken && !segments.inbox.is_last() => {
                let frame = to.frame(wire::WRITE_SEGMENT + ANSWER, &[segments.counter], &[]);
                segments.count();
                (frame, State::AwaitSegment)
            }
            State::TakingSegment if is_done => (
                to.frame(wire::WRITE_SEGMENT + LAST + ANSWER, &[], &[]),
                State::Idle,
            ),
            State::OpeningBulk => (to.bulk_opened(self.processing), State::Bulk),
            State::EndingBulk if is_done => (to.frame(wire::BULK_WRITTEN, &[], &[]), State::Idle),
            State::OpeningRead if flow::is_more_than(pipe, EXPEDITED_LEN as u32) => (
                to.opening(wire::READ_OPENED, pipe),
                State::AwaitSegmentRequest,
            ),
            State::OpeningRead => (segments.expedited(wire::VALUE, to, pipe)?, State::Idle),
            State::SegmentDue => {
                let (frame, last) = segments.next(wire::READ_SEGMENT + ANSWER, to, pipe)?;
                segments.count();
                match last {
                    true => (frame, State::Idle),
                    false => (frame, State::AwaitSegmentRequest),
                }
            }
            _ => return None,
        })
    }
}
