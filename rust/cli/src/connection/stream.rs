//! slcan over a byte stream: a TCP connection or a serial port.

use std::fs::{File, OpenOptions};
use std::io::{self, Read, Write};
use std::os::fd::{AsFd, BorrowedFd};
use std::os::unix::fs::OpenOptionsExt;
use std::path::Path;
use std::time::Duration;

use fieldspan_canopen::CanFrame;
use nix::libc;
use nix::sys::termios::{self, BaudRate, ControlFlags, FlushArg, InputFlags, SetArg};
use socket2::{Socket, TcpKeepalive};

use super::slcan::{self, Decoder};
use super::{Frame, Transport, without_blocking};

/// Buffers are small so that frames wait in the gateway, where newer values replace them.
const OUTBOX_LIMIT: usize = 512;
const SEND_BUFFER: usize = 16 * 1024;
const READ_SIZE: usize = 4096;
/// A peer that acknowledges nothing for this long is lost, and what it has not taken is dropped.
const PEER_TIMEOUT: Duration = Duration::from_secs(5);
const PROBE_PERIOD: Duration = Duration::from_secs(1);

const DEFAULT_BAUD: u32 = 115_200;
const BAUD_RATES: [(u32, BaudRate); 11] = [
    (9600, BaudRate::B9600),
    (19_200, BaudRate::B19200),
    (38_400, BaudRate::B38400),
    (57_600, BaudRate::B57600),
    (115_200, BaudRate::B115200),
    (230_400, BaudRate::B230400),
    (460_800, BaudRate::B460800),
    (921_600, BaudRate::B921600),
    (1_000_000, BaudRate::B1000000),
    (2_000_000, BaudRate::B2000000),
    (3_000_000, BaudRate::B3000000),
];

pub trait Stream: Read + Write + AsFd {
    fn after_read(&self) {}
}

impl Stream for File {}

impl Stream for Socket {
    /// A peer that leaves Nagle on holds its next frame until we acknowledge the last.
    fn after_read(&self) {
        let _ = self.set_tcp_quickack(true);
    }
}

pub struct Slcan<S> {
    stream: S,
    decoder: Decoder,
    outbox: Vec<u8>,
}

impl<S> Slcan<S> {
    pub fn new(stream: S, set_up: &str) -> Self {
        Self {
            stream,
            decoder: Decoder::default(),
            outbox: set_up.into(),
        }
    }
}

impl Slcan<Socket> {
    pub fn tcp(socket: Socket, set_up: &str) -> io::Result<Self> {
        socket.set_nonblocking(true)?;
        socket.set_tcp_nodelay(true)?;
        socket.set_send_buffer_size(SEND_BUFFER)?;
        socket.set_tcp_user_timeout(Some(PEER_TIMEOUT))?;
        let probes = TcpKeepalive::new()
            .with_time(PROBE_PERIOD)
            .with_interval(PROBE_PERIOD);
        socket.set_tcp_keepalive(&probes)?;
        Ok(Self::new(socket, set_up))
    }
}

pub fn serial(path: &Path, baud: Option<u32>, set_up: &str) -> io::Result<Slcan<File>> {
    let baud = baud_rate(baud.unwrap_or(DEFAULT_BAUD))?;
    let port = OpenOptions::new()
        .read(true)
        .write(true)
        .custom_flags(libc::O_NONBLOCK | libc::O_NOCTTY)
        .open(path)?;
    let mut settings =
        termios::tcgetattr(&port).map_err(|_| io::Error::other("it is not a serial port"))?;
    termios::cfmakeraw(&mut settings);
    termios::cfsetspeed(&mut settings, baud)?;
    settings.control_flags |= ControlFlags::CLOCAL | ControlFlags::CREAD;
    settings.control_flags -= ControlFlags::CRTSCTS | ControlFlags::CSTOPB;
    settings.input_flags -= InputFlags::IXOFF;
    termios::tcsetattr(&port, SetArg::TCSANOW, &settings)?;
    // Drop stale bytes that arrived before the port was opened.
    termios::tcflush(&port, FlushArg::TCIOFLUSH)?;
    Ok(Slcan::new(port, set_up))
}

fn baud_rate(baud: u32) -> io::Result<BaudRate> {
    let known = BAUD_RATES.iter().find(|(number, _)| *number == baud);
    known.map(|(_, rate)| *rate).ok_or_else(|| {
        let rates = BAUD_RATES.map(|(number, _)| number.to_string()).join(", ");
        io::Error::other(format!("the baud rate must be one of {rates}"))
    })
}

impl<S: AsFd> AsFd for Slcan<S> {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.stream.as_fd()
    }
}

impl<S: Stream> Transport for Slcan<S> {
    fn receive(&mut self, frames: &mut Vec<Frame>) -> io::Result<()> {
        let mut buffer = [0; READ_SIZE];
        match without_blocking(self.stream.read(&mut buffer))? {
            Some(0) => return Err(io::Error::other("the other end has closed")),
            Some(length) => {
                self.stream.after_read();
                frames.extend(self.decoder.frames(&buffer[..length]).map(Frame::Can));
            }
            None => {}
        }
        Ok(())
    }

    fn send_can(&mut self, frame: &CanFrame) -> io::Result<bool> {
        let has_room = self.outbox.len() < OUTBOX_LIMIT;
        if has_room {
            slcan::encode(frame, &mut self.outbox);
        }
        self.flush()?;
        Ok(has_room)
    }

    fn flush(&mut self) -> io::Result<()> {
        if self.has_output() {
            let written = without_blocking(self.stream.write(&self.outbox))?;
            self.outbox.drain(..written.unwrap_or(0));
        }
        Ok(())
    }

    fn has_output(&self) -> bool {
        !self.outbox.is_empty()
    }
}
