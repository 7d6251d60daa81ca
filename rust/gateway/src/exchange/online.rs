//! The good nodes, as the dictionaries and the `@online` links show them.

use fieldspan_od::capacity::PORTS;
use fieldspan_od::image::NODE_STATUS;
use fieldspan_od::{Dictionaries, Duration, Instant, NodeSet, Span, bits};

use super::{Cause, Exchange};
use crate::objects::LEAST_FALL;

/// A node's bit stays clear for a while after it has fallen, so that whoever samples it sees that.
pub(crate) struct Falls {
    /// When [`Exchange::end_falls`] has something to do.
    pub deadline: Option<Instant>,
    /// One bit for each port with a fall that has not been timed yet.
    fresh: u8,
    ends: [Instant; PORTS],
    nodes: [NodeSet; PORTS],
}

impl Falls {
    pub const NONE: Self = Self {
        deadline: None,
        fresh: 0,
        ends: [Instant::ZERO; PORTS],
        nodes: [NodeSet::EMPTY; PORTS],
    };
}

fn least_fall(port: usize, dictionaries: &Dictionaries) -> Duration {
    let entry = dictionaries.entry(port, LEAST_FALL);
    Duration::from_millis(entry.map_or(0, |entry| entry.value))
}

impl Exchange {
    pub fn end_falls(&mut self, now: Instant, dictionaries: &mut Dictionaries) {
        let fresh = core::mem::take(&mut self.falls.fresh);
        self.falls.deadline = None;
        for port in 0..self.networks.len() {
            let falls = &mut self.falls;
            let (Some(end), Some(nodes)) = (falls.ends.get_mut(port), falls.nodes.get_mut(port))
            else {
                break;
            };
            if fresh >> port & 1 != 0 {
                *end = now + least_fall(port, dictionaries);
            }
            if now < *end {
                falls.deadline = Some(falls.deadline.unwrap_or(*end).min(*end));
            } else if !core::mem::take(nodes).is_empty() {
                self.publish_status(port, dictionaries);
            }
        }
    }

    pub(super) fn publish_all_status(&mut self, dictionaries: &mut Dictionaries) {
        (0..self.networks.len()).for_each(|port| self.publish_status(port, dictionaries));
    }

    /// Shows the good nodes of `port` in every port's dictionary.
    pub(super) fn publish_status(&mut self, port: usize, dictionaries: &mut Dictionaries) {
        let (Some(status), Some(fallen)) =
            (self.status.get_mut(port), self.falls.nodes.get_mut(port))
        else {
            return;
        };
        let mut online = NodeSet::EMPTY;
        if status.operational {
            online = status.good;
            online.remove_all(&status.unseen);
            online.set(status.own_node, true);
            online.remove_all(fallen);
        }
        let mut falling = core::mem::replace(&mut status.shown, online);
        falling.remove_all(&online);
        if !falling.is_empty() && !least_fall(port, dictionaries).is_zero() {
            (fallen.0.iter_mut().zip(falling.0)).for_each(|(byte, more)| *byte |= more);
            self.falls.fresh |= 1 << port;
            self.falls.deadline = Some(Instant::ZERO);
        }
        let span = Span::new(
            NODE_STATUS + size_of::<NodeSet>() * port,
            size_of::<NodeSet>(),
        );
        for viewer in 0..self.networks.len() {
            let memory = dictionaries.memories.get_mut(viewer);
            if let Some(bytes) =
                memory.and_then(|memory| memory.get_mut(span.start.into()..span.end.into()))
            {
                bits::copy_bytes(&online.0, bytes);
            }
            self.changes.push(viewer as u8, span, Cause::Data);
            self.forward_once(&Instant::ZERO, viewer, span, dictionaries);
        }
    }
}
