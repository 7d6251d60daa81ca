//! Released names that nothing here uses any more.

use fieldspan_od::{Address, Entry, Span};

use crate::{CanFrame, Node, cob_id, sdo};

/// Each of these could decline, and leave the frame to [`Node::receive`]. Those that can now always do.
impl Node {
    #[deprecated = "give every frame to `receive`"]
    #[doc(hidden)]
    pub fn plain_read(&self, _frame: &CanFrame) -> Option<Address> {
        None
    }

    #[deprecated = "give every frame to `receive`"]
    #[doc(hidden)]
    pub fn plain_answer(&self, address: Address, entry: Entry) -> Option<CanFrame> {
        let entry = self.live(address, entry).ok()?;
        let len = entry.data_type.size()?;
        #[allow(deprecated)]
        (len <= 4 && entry.access.is_readable())
            .then(|| self.expedited_answer(address, entry.value as u32, len))
    }

    #[deprecated = "use `live`"]
    #[doc(hidden)]
    pub fn is_never_live(_index: u16) -> bool {
        false
    }

    #[deprecated = "give every frame to `receive`"]
    #[doc(hidden)]
    pub fn expedited_answer(&self, address: Address, value: u32, len: usize) -> CanFrame {
        let id = cob_id::SDO_RESPONSE + u16::from(self.id());
        CanFrame::new(
            id.into(),
            &sdo::expedited_upload_response(address, value, len),
        )
    }

    #[deprecated = "give every frame to `receive`"]
    #[doc(hidden)]
    pub fn plain_rpdo(&self, _frame: &CanFrame) -> Option<u16> {
        None
    }

    #[deprecated = "give every frame to `receive`"]
    #[doc(hidden)]
    pub fn rpdo_word(&self, _number: usize) -> Option<Span> {
        None
    }

    #[deprecated = "use `memory_changed`"]
    #[doc(hidden)]
    pub fn tpdo_word(&self, _span: Span) -> Option<(u16, u8)> {
        None
    }

    #[deprecated = "use `memory_changed`"]
    #[doc(hidden)]
    pub fn relay(
        &mut self,
        _number: usize,
        _data: u64,
        _mask: u64,
        _transmit: impl FnOnce(&CanFrame) -> bool,
    ) -> bool {
        false
    }
}
