//! Shortcuts for the commonest CAN frames. Images and frames come out as they would the long way, which
//! every other frame takes.
//!
//! A read of a small number is answered with no transfer state. For an RPDO that goes whole into one
//! TPDO, unpacking, the link and packing are fused into three masked stores. That shortcut is worked out
//! when its RPDO first arrives, and all are dropped when a mapping or link changes.

use fieldspan_canopen::{CanFrame, Node};
use fieldspan_od::capacity::{CAN_PORTS, SHORTCUTS};
use fieldspan_od::{Address, Instant, Span};

use super::{Ports, Stack};
use crate::Io;

#[derive(Clone, Copy, PartialEq, Eq)]
#[repr(u8)]
enum Kind {
    NotWorkedOut,
    None,
    Usable,
}

#[derive(Clone, Copy)]
struct Shortcut {
    kind: Kind,
    source_node: u8,
    target_port: u8,
    target_slot: u8,
    /// Offsets in the two ports' process memory.
    source: u16,
    target: u16,
    tpdo: u16,
    /// The bits of a word that lie beyond the data.
    spare_bits: u8,
    /// Where the data starts in the TPDO.
    tpdo_bit: u8,
}

impl Shortcut {
    const fn without(kind: Kind) -> Self {
        Self {
            kind,
            source_node: 0,
            target_port: 0,
            target_slot: 0,
            source: 0,
            target: 0,
            tpdo: 0,
            spare_bits: 0,
            tpdo_bit: 0,
        }
    }
}

/// By CAN stack and RPDO. Later RPDOs take the long way.
pub(crate) struct Shortcuts([[Shortcut; SHORTCUTS]; CAN_PORTS]);

impl Shortcuts {
    pub const fn new() -> Self {
        Self([[Shortcut::without(Kind::NotWorkedOut); SHORTCUTS]; CAN_PORTS])
    }

    pub fn forget(&mut self) {
        self.0
            .as_flattened_mut()
            .iter_mut()
            .for_each(|shortcut| shortcut.kind = Kind::NotWorkedOut);
    }
}

impl Ports {
    #[inline(never)]
    pub(super) fn receive_read(
        &mut self,
        now: Instant,
        port: usize,
        frame: &CanFrame,
        io: &mut impl Io,
        (slot, address): (u8, Address),
    ) {
        if let Some(can) = self.can.get(usize::from(slot))
            && let Some((value, len)) = self.core.dictionaries.short_number(port, address)
            && Node::is_never_live(address.index)
        {
            if !io.send_can(port, &can.expedited_answer(address, value, len)) {
                self.receive_can_in_full(now, port, frame, io);
            }
        } else {
            self.receive_any_read(now, port, frame, io, (slot, address));
        }
    }

    #[inline(never)]
    fn receive_any_read(
        &mut self,
        now: Instant,
        port: usize,
        frame: &CanFrame,
        io: &mut impl Io,
        (slot, address): (u8, Address),
    ) {
        if let Ok(entry) = self.core.dictionaries.entry(port, address)
            && let Some(can) = self.can.get(usize::from(slot))
            && let Some(answer) = can.plain_answer(address, entry)
            && io.send_can(port, &answer)
        {
            return;
        }
        self.receive_can_in_full(now, port, frame, io);
    }

    /// Takes an RPDO that is due to be acted on at once.
    #[inline(never)]
    pub(super) fn receive_rpdo(
        &mut self,
        now: Instant,
        port: usize,
        frame: &CanFrame,
        io: &mut impl Io,
        (slot, rpdo): (u8, u16),
    ) {
        if self
            .take_shortcut(port, frame, io, slot.into(), rpdo.into())
            .is_none()
        {
            self.receive_rpdo_in_full(now, port, frame, io, (slot, rpdo));
        }
    }

    #[inline(never)]
    fn receive_rpdo_in_full(
        &mut self,
        now: Instant,
        port: usize,
        frame: &CanFrame,
        io: &mut impl Io,
        (slot, rpdo): (u8, u16),
    ) {
        let (slot, rpdo) = (usize::from(slot), usize::from(rpdo));
        if self
            .shortcut(slot, rpdo)
            .is_some_and(|shortcut| shortcut.kind == Kind::NotWorkedOut)
        {
            let found = self
                .work_out_shortcut(port, slot, rpdo)
                .unwrap_or(Shortcut::without(Kind::None));
            if let Some(shortcut) = self.shortcut(slot, rpdo) {
                *shortcut = found;
            }
        }
        self.receive_can_in_full(now, port, frame, io);
    }

    #[inline(always)]
    fn shortcut(&mut self, slot: usize, rpdo: usize) -> Option<&mut Shortcut> {
        self.core.shortcuts.0.get_mut(slot)?.get_mut(rpdo)
    }

    #[inline(always)]
    fn take_shortcut(
        &mut self,
        port: usize,
        frame: &CanFrame,
        io: &mut impl Io,
        slot: usize,
        rpdo: usize,
    ) -> Option<()> {
        let shortcut = *self
            .shortcut(slot, rpdo)
            .filter(|shortcut| shortcut.kind == Kind::Usable)?;
        self.core
            .exchange
            .trusts(port, shortcut.source_node)
            .then_some(())?;
        let mask = u64::MAX >> (shortcut.spare_bits & 63);
        let data = u64::from_le_bytes(*frame.data.first_chunk()?) & mask;

        let target_port = usize::from(shortcut.target_port);
        let memories = &mut self.core.dictionaries.memories;
        merge(memories.get_mut(port)?, shortcut.source, data, mask)?;
        merge(memories.get_mut(target_port)?, shortcut.target, data, mask)?;
        // If the TPDO cannot go at once, the long way does all this again and queues it.
        let shift = shortcut.tpdo_bit & 63;
        let target = self.can.get_mut(usize::from(shortcut.target_slot))?;
        target
            .relay(
                shortcut.tpdo.into(),
                data << shift,
                mask << shift,
                |frame| io.send_can(target_port, frame),
            )
            .then_some(())
    }

    #[cold]
    fn work_out_shortcut(&mut self, port: usize, slot: usize, rpdo: usize) -> Option<Shortcut> {
        let source = self.can.get(slot)?.rpdo_word(rpdo)?;
        let (source_node, target_port, target) = self.core.exchange.sole_target(port, source)?;
        let &Stack::Can(target_slot) = self.stacks.get(usize::from(target_port))? else {
            return None;
        };
        let (tpdo, tpdo_bit) = self.can.get(usize::from(target_slot))?.tpdo_word(target)?;
        let Span { start, end } = source;
        Some(Shortcut {
            kind: Kind::Usable,
            source_node,
            target_port,
            target_slot,
            source: start,
            target: target.start,
            tpdo,
            spare_bits: 64 - 8 * (end - start) as u8,
            tpdo_bit,
        })
    }
}

#[inline(always)]
fn merge(memory: &mut [u8], offset: u16, data: u64, mask: u64) -> Option<()> {
    let word = memory.get_mut(offset.into()..)?.first_chunk_mut()?;
    *word = (u64::from_le_bytes(*word) & !mask | data).to_le_bytes();
    Some(())
}
