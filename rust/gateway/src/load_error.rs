use core::fmt;

use fieldspan_canopen::objects::{CONSUMER_HEARTBEAT, NODE_ASSIGNMENT, RPDO_COMMUNICATION};
use fieldspan_od::capacity::*;
use fieldspan_od::{Abort, Refusal};

use crate::config::FormatError;
use crate::{LinkError, Protocol};

/// A capacity of this build, by its Kconfig option without `CONFIG_FIELDSPAN_`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Limit {
    pub option: &'static str,
    pub value: usize,
}

macro_rules! limit {
    ($name:ident) => {
        Limit {
            option: stringify!($name),
            value: $name,
        }
    };
}

impl fmt::Display for Limit {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "CONFIG_FIELDSPAN_{} ({})", self.option, self.value)
    }
}

/// Why a configuration was not loaded.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum LoadError {
    Format(FormatError),
    /// It needs more than one of these capacities offers.
    DoesNotFit(&'static [Limit]),
    BadPort {
        port: usize,
        reason: &'static str,
    },
    Refused {
        port: usize,
        refusal: Refusal,
    },
    Link(LinkError),
}

impl LoadError {
    pub(crate) const TOO_LARGE: Self = Self::DoesNotFit(&[limit!(CONFIGURATION_BYTES)]);
    pub(crate) const TOO_LARGE_TO_COPY: Self = Self::DoesNotFit(&[limit!(DOMAIN_BYTES)]);
    pub(crate) const TOO_MANY_VALUES: Self = Self::DoesNotFit(&[limit!(PARAMETERS)]);

    pub(crate) fn too_many_ports(protocol: Protocol) -> Self {
        Self::DoesNotFit(if protocol.is_can() {
            &[limit!(CAN_PORTS)]
        } else {
            &[limit!(ETHERNET_PORTS)]
        })
    }

    /// A power-on value could not be set.
    pub(crate) fn of_value(port: usize, protocol: Protocol, refusal: Refusal) -> Self {
        Self::DoesNotFit(match (refusal.address.index, refusal.abort) {
            (fieldspan_canopen::objects::CONCISE_DCF, Abort::OUT_OF_MEMORY) => {
                &[limit!(NODES), limit!(DOMAIN_BYTES)]
            }
            (_, Abort::OUT_OF_MEMORY) => &[limit!(PARAMETERS)],
            (CONSUMER_HEARTBEAT, Abort::NO_SUB_INDEX) if protocol.is_can() => &[limit!(NODES)],
            (RPDO_COMMUNICATION..0x1C00, Abort::NO_OBJECT) if protocol.is_can() => &[limit!(PDOS)],
            (RPDO_COMMUNICATION..0x1800, Abort::NO_OBJECT) => &[limit!(POWERLINK_NODES)],
            _ => return Self::Refused { port, refusal },
        })
    }

    /// The values are set, but the port's stack cannot work with them.
    pub(crate) fn of_stack(port: usize, protocol: Protocol, refusal: Refusal) -> Self {
        Self::DoesNotFit(match (refusal.address.index, refusal.abort) {
            (NODE_ASSIGNMENT, Abort::OUT_OF_MEMORY) if !protocol.is_can() => {
                &[limit!(POWERLINK_NODES)]
            }
            (NODE_ASSIGNMENT, Abort::OUT_OF_MEMORY) => &[limit!(NODES)],
            (_, Abort::OUT_OF_MEMORY) if protocol.is_can() => {
                &[limit!(COPY_RUNS), limit!(PDO_BYTES)]
            }
            (_, Abort::OUT_OF_MEMORY) => &[limit!(COPY_RUNS)],
            _ => return Self::Refused { port, refusal },
        })
    }
}

impl fmt::Display for LoadError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Format(error) => error.fmt(f),
            Self::DoesNotFit(limits) => {
                f.write_str("the configuration exceeds ")?;
                limits
                    .iter()
                    .zip(["", " or "])
                    .try_for_each(|(limit, or)| write!(f, "{or}{limit}"))
            }
            Self::BadPort { port, reason } => write!(f, "port {port}: {reason}"),
            Self::Refused { port, refusal } => {
                write!(f, "port {port}: {refusal}")?;
                let is_mapping = matches!(refusal.address.index, 0x1600..0x1800 | 0x1A00..0x1C00);
                if is_mapping && matches!(refusal.abort, Abort::NO_OBJECT | Abort::NO_SUB_INDEX) {
                    write!(f, "; variables exist only within {}", limit!(IMAGE_BYTES))?;
                }
                Ok(())
            }
            Self::Link(LinkError {
                port,
                number,
                fault,
            }) => write!(f, "port {port}, link {number}: {fault}"),
        }
    }
}

impl core::error::Error for LoadError {}
