use core::fmt;

use fieldspan_od::Abort;

use crate::LoadError;
use crate::config::FormatError;
use crate::flash::FlashFailed;

/// What went wrong with a configuration or with saved parameters.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[repr(u8)]
pub enum Fault {
    None,
    Load(LoadError),
    FlashFull,
    FlashFailed,
    /// They were saved for another built-in configuration.
    SavedDropped,
}

impl Fault {
    pub(crate) const CORRUPT: Self = Self::format(FormatError::BadChecksum);

    pub(crate) const fn format(error: FormatError) -> Self {
        Self::Load(LoadError::Format(error))
    }

    /// As 2500h:04 shows it.
    pub fn code(&self) -> u8 {
        match self {
            Self::None => 0,
            Self::Load(LoadError::Format(FormatError::NotAConfiguration)) => 1,
            Self::Load(LoadError::Format(FormatError::UnknownFormat(_))) => 2,
            Self::Load(LoadError::Format(_)) => 3,
            Self::Load(LoadError::DoesNotFit(_)) | Self::FlashFull => 4,
            Self::Load(_) => 5,
            Self::FlashFailed => 6,
            Self::SavedDropped => 7,
        }
    }

    pub(crate) fn abort(&self) -> Abort {
        match self.code() {
            4 => Abort::OUT_OF_MEMORY,
            6 => Abort::HARDWARE,
            _ => Abort::BAD_VALUE,
        }
    }
}

impl From<FlashFailed> for Fault {
    fn from(_: FlashFailed) -> Self {
        Self::FlashFailed
    }
}

impl fmt::Display for Fault {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::None => "no fault",
            Self::Load(error) => return error.fmt(f),
            Self::FlashFull => "it does not fit in the flash",
            Self::FlashFailed => "the flash has failed",
            Self::SavedDropped => "the saved parameters belong to another configuration",
        })
    }
}

/// How a firmware download stands, by its code in 1F57h.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[repr(u8)]
pub enum ImageStatus {
    Good = 0,
    Incomplete = 1,
    UnknownFormat = 2,
    Corrupt = 3,
    FlashFailed = 5,
    TooLarge = 6,
}

/// Something worth a line in a log.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum StorageEvent {
    Saved,
    /// A new configuration waits for a restart.
    Received {
        crc: u32,
    },
    /// A deployed configuration runs.
    Running {
        crc: u32,
    },
    /// The gateway runs on without what it was to store or load.
    Refused(Fault),
    SafeMode(Fault),
    Image(ImageStatus),
    ProgramStored {
        node: u8,
    },
    Restarting,
}

impl StorageEvent {
    pub fn is_fault(&self) -> bool {
        match self {
            Self::Image(status) => *status != ImageStatus::Good,
            _ => matches!(self, Self::Refused(_) | Self::SafeMode(_)),
        }
    }
}

impl fmt::Display for StorageEvent {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Saved => f.write_str("configuration and parameters are saved"),
            Self::Received { crc } => write!(f, "configuration {crc:08X} waits for a restart"),
            Self::Running { crc } => write!(f, "deployed configuration {crc:08X} runs"),
            Self::Refused(fault) => write!(f, "not taken over: {fault}"),
            Self::SafeMode(fault) => write!(f, "safe mode, outputs are off: {fault}"),
            Self::Image(status) => {
                f.write_str("the new firmware ")?;
                f.write_str(match status {
                    ImageStatus::Good => "is whole, and waits to be started",
                    ImageStatus::Incomplete => "was interrupted",
                    ImageStatus::UnknownFormat => "is not an MCUboot image",
                    ImageStatus::Corrupt => "is corrupt or cut short",
                    ImageStatus::FlashFailed => "could not be written",
                    ImageStatus::TooLarge => "does not fit in the flash",
                })
            }
            Self::ProgramStored { node } => write!(f, "the program for node {node} is stored"),
            Self::Restarting => f.write_str("restarting"),
        }
    }
}
