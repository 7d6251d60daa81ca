//! LSS: the node as a slave, the master on its own, and the manager that names spare parts.

use fieldspan_canopen::lss::{self, Failure, Identity, Master, Operation, Reply, Slave};
use fieldspan_od::{Duration, Instant};
use fieldspan_rigs::canopen::{Rig, unpowered};
use fieldspan_rigs::hex;

use crate::manager::{GIVE_UP, PROBE, manager};

const SELECT_ALL: &str = "7E5#0401000000000000";
const RELEASE: &str = "7E5#0400000000000000";
const HERE: &str = "7E4#4F00000000000000";

fn slave(values: &str) -> Rig {
    let identity = "1018:01=11000000 1018:02=22000000 1018:03=33000000 1018:04=44000000";
    unpowered(5, &format!("{identity} {values}"))
}

#[test]
fn only_the_whole_identity_selects_the_slave() {
    slave("").play(
        "start -> 705#00; 7E5#5E00000000000000
         7E5#4011000000000000; 7E5#4123000000000000; 7E5#4233000000000000; 7E5#4344000000000000
         7E5#4011000000000000; 7E5#4344000000000000; 7E5#5E00000000000000
         7E5#4011000000000000; 7E5#4122000000000000; 7E5#4233000000000000
         7E5#4344000000000000 -> 7E4#4400000000000000
         7E5#5E00000000000000 -> 7E4#5E05000000000000; 7E5#5E
         7E5#5D00000000000000 -> 7E4#5D44000000000000",
    );
}

#[test]
fn it_identifies_itself_within_ranges() {
    let ask = "7E5#4611000000000000; 7E5#4722000000000000; 7E5#4830000000000000
               7E5#4933000000000000; 7E5#4A44000000000000; 7E5#4B";
    slave("").play(&format!(
        "start -> 705#00; {ask}43000000000000; {ask}FF000000000000 -> {HERE}; 7E5#4C00000000000000"
    ));
}

#[test]
fn a_new_node_id_comes_with_the_next_reset() {
    slave("")
        .play(&format!(
            "start -> 705#00; {SELECT_ALL}; 7E5#1180000000000000 -> 7E4#1101000000000000
             7E5#1109000000000000 -> 7E4#1100000000000000
             7E5#1300050000000000 -> 7E4#1301000000000000
             7E5#1300080000000000 -> 7E4#1301000000000000
             7E5#1300030000000000 -> 7E4#1300000000000000; 7E5#15F4010000000000
             7E5#1700000000000000 -> 7E4#1700000000000000; {RELEASE}; 1018:01?11
             000#8205 -> 709#00; 1018:01?11; 000#8109 -> 709#00"
        ))
        .logged("UseBitrate { bitrate: 250000, delay_millis: 500 }")
        .logged("Store { node: 9, bitrate: Some(250000) }");
}

#[test]
fn without_an_id_it_is_silent_until_it_gets_one() {
    let mut rig = slave("2009:00=FF 1017:00=6400");
    rig.device.with(&mut rig.wire, |_, _, host| {
        fieldspan_od::Application::restore(host, fieldspan_od::Reset::Node)
    });
    rig.play(&format!(
        "start; +1000ms; 000#8100; 605#4000100000000000
         7E5#4C00000000000000 -> 7E4#5000000000000000; 7E5#5100000000800000 -> {HERE}
         7E5#5100000000050000 -> {HERE}; 7E5#5100000000040000; 7E5#5122000000000102
         7E5#5111000000000001 -> {HERE}; 7E5#5122000000000102 -> {HERE}
         7E5#5133000000000203 -> {HERE}; 7E5#5144000000000300 -> {HERE}
         7E5#1107000000000000 -> 7E4#1100000000000000; {RELEASE} -> 707#00; +100ms -> 707#7F"
    ));
}

#[test]
fn without_an_id_its_application_cannot_start_its_heartbeat() {
    let mut rig = slave("2009:00=FF");
    rig.device.with(&mut rig.wire, |node, now, host| {
        fieldspan_od::Application::restore(host, fieldspan_od::Reset::Node);
        node.start(now, host);
        node.write(now, "1017:00".parse().unwrap(), 100, host)
            .unwrap();
    });
    rig.play("+1000ms");
}

#[test]
fn a_manager_is_no_slave() {
    manager("").play(&format!("{SELECT_ALL}; 7E5#1109000000000000"));
}

/// The outcome, and the requests that it took.
fn run(
    operation: Operation,
    mut bus: impl FnMut(&[u8; 8]) -> Vec<Vec<u8>>,
) -> (Result<Reply, Failure>, Vec<u8>) {
    let (mut master, mut now, mut requests) = (Master::new(), Instant::ZERO, Vec::new());
    master.start(operation, Duration::from_millis(10));
    loop {
        master.poll(now, |_| false);
        let mut answers = Vec::new();
        master.poll(now, |request| {
            requests.extend(request);
            answers.extend(bus(request));
            true
        });
        answers.iter().for_each(|answer| master.receive(answer));
        match master.outcome() {
            Some(outcome) => return (outcome, requests),
            None if master.deadline() != Instant::NEVER => now = master.deadline(),
            None => {}
        }
    }
}

#[test]
fn the_master_s_frames() {
    let select = "4001000000000000 4102000000000000 4203000000000000 4304030201000000";
    let rate = Operation::SetBitrate(lss::bitrate_index(125_000).unwrap());
    for (operation, requests, answer, outcome) in [
        (
            Operation::SelectAll,
            "0401000000000000",
            "",
            Ok(Reply::Done),
        ),
        (
            Operation::Select([1, 2, 3, 0x0102_0304]),
            select,
            "4400000000000000",
            Ok(Reply::Done),
        ),
        (
            Operation::SetNodeId(9),
            "1109000000000000",
            "1700000000000000",
            Err(Failure::NoAnswer),
        ),
        (
            rate,
            "1300040000000000",
            "13FF070000000000",
            Err(Failure::Refused(0xFF, 7)),
        ),
        (
            Operation::ActivateBitrate { delay_millis: 500 },
            "15F4010000000000",
            "",
            Ok(Reply::Done),
        ),
        (
            Operation::ReadNodeId,
            "5E00000000000000",
            "5E09000000000000",
            Ok(Reply::NodeId(9)),
        ),
        (
            Operation::FindUnconfigured,
            "4C00000000000000",
            "5000000000000000",
            Ok(Reply::Done),
        ),
        (
            Operation::Fastscan([0; 4]),
            "5100000000800000",
            "",
            Err(Failure::NoAnswer),
        ),
    ] {
        assert_eq!(
            run(operation, |_| vec![hex(answer)]),
            (outcome, hex(requests))
        );
    }
}

#[test]
fn fastscan_finds_each_of_several_devices() {
    let identities: [Identity; 3] = [[7, 1, 0, u32::MAX], [7, 2, 5, 0], [0x8000_0001, 0, 0, 9]];
    let mut slaves = identities.map(|identity| (Slave::new(), identity));
    let mut bus = |request: &[u8; 8]| -> Vec<_> {
        let answers = slaves.iter_mut().filter_map(|(slave, identity)| {
            slave.receive(request, identity, lss::UNCONFIGURED, |_| true)
        });
        answers.map(Vec::from).collect()
    };
    for identity in identities {
        let (found, requests) = run(Operation::Fastscan([0; 4]), &mut bus);
        assert_eq!(
            (found, requests.len()),
            (Ok(Reply::Identity(identity)), 133 * 8)
        );
        assert_eq!(run(Operation::ReadIdentity, &mut bus).0, found);
        assert_eq!(run(Operation::SetNodeId(9), &mut bus).0, Ok(Reply::Done));
        assert_eq!(run(Operation::ReleaseAll, &mut bus).0, Ok(Reply::Done));
    }
    assert_eq!(
        run(Operation::Fastscan([0; 4]), &mut bus).0,
        Err(Failure::NoAnswer)
    );
}

const EXPECTED: &str = "2410:01=F401 1F85:05=11000000 1F86:05=22000000";

#[test]
fn the_manager_names_the_spare_part_for_a_missing_node() {
    manager(&format!("{EXPECTED} 1F87:05=33000000 1F88:05=44000000"))
        .play(&format!(
            "+499ms -> {PROBE} {GIVE_UP}; +1ms -> 7E5#5100000000800000
             {HERE}; +20ms -> 7E5#5111000000000001; {HERE}; +20ms -> 7E5#5122000000000102
             {HERE}; +20ms -> 7E5#5133000000000203; {HERE}; +20ms -> 7E5#5144000000000300
             {HERE}; +20ms -> 7E5#1105000000000000; 7E4#1100000000000000 -> 7E5#1700000000000000
             7E4#1701000000000000 -> {RELEASE}; 705#00 -> {PROBE}"
        ))
        .logged("node 5 has been given its node ID");
}

#[test]
fn it_does_not_guess_between_two_missing_nodes_of_a_kind() {
    let mut rig = manager(&format!(
        "{EXPECTED} 1F81:06=05000000 1F85:06=11000000 1F86:06=22000000"
    ));
    rig.perform("+5000ms");
    assert!(rig.take().iter().all(|(_, frame)| frame.id != 0x7E5));
}

#[test]
fn every_missing_node_is_compared_however_many_there_are() {
    for (kinds, searches) in [(6, false), (12, true)] {
        let values = (5..17).map(|node| {
            let product = node % kinds + 1;
            format!("1F81:{node:02X}=05000000 1F85:{node:02X}=11000000 1F86:{node:02X}={product:02X}000000 ")
        });
        let values = format!(
            "1F80:00=01000000 2410:01=F401 {}",
            String::from_iter(values)
        );
        let mut rig = unpowered(1, &values);
        rig.play("start -> 701#00").perform("+3000ms");
        let frames = rig.take();
        assert_eq!(frames.iter().any(|(_, it)| it.id == 0x7E5), searches);
    }
}
