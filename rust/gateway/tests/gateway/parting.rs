//! What a PReq and a PRes carry before their source has spoken, and before their sender leaves.

use fieldspan_gateway::Link;
use fieldspan_gateway::builder::PortBuilder;
use fieldspan_gateway::objects::{LINK_ON_LOSS, LINK_ROUTE};
use fieldspan_od::Address;
use fieldspan_powerlink::NmtState;

use crate::managing::{Pair, linked_with};

const MN: usize = 0;
const CN: usize = 1;
const PREQ: u8 = 3;
const PRES: u8 = 4;
const ON_LOSS: u16 = 0x5AFE;
const LIVE: u16 = 0x2211;

fn with_on_loss(port: PortBuilder) -> PortBuilder {
    port.set(LINK_ON_LOSS, 1, ON_LOSS.into())
}

/// Both sides send `LIVE`.
fn running(adjust: impl Fn(PortBuilder) -> PortBuilder) -> Pair {
    let mut pair = linked_with(|it| adjust(with_on_loss(it)), |it| adjust(with_on_loss(it)));
    pair.can(MN, 0x181, "1122");
    pair.can(CN, 0x181, "1122");
    pair.run(40);
    assert_eq!(words(&pair, PREQ).last(), Some(&Some(LIVE)));
    pair.frames.clear();
    pair
}

/// The word of each such frame up to the first NMT command, if it has RD.
fn words(pair: &Pair, kind: u8) -> Vec<Option<u16>> {
    let frames = pair.frames.iter().rev();
    let since_start = frames.take_while(|it| (it[14], it[17], it[18]) != (6, 4, 0x21));
    let mut frames: Vec<_> = since_start.collect();
    frames.reverse();
    let before = frames.iter().take_while(|it| (it[14], it[17]) != (6, 4));
    let word = |it: &&Vec<u8>| (it[18] & 1 != 0).then(|| u16::from_le_bytes([it[24], it[25]]));
    before.filter(|it| it[14] == kind).map(word).collect()
}

fn write(pair: &mut Pair, side: usize, values: &[(u16, u8, u64)]) {
    let (gateway, shell) = &mut pair.sides[side];
    for &(index, sub, value) in values {
        let address = Address::new(index, sub);
        gateway.write(shell.now, 0, address, value, shell).unwrap();
    }
}

fn runs(pair: &Pair, side: usize) -> bool {
    pair.sides[side].0.powerlink(0).unwrap().state() == NmtState::Operational
}

fn is_online(pair: &Pair, side: usize) -> bool {
    let (sub, bit) = [(1, 1), (8, 16)][side];
    let status = pair.sides[side].0.read(1, Address::new(0x2010, sub));
    status.unwrap() >> bit & 1 != 0
}

/// Runs until the CN has left Operational, and checks the PReqs that it has had.
#[track_caller]
fn assert_parts(pair: &mut Pair) {
    for _ in 0..300 {
        if runs(pair, CN) {
            pair.run(1);
        }
    }
    let words = words(pair, PREQ);
    assert!(!runs(pair, CN));
    assert!(words.ends_with(&[Some(ON_LOSS); 3]), "{words:X?}");
}

#[test]
fn a_node_gets_its_values_on_loss_before_each_command_that_halts_it() {
    let multiplexed = |port: PortBuilder| {
        port.set(0x1F98, 7, 4)
            .set(0x1F81, 1, 0x207)
            .set(0x1F9B, 1, 2)
    };
    for adjust in [|port| port, multiplexed] {
        let of_node = [0x22, 0x23, 0x28, 0x29, 0x2A, 0x2B].map(|command| (command, 1));
        for (command, target) in of_node.into_iter().chain([(0x22, 255), (0x2A, 240)]) {
            let mut pair = running(adjust);
            write(
                &mut pair,
                MN,
                &[(0x1F9F, 2, command), (0x1F9F, 3, target), (0x1F9F, 1, 1)],
            );
            assert_parts(&mut pair);
        }
        let mut pair = running(adjust);
        write(&mut pair, MN, &[(0x1F9E, 0, 0x2A)]);
        assert_parts(&mut pair);
        pair.run(3000);
        assert_eq!(words(&pair, PREQ).last(), Some(&Some(LIVE)));
    }
}

#[test]
fn so_does_a_node_that_hears_but_is_not_heard() {
    let mut pair = running(|port| port);
    pair.tamper = |frame| frame[14] != PRES;
    assert_parts(&mut pair);
    let faults = &pair.sides[MN].1.faults;
    assert_eq!(faults, &["node 1 is lost: it does not answer its PReq"]);
}

#[test]
fn a_following_mn_parts_and_starts_again_however_short_the_halt() {
    for millis in [1, 500] {
        let mut pair = running(|port| port.set(0x2101, 3, 2));
        write(&mut pair, MN, &[(0x1F80, 0, 0b100)]);
        let command = |pair: &mut Pair, command| {
            let (gateway, shell) = &mut pair.sides[MN];
            let frame = fieldspan_canopen::CanFrame::new(0, &[command, 0]);
            gateway.receive_can(shell.now, 1, &frame, shell);
        };
        command(&mut pair, 0x80);
        assert_parts(&mut pair);
        command(&mut pair, 1);
        pair.run(3000);
        assert!(runs(&pair, CN));
        command(&mut pair, 0x80);
        pair.run(millis);
        command(&mut pair, 1);
        pair.run(3000);
        assert!(runs(&pair, CN), "after {millis} ms");
    }
}

#[test]
fn a_gateway_that_shuts_down_sends_its_values_on_loss_first() {
    for (side, kind) in [(MN, PREQ), (CN, PRES)] {
        let mut pair = running(|port| port);
        let (gateway, shell) = &mut pair.sides[side];
        gateway.shut_down(shell.now);
        while !pair.sides[side].0.is_shut_down() {
            pair.can(side, 0x181, "3344");
        }
        let words = words(&pair, kind);
        assert!(words.ends_with(&[Some(ON_LOSS); 3]), "{words:X?}");
    }
}

#[test]
fn rd_is_clear_until_a_held_value_has_come_from_its_source() {
    const FROM_CAN_AND_HELD: u32 = 1 << 31 | 2;
    let awaiting = |port: PortBuilder| {
        port.set(
            LINK_ROUTE,
            1,
            (FROM_CAN_AND_HELD | Link::AWAITS_SOURCE).into(),
        )
    };
    let as_own_pres = |port| awaiting(port).set(0x1800, 1, 0);
    for (mut pair, side, kind) in [
        (linked_with(awaiting, |port| port), MN, PREQ),
        (linked_with(as_own_pres, |port| port), MN, PRES),
        (linked_with(|port| port, awaiting), CN, PRES),
    ] {
        let of_side = |pair: &mut Pair| {
            pair.frames.retain(|it| it[16] == [240, 1][side]);
            let mut words = words(pair, kind);
            words.dedup();
            words
        };
        assert_eq!(of_side(&mut pair), [None]);
        pair.can(side, 0x181, "1122");
        assert_eq!(of_side(&mut pair), [None, Some(LIVE)]);
    }
}

#[test]
fn a_short_frame_or_another_version_is_a_loss() {
    let faults: [fn(&mut Vec<u8>) -> bool; 3] = [
        |frame| edit(frame, |it| it[22] = 1),
        |frame| edit(frame, |it| it[20] = 0x10),
        |frame| edit(frame, |it| it.truncate(25)),
    ];
    fn edit(frame: &mut Vec<u8>, change: fn(&mut Vec<u8>)) -> bool {
        if [PREQ, PRES].contains(&frame[14]) {
            change(frame);
        }
        true
    }
    for fault in faults {
        let mut pair = running(|port| port);
        assert!(is_online(&pair, MN) && is_online(&pair, CN));
        pair.tamper = fault;
        pair.run(40);
        for side in [MN, CN] {
            assert!(!is_online(&pair, side));
            assert_eq!(pair.sent(side, 0x201).last().unwrap().1, [0xEF, 0xBE]);
        }
    }
}
