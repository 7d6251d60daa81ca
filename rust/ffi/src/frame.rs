//! CAN frames as C sees them.

use core::mem::offset_of;

use fieldspan_canopen::CanFrame as CoreFrame;

/// The ID has 29 bits.
pub const FIELDSPAN_CAN_EXTENDED: u8 = 1;
pub const FIELDSPAN_CAN_REMOTE: u8 = 2;
pub const FIELDSPAN_CAN_FD: u8 = 4;
pub const FIELDSPAN_CAN_BIT_RATE_SWITCH: u8 = 8;

/// A classic or FD frame.
#[repr(C)]
pub struct CanFrame {
    pub id: u32,
    /// The length in bytes, not the DLC.
    pub len: u8,
    /// Any of the `FIELDSPAN_CAN_` flags.
    pub flags: u8,
    pub data: [u8; 64],
}

const _: () = {
    assert!(size_of::<CanFrame>() == size_of::<CoreFrame>());
    assert!(align_of::<CanFrame>() == align_of::<CoreFrame>());
    assert!(offset_of!(CanFrame, len) == offset_of!(CoreFrame, len));
    assert!(offset_of!(CanFrame, flags) == offset_of!(CoreFrame, flags));
    assert!(offset_of!(CanFrame, data) == offset_of!(CoreFrame, data));
    assert!(FIELDSPAN_CAN_EXTENDED == CoreFrame::EXTENDED);
    assert!(FIELDSPAN_CAN_REMOTE == CoreFrame::REMOTE);
    assert!(FIELDSPAN_CAN_FD == CoreFrame::FD);
    assert!(FIELDSPAN_CAN_BIT_RATE_SWITCH == CoreFrame::BIT_RATE_SWITCH);
};

impl CanFrame {
    pub(crate) fn of(frame: &CoreFrame) -> &Self {
        // SAFETY: both are `repr(C)` with the same integer fields, as asserted above.
        unsafe { &*core::ptr::from_ref(frame).cast() }
    }

    pub(crate) fn as_core(&self) -> &CoreFrame {
        // SAFETY: as in `of`.
        unsafe { &*core::ptr::from_ref(self).cast() }
    }
}
