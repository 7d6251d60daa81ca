//! The process images as bytes. Frames are handled only within calls on the gateway, so between two
//! of them an image holds whole PDOs, and none of it is being sent.

use fieldspan_od::capacity::IMAGE_BYTES;
use fieldspan_od::image::INPUTS;
use fieldspan_od::{Abort, Instant, Span, bits};

use crate::{Gateway, Io};

impl Gateway {
    /// A port's input image, which it sends.
    pub fn input_variables(&self, port: usize) -> &[u8] {
        let memory = self.ports.core.dictionaries.memories.get(port);
        memory
            .and_then(|memory| memory.get(INPUTS..INPUTS + IMAGE_BYTES))
            .unwrap_or(&[])
    }

    /// Changes a stretch of a port's input image. A PDO leaves with all of its new bytes at once.
    pub fn write_inputs(
        &mut self,
        now: Instant,
        port: usize,
        offset: usize,
        bytes: &[u8],
        io: &mut impl Io,
    ) -> Result<(), Abort> {
        if offset.saturating_add(bytes.len()) > IMAGE_BYTES {
            return Err(Abort::TOO_LONG);
        } else if self.is_in_safe_mode() {
            return Err(Abort::DEVICE_STATE);
        }
        let (start, count, core) = (INPUTS + offset, self.ports.count(), &mut self.ports.core);
        let memory = core
            .dictionaries
            .memories
            .get_mut(port)
            .filter(|_| port < count);
        let place = memory.and_then(|memory| memory.get_mut(start..start + bytes.len()));
        bits::copy_bytes(bytes, place.ok_or(Abort::NO_DICTIONARY)?);
        let span = Span::new(start, bytes.len());
        (core.exchange).take_inputs(now, port, span, &mut core.dictionaries);
        self.ports.settle(now, io);
        Ok(())
    }
}
