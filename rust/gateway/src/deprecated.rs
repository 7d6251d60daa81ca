//! The names that earlier releases exported.

#![allow(deprecated)]

use fieldspan_canopen::CanFrame;
use fieldspan_powerlink::sdo::udp;

use crate::flash::{Area, FlashRequest, Restart};
use crate::{Event, Finding, Io};

// Not hidden: rustdoc lists no auto traits for a hidden type, so `scripts/check-api` would miss them.
#[deprecated(note = "pass the shell itself: the core has one copy of its code for all shells")]
pub struct AnyIo<'a>(pub &'a mut dyn Io);

#[deny(clippy::missing_trait_methods)]
impl Io for AnyIo<'_> {
    fn send_can(&mut self, port: usize, frame: &CanFrame) -> bool {
        self.0.send_can(port, frame)
    }

    fn send_ethernet(&mut self, port: usize, frame: &[u8]) {
        self.0.send_ethernet(port, frame);
    }

    fn notify(&mut self, port: usize, event: Event) {
        self.0.notify(port, event);
    }

    fn notify_finding(&mut self, port: usize, finding: Finding) {
        self.0.notify_finding(port, finding);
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
