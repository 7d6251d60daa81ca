//! SDO over UDP, through the host's IP stack.

use std::collections::BTreeMap;
use std::net::{Ipv4Addr, SocketAddr, SocketAddrV4, UdpSocket};

use fieldspan_od::{Duration, Instant};
use fieldspan_powerlink::frame::{MAX_LEN, Sdo};
use fieldspan_powerlink::sdo::{SdoServer, Sequence, udp};

use crate::connection::{Watch, without_blocking};
use crate::online::adapter::{after_millis, now, wait};
use crate::online::scan::Found;
use crate::online::{Error, Progress, Report, Result};

const PROBE_GAP_MILLIS: u64 = 4;

pub struct Datagrams {
    socket: UdpSocket,
    base: SocketAddrV4,
}

impl Datagrams {
    pub fn open(base: SocketAddrV4) -> Result<Self> {
        let own = if base.ip().is_loopback() {
            Ipv4Addr::LOCALHOST
        } else {
            Ipv4Addr::UNSPECIFIED
        };
        let socket = UdpSocket::bind((own, 0))?;
        socket.set_nonblocking(true)?;
        Ok(Self { socket, base })
    }

    pub fn address_of(&self, node: u8) -> Result<SocketAddr> {
        let [a, b, c, only] = self.base.ip().octets();
        if only != 0 && only != node {
            return Err(Error::advise(
                format!("{} is node {only}, not node {node}", self.base.ip()),
                format!("udp:{a}.{b}.{c}.0 reaches every node"),
            ));
        }
        Ok(([a, b, c, node], self.base.port()).into())
    }

    pub fn turn(&mut self, sdo: &mut SdoServer, until: Instant) -> Result<()> {
        while let Some((node, frame)) = sdo.send(now()) {
            self.send(node, frame)?;
        }
        self.receive(until.min(sdo.next_deadline()), |node, frame| {
            sdo.receive(now(), node, frame)
        })
    }

    /// Calls each node, and hangs up on those that answer.
    pub fn discover(
        &mut self,
        nodes: &[u8],
        timeout: Duration,
        report: Report,
    ) -> Result<BTreeMap<u8, Found>> {
        let nodes: Vec<u8> = nodes
            .iter()
            .copied()
            .filter(|&it| self.address_of(it).is_ok())
            .collect();
        let bare = |sequence| Sdo {
            sequence,
            command: None,
        };
        let mut found = BTreeMap::new();
        for (place, &node) in nodes.iter().enumerate() {
            report(Progress::of("searching", place, nodes.len()));
            self.send(node, bare(Sequence::calling(now()).send(now(), false)))?;
            let is_last = place + 1 == nodes.len();
            let until = if is_last {
                now() + timeout
            } else {
                after_millis(PROBE_GAP_MILLIS)
            };
            while now() < until {
                self.receive(until, |node, frame| {
                    if found.insert(node, Found::new(node)).is_none() {
                        _ = self.send(
                            node,
                            bare(Sequence::answering(now(), frame.sequence).closing()),
                        );
                    }
                })?;
            }
        }
        Ok(found)
    }

    fn send(&self, node: u8, frame: Sdo) -> Result<()> {
        let address = self.address_of(node)?;
        if let Some(datagram) = udp::write(frame, &mut [0; MAX_LEN]) {
            without_blocking(self.socket.send_to(datagram, address))
                .map_err(|error| Error::new(format!("cannot send to {address}: {error}")))?;
        }
        Ok(())
    }

    fn receive(&self, until: Instant, mut take: impl FnMut(u8, Sdo)) -> Result<()> {
        wait(Watch::fd(&self.socket, false), until)?;
        let mut buffer = [0; MAX_LEN];
        if let Some((len, SocketAddr::V4(from))) =
            without_blocking(self.socket.recv_from(&mut buffer))?
            && let [.., node @ 1..=240] = from.ip().octets()
            && self.address_of(node).is_ok_and(|it| it.ip() == *from.ip())
            && let Ok(frame) = udp::parse(&buffer[..len])
        {
            take(node, frame);
        }
        Ok(())
    }
}
