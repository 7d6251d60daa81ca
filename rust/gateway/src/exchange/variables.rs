//! The network variables of the gateway's own program.

use fieldspan_od::image::{NODE_STATUS, OUTPUTS};
use fieldspan_od::{Abort, Address, Dictionaries, Instant, Span, bits};

use super::{Cause, Exchange};
use crate::{Gateway, Io};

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
        self.forward_once(now, port, span, dictionaries);
        if self.halted != 0 {
            self.fall_back_halted(dictionaries);
        }
    }
}

impl Gateway {
    /// A port's output image, in which links leave the variables that the program reads.
    pub fn output_variables(&self, port: usize) -> &[u8] {
        let memory = self.ports.core.dictionaries.memories.get(port);
        memory
            .and_then(|it| it.get(OUTPUTS..NODE_STATUS))
            .unwrap_or(&[])
    }

    /// Sets input variables of a port, which clients cannot write. A PDO leaves with all of its new
    /// values at once. After a refusal nothing has changed.
    pub fn set_variables(
        &mut self,
        now: Instant,
        port: usize,
        values: &[(Address, u64)],
        io: &mut impl Io,
    ) -> Result<(), Abort> {
        for &(address, value) in values {
            self.input_span(port, address, value)?;
        }
        for &(address, value) in values {
            let span = self.input_span(port, address, value)?;
            let core = &mut self.ports.core;
            if let Some(memory) = core.dictionaries.memories.get_mut(port) {
                bits::write(
                    memory,
                    8 * usize::from(span.start),
                    8 * usize::from(span.end - span.start),
                    value,
                );
                (core.exchange).take_inputs(now, port, span, &mut core.dictionaries);
            }
        }
        // Every call on a port ends by handing the changes on.
        self.ports.with_can(now, port, io, |_, _| ());
        Ok(())
    }

    fn input_span(&self, port: usize, address: Address, value: u64) -> Result<Span, Abort> {
        let entry = self.ports.core.dictionaries.entry(port, address)?;
        let span = entry
            .span()
            .filter(|span| usize::from(span.start) < OUTPUTS);
        let span = span.ok_or(Abort::UNSUPPORTED_ACCESS)?;
        (value <= entry.data_type.mask())
            .then_some(span)
            .ok_or(Abort::BAD_VALUE)
    }
}
