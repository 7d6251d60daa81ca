//! The remote window, with ordinary transfers.

use fieldspan_gateway::Protocol::{self, Canopen, CanopenFd};
use fieldspan_od::{Abort, Address};
use fieldspan_rigs::gateway::device::{DATA, Job, local, read, write};
use fieldspan_rigs::gateway::net::Net;
use fieldspan_rigs::{at, pattern};

use super::frames::ask;
use super::plants::{Chain, TARGET};

/// The job by way of the window of the gateway that is node 1.
pub fn through_window(net: &mut Net, client: usize, job: Job) -> Result<Vec<u8>, Abort> {
    aim(net, client, &job);
    net.transfer(
        client,
        1,
        local(Job {
            address: at("2100:05"),
            ..job
        }),
    )
}

fn aim(net: &mut Net, client: usize, job: &Job) {
    let (route, Address { index, sub }) = (job.route.unwrap(), job.address);
    for (sub, data) in (1..).zip([
        &[route.network][..],
        &[route.node],
        &index.to_le_bytes(),
        &[sub],
    ]) {
        net.transfer(
            client,
            1,
            local(write(0, 0, Address::new(0x2100, sub), data)),
        )
        .unwrap();
    }
}

#[test]
fn every_protocol_reaches_every_other() {
    for (near, far) in Protocol::ALL
        .into_iter()
        .flat_map(|near| Protocol::ALL.map(|far| (near, far)))
    {
        let mut chain = Chain::new(&[near, Canopen, far]);
        let (net, client) = (&mut chain.net, chain.client);
        for (len, in_blocks) in [
            (1, false),
            (4, false),
            (57, false),
            (1500, false),
            (3000, true),
        ] {
            let data = pattern(len, 3);
            through_window(
                net,
                client,
                Job {
                    in_blocks,
                    ..write(3, TARGET, DATA, &data)
                },
            )
            .unwrap();
            assert!(net.device(chain.target).entries[&DATA] == data);
            let back = through_window(
                net,
                client,
                Job {
                    in_blocks,
                    ..read(3, TARGET, DATA)
                },
            );
            assert!(back == Ok(data), "{near:?} to {far:?}");
        }
        assert_eq!(
            through_window(net, client, read(3, TARGET, at("1018:09"))),
            Err(Abort::NO_SUB_INDEX)
        );
        assert_eq!(
            through_window(net, client, read(9, TARGET, DATA)),
            Err(Abort::UNKNOWN_NETWORK)
        );
        assert_eq!(
            net.transfer(client, 1, local(read(0, 0, at("2100:03")))),
            Ok(vec![0, 0x30])
        );
        chain.assert_idle();
    }
}

#[test]
fn each_client_has_its_own_registers() {
    let mut chain = Chain::new(&[CanopenFd, Canopen]);
    let net = &mut chain.net;
    let clients = [chain.client, net.add_device(CanopenFd, 1, 21)];
    let targets = [chain.target, net.add_device(Canopen, 2, 6)];
    for (client, node) in clients.into_iter().zip(5..) {
        aim(net, client, &read(2, node, DATA));
    }
    for (client, seed) in clients.into_iter().zip(0..) {
        net.device(client)
            .begin(1, local(write(0, 0, at("2100:05"), &pattern(500, seed))));
    }
    for ((client, target), seed) in clients.into_iter().zip(targets).zip(0..) {
        net.finish(client).unwrap();
        assert_eq!(net.device(target).entries[&DATA], pattern(500, seed));
    }
}

#[test]
fn each_classic_channel_has_its_own_registers() {
    let second = |_, _, port: fieldspan_gateway::builder::PortBuilder| {
        port.set(0x1201, 1, 0x6C1).set(0x1201, 2, 0x6C2)
    };
    let net = &mut Chain::with(&[Canopen, Canopen], second).net;
    ask(net, 0x601, "2F 0021 02 05 000000", "60 0021 02 00000000");
    net.send(1, 0x6C1, "2F 0021 02 06 000000");
    net.run(10);
    ask(net, 0x601, "40 0021 02 00000000", "4F 0021 02 05000000");
    net.send(1, 0x6C1, "40 0021 02 00000000");
    net.run(10);
    assert_eq!(
        net.sent(1, 0x6C2),
        [fieldspan_rigs::hex("4F 0021 02 06000000")]
    );
}

#[test]
fn a_client_whose_registers_were_dropped_must_write_them_all_again() {
    let mut chain = Chain::new(&[CanopenFd, Canopen]);
    let (net, client) = (&mut chain.net, chain.client);
    aim(net, client, &read(2, TARGET, DATA));
    for other in 0x620..0x660 {
        net.send(1, other, "01 01 01 01 0021 05 01 02 000000");
        net.run(1);
    }
    for (sub, data) in (1..).zip([&[2][..], &[TARGET], &[0, 0x30]]) {
        net.transfer(
            client,
            1,
            local(write(0, 0, Address::new(0x2100, sub), data)),
        )
        .unwrap();
    }
    assert_eq!(
        net.transfer(client, 1, local(write(0, 0, at("2100:05"), &[1]))),
        Err(Abort::NO_DATA)
    );
    through_window(net, client, write(2, TARGET, DATA, &[1])).unwrap();
}

#[test]
fn it_also_reaches_the_clients_own_network_and_the_gateway_itself() {
    for protocol in Protocol::ALL {
        let mut chain = Chain::new(&[Canopen, protocol, Canopen]);
        let (net, client) = (&mut chain.net, chain.client);
        let neighbour = net.add_device(Canopen, 1, 9);
        through_window(net, client, write(1, 9, DATA, b"next door")).unwrap();
        assert_eq!(net.device(neighbour).entries[&DATA], b"next door");
        for (network, node) in [(1, 1), (2, 2), (2, 1), (3, 2)] {
            assert_eq!(
                through_window(net, client, read(network, node, at("2000:01"))),
                Ok(vec![network])
            );
        }
        assert_eq!(
            through_window(net, client, read(2, 2, at("2100:05"))),
            Err(Abort::UNSUPPORTED_ACCESS)
        );
    }
}
