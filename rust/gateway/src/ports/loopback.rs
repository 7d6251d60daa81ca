//! What the gateway's own nodes on bridged ports have done, for the bridge to act on as it would for any
//! other node. Their PDOs are left out: each port sends the PDOs that its own side needs.

use fieldspan_canopen::CanFrame;
use fieldspan_od::{PortId, PortSet, role};
use heapless::Deque;

/// What a frame adds to its data.
const OVERHEAD_BYTES: u32 = 6;

#[repr(C)]
pub(crate) struct Loopback {
    members: PortSet,
    /// Ports that were refused a frame because the queue was full.
    pub stalled: PortSet,
    /// A member has changed its NMT state or its bridge objects.
    pub has_changed: bool,
    /// What the bridged buses have carried besides transfers. It is counted here because the bridge
    /// never sees the own PDOs.
    pub bytes: u32,
    frames: Deque<(PortId, CanFrame), { if role::BRIDGE { 4 } else { 1 } }>,
}

impl Loopback {
    pub(super) const fn of(members: PortSet) -> Self {
        Self {
            members,
            stalled: PortSet::EMPTY,
            has_changed: false,
            bytes: 0,
            frames: Deque::new(),
        }
    }

    #[inline(always)]
    pub(super) fn members(&self) -> PortSet {
        if role::BRIDGE {
            self.members
        } else {
            PortSet::EMPTY
        }
    }

    #[inline(always)]
    pub fn count(&mut self, frame: &CanFrame) {
        self.bytes = (self.bytes).wrapping_add(OVERHEAD_BYTES + u32::from(frame.len));
    }

    /// Sends a member's frame with `send`, and keeps a copy.
    pub(super) fn send(
        &mut self,
        port: PortId,
        frame: &CanFrame,
        send: impl FnOnce() -> bool,
    ) -> bool {
        if self.frames.is_full() {
            self.stalled.insert(port);
            return false;
        }
        send() && self.frames.push_back((port, *frame)).is_ok()
    }

    pub fn is_empty(&self) -> bool {
        self.frames.is_empty() && self.stalled.is_empty() && !self.has_changed
    }

    pub fn waiting(&self) -> usize {
        self.frames.len()
    }

    pub fn pop(&mut self) -> Option<(PortId, CanFrame)> {
        self.frames.pop_front()
    }
}
