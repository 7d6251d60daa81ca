//! Several bridges, and a bridge with three ports.

use fieldspan_gateway::Protocol::{Canopen, CanopenFd, Powerlink};
use fieldspan_gateway::builder::PortBuilder;
use fieldspan_rigs::dialogue::frame;
use fieldspan_rigs::gateway::net::Net;
use fieldspan_rigs::gateway::{gateway, link};

use super::setup::*;
use super::streams::{read, write};

/// Bridges, each given by its buses, with node 10 + n on bus n.
fn plant(kinds: &str, bridges: &[&[usize]]) -> Net {
    let mut net = Net::of(kinds);
    for (node, buses) in (0x70..).zip(bridges) {
        let port = |&bus: &usize| {
            side(
                if net.is_fd(bus) { CanopenFd } else { Canopen },
                bus as u8 + 1,
                node,
            )
        };
        let ports: Vec<_> = buses.iter().map(port).collect();
        net.add_bridge(buses, &ports);
    }
    for bus in 0..kinds.len() {
        net.add_server(bus, 10 + bus as u8).knows_blocks = true;
    }
    net
}

fn all_reach_all(kinds: &str, bridges: &[&[usize]]) {
    let buses = 0..kinds.len();
    for from in buses.clone() {
        let mut net = plant(kinds, bridges);
        buses.clone().for_each(|bus| _ = net.heard(bus));
        for (id, data) in [(0x000, &[1, 0][..]), (0x080, &[]), (0x20A, &[1, 2, 3])] {
            net.say(from, id, data);
        }
        net.run(10);
        for to in buses.clone() {
            let ids: Vec<_> = net.heard(to).iter().map(|frame| frame.id).collect();
            assert_eq!(
                ids,
                if to == from {
                    &[][..]
                } else {
                    &[0x000, 0x080, 0x20A]
                }
            );
        }
        for to in buses.clone().filter(|&to| to != from) {
            for (len, streamed) in [(1, false), (30, false), (3000, false), (3000, true)] {
                write(&mut net, from, 10 + to as u8, len, streamed);
                read(&mut net, from, 10 + to as u8, len, streamed);
            }
        }
        assert_eq!(net.count_logged("duplicate") + net.count_logged("moved"), 0);
    }
}

#[test]
fn two_classic_buses_on_an_fd_backbone() {
    all_reach_all("cfc", &[&[0, 1], &[1, 2]]);
}

#[test]
fn two_fd_buses_on_a_classic_backbone() {
    all_reach_all("fcf", &[&[0, 1], &[1, 2]]);
}

#[test]
fn one_bridge_with_three_ports() {
    all_reach_all("cfc", &[&[0, 1, 2]]);
    all_reach_all("fcf", &[&[0, 1, 2]]);
}

#[test]
fn an_emergency_and_the_device_type_survive_two_conversions() {
    let mut net = plant("cfc", &[&[0, 1], &[1, 2]]);
    net.queue(2, frame("08C#1023030102030405"));
    assert_eq!(net.wait_for(0, 0x08C), frame("08C#1023030102030405"));
    net.queue(0, frame("60C#40_001000_00000000"));
    assert_eq!(net.wait_for(0, 0x58C), frame("58C#43_001000_92010200"));
}

#[test]
fn sides_of_one_kind_share_what_the_other_kind_cannot_carry() {
    gateway(&[
        classic(),
        fd(),
        side(CanopenFd, 3, 0x7D),
        side(Canopen, 4, 0x7C),
    ])
    .play(
        "1/189##1_010203040506070809000000 -> 2/189##1_010203040506070809000000
         3/705#00 -> 705#00 1/705##100 2/705##100
         185#R -> 3/185#R; 705#R -> 3/705#R",
    );
}

#[test]
fn powerlink_is_linked_to_the_fd_side_of_a_bridge() {
    let words = |index: u64| {
        [
            index | 1 << 16 | 64 << 48,
            index | 2 << 16 | 64 << 32 | 64 << 48,
        ]
    };
    let plc = PortBuilder::new(Powerlink, 3, 1)
        .set(0x1006, 0, 20_000)
        .list(0x1600, words(0xA8C0).into_iter())
        .list(0x1A00, words(0xA440).into_iter());
    let linked = |port: PortBuilder, from| {
        port.link(link(from, "A8C0:01", "A440:01", 64))
            .link(link(from, "A8C0:02", "A440:02", 64))
    };
    let fd = fd().tpdo(0, 0x209, &[0xA440_0140, 0xA440_0240]).rpdo(
        0,
        0x189,
        &[0xA8C0_0140, 0xA8C0_0240],
    );
    let (down, up) = (counting(0x10, 16), counting(0x80, 16));
    gateway(&[classic(), linked(fd, 3), linked(plc, 2)]).play(&format!(
        "000#0100 -> ...; 2/boot; 2/cycle {down} -> 1/209##1{down}
         1/189##1{up}; +20ms; 2/cycle {down}; 2/pres {up}"
    ));
}
