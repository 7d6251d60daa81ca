//! One CAN bus and the transmit queues of its controllers.

use std::cmp::Reverse;
use std::collections::{BTreeSet, BinaryHeap, VecDeque};

use fieldspan_canopen::CanFrame;
use rustc_hash::FxHashMap;

use crate::can_timing::{duration, priority};
use crate::world::Nanos;

/// As many frames as a small controller has mailboxes.
const QUEUE_DEPTH: usize = 3;

#[derive(Default)]
struct Controller {
    /// Each with the time at which it was offered.
    queue: VecDeque<(CanFrame, Nanos)>,
    connected: bool,
    refused: bool,
}

/// A frame that has crossed the bus.
pub struct Sent {
    pub seat: usize,
    pub frame: CanFrame,
    pub queued: Nanos,
    /// The sender has had a frame refused, and now has room.
    pub unblocks: bool,
    pub fault: Option<Fault>,
}

#[derive(Debug, PartialEq, Eq)]
pub enum Fault {
    /// This seat has sent the same ID before.
    SharedWith(usize),
    FdOnClassic,
}

/// Controllers are known by their seat, which counts from 0.
#[derive(Default)]
pub struct CanBus {
    bitrate: u32,
    /// 0 on a classic bus.
    data_bitrate: u32,
    controllers: Vec<Controller>,
    connected: usize,
    /// The head of each connected queue by priority, except the one being sent.
    contenders: BinaryHeap<Reverse<(u32, usize)>>,
    sending: Option<usize>,
    senders: FxHashMap<u32, usize>,
    reported: BTreeSet<u32>,
}

impl CanBus {
    pub fn new(bitrate: u32, data_bitrate: u32) -> Self {
        Self {
            bitrate,
            data_bitrate,
            ..Self::default()
        }
    }

    pub fn add_seat(&mut self) {
        self.controllers.push(Controller::default());
    }

    pub fn can_carry(&self, frame: &CanFrame) -> bool {
        !frame.is_fd() || self.data_bitrate != 0
    }

    /// A controller without a cable keeps its frames, as a real one that gets no ACK does.
    pub fn connect(&mut self, seat: usize, connected: bool) {
        if std::mem::replace(&mut self.controllers[seat].connected, connected) == connected {
            return;
        }
        if connected {
            self.connected += 1;
            self.contend(seat);
        } else {
            self.connected -= 1;
            self.contenders.retain(|&Reverse((_, other))| other != seat);
            self.sending.take_if(|sender| *sender == seat);
        }
    }

    pub fn switch_off(&mut self, seat: usize) {
        self.connect(seat, false);
        self.controllers[seat] = Controller::default();
    }

    pub fn offer(&mut self, seat: usize, frame: &CanFrame, now: Nanos) -> bool {
        let controller = &mut self.controllers[seat];
        if controller.queue.len() == QUEUE_DEPTH {
            controller.refused = true;
            return false;
        }
        controller.queue.push_back((*frame, now));
        if controller.queue.len() == 1 {
            self.contend(seat);
        }
        true
    }

    pub fn has_waiting(&self, seat: usize) -> bool {
        !self.controllers[seat].queue.is_empty()
    }

    fn contend(&mut self, seat: usize) {
        let controller = &self.controllers[seat];
        if let Some((head, _)) = controller.queue.front().filter(|_| controller.connected) {
            self.contenders.push(Reverse((priority(head), seat)));
        }
    }

    /// Starts the winning frame and says how long it takes. Alone on a bus, nobody gets an ACK.
    pub fn arbitrate(&mut self) -> Option<Nanos> {
        (self.connected > 1).then_some(())?;
        let Reverse((_, seat)) = self.contenders.pop()?;
        self.sending = Some(seat);
        let (frame, _) = self.controllers[seat].queue.front()?;
        Some(duration(frame, self.bitrate, self.data_bitrate))
    }

    /// Ends the frame that was started, unless its sender has left in the meantime.
    pub fn finish(&mut self) -> Option<Sent> {
        let seat = self.sending.take()?;
        let controller = &mut self.controllers[seat];
        let (frame, queued) = controller.queue.pop_front()?;
        let unblocks = std::mem::take(&mut controller.refused);
        self.contend(seat);
        let fault = self.check(seat, &frame);
        let fault = fault.filter(|_| self.reported.insert(priority(&frame)));
        Some(Sent {
            seat,
            frame,
            queued,
            unblocks,
            fault,
        })
    }

    fn check(&mut self, seat: usize, frame: &CanFrame) -> Option<Fault> {
        if !self.can_carry(frame) {
            return Some(Fault::FdOnClassic);
        }
        // Anyone may ask with a remote frame.
        (!frame.is_remote()).then_some(())?;
        let first = *self.senders.entry(priority(frame)).or_insert(seat);
        (first != seat).then_some(Fault::SharedWith(first))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn bus(offers: &[(usize, u32)]) -> CanBus {
        let mut bus = CanBus::new(500_000, 0);
        for seat in 0..2 {
            bus.add_seat();
            bus.connect(seat, true);
        }
        for &(seat, id) in offers {
            assert!(bus.offer(seat, &CanFrame::new(id, &[]), 0));
        }
        bus
    }

    fn drain(bus: &mut CanBus) -> Vec<Sent> {
        std::iter::from_fn(|| bus.arbitrate().and_then(|_| bus.finish())).collect()
    }

    #[test]
    fn the_lowest_head_wins_and_each_queue_keeps_its_order() {
        let sent = drain(&mut bus(&[(0, 0x300), (0, 0x100), (1, 0x200), (1, 0x400)]));
        let ids: Vec<u32> = sent.iter().map(|it| it.frame.id).collect();
        assert_eq!(ids, [0x200, 0x300, 0x100, 0x400]);
    }

    #[test]
    fn a_full_queue_refuses_and_calls_back_once() {
        let mut bus = bus(&[(0, 1), (0, 2), (0, 3)]);
        assert!(!bus.offer(0, &CanFrame::new(4, &[]), 0));
        let calls: Vec<bool> = drain(&mut bus).iter().map(|it| it.unblocks).collect();
        assert_eq!(calls, [true, false, false]);
    }

    #[test]
    fn a_frame_waits_for_someone_to_acknowledge_it() {
        let mut bus = bus(&[(0, 1)]);
        bus.connect(1, false);
        assert!(drain(&mut bus).is_empty());
        bus.connect(1, true);
        assert_eq!(drain(&mut bus).len(), 1);
    }

    #[test]
    fn a_second_sender_and_an_fd_frame_are_faults() {
        let mut bus = bus(&[(0, 0x181), (1, 0x181), (1, 0x181)]);
        bus.offer(1, &CanFrame::new(0x182, &[0; 12]), 0);
        let faults: Vec<_> = drain(&mut bus).into_iter().map(|it| it.fault).collect();
        assert_eq!(
            faults,
            [
                None,
                Some(Fault::SharedWith(0)),
                None,
                Some(Fault::FdOnClassic)
            ]
        );
    }
}
