//! The network variables of the gateway's own program.

use fieldspan_od::{Dictionaries, Instant, Span};

use super::{Cause, Exchange};

impl Exchange {
    /// The program has written these inputs.
    pub fn take_inputs(
        &mut self,
        now: Instant,
        port: usize,
        span: Span,
        dictionaries: &mut Dictionaries,
    ) {
        self.changes.push(port as u8, span, Cause::Data);
        self.forward_once(&now, port, span, dictionaries);
        if self.targets.halted != 0 {
            self.fall_back(self.targets.halted, dictionaries);
        }
    }
}
