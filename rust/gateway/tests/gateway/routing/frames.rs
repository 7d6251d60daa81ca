//! The bytes on the wire, written by hand from docs/routing.md.

use fieldspan_gateway::Protocol::{Canopen, CanopenFd, Powerlink};
use fieldspan_powerlink::sdo::udp::Peer;
use fieldspan_rigs::gateway::board::Board;
use fieldspan_rigs::gateway::device::{DATA, Job, read, write};
use fieldspan_rigs::gateway::net::Net;
use fieldspan_rigs::hex;

use super::plants::{Chain, TARGET};

/// Sends a request on network 1, and checks the gateway's one answer.
#[track_caller]
pub fn ask(net: &mut Net, id: u32, request: &str, answer: &str) {
    net.record();
    net.send(1, id, request);
    net.run(150);
    assert_eq!(net.sent(1, 0x581), [hex(answer)]);
}

/// The SDO commands on a POWERLINK network: flags, ID and data.
fn commands(net: &Net, network: u8) -> Vec<Vec<u8>> {
    let frames = net.powerlink(network).map(|it| it.1);
    let commands = frames.filter(|it| it[0] == 6 && it[3] == 5 && it[11] != 0);
    commands
        .map(|it| [&it[10..12], &it[16..16 + usize::from(it[12])]].concat())
        .collect()
}

#[test]
fn an_indication_sends_one_transfer_on() {
    let mut chain = Chain::new(&[Canopen, Canopen]);
    chain
        .net
        .device(chain.target)
        .entries
        .insert(DATA, hex("78563412"));
    let net = &mut chain.net;
    ask(
        net,
        0x601,
        "E0 0200 05 00 00 00 00",
        "E0 0200 05 00 00 00 00",
    );
    ask(net, 0x601, "40 0030 01 00000000", "43 0030 01 78563412");
    assert_eq!(net.sent(2, 0x605), [hex("40 0030 01 00000000")]);
    ask(net, 0x601, "40 0030 01 00000000", "80 0030 01 00000206");

    ask(net, 0x601, "E0 0900 05 00 00 00 00", "80 0900 05 1AFD0008");
    ask(net, 0x601, "E0 0010 00 00 00 00 00", "80 0010 00 01000405");
    chain.assert_idle();
}

#[test]
fn an_indication_that_nothing_follows_lapses_on_every_hop() {
    let mut chain = Chain::new(&[Canopen, Powerlink, CanopenFd, Canopen, Canopen]);
    ask(
        &mut chain.net,
        0x601,
        "E0 0500 05 00 00 00 00",
        "E0 0500 05 00 00 00 00",
    );
    assert_eq!(chain.net.sessions(), 4);
    chain.net.record();
    chain.net.run(4000);
    assert_eq!(chain.net.sent(1, 0x581), [hex("80 0500 05 00000405")]);
    chain.assert_idle();
}

#[test]
fn remote_usdo() {
    let mut chain = Chain::new(&[CanopenFd, Canopen]);
    let net = &mut chain.net;
    let write = "01 81 07 0205000000 01 0030 07 04 78563412 000000";
    ask(net, 0x620, write, "20 A1 07 01 0030");
    assert_eq!(net.sent(2, 0x605), [hex("23 0030 01 78563412")]);
    ask(
        net,
        0x620,
        "01 90 08 0205000000 00 0000 00",
        "20 B0 08 00 0000",
    );
    ask(
        net,
        0x620,
        "01 91 08 0205000000 01 0030 00",
        "20 B1 08 01 0030 07 04 78563412",
    );
    ask(
        net,
        0x620,
        "01 91 09 0205000000 00 0130 00",
        "20 FF 09 00 0130 10 00 3412000F",
    );
    ask(
        net,
        0x620,
        "01 91 0A 0905000000 01 0030 00",
        "20 FF 0A 01 0030 1A 00 1AFD0008",
    );

    ask(
        net,
        0x620,
        "01 82 0B 0205000000 01 0030 0F 00 06000000 000000",
        "20 A2 0B 01 0030",
    );
    ask(net, 0x620, "01 84 0B 06 010203040506 0000", "20 A4 0B");
    assert_eq!(
        chain.net.device(chain.target).entries[&DATA],
        hex("010203040506")
    );
    chain.assert_idle();
}

#[test]
fn over_powerlink_alone_the_first_gateway_confirms() {
    let mut chain = Chain::new(&[Canopen, Powerlink, Powerlink]);
    let net = &mut chain.net;
    ask(
        net,
        0x601,
        "E0 0300 05 00 14 00 00",
        "E0 0300 05 00 14 00 00",
    );
    assert_eq!(commands(net, 2).len(), 0);
    ask(net, 0x601, "2B 0030 01 3412 0000", "60 0030 01 00000000");
    assert_eq!(
        commands(net, 2),
        ["00 81 0030 01 00 0305011401 000000 3412", "80 81"].map(hex)
    );
    assert_eq!(
        commands(net, 3),
        ["00 01 0030 01 00 3412", "80 01"].map(hex)
    );

    net.record();
    chain.run(read(3, TARGET, DATA)).unwrap();
    assert_eq!(
        commands(&chain.net, 2),
        ["00 82 0030 01 00 0305010001 000000", "80 82 3412"].map(hex)
    );
}

#[test]
fn with_canopen_between_the_far_end_confirms() {
    let mut chain = Chain::new(&[Canopen, Powerlink, Canopen, Canopen]);
    let net = &mut chain.net;
    ask(
        net,
        0x601,
        "E0 0400 05 00 00 00 00",
        "E0 0400 05 00 00 00 00",
    );
    assert_eq!(
        commands(net, 2),
        ["00 83 0000 00 00 0405010001 000000", "80 83"].map(hex)
    );
    let indication = hex("F2 0000 00 04 05 01 00");
    assert_eq!(
        [net.sent(3, 0x601), net.sent(3, 0x581)],
        [[indication.clone()], [indication]]
    );

    ask(net, 0x601, "2F 0030 01 2A 000000", "60 0030 01 00000000");
    assert_eq!(
        net.sent(3, 0x601),
        ["F2 0030 01 04 05 01 00", "2F B8E0 87 2A 000000"].map(hex)
    );

    chain.net.members[chain.gateways[2]].is_on = false;
    chain.net.record();
    chain.net.send(1, 0x601, "E0 0400 05 00 00 00 00");
    chain.net.run(2200);
    assert_eq!(chain.net.sent(1, 0x581), [hex("80 0400 05 1BFD0008")]);
}

#[test]
fn a_segmented_remote_write_counts_its_route() {
    let mut chain = Chain::new(&[Powerlink, Canopen]);
    chain.net.record();
    let job = Job {
        indicates: true,
        ..write(2, TARGET, DATA, &[0xAB; 3000])
    };
    chain.run(job).unwrap();
    let first = commands(&chain.net, 1)
        .into_iter()
        .find(|it| it[..2] == [0x10, 0x81])
        .unwrap();
    assert_eq!(
        first[..19],
        hex("10 81 C80B0000 0030 01 00 0205000000 000000 AB")
    );
}

#[test]
fn a_pc_reads_a_far_node_by_udp() {
    let mut chain = Chain::new(&[Powerlink, Canopen, CanopenFd]);
    chain
        .net
        .device(chain.target)
        .entries
        .insert(DATA, hex("ABCD"));
    let pc = Peer {
        ip: [192, 168, 100, 250],
        port: 2000,
    };
    for (request, answer) in [
        ("0001 0000", "0101 0000"),
        ("0102 0000", "0202 0000"),
        (
            "0206 0000 00 07 00 82 0C00 0000 0030 01 00 0305000000 000000",
            "0606 0000 00 07 80 82 0200 0000 ABCD",
        ),
    ] {
        let now = chain.net.now;
        let Board { gateway, wire, .. } = chain.net.board(chain.gateways[0]);
        gateway.receive_datagram(now, 0, pc, &hex(&format!("06000005 {request}")), wire);
        chain.net.run(50);
        let last = chain.net.members[chain.gateways[0]]
            .wire()
            .datagrams
            .pop()
            .map(|it| it.1);
        assert_eq!(last, Some(hex(&format!("06000005 {answer}"))));
    }
    chain.assert_idle();
}
