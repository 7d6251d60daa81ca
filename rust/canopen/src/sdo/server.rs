//! The SDO server: the requester of its pipe.

use fieldspan_od::route::WINDOW_DATA;
use fieldspan_od::{Abort, Address, Direction, Duration, Instant, Phase, Pipe, Route, role};

use super::block::{self, Receiver, Sender};
use super::flow::{self, Inbox, Lease, Wait, Watch};
use super::indication::{self, Named};
use super::repeat::RepeatGuard;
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
    OpeningBlockUpload {
        threshold: u8,
    },
    AwaitBlockStart,
    BlockUpload,
    /// An indication is in the pipe, on its way to the far end.
    Indicating,
    Indicated,
    /// A named indication needs no answer from the pipe.
    ConfirmationDue,
    AwaitAlias,
}

/// Who the transfer under way is for.
#[derive(Clone, Copy, PartialEq, Eq)]
#[repr(u8)]
enum Target {
    ThisNode,
    /// The node of the last plain indication.
    Plain,
    /// The node of the last named indication.
    Named,
}

/// One server channel. It opens the pipe for each request and closes it when it is through. It answers
/// with the address that was asked for, also where the pipe has been redirected.
#[repr(C)]
pub struct Server {
    target: Target,
    plain: Route,
    toggle: u8,
    /// The number that would follow the last segment of a block download, or 0. It outlasts its transfer.
    next_segment: u8,
    lease: Lease,
    inbox: Inbox<SEGMENT_LEN>,
    sender: Sender,
    state: State,
    address: Address,
    /// It outlasts its transfer, so a repeat reaches the same node. Network 0 if none has come.
    named: Named,
    watch: Watch,
    guard: RepeatGuard,
    receiver: Receiver,
}

impl Server {
    #[allow(clippy::new_without_default)]
    pub const fn new() -> Self {
        Self {
            state: State::Idle,
            address: Address::new(0, 0),
            target: Target::ThisNode,
            plain: Route::to(0, 0),
            named: Named {
                route: Route::to(0, 0),
                entry: Address::new(0, 0),
            },
            guard: RepeatGuard::new(),
            lease: Lease::new(),
            toggle: 0,
            next_segment: 0,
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

    /// Forgets the transfer without a frame. It keeps the configuration, and still knows the repeat of
    /// a routed request. The owner closes the pipe.
    pub fn reset(&mut self) {
        (self.state, self.lease) = (State::Idle, Lease::new());
        self.watch.stop();
    }

    pub fn is_idle(&self) -> bool {
        self.state == State::Idle && !self.lease.is_held()
    }

    /// Whether it may have to refuse a repeat, or the rest of a block. If so, no request may bypass it,
    /// even while it is idle.
    pub fn guards_repeat(&self) -> bool {
        self.next_segment != 0 || role::ROUTING && !self.guard.is_empty()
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
        // After a timeout the client's controller still sends the segments that it had kept. Their
        // numbers look like commands, and their data like an address.
        let is_late = !in_block && self.next_segment != 0 && command & 0x7F == self.next_segment;
        self.next_segment = match command {
            1..0x7F if in_block || is_late => command + 1,
            _ => 0,
        };
        if is_late {
            return;
        } else if command == wire::ABORT || command & SPECIFIER == wire::ABORT && !in_block {
            if role::ROUTING {
                let address = wire::address(request).unwrap_or_default();
                self.guard.note_abort(now, address);
            }
            return self.give_up(now, wire::abort_code(request), pipe);
        }
        let outcome = match in_block {
            true => self.receiver.receive(request, pipe).map(|()| self.state),
            false => self.obey(now, request, pipe),
        };
        self.enter(now, outcome.unwrap_or_else(State::AbortDue), pipe);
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
                self.enter(now, state, pipe);
                Some(frame)
            }
            Ok(None) => {
                self.watch.rest(now, flow::progress(pipe) != before);
                None
            }
            Err(abort) => {
                if self.is_for(Target::Plain) && self.state == State::Indicating {
                    self.guard.note_abort(now, self.address);
                }
                self.give_up(now, abort, pipe);
                Some(wire::abort_frame(self.address, abort))
            }
        }
    }

    /// Only a transfer that has succeeded goes idle this way.
    fn enter(&mut self, now: Instant, state: State, pipe: &mut Pipe) {
        self.state = state;
        self.keep_guard(now);
        self.watch.restart(now, self.wait());
        if state == State::Idle {
            self.lease.close(pipe);
            if self.is_for(Target::Plain) {
                self.guard.note_success();
            }
        }
    }

    fn is_for(&self, target: Target) -> bool {
        role::ROUTING && self.target == target
    }

    /// However long the target takes, the guard's time counts from the end of the transfer.
    fn keep_guard(&mut self, now: Instant) {
        if self.is_for(Target::Plain) && self.state != State::Idle {
            self.guard.extend(now);
        }
    }

    fn give_up(&mut self, now: Instant, abort: Abort, pipe: &mut Pipe) {
        self.keep_guard(now);
        self.state = State::Idle;
        self.lease.abort(now, abort, pipe, &mut self.watch);
    }

    fn wait(&self) -> Wait {
        let wait = match self.state {
            State::AwaitSegment | State::AwaitSegmentRequest | State::AwaitBlockStart => Wait::Peer,
            State::Indicated | State::AwaitAlias => Wait::Peer,
            State::BlockDownload => self.receiver.wait(),
            State::BlockUpload => self.sender.wait(),
            _ => Wait::Pipe,
        };
        match wait {
            Wait::Peer if self.target != Target::ThisNode || self.address == WINDOW_DATA => {
                Wait::RemotePeer
            }
            _ => wait,
        }
    }

    fn obey(&mut self, now: Instant, request: &[u8], pipe: &mut Pipe) -> Result<State, Abort> {
        let specifier = wire::command(request) & SPECIFIER;
        let opens = matches!(specifier, wire::DOWNLOAD | wire::UPLOAD)
            || block::sender_command(request) == block::SENDER
            || block::receiver_command(request) == block::RECEIVER;
        if role::ROUTING
            && specifier == indication::COMMAND
            && let Some(state) = self.indicate(request, pipe)
        {
            return Ok(state);
        }
        if opens || self.state == State::Idle {
            let address = wire::address(request);
            self.address = address.unwrap_or_default();
            if !opens || address.is_none() {
                self.target = Target::ThisNode;
                return Err(Abort::BAD_COMMAND);
            }
            let direction = match specifier {
                wire::DOWNLOAD | block::SENDER => Direction::Write,
                _ => Direction::Read,
            };
            let routed = self.choose_target(now, direction)?;
            let state = self.open(request, pipe)?;
            if let Some(Named { route, entry }) = routed {
                pipe.redirect(entry);
                pipe.set_route(route);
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
            State::BlockUpload if self.sender.receive(request, pipe)? => Ok(State::Idle),
            State::BlockDownload => self.receiver.receive(request, pipe).map(|()| self.state),
            State::BlockUpload | State::AbortDue(_) => Ok(self.state),
            _ => Err(Abort::BAD_COMMAND),
        }
    }

    /// `None` if the request is no indication.
    fn indicate(&mut self, request: &[u8], pipe: &mut Pipe) -> Option<State> {
        let route = if let Some(route) = indication::parse(request) {
            (self.target, self.plain) = (Target::Plain, route);
            self.address = indication::address(route);
            self.guard.announce(self.address);
            route
        } else {
            self.named = Named::parse(request)?;
            (self.target, self.address) = (Target::Named, self.named.entry);
            if self.address != Named::WHOLE_WAY {
                // A way that has just been opened stays so for the transfer.
                if !pipe.is_indication() {
                    self.lease.close(pipe);
                }
                return Some(State::ConfirmationDue);
            }
            self.named.route
        };
        pipe.request_indication(route);
        self.lease.take(pipe);
        Some(State::Indicating)
    }

    /// Where a new request goes, if not to this node.
    fn choose_target(
        &mut self,
        now: Instant,
        direction: Direction,
    ) -> Result<Option<Named>, Abort> {
        if !role::ROUTING {
            return Ok(None);
        }
        self.keep_guard(now);
        let (route, entry) = (self.plain, self.address);
        let was_plain = core::mem::replace(&mut self.target, Target::ThisNode) == Target::Plain;
        match self.state {
            _ if Named::is_alias(entry) && self.named.route.network != 0 => {
                self.target = Target::Named;
                let is_current = entry == self.named.alias();
                is_current
                    .then_some(Some(self.named))
                    .ok_or(Abort::LOCAL_CONTROL)
            }
            State::Indicated | State::Indicating if was_plain => {
                self.guard.watch(direction, entry);
                self.target = Target::Plain;
                // Its client may have repeated the indication, and taken the first confirmation.
                let is_confirmed = self.state == State::Indicated;
                is_confirmed
                    .then_some(Some(Named { route, entry }))
                    .ok_or(Abort::LOCAL_CONTROL)
            }
            _ if self.guard.refuses(now, direction, entry) => Err(Abort::LOCAL_CONTROL),
            _ => Ok(None),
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
        match self.state {
            State::AbortDue(abort) => return Err(abort),
            _ if !role::ROUTING => {}
            State::ConfirmationDue => return Ok(Some((self.named.frame(), State::AwaitAlias))),
            State::AwaitAlias if self.watch.has_expired(now) => return Err(Abort::TIMEOUT),
            State::AwaitAlias => return Ok(None),
            _ => {}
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
            State::Indicating if self.is_for(Target::Named) => {
                Some((self.named.frame(), State::Indicated))
            }
            State::Indicating => Some((indication::frame(self.plain), State::Indicated)),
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

/// What the refusal of a frame names. An abort is never answered.
pub(crate) fn request_address(request: &[u8]) -> Option<Address> {
    wire::address(request).filter(|_| wire::command(request) & SPECIFIER != wire::ABORT)
}
