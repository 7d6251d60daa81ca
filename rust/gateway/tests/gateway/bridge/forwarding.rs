//! The frames that cross as they are, and EMCY.

use fieldspan_canopen::CanFrame;
use fieldspan_gateway::builder::{PortBuilder, configuration};
use fieldspan_gateway::{Gateway, Protocol};
use fieldspan_od::Instant;
use fieldspan_rigs::Random;
use fieldspan_rigs::dialogue::{Dialogue, frame};
use fieldspan_rigs::gateway::{gateway, link};

use super::setup::*;

#[test]
fn frames_cross_whatever_the_gateways_own_state() {
    for state in ["80", "01", "02"] {
        bridge().play(&format!(
            "000#{state}00 -> 1/000##1{state}00
             000#0109 -> 1/000##10109; 1/000##18105 -> 000#8105
             080# -> 1/080##1; 1/080##1 -> 080#
             100#010203040506 -> 1/100##1010203040506; 1/100##1060504030201 -> 100#060504030201
             705#05 -> 1/705##105; 1/709##17F -> 709#7F
             185#0102030405060708 -> 1/185##10102030405060708; 1/189##1AA -> 189#AA
             1/189##0BB -> 189#BB; 1/189#CC -> 189#CC; 205# -> 1/205##1
             7E5#0401000000000000 -> 1/7E5##10401000000000000
             18FF0001#01 -> 1/18FF0001##101; 1/00000185##102 -> 00000185#02
             085#1023030102030405 -> 1/085##1_00002D01_1023_03_0102030405_1000_000000000000"
        ));
    }
}

#[test]
fn emergencies_are_converted_both_ways() {
    bridge().play(
        "1/089##1_0100_9201_1023_03_0102030405_1200_112233445566 -> 089#1023_03_0102030405
         // The status says that the error has gone.
         1/089##1_0100_9201_1023_00_0102030405_0200_112233445566 -> 089#0000_00_0102030405
         085#0000_00_0000000000 -> 1/085##1_0000_2D01_0000_00_0000000000_0000_000000000000
         085#3081_11 -> 1/085##1_0000_2D01_3081_11_0000000000_1000_000000000000",
    );
    bridge_of(classic(), fd().set(0x2008, 0, 1)).play(
        "1/089##1_0000_9201_03_1023_0102030405_1000_000000000000 -> 089#1023_03_0102030405
         085#3081_11_0102030405 -> 1/085##1_0000_2D01_11_3081_0102030405_1000_000000000000",
    );
}

#[test]
fn what_has_no_form_on_the_other_side_is_counted() {
    let mut rig = bridge();
    rig.play("1/189##1_010203040506070809000000; 1/709##1_050000000000000000000000; 185#R")
        .logged("frame 189h has no form on the other side");
    assert_eq!([0, 1].map(|port| value(&rig, port, "2301:02")), [1, 2]);
}

#[test]
fn a_long_pdo_is_split_by_the_gateways_own_pdos() {
    let classic = classic()
        .tpdo(0, 0x205, &[0xA440_0140])
        .tpdo(1, 0x305, &[0xA200_0320])
        .link(link(2, "A8C0:01", "A440:01", 64))
        .link(link(2, "A680:03", "A200:03", 32));
    let mut rig = bridge_of(classic, fd().rpdo(0, 0x189, &[0xA8C0_0140, 0xA680_0320]));
    rig.play(
        "000#0100 -> ...
         1/189##1_0102030405060708_090A0B0C -> 205#0102030405060708 305#090A0B0C",
    );
    assert_eq!(value(&rig, 1, "2301:02"), 0);
}

#[test]
fn a_port_without_a_data_bit_rate_does_not_switch() {
    let mut file = configuration(&[classic(), fd()]);
    let rate = file
        .windows(4)
        .position(|at| at == 2_000_000u32.to_le_bytes())
        .unwrap();
    file[rate..rate + 4].fill(0);
    let end = file.len() - 4;
    let crc = !file[..end].iter().fold(!0u32, |crc, &byte| {
        (0..8).fold(crc ^ u32::from(byte), |crc, _| {
            (crc >> 1) ^ ((crc & 1) * 0xEDB8_8320)
        })
    });
    file[end..].copy_from_slice(&crc.to_le_bytes());
    let mut rig = Dialogue::new(Box::new(Gateway::new()));
    rig.device.load(&file).unwrap();
    rig.device.start(Instant::ZERO, &mut rig.wire);
    assert!(rig.take().contains(&(1, frame("77F##000"))));
    rig.play("185#01 -> 1/185##001; 1/189##102 -> 189#02");
}

#[test]
fn the_network_is_reset_at_power_up_if_asked() {
    let resets = |classic, fd| {
        let mut rig = Dialogue::new(Box::new(Gateway::new()));
        rig.device.load(&configuration(&[classic, fd])).unwrap();
        rig.device.start(Instant::ZERO, &mut rig.wire);
        let mut sent = rig.take();
        sent.retain(|(_, frame)| frame.id == 0);
        sent
    };
    assert_eq!(resets(classic(), fd()), []);
    assert_eq!(
        resets(classic().set(0x2300, 2, 1), fd().set(0x2300, 2, 1)),
        [(0, frame("000#8200")), (1, frame("000##18200"))]
    );
}

#[test]
fn sync_is_produced_on_all_ports_at_once_and_only_once() {
    let producer = |port: PortBuilder| {
        port.set(0x1005, 0, 0x4000_0080)
            .set(0x1006, 0, 10_000)
            .set(0x1019, 0, 2)
    };
    for fd in [fd().set(0x1019, 0, 2), producer(fd())] {
        gateway(&[producer(classic()), fd]).play(
            "+9999us; +1us -> 080#01 1/080##101; +10ms -> 080#02 1/080##102; +10ms -> 080#01 1/080##101",
        );
    }
}

#[test]
fn time_that_the_gateway_repeats_does_not_circle() {
    let both = 0xC000_0100;
    let mut rig = bridge_of(classic().set(0x1012, 0, both), fd().set(0x1012, 0, both));
    rig.perform("100#010000000100");
    assert!((1..=3).contains(&rig.take().len()));
    rig.play("+100ms");
}

#[test]
fn an_unbridged_port_is_left_out() {
    let apart = PortBuilder::new(Protocol::Canopen, 3, 1);
    gateway(&[classic(), fd(), apart]).play("185#01 -> 1/185##101; 2/185#02; 2/000#0100");
}

#[test]
fn no_noise_brings_an_fd_frame_to_a_classic_port() {
    let mut rig = gateway(&[
        classic().set(0x2300, 3, 1),
        fd(),
        side(Protocol::Canopen, 3, 0x7D),
    ]);
    let mut random = Random::new(3);
    let mut crossed = 0;
    for _ in 0..30_000 {
        let port = random.below(3);
        let base = [0, 0x80, 0x100, 0x180, 0x580, 0x580, 0x600, 0x600, 0x700][random.below(9)];
        let node = [0, 3, 5, 9, 0x7E, 0x7F][random.below(6)];
        let mut data: Vec<u8> = (0..64).map(|_| random.below(3) as u8).collect();
        data[0] = [0, 5, 9, 0x7F, 0x21, 0x40, 0x60, 0xA4, 0xC6, 0x80][random.below(10)];
        data[1] = [1, 2, 3, 4, 6, 7, 8, 0x11, 0x13, 0x7F][random.below(10)];
        let len = [0, 1, 2, 8, 8, 8, 12, 20, 64][random.below(9)];
        let flags = [0, 0, 0, CanFrame::FD, CanFrame::REMOTE][random.below(5)];
        // Resets take long, and would keep wiping out what the noise has built up.
        if base + node != 0 || data[0] < 0x80 {
            rig.receive(
                port,
                &CanFrame::new(base + node, &data[..len]).with_flags(flags),
            );
        }
        match random.below(40) {
            0 => rig.wire.room[port] = Some(random.below(3)),
            1..4 => rig.perform(&format!("{port}/ready")),
            4 => rig.advance(1000 * random.below(3000) as u64),
            _ => {}
        }
        for (port, frame) in rig.take() {
            crossed += 1;
            match port {
                1 => assert!(frame.is_fd() && !frame.is_remote(), "{frame:?}"),
                _ => assert!(
                    frame.flags & !CanFrame::REMOTE == 0 && frame.len <= 8,
                    "{frame:?}"
                ),
            }
        }
    }
    assert!(crossed > 10_000);
}
