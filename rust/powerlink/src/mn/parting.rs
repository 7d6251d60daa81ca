//! The last PReqs to a running node that the MN takes out of Operational. They carry its values on loss.

use fieldspan_od::mapping::Flow;

use super::peer::{Peer, Step};
use super::{Context, Manager};
use crate::NmtState;
use crate::cn::Host;

/// One PReq may be lost, and a node may apply the next only with the following SoC.
const POLLS: u8 = 3;

/// The PReqs that a node is still owed, plus one. 0 while it is not about to leave.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Parting(u8);

impl Parting {
    pub const NONE: Self = Self(0);
    pub const BEGUN: Self = Self(POLLS + 1);

    pub fn is_owed(self) -> bool {
        self.0 > 1
    }

    /// A PReq goes out. Tells whether it is to carry the values on loss.
    pub fn count_poll(&mut self) -> bool {
        if self.0 == 0 {
            return false;
        }
        self.0 -= u8::from(self.is_owed());
        true
    }
}

impl Peer {
    fn takes_outputs(&self) -> bool {
        self.is_isochronous() && (Step::Starting..=Step::Running).contains(&self.step)
    }

    /// Whether its outputs are in the MN's hands, and some of them have a value on loss.
    pub(super) fn needs_parting(&self, cx: &Context<impl Host>) -> bool {
        let (_, runs) = cx.station.process.channel_for(Flow::Transmit, self.id);
        self.takes_outputs()
            && cx.station.state == NmtState::Operational
            && cx.host.put_values_on_loss(runs, &mut [])
    }
}

impl Manager {
    /// Tells whether these nodes have had their values on loss. If not, ask again in the next cycle.
    #[cold]
    pub fn dismiss(&mut self, is_meant: &dyn Fn(u8) -> bool, cx: &Context<impl Host>) -> bool {
        let is_new = |peer: &Peer| {
            peer.parting == Parting::NONE && peer.takes_outputs() && is_meant(peer.id)
        };
        // Each question takes a look at every link, so the first node that needs it decides for all.
        if (self.peers.iter()).any(|peer| is_new(peer) && peer.needs_parting(cx)) {
            for peer in self.peers.iter_mut().filter(|peer| is_new(peer)) {
                peer.parting = Parting::BEGUN;
            }
        }
        !(self.peers.iter()).any(|peer| peer.parting.is_owed() && is_meant(peer.id))
    }
}
