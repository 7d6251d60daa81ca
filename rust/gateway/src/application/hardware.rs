//! What only the board knows: who it is, and how its buses are.

use fieldspan_canopen::objects::{ERROR_BEHAVIOUR, IDENTITY, STORED_NODE_ID};
use fieldspan_canopen::{Emergency, Host, NmtCommand, NmtState, Node};
use fieldspan_od::image::Image;
use fieldspan_od::{Address, Dictionary, Duration, Instant, PortDictionary, Span, capacity};

use super::Interface;
use super::objects::Counter;
use crate::event::{BusState, PortEvent};
use crate::ports::{Mode, Ports};
use crate::{Event, Gateway, Io, LoadError};

const ERROR_PASSIVE: u16 = 0x8120;
const RECOVERED_FROM_BUS_OFF: u16 = 0x8140;
/// The wait doubles with each bus-off, so that a broken node cannot keep disturbing its bus.
const FIRST_WAIT_MS: u64 = 100;
const MOST_DOUBLINGS: u8 = 6;
/// A bus that has worked for this long starts again with the first wait.
const CALM: Duration = Duration::from_millis(10_000);

/// The entries of 1018h. A zero leaves the configuration's value.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Identity {
    pub vendor: u32,
    pub product: u32,
    pub revision: u32,
    pub serial: u32,
}

impl Identity {
    pub(super) const NONE: Self = Self {
        vendor: 0,
        product: 0,
        revision: 0,
        serial: 0,
    };
}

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
    pub const GOOD: Self = Self {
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

impl Interface {
    pub fn apply_identity(&self, dictionary: &mut PortDictionary<'_>) {
        let Identity {
            vendor,
            product,
            revision,
            serial,
        } = self.identity;
        for (sub, value) in (1..)
            .zip([vendor, product, revision, serial])
            .filter(|&(_, value)| value != 0)
        {
            _ = dictionary.set(Address::new(IDENTITY, sub), value.into());
        }
    }
}

impl Gateway {
    /// Gives every port the board's identity. Call it after loading and before [`Self::start`].
    pub fn set_identity(&mut self, identity: Identity) {
        let core = &mut self.ports.core;
        core.background.application.identity = identity;
        for port in 0..capacity::PORTS {
            core.background
                .application
                .apply_identity(&mut core.dictionaries.port(port));
        }
    }

    /// Gives a port a node ID from switches, or with 0 the configuration's. Call it after loading and
    /// before [`Self::start`]. After an error the ID is as before.
    pub fn set_node(&mut self, port: usize, node: u8) -> Result<(), LoadError> {
        let mode = if self.is_in_safe_mode() {
            Mode::PortsOnly
        } else {
            Mode::Whole
        };
        let mut exchange = |node| {
            let count = self.ports.count();
            let place = self.ports.core.background.application.nodes.get_mut(port);
            let old = place
                .filter(|_| port < count || count == 0)
                .map(|place| core::mem::replace(place, node));
            old.map(|old| (old, self.ports.load_stored(mode)))
        };
        let (old, outcome) = exchange(node).ok_or(LoadError::BadPort {
            port,
            reason: "there is no such port",
        })?;
        if outcome.is_err() {
            exchange(old);
        }
        let core = &mut self.ports.core;
        for (port, &node) in core.background.application.nodes.iter().enumerate() {
            if node != 0 {
                // The start would put an ID that LSS has stored in its place.
                _ = core
                    .dictionaries
                    .port(port)
                    .set(Address::new(STORED_NODE_ID, 0), 0);
            }
        }
        self.load_bridge();
        self.set_identity(self.ports.core.background.application.identity);
        outcome
    }

    /// Tells a CAN port its controller's state. For bus-off, returns when to start the recovery.
    pub fn set_bus_state(
        &mut self,
        now: Instant,
        port: usize,
        state: BusState,
        io: &mut impl Io,
    ) -> Option<Instant> {
        self.ports.can_slot(port)?;
        let core = &mut self.ports.core;
        let medium = core.background.application.media.get_mut(port)?;
        let old = core::mem::replace(&mut medium.bus, state);
        if (old != state || now >= medium.recover_at) && state == BusState::Off {
            medium.back_off(now);
        }
        let recover_at = (state == BusState::Off).then_some(medium.recover_at);
        if old != state {
            match state {
                BusState::Passive if old < state => {
                    Counter::ErrorPassive.count(&mut core.dictionaries.port(port))
                }
                BusState::Off => Counter::BusOff.count(&mut core.dictionaries.port(port)),
                _ => {}
            }
            io.notify(port, Event::Port(PortEvent::Bus(state)));
            self.ports.with_can(now, port, io, |node, host| {
                follow_bus(now, node, old, state, host)
            });
        }
        recover_at
    }
}

impl Ports {
    pub fn note_link(&mut self, port: usize, is_up: bool, io: &mut impl Io) {
        let core = &mut self.core;
        if let Some(medium) = core.background.application.media.get_mut(port)
            && core::mem::replace(&mut medium.is_link_down, !is_up) == is_up
        {
            if !is_up {
                Counter::LinkLost.count(&mut core.dictionaries.port(port));
            }
            io.notify(port, Event::Port(PortEvent::Link { is_up }));
        }
    }
}

fn follow_bus(now: Instant, node: &mut Node, old: BusState, new: BusState, host: &mut impl Host) {
    let error = |code| Emergency {
        code,
        register: Emergency::COMMUNICATION,
        info: [0; 5],
    };
    match (old >= BusState::Passive, new >= BusState::Passive) {
        (false, true) => node.raise_error(now, error(ERROR_PASSIVE), host),
        (true, false) => node.resolve_error(now, ERROR_PASSIVE, host),
        _ => {}
    }
    if old == BusState::Off {
        node.raise_error(now, error(RECOVERED_FROM_BUS_OFF), host);
        node.resolve_error(now, RECOVERED_FROM_BUS_OFF, host);
    } else if new == BusState::Off {
        // Nothing comes in any more, also from sources that nobody supervises.
        host.expired(Span::new(Image::Output.start(), capacity::IMAGE_BYTES));
        match host.dictionary().parameter(ERROR_BEHAVIOUR, 1) {
            0 if node.state() == NmtState::Operational => {
                node.command(now, NmtCommand::EnterPreOperational, host)
            }
            2 => node.command(now, NmtCommand::Stop, host),
            _ => {}
        }
    }
}
