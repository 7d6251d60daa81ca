//! The core's way out to its C shell.

use core::ffi::c_void;

use fieldspan_gateway::Io;
use fieldspan_gateway::storage::{self, Restart};
use fieldspan_powerlink::sdo::udp;

use crate::event::CoreEvent;
use crate::storage::Area;
use crate::{CanFrame, Event, FlashRequest, Peer};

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
    /// Starts a request without waiting for it. `fieldspan_flash_done` follows later. Only a shell
    /// that has called `fieldspan_boot` is asked, and for one thing at a time.
    pub flash: Option<extern "C" fn(context: *mut c_void, request: &FlashRequest)>,
    /// Reboots soon; with new firmware in the update area, after marking it for a trial.
    pub restart: Option<extern "C" fn(context: *mut c_void, has_new_firmware: bool)>,
    /// Sends the oldest frame of the IP stack, or drops it if it has more than `longest` bytes.
    pub send_waiting: Option<extern "C" fn(context: *mut c_void, port: usize, longest: usize)>,
    /// Hands the IP stack a datagram from `FIELDSPAN_SDO_PORT`.
    pub send_datagram: Option<
        extern "C" fn(context: *mut c_void, port: usize, to: &Peer, payload: *const u8, len: usize),
    >,
    /// Where a bank can be read as memory at any time, so that a configuration there needs no copy in
    /// RAM. It is asked anew after each write, and returns null for both banks or for neither.
    pub bank_address: Option<extern "C" fn(context: *mut c_void, bank: Area) -> *const u8>,
}

impl Callbacks {
    pub(crate) const NONE: Self = Self {
        context: core::ptr::null_mut(),
        send_can: None,
        send_ethernet: None,
        notify: None,
        flash: None,
        restart: None,
        send_waiting: None,
        send_datagram: None,
        bank_address: None,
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
            notify(self.context, port, &Event::new(CoreEvent::Event(event)));
        }
    }

    fn notify_finding(&mut self, port: usize, finding: fieldspan_gateway::Finding) {
        if let Some(notify) = self.notify {
            notify(self.context, port, &Event::new(CoreEvent::Finding(finding)));
        }
    }

    fn flash(&mut self, request: storage::FlashRequest<'_>) {
        if let Some(flash) = self.flash {
            flash(self.context, &request.into());
        }
    }

    fn mapped(&mut self, bank: storage::Area, offset: u32, len: usize) -> Option<&'static [u8]> {
        let start = (self.bank_address?)(self.context, bank.into());
        // SAFETY: the shell's promise. The core stays within the bank, and lets go before an erase.
        (!start.is_null())
            .then(|| unsafe { core::slice::from_raw_parts(start.add(offset as usize), len) })
    }

    fn restart(&mut self, reason: Restart) {
        if let Some(restart) = self.restart {
            restart(self.context, reason == Restart::Firmware);
        }
    }

    fn send_waiting(&mut self, port: usize, longest: usize) {
        if let Some(send) = self.send_waiting {
            send(self.context, port, longest);
        }
    }

    fn send_datagram(&mut self, port: usize, to: udp::Peer, payload: &[u8]) {
        if let Some(send) = self.send_datagram {
            let to = Peer {
                ip: to.ip,
                port: to.port,
            };
            send(self.context, port, &to, payload.as_ptr(), payload.len());
        }
    }
}
