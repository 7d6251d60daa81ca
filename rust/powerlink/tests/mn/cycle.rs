//! The frames of a cycle and their timing.

use fieldspan_powerlink::mn::timing::{Overhead, Poll, shortest_cycle};
use fieldspan_powerlink::{NetTime, NmtState};
use fieldspan_rigs::hex;
use fieldspan_rigs::powerlink::assert_frame;
use fieldspan_rigs::powerlink::segment::*;

const OVERHEAD: Overhead = Overhead {
    soc_to_preq_ns: 1000,
    own_pres_bytes: None,
    mtu: 300,
    asnd_latency_ns: 0,
};

#[test]
fn one_cycle_byte_by_byte() {
    let own_pres = [
        (0x1A01, 0, 1),
        (0x1A01, 1, 0x0008_0000_0003_A040),
        (0x1800, 2, 0x21),
    ];
    let mut plan = Plan::new(1, 2000, 2).with(&own_pres);
    plan.files.insert(
        1,
        file(&[configuration(2000, 2), vec![(0x1400, 2, 0x20)]].concat()),
    );
    let mut wire = Segment::running(&plan);
    wire.set_inputs(MN, &[0x11, 0x22, 0x33]);
    wire.act(MN, |node, now, _| {
        node.set_net_time(
            now,
            NetTime {
                seconds: 0x1234,
                nanoseconds: 0,
            },
        )
    });
    wire.log.clear();
    wire.run(4);
    let frames: Vec<_> = wire
        .log
        .iter()
        .map(|it| it.1.clone())
        .skip_while(|it| it[14] != 1)
        .collect();
    assert_eq!(
        frames[0][..17],
        hex("01111e000001 0200000000f0 88ab 01 ff f0")
    );
    assert_eq!(frames[0][20..24], hex("34120000"));
    assert_eq!(frames[1][..6], hex("020000000001"));
    assert_frame(Some(frames[1].clone()), "03 01 f0 00 01 00 21 00 0200 1122");
    assert_frame(Some(frames[3].clone()), "04 ff f0 fd 01 00 00 00 0100 33");
    assert_frame(Some(frames[4].clone()), "05 ff f0 fd 00 00 00 00 20");
}

#[test]
fn ten_nodes_run_at_400_us_without_drift() {
    let mut wire = Segment::running(&Plan::new(10, 400, 32));
    wire.log.clear();
    wire.run(200);
    let socs = wire.frames(&[(14, 1)]);
    let relative = |frame: &[u8]| u64::from_le_bytes(frame[28..36].try_into().unwrap());
    assert_eq!(socs.len(), 500);
    for (n, (time, frame)) in (0..).zip(&socs) {
        assert_eq!(
            (time - socs[0].0, relative(frame) - relative(&socs[0].1)),
            (n * 400_000, n * 400)
        );
    }
    assert_eq!(
        socs.iter().filter(|it| it.1[18] & 0x40 != 0).count(),
        250,
        "PS"
    );
    wire.assert_data_flows(10, 32);
    assert_eq!(wire.faults(), [""; 0]);
}

#[test]
fn the_shortest_cycle_is_one_that_works() {
    let poll = Poll {
        preq_bytes: 104,
        pres_bytes: 104,
        ..Poll::default()
    };
    let cycle = shortest_cycle([poll; 8].into_iter(), OVERHEAD).as_micros();
    // 16 frames of 152 bytes on the wire, 2 of 84 and one of 338 take 235.04 us.
    assert_eq!(cycle, 240);
    let mut wire = Segment::running(&Plan::new(8, cycle, 104));
    wire.assert_data_flows(8, 104);
    assert_eq!(wire.read(MN, 0x1C02, 1), 0);

    let shared = (0..8).map(|n| Poll {
        multiplexed_cycle: n % 2 + 1,
        ..poll
    });
    assert_eq!(
        shortest_cycle(shared, OVERHEAD),
        shortest_cycle([poll; 4].into_iter(), OVERHEAD)
    );
}

#[test]
fn multiplexed_nodes_have_one_cycle_of_each_round() {
    let mut plan = Plan::new(3, 2000, 2).with(&[(0x1F98, 7, 3)]);
    for (id, cycle) in [(2, 1), (3, 3)] {
        plan = plan.with(&[(0x1F81, id, 0x20F), (0x1F9B, id, cycle)]);
        plan.files.insert(
            id,
            file(&[configuration(2000, 2), vec![(0x1F98, 7, 3)]].concat()),
        );
    }
    let mut wire = Segment::running(&plan);
    wire.run(10);
    wire.log.clear();
    wire.run(120);
    let mark = |(_, frame): &(u64, Vec<u8>)| match (frame[14], frame[18]) {
        (1, flags) => Some(if flags & 0x80 == 0 { '|' } else { '!' }),
        (4, 0x01) => Some('c'),
        (4, 0x21) => Some(char::from(b'0' + frame[16])),
        _ => None,
    };
    let marks: String = wire.log.iter().filter_map(mark).collect();
    assert!(marks.contains(&"|c2|c|c3!c2!c!c3".repeat(9)), "{marks}");
    wire.assert_data_flows(3, 2);
    assert_eq!(wire.read(3, 0x1C0D, 1), 0);
    assert!(
        wire.stations[&3]
            .device
            .events
            .iter()
            .all(|event| !event.is_fault())
    );
}

#[test]
fn an_async_only_node_is_never_polled_and_still_supervised() {
    let mut wire = Segment::running(&Plan::new(2, 2000, 2).with(&[(0x1F81, 2, 0x107)]));
    wire.run(1000);
    assert!(wire.frames(&[(14, 3), (15, 2)]).is_empty());
    assert_eq!((wire.read(MN, 0x1F8E, 2), wire.faults()), (0xFD, vec![]));
    wire.plug(2, false);
    wire.run(150);
    assert_eq!(
        wire.faults(),
        ["node 2 is lost: it does not answer a StatusRequest"]
    );
    assert_eq!(wire.read(MN, 0x1C15, 2), 2);
}

#[test]
fn a_node_hears_another_directly() {
    let mut plan = Plan::new(2, 2000, 2);
    let cross = vec![
        (0x1401, 1, 1),
        (0x1601, 1, 0x0008_0008_0003_A4C0),
        (0x1601, 0, 1),
    ];
    plan.files
        .insert(2, file(&[configuration(2000, 2), cross].concat()));
    let mut wire = Segment::running(&plan);
    wire.set_inputs(1, &[0x11, 0x22]);
    wire.run(4);
    assert_eq!(wire.outputs(2, 3), [0, 0, 0x22]);
}

#[test]
fn an_mn_in_basic_ethernet_sends_no_cycle() {
    let mut wire = Segment::of(&Plan::new(1, 2000, 2).with(&[(0x1F80, 0, 0x2000)]));
    wire.run(100);
    assert_eq!(
        (wire.state(MN), wire.log.len()),
        (NmtState::BasicEthernet, 0)
    );
}
