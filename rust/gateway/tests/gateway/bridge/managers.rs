//! The gateway's own manager boots the nodes of both sides.

use fieldspan_gateway::builder::PortBuilder;
use fieldspan_rigs::gateway::net::Net;
use fieldspan_rigs::gateway::server::DATA;
use fieldspan_rigs::hex;

use super::setup::*;

/// Manages nodes 5 and 9: checks their device type, and writes ten bytes to each.
fn manager(port: PortBuilder, device_type: u64) -> PortBuilder {
    let file = hex("01000000 0020 01 0A000000 00010203040506070809");
    [5, 9]
        .into_iter()
        .fold(port.set(0x1F80, 0, 1), |port, node| {
            port.set(0x1F81, node, 0x0D)
                .set(0x1F84, node, device_type)
                .bytes(0x1F22, node, &file)
        })
}

fn booted(classic: PortBuilder, fd: PortBuilder) -> Net {
    let mut net = Net::pair(classic, fd);
    net.add_server(0, 5);
    net.add_server(1, 9);
    net.run(3000);
    net
}

#[test]
fn a_manager_on_either_port_boots_both_kinds_of_node() {
    let right = 0x0002_0192;
    for mut net in [
        booted(manager(classic(), right), fd()),
        booted(classic(), manager(fd(), right)),
    ] {
        for node in [5, 9] {
            assert_eq!(net.server(node).entries[&DATA], hex("00010203040506070809"));
            assert_eq!(net.server(node).command, 1);
        }
        // Both of the gateway's nodes are Operational, and both know both devices to be good.
        for status in ["2010:01", "2011:01"] {
            assert_eq!(net.value(0, 0, status), 1 << 5 | 1 << 9);
        }
    }
}

#[test]
fn a_wrong_device_type_is_seen_across_the_bridge() {
    for mut net in [
        booted(manager(classic(), 0x191), fd()),
        booted(classic(), manager(fd(), 0x191)),
    ] {
        for node in [5, 9] {
            assert_eq!(net.server(node).entries[&DATA], [0]);
            assert_ne!(net.server(node).command, 1);
        }
        assert_eq!(net.count_logged("20192"), 2);
    }
}

#[test]
fn a_heartbeat_is_supervised_across_the_bridge() {
    bridge_of(classic().set(0x1016, 1, 0x0009_0064), fd()).play(
        "1/709##105 -> 709#05; +99ms
         +1ms -> 0FE#3081_11_0900000000 1/0FE##1_00002D01_3081_11_0900000000_1000_000000000000",
    );
}

#[test]
fn two_managers_in_one_gateway_do_not_reset_each_other_for_ever() {
    let mut net = Net::pair(classic().set(0x1F80, 0, 1), fd().set(0x1F80, 0, 1));
    net.run(1000);
    assert_eq!(net.heard(0).iter().filter(|frame| frame.id == 0).count(), 1);
}
