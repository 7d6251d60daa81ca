//! What an output has done.

use std::time::Duration;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub enum Reaction {
    /// It has taken its value on loss. An `@online` has become false.
    OnLoss,
    /// Its device has left Operational or lost its power, or takes its outputs as invalid.
    Stops,
    /// It has taken its device's power-on value.
    Resets,
    /// It keeps its last value, as `on_loss = "hold"` asks.
    Holds,
}

impl Reaction {
    pub const fn name(self) -> &'static str {
        match self {
            Self::OnLoss => "on_loss",
            Self::Stops => "stops",
            Self::Resets => "resets",
            Self::Holds => "holds",
        }
    }
}

/// A way for an output to be wrong that no gateway can close.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub enum Window {
    Queued,
    SelfStart,
    OwnProgram,
    OnChange,
    Unset,
}

impl Window {
    pub const fn name(self) -> &'static str {
        match self {
            Self::Queued => "queued",
            Self::SelfStart => "self_start",
            Self::OwnProgram => "own_program",
            Self::OnChange => "on_change",
            Self::Unset => "unset",
        }
    }

    pub const fn explanation(self) -> &'static str {
        match self {
            Self::Queued => {
                "It takes a PDO that a CAN controller already held when its bus was lost, or before the receiver's boot-up was heard."
            }
            Self::SelfStart => {
                "A device has started itself, and exchanges PDOs with a node other than its manager until the manager's Pre-operational arrives."
            }
            Self::OwnProgram => {
                "A device with no file keeps its last input while no gateway can reach it. Its own program must notice that."
            }
            Self::OnChange => {
                "Its source sends only on change, so nothing can notice that the PDO has stopped."
            }
            Self::Unset => {
                "A restarted gateway has no value to hold yet, and its frame to a PLC, or over POWERLINK to a further gateway, has other values that cannot wait, so it carries zero."
            }
        }
    }
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Outcome {
    /// In their order, each with its first time from the start of the fault.
    pub reactions: Vec<(Reaction, Duration)>,
    pub windows: Vec<Window>,
    /// The first thing that was wrong.
    pub wrong: Option<String>,
}

impl Outcome {
    /// Whether it has gone on following its source.
    pub fn is_untouched(&self) -> bool {
        *self == Self::default()
    }

    pub(super) fn open(&mut self, window: Window) {
        if let Err(place) = self.windows.binary_search(&window) {
            self.windows.insert(place, window);
        }
    }
}

/// An output that has changed although no link names it.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Stray {
    /// Such as `io.6200:02`.
    pub name: String,
    pub outcome: Outcome,
}
