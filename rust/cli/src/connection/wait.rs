//! The one place where a real-time command sleeps.

use std::io::{self, Read};
use std::os::fd::{AsFd, BorrowedFd};
use std::os::unix::net::UnixStream;
use std::time::Instant;

use nix::errno::Errno;
use nix::poll::{PollFd, PollFlags, ppoll};
use nix::sys::signal::{SigHandler, Signal, signal};
use signal_hook::consts::{SIGHUP, SIGINT, SIGTERM};

/// Reasons to wake: `fd` has input, or room if `write` is set, or `deadline` has come.
pub struct Watch<'a> {
    pub fd: Option<BorrowedFd<'a>>,
    pub write: bool,
    pub deadline: Option<Instant>,
}

impl<'a> Watch<'a> {
    pub fn fd(fd: &'a impl AsFd, write: bool) -> Self {
        Self {
            fd: Some(fd.as_fd()),
            write,
            deadline: None,
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Wake {
    Work,
    /// SIGINT, SIGTERM or SIGHUP has arrived.
    Stop,
}

pub struct Waiter {
    stop: UnixStream,
}

impl Waiter {
    /// From here on SIGINT and SIGTERM ask for a stop, and a closed pipe is only an error.
    pub fn new() -> io::Result<Self> {
        let (stop, handler) = UnixStream::pair()?;
        for number in [SIGINT, SIGTERM] {
            signal_hook::low_level::pipe::register(number, handler.try_clone()?)?;
        }
        // SAFETY: as below. A terminal that closes asks for a stop too, unless `nohup` says otherwise.
        if !matches!(
            unsafe { signal(Signal::SIGHUP, SigHandler::SigIgn) }?,
            SigHandler::SigIgn
        ) {
            signal_hook::low_level::pipe::register(SIGHUP, handler.try_clone()?)?;
        }
        // SAFETY: ignoring a signal runs no code of ours.
        unsafe { signal(Signal::SIGPIPE, SigHandler::SigIgn) }?;
        // By default the kernel may wake us 50 us late to save power.
        let _ = nix::sys::prctl::set_timerslack(1);
        Ok(Self { stop })
    }

    /// Sleeps until there may be work for one of the watches, or until `deadline`.
    pub fn wait<'a>(
        &self,
        watches: impl IntoIterator<Item = Watch<'a>>,
        mut deadline: Option<Instant>,
    ) -> io::Result<Wake> {
        let mut fds = vec![PollFd::new(self.stop.as_fd(), PollFlags::POLLIN)];
        for watch in watches {
            let mut events = PollFlags::POLLIN;
            events.set(PollFlags::POLLOUT, watch.write);
            fds.extend(watch.fd.map(|fd| PollFd::new(fd, events)));
            deadline = deadline.into_iter().chain(watch.deadline).min();
        }
        let timeout = deadline.map(|at| at.saturating_duration_since(Instant::now()).into());
        match ppoll(&mut fds, timeout, None) {
            Ok(_) if fds[0].any() == Some(true) => Ok(Wake::Stop),
            Ok(_) | Err(Errno::EINTR) => Ok(Wake::Work),
            Err(error) => Err(error.into()),
        }
    }

    /// After [`Wake::Stop`], for a command that has work left: [`Self::wait`] sleeps again.
    pub fn take_stop(&self) -> io::Result<()> {
        (&self.stop).read(&mut [0; 16]).map(drop)
    }
}

/// Turns "try again later" from a non-blocking call into `None`.
pub fn without_blocking<T>(result: io::Result<T>) -> io::Result<Option<T>> {
    use io::ErrorKind::{Interrupted, WouldBlock};
    match result {
        Err(error) if matches!(error.kind(), WouldBlock | Interrupted) => Ok(None),
        other => other.map(Some),
    }
}
