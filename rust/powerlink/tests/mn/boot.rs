//! The boot procedure, the configuration manager and NMT commands.

use fieldspan_od::Abort;
use fieldspan_powerlink::NmtState::*;
use fieldspan_powerlink::Node;
use fieldspan_powerlink::mn::ManagerEvent::*;
use fieldspan_rigs::hex;
use fieldspan_rigs::powerlink::segment::*;
use fieldspan_rigs::powerlink::{Rig, frame};

fn plan() -> Plan {
    Plan::new(2, 2000, 2)
}

#[test]
fn a_node_is_configured_started_and_exchanges_data() {
    let mut wire = Segment::running(&Plan::new(1, 2000, 2));
    let node = 1;
    assert_eq!(
        wire.events(),
        [Configured { node }, Identified { node }, NodeGood { node }]
    );
    let commands = wire.frames(&[(14, 6), (17, 4)]);
    let commands: Vec<_> = commands.iter().map(|(_, it)| (it[15], it[18])).collect();
    assert_eq!(commands, [(255, 0x28), (1, 0x2A), (1, 0x24), (1, 0x21)]);
    assert_eq!(
        (wire.read(MN, 0x1F8E, 1), wire.read(MN, 0x1F8E, 2)),
        (0xFD, 0x1C)
    );
    wire.assert_data_flows(1, 2);
}

#[test]
fn all_239_nodes_reach_operational() {
    let mut wire = Segment::running(&Plan::new(239, 10_000, 1));
    wire.assert_data_flows(239, 1);
    assert_eq!(wire.faults(), [""; 0]);
}

#[test]
fn thirty_nodes_with_large_pdos_boot_at_once() {
    let mut wire = Segment::running(&Plan::new(30, 5000, 264));
    wire.assert_data_flows(30, 264);
    assert_eq!(wire.faults(), [""; 0]);
}

#[test]
fn a_node_with_stored_parameters_is_not_configured_again() {
    let mut wire = Segment::of(&Plan::new(1, 2000, 2));
    wire.add(1, 1, Rig::device(&configuration(2000, 2)));
    wire.boot();
    wire.assert_data_flows(1, 2);
    assert!(wire.frames(&[(14, 6), (17, 5), (25, 1)]).is_empty());
}

#[test]
fn start_up_waits_for_a_slow_link() {
    // Once where the MN is told of its link, and once where it talks into the void.
    for is_told in [true, false] {
        let mut wire = Segment::of(&plan());
        wire.plug(MN, false);
        wire.act(MN, |node, now, device| node.set_link(now, !is_told, device));
        wire.run(6000);
        assert_eq!(
            wire.state(MN),
            if is_told { NotActive } else { PreOperational1 }
        );
        wire.plug(MN, true);
        wire.act(MN, |node, now, device| node.set_link(now, true, device));
        wire.boot();
        wire.assert_data_flows(2, 2);
    }
}

#[test]
fn only_a_mandatory_node_holds_up_the_boot() {
    let mut wire = Segment::of(&Plan::new(3, 2000, 2).with(&[(0x1F81, 3, 7)]));
    (2..=3).for_each(|id| wire.plug(id, false));
    wire.run(2000);
    assert_eq!(wire.state(MN), PreOperational1);
    assert_eq!(wire.faults(), ["waits for mandatory node 2"]);
    wire.plug(2, true);
    wire.boot();
    wire.plug(3, true);
    wire.boot();
    wire.assert_data_flows(3, 2);
    assert_eq!(wire.faults(), [""; 0]);
}

#[test]
fn the_wrong_device_is_named_once_and_never_written_to() {
    for (expectation, fault) in [
        (
            (0x1F84, 1, 0x192),
            "node 1 has device type 000F0191h, but 1F84:01 expects 00000192h",
        ),
        (
            (0x1F86, 1, 5),
            "node 1 has product code 00000000h, but 1F86:01 expects 00000005h",
        ),
    ] {
        let mut wire =
            Segment::of(&plan().with(&[expectation, (0x1F80, 0, 0xA00), (0x1F81, 1, 7)]));
        wire.run(3000);
        assert_eq!(wire.faults(), [fault]);
        assert_eq!(
            (wire.state(1), wire.state(2)),
            (PreOperational2, Operational)
        );
        assert!(wire.frames(&[(14, 6), (15, 1), (17, 5)]).is_empty());
    }
}

#[test]
fn a_refused_mapping_is_reported_and_tried_ever_more_rarely() {
    let mut plan = Plan::new(1, 20_000, 2).with(&[(0x1F81, 1, 7)]);
    // The stamp comes first, so it must not be taken for proof of a whole configuration.
    plan.files.insert(
        1,
        file(&vec![(0x1020, 1, 77), (0x1600, 1, 0x0020_0000_0000_1006)]),
    );
    let mut wire = Segment::of(&plan);
    wire.run(20_000);
    let fault = "node 1 cannot be configured: 1600:01 was refused with 06040041h (cannot be mapped); \
        the value was 20000000001006h";
    assert_eq!(wire.faults(), [fault]);
    assert_eq!(
        wire.frames(&[(14, 6), (15, MN), (24, 0xC0), (30, 0x41)])
            .len(),
        5
    );
    assert_eq!(wire.state(1), PreOperational2);
}

#[test]
fn a_node_that_never_gets_ready_is_reported() {
    let mut plan = plan();
    let too_small = [configuration(2000, 40), vec![(0x1F98, 5, 36)]].concat();
    plan.files.insert(2, file(&too_small));
    let mut wire = Segment::of(&plan);
    wire.run(3000);
    assert_eq!(
        wire.faults(),
        ["node 2 is PreOperational2 and should be ReadyToOperate"]
    );
    assert_eq!(wire.state(MN), PreOperational2);
}

#[test]
fn a_stopped_node_rejoins_on_enter_pre_operational_2() {
    let mut wire = Segment::running(&plan());
    wire.command(0x22, 1).unwrap();
    wire.run(10);
    wire.log.clear();
    wire.run(1000);
    assert_eq!((wire.state(1), wire.read(MN, 0x1F8E, 1)), (Stopped, 0x4D));
    assert!(wire.frames(&[(14, 3), (15, 1)]).is_empty());
    wire.command(0x23, 1).unwrap();
    wire.boot();
    wire.assert_data_flows(2, 2);
    assert_eq!(wire.faults(), [""; 0]);
    assert!(wire.frames(&[(14, 6), (17, 4), (18, 0x28)]).is_empty());
    assert_eq!(wire.command(0x77, 1), Err(Abort::BAD_VALUE));
    assert_eq!(wire.command(0x41, 255), Err(Abort::TOO_SHORT));
    assert_eq!(wire.read(MN, 0x1F9F, 1), 0);
}

#[test]
fn the_application_can_take_each_decision() {
    let mut wire = Segment::of(&plan().with(&[(0x1F80, 0, 0x98C)]));
    for (state, command) in [
        (PreOperational1, 0x23),
        (PreOperational2, 0x24),
        (ReadyToOperate, 0x21),
    ] {
        wire.run(300);
        assert_eq!(wire.state(MN), state);
        wire.command(command, MN).unwrap();
    }
    wire.run(300);
    assert_eq!(
        (wire.state(MN), wire.state(1)),
        (Operational, ReadyToOperate)
    );
    wire.command(0x21, 255).unwrap();
    wire.boot();
    wire.command(0x2A, MN).unwrap();
    assert_eq!(wire.state(MN), NotActive);
}

#[test]
fn a_node_can_request_a_command() {
    let mut wire = Segment::running(&plan());
    wire.plug(1, false);
    let from_node = |body| [&hex("01111e000004 020000000001"), &frame(body)[12..]].concat();
    wire.inject(1, from_node("06 ff 01 02 00 39 fd 000000 0000000000000000"));
    while wire.frames(&[(14, 5), (20, 3), (21, 1)]).is_empty() {
        wire.run(1);
    }
    wire.inject(1, from_node("06 f0 01 03 22 02"));
    wire.run(10);
    assert_eq!(wire.state(2), Stopped);
}

#[test]
fn a_description_that_cannot_work_is_refused() {
    for (value, refusal) in [
        ((0x1006, 0, 60), "1006:00 was refused with 06090032h"),
        ((0x1F8B, 2, 1), "1F8B:02 was refused with 06040042h"),
        ((0x1401, 1, 1), "1401:01 was refused with 06040043h"),
        ((0x1F81, 1, 0x4007), "1F81:01 was refused with 06090030h"),
    ] {
        let outcome = Node::new().configure(MN, &mut plan().with(&[value]).device());
        assert!(
            outcome.unwrap_err().to_string().starts_with(refusal),
            "{outcome:?}"
        );
    }
}

#[test]
fn a_reset_reads_one_node_a_poll_and_keeps_the_news_of_the_link() {
    let mut wire = Segment::running(&Plan::new(3, 2000, 2));
    wire.command(0x2A, MN).unwrap();
    assert_eq!(wire.state(MN), NotActive);
    wire.act(MN, |node, now, device| node.set_link(now, false, device));
    let polls = wire.act(MN, |node, _, device| {
        (0..10).position(|_| {
            node.poll(node.next_deadline(), device);
            node.next_deadline() == fieldspan_od::Instant::NEVER
        })
    });
    // One for each node, and the next checks the cycle.
    assert_eq!(polls, Some(3));
    wire.run(100);
    assert_eq!(wire.state(MN), NotActive);
    wire.act(MN, |node, now, device| node.set_link(now, true, device));
    wire.boot();
    wire.assert_data_flows(3, 2);
}
