//! What the reset of a port means for the links, a short step at a time.

use fieldspan_od::{Dictionaries, Reset};

use super::{ALL_MEMORY, Exchange};

const LINKS_PER_STEP: usize = 6;

/// What is still to do for a port.
#[derive(Clone, Copy)]
pub(super) struct ResetSteps {
    forget_nodes: bool,
    expire: bool,
    /// While its links are being compiled again: the next one's number plus one. Else 0.
    pub relink: u16,
}

impl ResetSteps {
    pub const NONE: Self = Self {
        forget_nodes: false,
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
        } else if let Some(number) = core::mem::take(&mut steps.relink).checked_sub(1) {
            match self.relink(port, number.into(), dictionaries) {
                Some(true) => return true,
                Some(false) => {}
                None => _ = self.compile(dictionaries),
            }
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

    /// Tells whether there are more. `None` means that only compiling all ports' links will do.
    fn relink(
        &mut self,
        port: usize,
        mut number: usize,
        dictionaries: &mut Dictionaries,
    ) -> Option<bool> {
        (!self.copies.may_mirror).then_some(())?;
        if number == 0 {
            self.copies.remove_into(port);
        }
        let mut next = None;
        for _ in 0..LINKS_PER_STEP {
            let added = self
                .copies
                .add_next(port, number, &self.networks, dictionaries);
            next = added.ok()?;
            number = next.unwrap_or(number);
        }
        self.reindex();
        self.resets.get_mut(port)?.relink = next.map_or(0, |next| next as u16 + 1);
        Some(next.is_some())
    }
}
