//! What a node of either role offers its host: SDO clients, error entries, and the way for IP.

use fieldspan_od::{Abort, Dictionary, Duration, Instant, Pipe, serve};

use super::access::Access;
use super::{Host, Node, Parameter, Rejection};
use crate::frame::{self, Asnd, FrameError, Pending, Sdo};
use crate::mn::Manager;
use crate::sdo::{Handle, Request, udp};
use crate::{ErrorEntry, NetTime, NmtState, node, objects};

impl Node {
    /// Takes an SDO client for the node `server`. `Ok(None)` means that none is free, or that one is
    /// at work on that node: try again later.
    pub fn open_client(&mut self, server: u8) -> Result<Option<Handle>, Abort> {
        if !self.is_reachable(server) {
            return Err(Abort::BAD_VALUE);
        }
        // A node that 1F81h does not list is never invited, so it could not answer.
        let is_unlisted = |manager: &Manager| !manager.manages(server);
        if self.is_manager()
            && self.station.state != NmtState::BasicEthernet
            && self.manager.iter().all(is_unlisted)
        {
            return Err(Abort::NO_RESOURCE);
        }
        if matches!(self.station.state, NmtState::Off | NmtState::NotActive) {
            return Err(Abort::DEVICE_STATE);
        }
        Ok(self.sdo.lend(server))
    }

    /// The same over UDP.
    pub fn open_udp_client(&mut self, server: udp::Peer) -> Result<Option<Handle>, Abort> {
        if !self.station.has_ip || self.station.state == NmtState::Off {
            return Err(Abort::DEVICE_STATE);
        }
        let alias = self.udp_peers.alias(server, |alias| self.sdo.knows(alias));
        Ok(alias.and_then(|alias| self.sdo.lend(alias)))
    }

    /// Lets `act` work on a client, then sends what it has asked for as soon as the network allows.
    /// Transfers make progress in [`Self::receive`] and [`Self::poll`].
    pub fn with_client<T>(
        &mut self,
        now: Instant,
        handle: Handle,
        host: &mut impl Host,
        act: impl FnOnce(&mut Request) -> T,
    ) -> Option<T> {
        let outcome = act(self.sdo.request(handle)?);
        self.settle(now, host);
        Some(outcome)
    }

    /// [`Self::transfer`] and a client at once, so that one can answer the other. Call [`Self::resume`] afterwards.
    pub fn transfer_and_client(
        &mut self,
        slot: usize,
        handle: Option<Handle>,
    ) -> (Option<(u8, &mut Pipe)>, Option<&mut Request>) {
        self.sdo.transfer_and_request(slot, handle)
    }

    pub fn close_client(&mut self, now: Instant, handle: Handle, host: &mut impl Host) {
        self.sdo.take_back(handle);
        self.settle(now, host);
    }

    /// As [`Self::close_client`], for a caller that calls [`Self::resume`] afterwards.
    pub fn release_client(&mut self, handle: Handle) {
        self.sdo.take_back(handle);
    }

    /// Answers a transfer that has come by another way than this node's server.
    pub fn serve(&mut self, now: Instant, pipe: &mut Pipe, host: &mut impl Host) {
        let (station, manager) = (&mut self.station, &mut self.manager);
        fieldspan_od::serve_routed(
            pipe,
            &mut Access {
                now,
                station,
                manager,
                host,
            },
        );
        self.settle(now, host);
    }

    /// Raises, clears or just records an error, as the entry's mode says. It goes into 1003h with
    /// the network's time, and a CN signals it to the MN.
    pub fn report_error(&mut self, entry: ErrorEntry, host: &mut impl Host) {
        self.station.report(entry, host);
    }

    /// The time in the last SoC.
    pub fn net_time(&self) -> NetTime {
        self.station.time
    }

    /// Says that the host has an IP stack on this port, before [`Self::start`].
    pub fn enable_ip(&mut self) {
        self.station.has_ip = true;
    }

    /// The host holds `count` frames of other protocols. [`Host::transmit_waiting`] calls them off.
    pub fn set_waiting_frames(&mut self, now: Instant, count: u8, host: &mut impl Host) {
        self.waiting_frames = count;
        self.settle(now, host);
    }

    /// Takes the payload of a datagram that has come to [`udp::PORT`].
    pub fn receive_datagram(
        &mut self,
        now: Instant,
        from: udp::Peer,
        payload: &[u8],
        host: &mut impl Host,
    ) {
        if self.station.state == NmtState::Off {
            return;
        }
        match udp::parse(payload) {
            _ if payload.len() > crate::limits::MAX_MTU.into() => {
                self.reject(Rejection::Oversized, host);
            }
            Ok(sdo) => {
                if let Some(alias) = self.udp_peers.alias(from, |alias| self.sdo.knows(alias)) {
                    self.receive_sdo(now, alias, sdo, host);
                    self.settle(now, host);
                }
            }
            Err(FrameError::Foreign) => {}
            Err(_) => self.reject(Rejection::Short, host),
        }
    }

    /// Whether an ASnd can pass between this node and that one.
    pub(crate) fn is_reachable(&self, other: u8) -> bool {
        ![0, self.station.node, node::ALL].contains(&other) && !udp::ALIASES.contains(&other)
    }

    pub(crate) fn receive_sdo(&mut self, now: Instant, peer: u8, sdo: Sdo, host: &mut impl Host) {
        self.limit_sdo(host.dictionary());
        self.sdo.receive(now, peer, sdo);
        let (station, manager) = (&mut self.station, &mut self.manager);
        let mut access = Access {
            now,
            station,
            manager,
            host,
        };
        self.sdo.exchange(|_, pipe| serve(pipe, &mut access));
    }

    pub(crate) fn limit_sdo(&mut self, dictionary: &impl Dictionary) {
        let timeout = objects::SDO_TIMEOUT.value_or(dictionary, objects::DEFAULT_SDO_TIMEOUT_MS);
        self.sdo
            .set_limits(self.station.mtu, Duration::from_millis(timeout.into()));
    }

    /// The frames of ordinary priority that wait for a slot.
    pub(crate) fn generic_frames(&self) -> Pending {
        Pending::generic(self.sdo.pending().saturating_add(self.waiting_frames))
    }

    /// Fills one slot. SDO and the host's frames take turns.
    pub(crate) fn send_generic(&mut self, now: Instant, host: &mut impl Host) {
        self.hosts_turn = self.waiting_frames > 0 && (!self.hosts_turn || self.sdo.pending() == 0);
        if self.hosts_turn {
            self.waiting_frames -= 1;
            host.transmit_waiting(frame::ETHERNET_HEADER + usize::from(self.station.mtu));
        } else {
            self.send_sdo(now, host);
        }
    }

    /// Sends all that need not wait for a slot.
    pub(crate) fn send_freely(&mut self, now: Instant, host: &mut impl Host) {
        // Without an MN nobody invites, and a node sends when it likes.
        if self.station.state == NmtState::BasicEthernet {
            while self.sdo.pending() > 0 {
                self.send_sdo(now, host);
            }
            for _ in 0..core::mem::take(&mut self.waiting_frames) {
                host.transmit_waiting(frame::MAX_LEN);
            }
        }
        if self.station.has_ip {
            while let Some((alias, sdo)) = self.sdo.send_datagram(now) {
                if let Some(peer) = self.udp_peers.peer(alias) {
                    send_datagram(peer, sdo, host);
                }
            }
        }
    }

    /// Out of line, so that only this call has a whole frame on its stack.
    #[inline(never)]
    fn send_sdo(&mut self, now: Instant, host: &mut impl Host) {
        let Some((peer, sdo)) = self.sdo.send(now) else {
            return;
        };
        let mut buffer = [0; frame::MAX_LEN];
        if let Some(frame) = Asnd::Sdo(sdo).write(self.station.route(peer), &mut buffer) {
            host.transmit(frame);
        }
    }
}

#[inline(never)]
fn send_datagram(peer: udp::Peer, sdo: Sdo, host: &mut impl Host) {
    if let Some(datagram) = udp::write(sdo, &mut [0; frame::MAX_LEN]) {
        host.transmit_datagram(peer, datagram);
    }
}
