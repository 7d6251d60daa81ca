//! Matching the `--attach` options to a gateway's ports.

use std::str::FromStr;

use fieldspan_gateway::{Gateway, PortSettings, Protocol};
use miette::{WrapErr, bail, miette};

use crate::connection::{Connection, ConnectionSpec, Medium};

#[derive(Clone)]
pub struct Attachment {
    network: String,
    connection: ConnectionSpec,
}

impl FromStr for Attachment {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let (network, connection) = text
            .split_once('=')
            .ok_or("write NETWORK=LINK, such as cell=socketcan:can0")?;
        Ok(Self {
            network: network.to_owned(),
            connection: connection.parse()?,
        })
    }
}

/// A port of the gateway, and the connection that it is to use.
pub struct Port {
    pub name: String,
    pub network: u8,
    pub node: u8,
    pub medium: Medium,
    pub connection: ConnectionSpec,
}

impl Port {
    pub fn new(settings: &PortSettings<'_>, connection: &ConnectionSpec) -> Self {
        let can = |data_bitrate| Medium::Can {
            bitrate: settings.bitrate,
            data_bitrate,
        };
        Self {
            name: settings.name.to_owned(),
            network: settings.network,
            node: settings.node,
            medium: match settings.protocol {
                Protocol::Powerlink => Medium::Ethernet { promiscuous: false },
                Protocol::Canopen => can(None),
                Protocol::CanopenFd => can(Some(settings.data_bitrate)),
            },
            connection: connection.clone(),
        }
    }

    /// Locally administered, for a connection with no address of its own.
    pub fn own_mac(&self) -> [u8; 6] {
        [0x02, b'F', b'S', 0, self.network, self.node]
    }

    pub fn open(&self) -> miette::Result<Connection> {
        Connection::open(&self.connection, self.medium)
            .wrap_err_with(|| format!("cannot attach network `{}`", self.name))
    }
}

/// The gateway's ports in order. Each needs exactly one connection, and a connection of its own.
pub fn match_ports(gateway: &Gateway, attachments: &[Attachment]) -> miette::Result<Vec<Port>> {
    let ports: Vec<_> = (0..gateway.port_count())
        .filter_map(|port| gateway.port(port))
        .collect();
    let names: Vec<_> = ports.iter().map(|port| port.name).collect();
    check(&names, attachments)?;
    ports
        .iter()
        .map(|port| {
            let name = port.name;
            let example = if port.protocol.is_can() {
                "socketcan:IFACE"
            } else {
                "eth:IFACE"
            };
            let attachment = attachments
                .iter()
                .find(|attachment| attachment.network == name);
            let attachment = attachment.ok_or_else(|| {
                let help = format!("add an option such as --attach {name}={example}");
                miette!(help = help, "network `{name}` is not attached")
            })?;
            Ok(Port::new(port, &attachment.connection))
        })
        .collect()
}

fn check(networks: &[&str], attachments: &[Attachment]) -> miette::Result<()> {
    for (
        position,
        Attachment {
            network,
            connection,
        },
    ) in attachments.iter().enumerate()
    {
        if !networks.contains(&network.as_str()) {
            let help = format!("its networks are: {}", networks.join(", "));
            bail!(
                help = help,
                "the gateway has no port on a network `{network}`"
            );
        }
        for earlier in &attachments[..position] {
            if earlier.network == *network {
                bail!("network `{network}` is attached twice");
            }
            if earlier.connection == *connection {
                bail!(
                    "networks `{}` and `{network}` cannot share {connection}",
                    earlier.network
                );
            }
        }
    }
    Ok(())
}
