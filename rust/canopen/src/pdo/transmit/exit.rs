//! The last TPDOs before an exit. They carry the values on loss, and wait for no inhibit time or SYNC.

use fieldspan_od::Dictionary;

use super::{LIVE, TOUCHED, Tpdos, UNSENT};
use crate::pdo::compiled::Pdo;
use crate::pdo::{LAST_CYCLIC, ON_REQUEST, SAMPLED_ON_SYNC};
use crate::shared::Shared;
use crate::sync::Sync;
use crate::{CanFrame, Host, NmtCommand, NmtState};

/// Whose TPDOs are meant.
#[derive(Clone, Copy, PartialEq, Eq)]
#[repr(u8)]
pub(crate) enum Audience {
    Nobody,
    Partner(u8),
    AllPartners,
    /// Those that are sent on SYNC.
    Synchronous,
    Everybody,
}

impl Audience {
    #[inline(never)]
    pub(super) fn includes(self, pdo: &Pdo) -> bool {
        match self {
            Self::Nobody => false,
            Self::Partner(node) => node == pdo.partner,
            Self::AllPartners => pdo.partner != 0,
            Self::Synchronous => pdo.transmission <= LAST_CYCLIC,
            Self::Everybody => true,
        }
    }
}

impl Tpdos {
    /// Sends the next one, and tells whether that was all. Finding its values takes a look at every link.
    pub fn send_values_on_loss(
        &mut self,
        audience: Audience,
        sync: &Sync,
        shared: &mut Shared,
        host: &mut impl Host,
    ) -> bool {
        let (compiled, mut has_worked) = (&mut self.compiled, false);
        for pdo in compiled.pdos.iter_mut().take(compiled.used.into()) {
            if pdo.flags & LIVE == 0 || pdo.id == 0 || !audience.includes(pdo) {
                continue;
            } else if has_worked {
                return false;
            }
            let runs = compiled.runs.get(pdo.runs);
            let mut frame = CanFrame {
                id: pdo.id.into(),
                len: pdo.len,
                flags: shared.frame_flags,
                data: [0; 64],
            };
            for run in runs {
                run.pack(host.dictionary().memory(), &mut frame.data);
            }
            if !matches!(pdo.transmission, SAMPLED_ON_SYNC | ON_REQUEST)
                && (pdo.partner == 0 || host.is_good(pdo.partner))
                && host.is_complete(runs)
                && host.put_values_on_loss(runs, &mut frame.data)
                && let Some(buffer) = pdo.buffer(&mut compiled.buffers)
            {
                let is_news = pdo.flags & UNSENT != 0 || !buffer.starts_with(frame.payload());
                if is_news && !shared.transmit(&frame, host) {
                    return false;
                }
                pdo.copy_payload(&frame.data, buffer);
                pdo.flags = pdo.flags & !UNSENT | TOUCHED;
                self.owes_sync |= sync.is_producer() || audience == Audience::Synchronous;
            }
            pdo.flags &= !LIVE;
            has_worked = true;
        }
        true
    }

    pub fn owes_sync(&self) -> bool {
        self.owes_sync
    }

    pub fn forget_sync(&mut self) {
        self.owes_sync = false;
    }

    /// Prepares for the manager's command, and tells whether it may go out. The other nodes run on, so
    /// it waits for their next SYNC. Follow the command with [`Self::end_dismissal`].
    pub fn dismiss(
        &mut self,
        (command, target): (NmtCommand, u8),
        sync: &Sync,
        shared: &mut Shared,
        host: &mut impl Host,
    ) -> bool {
        if command == NmtCommand::Start || shared.state != NmtState::Operational {
            return true;
        }
        self.dismissed = match target {
            NmtCommand::ALL_NODES => Audience::AllPartners,
            node => Audience::Partner(node),
        };
        while !self.send_values_on_loss(self.dismissed, sync, shared, host) {
            if shared.blocked {
                return false;
            }
        }
        !(self.owes_sync && sync.is_producer())
    }

    pub fn end_dismissal(&mut self) {
        self.dismissed = Audience::Nobody;
    }
}
