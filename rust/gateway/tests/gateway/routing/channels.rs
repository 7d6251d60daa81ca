//! The SDO channels that gateways keep for routed transfers.

use fieldspan_gateway::Protocol::Canopen;
use fieldspan_od::capacity::SDO_SERVERS;
use fieldspan_rigs::gateway::device::{DATA, read, write};
use fieldspan_rigs::gateway::net::Net;
use fieldspan_rigs::hex;

use super::plants::{Chain, TARGET, port, way};

/// A read of 1017h of node 5 on network 2.
const NAMED: &str = "F0 1710 00 02 05 00 00";
const READ_ALIAS: &str = "40 EEE0 4E 00000000";
const ZERO: &str = "4B EEE0 4E 0000 0000";

/// The gateway has channels at 6DCh and 6DEh, and two servers, as the firmware has by default.
fn gateway() -> Net {
    let chain = Chain::with(&[Canopen; 2], |_, network, port| {
        let open = |port: fieldspan_gateway::builder::PortBuilder, n: u16| {
            let id = u64::from(0x690 + 2 * n);
            port.set(0x1200 + n, 1, id).set(0x1200 + n, 2, id + 1)
        };
        match network {
            1 => (2..SDO_SERVERS as u16).fold(port.set(0x2104, 1, 0x6DC).set(0x2104, 2, 2), open),
            _ => port,
        }
    });
    chain.net
}

#[track_caller]
fn ask_on(net: &mut Net, id: u32, request: &str, answers: &[&str]) {
    net.record();
    net.send(1, id, request);
    net.run(50);
    let response_id = if id == 0x601 { 0x581 } else { id + 1 };
    let answers: Vec<_> = answers.iter().map(|it| hex(it)).collect();
    assert_eq!(net.sent(1, response_id), answers);
}

#[test]
fn a_routing_channel_works_beside_the_default_one() {
    let net = &mut gateway();
    ask_on(net, 0x601, "40 0810 00 00000000", &["41 0810 00 09000000"]);
    ask_on(net, 0x6DE, NAMED, &[NAMED]);
    ask_on(net, 0x601, "60 00000000000000", &["00 4669656C647370"]);
    ask_on(net, 0x6DE, READ_ALIAS, &[ZERO]);
    ask_on(net, 0x601, "70 00000000000000", &["1B 616E0000000000"]);
    // Neither the answers' IDs nor those around the channels are requests.
    for id in [0x6DA, 0x6DB, 0x6DD] {
        ask_on(net, id, NAMED, &[]);
    }
}

#[test]
fn routing_channels_take_turns_with_one_server() {
    let net = &mut gateway();
    ask_on(net, 0x6DC, NAMED, &[NAMED]);
    ask_on(net, 0x6DE, NAMED, &["80 1710 00 23000A06"]);
    ask_on(net, 0x6DE, READ_ALIAS, &["80 EEE0 4E 23000A06"]);
    ask_on(net, 0x6DE, "80 1710 00 00000405", &[]);
    ask_on(net, 0x6DC, READ_ALIAS, &[ZERO]);
    ask_on(net, 0x6DE, NAMED, &[NAMED]);
    // A client that has vanished does not keep the server.
    net.run(4000);
    ask_on(net, 0x6DC, NAMED, &[NAMED]);
}

#[test]
fn a_channel_that_a_client_opens_takes_its_server_back() {
    let net = &mut gateway();
    ask_on(net, 0x6DC, NAMED, &[NAMED]);
    ask_on(net, 0x601, "23 0112 01 C0060000", &["60 0112 01 00000000"]);
    ask_on(net, 0x601, "23 0112 02 C1060000", &["60 0112 02 00000000"]);
    ask_on(net, 0x6C0, "40 0112 01 00000000", &["43 0112 01 C0060000"]);
    ask_on(net, 0x6DC, NAMED, &["80 1710 00 23000A06"]);
}

/// Gateway 1 is told that it has this channel to gateway 2, which serves the one at `served`.
fn two_gateways(channel: u64, served: u64) -> Chain {
    let mut chain = Chain::with(&[Canopen; 3], |gateway, network, port| {
        match (gateway, network) {
            (1, 2) => port.set(0x2105, 1, channel),
            (2, 2) => port.set(0x2104, 1, served).set(0x2104, 2, 1),
            _ => port,
        }
    });
    chain.net.record();
    chain
}

#[test]
fn a_gateway_uses_its_own_channel_while_a_plc_polls_the_default_one() {
    for indicates in [false, true] {
        let mut chain = two_gateways(0x6DE, 0x6DE);
        let mut job = write(3, TARGET, DATA, &[7; 500]);
        job.indicates = indicates;
        chain.net.device(chain.client).begin(1, job);
        let mut polls = 0;
        while chain.net.outcome(chain.client).is_none() {
            chain.net.send(2, 0x601, "40 0010 00 00000000");
            chain.net.run(3);
            polls += 1;
        }
        assert_eq!(chain.net.finish(chain.client), Ok(vec![]));
        assert_eq!(chain.net.device(chain.target).entries[&DATA], [7; 500]);
        assert_eq!(
            chain.net.sent(2, 0x581),
            vec![hex("43 0010 00 00000000"); polls]
        );
        assert!(
            chain
                .net
                .sent(2, 0x6DE)
                .contains(&hex("C6 2FE0 1E F4010000"))
        );
        chain.assert_idle();
    }
}

#[test]
fn a_channel_that_is_not_served_is_left_for_the_default_one() {
    let named = || hex("F1 0030 01 03 05 01 00");
    let mut chain = two_gateways(0x6DE, 0);
    assert_eq!(chain.run(write(3, TARGET, DATA, &[7])), Ok(vec![]));
    assert_eq!(chain.net.sent(2, 0x6DE), [named()]);
    assert_eq!(
        chain.net.sent(2, 0x601),
        [named(), hex("2F 2FE0 1E 07000000")]
    );

    // Here it is refused, so nothing is waited for.
    chain.net.record();
    chain
        .net
        .device(chain.client)
        .begin(1, read(3, TARGET, DATA));
    chain.net.run(10);
    chain.net.send(2, 0x6DF, "80 0030 01 23000A06");
    chain.net.run(10);
    assert_eq!(chain.net.outcome(chain.client), Some(&Ok(vec![7])));
    chain.assert_idle();
}

#[test]
fn a_channel_passes_a_bridge_in_segments() {
    let mut net = Net::default();
    // To the gateways, buses 2 and 4 are one network.
    let out = way(port(Canopen, 2, 2), 3, 1, 1, true).set(0x2105, 1, 0x86DE);
    net.add_gateway(&[port(Canopen, 1, 1), out]);
    let served = port(Canopen, 4, 1).set(0x2104, 1, 0x86DE).set(0x2104, 2, 1);
    net.add_gateway(&[served, port(Canopen, 3, 2)]);
    net.add_gateway(&[2, 4].map(|bus| port(Canopen, bus, 9).set(0x2300, 1, 1)));
    let (client, target) = (
        net.add_device(Canopen, 1, 20),
        net.add_device(Canopen, 3, TARGET),
    );
    net.run(100);
    net.record();
    assert_eq!(
        net.transfer(client, 1, write(3, TARGET, DATA, &[7; 500])),
        Ok(vec![])
    );
    assert_eq!(net.device(target).entries[&DATA], [7; 500]);
    assert_eq!(net.sent(4, 0x6DE)[1], hex("21 2FE0 1E F4010000"));
    assert_eq!(net.sent(2, 0x601).len(), 0);
}
