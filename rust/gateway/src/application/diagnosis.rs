//! Node states, emergencies and error counts.

use fieldspan_canopen::{BootStatus, BootStep, Emergency, Event as CanEvent, NmtState};
use fieldspan_od::capacity::PORTS;
use fieldspan_od::{Duration, Instant, PortDictionary};
use fieldspan_powerlink::{Event as PowerlinkEvent, NmtState as PowerlinkState};
use heapless::Deque;

use crate::event::{BusState, PortEvent};
use crate::objects::diagnosis::Counter;
use crate::{Event, Io};

const EMERGENCIES: usize = 8;
/// The wait doubles with each bus-off, so that a broken node cannot keep disturbing its bus.
const FIRST_WAIT_MS: u64 = 100;
const MOST_DOUBLINGS: u8 = 6;
/// A bus that has worked for this long starts again with the first wait.
const CALM: Duration = Duration::from_millis(10_000);

/// What a CANopen port knows of a node on its network.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct NodeStatus {
    /// `None` if the node is lost, or not supervised.
    pub state: Option<NmtState>,
    /// `None` unless the port manages it.
    pub step: Option<BootStep>,
    pub boot: BootStatus,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct NodeEmergency {
    pub port: u8,
    pub node: u8,
    pub emergency: Emergency,
}

/// What is known of a port's bus or link.
#[derive(Clone, Copy)]
pub(super) struct Medium {
    pub bus: BusState,
    /// Bus-offs with no calm between them.
    bus_offs: u8,
    recover_at: Instant,
    pub is_link_down: bool,
    /// A POWERLINK error, until the node runs again.
    pub has_error: bool,
}

impl Medium {
    const GOOD: Self = Self {
        bus: BusState::Active,
        bus_offs: 0,
        recover_at: Instant::ZERO,
        is_link_down: false,
        has_error: false,
    };

    fn back_off(&mut self, now: Instant) {
        if now > self.recover_at + CALM {
            self.bus_offs = 0;
        }
        self.recover_at = now + Duration::from_millis(FIRST_WAIT_MS << self.bus_offs);
        self.bus_offs = MOST_DOUBLINGS.min(self.bus_offs + 1);
    }
}

#[repr(C)]
pub(crate) struct Diagnosis {
    pub(super) media: [Medium; PORTS],
    emergencies: Deque<NodeEmergency, EMERGENCIES>,
}

impl Diagnosis {
    pub const fn new() -> Self {
        Self {
            media: [Medium::GOOD; PORTS],
            emergencies: Deque::new(),
        }
    }

    pub fn take_emergency(&mut self) -> Option<NodeEmergency> {
        self.emergencies.pop_front()
    }

    /// Returns the controller's state until now, and when to recover from the last bus-off.
    pub fn note_bus(
        &mut self,
        now: Instant,
        state: BusState,
        dictionary: &mut PortDictionary<'_>,
        io: &mut dyn Io,
    ) -> Option<(BusState, Instant)> {
        let medium = self.media.get_mut(dictionary.port)?;
        let old = core::mem::replace(&mut medium.bus, state);
        if (old != state || now >= medium.recover_at) && state == BusState::Off {
            medium.back_off(now);
        }
        if old != state {
            match state {
                BusState::Passive if old < state => Counter::ErrorPassive.count(dictionary),
                BusState::Off => Counter::BusOff.count(dictionary),
                _ => {}
            }
            io.notify(dictionary.port, Event::Port(PortEvent::Bus(state)));
        }
        Some((old, medium.recover_at))
    }

    pub fn note_link(&mut self, is_up: bool, dictionary: &mut PortDictionary<'_>, io: &mut dyn Io) {
        if let Some(medium) = self.media.get_mut(dictionary.port)
            && core::mem::replace(&mut medium.is_link_down, !is_up) == is_up
        {
            if !is_up {
                Counter::LinkLost.count(dictionary);
            }
            io.notify(dictionary.port, Event::Port(PortEvent::Link { is_up }));
        }
    }

    #[inline(never)]
    pub fn note_canopen(&mut self, event: &CanEvent, dictionary: &mut PortDictionary<'_>) {
        let counter = match *event {
            CanEvent::Emergency { node, emergency } => {
                if self.emergencies.is_full()
                    && let Some(oldest) = self.emergencies.pop_front()
                {
                    Counter::EmergenciesUnread.count(&mut dictionary.all.port(oldest.port.into()));
                }
                _ = self.emergencies.push_back(NodeEmergency {
                    port: dictionary.port as u8,
                    node,
                    emergency,
                });
                Counter::Emergencies
            }
            CanEvent::NodeLost { .. } => Counter::NodesLost,
            CanEvent::BootFailed { .. } => Counter::BootFailures,
            CanEvent::Error(_) => Counter::Errors,
            _ => return,
        };
        if event.is_fault() {
            counter.count(dictionary);
        }
    }

    pub fn note_fault(&mut self, dictionary: &mut PortDictionary<'_>) {
        if let Some(medium) = self.media.get_mut(dictionary.port) {
            Counter::Errors.count(dictionary);
            medium.has_error = true;
        }
    }

    #[inline(never)]
    pub fn note_powerlink(&mut self, event: &PowerlinkEvent, dictionary: &mut PortDictionary<'_>) {
        let Some(medium) = self.media.get_mut(dictionary.port) else {
            return;
        };
        if event.is_fault() {
            Counter::Errors.count(dictionary);
        }
        match event {
            PowerlinkEvent::State(PowerlinkState::Operational)
            | PowerlinkEvent::Reset(_)
            | PowerlinkEvent::OutputsValid => medium.has_error = false,
            // One stray frame says nothing about this node.
            PowerlinkEvent::FrameRejected(_) => {}
            _ => medium.has_error |= event.is_fault(),
        }
    }
}
