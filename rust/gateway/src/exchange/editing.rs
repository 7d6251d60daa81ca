//! Links that change while the gateway runs. Compiling all of them would hold the cycle up, so a write
//! changes one copy.

use fieldspan_od::image::{INPUTS, NODE_STATUS, OUTPUTS};
use fieldspan_od::{Abort, Address, Dictionaries, Dictionary, Instant, Span};

use super::copy::{Fallback, LinkCopy, LinkFault, flag};
use super::{ALL_MEMORY, Cause, Exchange, memory};
use crate::Link;
use crate::objects::LINK_TARGET;

const ALL_INPUTS: Span = Span::new(INPUTS, OUTPUTS - INPUTS);

impl Exchange {
    /// A client writes one of the link arrays.
    pub fn write_link(
        &mut self,
        port: usize,
        address: Address,
        value: u64,
        dictionaries: &mut Dictionaries,
    ) -> Result<(), Abort> {
        let (array, number) = Link::locate(address).ok_or(Abort::NO_OBJECT)?;
        let old_value = dictionaries.entry(port, address)?.value;
        if value == old_value {
            return Ok(());
        }
        let old = self.resolve(port, number, dictionaries);
        if old.is_some() && (array, value) != (LINK_TARGET, 0) {
            return Err(Abort::UNSUPPORTED_ACCESS);
        }
        dictionaries.port(port).set(address, value)?;
        self.mark_edited(port);
        if array != LINK_TARGET {
            return Ok(());
        }
        let Some(mut copy) = old.or_else(|| self.resolve(port, number, dictionaries)) else {
            if value == 0 {
                return Ok(());
            }
            _ = dictionaries.port(port).set(address, old_value);
            return Err(Abort::INCOMPATIBLE_PARAMETER);
        };
        copy.set_flags(&self.status, self.targets);
        let was_mirrored = self.copies.mirrored;
        if self
            .copies
            .edit(&copy, old.is_none(), dictionaries)
            .is_some()
        {
            self.await_repeats();
            if copy.flags & flag::UNSET != 0 {
                self.unset.rebuild(&self.copies);
            }
        } else if let Err(error) = self.compile(dictionaries) {
            _ = dictionaries.port(port).set(address, old_value);
            _ = self.compile(dictionaries);
            return Err(if error.fault == LinkFault::TooMany {
                Abort::OUT_OF_MEMORY
            } else {
                Abort::INCOMPATIBLE_PARAMETER
            });
        }
        if was_mirrored != self.copies.mirrored {
            (0..self.networks.len()).for_each(|port| self.clear_inputs(port, dictionaries));
            return Ok(());
        }
        // A link that has gone has no source any more, and a new one has had no data yet.
        let fallback = match copy.fallback {
            Fallback::Never => Fallback::Zero,
            other => other,
        };
        let copy = LinkCopy { fallback, ..copy };
        memory::fall_back(&copy, ALL_MEMORY, dictionaries, &mut self.changes);
        if usize::from(copy.source.start) >= NODE_STATUS {
            self.forward_once(
                &Instant::ZERO,
                copy.source_port.into(),
                copy.source,
                dictionaries,
            );
        }
        Ok(())
    }

    fn resolve(
        &self,
        port: usize,
        number: usize,
        dictionaries: &mut Dictionaries,
    ) -> Option<LinkCopy> {
        let link = Link::read(&dictionaries.port(port), number)?;
        LinkCopy::of_link(&link, number, port, &self.networks, dictionaries).ok()
    }

    /// Returns a port's inputs to what they are at power-on.
    pub(super) fn clear_inputs(&mut self, port: usize, dictionaries: &mut Dictionaries) {
        if let Some(inputs) = dictionaries
            .memories
            .get_mut(port)
            .and_then(|memory| memory.get_mut(INPUTS..OUTPUTS))
        {
            inputs.fill(0);
        }
        self.changes.push(port as u8, ALL_INPUTS, Cause::Data);
        self.fall_back(1 << port, dictionaries);
        self.publish_all_status(dictionaries);
    }
}
