//! `fieldspan bus`: a virtual CAN (FD) bus whose nodes are TCP clients that speak slcan.

use std::collections::VecDeque;
use std::io::{self, Read, Write};
use std::net::{SocketAddr, TcpListener, TcpStream};
use std::time::{Duration, Instant};

use miette::{IntoDiagnostic, WrapErr};
use socket2::SockRef;

use crate::connection::slcan::{self, Decoder};
use crate::connection::{Waiter, Wake, Watch, without_blocking};
use crate::log::log;

/// A client this far behind is disconnected: that is over a minute of a full 1 Mbit/s bus.
const BACKLOG_LIMIT: usize = 16 << 20;
/// The most bytes taken from one client in one turn, so that none drowns out the others.
const READ_SIZE: usize = 16 << 10;
/// After a failure such as running out of descriptors, accepting again at once would spin.
const ACCEPT_PAUSE: Duration = Duration::from_secs(1);

#[derive(clap::Args)]
pub struct Args {
    /// Where to listen; port 0 takes any free port. The address is printed.
    #[arg(long, value_name = "HOST:PORT")]
    listen: String,
}

pub fn run(args: Args) -> miette::Result<()> {
    let waiter = Waiter::new().into_diagnostic()?;
    let mut bus = Bus::listen(&args.listen)
        .into_diagnostic()
        .wrap_err_with(|| format!("cannot listen on {}", args.listen))?;
    let address = bus.listener.local_addr().into_diagnostic()?;
    if !address.ip().is_loopback() {
        log(
            "bus",
            "anyone who can reach this address can send on the bus",
        );
    }
    // The bus is as useful when nobody reads this line.
    let _ = writeln!(io::stdout(), "listening on {address}");
    while waiter
        .wait(bus.watches(), bus.paused_until)
        .into_diagnostic()?
        == Wake::Work
    {
        bus.turn();
    }
    Ok(())
}

struct Bus {
    listener: TcpListener,
    paused_until: Option<Instant>,
    clients: Vec<Client>,
}

impl Bus {
    fn listen(address: &str) -> io::Result<Self> {
        let listener = TcpListener::bind(address)?;
        listener.set_nonblocking(true)?;
        Ok(Self {
            listener,
            paused_until: None,
            clients: Vec::new(),
        })
    }

    fn watches(&self) -> impl Iterator<Item = Watch<'_>> {
        let listener = self
            .paused_until
            .is_none()
            .then(|| Watch::fd(&self.listener, false));
        self.clients.iter().map(Client::watch).chain(listener)
    }

    /// Every client is given the same lines in the same order, less its own.
    fn turn(&mut self) {
        let sent: Vec<Vec<u8>> = self.clients.iter_mut().map(Client::read).collect();
        // After reading, so that a client hears every frame sent since its `connect` returned.
        self.admit();
        for (listener, client) in self.clients.iter_mut().enumerate() {
            for (_, lines) in sent
                .iter()
                .enumerate()
                .filter(|(sender, _)| *sender != listener)
            {
                client.backlog.extend(lines);
            }
            client.write();
        }
        self.clients.retain(|client| {
            if let Some(reason) = client.departure {
                log(client.address, reason);
            }
            client.departure.is_none()
        });
    }

    fn admit(&mut self) {
        self.paused_until = self.paused_until.filter(|until| Instant::now() < *until);
        while self.paused_until.is_none() {
            match without_blocking(self.listener.accept().and_then(Client::new)) {
                Ok(Some(client)) => {
                    log(client.address, "joined");
                    self.clients.push(client);
                }
                Ok(None) => break,
                Err(error) => {
                    log("bus", format!("cannot accept a client: {error}"));
                    self.paused_until = Some(Instant::now() + ACCEPT_PAUSE);
                }
            }
        }
    }
}

struct Client {
    stream: TcpStream,
    address: SocketAddr,
    decoder: Decoder,
    backlog: VecDeque<u8>,
    departure: Option<&'static str>,
}

impl Client {
    fn new((stream, address): (TcpStream, SocketAddr)) -> io::Result<Self> {
        stream.set_nonblocking(true)?;
        stream.set_nodelay(true)?;
        Ok(Self {
            stream,
            address,
            decoder: Decoder::default(),
            backlog: VecDeque::new(),
            departure: None,
        })
    }

    fn watch(&self) -> Watch<'_> {
        Watch::fd(&self.stream, !self.backlog.is_empty())
    }

    /// The frames that the client has sent, as whole, padded lines.
    fn read(&mut self) -> Vec<u8> {
        let mut buffer = [0; READ_SIZE];
        let mut lines = Vec::new();
        match without_blocking(self.stream.read(&mut buffer)) {
            Ok(None) => {}
            Ok(Some(0)) | Err(_) => self.departure = Some("left"),
            Ok(Some(length)) => {
                // python-can leaves Nagle on: its next frame waits for our acknowledgement.
                let _ = SockRef::from(&self.stream).set_tcp_quickack(true);
                for frame in self.decoder.frames(&buffer[..length]) {
                    slcan::encode(&frame, &mut lines);
                }
            }
        }
        lines
    }

    fn write(&mut self) {
        while !self.backlog.is_empty() {
            match without_blocking(self.stream.write(self.backlog.as_slices().0)) {
                Ok(None) => break,
                Ok(Some(written)) => drop(self.backlog.drain(..written)),
                // It has gone, but stays until `read` has had the last frames that it sent.
                Err(_) => self.backlog.clear(),
            }
        }
        if self.backlog.len() > BACKLOG_LIMIT {
            self.departure = Some("disconnected, because it does not read its frames");
        }
    }
}
