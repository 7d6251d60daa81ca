//! The LSS slave.

use fieldspan_od::wire::view;

use super::command::*;
use super::{Identity, Message, RESTART_SCAN, UNCONFIGURED, bitrate_at, message};

/// What LSS asks of the device. It answers `false` if it cannot.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Setting {
    /// Could it take this node ID at its next reset?
    OfferNodeId(u8),
    /// That reset has come. The dictionary's defaults follow the new ID.
    UseNodeId(u8),
    /// Could it run at this many bit/s?
    OfferBitrate(u32),
    /// It is to be silent for the delay, switch, and be silent for the delay again.
    UseBitrate { bitrate: u32, delay_millis: u16 },
    /// It is to power on with these. `None` leaves the bit rate as it is.
    Store { node: u8, bitrate: Option<u32> },
}

pub struct Slave {
    is_selected: bool,
    /// The command that would continue a selection or identification that has matched so far, or 0.
    awaited: u8,
    /// The part of the identity that the fastscan has reached.
    scanned: u8,
    /// The node ID for the next reset, or 0.
    pending_id: u8,
    /// The index of the pending bit rate plus one, or 0.
    pending_rate: u8,
}

impl Slave {
    #[allow(clippy::new_without_default)]
    pub const fn new() -> Self {
        Self {
            is_selected: false,
            awaited: 0,
            scanned: 0,
            pending_id: 0,
            pending_rate: 0,
        }
    }

    /// The node ID that a reset is to bring, once. A reset also ends the configuration state.
    pub fn take_node_id(&mut self) -> Option<u8> {
        self.is_selected = false;
        Some(core::mem::take(&mut self.pending_id)).filter(|&id| id != 0)
    }

    /// An unconfigured device resets itself when it has been given an ID and is let go.
    pub fn wants_reset(&self, node: u8) -> bool {
        node == UNCONFIGURED && !self.is_selected && matches!(self.pending_id, 1..=127)
    }

    /// Takes a request to the device with this identity and node ID, and returns its answer.
    pub fn receive(
        &mut self,
        request: &[u8],
        identity: &Identity,
        node: u8,
        mut device: impl FnMut(Setting) -> bool,
    ) -> Option<[u8; 8]> {
        let (request, _) = view::<Message>(request)?;
        let (command, value) = (request.head.command, request.head.value.get());
        let own = |part: u8| identity.get(usize::from(part)).copied();
        let next_id = if self.pending_id == 0 {
            node
        } else {
            self.pending_id
        };
        let unconfigured = node == UNCONFIGURED && next_id == UNCONFIGURED;
        let bitrate = bitrate_at(self.pending_rate.wrapping_sub(1));
        let result = |accepted: bool| Some(message(command, (!accepted).into()));
        match command {
            SWITCH_ALL if value as u8 <= 1 => {
                self.is_selected = value as u8 == 1;
                None
            }
            SELECT..SELECTED if !self.is_selected => {
                let matches = own(command - SELECT) == Some(value);
                self.is_selected = self.follow(command, SELECT, matches) == SELECTED;
                self.is_selected.then(|| message(SELECTED, 0))
            }
            // Vendor, product, then the lowest and highest revision and serial number.
            IDENTIFY..FIND_UNCONFIGURED => {
                let matches = match command - IDENTIFY {
                    step @ (0 | 1) => own(step)? == value,
                    step @ (2 | 4) => own(step / 2 + 1)? >= value,
                    step => own(step / 2 + 1)? <= value,
                };
                (self.follow(command, IDENTIFY, matches) == FIND_UNCONFIGURED)
                    .then(|| message(IDENTIFIED, 0))
            }
            FIND_UNCONFIGURED => unconfigured.then(|| message(IS_UNCONFIGURED, 0)),
            FASTSCAN if unconfigured && !self.is_selected => {
                let (bit, part, next) = (request.bit, request.part, request.next_part);
                if bit == RESTART_SCAN {
                    self.scanned = 0;
                } else if part != self.scanned
                    || next > 3
                    || (own(part)? ^ value).checked_shr(bit.into())? != 0
                {
                    return None;
                } else if bit == 0 {
                    (self.scanned, self.is_selected) = (next, next < part);
                }
                Some(message(IDENTIFIED, 0))
            }
            _ if !self.is_selected => None,
            SET_NODE_ID => {
                let id = value as u8;
                let accepted =
                    matches!(id, 1..=127 | UNCONFIGURED) && device(Setting::OfferNodeId(id));
                if accepted {
                    self.pending_id = id;
                }
                result(accepted)
            }
            SET_BITRATE => {
                let [table, index, ..] = value.to_le_bytes();
                let offered = bitrate_at(index).filter(|_| table == 0);
                let accepted = offered.is_some_and(|rate| device(Setting::OfferBitrate(rate)));
                if accepted {
                    self.pending_rate = index + 1;
                }
                result(accepted)
            }
            ACTIVATE_BITRATE => {
                device(Setting::UseBitrate {
                    bitrate: bitrate?,
                    delay_millis: value as u16,
                });
                None
            }
            STORE => result(device(Setting::Store {
                node: next_id,
                bitrate,
            })),
            READ_IDENTITY..READ_NODE_ID => Some(message(command, own(command - READ_IDENTITY)?)),
            READ_NODE_ID => Some(message(command, node.into())),
            _ => None,
        }
    }

    /// Takes one command of a series that starts with `first`, and returns the next, or 0.
    fn follow(&mut self, command: u8, first: u8, matches: bool) -> u8 {
        let in_order = command == first || command == self.awaited;
        self.awaited = if matches && in_order { command + 1 } else { 0 };
        self.awaited
    }
}
