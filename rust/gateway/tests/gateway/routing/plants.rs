//! A chain of networks 1, 2, ... Gateway n is node 1 on network n and node 2 on network n + 1.

use fieldspan_gateway::Protocol::{self, Powerlink};
use fieldspan_gateway::builder::PortBuilder;
use fieldspan_gateway::routing::objects::{ROUTES, Way, remote};
use fieldspan_od::Abort;
use fieldspan_rigs::gateway::device::{CYCLE, Job};
use fieldspan_rigs::gateway::net::Net;

pub const CLIENT: u8 = 20;
pub const TARGET: u8 = 5;

pub struct Chain {
    pub net: Net,
    pub gateways: Vec<usize>,
    /// On the first network.
    pub client: usize,
    /// On the last, whose ID is `far`.
    pub target: usize,
    pub far: u8,
}

pub fn port(protocol: Protocol, network: u8, node: u8) -> PortBuilder {
    let port = PortBuilder::new(protocol, network, node).set(0x2101, 1, remote::WRITE.into());
    match protocol {
        Powerlink => port.set(0x1006, 0, CYCLE),
        _ => port,
    }
}

/// Makes a port the MN of these nodes.
pub fn managing(port: PortBuilder, nodes: &[u8]) -> PortBuilder {
    let port = port.set(0x1F89, 1, 20_000);
    nodes
        .iter()
        .fold(port, |port, &node| port.set(0x1F81, node, 7))
}

pub fn way(
    port: PortBuilder,
    network: u8,
    next: u8,
    gateways: u8,
    crosses_can: bool,
) -> PortBuilder {
    let way = Way {
        next,
        gateways,
        crosses_can,
    };
    port.set(ROUTES, network, way.to_entry().into())
}

impl Chain {
    pub fn new(protocols: &[Protocol]) -> Self {
        Self::with(protocols, |_, _, port| port)
    }

    /// `adjust` gets each port with the number of its gateway, from 1, and its network.
    pub fn with(
        protocols: &[Protocol],
        adjust: impl Fn(u8, u8, PortBuilder) -> PortBuilder,
    ) -> Self {
        let (mut net, far) = (Net::default(), protocols.len() as u8);
        let of = |network: u8| protocols[usize::from(network) - 1];
        let has_can = |from: u8, to: u8| (from..=to).any(|network| of(network).is_can());
        let gateways = (1..far).map(|n| {
            let (mut up, mut down) = (port(of(n), n, 1), port(of(n + 1), n + 1, 2));
            for network in 1..n {
                up = way(up, network, 2, n - network, has_can(network, n)).set(0x2103, 1, 1 << 2);
            }
            for network in n + 2..=far {
                down = way(down, network, 1, network - n - 1, has_can(n + 1, network)).set(
                    0x2103,
                    1,
                    1 << 1,
                );
            }
            net.add_gateway(&[adjust(n, n, up), adjust(n, n + 1, down)])
        });
        let gateways = gateways.collect();
        for network in (1..=far).filter(|&network| of(network) == Powerlink) {
            let nodes = [
                if network < far { 1 } else { TARGET },
                if network > 1 { 2 } else { CLIENT },
            ];
            net.add_gateway(&[managing(port(Powerlink, network, 240), &nodes)]);
        }
        let client = net.add_device(of(1), 1, CLIENT);
        let target = net.add_device(of(far), far, TARGET);
        net.run(1500);
        Self {
            net,
            gateways,
            client,
            target,
            far,
        }
    }

    /// The client's job with the first gateway.
    pub fn run(&mut self, job: Job) -> Result<Vec<u8>, Abort> {
        self.net.transfer(self.client, 1, job)
    }

    #[track_caller]
    pub fn assert_idle(&mut self) {
        self.net.run(200);
        assert_eq!(self.net.sessions(), 0, "a session is left");
    }
}
