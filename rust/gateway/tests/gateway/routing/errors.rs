//! Error forwarding.

use fieldspan_gateway::Link;
use fieldspan_gateway::Protocol::{Canopen, CanopenFd, Powerlink};
use fieldspan_gateway::builder::PortBuilder;
use fieldspan_gateway::routing::objects::Filter;
use fieldspan_powerlink::{ErrorEntry, ErrorMode};
use fieldspan_rigs::gateway::net::Net;
use fieldspan_rigs::{at, hex};

use super::plants::{Chain, managing, port};

const OVERCURRENT: &str = "1023 03 0000000000";
const NO_ERROR: &str = "0000 00 0000000000";

fn forwarding(port: PortBuilder) -> PortBuilder {
    port.set(0x2110, 1, 1)
}

/// Two CANopen networks, and what network 1 gets for some EMCYs on network 2.
fn pair(adjust: impl Fn(PortBuilder) -> PortBuilder) -> Net {
    let mut net = Net::default();
    net.add_gateway(&[adjust(forwarding(port(Canopen, 1, 1))), port(Canopen, 2, 2)]);
    net.run(10);
    net.record();
    net
}

#[test]
fn nothing_is_forwarded_by_default() {
    let mut chain = Chain::new(&[Canopen, Canopen]);
    chain.net.record();
    chain.net.send(2, 0x85, OVERCURRENT);
    chain.net.run(200);
    assert_eq!(chain.net.sent(1, 0x81).len(), 0);
}

#[test]
fn an_emcy_and_its_end_keep_their_source_over_every_protocol() {
    let mut net = Net::default();
    let mn = managing(port(Powerlink, 2, 240), &[1]).set(0x2103, 1, 1 << 1);
    net.add_gateway(&[forwarding(port(Canopen, 1, 1)), forwarding(mn)]);
    net.add_gateway(&[
        forwarding(port(Powerlink, 2, 1)),
        forwarding(port(CanopenFd, 3, 2).set(0x2103, 1, 1 << 1)),
    ]);
    net.add_gateway(&[
        forwarding(port(CanopenFd, 3, 1)),
        forwarding(port(Canopen, 4, 2)),
    ]);
    net.run(1500);
    net.record();
    for emcy in [OVERCURRENT, NO_ERROR] {
        net.send(4, 0x85, emcy);
        net.run(300);
    }
    assert_eq!(
        net.sent(1, 0x81),
        ["70FF 01 04 05 1023 A3", "0000 00 04 05 1023 A3"].map(hex)
    );
    assert_eq!(net.sent(3, 0x81)[0][4..13], hex("70FF 01 04 05 1023 A1 10"));
    assert_eq!(net.sent(4, 0x82).len(), 0, "it has come back");
    let statuses = net
        .powerlink(2)
        .map(|it| it.1)
        .filter(|it| it[0] == 6 && it[3] == 2);
    let mut entries: Vec<_> = statuses
        .map(|it| [&it[18..22], &it[30..38]].concat())
        .collect();
    entries.retain(|it| it[..2] != [0, 0]);
    entries.dedup();
    assert_eq!(
        entries,
        [
            "0190 70FF 04 05 1023 A2 000000",
            "0160 70FF 04 05 1023 A2 000000"
        ]
        .map(hex)
    );
}

#[test]
fn a_powerlink_nodes_entries_and_its_loss_become_emcys() {
    let mut net = Net::default();
    net.add_gateway(&[
        forwarding(port(Canopen, 1, 1)),
        managing(port(Powerlink, 2, 240), &[5]),
    ]);
    let device = net.add_device(Powerlink, 2, 5);
    net.run(1500);
    net.record();
    for mode in [ErrorMode::Active, ErrorMode::Cleared, ErrorMode::Event] {
        net.device(device)
            .report(ErrorEntry::new(mode, 402, 0x4210, [0; 8]));
        net.run(200);
    }
    for is_on in [false, true] {
        net.members[device].is_on = is_on;
        net.run(1000);
    }
    let expected = [
        "70FF 01 02 05 1042 A1",
        "0000 00 02 05 1042 A1",
        "70FF 00 02 05 1042 B1",
        "70FF 01 02 05 4382 A1",
        "0000 00 02 05 4382 A1",
    ];
    assert_eq!(net.sent(1, 0x81)[..5], expected.map(hex));
}

#[test]
fn an_error_lasts_until_its_node_is_well_or_boots_and_outlives_a_reset_of_the_port() {
    let mut net = pair(|port| port);
    for (network, id, data) in [
        (2, 0x85, OVERCURRENT),
        (2, 0x85, "0000 09 0000000000"),
        (2, 0x85, OVERCURRENT),
        (1, 0, "82 01"),
        (2, 0x705, "00"),
    ] {
        net.send(network, id, data);
        net.run(100);
    }
    let expected = [
        "70FF 01 02 05 1023 A1",
        "70FF 01 02 05 1023 B1",
        "70FF 01 02 05 1023 A1",
        "0000 00 02 05 1023 A1",
    ];
    assert_eq!(net.sent(1, 0x81), expected.map(hex));
}

#[test]
fn the_gateways_own_error_is_forwarded_too() {
    let mut net = Net::default();
    net.add_gateway(&[
        forwarding(port(Canopen, 1, 1)),
        port(Canopen, 2, 2).set(0x1016, 1, 0x0005_0064),
    ]);
    net.record();
    for millis in [200, 90] {
        net.send(2, 0x705, "05");
        net.run(millis);
    }
    assert_eq!(
        net.sent(1, 0x81),
        ["70FF 01 02 02 3081 A1", "0000 00 02 02 3081 A1"].map(hex)
    );
}

#[test]
fn the_first_filter_that_matches_decides() {
    let rule = |passes, network, node, first_code, last_code| Filter {
        passes,
        network,
        node,
        first_code,
        last_code,
    };
    assert_eq!(
        rule(false, 2, 6, 0x2000, 0x2FFF).to_entry(),
        0x0002_0206_2FFF_2000
    );
    let (no_six, currents) = (
        rule(false, 2, 6, 0, 0xFFFF),
        rule(true, 0, 0, 0x2000, 0x2FFF),
    );
    for (filters, expected) in [
        (vec![no_six], vec!["05 1023", "05 1042"]),
        (vec![currents], vec!["05 1023", "06 1023"]),
        (vec![no_six, currents], vec!["05 1023"]),
        (vec![rule(true, 3, 0, 0, 0xFFFF)], vec![]),
    ] {
        let mut net = pair(|port| {
            (1..)
                .zip(&filters)
                .fold(port, |port, (sub, it)| port.set(0x2111, sub, it.to_entry()))
        });
        for (id, emcy) in [
            (0x85, OVERCURRENT),
            (0x85, "1042 09 0000000000"),
            (0x86, OVERCURRENT),
        ] {
            net.send(2, id, emcy);
        }
        net.run(300);
        let sent: Vec<_> = net
            .sent(1, 0x81)
            .iter()
            .map(|it| it[4..7].to_vec())
            .collect();
        assert_eq!(sent, expected.into_iter().map(hex).collect::<Vec<_>>());
    }
}

#[test]
fn a_storm_is_limited_and_counted_and_holds_up_neither_data_nor_another_nodes_error() {
    let mut net = Net::default();
    let link = Link::new(2, at("A580:01"), at("A100:01"), 16);
    let gateway = net.add_gateway(&[
        forwarding(port(Canopen, 1, 1))
            .tpdo(0, 0x181, &[0xA100_0110])
            .link(link),
        port(Canopen, 2, 2).rpdo(0, 0x202, &[0xA580_0110]),
    ]);
    (1..=2).for_each(|network| net.send(network, 0, "01 00"));
    net.run(10);
    net.record();
    for n in 1..=2000_u16 {
        net.send(2, 0x85, &format!("{:04X} 01 0000000000", n));
        net.send(2, 0x202, &format!("{n:04X}"));
        if n == 500 {
            net.send(2, 0x86, OVERCURRENT);
        }
        net.run(1);
        assert_eq!(net.sent(1, 0x181).last(), Some(&n.to_be_bytes().to_vec()));
    }
    let sent = net.sent(1, 0x81);
    assert_eq!(sent.len(), 40);
    assert!(sent.contains(&hex("70FF 01 02 06 1023 A1")));

    net.run(2000);
    let counts = ["2110:03", "2110:04"].map(|entry| net.value(gateway, 0, entry));
    assert_eq!(
        (counts[0] as usize, counts[0] + counts[1]),
        (net.sent(1, 0x81).len(), 2001)
    );
    (0x85..=0x86).for_each(|id| net.send(2, id, NO_ERROR));
    net.run(2000);
    assert_eq!(net.value(gateway, 0, "1001:00"), 0);
}
