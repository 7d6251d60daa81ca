//! The process images. Frames are handled only within calls on the gateway, so between two of them an
//! image holds whole PDOs, and none of it is being sent.

use core::ops::Range;

use fieldspan_od::capacity::IMAGE_BYTES;
use fieldspan_od::image::{INPUTS, NODE_STATUS, OUTPUTS};
use fieldspan_od::{Abort, Address, Instant};

use super::{Gateway, port_id};
use crate::Io;

impl Gateway {
    /// A port's input image, which it sends.
    pub fn input_variables(&self, port: usize) -> &[u8] {
        self.memory(port, INPUTS..INPUTS + IMAGE_BYTES)
    }

    /// A port's output image, in which links leave the variables that the program reads.
    pub fn output_variables(&self, port: usize) -> &[u8] {
        self.memory(port, OUTPUTS..NODE_STATUS)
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
        } else if port >= self.port_count() {
            return Err(Abort::NO_DICTIONARY);
        }
        let cx = &mut self.listeners.context(now, io);
        self.ports.write_inputs(port_id(port)?, offset, bytes, cx);
        Ok(())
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
        let cx = &mut self.listeners.context(now, io);
        self.ports.set_variables(port_id(port)?, values, cx)
    }

    fn memory(&self, port: usize, range: Range<usize>) -> &[u8] {
        let memory = self.ports.dictionaries().memories.get(port);
        memory.and_then(|it| it.get(range)).unwrap_or(&[])
    }
}
