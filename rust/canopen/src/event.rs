use core::fmt;

use fieldspan_od::mapping::Flow;
use fieldspan_od::{Application, Refusal};

use crate::pdo::Interest;
use crate::{BootFailure, CanFrame, ClientEvent, Emergency, Finding, NmtState, TimeOfDay};

/// The device that a [`crate::Node`] is a part of.
pub trait Host: Application {
    /// Hands a frame to the controller. After `false` the node keeps what it has to send until
    /// [`crate::Node::transmitter_ready`].
    fn transmit(&mut self, frame: &CanFrame) -> bool;

    fn notify(&mut self, event: Event);

    /// Unless this is overridden, only a failed boot is heard of, as [`Finding::event`].
    fn notify_finding(&mut self, finding: Finding) {
        if let Some(event) = finding.event() {
            self.notify(event);
        }
    }

    /// Only a host that uses [`crate::Node::lend_client`] has to act on these.
    fn client_event(&mut self, _event: ClientEvent) {}

    /// Carries out what an LSS master asks for. Returns `false` if the device cannot.
    fn change_layer(&mut self, _setting: crate::lss::Setting) -> bool {
        false
    }

    /// Whether a reset, or a block of a program, is spread over several calls of [`crate::Node::poll`], to keep each call short.
    fn resets_in_steps(&self) -> bool {
        false
    }

    /// The node at the other end of a PDO, or 0. A TPDO is sent only while its partner is good. An RPDO's
    /// partner is asked for a first value: by the manager, or with [`crate::pdo::BY_REMOTE_FRAME`]. If
    /// the RPDO is overdue, the manager checks that its partner still has its configuration.
    fn partner(&self, _flow: Flow, _number: usize) -> u8 {
        0
    }

    /// What [`crate::Node::memory_changed`] needs to be told. Telling it of all writes is always right.
    /// A reset says [`Interest::Nothing`], and each TPDO that is turned on adds to that.
    fn set_interest(&mut self, _interest: Interest) {}

    /// Whether another node's manager must configure this one before its PDOs mean anything.
    fn needs_configuring(&self, _node: u8) -> bool {
        false
    }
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
    /// Its 1020h is as expected, so nothing has been written to it.
    NodeUpToDate {
        node: u8,
    },
    /// The manager has found it running, and has left it so.
    NodeKept {
        node: u8,
    },
    /// A node that is not in 1F81h has booted.
    NodeUnlisted {
        node: u8,
    },
    /// The manager starts to replace a node's program.
    NodeUpdating {
        node: u8,
        bytes: u32,
    },
    NodeUpdated {
        node: u8,
    },
    /// This mandatory node has not come within the boot time.
    BootHalted {
        node: u8,
    },
    /// The manager has given this node ID to a device that had none.
    NodeNamed {
        node: u8,
    },
    /// The flying masters have agreed on this one.
    ActiveManager {
        node: u8,
    },
}

impl Event {
    pub fn is_fault(&self) -> bool {
        match self {
            Self::BadParameter(_)
            | Self::NodeLost { .. }
            | Self::BootFailed { .. }
            | Self::BootHalted { .. } => true,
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
            Self::NodeUpToDate { node } => about(f, node, "is checked and has its configuration"),
            Self::NodeKept { node } => about(f, node, "is kept running [boot status L]"),
            Self::NodeUnlisted { node } => about(f, node, "is not in the list [boot status A]"),
            Self::NodeUpdating { node, bytes } => {
                write!(f, "node {node} gets a new program ({bytes} bytes)")
            }
            Self::NodeUpdated { node } => about(f, node, "runs the expected program"),
            Self::BootHalted { node } => about(
                f,
                node,
                "is mandatory and missed the boot time: the network is not started",
            ),
            Self::NodeNamed { node } => about(f, node, "has been given its node ID"),
            Self::ActiveManager { node } => about(f, node, "is the active manager"),
        }
    }
}

fn about(f: &mut fmt::Formatter<'_>, node: &u8, text: &str) -> fmt::Result {
    write!(f, "node {node} {text}")
}
