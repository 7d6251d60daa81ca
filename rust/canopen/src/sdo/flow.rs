//! What SDO and USDO share: waiting for the peer, and waiting for the pipe.

use fieldspan_od::route::GRACE;
use fieldspan_od::{Abort, Duration, Instant, Phase, Pipe, Size};

const DEFAULT_TIMEOUT: Duration = Duration::from_millis(1000);
const TRIAL: Duration = Duration::from_millis(100);

#[derive(Clone, Copy, PartialEq, Eq)]
#[repr(u8)]
enum Reason {
    None,
    Peer,
    Turn,
}

/// A carrier's one deadline. It never runs while the carrier itself holds the transfer up.
pub(crate) struct Watch {
    reason: Reason,
    at: Instant,
    timeout: Duration,
}

impl Watch {
    pub const fn new() -> Self {
        Self {
            reason: Reason::None,
            at: Instant::ZERO,
            timeout: Duration::ZERO,
        }
    }

    pub fn set_timeout(&mut self, timeout: Duration) {
        self.timeout = timeout;
    }

    pub fn stop(&mut self) {
        self.reason = Reason::None;
    }

    /// Starts afresh after a frame has come or gone.
    pub fn restart(&mut self, now: Instant, wait: Wait) {
        let timeout = if self.timeout.is_zero() {
            DEFAULT_TIMEOUT
        } else {
            self.timeout
        };
        (self.reason, self.at) = match wait {
            Wait::Pipe => (Reason::None, now),
            Wait::Peer => (Reason::Peer, now + timeout),
            Wait::RemotePeer => (Reason::Peer, now + timeout + GRACE),
            Wait::Trial => (Reason::Peer, now + timeout.min(TRIAL)),
            Wait::FollowUp => (Reason::Peer, now + GRACE),
            Wait::PeerBriefly => (
                Reason::Peer,
                now + Duration::from_micros(timeout.as_micros() / 2),
            ),
        };
    }

    /// Asks for another turn at `at`, which is no timeout.
    pub fn wake(&mut self, at: Instant) {
        (self.reason, self.at) = (Reason::Turn, at);
    }

    /// Ends a turn that yielded no frame. If it moved the pipe, the other end has work to do.
    pub fn rest(&mut self, now: Instant, moved: bool) {
        match self.reason {
            Reason::Peer => {}
            _ if moved => self.wake(now),
            _ => self.stop(),
        }
    }

    pub fn has_expired(&self, now: Instant) -> bool {
        self.reason == Reason::Peer && now >= self.at
    }

    pub fn deadline(&self) -> Instant {
        match self.reason {
            Reason::None => Instant::NEVER,
            _ => self.at,
        }
    }
}

/// Whose move it is.
#[derive(Clone, Copy)]
pub(crate) enum Wait {
    Pipe,
    Peer,
    /// Half the timeout, which leaves time for a repair before the peer gives up.
    PeerBriefly,
    /// The client of a routed transfer.
    RemotePeer,
    /// A client's own transfer after its network indication. This ends before the router's
    /// [`Self::RemotePeer`] does, after which the router would take the transfer as its own.
    FollowUp,
    /// A confirmation that comes at once, on a channel that the server may not have.
    Trial,
}

/// Differs between two moments if a carrier has done something to the pipe in between.
#[inline(never)]
pub(crate) fn progress(pipe: &Pipe) -> (usize, bool, Phase) {
    (pipe.room(), pipe.is_ended(), pipe.phase())
}

/// Fails if the transfer with this serial has been aborted, closed or replaced.
pub(crate) fn check(pipe: &Pipe, serial: u8) -> Result<(), Abort> {
    match pipe.phase() {
        _ if pipe.serial() != serial => Err(Abort::GENERAL),
        Phase::Idle => Err(Abort::GENERAL),
        Phase::Aborted(abort) => Err(abort),
        _ => Ok(()),
    }
}

/// Whether this is what a server without block or bulk transfer answers when asked for it.
pub(crate) fn refuses_mode(abort: Abort) -> bool {
    matches!(
        abort,
        Abort::BAD_COMMAND
            | Abort::BAD_BLOCK_SIZE
            | Abort::OUT_OF_MEMORY
            | Abort::UNSUPPORTED_ACCESS
            | Abort::GENERAL
    )
}

/// A server's hold on the transfer that it has requested.
pub(crate) struct Lease {
    is_held: bool,
    serial: u8,
}

impl Lease {
    pub const fn new() -> Self {
        Self {
            is_held: false,
            serial: 0,
        }
    }

    pub fn take(&mut self, pipe: &Pipe) {
        (self.is_held, self.serial) = (true, pipe.serial());
    }

    pub fn is_held(&self) -> bool {
        self.is_held
    }

    pub fn check(&self, pipe: &Pipe) -> Result<(), Abort> {
        check(pipe, self.serial)
    }

    /// Closes the pipe, unless somebody else has put a transfer in it since.
    pub fn close(&mut self, pipe: &mut Pipe) {
        if core::mem::take(&mut self.is_held) && pipe.serial() == self.serial {
            pipe.close();
        }
    }

    /// A responder still at work gets one turn to learn the reason before the pipe is closed.
    pub fn abort(&mut self, now: Instant, abort: Abort, pipe: &mut Pipe, watch: &mut Watch) {
        if self.is_held && pipe.serial() == self.serial && pipe.is_active() {
            pipe.abort(abort);
            watch.wake(now);
        } else {
            self.close(pipe);
            watch.stop();
        }
    }
}

/// The size of the whole transfer, where it was stated or can be seen by now.
pub(crate) fn known_size(pipe: &Pipe) -> Option<u32> {
    match pipe.size() {
        Size::Exact(size) => Some(size),
        _ => pipe.is_ended().then_some(pipe.produced()),
    }
}

/// Whether the transfer has at most `limit` bytes for certain.
pub(crate) fn is_at_most(pipe: &Pipe, limit: u32) -> bool {
    pipe.size() == Size::Padded || known_size(pipe).is_some_and(|size| size <= limit)
}

/// Whether the transfer has more than `limit` bytes for certain.
pub(crate) fn is_more_than(pipe: &Pipe, limit: u32) -> bool {
    known_size(pipe).unwrap_or(pipe.produced()) > limit
}

/// One received segment on its way into a pipe that may be full.
pub(crate) struct Inbox<const N: usize> {
    bytes: [u8; N],
    start: u8,
    end: u8,
    last: bool,
}

impl<const N: usize> Inbox<N> {
    pub const fn new() -> Self {
        Self {
            bytes: [0; N],
            start: 0,
            end: 0,
            last: false,
        }
    }

    /// Takes a segment of at most `N` bytes and passes on what fits.
    pub fn fill(&mut self, segment: &[u8], last: bool, pipe: &mut Pipe) {
        copy_prefix(segment, &mut self.bytes);
        (self.start, self.end, self.last) = (0, segment.len().min(N) as u8, last);
        self.drain(pipe);
    }

    /// Passes on what fits, ends the pipe after the last byte, and tells whether all is through.
    pub fn drain(&mut self, pipe: &mut Pipe) -> bool {
        if let Some(waiting @ [_, ..]) = self.bytes.get(self.start.into()..self.end.into()) {
            self.start += pipe.push(waiting) as u8;
        }
        let is_empty = self.start == self.end;
        if is_empty && self.last && !pipe.is_ended() {
            pipe.end();
        }
        is_empty && !matches!(pipe.phase(), Phase::Aborted(_))
    }

    /// Makes the segment that was taken the last one after all.
    pub fn conclude(&mut self) {
        self.last = true;
    }

    pub fn is_last(&self) -> bool {
        self.last
    }
}

/// Copies as much as both slices hold.
pub(crate) fn copy_prefix(from: &[u8], to: &mut [u8]) {
    to.iter_mut().zip(from).for_each(|(to, from)| *to = *from);
}
