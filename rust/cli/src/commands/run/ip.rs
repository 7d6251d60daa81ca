//! As much of IPv4 as a POWERLINK node needs: ARP, ping, and the SDO port.
//!
//! The host's own stack cannot serve, since it would send outside the asynchronous slot.

use std::collections::VecDeque;

use fieldspan_powerlink::frame::{BROADCAST, ETHERNET_HEADER, MIN_LEN, Mac};
use fieldspan_powerlink::sdo::udp::{PORT, Peer};

const ARP: [u8; 2] = [0x08, 0x06];
const IPV4: [u8; 2] = [0x08, 0x00];
/// Ethernet and IPv4 with their lengths, and the operation's upper byte.
const ARP_HEADER: [u8; 7] = [0, 1, 8, 0, 6, 4, 0];
const ARP_REQUEST: u8 = 1;
const ARP_REPLY: u8 = 2;
const ICMP: u8 = 1;
const UDP: u8 = 17;
const ECHO_REQUEST: [u8; 2] = [8, 0];
const IP_HEADER: usize = 20;
const UDP_HEADER: usize = 8;
/// The most frames that wait for a slot, and the most clients whose address is remembered.
const KEPT: usize = 16;

pub struct Ip {
    pub mac: Mac,
    address: [u8; 4],
    clients: VecDeque<([u8; 4], Mac)>,
    waiting: VecDeque<Vec<u8>>,
    has_grown: bool,
}

fn checksum(bytes: &[u8]) -> [u8; 2] {
    let word = |pair: &[u8]| u32::from(pair[0]) << 8 | u32::from(*pair.get(1).unwrap_or(&0));
    let sum: u32 = bytes.chunks(2).map(word).sum();
    let sum = (sum >> 16) + (sum & 0xFFFF);
    (!((sum >> 16) + sum) as u16).to_be_bytes()
}

fn field<const N: usize>(bytes: &[u8], at: usize) -> Option<[u8; N]> {
    bytes.get(at..)?.first_chunk().copied()
}

fn word(bytes: &[u8], at: usize) -> Option<u16> {
    field(bytes, at).map(u16::from_be_bytes)
}

impl Ip {
    pub fn new(node: u8, mac: Mac) -> Self {
        Self {
            mac,
            address: Peer::of_node(node).ip,
            clients: VecDeque::new(),
            waiting: VecDeque::new(),
            has_grown: false,
        }
    }

    /// Answers ARP and ping, and returns an SDO datagram with its sender. Fragments are dropped.
    pub fn receive<'a>(&mut self, frame: &'a [u8]) -> Option<(Peer, &'a [u8])> {
        let (sender, packet) = (field(frame, 6)?, frame.get(ETHERNET_HEADER..)?);
        match field(frame, 12)? {
            _ if ![self.mac, BROADCAST].contains(&field(frame, 0)?) => None,
            ARP => self.answer_arp(sender, packet).and(None),
            IPV4 => self.receive_packet(sender, packet),
            _ => None,
        }
    }

    /// Only a client that has been heard can be answered.
    pub fn send_datagram(&mut self, to: Peer, payload: &[u8]) {
        let Some(&(_, mac)) = self.clients.iter().find(|client| client.0 == to.ip) else {
            return;
        };
        let header = [PORT, to.port, (UDP_HEADER + payload.len()) as u16, 0].map(u16::to_be_bytes);
        self.send_packet(mac, to.ip, UDP, &[header.as_flattened(), payload].concat());
    }

    /// The number of frames that wait, if there are new ones.
    pub fn take_new_count(&mut self) -> Option<u8> {
        std::mem::take(&mut self.has_grown).then_some(self.waiting.len() as u8)
    }

    pub fn next_frame(&mut self) -> Option<Vec<u8>> {
        self.waiting.pop_front()
    }

    fn answer_arp(&mut self, sender: Mac, packet: &[u8]) -> Option<()> {
        let asked = (field(packet, 0)?, *packet.get(7)?, field(packet, 24)?);
        (asked == (ARP_HEADER, ARP_REQUEST, self.address)).then_some(())?;
        let reply = [
            &ARP_HEADER[..],
            &[ARP_REPLY],
            &self.mac,
            &self.address,
            &packet[8..18],
        ];
        self.send(sender, ARP, &reply.concat());
        Some(())
    }

    fn receive_packet<'a>(&mut self, sender: Mac, packet: &'a [u8]) -> Option<(Peer, &'a [u8])> {
        let header_len = 4 * usize::from(packet.first()?.checked_sub(0x40)?);
        let header = packet.get(..header_len)?;
        let (ip, is_fragment) = (field(header, 12)?, word(header, 6)? & 0x3FFF != 0);
        if field(header, 16)? != self.address || is_fragment || checksum(header) != [0, 0] {
            return None;
        }
        let body = packet.get(header_len..word(header, 2)?.into())?;
        match header[9] {
            ICMP if field(body, 0)? == ECHO_REQUEST && checksum(body) == [0, 0] => {
                let mut reply = [&[0; 4], body.get(4..)?].concat();
                let sum = checksum(&reply);
                reply[2..4].copy_from_slice(&sum);
                self.send_packet(sender, ip, ICMP, &reply);
                None
            }
            // Virtual interfaces leave the UDP checksum unfinished, so it is not checked.
            UDP if word(body, 2)? == PORT => {
                self.clients.retain(|client| client.0 != ip);
                self.clients.push_front((ip, sender));
                self.clients.truncate(KEPT);
                let (port, end) = (word(body, 0)?, word(body, 4)?.into());
                Some((Peer { ip, port }, body.get(UDP_HEADER..end)?))
            }
            _ => None,
        }
    }

    fn send_packet(&mut self, mac: Mac, ip: [u8; 4], protocol: u8, body: &[u8]) {
        let [high, low] = ((IP_HEADER + body.len()) as u16).to_be_bytes();
        // Not to be fragmented, and with a time to live of 64.
        let start = [0x45, 0, high, low, 0, 0, 0x40, 0, 64, protocol, 0, 0];
        let mut packet = [&start[..], &self.address, &ip, body].concat();
        let sum = checksum(&packet[..IP_HEADER]);
        packet[10..12].copy_from_slice(&sum);
        self.send(mac, IPV4, &packet);
    }

    fn send(&mut self, to: Mac, ether_type: [u8; 2], packet: &[u8]) {
        if self.waiting.len() < KEPT {
            let mut frame = [&to[..], &self.mac, &ether_type, packet].concat();
            frame.resize(frame.len().max(MIN_LEN), 0);
            self.waiting.push_back(frame);
            self.has_grown = true;
        }
    }
}
