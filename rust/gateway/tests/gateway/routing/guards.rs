//! `remote`: what it refuses, and that nothing routed raises it.

use fieldspan_gateway::Protocol::{self, Canopen, CanopenFd, Powerlink};
use fieldspan_gateway::builder::{PortBuilder, configuration};
use fieldspan_gateway::storage::Restart;
use fieldspan_od::Abort;
use fieldspan_rigs::at;
use fieldspan_rigs::gateway::device::{DATA, Job, local, read, write};
use fieldspan_rigs::gateway::net::Net;

use super::plants::{Chain, TARGET, port};
use super::window::through_window;

pub const REFUSED: Result<Vec<u8>, Abort> = Err(Abort::ROUTE_REFUSED);

/// A chain in which one gateway's port on one network has these rights.
fn limited(protocols: &[Protocol], place: (u8, u8), rights: u64) -> Chain {
    Chain::with(protocols, |gateway, network, port| {
        match (gateway, network) == place {
            true => port.set(0x2101, 1, rights),
            false => port,
        }
    })
}

/// What the job comes to by each way that a client has.
pub fn by_every_path(chain: &mut Chain, job: Job) -> [Result<Vec<u8>, Abort>; 3] {
    [
        chain.run(job.clone()),
        chain.run(Job {
            indicates: true,
            ..job.clone()
        }),
        through_window(&mut chain.net, chain.client, job),
    ]
}

#[test]
fn routing_is_off_by_default() {
    let mut net = Net::default();
    net.add_gateway(&[1, 2].map(|network| PortBuilder::new(Canopen, network, 1)));
    let (client, _) = (
        net.add_device(Canopen, 1, 20),
        net.add_device(Canopen, 2, 5),
    );
    net.run(10);
    net.record();
    assert_eq!(net.transfer(client, 1, read(2, 5, DATA)), REFUSED);
    assert_eq!(through_window(&mut net, client, read(2, 5, DATA)), REFUSED);
    assert_eq!((net.sent(2, 0x605).len(), net.sessions()), (0, 0));
}

#[test]
fn any_gateway_on_the_way_can_refuse_writes_or_everything() {
    for (protocol, gateway) in Protocol::ALL.into_iter().flat_map(|it| [(it, 1), (it, 2)]) {
        for rights in [0, 1] {
            let mut chain = limited(&[protocol, protocol, Canopen], (gateway, gateway), rights);
            chain.net.device(chain.target).entries.insert(DATA, vec![7]);
            let reading = if rights == 0 { REFUSED } else { Ok(vec![7]) };
            assert_eq!(
                by_every_path(&mut chain, read(3, TARGET, DATA)).to_vec(),
                vec![reading; 3]
            );
            for job in [
                write(3, TARGET, DATA, &[1]),
                write(3, TARGET, DATA, &[1; 2000]),
                write(3, 2, at("1F82:05"), &[6]),
                write(2, 1, at("2101:02"), &[50, 0]),
            ] {
                assert_eq!(
                    by_every_path(&mut chain, job),
                    [REFUSED; 3],
                    "{protocol:?}, gateway {gateway}"
                );
            }
            assert_eq!(chain.net.device(chain.target).written, []);
            chain.assert_idle();
        }
    }
}

#[test]
fn the_setting_belongs_to_the_port_that_a_request_comes_from() {
    let mut chain = limited(&[Powerlink, Canopen], (1, 2), 1);
    chain.run(write(2, TARGET, DATA, &[1])).unwrap();
    let upwards = |chain: &mut Chain, job| chain.net.transfer(chain.target, 2, job);
    assert_eq!(upwards(&mut chain, write(1, 20, DATA, &[1])), REFUSED);
    assert_eq!(
        upwards(&mut chain, read(1, 20, at("1F93:01"))),
        Ok(vec![20])
    );
}

#[test]
fn a_bridge_does_not_lend_one_sides_rights_to_the_other() {
    let mut net = Net::default();
    let side = |protocol, network, node| port(protocol, network, node).set(0x2300, 1, 1);
    net.add_gateway(&[
        side(Canopen, 1, 1).set(0x2101, 1, 1),
        side(CanopenFd, 2, 2),
        port(Canopen, 3, 1),
    ]);
    let (client, target) = (
        net.add_device(Canopen, 1, 20),
        net.add_device(Canopen, 3, 5),
    );
    net.device(target).entries.insert(DATA, vec![7; 100]);
    net.run(100);
    for server in [1, 2] {
        assert_eq!(
            net.transfer(client, server, write(3, 5, DATA, &[1])),
            REFUSED
        );
        assert_eq!(
            net.transfer(client, server, read(3, 5, DATA)),
            Ok(vec![7; 100])
        );
    }
}

#[test]
fn no_client_can_write_the_setting() {
    let mut chain = limited(&[Canopen, Canopen], (1, 2), 1);
    for job in [
        write(1, 1, at("2101:01"), &[2]),
        write(2, 2, at("2101:01"), &[2]),
        write(2, 2, at("2103:01"), &[0; 4]),
    ] {
        assert_eq!(chain.run(local(job.clone())), Err(Abort::READ_ONLY));
        assert_eq!(chain.run(job), Err(Abort::READ_ONLY));
    }
    for (entry, command) in [("1010:01", b"save"), ("1011:01", b"load")] {
        chain
            .net
            .transfer(chain.target, 2, local(write(0, 0, at(entry), command)))
            .unwrap();
        chain.net.send(2, 0, "81 02");
        chain.net.run(100);
        assert_eq!(chain.net.value(chain.gateways[0], 1, "2101:01"), 1);
    }
}

#[test]
fn nothing_routed_replaces_the_configuration_of_a_gateway_with_a_limit() {
    let file = configuration(&[port(Canopen, 2, 1), port(Canopen, 3, 2)]);
    let mut chain = limited(&[Powerlink, Canopen, Canopen], (2, 3), 1);
    for (network, node) in [(2, 1), (3, 2)] {
        for (entry, data) in [
            ("2500:01", &file[..]),
            ("2500:02", b"aply"),
            ("2500:02", b"wipe"),
            ("1011:01", b"load"),
            ("1F50:01", &file),
            ("1F51:01", &[1]),
        ] {
            assert_eq!(
                by_every_path(&mut chain, write(network, node, at(entry), data)),
                [REFUSED; 3],
                "{entry}"
            );
        }
    }
    // Nor does the first gateway's manager do it on the client's behalf.
    assert_eq!(chain.run(write(2, 2, at("1F22:01"), &[0; 4])), REFUSED);
    chain.run(write(2, 2, at("1F22:05"), &[0; 4])).unwrap();
    assert_eq!(chain.net.value(chain.gateways[1], 0, "2500:03"), 0);
}

#[test]
fn a_gateway_without_a_limit_takes_a_routed_configuration() {
    let large = port(Canopen, 2, 1).bytes(0x1008, 0, &[b'x'; 3000]);
    let file = configuration(&[large, port(Canopen, 3, 2)]);
    let mut chain = Chain::new(&[Powerlink, Canopen, Canopen]);
    chain.run(write(3, 2, at("1010:01"), b"save")).unwrap();
    chain.run(write(2, 1, at("2500:01"), &file)).unwrap();
    assert_eq!(
        chain.run(read(2, 1, at("2500:06"))),
        Ok(file[file.len() - 4..].into())
    );
    chain.run(write(2, 1, at("2500:02"), b"aply")).unwrap();
    chain.net.run(1000);
    assert_eq!(
        chain.net.members[chain.gateways[1]].wire().restart,
        Some(Restart::Configuration)
    );
}
