//! CANopen frames, classic and FD, by the predefined connection set.

use fieldspan_canopen::{
    CanFrame, Emergency, FdOrder, NmtCommand, NmtState, TimeOfDay, cob_id, lss,
};
use fieldspan_gateway::routing::RemoteError;

use super::layout::Carrier;
use super::{Decoded, Decoder, errors};
use crate::online::value::{hex, raw};

impl Decoder {
    pub(super) fn can(&mut self, frame: &CanFrame) -> Decoded {
        let (id, payload) = (frame.id as u16, frame.payload());
        let (function, node) = cob_id::split(id);
        let other = || Decoded::new("CAN", None, hex(payload));
        if frame.is_extended() {
            return other();
        } else if frame.is_remote() {
            return match function {
                cob_id::HEARTBEAT => Decoded::new("guarding", node, "request"),
                _ => Decoded::new("CAN", None, "remote request"),
            };
        } else if let Some(pdo) = self.pdo("PDO", Carrier::Can(id), payload) {
            return pdo;
        } else if let Some(&(gateway, is_request)) = self.channels.get(&id) {
            return self.sdo(gateway, is_request, payload).unwrap_or_else(other);
        }
        let (kind, decoded) = match (function, node) {
            (cob_id::NMT, 0) => ("NMT", nmt(payload)),
            (cob_id::SYNC, 0) => {
                return Decoded::new(
                    "SYNC",
                    None,
                    payload
                        .first()
                        .map(|it| format!("counter {it}"))
                        .unwrap_or_default(),
                );
            }
            (cob_id::TIME, 0) => ("TIME", TimeOfDay::parse(payload).map(time)),
            _ if id == lss::REQUEST || id == lss::ANSWER => {
                ("LSS", layer_setting(id == lss::REQUEST, payload))
            }
            (_, 0) => return other(),
            (cob_id::EMCY, _) => ("EMCY", emergency(node, payload)),
            (0x180..=0x500, _) => {
                let (way, number) = (
                    if function & 0x80 == 0 { 'R' } else { 'T' },
                    (function - 0x80) >> 8,
                );
                return Decoded::new("PDO", node, format!("{way}PDO{number} {}", hex(payload)));
            }
            (cob_id::SDO_REQUEST | cob_id::SDO_RESPONSE, _) if frame.is_fd() => (
                "USDO",
                self.usdo(node, function == cob_id::SDO_REQUEST, payload),
            ),
            (cob_id::SDO_REQUEST | cob_id::SDO_RESPONSE, _) => (
                "SDO",
                self.sdo(node, function == cob_id::SDO_REQUEST, payload),
            ),
            (cob_id::HEARTBEAT, _) => ("heartbeat", heartbeat(node, payload)),
            _ => return other(),
        };
        let node = Some(node).filter(|&it| it != 0 && kind != "LSS");
        decoded.unwrap_or_else(|| {
            Decoded::new(kind, node, format!("malformed: {}", hex(payload))).error()
        })
    }
}

fn nmt(payload: &[u8]) -> Option<Decoded> {
    let &[command, node] = payload.first_chunk()?;
    let command = match NmtCommand::from_byte(command)? {
        NmtCommand::Start => "start",
        NmtCommand::Stop => "stop",
        NmtCommand::EnterPreOperational => "enter pre-operational",
        NmtCommand::ResetNode => "reset node",
        NmtCommand::ResetCommunication => "reset communication",
    };
    Some(match node {
        NmtCommand::ALL_NODES => Decoded::new("NMT", None, format!("{command}, all nodes")),
        _ => Decoded::new("NMT", node, command),
    })
}

fn heartbeat(node: u8, payload: &[u8]) -> Option<Decoded> {
    Some(match NmtState::from_byte(*payload.first()?)? {
        NmtState::Initialising => Decoded::new("boot-up", node, ""),
        state => Decoded::new("heartbeat", node, state.to_string()),
    })
}

fn time(TimeOfDay { days, millis }: TimeOfDay) -> Decoded {
    let (hour, minute, second) = (millis / 3_600_000, millis / 60_000 % 60, millis / 1000 % 60);
    Decoded::new(
        "TIME",
        None,
        format!(
            "day {days} since 1984, {hour:02}:{minute:02}:{second:02}.{:03}",
            millis % 1000
        ),
    )
}

fn emergency(node: u8, payload: &[u8]) -> Option<Decoded> {
    let message = Emergency::parse_fd(payload, FdOrder::CodeFirst).or(Emergency::parse(payload))?;
    if let Some((text, is_error)) = RemoteError::from_emergency(message).map(errors::remote) {
        return Some(Decoded {
            is_error,
            ..Decoded::new("EMCY", node, text)
        });
    }
    let Emergency {
        code,
        register,
        info,
    } = message;
    let detail = format!("register {register:02X}h, data {}", hex(&info));
    Some(match code {
        ..0x100 => Decoded::new("EMCY", node, format!("an error has gone; {detail}")),
        _ => Decoded::new(
            "EMCY",
            node,
            format!("error {code:04X}h: {}; {detail}", errors::emergency(code)),
        )
        .error(),
    })
}

fn layer_setting(is_request: bool, payload: &[u8]) -> Option<Decoded> {
    const PARTS: [&str; 4] = ["vendor", "product", "revision", "serial"];
    let (&command, value) = (payload.first()?, raw(payload.get(1..payload.len().min(5))?));
    let text = match (command, is_request) {
        (0x04, _) if value as u8 == 0 => "release all devices".into(),
        (0x04, _) => "select all devices".into(),
        (0x11, true) => format!("set node ID {}", value as u8),
        (0x13, true) => format!("set bit rate number {}", (value >> 8) as u8),
        (0x15, _) => "switch to the new bit rate".into(),
        (0x17, true) => "store".into(),
        (0x11 | 0x13 | 0x17, false) if value as u8 == 0 => "done".into(),
        (0x11 | 0x13 | 0x17, false) => {
            let failure = lss::Failure::Refused(value as u8, (value >> 8) as u8);
            return Some(Decoded::new("LSS", None, failure.to_string()).error());
        }
        (0x40..=0x43, _) => format!("select {} {value:08X}h", PARTS[usize::from(command - 0x40)]),
        (0x44 | 0x4F | 0x50, _) => "a device answers".into(),
        (0x46..=0x4C | 0x51, _) => format!("search {}", hex(&payload[1..])),
        (0x5A..=0x5E, true) => format!(
            "ask for the {}",
            PARTS.get(usize::from(command - 0x5A)).unwrap_or(&"node ID")
        ),
        (0x5A..=0x5E, false) => format!(
            "{} {value:X}h",
            PARTS.get(usize::from(command - 0x5A)).unwrap_or(&"node ID")
        ),
        _ => hex(payload),
    };
    Some(Decoded::new("LSS", None, text))
}
