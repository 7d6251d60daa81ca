//! Why a connection cannot be opened, and what to do about it.

use std::io;

use nix::errno::Errno;

use super::{ConnectionSpec, Medium};

#[derive(Debug, thiserror::Error, miette::Diagnostic)]
#[error("cannot open {spec}: {cause}")]
pub struct OpenError {
    spec: ConnectionSpec,
    cause: String,
    #[help]
    advice: Option<String>,
}

impl OpenError {
    pub(super) fn new(spec: &ConnectionSpec, cause: &io::Error) -> Self {
        Self {
            spec: spec.clone(),
            cause: cause.to_string(),
            advice: advice(spec, cause),
        }
    }

    pub(super) fn wrong_kind(spec: &ConnectionSpec, medium: Medium) -> Self {
        let (cause, advice) = match medium {
            Medium::Ethernet { .. } => (
                "it is a CAN link, and POWERLINK needs Ethernet",
                "use eth:IFACE or tap:NAME",
            ),
            Medium::Can { .. } => (
                "it is an Ethernet link, and CANopen needs CAN",
                "use socketcan:IFACE, slcan:HOST:PORT or slcan:/dev/tty...",
            ),
        };
        Self {
            spec: spec.clone(),
            cause: cause.into(),
            advice: Some(advice.into()),
        }
    }
}

fn advice(spec: &ConnectionSpec, cause: &io::Error) -> Option<String> {
    use ConnectionSpec::{Ethernet, SlcanSerial, SlcanTcp, SocketCan, Tap};
    use Errno::{EACCES, EAFNOSUPPORT, EBUSY, ECONNREFUSED, ENODEV, EPERM, EPROTONOSUPPORT};

    Some(match (spec, Errno::from_raw(cause.raw_os_error()?)) {
        (Ethernet(_), EPERM | EACCES) => "raw Ethernet needs the CAP_NET_RAW privilege: run as \
             root, or grant it with `sudo setcap cap_net_raw+ep PATH/TO/fieldspan`"
            .into(),
        (Tap(name), EPERM | EACCES) => format!(
            "run as root, or make the interface beforehand with \
             `sudo ip tuntap add {name} mode tap user $USER && sudo ip link set {name} up`"
        ),
        (Tap(_), EBUSY) => "another program is attached to this TAP interface".into(),
        (Ethernet(_) | SocketCan(_), ENODEV) => "`ip link` lists the interfaces".into(),
        (SocketCan(_), EAFNOSUPPORT | EPROTONOSUPPORT) => {
            "this kernel has no SocketCAN; `fieldspan bus` and slcan:HOST:PORT need none".into()
        }
        (SlcanTcp(address), ECONNREFUSED) => {
            format!("for a virtual bus, start `fieldspan bus --listen {address}` first")
        }
        (SlcanSerial { .. }, EPERM | EACCES) => {
            "join the group that owns the device, usually `dialout`".into()
        }
        _ => return None,
    })
}
