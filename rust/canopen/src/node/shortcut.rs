//! What a gateway needs to handle its commonest frames without the general machinery: event-driven
//! PDOs of up to 8 bytes, and reads of small numbers. [`Node::receive`] gives the same results.

use fieldspan_od::{Address, Entry, Span};

use super::Node;
use crate::{CanFrame, NmtState, cob_id, objects, sdo};

impl Node {
    /// The entry that this frame asks to read, if the server is free to answer at once.
    #[inline(always)]
    pub fn plain_read(&self, frame: &CanFrame) -> Option<Address> {
        let shared = &self.services.shared;
        if frame.id != u32::from(cob_id::SDO_REQUEST) + u32::from(shared.id) {
            return None;
        }
        let address = sdo::upload_request(frame.data.first_chunk::<8>()?)?;
        let free = frame.len >= 4
            && frame.flags | shared.frame_flags == 0
            && shared.state.communicates()
            && !shared.blocked
            && self.servers.default_is_idle();
        free.then_some(address)
    }

    /// The answer to a [`Self::plain_read`], if it is an expedited one.
    #[inline(always)]
    pub fn plain_answer(&self, address: Address, entry: Entry) -> Option<CanFrame> {
        let entry = self.services.live(address, entry).ok()?;
        let len = entry
            .data_type
            .size()
            .filter(|&len| len <= 4 && entry.access.is_readable())?;
        Some(self.expedited_answer(address, entry.value as u32, len))
    }

    /// Whether a read of this object gives just what the dictionary holds. It may say no in doubt.
    #[inline(always)]
    pub fn is_never_live(index: u16) -> bool {
        index != objects::ERROR_HISTORY && index < objects::FD_ERROR_HISTORY
    }

    /// The answer to a [`Self::plain_read`] of a number of `len` bytes, 1 to 4.
    #[inline(always)]
    pub fn expedited_answer(&self, address: Address, value: u32, len: usize) -> CanFrame {
        let mut frame = CanFrame {
            id: u32::from(cob_id::SDO_RESPONSE) + u32::from(self.id()),
            len: 8,
            flags: 0,
            data: [0; 64],
        };
        if let Some(data) = frame.data.first_chunk_mut() {
            *data = sdo::expedited_upload_response(address, value, len);
        }
        frame
    }

    /// The RPDO that this frame is, if receiving it would do nothing but write process memory.
    #[inline(always)]
    pub fn plain_rpdo(&self, frame: &CanFrame) -> Option<u16> {
        let services = &self.services;
        let number = services.rpdos.plain(frame)?;
        (services.shared.state == NmtState::Operational && !services.shared.is_foreign(frame))
            .then_some(number)
    }

    /// The memory that an RPDO writes, if that is its first bytes, 8 at most, in one piece.
    pub fn rpdo_word(&self, number: usize) -> Option<Span> {
        self.services.rpdos.word(number)
    }

    /// The one TPDO that a change of this memory sets off, and the bit at which it carries all of it.
    pub fn tpdo_word(&self, span: Span) -> Option<(u16, u8)> {
        self.services.tpdos.word(span)
    }

    /// The caller has written `data` to memory that [`Self::tpdo_word`] found in this TPDO. Sends the
    /// TPDO if that changed it. After `false`, call [`Self::memory_changed`] as usual.
    #[inline(always)]
    pub fn relay(
        &mut self,
        number: usize,
        data: u64,
        mask: u64,
        transmit: impl FnOnce(&CanFrame) -> bool,
    ) -> bool {
        let shared = &mut self.services.shared;
        shared.state == NmtState::Operational
            && shared.work == 0
            && !shared.blocked
            && self
                .services
                .tpdos
                .relay(number, data, mask, shared, transmit)
                .is_some()
    }
}
