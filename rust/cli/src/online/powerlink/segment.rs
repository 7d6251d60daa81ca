//! What this host overhears on a POWERLINK segment.

use std::collections::BTreeMap;

use fieldspan_od::Instant;
use fieldspan_powerlink::frame::{self, Asnd, Mac, Message};
use fieldspan_powerlink::{NmtState, limits, node};

use crate::connection::{ConnectionSpec, Frame};
use crate::online::Result;
use crate::online::adapter::{Adapter, after_millis, now};
use crate::online::scan::Found;

/// Longer than the longest cycle.
pub const LISTEN_MILLIS: u64 = limits::MAX_CYCLE_US as u64 / 1000 + 200;
/// A TAP interface gets its carrier a moment after it is opened.
const CARRIER_MILLIS: u64 = 3000;
/// For a TAP link, which has no address of its own.
const MAC: Mac = [0x02, 0x46, 0x53, 0x00, 0x00, node::DIAGNOSTIC];

pub struct Segment {
    pub adapter: Adapter,
    pub mac: Mac,
    /// Another station has been heard running the cycle.
    pub has_mn: bool,
    seen: BTreeMap<u8, Found>,
}

impl Segment {
    /// Listens until it is known whether an MN is at work.
    pub fn open(spec: &ConnectionSpec) -> Result<Self> {
        let adapter = Adapter::open(spec, 0, None)?;
        let mut this = Self {
            mac: adapter.mac().unwrap_or(MAC),
            adapter,
            has_mn: false,
            seen: BTreeMap::new(),
        };
        let (mut limit, carrier_limit) =
            (after_millis(LISTEN_MILLIS), after_millis(CARRIER_MILLIS));
        while !this.has_mn && now() < limit {
            this.receive(limit)?;
            // Silence on a dead link says nothing about the network behind it.
            match this.adapter.require_up() {
                Err(error) if now() > carrier_limit => return Err(error),
                Err(_) => limit = after_millis(LISTEN_MILLIS),
                Ok(()) => {}
            }
        }
        Ok(this)
    }

    /// The frames that have come, after waiting until `until` at the latest.
    pub fn receive(&mut self, until: Instant) -> Result<Vec<Vec<u8>>> {
        let mut frames = Vec::new();
        for frame in self.adapter.receive(until)? {
            if let Frame::Ethernet(bytes) = frame {
                self.note(&bytes);
                frames.push(bytes);
            }
        }
        Ok(frames)
    }

    /// Those of these nodes that have been heard.
    pub fn found(&self, nodes: &[u8]) -> BTreeMap<u8, Found> {
        let mut seen = self.seen.clone();
        seen.retain(|id, _| nodes.contains(id));
        seen
    }

    fn note(&mut self, bytes: &[u8]) -> Option<()> {
        let frame = frame::Frame::parse(bytes).ok()?;
        let (source, message) = (frame.source(), frame.message().ok()?);
        self.has_mn |= !matches!(message, Message::Asnd(_) | Message::Other(_));
        let found = self
            .seen
            .entry(source)
            .or_insert_with(|| Found::new(source));
        let state = match message {
            Message::Pres(pres) => pres.state,
            Message::Soa(soa) => soa.state,
            Message::Asnd(Asnd::Status(it)) => it.status.state,
            Message::Asnd(Asnd::Ident(it)) => {
                let identity = [
                    it.device_type,
                    it.vendor,
                    it.product,
                    it.revision,
                    it.serial,
                ];
                found.identity = identity.map(Some);
                it.status.state
            }
            _ => return None,
        };
        found.state = Some(NmtState::from_code(state)?.to_string());
        Some(())
    }
}
