use core::fmt;

use fieldspan_od::{Abort, Address};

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
    ConfigurationRefused {
        address: Address,
        abort: Abort,
    },
    /// It sent no heartbeat, or did not answer guarding, after its configuration.
    NoErrorControl,
}

impl BootFailure {
    /// The letter that CiA 302 gives this failure.
    pub fn status(&self) -> char {
        match self {
            Self::NoAnswer(_) => 'B',
            Self::WrongIdentity { address, .. } | Self::IdentityUnreadable { address, .. } => {
                identity_part(*address).0
            }
            Self::ConfigurationRefused { .. } => 'J',
            Self::NoErrorControl => 'K',
        }
    }
}

fn identity_part(address: Address) -> (char, &'static str) {
    match (address.index, address.sub) {
        (crate::objects::DEVICE_TYPE, _) => ('C', "device type"),
        (_, 1) => ('D', "vendor ID"),
        (_, 2) => ('M', "product code"),
        (_, 3) => ('N', "revision"),
        _ => ('O', "serial number"),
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
                let part = identity_part(address).1;
                write!(
                    f,
                    "is the wrong device: its {part} ({address}) is {actual:08X}h, expected {expected:08X}h"
                )?;
            }
            Self::IdentityUnreadable { address, abort } => {
                write!(
                    f,
                    "does not tell its {} ({address}): {abort}",
                    identity_part(address).1
                )?;
            }
            Self::ConfigurationRefused { address, abort } => {
                write!(
                    f,
                    "is not configured: writing {address} failed with {abort}"
                )?;
            }
            Self::NoErrorControl => f.write_str("is configured but gives no sign of life")?,
        }
        write!(f, " [boot status {}]", self.status())
    }
}
