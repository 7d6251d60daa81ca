//! Loses, repeats and reorders frames, and counts those that a bridge must carry.

use std::time::Duration;

use fieldspan_rigs::Random;
use fieldspan_sim::{Captured, Packet};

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
    /// The number of the last of those.
    pub newest: u64,
}

/// The bytes in which a crossing frame is numbered.
fn number_in(it: &mut Captured, is_fd: bool) -> Option<&mut [u8; 8]> {
    match &mut it.packet {
        Packet::Can(frame) if frame.id == CROSSING && frame.is_fd() == is_fd => {
            frame.data.first_chunk_mut()
        }
        _ => None,
    }
}

impl Wires {
    pub fn new(seed: u64) -> Self {
        Self {
            random: Random::new(seed),
            trouble: None,
            held: Default::default(),
            frames: 0,
            disturbed: 0,
            offered: 0,
            forwarded: 0,
            newest: 0,
        }
    }

    pub fn carry(&mut self, mut frame: Captured, passed: &mut Vec<Captured>) {
        self.frames += 1;
        if let Some(&mut number) = number_in(&mut frame, false) {
            let number = u64::from_le_bytes(number);
            assert!(number > self.newest, "the bridge repeats or reorders");
            (self.newest, self.forwarded) = (number, self.forwarded + 1);
        }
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
        for number in passed.iter_mut().filter_map(|it| number_in(it, true)) {
            self.offered += 1;
            *number = self.offered.to_le_bytes();
        }
    }
}
