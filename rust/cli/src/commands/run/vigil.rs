//! When the runtime keeps looking at its links and does not sleep. Waking an idle core takes longer
//! than answering a PReq.

use std::time::{Duration, Instant};

use fieldspan_powerlink::frame::{Frame, Kind};

/// The next frame of the isochronous phase comes within this, or else nobody is in a hurry.
const LINGER: Duration = Duration::from_micros(500);

pub struct Vigil {
    is_endless: bool,
    until: Option<Instant>,
}

impl Vigil {
    pub fn new(is_endless: bool) -> Self {
        Self {
            is_endless,
            until: None,
        }
    }

    pub fn is_kept(&self, now: Instant) -> bool {
        self.is_endless || self.until.is_some_and(|until| now < until)
    }

    /// Follows an Ethernet frame that was received, or sent if `is_own`.
    pub fn note(&mut self, frame: &[u8], is_own: bool, now: Instant) {
        self.until = match Frame::parse(frame).map(|frame| frame.kind()) {
            Ok(Kind::PRES) if is_own => None,
            Ok(Kind::SOA) => None,
            Ok(Kind::SOC | Kind::PREQ | Kind::PRES) => Some(now + LINGER),
            _ => self.until,
        };
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn frame(kind: u8) -> Vec<u8> {
        [&[0; 12][..], &[0x88, 0xAB, kind], &[0; 45]].concat()
    }

    #[test]
    fn it_lasts_from_the_soc_to_our_pres_unless_the_cycle_stalls() {
        let (mut vigil, start) = (Vigil::new(false), Instant::now());
        assert!(!vigil.is_kept(start));
        vigil.note(&frame(0x01), false, start);
        assert!(vigil.is_kept(start + LINGER / 2) && !vigil.is_kept(start + LINGER));
        vigil.note(&frame(0x04), false, start + LINGER);
        assert!(vigil.is_kept(start + LINGER));
        vigil.note(&frame(0x04), true, start + LINGER);
        assert!(!vigil.is_kept(start + LINGER));
        assert!(Vigil::new(true).is_kept(start));
    }
}
