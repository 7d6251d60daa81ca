use fieldspan_canopen::CanFrame;
use fieldspan_od::role;
use heapless::Deque;

use crate::bridge::Load;
use crate::traffic::Traffic;

/// What the gateway's own nodes on bridged ports have done, for the bridge to act on as it would for any
/// other node. Their PDOs are left out: each port sends the PDOs that its own side needs.
#[repr(C)] // Small fields first, for short instructions.
pub(crate) struct Echo {
    /// These three have one bit for each port.
    pub members: u8,
    /// Ports that were refused a frame because the queue was full.
    pub stalled: u8,
    /// Ports whose node has changed its state, or whose bridge objects have changed.
    pub changed: u8,
    has_news: bool,
    /// Here, because the bridge learns of the own PDOs in no other way.
    pub load: Load,
    frames: Deque<(u8, CanFrame), { if role::BRIDGE { 4 } else { 1 } }>,
}

impl Echo {
    pub const fn new() -> Self {
        Self {
            members: 0,
            stalled: 0,
            changed: 0,
            has_news: false,
            load: Load::new(),
            frames: Deque::new(),
        }
    }

    #[inline(always)]
    pub fn joins(&self, port: usize) -> bool {
        role::BRIDGE && u32::from(self.members).wrapping_shr(port as u32) & 1 != 0
    }

    #[inline(always)]
    pub fn has_news(&self) -> bool {
        role::BRIDGE && self.has_news
    }

    /// Tells whether there was news, and takes it as read.
    pub fn take_news(&mut self) -> bool {
        core::mem::take(&mut self.has_news)
    }

    pub fn note_change(&mut self, port: usize) {
        if self.joins(port) {
            self.changed |= 1 << port;
            self.has_news = true;
        }
    }

    /// Sends a member's frame with `send`, and keeps a copy.
    #[inline(never)]
    pub fn send(&mut self, port: usize, frame: &CanFrame, send: impl FnOnce() -> bool) -> bool {
        if matches!(Traffic::of(frame), Traffic::Pdo | Traffic::Other) {
            self.load.count(frame);
            return send();
        }
        self.has_news = true;
        if self.frames.is_full() {
            self.stalled |= 1 << port;
            return false;
        }
        send() && self.frames.push_back((port as u8, *frame)).is_ok()
    }

    pub fn waiting(&self) -> usize {
        self.frames.len()
    }

    pub fn pop(&mut self) -> Option<(usize, CanFrame)> {
        self.frames
            .pop_front()
            .map(|(port, frame)| (port.into(), frame))
    }
}
