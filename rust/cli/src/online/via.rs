//! The way onto a network: a LINK, or SDO over UDP.

use std::fmt;
use std::net::{Ipv4Addr, SocketAddrV4};
use std::str::FromStr;

use fieldspan_powerlink::sdo::udp;

use crate::connection::ConnectionSpec;

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Via {
    Link(ConnectionSpec),
    /// The last byte of a node's address is its ID. If this one's is 0, it stands for all nodes.
    Udp(SocketAddrV4),
}

impl Via {
    pub const fn is_can(&self) -> bool {
        !matches!(
            self,
            Self::Udp(_) | Self::Link(ConnectionSpec::Ethernet(_) | ConnectionSpec::Tap(_))
        )
    }
}

impl FromStr for Via {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let Some(address) = text.strip_prefix("udp:") else {
            return text.parse().map(Self::Link);
        };
        let bare = |ip: Ipv4Addr| SocketAddrV4::new(ip, udp::PORT);
        match address.parse().or_else(|_| address.parse().map(bare)) {
            Ok(address) if address.port() != 0 => Ok(Self::Udp(address)),
            _ => Err(format!(
                "`{address}` is not an IPv4 address such as 192.168.100.0 or 192.168.100.1:3819"
            )),
        }
    }
}

impl fmt::Display for Via {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Link(spec) => spec.fmt(f),
            Self::Udp(address) => write!(f, "udp:{address}"),
        }
    }
}
