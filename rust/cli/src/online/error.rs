//! Why an operation has failed, and what to do about it.

use std::fmt::Display;

use fieldspan_od::{Abort, Address};

use super::Target;
use crate::connection::OpenError;

pub type Result<T> = std::result::Result<T, Error>;

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error("node {target}, entry {address}: {}", if *abort == Abort::TIMEOUT { format!("no answer, {abort}") } else { format!("abort {abort}") })]
    Aborted {
        target: Target,
        address: Address,
        abort: Abort,
    },
    #[error(transparent)]
    Link(#[from] OpenError),
    #[error(transparent)]
    Io(#[from] std::io::Error),
    /// SIGINT or SIGTERM has arrived.
    #[error("interrupted")]
    Interrupted,
    #[error("{cause}")]
    Other {
        cause: String,
        advice: Option<String>,
    },
}

impl Error {
    pub fn new(cause: impl Display) -> Self {
        Self::Other {
            cause: cause.to_string(),
            advice: None,
        }
    }

    pub fn advise(cause: impl Display, advice: impl Display) -> Self {
        Self::Other {
            cause: cause.to_string(),
            advice: Some(advice.to_string()),
        }
    }

    pub const fn abort(&self) -> Option<Abort> {
        match self {
            Self::Aborted { abort, .. } => Some(*abort),
            _ => None,
        }
    }
}

/// Sets an abort apart from the errors that end a command.
pub fn attempt<T>(result: Result<T>) -> Result<std::result::Result<T, Abort>> {
    match result {
        Err(Error::Aborted { abort, .. }) => Ok(Err(abort)),
        other => other.map(Ok),
    }
}

impl miette::Diagnostic for Error {
    fn help(&self) -> Option<Box<dyn Display + '_>> {
        Some(Box::new(match self {
            Self::Link(error) => return error.help(),
            Self::Other { advice, .. } => advice.as_deref()?,
            _ => match self.abort()? {
                Abort::TIMEOUT => {
                    "`fieldspan scan` lists the nodes. A stopped node does not answer, a slow one \
                     needs --timeout, and a CANopen FD node needs --fd"
                }
                Abort::LENGTH_MISMATCH | Abort::TOO_LONG | Abort::TOO_SHORT => {
                    "the entry has another type or size; see --type and --file"
                }
                Abort::LOCAL_CONTROL => {
                    "a gateway's port with `configure = false` answers so, and its 2007h reads 0; \
                     use another of its ports"
                }
                _ => return None,
            },
        }))
    }
}
