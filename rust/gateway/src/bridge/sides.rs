//! The bridge's ports, and its way to their controllers, nodes and dictionaries.

use fieldspan_canopen::{CanFrame, Emergency, Node};
use fieldspan_od::capacity::CAN_PORTS;
use fieldspan_od::{Address, Dictionary, Duration, Instant, PortId, role};

use super::pace::Load;
use super::queue::{Class, Queue};
use super::{BridgeEvent, objects};
use crate::Event;
use crate::ports::{Context, Ports};

/// How long a fault must stay away before it counts as gone.
const CALM: Duration = Duration::from_millis(1000);

/// One bridged port. A side's number is that of its CAN stack.
#[repr(C)]
pub(super) struct Side {
    pub port: PortId,
    /// The gateway's own node ID here.
    pub node: u8,
    pub frame_flags: u8,
    /// The controller has refused a frame, or there are frames in the queue that have yet to be offered.
    pub blocked: bool,
    pub refusal_reported: bool,
    pub bitrate: u32,
    /// Until then a classic SDO client other than the bridge counts as active here; zero if none has been.
    pub client_until: Instant,
    /// Until then an overflow stays signalled; zero if none is.
    pub overflow_until: Instant,
    pub queue: Queue,
}

impl Side {
    pub const fn new() -> Self {
        Self {
            port: PortId::FIRST,
            node: 0,
            frame_flags: 0,
            blocked: false,
            bitrate: 0,
            client_until: Instant::ZERO,
            refusal_reported: false,
            overflow_until: Instant::ZERO,
            queue: Queue::new(),
        }
    }

    /// Sends a frame only if the controller takes it now.
    pub fn offer(&mut self, frame: &CanFrame, io: &mut dyn crate::Io) -> bool {
        self.blocked = self.blocked || !io.send_can(self.port.index(), frame);
        !self.blocked
    }
}

/// The sides with these bits set.
pub(super) fn each(mask: u8) -> impl Iterator<Item = u8> {
    (0..CAN_PORTS as u8).filter(move |side| mask >> side & 1 != 0)
}

/// Is shown each frame that the gateway's own node on a side receives.
pub(crate) type Tap<'a> = &'a mut dyn FnMut(PortId, &CanFrame, &mut Ports, &mut Context<'_>);

/// The sides during one step.
pub(super) struct Sides<'a, 'c> {
    pub now: Instant,
    pub members: u8,
    pub all: &'a mut [Side; CAN_PORTS],
    pub ports: &'a mut Ports,
    pub load: &'a mut Load,
    pub cx: &'a mut Context<'c>,
    pub tap: Tap<'a>,
}

impl Sides<'_, '_> {
    pub fn get(&mut self, side: u8) -> Option<&mut Side> {
        self.all.get_mut(usize::from(side))
    }

    #[inline(never)]
    pub fn port(&self, side: u8) -> PortId {
        self.all
            .get(usize::from(side))
            .map_or(PortId::FIRST, |side| side.port)
    }

    pub fn own_id(&self, side: u8) -> u8 {
        self.all.get(usize::from(side)).map_or(0, |side| side.node)
    }

    #[inline(never)]
    pub fn frame_flags(&self, side: u8) -> u8 {
        self.all
            .get(usize::from(side))
            .map_or(0, |side| side.frame_flags)
    }

    pub fn is_fd(&self, side: u8) -> bool {
        role::CANOPEN_FD && self.frame_flags(side) != 0
    }

    pub fn own_node(&self, side: u8) -> Option<&Node> {
        self.ports.can(self.port(side))
    }

    pub fn others(&self, side: u8) -> impl Iterator<Item = u8> + use<> {
        each(self.members & !(1 << side))
    }

    pub fn parameter(&self, side: u8, address: Address) -> u32 {
        self.ports
            .dictionaries()
            .entry(self.port(side).index(), address)
            .map_or(0, |entry| entry.value as u32)
    }

    pub fn millis(&self, side: u8, address: Address) -> Duration {
        Duration::from_millis(self.parameter(side, address).into())
    }

    /// With the store full a status entry keeps its old value; the event and the EMCY still tell.
    pub fn set(&mut self, side: u8, address: Address, value: u32) {
        let port = self.port(side);
        _ = self.ports.dictionary(port).set(address, value.into());
    }

    pub fn bit(&self, side: u8, index: u16, n: u32) -> bool {
        let (address, mask) = objects::bit(index, n);
        self.parameter(side, address) & mask != 0
    }

    /// Tells whether that changed the bit.
    pub fn set_bit(&mut self, side: u8, index: u16, n: u32, on: bool) -> bool {
        let (address, mask) = objects::bit(index, n);
        let old = self.parameter(side, address);
        self.set(side, address, if on { old | mask } else { old & !mask });
        (old & mask != 0) != on
    }

    pub fn notify(&mut self, side: u8, event: BridgeEvent) {
        self.cx
            .io
            .notify(self.port(side).index(), Event::Bridge(event));
    }

    /// Raises or clears an error of the gateway's own node on a side. Its EMCY crosses like any other.
    pub fn signal(&mut self, side: u8, code: u16, subject: u8, present: bool) {
        let (now, port) = (self.now, self.port(side));
        let error = Emergency {
            code,
            register: Emergency::COMMUNICATION,
            info: [subject, 0, 0, 0, 0],
        };
        self.ports
            .with_can(port, self.cx, |can, host| match present {
                true => can.raise_error(now, error, host),
                false => can.resolve_error(now, code, host),
            });
    }

    /// Lets the gateway's own node on a side hear a frame.
    pub fn deliver(&mut self, side: u8, frame: &CanFrame) {
        let port = self.port(side);
        self.ports.receive_can(port, frame, self.cx);
        (self.tap)(port, frame, self.ports, self.cx);
    }

    /// Sends a frame only if the controller takes it now. The side's own node hears it too.
    pub fn offer(&mut self, side: u8, frame: &CanFrame) -> bool {
        let to = self.all.get_mut(usize::from(side));
        let sent = to.is_some_and(|to| to.offer(frame, self.cx.io));
        if sent {
            self.deliver(side, frame);
        }
        sent
    }

    /// Sends a frame in the side's own format, now or when its turn comes.
    pub fn send(&mut self, side: u8, class: Class, frame: &CanFrame) {
        let Some(to) = self.all.get_mut(usize::from(side)) else {
            return;
        };
        let flags = frame.flags & (CanFrame::EXTENDED | CanFrame::REMOTE) | to.frame_flags;
        let frame = CanFrame { flags, ..*frame };
        if to.blocked || !self.cx.io.send_can(to.port.index(), &frame) {
            self.enqueue(side, class, &frame);
        }
    }

    pub fn enqueue(&mut self, side: u8, class: Class, frame: &CanFrame) {
        let now = self.now;
        let Some(to) = self.get(side) else { return };
        to.blocked = true;
        let dropped = to.queue.push(now, class, frame);
        self.count_dropped(side, dropped);
    }

    /// Sends what waits, up to and including class `last`. Tells whether the controller took it all.
    pub fn drain(&mut self, side: u8, last: Class) -> bool {
        let Some(to) = self.all.get_mut(usize::from(side)) else {
            return false;
        };
        let mut taken = true;
        let dropped = to.queue.drain(self.now, last, |frame| {
            taken = self.cx.io.send_can(to.port.index(), frame);
            taken
        });
        self.count_dropped(side, dropped);
        taken
    }

    pub fn count_dropped(&mut self, side: u8, dropped: u32) {
        let until = self.now + CALM;
        let Some(to) = self.get(side).filter(|_| dropped != 0) else {
            return;
        };
        let first = core::mem::replace(&mut to.overflow_until, until) == Instant::ZERO;
        self.set(
            side,
            objects::DROPPED,
            self.parameter(side, objects::DROPPED)
                .saturating_add(dropped),
        );
        if first {
            self.notify(side, BridgeEvent::Overflow);
            self.signal_overflow(side, true);
        }
    }

    /// The node on another side speaks for this one, whose bus may take nothing at all.
    pub fn signal_overflow(&mut self, side: u8, present: bool) {
        let speaker = self.others(side).next().unwrap_or(side);
        self.signal(
            speaker,
            Emergency::OVERRUN,
            self.port(side).index() as u8,
            present,
        );
    }

    pub fn count_unconvertible(&mut self, side: u8, frame: &CanFrame) {
        let count = self.parameter(side, objects::UNCONVERTIBLE);
        self.set(side, objects::UNCONVERTIBLE, count.saturating_add(1));
        if count == 0 {
            self.notify(side, BridgeEvent::CannotCross { id: frame.id });
        }
    }
}
