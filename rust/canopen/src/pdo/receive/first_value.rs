//! A source that sends only on change may have sent its value before we listened, so it is asked.

use super::{Rpdos, UNREAD};
use crate::pdo::BY_REMOTE_FRAME;
use crate::pdo::compiled::Pdo;
use crate::shared::Shared;
use crate::{CanFrame, Host, NmtCommand, NmtState};

impl Rpdos {
    /// The RPDOs of one partner, or of all for [`NmtCommand::ALL_NODES`].
    fn of_partner(&mut self, node: u8) -> impl Iterator<Item = &mut Pdo> {
        let pdos = match self.has_partners {
            true => self.compiled.in_use(),
            false => &mut [],
        };
        pdos.iter_mut().filter(move |pdo| {
            pdo.partner != 0
                && [NmtCommand::ALL_NODES, pdo.partner & !BY_REMOTE_FRAME].contains(&node)
        })
    }

    pub fn set_awaited(&mut self, node: u8, awaited: bool) {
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
        shared.state == NmtState::Operational && self.of_partner(node).any(is_wanted)
    }

    /// The node's next heartbeat repeats whatever has not been answered, or has found no room.
    pub fn send_requests(&mut self, node: u8, shared: &mut Shared, host: &mut impl Host) {
        for pdo in self.of_partner(node) {
            if pdo.partner & BY_REMOTE_FRAME != 0
                && pdo.flags & UNREAD != 0
                && shared.state == NmtState::Operational
                && !shared.is_fd()
                && host.is_good(node)
            {
                shared.transmit(&CanFrame::remote(pdo.id.into(), pdo.len), host);
            }
        }
    }
}
