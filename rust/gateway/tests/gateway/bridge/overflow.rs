//! A fast FD bus in front of a classic one that cannot keep up.

use fieldspan_canopen::CanFrame;
use fieldspan_rigs::dialogue::frame;
use fieldspan_rigs::gateway::net::{FD, Net};

use super::setup::*;

fn pdo(number: u32) -> CanFrame {
    CanFrame::new(0x189 + number % 4, &u64::from(number).to_le_bytes()).with_flags(FD)
}

#[test]
fn nmt_sync_and_emcy_go_first() {
    bridge().play(
        "busy; 1/189##101; 1/709##105; 1/189##102
         1/089##1_00000000_1023_03_0000000000_1000_000000000000; 1/080##1; 1/000##10205
         ready -> 000#0205 080# 089#1023030000000000 709#05 189#01 189#02
         1/189##103 -> 189#03",
    );
}

#[test]
fn no_flood_pushes_out_a_command_or_an_emergency() {
    for flood in ["189##10102030405060708", "709##105", "080##1"] {
        let mut rig = bridge();
        rig.play("busy; 1/000##10205; 1/089##1_00000000_1023_03_0000000000_1000_000000000000");
        (0..3000).for_each(|_| rig.receive(1, &frame(flood)));
        let alarm = frame("0FF##1_00001505_1081_11_0000000000_1000_000000000000");
        assert_eq!(rig.take(), [(1, alarm)]);
        rig.perform("ready");
        let sent = rig.take();
        assert_eq!(sent[0].1, frame("000#0205"));
        for emergency in ["089#1023030000000000", "0FF#1081110000000000"] {
            assert!(sent.contains(&(0, frame(emergency))));
        }
        assert_eq!(sent.len() as u64 - 3 + value(&rig, 0, "2301:01"), 3000);
        assert_eq!(rig.count_logged("0/bridge: this bus cannot keep up"), 1);
        rig.play(
            "+1000ms -> 1/0FF##1_00001505_0000_00_0000108100_0000_000000000000 0FF#0000_00_0000108100",
        );
    }
}

#[test]
fn a_bus_that_returns_gets_nothing_old() {
    let mut rig = bridge();
    rig.play("busy; 1/000##10105; 1/205##10F00; +1100ms; 1/205##10600");
    rig.perform("ready");
    let sent = rig.take();
    let kept = sent.iter().filter(|(_, frame)| frame.id & 0x7F != 0x7F);
    assert!(kept.eq(&[(0, frame("205#0600"))]));
    assert_eq!(value(&rig, 0, "2301:01"), 2);
}

#[test]
fn on_timed_buses_each_frame_arrives_in_order_or_is_counted() {
    let mut net = Net::pair(classic(), fd());
    for number in 0..4000 {
        net.queue(1, pdo(number));
        if number % 100 == 0 {
            net.queue(1, frame("080##1"));
        }
    }
    net.run(3000);
    let heard = net.heard(0);
    let pdos = heard.iter().filter(|frame| frame.id >> 4 == 0x18);
    let numbers: Vec<_> = pdos
        .map(|frame| u32::from_le_bytes(*frame.data.first_chunk().unwrap()))
        .collect();
    let dropped = net.value(0, 0, "2301:01");
    assert!(dropped > 0 && numbers.is_sorted() && numbers.last() == Some(&3999));
    assert_eq!(numbers.len() as u64 + dropped, 4000);
    assert_eq!(heard.iter().filter(|frame| frame.id == 0x80).count(), 40);
}
