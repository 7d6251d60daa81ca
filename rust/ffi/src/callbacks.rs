//! The core's way out to its C shell.

use core::ffi::c_void;

use fieldspan_gateway::Io;

use crate::{CanFrame, Event};

/// What the shell does for the gateway. None of them may block; one that is null does nothing.
#[derive(Clone, Copy)]
#[repr(C)]
pub struct Callbacks {
    /// The first argument of each callback.
    pub context: *mut c_void,
    /// Hands a frame to a CAN controller, which must send its frames in order. After false the
    /// gateway waits for `fieldspan_can_ready`.
    pub send_can:
        Option<extern "C" fn(context: *mut c_void, port: usize, frame: &CanFrame) -> bool>,
    /// Sends a whole Ethernet frame, padded, without its FCS.
    pub send_ethernet:
        Option<extern "C" fn(context: *mut c_void, port: usize, frame: *const u8, len: usize)>,
    pub notify: Option<extern "C" fn(context: *mut c_void, port: usize, event: &Event)>,
}

impl Callbacks {
    pub(crate) const NONE: Self = Self {
        context: core::ptr::null_mut(),
        send_can: None,
        send_ethernet: None,
        notify: None,
    };
}

impl Io for Callbacks {
    #[inline]
    fn send_can(&mut self, port: usize, frame: &fieldspan_canopen::CanFrame) -> bool {
        self.send_can
            .is_some_and(|send| send(self.context, port, CanFrame::of(frame)))
    }

    #[inline]
    fn send_ethernet(&mut self, port: usize, frame: &[u8]) {
        if let Some(send) = self.send_ethernet {
            send(self.context, port, frame.as_ptr(), frame.len());
        }
    }

    fn notify(&mut self, port: usize, event: fieldspan_gateway::Event) {
        if let Some(notify) = self.notify {
            notify(self.context, port, &Event::new(event));
        }
    }
}
