use fieldspan_canopen::CanFrame;
use fieldspan_powerlink::sdo::udp;

use crate::flash::{Area, FlashRequest, Restart};
use crate::{Event, Finding};

/// The shell around a [`crate::Gateway`]: Zephyr, the Linux runtime or the simulator.
pub trait Io {
    /// Hands a frame to a CAN controller, which must send its frames in order. After `false` the
    /// gateway waits for [`crate::Gateway::can_ready`].
    fn send_can(&mut self, port: usize, frame: &CanFrame) -> bool;

    /// Sends a whole Ethernet frame, padded, without its FCS.
    fn send_ethernet(&mut self, port: usize, frame: &[u8]);

    fn notify(&mut self, port: usize, event: Event);

    /// Unless this is overridden, only a failed boot is heard of, as [`Finding::event`].
    fn notify_finding(&mut self, port: usize, finding: Finding) {
        if let Some(event) = finding.event() {
            self.notify(port, event);
        }
    }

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
