//! The scan of RPDO parameters, and the forwarding table that it yields.

use fieldspan_gateway::builder::PortBuilder;
use fieldspan_rigs::dialogue::frame;
use fieldspan_rigs::gateway::net::Net;

use super::setup::*;

const IDS: [u32; 5] = [0x189, 0x18A, 0x205, 0x209, 0x57F];

fn scanning(port: PortBuilder) -> PortBuilder {
    port.set(0x2300, 3, 1)
}

fn plant(classic: PortBuilder) -> Net {
    let mut net = Net::pair(scanning(classic), scanning(fd()));
    net.add_server(0, 5)
        .set(0x1400, 1, 0x189)
        .set(0x1401, 1, 0x8000_018A)
        .set(0x15FF, 1, 0x4000_057F);
    net.add_server(1, 9).set(0x1400, 1, 0x209);
    net
}

/// Those of `IDS` that cross to a bus.
fn crossing(net: &mut Net, to: usize) -> Vec<u32> {
    net.heard(to);
    IDS.iter().for_each(|&id| net.say(1 - to, id, &[1]));
    net.run(10);
    let ids = net.heard(to).into_iter().map(|frame| frame.id);
    ids.filter(|&id| id < 0x580).collect()
}

#[test]
fn only_received_pdos_cross_once_the_scan_is_through() {
    let mut net = plant(classic());
    assert_eq!(crossing(&mut net, 0), IDS);
    net.run(5000);
    assert_eq!(net.count_logged("node 5 receives 2 PDOs"), 1);
    assert_eq!(crossing(&mut net, 0), [0x189, 0x57F]);
    assert_eq!(crossing(&mut net, 1), [0x209]);
    net.run(10_000);
    assert_eq!([5, 9].map(|node| net.server(node).requests), [512, 512]);
}

#[test]
fn a_new_node_gets_everything_until_it_is_scanned() {
    let mut net = plant(classic());
    net.run(5000);
    net.add_server(0, 6).set(0x1400, 1, 0x205);
    assert_eq!(crossing(&mut net, 0), IDS);
    net.run(5000);
    assert_eq!(crossing(&mut net, 0), [0x189, 0x205, 0x57F]);
}

#[test]
fn a_node_that_cannot_be_scanned_misses_nothing() {
    let mut mute = plant(classic());
    mute.queue(0, frame("706#05"));
    for mut net in [mute, plant(classic().set(0x2310, 1, 1 << 6))] {
        net.run(20_000);
        assert_eq!(crossing(&mut net, 0), IDS);
        assert_eq!(crossing(&mut net, 1), [0x209]);
    }
}

#[test]
fn the_table_follows_a_client_that_changes_an_rpdo() {
    let mut net = plant(classic());
    net.run(5000);
    net.queue(0, frame("605#23_011401_8A010000"));
    net.queue(0, frame("609#23_001401_05020000"));
    net.run(10);
    assert_eq!(crossing(&mut net, 0), [0x189, 0x18A, 0x57F]);
    assert_eq!(crossing(&mut net, 1), [0x205, 0x209]);
}

#[test]
fn the_scan_keeps_off_a_classic_clients_channels() {
    let mut net = plant(classic());
    for _ in 0..10 {
        net.queue(0, frame("606#40_001000_00000000"));
        net.run(1000);
    }
    assert_eq!(net.server(5).requests, 0);
    net.run(6000);
    assert_eq!(crossing(&mut net, 0), [0x189, 0x57F]);
}

#[test]
fn the_table_survives_a_reset_and_a_power_cycle_and_nothing_else_is_saved() {
    let mut net = plant(classic());
    net.queue(0, frame("67E#2B_002305_F4010000"));
    net.run(5000);
    assert_eq!(net.value(0, 0, "2300:05"), 500);
    for power_cycle in [false, true] {
        if power_cycle {
            net.power_cycle(0);
        }
        net.queue(0, frame("000#8100"));
        net.run(10);
        assert_eq!(crossing(&mut net, 0), [0x189, 0x57F]);
        assert_eq!(crossing(&mut net, 1), [0x209]);
        net.run(10_000);
        assert_eq!([5, 9].map(|node| net.server(node).requests), [512, 512]);
        assert_eq!(net.value(0, 0, "2300:05"), 1000);
    }
}

#[test]
fn a_mute_node_does_not_keep_the_table_from_being_saved() {
    let mut net = plant(classic());
    net.queue(0, frame("706#05"));
    net.run(20_000);
    net.power_cycle(0);
    assert_eq!(crossing(&mut net, 1), [0x209]);
}
