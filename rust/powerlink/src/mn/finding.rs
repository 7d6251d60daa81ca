//! What the MN finds out about a node's configuration.

use core::fmt;

use fieldspan_od::Refusal;

use super::{Difference, Failure, ManagerEvent};
use crate::Event;

/// News of a node that no [`ManagerEvent`] describes in full.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Finding {
    /// Its boot has failed, because it has refused this number of its concise DCF.
    ValueRefused {
        node: u8,
        refusal: Refusal,
        value: u64,
    },
    /// Its boot has failed, because it differs from its list in 2420h.
    WrongPdo { node: u8, difference: Difference },
    /// It has the right stamp but other PDOs, so it gets its concise DCF.
    NodeOutdated { node: u8, difference: Difference },
    /// It is started although this entry of 2420h could not be read.
    NodeUnchecked { node: u8, refusal: Refusal },
    /// It has not taken this entry of 2421h. Its boot goes on.
    ValueOnLossRefused { node: u8, refusal: Refusal },
}

impl Finding {
    /// If a boot has failed, the event that comes nearest.
    pub fn event(&self) -> Option<Event> {
        let (node, refusal) = match *self {
            Self::ValueRefused { node, refusal, .. } => (node, refusal),
            Self::WrongPdo { node, difference } => (node, difference.refusal()),
            _ => return None,
        };
        let why = Failure::Refused(refusal);
        Some(Event::Manager(ManagerEvent::NodeFailed { node, why }))
    }

    pub const fn is_fault(&self) -> bool {
        !matches!(
            self,
            Self::NodeOutdated { .. } | Self::ValueOnLossRefused { .. }
        )
    }
}

impl fmt::Display for Finding {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match *self {
            Self::ValueRefused {
                node,
                refusal,
                value,
            } => {
                write!(
                    f,
                    "node {node} cannot be configured: {refusal}; the value was {value:X}h"
                )
            }
            Self::WrongPdo { node, difference } => {
                write!(f, "node {node} has other PDOs than planned: {difference}")
            }
            Self::NodeOutdated { node, difference } => {
                write!(f, "node {node} is configured again: {difference}")
            }
            Self::NodeUnchecked { node, refusal } => {
                write!(f, "node {node} may have other PDOs than planned: {refusal}")
            }
            Self::ValueOnLossRefused { node, refusal } => {
                write!(f, "node {node} takes no value on loss by SDO: {refusal}")
            }
        }
    }
}
