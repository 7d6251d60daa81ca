//! SDO and USDO frames, as a bystander sees them.

use fieldspan_canopen::sdo::indication::{self, Named};
use fieldspan_canopen::usdo::{Header, code};
use fieldspan_gateway::Protocol;
use fieldspan_od::{Abort, Address};

use super::{Decoded, Decoder};
use crate::online::value::{hex, raw};

const ABORT: u8 = 0x80;

/// A block's segments have no command, so it takes the frames before to know them.
#[derive(Clone, Copy)]
pub struct Block {
    from_client: bool,
    has_last: bool,
}

impl Decoder {
    pub(super) fn sdo(&mut self, node: u8, is_request: bool, payload: &[u8]) -> Option<Decoded> {
        let say = |text: String| Some(Decoded::new("SDO", node, text));
        let (&command, body) = payload.split_first()?;
        if let Some(block) = self.blocks.get_mut(&node).filter(|_| command != ABORT) {
            if block.from_client == is_request {
                block.has_last |= command & 0x80 != 0;
                return say(format!("block segment {}: {}", command & 0x7F, hex(body)));
            } else if block.has_last || command != 0xA2 {
                self.blocks.remove(&node);
            }
        }
        let address = body
            .first_chunk()
            .map(|&[low, high, sub]| Address::new(u16::from_le_bytes([low, high]), sub));
        let entry = |this: &Self, data| {
            Some(match this.aliases.get(&address?) {
                // A routed entry is not the gateway's own.
                Some(Named { route, entry }) => {
                    let entry = this.entry(0, *entry, Protocol::Canopen, data);
                    format!("{}.{} {entry}", route.network, route.node)
                }
                None => this.entry(node, address?, Protocol::Canopen, data),
            })
        };
        let size = |is_stated: bool| {
            body.get(3..7)
                .filter(|_| is_stated)
                .map(|it| format!(", {} bytes", raw(it)))
                .unwrap_or_default()
        };
        let expedited = || match command & 1 {
            0 => body.get(3..),
            _ => body.get(3..7 - usize::from(command >> 2 & 3)),
        };
        let text = match (command >> 5, is_request) {
            (4, _) => {
                self.blocks.remove(&node);
                let who = if is_request {
                    "the client gives up on"
                } else {
                    "refuses"
                };
                let text = format!(
                    "{who} {}: {}",
                    entry(self, None)?,
                    Abort(raw(body.get(3..7)?) as u32)
                );
                return say(text).map(Decoded::error);
            }
            (1, true) if command & 2 != 0 => {
                self.writes
                    .insert(node, (address?, raw(expedited()?) as u32));
                format!("write {}", entry(self, expedited())?)
            }
            (1, true) => format!("write {}{}", entry(self, None)?, size(command & 1 != 0)),
            (3, false) => {
                if let Some((address, value)) =
                    self.writes.remove(&node).filter(|it| Some(it.0) == address)
                {
                    self.layouts.note(node, address, value);
                }
                format!("accepts {}", entry(self, None)?)
            }
            (2, true) => format!("read {}", entry(self, None)?),
            (2, false) if command & 2 != 0 => {
                self.layouts.note(node, address?, raw(expedited()?) as u32);
                entry(self, expedited())?
            }
            (2, false) => format!("sends {}{}", entry(self, None)?, size(command & 1 != 0)),
            (0, _) => {
                let which = if command & 1 == 0 {
                    "segment"
                } else {
                    "last segment"
                };
                format!(
                    "{which}: {}",
                    hex(body.get(..7 - usize::from(command >> 1 & 7))?)
                )
            }
            (1, false) => "segment taken".into(),
            (3, true) => "next segment".into(),
            (6, _) if command & 1 != 0 => "end of the blocks".into(),
            (6, _) => format!(
                "{} {} in blocks{}",
                if is_request { "write" } else { "sends" },
                entry(self, None)?,
                size(command & 2 != 0)
            ),
            (5, _) => {
                if command & 3 == if is_request { 3 } else { 0 } {
                    self.blocks.insert(
                        node,
                        Block {
                            from_client: !is_request,
                            has_last: false,
                        },
                    );
                }
                match command & 3 {
                    0 => format!(
                        "{} {} in blocks",
                        if is_request { "read" } else { "accepts" },
                        entry(self, None)?
                    ),
                    1 => "all blocks taken".into(),
                    2 => format!("block taken up to segment {}", body.first()?),
                    _ => "ready for blocks".into(),
                }
            }
            _ if command == indication::COMMAND => {
                let way = if is_request {
                    "route the next transfer"
                } else {
                    "will route"
                };
                format!("{way} to {}.{}", address?.index, address?.sub)
            }
            _ => {
                let named @ Named { route, entry } = Named::parse(payload)?;
                self.aliases.insert(named.alias(), named);
                let way = if is_request { "route" } else { "will route" };
                format!("{way} {entry} to {}.{}", route.network, route.node)
            }
        };
        say(text)
    }

    pub(super) fn usdo(&self, sender: u8, is_request: bool, payload: &[u8]) -> Option<Decoded> {
        let Header {
            destination,
            command,
            session,
            address,
            is_remote,
        } = Header::parse(payload)?;
        let (server, client) = if is_request {
            (destination, sender)
        } else {
            (sender, destination)
        };
        // A routed entry is not the gateway's own.
        let owner = if is_remote { 0 } else { server };
        let entry = |data| Some(self.entry(owner, address?, Protocol::CanopenFd, data));
        let value = || Some(Some(payload.get(8..8 + usize::from(*payload.get(7)?))?));
        let text = match command {
            0x7F => format!("abort: {}", code::to_abort(*payload.get(6)?)),
            0x01 | 0x02 | 0x10 | 0x11 | 0x30 if is_remote => {
                format!("command {command:02X}h: {}", hex(&payload[3..]))
            }
            0x01 => format!("write {}", entry(value()?)?),
            0x02 | 0x06 => format!("write {}, {} bytes", entry(None)?, raw(payload.get(8..12)?)),
            0x11 => format!("read {}", entry(None)?),
            0x21 | 0x22 | 0x26 => format!("accepts {}", entry(None)?),
            0x31 => entry(value()?)?,
            0x32 => format!("sends {}, {} bytes", entry(None)?, raw(payload.get(8..12)?)),
            0x03 | 0x07 | 0x33 => format!("segment {}", payload.get(3)?),
            0x04 | 0x08 | 0x34 => "last segment".into(),
            0x13 => "next segment".into(),
            0x23 | 0x24 | 0x28 => "segment taken".into(),
            _ => return None,
        };
        let is_error = command == 0x7F;
        let about = entry(None)
            .filter(|_| is_error)
            .map(|it| format!("{it}, "))
            .unwrap_or_default();
        let routed = if is_remote { "routed, " } else { "" };
        let text = format!("{about}{text} ({routed}client {client}, session {session})");
        Some(Decoded {
            is_error,
            ..Decoded::new("USDO", server, text)
        })
    }
}
