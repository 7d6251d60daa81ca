//! The faults that the manager finds in a node and that no [`Event`] describes.

use core::fmt;

use fieldspan_od::{Abort, Address, Refusal};

use super::failure::{BootFailure, BootStatus, comparison};
use crate::{Event, NmtState, objects};

/// A fault of a managed node that no [`Event`] describes in full.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Finding {
    /// Its boot has failed, because it has refused this number of its configuration.
    ValueRefused {
        node: u8,
        refusal: Refusal,
        value: u32,
    },
    /// Its boot has failed: a PDO parameter that the manager does not write is not what the
    /// manager's own PDOs rely on.
    WrongPdo {
        node: u8,
        address: Address,
        expected: u32,
        actual: u32,
    },
    /// Its boot has failed: it has been told to start several times, and reports this state.
    RefusesToStart { node: u8, state: NmtState },
    /// A periodic PDO of a node that the manager has started has not come in time.
    PdoOverdue { node: u8, id: u16 },
    /// It is started although the manager could not make sure of this entry.
    NodeUnchecked { node: u8, refusal: Refusal },
}

impl Finding {
    /// If a boot has failed, the event that comes nearest.
    pub fn event(&self) -> Option<Event> {
        let (node, address, abort) = match *self {
            Self::ValueRefused { node, refusal, .. } => (node, refusal.address, refusal.abort),
            Self::WrongPdo { node, address, .. } => (node, address, Abort::INCOMPATIBLE_PARAMETER),
            Self::RefusesToStart { node, .. } => (node, nmt_request(node), Abort::DEVICE_STATE),
            Self::PdoOverdue { .. } | Self::NodeUnchecked { .. } => return None,
        };
        let failure = BootFailure::ConfigurationRefused { address, abort };
        Some(Event::BootFailed { node, failure })
    }

    /// The letter P is our own.
    pub(super) fn summary(&self) -> BootStatus {
        let (letter, address, expected, actual) = match *self {
            Self::ValueRefused { refusal, value, .. } => {
                ('J', refusal.address, value, Err(refusal.abort))
            }
            Self::WrongPdo {
                address,
                expected,
                actual,
                ..
            } => ('J', address, expected, Ok(actual)),
            Self::RefusesToStart { node, state } => {
                let expected = NmtState::Operational as u32;
                ('P', nmt_request(node), expected, Ok(state as u32))
            }
            Self::PdoOverdue { .. } | Self::NodeUnchecked { .. } => return BootStatus::NONE,
        };
        BootStatus::new(letter, address, expected, actual)
    }
}

fn nmt_request(node: u8) -> Address {
    Address::new(objects::REQUEST_NMT, node)
}

impl fmt::Display for Finding {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match *self {
            Self::ValueRefused {
                node,
                refusal: Refusal { address, abort },
                value,
            } => write!(
                f,
                "node {node} is not configured: writing {address} failed with {abort}; the value was {value:08X}h [boot status J]"
            ),
            Self::WrongPdo {
                node,
                address,
                expected,
                actual,
            } => {
                write!(f, "node {node} is not as its file says: a PDO parameter ")?;
                comparison(f, address, expected, Ok(actual))?;
                f.write_str(" [boot status J]")
            }
            Self::RefusesToStart { node, state } => {
                write!(
                    f,
                    "node {node} refuses to start: it stays {state} [boot status P]"
                )
            }
            Self::PdoOverdue { node, id } => {
                write!(
                    f,
                    "node {node} does not keep the period of its PDO {id:03X}h"
                )
            }
            Self::NodeUnchecked { node, refusal } => {
                write!(f, "node {node} may not be set up as planned: {refusal}")
            }
        }
    }
}
