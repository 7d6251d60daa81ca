//! `fieldspan ascii`: the CiA 309-3 gateway on a TCP port.

use std::io::{self, BufRead, BufReader, Read, Write};
use std::net::{SocketAddr, TcpListener, TcpStream};
use std::sync::mpsc::{Receiver, SyncSender, TryRecvError, sync_channel};
use std::time::Duration;

use miette::{IntoDiagnostic, Result, bail, miette};

use super::connection::Connection;
use super::output::say;
use crate::connection::without_blocking;
use crate::online::ascii::{Interpreter, events};
use crate::online::{self, Client, Error};

const MOST_CLIENTS: usize = 32;
const LONGEST_LINE: u64 = 4 << 20;
const IDLE_MILLIS: u64 = 2;
/// A client that takes no answer for so long must not hold up the others.
const WRITE_TIMEOUT: Duration = Duration::from_secs(2);

#[derive(clap::Args)]
pub struct Args {
    /// A loopback address. Port 0 takes a free port.
    #[arg(long, value_name = "ADDRESS:PORT", default_value = "127.0.0.1:60000")]
    listen: SocketAddr,
    /// Also sends each client a line for every boot-up and EMCY.
    #[arg(long)]
    events: bool,
    #[command(flatten)]
    connection: Connection,
}

struct Peer {
    stream: TcpStream,
    lines: Receiver<Vec<u8>>,
    interpreter: Interpreter,
    is_gone: bool,
}

pub fn run(args: Args) -> Result<()> {
    let address = args.listen;
    if !address.ip().is_loopback() {
        bail!(
            help = "listen on 127.0.0.1, and reach it through an SSH tunnel",
            "anyone who can reach {address} could run the machine: there is no authentication"
        );
    }
    let listener = TcpListener::bind(address)
        .map_err(|error| miette!("cannot listen on {address}: {error}"))?;
    listener.set_nonblocking(true).into_diagnostic()?;
    let mut client = Client::open(args.connection.prepare()?.0)?;
    client.pause(IDLE_MILLIS)?;
    say(format!(
        "listening on {}",
        listener.local_addr().into_diagnostic()?
    ));
    match serve(&listener, &mut client, args.events) {
        Err(Error::Interrupted) => Ok(()),
        outcome => Ok(outcome?),
    }
}

fn serve(listener: &TcpListener, client: &mut Client, has_events: bool) -> online::Result<()> {
    let mut peers: Vec<Peer> = Vec::new();
    loop {
        if peers.len() < MOST_CLIENTS
            && let Ok(Some((stream, _))) = without_blocking(listener.accept())
        {
            peers.extend(Peer::new(stream));
        }
        let (news, mut is_busy) = (
            if has_events {
                events(client)
            } else {
                Vec::new()
            },
            false,
        );
        for peer in &mut peers {
            news.iter().for_each(|line| peer.send(line));
            match peer.lines.try_recv() {
                Ok(line) => {
                    is_busy = true;
                    peer.interpreter
                        .answer(client, &line)?
                        .inspect(|answer| peer.send(answer));
                }
                Err(why) => peer.is_gone |= why == TryRecvError::Disconnected,
            }
        }
        peers.retain(|it| !it.is_gone);
        if !is_busy {
            client.pause(IDLE_MILLIS)?;
        }
    }
}

impl Peer {
    fn new(stream: TcpStream) -> io::Result<Self> {
        stream.set_nodelay(true)?;
        stream.set_write_timeout(Some(WRITE_TIMEOUT))?;
        let (source, (sender, lines)) = (stream.try_clone()?, sync_channel(1));
        std::thread::Builder::new().spawn(move || read_lines(source, &sender))?;
        Ok(Self {
            stream,
            lines,
            interpreter: Interpreter::default(),
            is_gone: false,
        })
    }

    fn send(&mut self, line: &str) {
        self.is_gone |= self
            .stream
            .write_all(format!("{line}\r\n").as_bytes())
            .is_err();
    }
}

impl Drop for Peer {
    fn drop(&mut self) {
        _ = self.stream.shutdown(std::net::Shutdown::Both);
    }
}

fn read_lines(stream: TcpStream, lines: &SyncSender<Vec<u8>>) {
    let mut reader = BufReader::new(stream);
    loop {
        let mut line = Vec::new();
        _ = reader
            .by_ref()
            .take(LONGEST_LINE)
            .read_until(b'\n', &mut line);
        // Any web page can make a browser post lines to a loopback port.
        let is_http = line.trim_ascii_end().ends_with(b" HTTP/1.1");
        // Half a line may be a write with half its value.
        if is_http || !line.ends_with(b"\n") || lines.send(line).is_err() {
            return;
        }
    }
}
