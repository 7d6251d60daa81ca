//! The SDO client: the responder of its pipe.

use fieldspan_od::{
    Abort, Address, DataType, Direction, Duration, Instant, Phase, Pipe, Route, role,
};

use super::block::{self, Receiver, Sender};
use super::flow::{self, Inbox, Wait, Watch};
use super::indication::{self, Named};
use super::wire::{self, EXPEDITED_LEN, Frame, SEGMENT_LEN, SPECIFIER, TOGGLE};

/// Up to three segments, block transfer takes no fewer frames than segmented transfer.
const BLOCK_THRESHOLD: u8 = 21;
/// Named in a trial where the entry is not known yet. Any other than [`Named::WHOLE_WAY`] would do.
const ANY_ENTRY: Address = Address::new(0x1000, 0);

/// The indication that a routed transfer begins with.
#[derive(Clone, Copy, PartialEq, Eq)]
#[repr(u8)]
enum Form {
    Named,
    /// After a refusal that may have been meant for another request.
    NamedAgain,
    /// For a gateway that knows no other.
    Plain,
}

#[derive(Clone, Copy, PartialEq, Eq)]
#[repr(u8)]
enum State {
    Idle,
    /// The server knows of no transfer yet.
    Starting {
        block: bool,
    },
    AbortDue(Abort),
    OpeningDownload {
        expedited: bool,
    },
    SegmentDue,
    AwaitSegmentTaken {
        last: bool,
    },
    OpeningUpload,
    TakingSegment,
    AwaitSegment,
    OpeningBlockDownload,
    BlockDownload,
    OpeningBlockUpload,
    BlockStartDue,
    BlockUpload,
    BlockConfirmDue,
    Indicating {
        block: bool,
    },
    /// The server is a router, and waits for the transfer.
    Indicated {
        block: bool,
    },
    /// The channel has failed its trial. The pipe is untouched.
    TurnedAway,
}

/// One client channel. It starts by itself when its pipe is requested, and never closes the pipe.
#[repr(C)]
pub struct Client {
    use_block: bool,
    is_on_trial: bool,
    form: Form,
    route: Route,
    serial: u8,
    toggle: u8,
    inbox: Inbox<SEGMENT_LEN>,
    sender: Sender,
    state: State,
    address: Address,
    watch: Watch,
    receiver: Receiver,
}

impl Client {
    #[allow(clippy::new_without_default)]
    pub const fn new() -> Self {
        Self {
            state: State::Idle,
            use_block: false,
            is_on_trial: false,
            form: Form::Named,
            address: Address::new(0, 0),
            route: Route::to(0, 0),
            serial: 0,
            toggle: 0,
            inbox: Inbox::new(),
            sender: Sender::new(),
            receiver: Receiver::new(),
            watch: Watch::new(),
        }
    }

    /// Sets the time that each answer may take (zero means 1000 ms), and allows block transfer.
    pub fn configure(&mut self, timeout: Duration, block: bool) {
        self.watch.set_timeout(timeout);
        self.use_block = block;
    }

    /// Forgets the transfer without a frame and keeps the configuration. The owner aborts the pipe.
    pub fn reset(&mut self) {
        self.state = State::Idle;
        self.watch.stop();
    }

    /// Says that the server may lack this channel, or have no room on it for a routed transfer.
    pub fn put_on_trial(&mut self) {
        self.is_on_trial = true;
    }

    /// Whether it has turned out so. The transfer has not begun, and another client can take it.
    pub fn is_turned_away(&self) -> bool {
        role::ROUTING && self.state == State::TurnedAway
    }

    pub fn sends_blocks(&self) -> bool {
        self.state == State::BlockDownload
    }

    /// The segments in a block of the download under way, else 0.
    pub fn block_size(&self) -> u8 {
        self.sender.size() * u8::from(self.sends_blocks())
    }

    /// Frees the pipe of the segments that await their acknowledgement. If the server then asks for
    /// one of them again, the transfer is aborted.
    pub fn release_block(&mut self, pipe: &mut Pipe) {
        if self.sends_blocks() && pipe.serial() == self.serial {
            self.sender.release_sent(pipe);
        }
    }

    pub fn is_idle(&self) -> bool {
        self.state == State::Idle
    }

    /// When [`Self::next_frame`] is due even if no frame comes and the requester does nothing.
    pub fn deadline(&self) -> Instant {
        self.watch.deadline()
    }

    /// Takes a frame from the server. One that answers an earlier request is ignored.
    pub fn receive(&mut self, now: Instant, response: &[u8], pipe: &mut Pipe) {
        if response.is_empty() || !self.is_on_bus() || flow::check(pipe, self.serial).is_err() {
            return;
        }
        match self.follow(response, pipe) {
            Ok(None) => return,
            Ok(Some(state)) => self.state = state,
            Err(abort) => pipe.abort(abort),
        }
        self.settle(pipe);
        self.watch.restart(now, self.wait());
    }

    /// The next request, if one is ready. Also acts on an expired deadline.
    pub fn next_frame(&mut self, now: Instant, pipe: &mut Pipe) -> Option<[u8; 8]> {
        let before = flow::progress(pipe);
        self.settle(pipe);
        if self.watch.has_expired(now) {
            self.watch.stop();
            if self.awaits_verdict() {
                self.state = State::TurnedAway;
            } else if !(self.state == State::BlockUpload && self.receiver.cut_block()) {
                pipe.abort(Abort::TIMEOUT);
                self.settle(pipe);
            }
        }
        if self.is_idle() && pipe.phase() == Phase::Requested {
            (self.address, self.serial) = (pipe.address(), pipe.serial());
            self.form = Form::Named;
            self.state = State::Starting {
                block: self.use_block,
            };
        }
        let request = self.request(pipe).or_else(|| {
            // Passing on the last bytes may have ended the transfer, for better or worse.
            self.settle(pipe);
            self.farewell()
        });
        let Some((frame, state)) = request else {
            self.watch.rest(now, flow::progress(pipe) != before);
            return None;
        };
        self.state = state;
        self.watch.restart(now, self.wait());
        Some(frame)
    }

    fn is_on_bus(&self) -> bool {
        !matches!(
            self.state,
            State::Idle
                | State::Starting { .. }
                | State::AbortDue(_)
                | State::BlockConfirmDue
                | State::TurnedAway
        )
    }

    fn awaits_verdict(&self) -> bool {
        self.is_on_trial && self.is_indicating()
    }

    fn is_indicating(&self) -> bool {
        role::ROUTING && matches!(self.state, State::Indicating { .. })
    }

    /// The indication that awaits its confirmation.
    fn named(&self) -> Named {
        Named {
            route: self.route,
            entry: self.address,
        }
    }

    /// Leaves a transfer that is over in the pipe, and notes what the server must be told.
    fn settle(&mut self, pipe: &Pipe) {
        if matches!(self.state, State::Indicated { .. })
            && pipe.serial() != self.serial
            && pipe.follows(self.route)
        {
            let block = self.use_block;
            self.serial = pipe.serial();
            self.state = match self.form {
                Form::Plain => State::Indicated { block },
                // Only now is there an entry to name.
                _ => State::Starting { block },
            };
        }
        self.state = match (flow::check(pipe, self.serial), self.state) {
            (Err(_), State::Starting { .. } | State::TurnedAway) => State::Idle,
            _ if !self.is_on_bus() || pipe.is_active() && pipe.serial() == self.serial => return,
            (Err(abort), _) => State::AbortDue(abort),
            (Ok(()), State::BlockUpload) => State::BlockConfirmDue,
            (Ok(()), _) => State::Idle,
        };
        self.watch.stop();
    }

    fn wait(&self) -> Wait {
        match self.state {
            State::SegmentDue | State::TakingSegment | State::BlockStartDue => Wait::Pipe,
            State::Indicated { .. } => Wait::FollowUp,
            _ if self.awaits_verdict() => Wait::Trial,
            State::BlockDownload => self.sender.wait(),
            State::BlockUpload => self.receiver.wait(),
            _ if self.is_on_bus() => Wait::Peer,
            _ => Wait::Pipe,
        }
    }

    /// The state after a response, or `None` if it is not for this transfer.
    fn follow(&mut self, response: &[u8], pipe: &mut Pipe) -> Result<Option<State>, Abort> {
        let command = wire::command(response);
        let in_block = self.state == State::BlockUpload && self.receiver.is_in_block();
        if command == wire::ABORT || command & SPECIFIER == wire::ABORT && !in_block {
            return Ok(self.follow_abort(response, pipe));
        }
        if self.is_opening() {
            return match wire::address(response) == Some(self.address) {
                true => self.follow_opening(response, pipe),
                false => Ok(None),
            };
        }
        if !in_block && matches!(command & SPECIFIER, wire::UPLOAD | wire::DOWNLOAD_ACCEPTED) {
            return Ok(None);
        }
        Ok(Some(match self.state {
            State::AwaitSegmentTaken { last } => {
                wire::expect(response, wire::SEGMENT_TAKEN, self.toggle)?;
                self.toggle ^= TOGGLE;
                complete_if(last, pipe, State::SegmentDue)
            }
            State::AwaitSegment => {
                let (data, last) = wire::parse_segment(response, self.toggle)?;
                self.toggle ^= TOGGLE;
                self.inbox.fill(data, last, pipe);
                State::TakingSegment
            }
            State::BlockDownload => {
                complete_if(self.sender.receive(response, pipe)?, pipe, self.state)
            }
            State::BlockUpload => self.receiver.receive(response, pipe).map(|()| self.state)?,
            _ => return Ok(None),
        }))
    }

    fn is_opening(&self) -> bool {
        matches!(
            self.state,
            State::OpeningDownload { .. }
                | State::Indicating { .. }
                | State::OpeningUpload
                | State::OpeningBlockDownload
                | State::OpeningBlockUpload
        )
    }

    fn follow_abort(&mut self, response: &[u8], pipe: &mut Pipe) -> Option<State> {
        let abort = wire::abort_code(response);
        let tried_block = matches!(
            self.state,
            State::OpeningBlockDownload | State::OpeningBlockUpload
        );
        // A server that does not understand a request may name no address, or the one before.
        let address = wire::address(response).unwrap_or_default();
        match self.state {
            _ if self.awaits_verdict() && address == self.address => {
                return Some(State::TurnedAway);
            }
            State::Indicating { block }
                if role::ROUTING && abort == Abort::BAD_COMMAND && self.form != Form::Plain =>
            {
                let is_doubtful = self.form == Form::Named && address != self.address;
                self.form = if is_doubtful {
                    Form::NamedAgain
                } else {
                    Form::Plain
                };
                return Some(State::Starting { block });
            }
            _ => {}
        }
        let is_ours = address == self.address
            // A router names the indication. Giving up on another abort would leave it in force.
            || address == Address::default() && !self.is_indicating()
            || tried_block && abort == Abort::BAD_COMMAND;
        if !is_ours && self.is_opening() {
            return None;
        }
        if tried_block && flow::refuses_mode(abort) {
            return Some(State::Starting { block: false });
        }
        pipe.abort(abort);
        Some(State::Idle)
    }

    fn follow_opening(&mut self, response: &[u8], pipe: &mut Pipe) -> Result<Option<State>, Abort> {
        let specifier = wire::command(response) & SPECIFIER;
        Ok(Some(match (self.state, specifier) {
            (State::Indicating { block }, indication::COMMAND) if role::ROUTING => {
                let is_ours = match self.form {
                    Form::Plain => wire::command(response) == indication::COMMAND,
                    _ => response == self.named().frame(),
                };
                if !is_ours {
                    return Ok(None);
                }
                if core::mem::take(&mut self.is_on_trial) && pipe.is_indication() {
                    return Ok(Some(State::Starting { block }));
                }
                pipe.confirm_indication();
                State::Indicated { block }
            }
            (State::OpeningDownload { expedited }, wire::DOWNLOAD_ACCEPTED) => {
                pipe.accept_write();
                if expedited {
                    pipe.consume(EXPEDITED_LEN as usize);
                }
                complete_if(expedited, pipe, State::SegmentDue)
            }
            (State::OpeningUpload | State::OpeningBlockUpload, wire::UPLOAD) => {
                let (size, expedited) = wire::parse_opening(response)?;
                pipe.accept_read(size, None);
                let Some(data) = expedited else {
                    self.inbox = Inbox::new();
                    return Ok(Some(State::TakingSegment));
                };
                // Some devices answer four bytes whatever the type.
                if pipe.push(data) == EXPEDITED_LEN as usize {
                    pipe.cut_to_type();
                }
                pipe.end();
                State::Idle
            }
            (State::OpeningBlockDownload, _)
                if block::receiver_command(response) == block::RECEIVER =>
            {
                self.sender.start(response)?;
                pipe.accept_write();
                State::BlockDownload
            }
            (State::OpeningBlockUpload, _) if block::sender_command(response) == block::SENDER => {
                pipe.accept_read(self.receiver.start(response)?, None);
                State::BlockStartDue
            }
            _ => return Ok(None),
        }))
    }

    fn request(&mut self, pipe: &mut Pipe) -> Option<(Frame, State)> {
        // A second attempt needs its own indication too.
        if let (State::Starting { block }, Some(route)) = (self.state, pipe.route()) {
            return Some((self.indicate(route, pipe), State::Indicating { block }));
        }
        match self.state {
            State::Indicated { .. } if pipe.is_indication() => None,
            State::Starting { block } | State::Indicated { block } => {
                self.toggle = 0;
                self.address = match pipe.route() {
                    Some(route) if self.form != Form::Plain => Named {
                        route,
                        entry: pipe.address(),
                    }
                    .alias(),
                    _ => pipe.address(),
                };
                match pipe.direction() {
                    Direction::Read => Some(self.upload_request(block, pipe)),
                    Direction::Write => download_request(self.address, block, pipe),
                }
            }
            State::SegmentDue => {
                let (frame, last) = wire::take_segment(self.toggle, pipe)?;
                Some((frame, State::AwaitSegmentTaken { last }))
            }
            State::TakingSegment => {
                let frame = wire::with_data(wire::SEGMENT_WANTED | self.toggle, &[]);
                (self.inbox.drain(pipe) && !self.inbox.is_last())
                    .then_some((frame, State::AwaitSegment))
            }
            State::BlockDownload => Some((self.sender.next_frame(pipe)?, self.state)),
            State::BlockStartDue => Some((wire::with_data(block::START, &[]), State::BlockUpload)),
            State::BlockUpload => Some((self.receiver.next_frame(pipe)?, self.state)),
            _ => None,
        }
    }

    fn indicate(&mut self, route: Route, pipe: &Pipe) -> Frame {
        self.route = route;
        if self.form == Form::Plain {
            self.address = indication::address(route);
            return indication::frame(route);
        }
        self.address = match pipe.is_indication() {
            // A trial cannot wait for the far end.
            true if self.is_on_trial => ANY_ENTRY,
            true => Named::WHOLE_WAY,
            false => pipe.address(),
        };
        self.named().frame()
    }

    /// The frame that is still owed for a transfer that is over in the pipe.
    fn farewell(&self) -> Option<(Frame, State)> {
        match self.state {
            State::AbortDue(abort) => Some((wire::abort_frame(self.address, abort), State::Idle)),
            State::BlockConfirmDue => Some((wire::with_data(block::CONFIRM, &[]), State::Idle)),
            _ => None,
        }
    }

    fn upload_request(&mut self, block: bool, pipe: &Pipe) -> (Frame, State) {
        if block && pipe.data_type().and_then(DataType::size).is_none() {
            let frame = self.receiver.opening(self.address, pipe, BLOCK_THRESHOLD);
            return (frame, State::OpeningBlockUpload);
        }
        let frame = wire::addressed(wire::UPLOAD, self.address, 0);
        (frame, State::OpeningUpload)
    }
}

fn download_request(address: Address, block: bool, pipe: &mut Pipe) -> Option<(Frame, State)> {
    if flow::is_at_most(pipe, EXPEDITED_LEN) && !pipe.is_ended() {
        // Small devices know only expedited transfer, so fetch the few bytes first.
        pipe.accept_write();
        return None;
    }
    let can_repeat = pipe.is_ended() || pipe.capacity() >= block::FULL_PIPE;
    if block && can_repeat && !flow::is_at_most(pipe, BLOCK_THRESHOLD.into()) {
        return Some((Sender::opening(address, pipe), State::OpeningBlockDownload));
    }
    let (frame, expedited) = wire::opening(wire::DOWNLOAD, address, pipe);
    Some((frame, State::OpeningDownload { expedited }))
}

fn complete_if(is_through: bool, pipe: &mut Pipe, otherwise: State) -> State {
    if !is_through {
        return otherwise;
    }
    pipe.complete();
    State::Idle
}
