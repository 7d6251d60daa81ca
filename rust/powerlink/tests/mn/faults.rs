//! Lost and replaced nodes, a second MN, stalls, bad frames and signalled errors.

use fieldspan_od::{Health, Instant};
use fieldspan_powerlink::NmtState::*;
use fieldspan_powerlink::mn::ManagerEvent;
use fieldspan_powerlink::{ErrorEntry, ErrorMode, Rejection};
use fieldspan_rigs::hex;
use fieldspan_rigs::powerlink::segment::*;
use fieldspan_rigs::powerlink::{Call, Rig};

const LOST: &str = "node 1 is lost: it does not answer its PReq";

fn running(values: &[(u16, u8, u64)]) -> Segment {
    let mut wire = Segment::running(&Plan::new(2, 2000, 2).with(values));
    wire.events();
    wire
}

#[test]
fn a_node_survives_one_lost_pres_and_rejoins_after_more() {
    let mut wire = running(&[]);
    for (millis, lost, faults) in [(2, 1, vec![]), (300, 3, vec![LOST])] {
        wire.plug(1, false);
        wire.run(millis);
        wire.plug(1, true);
        wire.run(30);
        assert_eq!(
            (wire.read(MN, 0x1C07, 1), wire.faults()),
            (lost, faults.iter().map(|it| it.to_string()).collect())
        );
        assert_eq!((wire.state(MN), wire.state(2)), (Operational, Operational));
    }
    wire.boot();
    wire.assert_data_flows(2, 2);
}

#[test]
fn a_replacement_with_another_address_is_configured() {
    let mut wire = running(&[]);
    wire.stations.remove(&1);
    wire.add(101, 1, Rig::device(&[]));
    wire.boot();
    assert_eq!(wire.faults(), [LOST]);
    wire.set_inputs(MN, &[5, 6]);
    wire.run(4);
    assert_eq!(wire.outputs(101, 2), [5, 6]);
}

#[test]
fn the_loss_of_a_mandatory_node_can_stop_or_reset_all() {
    for (startup, state) in [
        (0x840, (Operational, Stopped)),
        (0x810, (PreOperational1, PreOperational1)),
    ] {
        let mut wire = running(&[(0x1F80, 0, startup)]);
        wire.plug(1, false);
        wire.run(500);
        assert_eq!((wire.state(MN), wire.state(2)), state);
    }
}

#[test]
fn data_goes_stale_even_without_a_threshold() {
    let mut wire = running(&[(0x1C09, 1, 0)]);
    wire.plug(1, false);
    wire.run(6);
    assert_eq!(
        wire.faults(),
        ["the data of node 1 is not valid: its PRes has stopped coming"]
    );
}

#[test]
fn a_second_mn_keeps_silent_until_the_first_is_gone() {
    let mut wire = running(&[]);
    wire.add(241, MN, Plan::new(2, 2000, 2).device());
    wire.run(500);
    assert!(wire.frames(&[(11, 241)]).is_empty());
    let said: Vec<_> = wire.stations[&241]
        .device
        .events
        .iter()
        .map(|it| it.to_string())
        .collect();
    assert_eq!(
        said[1..],
        ["keeps silent: another MN is at work at 02:00:00:00:00:f0"]
    );
    wire.plug(MN, false);
    wire.run(100);
    wire.boot();

    // Two running networks are joined: both give way, and one comes back.
    wire.plug(MN, true);
    wire.run(2000);
    let states = [wire.state(MN), wire.state(241)];
    assert!(
        states.contains(&NotActive) && states.contains(&Operational),
        "{states:?}"
    );
}

#[test]
fn a_stall_costs_cycles_but_not_the_grid() {
    let mut wire = running(&[]);
    let beat = wire.frames(&[(14, 1)]).last().unwrap().0;
    wire.now = beat + 3_500_000;
    wire.log.clear();
    wire.run(20);
    assert!(
        wire.frames(&[(14, 1)])
            .iter()
            .all(|it| (it.0 - beat).is_multiple_of(2_000_000))
    );
    assert_eq!((wire.read(MN, 0x1C02, 1), wire.state(MN)), (1, Operational));
}

#[test]
fn timeouts_that_outgrow_the_cycle_restart_the_network() {
    let mut wire = running(&[(0x1F92, 1, 3_000_000), (0x1C09, 1, 0)]);
    wire.plug(1, false);
    wire.run(20);
    assert!(wire.events().contains(&ManagerEvent::CycleOverrun));
    assert_eq!(wire.state(MN), PreOperational1);
}

#[test]
fn bad_frames_are_counted_and_change_no_data() {
    let mut wire = running(&[]);
    let mn = wire.stations.get_mut(&MN).unwrap();
    let (node, device) = (&mut mn.node, &mut mn.device);
    let pres =
        |mac: &str, rest: &str| hex(&format!("01111e000002 0200000000{mac} 88ab 04 ff {rest}"));
    let now = node.next_deadline();
    node.poll(now, device);
    assert_eq!(device.sent.last().unwrap()[14..16], [3, 1]);
    device.calls.clear();
    for (frame, why) in [
        (pres("01", "01 fd 01 00 00 00 0200 ee"), Rejection::Short),
        (
            pres("01", &format!("01 fd 01 00 00 00 2500 {}", "ee".repeat(37))),
            Rejection::Oversized,
        ),
        (
            pres(
                "01",
                &format!("01 fd 01 00 00 00 0200 {}", "ee".repeat(1491)),
            ),
            Rejection::Oversized,
        ),
        (
            pres("09", "01 fd 01 00 00 00 0200 eeee"),
            Rejection::WrongNode,
        ),
        (
            pres("09", "09 fd 01 00 00 00 0200 eeee"),
            Rejection::WrongNode,
        ),
        (
            pres("02", "02 fd 01 00 00 00 0200 eeee"),
            Rejection::Unasked,
        ),
        (
            hex("01111e000001 020000000002 88ab 01 ff 02"),
            Rejection::WrongNode,
        ),
    ] {
        let before = node.rejected(why);
        node.receive(now, &frame, device);
        assert_eq!(
            (node.rejected(why), &device.calls[..]),
            (before + 1, &[][..]),
            "{why:?}"
        );
    }
    node.receive(now, &pres("01", "01 fd 01 00 00 00 0200 1122"), device);
    node.receive(now, &pres("01", "01 fd 01 00 00 00 0200 eeee"), device);
    assert_eq!(node.rejected(Rejection::Unasked), 2);
    node.receive(now, &pres("02", "02 fd 00 00 00 00 0200 eeee"), device);
    assert!(
        device.calls.contains(&Call::Health(2, Health::Lost)),
        "RD is clear"
    );
    assert_eq!(wire.outputs(MN, 4), [0x11, 0x22, 0, 0]);
}

#[test]
fn damaged_frames_never_stall_the_mn() {
    let mut wire = Segment::running(&Plan::new(2, 2000, 2));
    let frames: Vec<_> = wire
        .log
        .iter()
        .map(|it| it.1.clone())
        .filter(|it| it[16] != MN)
        .collect();
    let mut generator = fieldspan_rigs::Random::new(1);
    let mut random = |limit| generator.below(limit);
    for round in 0..20_000 {
        let mut frame = frames[random(frames.len())].clone();
        (0..2).for_each(|_| frame[14 + random(20)] = random(256) as u8);
        frame.truncate(frame.len() - random(2) * random(50));
        wire.act(MN, |node, now, device| {
            node.receive(now, &frame, device);
            assert_ne!(node.next_deadline(), Instant::NEVER);
        });
        wire.run(u64::from(round % 10 == 0));
    }
    wire.run(17_000);
    wire.command(0x2A, MN).unwrap();
    wire.boot();
    wire.assert_data_flows(2, 2);
}

#[test]
fn each_signalled_error_arrives_once_and_in_order() {
    let mut wire = running(&[(0x1F81, 2, 0x107)]);
    for id in [1, 2] {
        let entry = |mode, code| ErrorEntry::new(mode, 402, code, [id; 8]);
        let events = (1..=10).map(|code| entry(ErrorMode::Event, code));
        let lasting = [
            entry(ErrorMode::Active, 0x2310),
            entry(ErrorMode::Cleared, 0x2310),
        ];
        let raised: Vec<_> = events.chain(lasting).collect();
        for &entry in &raised {
            wire.act(id, |node, _, device| node.report_error(entry, device));
        }
        let time = wire.stations[&id].node.net_time();
        wire.run(300);
        let expected = raised.iter().map(|&entry| ManagerEvent::NodeError {
            node: id,
            entry: ErrorEntry { time, ..entry },
        });
        let mut events = wire.events();
        events.retain(|event| !matches!(event, ManagerEvent::NodeGood { .. }));
        assert_eq!(events, expected.collect::<Vec<_>>());
    }
}
