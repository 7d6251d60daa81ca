//! Other nodes' PRes: cross traffic on a CN, and all inputs on the MN.

use fieldspan_od::mapping::{Flow, Run};
use fieldspan_od::{Dictionary, Duration, Health, Instant};

use super::process::{Process, Validity};
use super::{Event, Host, Node, Rejection, Stale};
use crate::frame::{Frame, Pdo, Pres};
use crate::pdo::Channel;
use crate::{NmtState, node};

/// Keeps an expiry within half the range of its 32 bits.
const LONGEST_HOLD: Duration = Duration::from_millis(2_000_000);

impl Process {
    pub fn channel_for(&self, flow: Flow, node: u8) -> (Channel, &[Run]) {
        let mapping = self.mapping(flow);
        let channel = mapping.remote(node).map_or(Channel::EMPTY, |it| it.channel);
        (channel, mapping.pool.get(channel.runs))
    }

    pub fn size_for(&self, flow: Flow, node: u8) -> u16 {
        self.channel_for(flow, node).0.size
    }

    /// Whether this node's PRes can be taken. One that is not mapped always can.
    pub fn check(&self, node: u8, pdo: Pdo) -> Result<(), Stale> {
        let Some(remote) = self.receive.remote(node) else {
            return Ok(());
        };
        match remote.channel {
            _ if !pdo.ready => Err(Stale::NotReady),
            channel if !channel.accepts_version(pdo.version) => Err(Stale::Version {
                expected: channel.version,
                received: pdo.version,
            }),
            channel if pdo.payload.len() < channel.size.into() => Err(Stale::Size {
                least: channel.size,
                most: crate::limits::MAX_PAYLOAD,
                received: pdo.payload.len() as u16,
            }),
            _ => Ok(()),
        }
    }

    /// Takes a PRes that has passed [`Self::check`].
    pub fn take(&mut self, node: u8, payload: &[u8], host: &mut impl Host) -> Option<()> {
        let place = self.receive.place(node)?;
        let remote = self.receive.remotes.get_mut(place)?;
        remote.validity = Validity::Valid;
        host.receive_pdo(self.receive.pool.get(remote.channel.runs), payload);
        if self.reflects {
            self.reflect(host.dictionary().memory());
        }
        Some(())
    }

    /// Ends the validity of this node's data, and tells whether that is news.
    pub fn refuse_from(&mut self, node: u8, why: Stale, host: &mut impl Host) -> bool {
        let place = self.receive.place(node);
        let Some(remote) = place.and_then(|place| self.receive.remotes.get_mut(place)) else {
            return false;
        };
        if remote.validity == Validity::Valid {
            for run in self.receive.pool.get(remote.channel.runs) {
                host.expired(run.span());
            }
        }
        remote.validity.end(why)
    }

    pub fn distrust(&mut self, node: u8, host: &mut impl Host) {
        self.refuse_from(node, Stale::NotOperational, host);
    }

    /// Ends the validity of the data of each node whose expiry `is_over`. On a CN that is all that
    /// it knows of their health.
    pub fn expire_remotes(
        &mut self,
        own: u8,
        why: Stale,
        host: &mut impl Host,
        is_over: impl Fn(u32) -> bool,
    ) {
        for place in 0..self.receive.remotes.len() {
            if let Some(remote) = self.receive.remotes.get(place)
                && remote.validity == Validity::Valid
                && is_over(remote.expiry)
            {
                match own {
                    node::MN => self.distrust(remote.node, host),
                    _ => self.lose_cross(remote.node, why, host),
                }
            }
        }
    }

    /// When the first of a CN's cross traffic goes stale.
    pub fn cross_deadline(&self, now: Instant) -> Instant {
        let valid = self
            .receive
            .remotes
            .iter()
            .filter(|it| it.validity == Validity::Valid);
        let left = valid.map(|remote| micros_left(remote.expiry, now)).min();
        left.map_or(Instant::NEVER, |left| {
            now + Duration::from_micros(left.into())
        })
    }

    fn lose_cross(&mut self, node: u8, why: Stale, host: &mut impl Host) {
        if self.refuse_from(node, why, host) {
            // The MN's health is that of its PReq.
            if node != node::MN {
                host.set_health(node, Health::Lost);
            }
            host.notify(Event::CrossTrafficStale { node, why });
        }
    }
}

pub fn micros_left(expiry: u32, now: Instant) -> u32 {
    (expiry.wrapping_sub(now.as_micros() as u32) as i32).max(0) as u32
}

impl Node {
    /// A CN hears a PRes that it has a mapping for.
    #[inline(never)]
    pub(super) fn receive_cross(&mut self, now: Instant, frame: Frame, host: &mut impl Host) {
        let Ok(Pres { pdo, state, .. }) = Pres::parse(frame) else {
            return self.reject(Rejection::Short, host);
        };
        if self.station.state != NmtState::Operational {
            return self.overhear(now, host);
        }
        let (node, process) = (frame.source(), &mut self.station.process);
        let ready = pdo.ready && state == NmtState::Operational.code();
        if let Err(why) = process.check(node, Pdo { ready, ..pdo }) {
            return process.lose_cross(node, why, host);
        }
        let place = process.receive.place(node);
        let Some(remote) = place.and_then(|place| process.receive.remotes.get_mut(place)) else {
            return;
        };
        let expiry = now
            + self
                .station
                .cycle
                .hold_of(pdo.multiplexed)
                .min(LONGEST_HOLD);
        remote.expiry = expiry.as_micros() as u32;
        self.slow_deadline = self.slow_deadline.min(expiry);
        if remote.validity != Validity::Valid && node != node::MN {
            host.set_health(node, Health::Good { since: now });
        }
        process.take(node, pdo.payload, host);
    }
}
