//! Values on loss for targets whose sources are well, because the gateway is about to leave them.

use fieldspan_od::mapping::Run;
use fieldspan_od::{Dictionaries, bits};

use super::copy::LinkCopy;
use super::{Exchange, memory};

impl Exchange {
    /// Keeps the targets on these ports, one bit each, at their values on loss. Those on the others
    /// follow their sources again, from the next data on.
    pub fn halt(&mut self, ports: u8, dictionaries: &mut Dictionaries) {
        self.targets.halted = ports;
        self.set_flags();
        self.fall_back(ports, dictionaries);
        self.publish_all_status(dictionaries);
    }

    /// Changes a frame and leaves the image alone, so that the port has its values when it runs again.
    pub fn put_values_on_loss(
        &self,
        port: usize,
        runs: &[Run],
        payload: &mut [u8],
        dictionaries: &Dictionaries,
    ) -> bool {
        let mut has_any = false;
        let (start, end) = runs.iter().fold((u32::MAX, 0), |(start, end), run| {
            (run.memory().start.min(start), run.memory().end.max(end))
        });
        let is_near = |copy: &&LinkCopy| {
            let first = copy.target_bit();
            first < end as usize
                && first + copy.bits as usize > start as usize
                && usize::from(copy.target_port) == port
        };
        for copy in self.copies.iter().filter(is_near) {
            let first = copy.target_bit();
            for run in runs {
                let memory = run.memory();
                let start = first.max(memory.start as usize);
                let end = (first + copy.bits as usize).min(memory.end as usize);
                if start < end
                    && let Some(value) = memory::value_on_loss(copy, dictionaries)
                {
                    // Only a copy that is zero on loss has more than 64 bits.
                    let value = value.checked_shr((start - first) as u32).unwrap_or(0);
                    let frame_bit = usize::from(run.frame_bit) + start - memory.start as usize;
                    for done in (0..end - start).step_by(64) {
                        bits::write(
                            payload,
                            frame_bit + done,
                            (end - start - done).min(64),
                            value,
                        );
                    }
                    has_any = true;
                }
            }
        }
        has_any
    }
}
