//! What a node tells its host.

use core::fmt;

use fieldspan_od::Refusal;
use fieldspan_od::mapping::Flow;

use crate::mn::ManagerEvent;
use crate::{Command, NmtState, objects};

/// A frame of the cycle that can go missing.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Loss {
    Soc,
    Soa,
    Preq,
}

impl Loss {
    pub const ALL: [Self; 3] = [Self::Soc, Self::Soa, Self::Preq];

    /// The object that counts it.
    pub const fn index(self) -> u16 {
        match self {
            Self::Soc => objects::LOSS_OF_SOC,
            Self::Soa => objects::LOSS_OF_SOA,
            Self::Preq => objects::LOSS_OF_PREQ,
        }
    }
}

/// Why a frame was dropped.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Rejection {
    Short,
    Oversized,
    /// Its source is a node that may not send such a frame.
    WrongNode,
    /// The MN has not asked for it, or has had it already.
    Unasked,
}

/// Why the MN's outputs no longer count.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Stale {
    NotReady,
    NotOperational,
    Remapped,
    NotPolled,
    Version {
        expected: u8,
        received: u8,
    },
    Size {
        least: u16,
        most: u16,
        received: u16,
    },
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Event {
    /// The node is in a new state. The states within a reset pass unreported.
    State(NmtState),
    /// The node obeys this reset command.
    Reset(Command),
    OutputsValid,
    /// Reported when the outputs stop being valid, and for each new fault while they are not.
    OutputsStale(Stale),
    /// A loss counter has reached its threshold, so the node falls back to PreOperational1.
    ThresholdReached(Loss),
    /// The node will not become ready to operate.
    MappingRefused(Refusal),
    /// The node will not become ready to operate.
    MappingTooLong {
        flow: Flow,
        size: u16,
        limit: u16,
    },
    /// Reported for the first frame of each kind; the rest are only counted.
    FrameRejected(Rejection),
    /// Another node's PRes no longer counts on this CN.
    CrossTrafficStale {
        node: u8,
        why: Stale,
    },
    Manager(ManagerEvent),
}

impl Event {
    /// Whether something is wrong, as against the MN running the network as it pleases.
    pub const fn is_fault(&self) -> bool {
        if let Self::Manager(event) = self {
            return event.is_fault();
        }
        !matches!(
            self,
            Self::State(_)
                | Self::Reset(_)
                | Self::OutputsValid
                | Self::OutputsStale(Stale::NotReady | Stale::NotOperational | Stale::Remapped)
                | Self::CrossTrafficStale {
                    why: Stale::NotReady | Stale::NotOperational | Stale::Remapped,
                    ..
                }
        )
    }
}

impl Stale {
    /// The same reason for another node's PRes.
    pub(crate) fn describe_pres(self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::NotReady => f.write_str("it has cleared RD"),
            Self::NotPolled => f.write_str("its PRes has stopped coming"),
            Self::Version { expected, received } => {
                write!(
                    f,
                    "its PRes has mapping version {received:02X}h, not {expected:02X}h"
                )
            }
            Self::Size {
                least, received, ..
            } => {
                write!(f, "its PRes has {received} bytes, and {least} are mapped")
            }
            Self::NotOperational | Self::Remapped => fmt::Display::fmt(&self, f),
        }
    }
}

impl fmt::Display for Stale {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match *self {
            Self::NotReady => f.write_str("the MN has cleared RD"),
            Self::NotOperational => f.write_str("this node has left Operational"),
            Self::Remapped => f.write_str("their mapping has changed"),
            Self::NotPolled => f.write_str("the MN has stopped polling this node"),
            Self::Version { expected, received } => {
                write!(
                    f,
                    "the PReq has mapping version {received:02X}h, not {expected:02X}h: the MN has another layout"
                )
            }
            Self::Size {
                least,
                most,
                received,
            } => {
                write!(f, "the PReq has {received} bytes, not {least} to {most}")
            }
        }
    }
}

impl fmt::Display for Event {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match *self {
            Self::State(state) => write!(f, "is now {state}"),
            Self::Reset(command) => f.write_str(match command {
                Command::RESET_CONFIGURATION => "activates its configuration",
                Command::RESET_COMMUNICATION => "resets its communication",
                _ => "resets",
            }),
            Self::OutputsValid => f.write_str("the MN's outputs are valid"),
            Self::OutputsStale(why) => write!(f, "the MN's outputs are not valid: {why}"),
            Self::ThresholdReached(loss) => {
                let frame = match loss {
                    Loss::Soc => "SoC",
                    Loss::Soa => "SoA",
                    Loss::Preq => "PReq",
                };
                write!(
                    f,
                    "too many {frame} frames were lost ({:04X}h)",
                    loss.index()
                )
            }
            Self::MappingRefused(refusal) => write!(f, "cannot operate: {refusal}"),
            Self::MappingTooLong { flow, size, limit } => {
                let (frame, address) = match flow {
                    Flow::Receive => ("PReq", objects::PREQ_LIMIT),
                    Flow::Transmit => ("PRes", objects::PRES_LIMIT),
                };
                write!(
                    f,
                    "cannot operate: the {frame} mapping takes {size} bytes, but {address} allows {limit}"
                )
            }
            Self::FrameRejected(why) => f.write_str(match why {
                Rejection::Short => "dropped a frame that was too short",
                Rejection::Oversized => "dropped a frame that was too long",
                Rejection::WrongNode => "dropped a frame from a node that may not send it",
                Rejection::Unasked => "dropped a frame that was not asked for",
            }),
            Self::CrossTrafficStale { node, why } => {
                fmt::Display::fmt(&ManagerEvent::DataStale { node, why }, f)
            }
            Self::Manager(_) if !fieldspan_od::role::POWERLINK_MN => Ok(()),
            Self::Manager(event) => fmt::Display::fmt(&event, f),
        }
    }
}
