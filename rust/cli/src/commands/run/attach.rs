//! Matching the `--attach` options to a gateway's ports.

use std::str::FromStr;

use fieldspan_gateway::{Gateway, PortSettings, Protocol};
use miette::{WrapErr, bail, miette};

use crate::link::{Link, LinkSpec, Medium};

#[derive(Clone)]
pub struct Attachment {
    network: String,
    link: LinkSpec,
}

impl FromStr for Attachment {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let (network, link) = text
            .split_once('=')
            .ok_or("write NETWORK=LINK, such as cell=socketcan:can0")?;
        Ok(Self {
            network: network.to_owned(),
            link: link.parse()?,
        })
    }
}

/// A port of the gateway, and the link that it is to use.
pub struct Port {
    pub name: String,
    pub network: u8,
    pub node: u8,
    pub medium: Medium,
    pub link: LinkSpec,
}

impl Port {
    pub fn new(settings: &PortSettings<'_>, link: &LinkSpec) -> Self {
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
            link: link.clone(),
        }
    }

    /// Locally administered, for a link with no address of its own.
    pub fn own_mac(&self) -> [u8; 6] {
        [0x02, b'F', b'S', 0, self.network, self.node]
    }

    pub fn open(&self) -> miette::Result<Link> {
        Link::open(&self.link, self.medium)
            .wrap_err_with(|| format!("cannot attach network `{}`", self.name))
    }
}

/// The gateway's ports in order. Each needs exactly one link, and a link of its own.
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
            Ok(Port::new(port, &attachment.link))
        })
        .collect()
}

fn check(networks: &[&str], attachments: &[Attachment]) -> miette::Result<()> {
    for (position, Attachment { network, link }) in attachments.iter().enumerate() {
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
            if earlier.link == *link {
                bail!(
                    "networks `{}` and `{network}` cannot share {link}",
                    earlier.network
                );
            }
        }
    }
    Ok(())
}
