//! Why a node's boot has failed, for the log and for the dictionary.

use core::fmt;

use fieldspan_od::{Abort, Address};

use crate::objects;

/// Why the manager has not started a node.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum BootFailure {
    /// Its device type could not be read.
    NoAnswer(Abort),
    WrongIdentity {
        address: Address,
        expected: u32,
        actual: u32,
    },
    IdentityUnreadable {
        address: Address,
        abort: Abort,
    },
    /// It must be kept alive, and has not told its state by heartbeat, or else by guarding.
    StateUnknown {
        by_heartbeat: bool,
    },
    /// 1F81h asks for a software check, and 1F55h does not say what to expect.
    NoExpectedSoftware,
    /// Its software differs or cannot be read, and may not be updated.
    WrongSoftware {
        expected: u32,
        actual: Result<u32, Abort>,
    },
    UpdateFailed {
        step: UpdateStep,
        address: Address,
        expected: u32,
        actual: Result<u32, Abort>,
    },
    ConfigurationRefused {
        address: Address,
        abort: Abort,
    },
    /// It sent no heartbeat, or did not answer guarding, after its configuration.
    NoErrorControl,
}

/// The part of a program download that has failed. The numbers are those in 2403h.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum UpdateStep {
    FindImage = 1,
    Stop,
    Clear,
    Download,
    /// The node booted in the middle of the download.
    Interrupted,
    Flash,
    Verify,
    Start,
    GivenUp,
}

/// The outcome of a node's last boot, as 2401h and 2403h-2406h show it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct BootStatus {
    /// CiA 302's letter in ASCII, or 0 if there is nothing to report.
    pub letter: u8,
    /// With status I, the number of the [`UpdateStep`].
    pub update_step: u8,
    pub address: Address,
    pub expected: u32,
    is_abort: bool,
    value: u32,
}

impl BootStatus {
    pub(super) const NONE: Self = Self::notice(0);

    pub(super) const fn notice(letter: u8) -> Self {
        Self {
            letter,
            update_step: 0,
            address: Address::new(0, 0),
            expected: 0,
            is_abort: false,
            value: 0,
        }
    }

    pub(super) fn new(
        letter: char,
        address: Address,
        expected: u32,
        actual: Result<u32, Abort>,
    ) -> Self {
        Self {
            address,
            expected,
            is_abort: actual.is_err(),
            value: actual.unwrap_or_else(|abort| abort.0),
            ..Self::notice(letter as u8)
        }
    }

    /// What the node answered.
    pub fn actual(&self) -> Result<u32, Abort> {
        match self.is_abort {
            true => Err(Abort(self.value)),
            false => Ok(self.value),
        }
    }
}

impl BootFailure {
    /// The letter that CiA 302 gives this failure.
    pub fn status(&self) -> char {
        match self {
            Self::NoAnswer(_) => 'B',
            Self::WrongIdentity { address, .. } | Self::IdentityUnreadable { address, .. } => {
                identity_part(*address).0
            }
            Self::StateUnknown { by_heartbeat: true } => 'E',
            Self::StateUnknown { .. } => 'F',
            Self::NoExpectedSoftware => 'G',
            Self::WrongSoftware { .. } => 'H',
            Self::UpdateFailed { .. } => 'I',
            Self::ConfigurationRefused { .. } => 'J',
            Self::NoErrorControl => 'K',
        }
    }

    pub(super) fn summary(&self, node: u8, is_fd: bool) -> BootStatus {
        let (address, expected, actual) = match *self {
            Self::NoAnswer(abort) => (
                Address::new(objects::DEVICE_TYPE, is_fd.into()),
                0,
                Err(abort),
            ),
            Self::WrongIdentity {
                address,
                expected,
                actual,
            } => (address, expected, Ok(actual)),
            Self::IdentityUnreadable { address, abort }
            | Self::ConfigurationRefused { address, abort } => (address, 0, Err(abort)),
            Self::NoExpectedSoftware => (Address::new(objects::EXPECTED_SOFTWARE, node), 0, Ok(0)),
            Self::WrongSoftware { expected, actual } => {
                (super::program::SOFTWARE, expected, actual)
            }
            Self::UpdateFailed {
                address,
                expected,
                actual,
                ..
            } => (address, expected, actual),
            Self::StateUnknown { .. } | Self::NoErrorControl => {
                (Address::new(0, 0), 0, Err(Abort::TIMEOUT))
            }
        };
        BootStatus {
            update_step: match *self {
                Self::UpdateFailed { step, .. } => step as u8,
                _ => 0,
            },
            ..BootStatus::new(self.status(), address, expected, actual)
        }
    }
}

fn identity_part(address: Address) -> (char, &'static str) {
    match (address.index, address.sub) {
        (objects::DEVICE_TYPE, _) => ('C', "device type"),
        (_, 1) => ('D', "vendor ID"),
        (_, 2) => ('M', "product code"),
        (_, 3) => ('N', "revision"),
        _ => ('O', "serial number"),
    }
}

pub(super) fn comparison(
    f: &mut fmt::Formatter<'_>,
    address: Address,
    expected: u32,
    actual: Result<u32, Abort>,
) -> fmt::Result {
    match actual {
        Ok(actual) => write!(f, "({address}) is {actual:08X}h, expected {expected:08X}h"),
        Err(abort) => write!(f, "({address}) failed with {abort}"),
    }
}

/// Follows "node 5".
impl fmt::Display for BootFailure {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match *self {
            Self::NoAnswer(Abort::TIMEOUT) => f.write_str("does not answer")?,
            Self::NoAnswer(abort) => write!(f, "does not tell its device type: {abort}")?,
            Self::WrongIdentity {
                address,
                expected,
                actual,
            } => {
                write!(f, "is the wrong device: its {} ", identity_part(address).1)?;
                comparison(f, address, expected, Ok(actual))?;
            }
            Self::IdentityUnreadable { address, abort } => {
                let part = identity_part(address).1;
                write!(f, "does not tell its {part} ({address}): {abort}")?;
            }
            Self::StateUnknown { by_heartbeat } => {
                f.write_str("is to be kept alive but ")?;
                f.write_str(match by_heartbeat {
                    true => "sends no heartbeat",
                    false => "does not answer guarding",
                })?;
            }
            Self::NoExpectedSoftware => f.write_str("has no expected software in 1F55h")?,
            Self::WrongSoftware { expected, actual } => {
                f.write_str("may not be updated: its software ")?;
                comparison(f, super::program::SOFTWARE, expected, actual)?;
            }
            Self::UpdateFailed {
                step,
                address,
                expected,
                actual,
            } => {
                f.write_str("is not updated: ")?;
                f.write_str(match step {
                    UpdateStep::FindImage => "reading the manager's image ",
                    UpdateStep::Stop => "stopping its program ",
                    UpdateStep::Clear => "clearing its program ",
                    UpdateStep::Download => "the download ",
                    UpdateStep::Interrupted => "it booted, so the download ",
                    UpdateStep::Flash => "its flash status ",
                    UpdateStep::Verify => "its new software ",
                    UpdateStep::Start => "starting its program ",
                    UpdateStep::GivenUp => "after several tries its software ",
                })?;
                comparison(f, address, expected, actual)?;
            }
            Self::ConfigurationRefused { address, abort } => {
                write!(
                    f,
                    "is not configured: writing {address} failed with {abort}"
                )?;
            }
            Self::NoErrorControl => f.write_str(
                "is configured but gives no sign of life: no heartbeat, no guarding answer",
            )?,
        }
        write!(f, " [boot status {}]", self.status())
    }
}
