//! Loses, repeats and reorders frames, and counts those that a bridge must carry.

use std::time::Duration;

use fieldspan_sim::{Captured, Packet};

use crate::random::Random;

/// The CAN-ID of the load that crosses the bridge from the FD bus.
pub const CROSSING: u32 = 0x57E;
/// A frame that has waited longer for one to overtake it is lost.
const LONGEST_DELAY: Duration = crate::ms(30);

#[derive(Clone, Copy, Debug)]
pub enum Mishap {
    Lose,
    Repeat,
    Reorder,
}

pub struct Wires {
    random: Random,
    /// What befalls one in so many frames of a network.
    pub trouble: Option<(usize, Mishap, usize)>,
    held: [Option<Captured>; 3],
    pub frames: u64,
    pub disturbed: u64,
    /// Frames of the crossing load that have reached the bridge, and that it has sent.
    pub offered: u64,
    pub forwarded: u64,
}

fn is_crossing(it: &Captured, is_fd: bool) -> bool {
    matches!(&it.packet, Packet::Can(frame) if frame.id == CROSSING && frame.is_fd() == is_fd)
}

impl Wires {
    pub fn new(seed: u64) -> Self {
        Self {
            random: Random(seed),
            trouble: None,
            held: Default::default(),
            frames: 0,
            disturbed: 0,
            offered: 0,
            forwarded: 0,
        }
    }

    pub fn carry(&mut self, frame: Captured, passed: &mut Vec<Captured>) {
        self.frames += 1;
        self.forwarded += u64::from(is_crossing(&frame, false));
        let (network, now) = (frame.network, frame.time);
        let overtaken = self.held[network]
            .take()
            .filter(|it| now - it.time < LONGEST_DELAY);
        let trouble = self
            .trouble
            .filter(|it| it.0 == network && self.random.below(it.2) == 0);
        self.disturbed += u64::from(trouble.is_some());
        match trouble.map(|it| it.1) {
            None => passed.push(frame),
            Some(Mishap::Lose) => {}
            Some(Mishap::Repeat) => passed.extend([frame.clone(), frame]),
            Some(Mishap::Reorder) => self.held[network] = Some(frame),
        }
        passed.extend(overtaken);
        self.offered += passed.iter().filter(|it| is_crossing(it, true)).count() as u64;
    }
}
