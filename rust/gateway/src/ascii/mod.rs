//! The ASCII gateway of CiA 309-3: [`Defaults::parse`] reads a request, an [`Answer`] prints itself,
//! and a [`Console`] joins the two to a gateway. docs/ascii-gateway.md lists the commands.
//!
//! Real numbers and LSS need the feature `ascii-full`, as they would cost a firmware much flash.

mod answer;
mod console;
mod request;
mod value;
mod words;

use fieldspan_od::Abort;

pub use answer::{Answer, Outcome};
pub use console::Console;
pub use request::{Action, Defaults, Place, Request};
pub use value::{data_type, number_in};

const IS_FULL: bool = cfg!(feature = "ascii-full");

/// One of the gateway's own error numbers, or an SDO abort code.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Failure(pub u32);

impl Failure {
    pub const UNSUPPORTED: Self = Self(100);
    pub const SYNTAX: Self = Self(101);
    pub const STATE: Self = Self(102);
    pub const TIMEOUT: Self = Self(103);
    pub const NO_DEFAULT_NODE: Self = Self(105);
    pub const BAD_NETWORK: Self = Self(106);
    pub const BAD_NODE: Self = Self(107);
    pub const LSS_VENDOR: Self = Self(501);
    pub const LSS_NODE: Self = Self(502);
    pub const LSS_BITRATE: Self = Self(503);
    pub const LSS_NO_STORAGE: Self = Self(504);
    pub const LSS_STORAGE: Self = Self(505);
    pub const MEMORY: Self = Self(600);
}

impl From<Abort> for Failure {
    fn from(abort: Abort) -> Self {
        match abort {
            Abort::UNKNOWN_NETWORK => Self::BAD_NETWORK,
            _ => Self(abort.0),
        }
    }
}
