//! Every pair of client and target protocols, over one, two and three gateways.

use fieldspan_gateway::Link;
use fieldspan_gateway::Protocol::{self, Canopen, CanopenFd, Powerlink};
use fieldspan_gateway::application::Target;
use fieldspan_od::{Abort, Address, Duration};
use fieldspan_rigs::gateway::device::{
    CYCLE, DATA, Job, PROGRAM, REFUSING, VENDOR_ABORT, read, write,
};
use fieldspan_rigs::gateway::net::Net;
use fieldspan_rigs::{at, pattern};

use super::plants::{Chain, TARGET, managing, port};

const MEBIBYTE: usize = 1 << 20;

/// Every sequence of protocols for this many gateways.
fn chains(hops: u32) -> impl Iterator<Item = Vec<Protocol>> {
    let digit = |n: usize, place| Protocol::ALL[n / 3_usize.pow(place) % 3];
    (0..3_usize.pow(hops + 1)).map(move |n| (0..=hops).map(|place| digit(n, place)).collect())
}

/// One chain for each pair of ends. The networks between them take turns.
fn pairs(hops: usize) -> impl Iterator<Item = Vec<Protocol>> {
    (0..9).map(move |n| {
        let between = (1..hops).map(|step| Protocol::ALL[(n + n / 3 + step) % 3]);
        let ends = [Protocol::ALL[n % 3], Protocol::ALL[n / 3]];
        ends[..1]
            .iter()
            .copied()
            .chain(between)
            .chain([ends[1]])
            .collect()
    })
}

fn write_and_read(chain: &mut Chain, protocols: &[Protocol], len: usize, manner: &Job) {
    let like = |job| Job {
        indicates: manner.indicates,
        in_blocks: manner.in_blocks,
        ..job
    };
    let (data, case) = (pattern(len, 1), format!("{len} bytes over {protocols:?}"));
    let outcome = chain.run(like(write(chain.far, TARGET, DATA, &data)));
    assert_eq!(outcome.map(drop), Ok(()), "writing {case}");
    assert!(
        chain.net.device(chain.target).entries[&DATA] == data,
        "writing {case}"
    );

    let data = pattern(len, 2);
    chain
        .net
        .device(chain.target)
        .entries
        .insert(DATA, data.clone());
    let outcome = chain.run(like(read(chain.far, TARGET, DATA)));
    assert_eq!(outcome.map(|it| it == data), Ok(true), "reading {case}");
}

fn check_all(hops: u32) {
    for protocols in chains(hops) {
        let mut chain = Chain::new(&protocols);
        for is_fancy in [false, true] {
            let manner = Job {
                indicates: is_fancy,
                in_blocks: is_fancy,
                ..Job::default()
            };
            for len in [1, 4, 5, 51, 52, 56, 57, 1500] {
                write_and_read(&mut chain, &protocols, len, &manner);
            }
        }
        // An FD target has only one byte to say it with.
        let vendors = match protocols.last() {
            Some(CanopenFd) => Abort::GENERAL,
            _ => VENDOR_ABORT,
        };
        let far = chain.far;
        for (job, abort) in [
            (read(far, TARGET, at("5555:00")), Abort::NO_OBJECT),
            (write(far, TARGET, at("1018:01"), &[0; 4]), Abort::READ_ONLY),
            (read(far, TARGET, REFUSING), vendors),
            (write(far, TARGET, REFUSING, &[0; 5000]), vendors),
        ] {
            assert_eq!(chain.run(job), Err(abort), "{protocols:?}");
        }
        write_and_read(&mut chain, &protocols, 4, &Job::default());
        chain.assert_idle();
    }
}

#[test]
fn all_9_chains_of_one_gateway() {
    check_all(1);
}

#[test]
fn all_27_chains_of_two_gateways() {
    check_all(2);
}

#[test]
fn all_81_chains_of_three_gateways() {
    check_all(3);
}

fn check_long(chains: impl Iterator<Item = Vec<Protocol>>) {
    for protocols in chains {
        let mut chain = Chain::new(&protocols);
        let manner = Job {
            in_blocks: true,
            ..Job::default()
        };
        write_and_read(&mut chain, &protocols, MEBIBYTE, &manner);
        chain.assert_idle();
    }
}

#[test]
fn a_mebibyte_passes_into_and_out_of_each_protocol() {
    check_long(
        [
            vec![Canopen, CanopenFd],
            vec![CanopenFd, Powerlink, Powerlink],
        ]
        .into_iter(),
    );
}

#[test]
#[ignore = "takes minutes in a debug build"]
fn a_mebibyte_passes_between_every_pair_over_one_two_and_three_gateways() {
    check_long((1..=3).flat_map(pairs));
}

#[test]
fn a_program_is_updated_from_the_backbone_through_two_gateways() {
    let mut chain = Chain::new(&[Powerlink, CanopenFd, Canopen]);
    let (control, image) = (at("1F51:01"), pattern(64 * 1024, 7));
    let steps = [
        (control, &[0][..]),
        (control, &[3]),
        (PROGRAM, &image),
        (control, &[1]),
    ];
    for (entry, data) in steps {
        chain.run(write(3, TARGET, entry, data)).unwrap();
        assert!(chain.net.device(chain.target).entries[&entry] == data);
    }
    assert_eq!(
        chain.net.device(chain.target).written,
        steps.map(|step| step.0)
    );
    chain.assert_idle();
}

#[test]
fn the_application_uses_the_routes() {
    let mut chain = Chain::new(&[Canopen, Powerlink, CanopenFd]);
    let (target, first) = (
        Target {
            port: 0,
            node: 0,
            address: DATA,
        },
        chain.gateways[0],
    );
    let gateway = chain.net.gateway(first);
    gateway.request_write(target, b"from afar").unwrap();
    gateway.route_command(3, TARGET);
    chain.net.run(500);
    assert_eq!(chain.net.device(chain.target).entries[&DATA], b"from afar");

    let gateway = chain.net.gateway(first);
    assert_eq!(gateway.confirmation(), Some(Ok(())));
    gateway.request_read(target).unwrap();
    gateway.route_command(3, TARGET);
    chain.net.run(500);
    let mut data = [0; 9];
    assert_eq!(
        (chain.net.gateway(first).take_data(&mut data), &data),
        (9, b"from afar")
    );
    chain.assert_idle();
}

/// Four clients on the backbone and four on an FD bus, and a word that goes from CAN into each PRes.
#[test]
fn eight_clients_transfer_at_once_and_no_cycle_is_missed() {
    let mut net = Net::default();
    let link = Link::new(2, at("A580:01"), at("A100:01"), 16);
    let gateway = net.add_gateway(&[
        port(Powerlink, 1, 1)
            .list(0x1A00, [0x0010_0000_0001_A100].into_iter())
            .link(link),
        port(Canopen, 2, 1).rpdo(0, 0x181, &[0xA580_0110]),
        port(CanopenFd, 3, 1),
    ]);
    let mn = net.add_gateway(&[managing(port(Powerlink, 1, 240), &[1, 20, 21, 22, 23])]);
    let clients = [(Powerlink, 1), (CanopenFd, 3)].map(|(protocol, network)| {
        [20, 21, 22, 23].map(|node| net.add_device(protocol, network, node))
    });
    let targets: Vec<usize> = (10..18)
        .map(|node| net.add_device(Canopen, 2, node))
        .collect();
    net.run(1500);
    net.send(2, 0, "01 00");

    let clients = clients.as_flattened();
    for (n, (&client, &target)) in (0..).zip(clients.iter().zip(&targets)) {
        net.device(target).entries.insert(DATA, pattern(6000, n));
        let job = match n % 2 {
            0 => read(2, 10 + n, DATA),
            _ => write(2, 10 + n, Address::new(DATA.index, 2), &pattern(6000, n)),
        };
        net.device(client).begin(1, job);
    }
    net.record();
    let (mut most, mut words) = (0, Vec::new());
    while clients.iter().any(|&client| net.outcome(client).is_none()) {
        let word = 1 + words.len() as u16;
        net.send(2, 0x181, &format!("{:04X}", word.swap_bytes()));
        words.push(word);
        net.run(CYCLE / 1000);
        most = most.max(net.gateway(gateway).routed_transfers());
    }
    assert_eq!(most, 8);
    for (n, (&client, &target)) in (0..).zip(clients.iter().zip(&targets)) {
        let data = match (net.finish(client).unwrap(), n % 2) {
            (data, 0) => data,
            _ => net.device(target).entries[&Address::new(DATA.index, 2)].clone(),
        };
        assert!(data == pattern(6000, n), "client {n}");
    }

    let socs: Vec<_> = net
        .powerlink(1)
        .filter(|(_, it)| it[0] == 1)
        .map(|it| it.0)
        .collect();
    assert!(
        socs.windows(2)
            .all(|it| it[1].since(it[0]) == Duration::from_micros(CYCLE))
    );
    let responses = net.powerlink(1).filter(|(_, it)| it[..3] == [4, 255, 1]);
    let carried: Vec<u16> = responses
        .map(|(_, it)| u16::from_le_bytes([it[10], it[11]]))
        .collect();
    assert!(words.len() > 200 && carried == words, "{carried:?}");
    assert_eq!(net.members[gateway].wire().faults, [""; 0]);
    assert_eq!(net.members[mn].wire().faults, [""; 0]);
}
