//! The SDO server: the requester of its pipe.

use fieldspan_od::route::WINDOW_DATA;
use fieldspan_od::{Abort, Address, Duration, Instant, Phase, Pipe, Route, role};

use super::block::{self, Receiver, Sender};
use super::flow::{self, Inbox, Lease, Wait, Watch};
use super::indication;
use super::wire::{self, EXPEDITED_LEN, Frame, SEGMENT_LEN, SPECIFIER, TOGGLE};

#[derive(Clone, Copy, PartialEq, Eq)]
#[repr(u8)]
enum State {
    Idle,
    AbortDue(Abort),
    ExpeditedDownload,
    OpeningDownload,
    AwaitSegment,
    TakingSegment,
    OpeningUpload,
    AwaitSegmentRequest,
    SegmentDue,
    OpeningBlockDownload,
    BlockDownload,
    OpeningBlockUpload { threshold: u8 },
    AwaitBlockStart,
    BlockUpload,
    Indicating,
    Indicated,
}

/// One server channel. It opens the pipe for each request and closes it when it is through. It answers
/// with the address that was asked for, also where the pipe has been redirected.
#[repr(C)] // Small fields first, for short instructions.
pub struct Server {
    /// Where the transfer goes; network 0 if it is for this node.
    route: Route,
    toggle: u8,
    lease: Lease,
    inbox: Inbox<SEGMENT_LEN>,
    sender: Sender,
    state: State,
    address: Address,
    watch: Watch,
    receiver: Receiver,
}

impl Server {
    #[allow(clippy::new_without_default)]
    pub const fn new() -> Self {
        Self {
            state: State::Idle,
            address: Address::new(0, 0),
            route: Route::to(0, 0),
            lease: Lease::new(),
            toggle: 0,
            inbox: Inbox::new(),
            sender: Sender::new(),
            receiver: Receiver::new(),
            watch: Watch::new(),
        }
    }

    /// Sets how long a client may stay silent within a transfer. Zero means 1000 ms.
    pub fn configure(&mut self, timeout: Duration) {
        self.watch.set_timeout(timeout);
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
    pub fn receive(&mut self, now: Instant, request: &[u8], pipe: &mut Pipe) {
        if request.is_empty() {
            return;
        }
        let command = wire::command(request);
        let in_block = self.state == State::BlockDownload && self.receiver.is_in_block();
        if command == wire::ABORT || command & SPECIFIER == wire::ABORT && !in_block {
            return self.give_up(now, wire::abort_code(request), pipe);
        }
        let outcome = match in_block {
            true => self.receiver.receive(request, pipe).map(|()| self.state),
            false => self.obey(request, pipe),
        };
        self.state = outcome.unwrap_or_else(State::AbortDue);
        self.watch.restart(now, self.wait());
    }

    /// The next response, if one is ready. Also acts on an expired deadline.
    pub fn next_frame(&mut self, now: Instant, pipe: &mut Pipe) -> Option<[u8; 8]> {
        if self.state == State::Idle {
            self.lease.close(pipe);
            self.watch.stop();
            return None;
        }
        let before = flow::progress(pipe);
        match self.respond(now, pipe) {
            Ok(Some((frame, state))) => {
                self.state = state;
                self.watch.restart(now, self.wait());
                if state == State::Idle {
                    self.lease.close(pipe);
                }
                Some(frame)
            }
            Ok(None) => {
                self.watch.rest(now, flow::progress(pipe) != before);
                None
            }
            Err(abort) => {
                self.give_up(now, abort, pipe);
                Some(wire::abort_frame(self.address, abort))
            }
        }
    }

    fn give_up(&mut self, now: Instant, abort: Abort, pipe: &mut Pipe) {
        self.state = State::Idle;
        self.lease.abort(now, abort, pipe, &mut self.watch);
    }

    fn wait(&self) -> Wait {
        let wait = match self.state {
            State::AwaitSegment | State::AwaitSegmentRequest | State::AwaitBlockStart => Wait::Peer,
            State::Indicated => Wait::Peer,
            State::BlockDownload => self.receiver.wait(),
            State::BlockUpload => self.sender.wait(),
            _ => Wait::Pipe,
        };
        match wait {
            Wait::Peer if self.route.network != 0 || self.address == WINDOW_DATA => {
                Wait::RemotePeer
            }
            _ => wait,
        }
    }

    fn obey(&mut self, request: &[u8], pipe: &mut Pipe) -> Result<State, Abort> {
        let specifier = wire::command(request) & SPECIFIER;
        let opens = matches!(specifier, wire::DOWNLOAD | wire::UPLOAD)
            || block::sender_command(request) == block::SENDER
            || block::receiver_command(request) == block::RECEIVER;
        if let Some(route) = indication::parse(request).filter(|_| role::ROUTING) {
            (self.address, self.route) = (indication::address(route), route);
            pipe.request_indication(route);
            self.lease.take(pipe);
            return Ok(State::Indicating);
        }
        if opens || self.state == State::Idle {
            let address = wire::address(request);
            self.address = address.unwrap_or_default();
            let state = match address {
                Some(_) if opens => self.open(request, pipe)?,
                _ => return Err(Abort::BAD_COMMAND),
            };
            match self.state {
                State::Indicated => pipe.set_route(self.route),
                _ => self.route.network = 0,
            }
            self.lease.take(pipe);
            self.toggle = 0;
            return Ok(state);
        }
        match self.state {
            State::AwaitSegment => {
                let (data, last) = wire::parse_segment(request, self.toggle)?;
                self.inbox.fill(data, last, pipe);
                Ok(State::TakingSegment)
            }
            State::AwaitSegmentRequest => {
                wire::expect(request, wire::SEGMENT_WANTED, self.toggle)?;
                Ok(State::SegmentDue)
            }
            State::AwaitBlockStart if block::receiver_command(request) == block::START => {
                Ok(State::BlockUpload)
            }
            State::BlockUpload if self.sender.receive(request, pipe)? => {
                self.lease.close(pipe);
                Ok(State::Idle)
            }
            State::BlockDownload => self.receiver.receive(request, pipe).map(|()| self.state),
            State::BlockUpload | State::AbortDue(_) => Ok(self.state),
            _ => Err(Abort::BAD_COMMAND),
        }
    }

    fn open(&mut self, request: &[u8], pipe: &mut Pipe) -> Result<State, Abort> {
        Ok(match wire::command(request) & SPECIFIER {
            wire::DOWNLOAD => {
                let (size, expedited) = wire::parse_opening(request)?;
                pipe.request_write(self.address, size, None);
                let Some(data) = expedited else {
                    return Ok(State::OpeningDownload);
                };
                pipe.push(data);
                pipe.end();
                State::ExpeditedDownload
            }
            wire::UPLOAD => {
                pipe.request_read(self.address, None);
                State::OpeningUpload
            }
            block::SENDER => {
                pipe.request_write(self.address, self.receiver.start(request)?, None);
                State::OpeningBlockDownload
            }
            _ => {
                self.sender.start(request)?;
                pipe.request_read(self.address, None);
                let threshold = block::threshold(request);
                State::OpeningBlockUpload { threshold }
            }
        })
    }

    fn respond(&mut self, now: Instant, pipe: &mut Pipe) -> Result<Option<(Frame, State)>, Abort> {
        if let State::AbortDue(abort) = self.state {
            return Err(abort);
        }
        let is_block = self.state == State::BlockDownload;
        if self.watch.has_expired(now) {
            self.lease.check(pipe)?;
            if !(is_block && self.receiver.cut_block()) {
                return Err(Abort::TIMEOUT);
            }
            self.watch.stop();
        }
        // An abort waits for the block's end: an idle server would take the rest for commands.
        if is_block && self.receiver.awaits_segments() {
            return Ok(None);
        }
        // A far abort waits for the client's next frame, which it could otherwise cross.
        if pipe.is_routed()
            && matches!(self.state, State::AwaitSegment | State::AwaitSegmentRequest)
        {
            return Ok(None);
        }
        self.lease.check(pipe)?;
        if pipe.phase() == Phase::Requested {
            return Ok(None);
        }
        let response = self.response(pipe);
        self.lease.check(pipe)?;
        Ok(response)
    }

    fn response(&mut self, pipe: &mut Pipe) -> Option<(Frame, State)> {
        let is_done = pipe.phase() == Phase::Done;
        let accepted = wire::addressed(wire::DOWNLOAD_ACCEPTED, self.address, 0);
        match self.state {
            State::Indicating => Some((indication::frame(self.route), State::Indicated)),
            State::ExpeditedDownload if is_done => Some((accepted, State::Idle)),
            State::OpeningDownload => Some((accepted, State::AwaitSegment)),
            State::TakingSegment => {
                let last = self.inbox.is_last();
                (self.inbox.drain(pipe) && (is_done || !last)).then_some(())?;
                let frame = wire::with_data(wire::SEGMENT_TAKEN | self.toggle, &[]);
                Some((frame, self.after_segment(last, State::AwaitSegment)))
            }
            State::OpeningUpload => upload_response(self.address, pipe),
            State::SegmentDue => {
                let (frame, last) = wire::take_segment(self.toggle, pipe)?;
                Some((frame, self.after_segment(last, State::AwaitSegmentRequest)))
            }
            State::OpeningBlockDownload => Some((
                self.receiver.opening(self.address, pipe, 0),
                State::BlockDownload,
            )),
            State::BlockDownload if is_done => {
                Some((wire::with_data(block::CONFIRM, &[]), State::Idle))
            }
            State::BlockDownload => Some((self.receiver.next_frame(pipe)?, self.state)),
            State::OpeningBlockUpload { threshold } => {
                if threshold != 0 && flow::is_at_most(pipe, threshold.into()) {
                    return upload_response(self.address, pipe);
                }
                Some((Sender::opening(self.address, pipe), State::AwaitBlockStart))
            }
            State::BlockUpload => Some((self.sender.next_frame(pipe)?, self.state)),
            _ => None,
        }
    }

    fn after_segment(&mut self, last: bool, next: State) -> State {
        self.toggle ^= TOGGLE;
        if last { State::Idle } else { next }
    }
}

/// The answer to an upload request, once it is clear whether the data is short enough to go in it.
fn upload_response(address: Address, pipe: &Pipe) -> Option<(Frame, State)> {
    (pipe.is_ended() || flow::is_more_than(pipe, EXPEDITED_LEN)).then(|| {
        match wire::opening(wire::UPLOAD, address, pipe) {
            (frame, true) => (frame, State::Idle),
            (frame, false) => (frame, State::AwaitSegmentRequest),
        }
    })
}
