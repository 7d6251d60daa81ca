//! A LINK as the command line writes it.

use std::fmt;
use std::path::PathBuf;
use std::str::FromStr;

const FORMS: &str = "eth:IFACE, tap:NAME, socketcan:IFACE, slcan:HOST:PORT or slcan:/dev/tty...";
const LONGEST_INTERFACE_NAME: usize = 15;

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum ConnectionSpec {
    Ethernet(String),
    Tap(String),
    SocketCan(String),
    /// `HOST:PORT`.
    SlcanTcp(String),
    SlcanSerial {
        path: PathBuf,
        baud: Option<u32>,
    },
}

impl FromStr for ConnectionSpec {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        match text.split_once(':') {
            Some(("eth", name)) => interface_name(name).map(Self::Ethernet),
            Some(("tap", name)) => interface_name(name).map(Self::Tap),
            Some(("socketcan", name)) => interface_name(name).map(Self::SocketCan),
            Some(("slcan", device)) if device.starts_with('/') => serial(device),
            Some(("slcan", address)) => tcp(address),
            _ => Err(format!("`{text}` is not a link; write {FORMS}")),
        }
    }
}

fn interface_name(name: &str) -> Result<String, String> {
    if name.is_empty() || name.len() > LONGEST_INTERFACE_NAME {
        return Err(format!(
            "`{name}` is not an interface name, which has 1 to {LONGEST_INTERFACE_NAME} characters"
        ));
    }
    Ok(name.to_owned())
}

fn serial(device: &str) -> Result<ConnectionSpec, String> {
    let (path, baud) = match device.rsplit_once('@') {
        Some((path, baud)) => {
            let not_a_number = |_| format!("`{baud}` is not a baud rate");
            (path, Some(baud.parse().map_err(not_a_number)?))
        }
        None => (device, None),
    };
    let path = path.into();
    Ok(ConnectionSpec::SlcanSerial { path, baud })
}

fn tcp(address: &str) -> Result<ConnectionSpec, String> {
    match address.rsplit_once(':') {
        Some((host, port)) if !host.is_empty() && matches!(port.parse::<u16>(), Ok(1..)) => {
            Ok(ConnectionSpec::SlcanTcp(address.to_owned()))
        }
        _ => Err(format!(
            "`{address}` is neither HOST:PORT, with a port from 1 to 65535, nor a path like /dev/ttyACM0"
        )),
    }
}

impl fmt::Display for ConnectionSpec {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Ethernet(name) => write!(f, "eth:{name}"),
            Self::Tap(name) => write!(f, "tap:{name}"),
            Self::SocketCan(name) => write!(f, "socketcan:{name}"),
            Self::SlcanTcp(address) => write!(f, "slcan:{address}"),
            Self::SlcanSerial { path, baud } => {
                write!(f, "slcan:{}", path.display())?;
                baud.map_or(Ok(()), |baud| write!(f, "@{baud}"))
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_form_is_read_and_shown_as_written() {
        let serial = |path: &str, baud| ConnectionSpec::SlcanSerial {
            path: path.into(),
            baud,
        };
        for (text, spec) in [
            ("eth:enp3s0", ConnectionSpec::Ethernet("enp3s0".into())),
            ("tap:plk0", ConnectionSpec::Tap("plk0".into())),
            ("socketcan:can0", ConnectionSpec::SocketCan("can0".into())),
            (
                "slcan:[::1]:29536",
                ConnectionSpec::SlcanTcp("[::1]:29536".into()),
            ),
            ("slcan:/dev/ttyACM0", serial("/dev/ttyACM0", None)),
            (
                "slcan:/dev/ttyS1@921600",
                serial("/dev/ttyS1", Some(921_600)),
            ),
        ] {
            assert_eq!(text.parse().as_ref(), Ok(&spec));
            assert_eq!(spec.to_string(), text);
        }
    }

    #[test]
    fn a_mistake_is_explained() {
        for (text, explanation) in [
            ("can0", "socketcan:IFACE"),
            ("udp:can0", "not a link"),
            ("eth:", "1 to 15"),
            ("tap:sixteen-letters-", "1 to 15"),
            ("slcan:localhost", "HOST:PORT"),
            ("slcan:localhost:0", "1 to 65535"),
            ("slcan:/dev/ttyS1@fast", "baud rate"),
        ] {
            let error = text.parse::<ConnectionSpec>().unwrap_err();
            assert!(error.contains(explanation), "{text}: {error}");
        }
    }
}
