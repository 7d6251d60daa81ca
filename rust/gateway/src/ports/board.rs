//! What only the board knows of its ports: who it is, its switches, and how its CAN controllers are.

use fieldspan_canopen::objects::{ERROR_BEHAVIOUR, IDENTITY, STORED_NODE_ID};
use fieldspan_canopen::{Emergency, NmtCommand, NmtState};
use fieldspan_od::capacity::{IMAGE_BYTES, PORTS};
use fieldspan_od::image::Image;
use fieldspan_od::{Address, Application, Dictionary, PortDictionary, PortId, PortSet, Span};

use super::{Context, Mode, Ports};
use crate::LoadError;
use crate::event::BusState;

const ERROR_PASSIVE: u16 = 0x8120;
const RECOVERED_FROM_BUS_OFF: u16 = 0x8140;

/// The entries of 1018h. A zero leaves the configuration's value.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Identity {
    pub vendor: u32,
    pub product: u32,
    pub revision: u32,
    pub serial: u32,
}

/// What takes the place of the configuration's values. A zero leaves them.
pub(super) struct Board {
    nodes: [u8; PORTS],
    identity: [u32; 4],
}

impl Board {
    pub const NONE: Self = Self {
        nodes: [0; PORTS],
        identity: [0; 4],
    };

    pub fn node(&self, port: usize, configured: u8) -> u8 {
        match self.nodes.get(port) {
            Some(&node @ 1..) => node,
            _ => configured,
        }
    }

    pub fn apply_identity(&self, dictionary: &mut PortDictionary<'_>) {
        for (sub, value) in (1..).zip(self.identity).filter(|&(_, value)| value != 0) {
            _ = dictionary.set(Address::new(IDENTITY, sub), value.into());
        }
    }
}

impl Ports {
    pub fn forget_board(&mut self) {
        self.core.shared.board = Board::NONE;
    }

    pub fn set_identity(&mut self, it: Identity) {
        self.core.shared.board.identity = [it.vendor, it.product, it.revision, it.serial];
        self.apply_identity();
    }

    fn apply_identity(&mut self) {
        for port in PortSet::ALL {
            let dictionary = &mut self.core.dictionaries.port(port.index());
            self.core.shared.board.apply_identity(dictionary);
        }
    }

    /// Loads the ports again with another node ID for one. After an error the ID is as before.
    pub fn set_node(&mut self, port: PortId, node: u8, mode: Mode) -> Result<(), LoadError> {
        let mut swap = |node| {
            let place = self.core.shared.board.nodes.get_mut(port.index());
            let old = place.map_or(0, |place| core::mem::replace(place, node));
            self.load_stored(mode).map_err(|error| (old, error))
        };
        let outcome = swap(node).map_err(|(old, error)| {
            _ = swap(old);
            error
        });
        for (port, node) in PortSet::ALL.zip(self.core.shared.board.nodes) {
            if node != 0 {
                // The start would put an ID that LSS has stored in its place.
                _ = self
                    .dictionary(port)
                    .set(Address::new(STORED_NODE_ID, 0), 0);
            }
        }
        self.apply_identity();
        outcome
    }

    /// Lets a CAN port's node react to a change of its controller's state.
    pub fn follow_bus(&mut self, port: PortId, old: BusState, new: BusState, cx: &mut Context<'_>) {
        let error = |code| Emergency {
            code,
            register: Emergency::COMMUNICATION,
            info: [0; 5],
        };
        self.with_can(port, cx, |node, host| {
            let now = host.now();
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
                host.expired(Span::new(Image::Output.start(), IMAGE_BYTES));
                match host.dictionary().parameter(ERROR_BEHAVIOUR, 1) {
                    0 if node.state() == NmtState::Operational => {
                        node.command(now, NmtCommand::EnterPreOperational, host)
                    }
                    2 => node.command(now, NmtCommand::Stop, host),
                    _ => {}
                }
            }
        });
    }
}
