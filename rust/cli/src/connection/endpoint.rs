//! Opening a connection, the first time and after each loss.

use std::io;
use std::net::{SocketAddr, TcpStream, ToSocketAddrs};
use std::time::{Duration, Instant};

use socket2::{Domain, Socket, Type};

use super::ethernet::Ethernet;
use super::socketcan::SocketCan;
use super::stream::{self, Slcan};
use super::{ConnectionSpec, Medium, OpenError, Transport, slcan};

const CONNECT_TIMEOUT: Duration = Duration::from_secs(3);
/// A bus that is started together with the gateway gets this long to listen.
const START_UP_GRACE: Duration = Duration::from_secs(1);
const START_UP_PAUSE: Duration = Duration::from_millis(50);

type Opened = io::Result<Box<dyn Transport>>;

pub enum Endpoint {
    /// Opens or fails at once.
    Device(Box<dyn Fn() -> Opened>),
    Server(TcpConnector),
}

impl Endpoint {
    pub fn open(
        spec: &ConnectionSpec,
        medium: Medium,
    ) -> Result<(Self, Box<dyn Transport>), OpenError> {
        let opened = match (spec.clone(), medium) {
            (ConnectionSpec::Ethernet(name), Medium::Ethernet { promiscuous }) => {
                Self::device(move || Ethernet::raw(&name, promiscuous))
            }
            (ConnectionSpec::Tap(name), Medium::Ethernet { .. }) => {
                Self::device(move || Ethernet::tap(&name))
            }
            (ConnectionSpec::SocketCan(name), Medium::Can { data_bitrate, .. }) => {
                Self::device(move || SocketCan::open(&name, data_bitrate.is_some()))
            }
            (
                ConnectionSpec::SlcanSerial { path, baud },
                Medium::Can {
                    bitrate,
                    data_bitrate,
                },
            ) => Self::device(move || {
                let set_up = slcan::set_up(bitrate, data_bitrate).map_err(io::Error::other)?;
                stream::serial(&path, baud, &set_up)
            }),
            (
                ConnectionSpec::SlcanTcp(address),
                Medium::Can {
                    bitrate,
                    data_bitrate,
                },
            ) => {
                // A virtual bus has no bit rate, so one that slcan cannot name is no obstacle.
                let set_up = slcan::set_up(bitrate, data_bitrate);
                Self::server(&address, set_up.unwrap_or_else(|_| slcan::OPEN.into()))
            }
            _ => return Err(OpenError::wrong_kind(spec, medium)),
        };
        opened.map_err(|cause| OpenError::new(spec, &cause))
    }

    /// Makes one try that does not block.
    pub fn reopen(&mut self) -> Option<Box<dyn Transport>> {
        match self {
            Self::Device(open) => open().ok(),
            Self::Server(connector) => connector.reconnect().ok(),
        }
    }

    fn device<T: Transport + 'static>(
        open: impl Fn() -> io::Result<T> + 'static,
    ) -> io::Result<(Self, Box<dyn Transport>)> {
        let open = move || -> Opened { Ok(Box::new(open()?)) };
        let transport = open()?;
        Ok((Self::Device(Box::new(open)), transport))
    }

    fn server(address: &str, set_up: String) -> io::Result<(Self, Box<dyn Transport>)> {
        let stream = connect_with_retries(address)?;
        // Later tries use this address, because looking up a name blocks.
        let connector = TcpConnector {
            address: stream.peer_addr()?,
            set_up,
            pending: None,
        };
        let transport = Box::new(Slcan::tcp(stream.into(), &connector.set_up)?);
        Ok((Self::Server(connector), transport))
    }
}

fn connect_with_retries(address: &str) -> io::Result<TcpStream> {
    let candidates: Vec<SocketAddr> = address.to_socket_addrs()?.collect();
    let started = Instant::now();
    loop {
        let mut failure = io::Error::other("the host has no address");
        for candidate in &candidates {
            match TcpStream::connect_timeout(candidate, CONNECT_TIMEOUT) {
                Ok(stream) => return Ok(stream),
                Err(error) => failure = error,
            }
        }
        if started.elapsed() >= START_UP_GRACE {
            return Err(failure);
        }
        std::thread::sleep(START_UP_PAUSE);
    }
}

pub struct TcpConnector {
    address: SocketAddr,
    set_up: String,
    /// A connection under way, and when it was begun.
    pending: Option<(Socket, Instant)>,
}

impl TcpConnector {
    fn reconnect(&mut self) -> Opened {
        let (socket, begun) = match self.pending.take() {
            Some(pending) => pending,
            None => (self.begin()?, Instant::now()),
        };
        if let Some(error) = socket.take_error()? {
            return Err(error);
        }
        match socket.peer_addr() {
            // Trying an idle local port often enough connects a socket to itself.
            Ok(peer) if peer == socket.local_addr()? => Err(io::ErrorKind::NotConnected.into()),
            Ok(_) => Ok(Box::new(Slcan::tcp(socket, &self.set_up)?)),
            Err(not_yet) => {
                self.pending = (begun.elapsed() < CONNECT_TIMEOUT).then_some((socket, begun));
                Err(not_yet)
            }
        }
    }

    fn begin(&self) -> io::Result<Socket> {
        let domain = Domain::for_address(self.address);
        let socket = Socket::new(domain, Type::STREAM.nonblocking(), None)?;
        match socket.connect(&self.address.into()) {
            Err(error) if error.raw_os_error() != Some(nix::libc::EINPROGRESS) => Err(error),
            _ => Ok(socket),
        }
    }
}
