use fieldspan_canopen::CanFrame;
use fieldspan_powerlink::sdo::udp;

use crate::Event;
use crate::flash::{Area, FlashRequest, Restart};

/// The shell around a [`crate::Gateway`]: Zephyr, the Linux runtime or the simulator.
pub trait Io {
    /// Hands a frame to a CAN controller, which must send its frames in order. After `false` the
    /// gateway waits for [`crate::Gateway::can_ready`].
    fn send_can(&mut self, port: usize, frame: &CanFrame) -> bool;

    /// Sends a whole Ethernet frame, padded, without its FCS.
    fn send_ethernet(&mut self, port: usize, frame: &[u8]);

    fn notify(&mut self, port: usize, event: Event);

    /// Sends the oldest of the frames that [`crate::Gateway::set_waiting_frames`] has announced, or
    /// drops it if it is longer than `longest` bytes.
    fn send_waiting(&mut self, _port: usize, _longest: usize) {}

    /// Hands the port's IP stack a datagram from UDP port 3819. The gateway must not be called back.
    fn send_datagram(&mut self, _port: usize, _to: udp::Peer, _payload: &[u8]) {}

    /// Starts a request without waiting for it, and later calls [`crate::Gateway::flash_done`]. Only
    /// a shell that has called [`crate::Gateway::boot`] is asked, and for one thing at a time.
    fn flash(&mut self, _request: FlashRequest<'_>) {}

    /// As [`crate::storage::Flash::mapped`], for a shell that has that.
    fn mapped(&mut self, _bank: Area, _offset: u32, _len: usize) -> Option<&'static [u8]> {
        None
    }

    /// No flash request is under way. The gateway may be called until the restart happens.
    fn restart(&mut self, _reason: Restart) {}
}

/// Any shell behind one type. Loading runs the protocol stacks through this, so a shell that does too
/// has one copy of their code.
pub struct AnyIo<'a>(pub &'a mut dyn Io);

#[deny(clippy::missing_trait_methods)]
impl Io for AnyIo<'_> {
    #[inline]
    fn send_can(&mut self, port: usize, frame: &CanFrame) -> bool {
        self.0.send_can(port, frame)
    }

    #[inline]
    fn send_ethernet(&mut self, port: usize, frame: &[u8]) {
        self.0.send_ethernet(port, frame);
    }

    fn notify(&mut self, port: usize, event: Event) {
        self.0.notify(port, event);
    }

    fn send_waiting(&mut self, port: usize, longest: usize) {
        self.0.send_waiting(port, longest);
    }

    fn send_datagram(&mut self, port: usize, to: udp::Peer, payload: &[u8]) {
        self.0.send_datagram(port, to, payload);
    }

    fn flash(&mut self, request: FlashRequest<'_>) {
        self.0.flash(request);
    }

    fn mapped(&mut self, bank: Area, offset: u32, len: usize) -> Option<&'static [u8]> {
        self.0.mapped(bank, offset, len)
    }

    fn restart(&mut self, reason: Restart) {
        self.0.restart(reason);
    }
}

/// For checking a configuration, when nothing may reach a bus.
pub(crate) struct Offline;

impl Io for Offline {
    fn send_can(&mut self, _: usize, _: &CanFrame) -> bool {
        false
    }

    fn send_ethernet(&mut self, _: usize, _: &[u8]) {}

    fn notify(&mut self, _: usize, _: Event) {}
}
