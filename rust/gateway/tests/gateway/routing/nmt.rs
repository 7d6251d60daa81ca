//! NMT across networks.

use fieldspan_canopen::NmtState as CanState;
use fieldspan_gateway::Protocol::{Canopen, Powerlink};
use fieldspan_gateway::builder::PortBuilder;
use fieldspan_powerlink::NmtState;
use fieldspan_rigs::gateway::device::{Stack, local, read, write};
use fieldspan_rigs::gateway::net::Net;
use fieldspan_rigs::{at, hex};

use super::plants::{Chain, TARGET, managing, port};

fn manager(port: PortBuilder, startup: u64) -> PortBuilder {
    port.set(0x1F80, 0, startup).set(0x1F81, TARGET, 0b1101)
}

fn is_operational(net: &mut Net, device: usize) -> bool {
    match &net.device(device).stack {
        Stack::Can(node) => node.state() == CanState::Operational,
        Stack::Powerlink(node) => node.state() == NmtState::Operational,
    }
}

#[test]
fn a_far_canopen_manager_takes_requests() {
    let mut chain = Chain::with(
        &[Powerlink, Canopen, Canopen],
        |_, network, port| match network {
            3 => manager(port, 1),
            _ => port,
        },
    );
    assert!(is_operational(&mut chain.net, chain.target));
    chain.net.record();
    for (state, runs) in [(127, false), (5, true), (4, false)] {
        chain.run(write(3, 2, at("1F82:05"), &[state])).unwrap();
        chain.net.run(20);
        assert_eq!(is_operational(&mut chain.net, chain.target), runs);
    }
    chain
        .net
        .transfer(chain.target, 2, local(read(0, 0, at("1F82:05"))))
        .unwrap();
    assert_eq!(chain.net.sent(3, 0), ["80 05", "01 05", "02 05"].map(hex));
}

/// A classic client on network 1, and the gateway as the MN of network 2.
fn with_mn(adjust: impl Fn(PortBuilder) -> PortBuilder) -> (Net, usize, usize) {
    let mut net = Net::default();
    net.add_gateway(&[
        port(Canopen, 1, 1),
        adjust(managing(port(Powerlink, 2, 240), &[TARGET])),
    ]);
    let (client, target) = (
        net.add_device(Canopen, 1, 20),
        net.add_device(Powerlink, 2, TARGET),
    );
    net.run(1500);
    (net, client, target)
}

#[test]
fn a_far_mn_takes_requests() {
    let (mut net, client, target) = with_mn(|port| port);
    assert!(is_operational(&mut net, target));
    assert_eq!(
        net.transfer(client, 1, read(2, TARGET, at("1F8C:00"))),
        Ok(vec![0xFD])
    );
    for (entry, value) in [("1F9F:02", 0x22), ("1F9F:03", TARGET), ("1F9F:01", 1)] {
        net.transfer(client, 1, write(2, 240, at(entry), &[value]))
            .unwrap();
    }
    net.run(100);
    assert_eq!(
        net.transfer(client, 1, read(2, TARGET, at("1F8C:00"))),
        Ok(vec![0x4D])
    );
}

#[test]
fn a_canopen_network_follows_the_backbone_only_with_the_right_to_write() {
    for rights in [2, 1] {
        let mut chain = Chain::with(&[Powerlink, Canopen], |_, network, port| match network {
            1 => port.set(0x2101, 1, rights),
            _ => manager(port, 0b101).set(0x2101, 3, 1),
        });
        let mn = chain.gateways[0] + 1;
        for is_on in [true, false, true] {
            chain.net.members[mn].is_on = is_on;
            chain.net.gateway(mn);
            chain.net.run(if is_on { 2000 } else { 100 });
            assert_eq!(
                is_operational(&mut chain.net, chain.target),
                is_on && rights == 2
            );
        }
    }
}

#[test]
fn a_powerlink_network_follows_a_canopen_backbone() {
    let (mut net, _, target) = with_mn(|port| port.set(0x1F80, 0, 0b100).set(0x2101, 3, 1));
    assert!(!is_operational(&mut net, target));
    for (command, runs, millis) in [
        ("01 00", true, 200),
        ("80 00", false, 100),
        ("80 00", false, 2000),
        ("01 00", true, 200),
    ] {
        net.send(1, 0, command);
        net.run(millis);
        assert_eq!(is_operational(&mut net, target), runs, "{command}");
    }
}
