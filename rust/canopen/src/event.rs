use core::fmt;

use fieldspan_od::{Application, Refusal};

use crate::{BootFailure, CanFrame, Emergency, NmtState, TimeOfDay};

/// The device that a [`crate::Node`] is a part of.
pub trait Host: Application {
    /// Hands a frame to the controller. After `false` the node keeps what it has to send until
    /// [`crate::Node::transmitter_ready`].
    fn transmit(&mut self, frame: &CanFrame) -> bool;

    fn notify(&mut self, event: Event);
}

/// Something worth a line in a log.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Event {
    /// This node's own state.
    State(NmtState),
    /// A parameter's power-on value cannot work; the object that it belongs to stays off.
    BadParameter(Refusal),
    /// An error of this node has come or gone.
    Error(Emergency),
    Emergency {
        node: u8,
        emergency: Emergency,
    },
    Time(TimeOfDay),
    BootUp {
        node: u8,
    },
    /// A supervised node has reported another state.
    NodeState {
        node: u8,
        state: NmtState,
    },
    /// A supervised node's heartbeat or guarding has timed out.
    NodeLost {
        node: u8,
    },
    /// The manager has checked a node and written this many entries to it.
    NodeConfigured {
        node: u8,
        entries: u16,
    },
    NodeStarted {
        node: u8,
    },
    BootFailed {
        node: u8,
        failure: BootFailure,
    },
}

impl Event {
    pub fn is_fault(&self) -> bool {
        match self {
            Self::BadParameter(_) | Self::NodeLost { .. } | Self::BootFailed { .. } => true,
            Self::Error(emergency) | Self::Emergency { emergency, .. } => emergency.code != 0,
            _ => false,
        }
    }
}

impl fmt::Display for Event {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::State(state) => write!(f, "port is {state}"),
            Self::BadParameter(refusal) => write!(f, "power-on value of {refusal}"),
            Self::Error(emergency) => write!(f, "port reports {emergency}"),
            Self::Emergency { node, emergency } => write!(f, "node {node} reports {emergency}"),
            Self::Time(time) => write!(f, "network time is day {}, {} ms", time.days, time.millis),
            Self::BootUp { node } => write!(f, "node {node} has booted"),
            Self::NodeState { node, state } => write!(f, "node {node} is {state}"),
            Self::NodeLost { node } => write!(f, "node {node} is lost"),
            Self::NodeConfigured { node, entries } => {
                write!(
                    f,
                    "node {node} is checked and configured ({entries} entries)"
                )
            }
            Self::NodeStarted { node } => write!(f, "node {node} is started"),
            Self::BootFailed { node, failure } => write!(f, "node {node} {failure}"),
        }
    }
}
