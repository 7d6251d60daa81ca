//! The input images as the gateway's own program writes them. A PDO leaves with all of its new bytes at once.

use fieldspan_od::capacity::IMAGE_BYTES;
use fieldspan_od::image::{INPUTS, OUTPUTS};
use fieldspan_od::{Abort, Address, PortId, Span, bits};

use super::{Context, Ports};

impl Ports {
    /// After a refusal nothing has changed.
    pub fn set_variables(
        &mut self,
        port: PortId,
        values: &[(Address, u64)],
        cx: &mut Context<'_>,
    ) -> Result<(), Abort> {
        for &(address, value) in values {
            self.input_span(port, address, value)?;
        }
        for &(address, value) in values {
            let span = self.input_span(port, address, value)?;
            self.put_inputs(port, span, &value.to_le_bytes(), cx);
        }
        self.settle(cx);
        Ok(())
    }

    /// The caller has checked that the bytes end within [`IMAGE_BYTES`].
    pub fn write_inputs(
        &mut self,
        port: PortId,
        offset: usize,
        bytes: &[u8],
        cx: &mut Context<'_>,
    ) {
        let span = Span::new(INPUTS + offset.min(IMAGE_BYTES), bytes.len());
        self.put_inputs(port, span, bytes, cx);
        self.settle(cx);
    }

    fn put_inputs(&mut self, port: PortId, span: Span, bytes: &[u8], cx: &Context<'_>) {
        let core = &mut self.core;
        let memory = core.dictionaries.memories.get_mut(port.index());
        if let Some(place) = memory.and_then(|it| it.get_mut(span.start.into()..span.end.into())) {
            bits::copy_bytes(bytes.get(..place.len()).unwrap_or(bytes), place);
            (core.shared.exchange).take_inputs(cx.now, port.index(), span, &mut core.dictionaries);
        }
    }

    fn input_span(&self, port: PortId, address: Address, value: u64) -> Result<Span, Abort> {
        let entry = self.core.dictionaries.entry(port.index(), address)?;
        let span = entry.span().filter(|it| usize::from(it.start) < OUTPUTS);
        let span = span.ok_or(Abort::UNSUPPORTED_ACCESS)?;
        (value <= entry.data_type.mask())
            .then_some(span)
            .ok_or(Abort::BAD_VALUE)
    }
}
