//! A source that sends only on change may have sent its value before we listened, so it is asked.

use super::{Rpdos, UNREAD};
use crate::pdo::BY_REMOTE_FRAME;
use crate::pdo::compiled::Pdo;
use crate::shared::Shared;
use crate::{CanFrame, Host, NmtCommand, NmtState};

/// Spares a heartbeat the search through all RPDOs. Node n is bit n, and bit 0 stands for all.
pub(super) struct Partners {
    /// Those that an RPDO has named since the last reset.
    named: [u32; 4],
    /// Those that may owe a first value.
    owing: [u32; 4],
}

impl Partners {
    pub const NONE: Self = Self {
        named: [0; 4],
        owing: [0; 4],
    };

    pub fn add(&mut self, partner: u8) {
        if partner != 0 {
            for node in [NmtCommand::ALL_NODES, partner & !BY_REMOTE_FRAME] {
                set(&mut self.named, node, true);
                set(&mut self.owing, node, true);
            }
        }
    }
}

fn has(nodes: &[u32; 4], node: u8) -> bool {
    let word = nodes.get(usize::from(node / 32));
    word.is_some_and(|word| word >> (node % 32) & 1 != 0)
}

fn set(nodes: &mut [u32; 4], node: u8, member: bool) {
    if let Some(word) = nodes.get_mut(usize::from(node / 32)) {
        *word = *word & !(1 << (node % 32)) | u32::from(member) << (node % 32);
    }
}

impl Rpdos {
    /// The RPDOs of one partner, or of all for [`NmtCommand::ALL_NODES`].
    fn of_partner(&mut self, node: u8) -> impl Iterator<Item = &mut Pdo> {
        let pdos = match has(&self.partners.named, node) {
            true => self.compiled.in_use(),
            false => &mut [],
        };
        pdos.iter_mut().filter(move |pdo| {
            pdo.partner != 0
                && [NmtCommand::ALL_NODES, pdo.partner & !BY_REMOTE_FRAME].contains(&node)
        })
    }

    pub fn set_awaited(&mut self, node: u8, awaited: bool) {
        match node {
            NmtCommand::ALL_NODES => self.partners.owing = self.partners.named,
            _ => set(&mut self.partners.owing, node, awaited),
        }
        for pdo in self.of_partner(node) {
            pdo.flags = pdo.flags & !UNREAD | if awaited { UNREAD } else { 0 };
        }
    }

    /// The node that sends an RPDO, if that is known, and its CAN-ID.
    pub fn source(&self, number: usize) -> Option<(u8, u16)> {
        let pdo = self.compiled.pdos.get(number)?;
        Some((pdo.partner & !BY_REMOTE_FRAME, pdo.id))
    }

    pub fn is_awaited(&self, number: usize) -> bool {
        let pdo = self.compiled.pdos.get(number);
        pdo.is_some_and(|pdo| pdo.flags & UNREAD != 0)
    }

    /// Whether the manager has a first value to read from this node.
    pub fn wants_reading(&mut self, node: u8, shared: &Shared) -> bool {
        let is_wanted = |pdo: &mut Pdo| pdo.partner == node && pdo.flags & UNREAD != 0;
        shared.state == NmtState::Operational
            && has(&self.partners.owing, node)
            && self.of_partner(node).any(is_wanted)
    }

    /// The node's next heartbeat repeats whatever has not been answered, or has found no room.
    pub fn send_requests(&mut self, node: u8, shared: &mut Shared, host: &mut impl Host) {
        if !has(&self.partners.owing, node) {
            return;
        }
        let mut owes = false;
        for pdo in self.of_partner(node) {
            owes |= pdo.flags & UNREAD != 0;
            if pdo.partner & BY_REMOTE_FRAME != 0
                && pdo.flags & UNREAD != 0
                && shared.state == NmtState::Operational
                && !shared.is_fd()
                && host.is_good(node)
            {
                shared.transmit(&CanFrame::remote(pdo.id.into(), pdo.len), host);
            }
        }
        set(&mut self.partners.owing, node, owes);
    }
}
