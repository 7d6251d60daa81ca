//! Connections whose far end is an emulated board.

use std::fs::{self, File};
use std::io;
use std::os::fd::AsRawFd;
use std::path::PathBuf;

use nix::fcntl::{FcntlArg, FdFlag, OFlag, fcntl};
use nix::sys::termios::{self, SetArg};

use super::endpoint::Endpoint;
use super::interface::Interface;
use super::stream::Slcan;
use super::{Connection, ConnectionSpec, Transport};

impl Connection {
    /// Makes a terminal for a board's slcan UART, and returns its path with the connection.
    pub fn pseudo_terminal() -> io::Result<(Self, PathBuf)> {
        let ends = nix::pty::openpty(None, None)?;
        let mut settings = termios::tcgetattr(&ends.slave)?;
        termios::cfmakeraw(&mut settings);
        termios::tcsetattr(&ends.slave, SetArg::TCSANOW, &settings)?;
        fcntl(&ends.master, FcntlArg::F_SETFL(OFlag::O_NONBLOCK))?;
        for end in [&ends.master, &ends.slave] {
            fcntl(end, FcntlArg::F_SETFD(FdFlag::FD_CLOEXEC))?;
        }
        let path = fs::read_link(format!("/proc/self/fd/{}", ends.slave.as_raw_fd()))?;
        // The closure keeps both ends, so the terminal outlives a reset of the board.
        let open = move || -> io::Result<Box<dyn Transport>> {
            let ends = &ends;
            Ok(Box::new(Slcan::new(
                File::from(ends.master.try_clone()?),
                "",
            )))
        };
        let transport = open()?;
        let spec = ConnectionSpec::SlcanSerial {
            path: path.clone(),
            baud: None,
        };
        let connection = Self::over(spec, Endpoint::Device(Box::new(open)), Some(transport));
        Ok((connection, path))
    }

    /// The host's side of a TAP interface that the board makes each time it starts.
    pub fn awaited_tap(name: &str) -> Self {
        let spec = ConnectionSpec::Tap(name.to_owned());
        let name = name.to_owned();
        let open = move || -> io::Result<Box<dyn Transport>> {
            // Or the host would send IPv6 neighbour discovery to the board.
            _ = fs::write(format!("/proc/sys/net/ipv6/conf/{name}/disable_ipv6"), "1");
            Interface::find(&name)?.bring_up()?;
            Ok(Box::new(super::ethernet::Ethernet::raw(&name, true)?))
        };
        Self::over(spec, Endpoint::Device(Box::new(open)), None)
    }

    /// Tries to open a lost connection at once. Returns whether it is open.
    pub fn reconnect(&mut self) -> bool {
        self.check();
        self.transport.is_some()
    }
}
