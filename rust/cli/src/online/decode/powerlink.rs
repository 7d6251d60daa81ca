//! POWERLINK frames, and SDO in UDP datagrams.

use fieldspan_gateway::Protocol;
use fieldspan_gateway::routing::RemoteError;
use fieldspan_od::{Abort, Address};
use fieldspan_powerlink::frame::{
    self, Asnd, ConnectionState, FrameError, Invitation, Message, Pdo, Sdo, SdoCommand,
    Segmentation,
};
use fieldspan_powerlink::sdo::udp;
use fieldspan_powerlink::{Command, ErrorEntry, ErrorMode, NmtState, node};

use super::layout::Carrier;
use super::{Decoded, Decoder, errors};
use crate::online::value::{hex, raw};

impl Decoder {
    pub(super) fn ethernet(&mut self, bytes: &[u8]) -> Option<Decoded> {
        let parsed = frame::Frame::parse(bytes)
            .and_then(|it| Ok((it.source(), it.destination(), it.message()?)));
        let (source, destination, message) = match parsed {
            Ok(parts) => parts,
            Err(FrameError::Foreign) => return self.datagram(bytes),
            Err(why) => {
                return Some(Decoded::new("POWERLINK", None, format!("malformed: {why}")).error());
            }
        };
        Some(match message {
            Message::Soc(_) => Decoded::new("SoC", source, ""),
            Message::Preq(it) => self.process_data(
                "PReq",
                Carrier::PreqTo(destination),
                destination,
                it.pdo,
                None,
            ),
            Message::Pres(it) => self.process_data(
                "PRes",
                Carrier::PresFrom(source),
                source,
                it.pdo,
                Some(it.state),
            ),
            Message::Soa(it) => {
                let asks = match it.invitation {
                    Invitation::NONE => return Some(Decoded::new("SoA", source, state(it.state))),
                    Invitation::IDENT => "asks for the identity of",
                    Invitation::STATUS => "asks for the status of",
                    _ => "invites",
                };
                Decoded::new(
                    "SoA",
                    source,
                    format!("{}, {asks} node {}", state(it.state), it.target),
                )
            }
            Message::Asnd(asnd) => self.asnd(source, destination, asnd),
            Message::Other(kind) => {
                Decoded::new("POWERLINK", source, format!("frame type {}", kind.0))
            }
        })
    }

    fn process_data(
        &self,
        kind: &'static str,
        carrier: Carrier,
        node: u8,
        pdo: Pdo,
        code: Option<u8>,
    ) -> Decoded {
        let known = self.pdo(kind, carrier, pdo.payload).filter(|_| pdo.ready);
        let decoded = known.unwrap_or_else(|| {
            Decoded::new(
                kind,
                node,
                if pdo.ready {
                    hex(pdo.payload)
                } else {
                    "data not valid".into()
                },
            )
        });
        let parts: Vec<String> = code
            .map(state)
            .into_iter()
            .chain([decoded.text])
            .filter(|it| !it.is_empty())
            .collect();
        Decoded {
            node: Some(node),
            text: parts.join(", "),
            ..decoded
        }
    }

    fn asnd(&mut self, source: u8, destination: u8, asnd: Asnd) -> Decoded {
        match asnd {
            Asnd::Ident(it) => {
                let (kind, vendor, product, serial) =
                    (it.device_type, it.vendor, it.product, it.serial);
                let identity = format!(
                    "device type {kind:08X}h, vendor {vendor:08X}h, product {product:08X}h, serial {serial:08X}h"
                );
                Decoded::new(
                    "ident",
                    source,
                    format!("{}, {identity}", state(it.status.state)),
                )
            }
            Asnd::Status(it) => {
                let mut decoded = Decoded::new("status", source, state(it.status.state));
                let entries = it.entries.iter().map(ErrorEntry::from_bytes);
                for entry in entries.take_while(|it| it.mode() != ErrorMode::Unused) {
                    decoded.text += &match RemoteError::from_entry(entry) {
                        Some(forwarded) => format!("; {}", errors::remote(forwarded).0),
                        None => format!("; {entry}: {}", errors::powerlink(entry.code)),
                    };
                    decoded.is_error |= entry.mode() != ErrorMode::Cleared;
                }
                decoded
            }
            Asnd::NmtCommand(it) if destination == node::ALL => {
                let listed = node::CONTROLLED
                    .filter(|&id| it.for_node(id).is_some())
                    .map(|id| id.to_string());
                let whom = match it.command.plain() {
                    Some(_) => format!("nodes {}", listed.collect::<Vec<_>>().join(" ")),
                    None => "all nodes".into(),
                };
                Decoded::new("NMT", None, format!("{}, {whom}", command(it.command)))
            }
            Asnd::NmtCommand(it) => Decoded::new("NMT", destination, command(it.command)),
            Asnd::NmtRequest(it) => Decoded::new(
                "NMT",
                source,
                format!(
                    "asks the MN for {}, node {}",
                    command(it.command),
                    it.target
                ),
            ),
            Asnd::Sdo(sdo) => self.powerlink_sdo(source, destination, sdo),
            Asnd::Other { service, .. } => {
                Decoded::new("ASnd", source, format!("service {service:02X}h"))
            }
        }
    }

    /// The last byte of an IP address is the node ID.
    fn datagram(&mut self, bytes: &[u8]) -> Option<Decoded> {
        const IP_V4: [u8; 2] = [8, 0];
        const UDP: u8 = 17;
        let ip = bytes
            .get(12..)?
            .strip_prefix(&IP_V4)
            .filter(|it| it.get(9) == Some(&UDP))?;
        let (header, payload) = ip
            .get(4 * usize::from(ip[0] & 0xF)..)?
            .split_at_checked(8)?;
        let word = |at: usize| u16::from_be_bytes([header[at], header[at + 1]]);
        [word(0), word(2)].contains(&udp::PORT).then_some(())?;
        let payload = payload.get(..usize::from(word(4)).checked_sub(8)?)?;
        Some(self.powerlink_sdo(*ip.get(15)?, *ip.get(19)?, udp::parse(payload).ok()?))
    }

    fn powerlink_sdo(&mut self, source: u8, destination: u8, sdo: Sdo) -> Decoded {
        let Some(it) = sdo
            .command
            .filter(|it| it.id != SdoCommand::NIL || it.abort)
        else {
            let step = match sdo.sequence.send_link {
                ConnectionState::Closed => "closes the connection to",
                ConnectionState::Opening => "opens a connection to",
                ConnectionState::Open | ConnectionState::Request => "acknowledges to",
            };
            return Decoded::new("SDO", source, format!("{step} node {destination}"));
        };
        let (client, server) = if it.response {
            (destination, source)
        } else {
            (source, destination)
        };
        let is_first = matches!(
            it.segmentation,
            Segmentation::Expedited | Segmentation::Initiate
        );
        let by_index = matches!(
            it.id,
            SdoCommand::READ_BY_INDEX | SdoCommand::WRITE_BY_INDEX | SdoCommand::NIL
        );
        let mut data = it.data;
        if !it.response && !it.abort && is_first {
            self.requests.remove(&(client, server));
            if let Some((&[low, high, sub, _], rest)) =
                data.split_first_chunk().filter(|_| by_index)
            {
                self.requests.insert(
                    (client, server),
                    Address::new(u16::from_le_bytes([low, high]), sub),
                );
                data = rest;
            }
        }
        let address = self.requests.get(&(client, server));
        let entry = |data| {
            address.map_or("an entry".into(), |&it| {
                self.entry(server, it, Protocol::Powerlink, data)
            })
        };
        let whole = Some(data).filter(|_| it.segmentation == Segmentation::Expedited);
        let text = match (it.id, it.response) {
            _ if it.abort => format!("refuses {}: {}", entry(None), Abort(raw(data) as u32)),
            _ if !is_first => format!("segment of {} bytes", data.len()),
            (SdoCommand::WRITE_BY_INDEX, false) => format!("write {}", entry(whole)),
            (SdoCommand::WRITE_BY_INDEX, true) => format!("accepts {}", entry(None)),
            (SdoCommand::READ_BY_INDEX, false) => format!("read {}", entry(None)),
            (SdoCommand::READ_BY_INDEX, true) => entry(whole),
            (SdoCommand::READ_MULTIPLE, false) => "read several entries".into(),
            (SdoCommand::WRITE_MULTIPLE, false) => "write several entries".into(),
            (id, true) => format!("answer to command {id:02X}h: {}", hex(data)),
            (id, false) => format!("command {id:02X}h: {}", hex(data)),
        };
        Decoded {
            is_error: it.abort,
            ..Decoded::new("SDO", server, format!("{text} (client {client})"))
        }
    }
}

fn state(code: u8) -> String {
    NmtState::from_code(code).map_or_else(|| format!("state {code:02X}h"), |it| it.to_string())
}

fn command(command: Command) -> String {
    match command.plain().unwrap_or(command) {
        Command::START_NODE => "start",
        Command::STOP_NODE => "stop",
        Command::ENTER_PRE_OPERATIONAL_2 => "enter PreOperational2",
        Command::ENABLE_READY_TO_OPERATE => "become ready to operate",
        Command::RESET_NODE => "reset node",
        Command::RESET_COMMUNICATION => "reset communication",
        Command::RESET_CONFIGURATION => "reset configuration",
        Command::SOFTWARE_RESET => "software reset",
        _ => return format!("command {:02X}h", command.0),
    }
    .into()
}
