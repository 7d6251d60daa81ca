//! The node's calls, where it is the MN.

use fieldspan_od::Instant;

use super::{Host, Node};
use crate::frame::{self, Asnd, Frame, Kind};
use crate::mn::{Context, Manager};
use crate::sdo::SdoServer;
use crate::{NetTime, NmtState, Rejection, node};

impl Node {
    #[inline(always)]
    pub fn is_manager(&self) -> bool {
        fieldspan_od::role::POWERLINK_MN && self.station.node == node::MN
    }

    /// Gives an MN the time that its SoCs carry from now on.
    pub fn set_net_time(&mut self, now: Instant, time: NetTime) {
        if let Some(manager) = self.manager.first_mut() {
            manager.set_time(now, time);
        }
    }

    /// Call it before [`Self::start`].
    #[cfg(not(target_os = "none"))]
    pub fn set_mn_mode(&mut self, mode: crate::mn::Mode) {
        if let Some(manager) = self.manager.first_mut() {
            manager.mode = mode;
        }
    }

    /// The node's SDO connections, for a tool that also uses them without the node. Call
    /// [`Self::resume`] after working on them.
    pub fn sdo(&mut self) -> &mut SdoServer {
        &mut self.sdo
    }

    /// Tells an MN whether its link is up. It takes that for granted until it hears otherwise.
    pub fn set_link(&mut self, now: Instant, is_up: bool, host: &mut impl Host) {
        if self.manage(now, host, |manager, cx| manager.set_link(is_up, cx)) == Some(true) {
            self.settle(now, host);
        }
    }

    /// Runs `act` if this is an MN.
    pub(super) fn manage<H: Host, T>(
        &mut self,
        now: Instant,
        host: &mut H,
        act: impl FnOnce(&mut Manager, &mut Context<H>) -> T,
    ) -> Option<T> {
        self.is_manager().then_some(())?;
        let manager = self.manager.first_mut()?;
        let (station, sdo) = (&mut self.station, &mut self.sdo);
        let outcome = act(
            manager,
            &mut Context {
                now,
                station,
                sdo,
                host,
            },
        );
        // The MN has no SoC to wait for, so its own deadline takes that place.
        self.station.cycle.deadline = manager.deadline;
        if manager.take_own_slot() {
            self.send_generic(now, host);
        }
        Some(outcome)
    }

    #[inline(never)]
    pub(super) fn receive_as_manager(&mut self, now: Instant, frame: Frame, host: &mut impl Host) {
        let is_asnd = frame.kind() == Kind::ASND;
        let macs = [frame::ASND_GROUP, frame::BROADCAST, self.station.mac];
        if is_asnd && !macs.contains(&frame.destination_mac()) {
            return;
        }
        let before = self.station.state;
        let outcome = self.manage(now, host, |manager, cx| manager.receive(frame, cx));
        if let Some(Err(why)) = outcome {
            return self.reject(why, host);
        }
        if is_asnd
            && frame.destination() == node::MN
            && before != NmtState::NotActive
            && let Ok(Asnd::Sdo(sdo)) = Asnd::parse(frame)
        {
            match self.is_reachable(frame.source()) {
                true => self.receive_sdo(now, frame.source(), sdo, host),
                false => self.reject(Rejection::WrongNode, host),
            }
        }
        // Most PRes frames change nothing outside the cycle, and all others come before an SoC.
        if frame.kind() != Kind::PRES || self.generic_frames() != self.announced {
            self.settle(now, host);
        }
    }
}
