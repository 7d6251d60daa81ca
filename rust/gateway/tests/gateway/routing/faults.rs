//! Each fault ends in its own abort code, in the time that docs/routing.md states, and leaves nothing.

use fieldspan_gateway::Protocol::{self, Canopen, CanopenFd, Powerlink};
use fieldspan_od::capacity::TRANSFERS;
use fieldspan_od::{Abort, Route};
use fieldspan_rigs::gateway::device::{DATA, Job, read, write};
use fieldspan_rigs::gateway::net::Net;
use fieldspan_rigs::{hex, pattern};

use super::plants::{Chain, TARGET, managing, port, way};

/// Checks how a job fails and how many milliseconds that takes, and that routing works afterwards.
#[track_caller]
fn assert_fails(chain: &mut Chain, job: Job, abort: Abort, millis: std::ops::Range<u64>) {
    let start = chain.net.now;
    assert_eq!(chain.run(job), Err(abort));
    let took = chain.net.now.since(start).as_micros() / 1000;
    assert!(millis.contains(&took), "took {took} ms");
    chain.assert_idle();
}

#[test]
fn an_unknown_network_is_refused_at_once_by_the_gateway_that_lacks_it() {
    for protocol in Protocol::ALL {
        let mut chain = Chain::with(&[protocol; 3], |gateway, network, port| {
            match (gateway, network) {
                (1, 2) => way(port, 8, 1, 1, true),
                _ => port,
            }
        });
        for network in [8, 9] {
            assert_fails(
                &mut chain,
                read(network, TARGET, DATA),
                Abort::UNKNOWN_NETWORK,
                0..200,
            );
        }
    }
}

#[test]
fn a_silent_target_or_gateway_is_reported_from_beside_it() {
    for protocol in Protocol::ALL {
        let mut chain = Chain::new(&[Canopen, protocol, protocol, protocol]);
        for (member, millis) in [
            (chain.target, 1000),
            (chain.gateways[2], 2000),
            (chain.gateways[1], 3000),
        ] {
            chain.net.members[member].is_on = false;
            // An MN soon stops inviting a node that it has lost.
            for job in [read(4, TARGET, DATA), write(4, TARGET, DATA, &[1; 4000])] {
                assert_fails(&mut chain, job, Abort::NO_ANSWER, millis..millis + 500);
            }
        }
    }
}

#[test]
fn a_hop_that_dies_in_mid_transfer_leaves_nothing_behind() {
    for (protocol, writes) in Protocol::ALL
        .into_iter()
        .flat_map(|it| [(it, false), (it, true)])
    {
        let mut chain = Chain::new(&[Canopen, protocol, protocol, Canopen]);
        let data = pattern(100_000, 0);
        chain
            .net
            .device(chain.target)
            .entries
            .insert(DATA, data.clone());
        let job = if writes {
            write(4, TARGET, DATA, &data)
        } else {
            read(4, TARGET, DATA)
        };
        chain.net.device(chain.client).begin(1, job);
        chain.net.run(1000);
        chain.net.members[chain.gateways[1]].is_on = false;
        let start = chain.net.now;
        assert_eq!(
            chain.net.finish(chain.client),
            Err(Abort::NO_ANSWER),
            "{protocol:?}"
        );
        assert!(chain.net.now.since(start).as_micros() < 3_500_000);
        // Beyond the dead gateway it is the client that has fallen silent.
        chain
            .net
            .run(if protocol == Powerlink { 15_000 } else { 1500 });
        chain.assert_idle();
        assert_eq!(chain.net.device(chain.target).written, []);
    }
}

#[test]
fn a_bus_that_takes_no_frame_is_a_dead_hop() {
    let mut chain = Chain::new(&[Canopen, Canopen]);
    chain.net.members[chain.gateways[0]].is_jammed[1] = true;
    for _ in 0..4 {
        assert_fails(
            &mut chain,
            read(2, TARGET, DATA),
            Abort::NO_ANSWER,
            1000..2100,
        );
        chain.net.run(1000);
    }
    chain.net.members[chain.gateways[0]].is_jammed[1] = false;
    chain.net.run(100);
    chain.run(write(2, TARGET, DATA, &[1])).unwrap();
}

#[test]
fn a_client_that_falls_silent_or_starts_anew_frees_its_way() {
    let mut chain = Chain::new(&[Canopen, CanopenFd, Canopen]);
    let job = Job {
        stops_at: Some(100),
        ..write(3, TARGET, DATA, &[1; 2000])
    };
    chain.net.device(chain.client).begin(1, job.clone());
    chain.net.run(4100);
    chain.assert_idle();

    chain.net.device(chain.client).begin(1, job);
    chain.net.run(100);
    assert_eq!(chain.net.sessions(), 2);
    chain.run(write(3, TARGET, DATA, &[2; 300])).unwrap();
    assert_eq!(chain.net.device(chain.target).entries[&DATA], [2; 300]);
    chain.assert_idle();
}

#[test]
fn two_gateways_that_point_at_each_other_are_a_loop() {
    for protocol in Protocol::ALL {
        let mut chain = Chain::with(&[protocol; 3], |gateway, network, port| match network {
            2 => way(port, 9, gateway, 1, true),
            _ => port,
        });
        assert_fails(
            &mut chain,
            read(9, TARGET, DATA),
            Abort::ROUTING_LOOP,
            0..200,
        );
        let worn = Route {
            hops: 15,
            ..Route::to(3, TARGET)
        };
        assert_fails(
            &mut chain,
            Job {
                route: Some(worn),
                ..read(0, 0, DATA)
            },
            Abort::ROUTING_LOOP,
            0..100,
        );
    }
}

#[test]
fn a_ring_of_gateways_is_a_loop() {
    for protocol in Protocol::ALL {
        let mut net = Net::default();
        for (from, to) in [(4, 2), (2, 3), (3, 4)] {
            let mut ports = vec![
                port(protocol, from, 1),
                way(port(protocol, to, 2), 9, 1, 3, true),
            ];
            ports.extend((from == 4).then(|| port(Canopen, 1, 1)));
            net.add_gateway(&ports);
            if protocol == Powerlink {
                net.add_gateway(&[managing(port(Powerlink, to, 240), &[1, 2])]);
            }
        }
        let client = net.add_device(Canopen, 1, 20);
        net.run(1500);
        let mut chain = Chain {
            net,
            gateways: Vec::new(),
            client,
            target: 0,
            far: 0,
        };
        assert_fails(
            &mut chain,
            read(9, TARGET, DATA),
            Abort::ROUTING_LOOP,
            0..300,
        );
    }
}

#[test]
fn a_full_session_table_refuses_at_once_and_recovers() {
    let mut net = Net::default();
    net.add_gateway(&[
        port(Canopen, 1, 1),
        port(CanopenFd, 2, 1),
        port(CanopenFd, 3, 1),
        port(CanopenFd, 4, 1),
    ]);
    let (client, target) = (
        net.add_device(Canopen, 1, 20),
        net.add_device(CanopenFd, 4, TARGET),
    );
    net.run(10);
    for n in 0..TRANSFERS as u32 {
        net.send(
            2 + (n % 2) as u8,
            0x620 + n,
            "01 91 01 0463000000 01 0030 00",
        );
    }
    net.run(10);
    assert_eq!(net.sessions(), TRANSFERS);
    assert_eq!(
        net.transfer(client, 1, read(4, TARGET, DATA)),
        Err(Abort::NO_RESOURCE)
    );
    assert!(net.now.as_micros() < 30_000);
    net.run(1100);
    assert_eq!(net.sessions(), 0);
    net.transfer(client, 1, write(4, TARGET, DATA, &[1]))
        .unwrap();
    assert_eq!(net.device(target).written, [DATA]);
}

#[test]
fn clients_of_one_classic_node_take_turns() {
    let mut chain = Chain::new(&[CanopenFd, Canopen]);
    let (net, first) = (&mut chain.net, chain.client);
    let second = net.add_device(CanopenFd, 1, 21);
    for (len, outcome) in [(1000, Ok(())), (100_000, Err(Abort::NO_RESOURCE))] {
        net.device(first)
            .begin(1, write(2, TARGET, DATA, &pattern(len, 0)));
        net.run(5);
        let read = net.transfer(second, 1, read(2, TARGET, DATA));
        assert_eq!(read.map(|data| assert!(data == pattern(len, 0))), outcome);
        net.finish(first).unwrap();
    }
    chain.assert_idle();
}

#[test]
fn another_client_of_a_classic_node_comes_first() {
    let mut chain = Chain::new(&[Canopen, Canopen]);
    chain
        .net
        .device(chain.target)
        .entries
        .insert(DATA, vec![0; 5000]);
    chain
        .net
        .device(chain.client)
        .begin(1, read(2, TARGET, DATA));
    chain.net.run(50);
    chain.net.send(2, 0x605, "40 0010 00 00000000");
    chain.net.run(2);
    chain.net.record();
    assert_eq!(chain.net.finish(chain.client), Err(Abort::LOCAL_CONTROL));

    chain
        .net
        .device(chain.client)
        .begin(1, write(2, TARGET, DATA, &[1]));
    chain.net.run(40);
    assert_eq!(chain.net.sent(2, 0x605).len(), 0);
    chain.net.finish(chain.client).unwrap();
    assert_eq!(chain.net.sent(2, 0x605), [hex("2F 0030 01 01000000")]);
}

#[test]
fn requests_that_are_cut_short_or_senseless_start_nothing() {
    let mut chain = Chain::new(&[CanopenFd, Canopen]);
    chain.net.record();
    let whole = "01 81 07 0205000000 01 0030 07 04 78563412".replace(' ', "");
    let senseless = [
        "01910700050000000100300 0",
        "01910702000000000100300 0",
        "01910702FF0000000100300 0",
        "01910702800000000100300 0",
    ];
    // From 13 bytes on, the padding would make the frame whole.
    for request in (0..=12).map(|len| &whole[..2 * len]).chain(senseless) {
        chain.net.send(1, 0x620, request);
        chain.net.run(5);
    }
    assert_eq!(
        chain
            .net
            .sent(1, 0x581)
            .iter()
            .filter(|it| it[1] == 0xFF)
            .count(),
        14
    );
    assert_eq!(
        (chain.net.sent(2, 0x605).len(), chain.net.sessions()),
        (0, 0)
    );
}
