//! What the reset of a port means for the links, a short step at a time.

use fieldspan_od::{Dictionaries, Reset};

use super::copy::LinkCopy;
use super::{ALL_MEMORY, Exchange};

/// What is still to do for a port.
#[derive(Clone, Copy)]
pub(super) struct ResetSteps {
    forget_nodes: bool,
    clear_inputs: bool,
    expire: bool,
    /// While its links are being compiled again: 1 at first, then the next one's number plus 2. Else 0.
    pub relink: u16,
}

impl ResetSteps {
    pub const NONE: Self = Self {
        forget_nodes: false,
        clear_inputs: false,
        expire: false,
        relink: 0,
    };
}

impl Exchange {
    /// A port's power-on values have changed, perhaps those of its links.
    pub fn mark_edited(&mut self, port: usize) {
        self.edited |= 1 << port;
    }

    /// A port's objects return to their power-on values. Follow with [`Self::continue_reset`].
    pub fn begin_reset(&mut self, port: usize, reset: Reset, dictionaries: &mut Dictionaries) {
        self.set_operational(port, false, dictionaries);
        if let Some(steps) = self.resets.get_mut(port) {
            (steps.forget_nodes, steps.expire) = (true, true);
            if reset == Reset::Node && self.edited >> port & 1 != 0 {
                self.edited &= !(1 << port);
                steps.relink = 1;
            }
        }
    }

    /// False once nothing is left to do.
    pub fn continue_reset(&mut self, port: usize, dictionaries: &mut Dictionaries) -> bool {
        let Some(steps) = self.resets.get_mut(port) else {
            return false;
        };
        if core::mem::take(&mut steps.forget_nodes) {
            self.forget_nodes(port, dictionaries);
        } else if let step @ 1.. = core::mem::take(&mut steps.relink) {
            steps.clear_inputs = true;
            if self.relink(port, step, dictionaries).is_none() {
                _ = self.compile(dictionaries);
            }
        } else if core::mem::take(&mut steps.clear_inputs) {
            self.unset.rebuild(&self.copies);
            self.clear_inputs(port, dictionaries);
        } else if core::mem::take(&mut steps.expire) {
            // Clients may have written its outputs, and links may end in them.
            self.expire(port, ALL_MEMORY, dictionaries);
            self.publish_all_status(dictionaries);
        } else {
            return false;
        }
        true
    }

    /// Removes the port's links, or adds one. `None` means that only compiling all ports' links will do.
    fn relink(&mut self, port: usize, step: u16, dictionaries: &mut Dictionaries) -> Option<()> {
        (!self.copies.may_mirror).then_some(())?;
        let set_flags = |copy: &mut LinkCopy| copy.set_flags(&self.status, self.targets);
        let next = match usize::from(step).checked_sub(2) {
            Some(number) => {
                (self
                    .copies
                    .add_next(port, number, &self.networks, dictionaries, &set_flags))
                .ok()?
            }
            None => {
                self.copies.remove_into(port);
                Some(0)
            }
        };
        match next {
            Some(number) => self.resets.get_mut(port)?.relink = number as u16 + 2,
            None => self.copies.reindex(),
        }
        Some(())
    }
}
