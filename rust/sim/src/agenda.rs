//! The events that lie ahead, in the order in which they happen.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use crate::world::Nanos;

/// The events of one instant come in this order, and then by their number.
#[derive(Clone, Copy)]
pub enum Due {
    Wake {
        participant: usize,
    },
    FrameEnd {
        network: usize,
    },
    /// Last among the events of one instant, so that all who send at that instant take part.
    Arbitrate {
        network: usize,
    },
}

/// The time, the kind and the number, from the highest bits down.
type Key = Reverse<u128>;

/// The wires have few events, and always the next ones, so they do not share a heap with the many wakes.
#[derive(Default)]
pub struct Agenda {
    wakes: BinaryHeap<Key>,
    wires: BinaryHeap<Key>,
}

impl Agenda {
    pub fn add(&mut self, time: Nanos, due: Due) {
        let (heap, kind, number) = match due {
            Due::Wake { participant } => (&mut self.wakes, 0, participant),
            Due::FrameEnd { network } => (&mut self.wires, 1, network),
            Due::Arbitrate { network } => (&mut self.wires, 2, network),
        };
        heap.push(Reverse(
            u128::from(time) << 64 | kind << 32 | number as u128,
        ));
    }

    /// The next event, unless that comes after `limit`.
    pub fn take(&mut self, limit: Nanos) -> Option<(Nanos, Due)> {
        let heap = match self.wakes.peek() > self.wires.peek() {
            true => &mut self.wakes,
            false => &mut self.wires,
        };
        let Reverse(key) = *heap.peek()?;
        let (time, number) = ((key >> 64) as Nanos, key as u32 as usize);
        (time <= limit).then(|| heap.pop())?;
        let due = match (key >> 32) as u32 {
            0 => Due::Wake {
                participant: number,
            },
            1 => Due::FrameEnd { network: number },
            _ => Due::Arbitrate { network: number },
        };
        Some((time, due))
    }
}
