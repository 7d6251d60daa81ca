//! One session of a USDO client: the responder of its pipe.

use fieldspan_od::{Abort, Address, DataType, Direction, Duration, Instant, Phase, Pipe, Size};

use super::remote::{self, INDICATION};
use super::segments::Segments;
use super::wire::{self, ANSWER, Addressing, BROADCAST, EXPEDITED_LEN, Header, LAST, Payload};
use crate::sdo::flow::{self, Wait, Watch};

/// What one server has said to a broadcast.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Answer<'a> {
    /// It will take the bulk write, and answers again at its end.
    Accepted,
    Written,
    Value {
        data_type: Option<DataType>,
        data: &'a [u8],
    },
    Aborted(Abort),
}

#[derive(Clone, Copy, PartialEq, Eq)]
#[repr(u8)]
enum State {
    Idle,
    /// The server knows of no transfer yet.
    Starting {
        bulk: bool,
    },
    AbortDue(Abort),
    /// Waits for the answer to this command.
    Await(u8),
    SegmentDue,
    Bulk,
    TakingSegment,
    /// The server is through, and the last bytes wait for room in the pipe.
    Delivering,
    /// The server is a router, and keeps the way open for a transfer in this session.
    Indicated,
}

/// Runs the transfers of its pipe, each by itself once requested, and never closes the pipe.
#[repr(C)]
pub struct Client {
    use_bulk: bool,
    is_open: bool,
    serial: u8,
    /// In a broadcast: whether a server has agreed to this step, and the first refusal or zero.
    has_agreed: bool,
    state: State,
    /// The server and session of the next transfer. Zero would be a broadcast, hence the flag.
    next: Addressing,
    to: Addressing,
    processing: Duration,
    next_segment_at: Instant,
    refusal: Abort,
    watch: Watch,
    segments: Segments,
}

impl Client {
    #[allow(clippy::new_without_default)]
    pub const fn new() -> Self {
        Self {
            state: State::Idle,
            use_bulk: false,
            next: Addressing::NONE,
            is_open: false,
            to: Addressing::NONE,
            serial: 0,
            segments: Segments::new(),
            processing: Duration::ZERO,
            next_segment_at: Instant::ZERO,
            has_agreed: false,
            refusal: Abort(0),
            watch: Watch::new(),
        }
    }

    /// Sets the time that each answer may take (zero means 1000 ms), and allows bulk writes.
    pub fn configure(&mut self, timeout: Duration, bulk: bool) {
        self.watch.set_timeout(timeout);
        self.use_bulk = bulk;
    }

    /// Names the server, or [`BROADCAST`], and the session for the transfers that start from now on.
    /// None starts before. A new session ID for each keeps late answers apart.
    pub fn open(&mut self, server: u8, session: u8) {
        (self.next.destination, self.next.session_id, self.is_open) = (server, session, true);
    }

    /// Whether an answer from this server in this session is for the transfer under way.
    pub fn awaits(&self, server: u8, session: u8) -> bool {
        self.is_on_bus()
            && self.to.session_id == session
            && (self.to.destination == server || self.is_broadcast())
    }

    /// Forgets the transfer and the server without a frame, and keeps the configuration. The owner
    /// aborts the pipe.
    pub fn reset(&mut self) {
        (self.state, self.is_open) = (State::Idle, false);
        self.watch.stop();
    }

    pub fn is_idle(&self) -> bool {
        self.state == State::Idle
    }

    /// When [`Self::next_frame`] is due even if no frame comes and the requester does nothing.
    pub fn deadline(&self) -> Instant {
        self.watch.deadline()
    }

    /// Takes a frame from a server. In a broadcast it returns what that server has said.
    pub fn receive<'a>(
        &mut self,
        now: Instant,
        payload: &'a [u8],
        pipe: &mut Pipe,
    ) -> Option<Answer<'a>> {
        let header = Header::parse(payload).filter(|header| self.is_current(header))?;
        flow::check(pipe, self.serial).ok()?;
        if self.is_broadcast() {
            return self.collect(header.command, payload, pipe);
        }
        match self.follow(header.command, payload, pipe) {
            Ok(Some(state)) => self.enter(now, state),
            Ok(None) => {}
            Err(abort) => pipe.abort(abort),
        }
        self.settle(pipe);
        None
    }

    /// The next request, if one is ready. Also acts on an expired deadline.
    pub fn next_frame(&mut self, now: Instant, pipe: &mut Pipe) -> Option<Payload> {
        let before = flow::progress(pipe);
        self.settle(pipe);
        if self.watch.has_expired(now) {
            self.expire(now, pipe);
            self.settle(pipe);
        }
        if self.is_idle() && self.is_open && pipe.phase() == Phase::Requested {
            self.start(pipe);
        }
        if self.state == State::Bulk && now < self.next_segment_at {
            self.watch.wake(self.next_segment_at);
            return None;
        }
        if let Some((frame, state)) = self.request(now, pipe) {
            self.enter(now, state);
            return Some(frame);
        }
        self.settle(pipe);
        self.watch.rest(now, flow::progress(pipe) != before);
        let State::AbortDue(abort) = self.state else {
            return None;
        };
        self.state = State::Idle;
        Some(self.to.abort(abort))
    }

    fn is_broadcast(&self) -> bool {
        self.to.destination == BROADCAST
    }

    fn is_on_bus(&self) -> bool {
        matches!(
            self.state,
            State::Await(_)
                | State::SegmentDue
                | State::Bulk
                | State::TakingSegment
                | State::Indicated
        )
    }

    /// A server that has lost the session, or not understood a request, aborts with no address.
    fn is_current(&self, header: &Header) -> bool {
        let fits = |address| {
            address == self.to.address || header.is_abort() && address == Address::default()
        };
        self.is_on_bus() && header.session == self.to.session_id && header.address.is_none_or(fits)
    }

    fn start(&mut self, pipe: &Pipe) {
        (self.to, self.serial) = (self.next, pipe.serial());
        self.to.address = pipe.address();
        self.to.is_remote = pipe.route().is_some();
        self.to.route = pipe.route().unwrap_or_default();
        self.segments = Segments::new();
        (self.processing, self.next_segment_at) = (Duration::ZERO, Instant::ZERO);
        (self.has_agreed, self.refusal) = (false, Abort(0));
        self.state = State::Starting {
            bulk: self.use_bulk,
        };
    }

    fn enter(&mut self, now: Instant, state: State) {
        self.state = state;
        match state {
            // The servers that have accepted must not time out while the others are waited for.
            State::Await(wire::OPEN_BULK) if self.is_broadcast() => {
                self.watch.restart(now, Wait::PeerBriefly);
            }
            State::Await(_) => self.watch.restart(now, Wait::Peer),
            State::Bulk => self.watch.wake(self.next_segment_at.max(now)),
            _ => self.watch.stop(),
        }
    }

    /// Leaves a transfer that is over in the pipe, and notes whether the server must be told.
    fn settle(&mut self, pipe: &Pipe) {
        self.state = match (flow::check(pipe, self.serial), self.state) {
            (_, State::Idle | State::AbortDue(_)) => return,
            (Err(_), State::Indicated) if pipe.follows(self.to.route) => {
                self.next.session_id = self.to.session_id;
                State::Idle
            }
            (Ok(()), _) if pipe.is_active() => return,
            (Err(abort), _) if self.is_on_bus() => State::AbortDue(abort),
            _ => State::Idle,
        };
        self.watch.stop();
    }

    /// A timeout, or in a broadcast the end of the time for answers.
    fn expire(&mut self, now: Instant, pipe: &mut Pipe) {
        let state = match self.state {
            _ if !self.has_agreed => {
                let was_refused = self.refusal != Abort(0);
                return pipe.abort(if was_refused {
                    self.refusal
                } else {
                    Abort::TIMEOUT
                });
            }
            State::Await(wire::OPEN_BULK) => {
                (self.has_agreed, self.refusal) = (false, Abort(0));
                pipe.accept_write();
                State::Bulk
            }
            State::Await(wire::READ) => {
                self.segments.inbox.conclude();
                State::Delivering
            }
            _ => {
                pipe.complete();
                State::Idle
            }
        };
        self.enter(now, state);
    }

    fn collect<'a>(
        &mut self,
        command: u8,
        payload: &'a [u8],
        pipe: &mut Pipe,
    ) -> Option<Answer<'a>> {
        let answer = match (self.state, command) {
            (_, wire::ABORT) => Err(wire::parse_abort(payload)),
            (State::Await(wire::READ), wire::READ_OPENED) => Err(Abort::TOO_LONG),
            (State::Await(request), _) if command == request + ANSWER => match command {
                wire::VALUE => wire::parse_expedited(payload).map(|(data_type, data)| {
                    if !self.has_agreed {
                        pipe.accept_read(Size::Exact(data.len() as u32), data_type);
                        self.segments.inbox.fill(data, false, pipe);
                    }
                    Answer::Value { data_type, data }
                }),
                wire::BULK_OPENED => wire::parse_processing_time(payload).map(|time| {
                    self.processing = self.processing.max(time);
                    Answer::Accepted
                }),
                _ => Ok(Answer::Written),
            },
            _ => return None,
        };
        match answer {
            Ok(_) => self.has_agreed = true,
            Err(abort) if self.refusal == Abort(0) => self.refusal = abort,
            Err(_) => {}
        }
        Some(answer.unwrap_or_else(Answer::Aborted))
    }

    /// The state after an answer, or `None` if it is a late one to an earlier request.
    fn follow(
        &mut self,
        command: u8,
        payload: &[u8],
        pipe: &mut Pipe,
    ) -> Result<Option<State>, Abort> {
        let request = match (self.state, command) {
            (state, wire::ABORT) => {
                let abort = wire::parse_abort(payload);
                if state == State::Await(wire::OPEN_BULK) && flow::refuses_mode(abort) {
                    return Ok(Some(State::Starting { bulk: false }));
                }
                // With neither a size nor a type, only the server knows how many of the bytes count.
                let is_guess = state == State::Await(wire::WRITE) && pipe.size() == Size::Padded;
                let too_long = matches!(abort, Abort::TOO_LONG | Abort::LENGTH_MISMATCH);
                if is_guess && too_long && self.segments.shorten() {
                    return Ok(Some(State::Starting { bulk: false }));
                }
                pipe.abort(abort);
                return Ok(Some(State::Idle));
            }
            (State::Await(request), _) => request,
            _ => return Ok(None),
        };
        Ok(Some(match (request, command) {
            (wire::READ, wire::VALUE) => {
                let (data_type, data) = wire::parse_expedited(payload)?;
                pipe.accept_read(Size::Exact(data.len() as u32), data_type);
                self.segments.inbox.fill(data, true, pipe);
                State::Delivering
            }
            (wire::READ, wire::READ_OPENED) => {
                let (data_type, size) = wire::parse_opening(payload)?;
                pipe.accept_read(size, data_type);
                State::TakingSegment
            }
            (wire::READ_SEGMENT, _) => {
                self.segments.take(request + ANSWER, payload, pipe)?;
                self.segments.count();
                match self.segments.inbox.is_last() {
                    true => State::Delivering,
                    false => State::TakingSegment,
                }
            }
            _ if command != request + ANSWER => return Ok(None),
            (INDICATION, _) => {
                pipe.confirm_indication();
                State::Indicated
            }
            (wire::OPEN_WRITE, _) => {
                pipe.accept_write();
                State::SegmentDue
            }
            (wire::OPEN_BULK, _) => {
                self.processing = wire::parse_processing_time(payload)?;
                pipe.accept_write();
                State::Bulk
            }
            (wire::WRITE_SEGMENT, _) => {
                self.segments.check_counter(payload)?;
                self.segments.count();
                State::SegmentDue
            }
            _ => {
                pipe.complete();
                State::Idle
            }
        }))
    }

    fn request(&mut self, now: Instant, pipe: &mut Pipe) -> Option<(Payload, State)> {
        let (to, segments) = (&self.to, &mut self.segments);
        let frame = match self.state {
            State::Starting { .. } if pipe.is_indication() => to.addressed(INDICATION, &[], &[]),
            State::Starting { .. } if pipe.direction() == Direction::Read => {
                to.addressed(wire::READ, &[], &[])
            }
            State::Starting { bulk } => self.write_request(bulk, pipe)?,
            State::SegmentDue => segments.next(wire::WRITE_SEGMENT, to, pipe)?.0,
            State::Bulk => {
                let (frame, last) = segments.next(wire::BULK_SEGMENT, to, pipe)?;
                segments.count();
                self.next_segment_at = now + self.processing;
                return Some(match last {
                    true => (frame, State::Await(wire::BULK_SEGMENT + LAST)),
                    false => (frame, State::Bulk),
                });
            }
            State::TakingSegment if segments.inbox.drain(pipe) => {
                to.frame(wire::READ_SEGMENT, &[segments.counter], &[])
            }
            State::Delivering => {
                segments.inbox.drain(pipe);
                return None;
            }
            _ => return None,
        };
        Some((frame, State::Await(wire::command(&frame)?)))
    }

    fn write_request(&mut self, bulk: bool, pipe: &mut Pipe) -> Option<Payload> {
        // Bytes that have yet to arrive are not waited for, so that a refusal comes before them.
        let at_hand = pipe.is_ended() || flow::is_at_most(pipe, 4) || self.is_broadcast();
        let most = match self.to.is_remote {
            true => remote::EXPEDITED_LEN,
            false => EXPEDITED_LEN,
        };
        if at_hand && flow::is_at_most(pipe, most as u32) {
            pipe.accept_write();
            return self.segments.expedited(wire::WRITE, &self.to, pipe);
        }
        // Without a size, the loss of a bulk write's last numbered segment would go unnoticed.
        let pays = flow::known_size(pipe).is_some_and(|size| size > wire::SEGMENT_LEN as u32);
        let command = match self.is_broadcast() || bulk && pays {
            true => wire::OPEN_BULK,
            false => wire::OPEN_WRITE,
        };
        Some(self.to.opening(command, pipe))
    }
}
