//! The manager's software check and program download.

use fieldspan_canopen::CanFrame;
use fieldspan_rigs::canopen::Rig;

use crate::manager::{FOUND, PROBE, manager};

const SOFTWARE: &str = "605#40_561F01_00000000";
const OLD: &str = "585#43_561F01_01000000";
const NEW: &str = "585#43_561F01_02000000";
const CONTROL: &str = "605#40_511F01_00000000";
const RUNS: &str = "585#4F_511F01_01000000";
const RESTS: &str = "585#4F_511F01_00000000";
const OBEYED: &str = "585#60_511F01_00000000";
const STATUS: &str = "605#40_571F01_00000000";
const IDLE: &str = "585#43_571F01_00000000";
const STOP: &str = "605#2F_511F01_00000000";
const CLEAR: &str = "605#2F_511F01_03000000";
const START: &str = "605#2F_511F01_01000000";
const IMAGE: &str = "605#27_501F01_C0FFEE00";
const TAKEN: &str = "585#60_501F01_00000000";

fn question() -> String {
    format!("705#00 -> {PROBE}; {FOUND} -> 000#8005 {SOFTWARE}")
}

/// Has just asked node 5 for its software.
fn checking(values: &str) -> Rig {
    let mut rig = manager(&format!(
        "1F81:05=65000000 1F55:05=02000000 1F58:05=C0FFEE {values}"
    ));
    rig.play(&question());
    rig
}

/// From an outdated, stopped program to the question whether the flash is clear.
fn clearing() -> String {
    format!("{OLD} -> {CONTROL}; {RESTS} -> {CLEAR}; {OBEYED} -> {STATUS}")
}

#[test]
fn the_right_software_is_left_alone_and_started_if_need_be() {
    checking("1F81:05=25000000").play(&format!("{NEW} -> 000#0105"));
    checking("").play(&format!("{NEW} -> {CONTROL}; {RUNS} -> 000#0105"));
    checking("").play(&format!("{NEW} -> {CONTROL}; {RESTS} -> {START}"));
}

#[test]
fn statuses_g_and_h() {
    manager("1F81:05=25000000")
        .play(&format!("705#00 -> {PROBE}; {FOUND} -> 000#8005"))
        .logged("[boot status G]");
    checking("1F81:05=25000000")
        .play(&format!(
            "{OLD}; 2401:05?48; 2403:05?1F560100; 2404:05?2; 2405:05?1"
        ))
        .logged("its software (1F56:01) is 00000001h, expected 00000002h [boot status H]");
    checking("").play(&format!("1F81:05=75; {OLD}; 2401:05?48"));
}

#[test]
fn the_whole_update() {
    checking("")
        .play(&format!(
            "{OLD} -> {CONTROL}; {RUNS} -> {STOP}; {OBEYED} -> {CONTROL}
             {RUNS}; +99ms; +1ms -> {CONTROL}; {RESTS} -> {CLEAR}; {OBEYED} -> {STATUS}
             585#43_571F01_02000000 -> {IMAGE}; {TAKEN} -> {STATUS}
             585#43_571F01_01000000; +100ms -> {STATUS}; {IDLE} -> {SOFTWARE}
             {NEW} -> {START}; {OBEYED} -> {CONTROL}; {RUNS} -> {PROBE}
             {FOUND} -> 000#8005 {SOFTWARE}; {NEW} -> {CONTROL}; {RUNS} -> 000#0105"
        ))
        .logged("node 5 gets a new program (3 bytes)")
        .logged("node 5 runs the expected program");
}

#[test]
fn a_node_may_reboot_into_a_boot_loader_of_another_type() {
    let loader = "585#43_001000_00000000";
    checking("1F84:05=92010200")
        .play(&format!(
            "{OLD} -> {CONTROL}; {RUNS} -> {STOP}; 705#00 -> {PROBE}; {loader} -> 000#8005 {SOFTWARE}
             {}; {IDLE} -> {IMAGE}; {TAKEN} -> {STATUS}; {IDLE} -> {SOFTWARE}; {NEW} -> {START}
             {}; {NEW} -> {CONTROL}; {RUNS} -> {PROBE}; {loader}",
            clearing(),
            question()
        ))
        .logged("[boot status C]");
}

#[test]
fn no_program_is_cleared_without_a_new_one() {
    checking("1F58:05=").play(&format!("{OLD}; 2401:05?49; 2403:05?1F580501"));
}

#[test]
fn a_bad_image_is_not_started_and_is_given_up_on() {
    let mut rig = checking("");
    for _ in 0..5 {
        rig.play(&clearing())
            .play(&format!(
                "{IDLE} -> {IMAGE}; {TAKEN} -> {STATUS}; 585#43_571F01_06000000"
            ))
            .play(&question());
    }
    rig.logged("its flash status (1F57:01) is 00000006h, expected 00000000h [boot status I]")
        .play(OLD)
        .logged("after several tries")
        .play("1F25:05=666E6F63 -> 000#8205")
        .play(&question())
        .play(&clearing())
        .play(&format!(
            "{IDLE} -> {IMAGE}; {TAKEN} -> {STATUS}; {IDLE} -> {SOFTWARE}; {OLD}"
        ))
        .logged("its new software (1F56:01) is 00000001h, expected 00000002h");
}

fn large_image() -> (Vec<u8>, Rig) {
    let image: Vec<u8> = (0..20_000u32).map(|n| ((n * n) >> 3) as u8).collect();
    let text: String = image.iter().map(|byte| format!("{byte:02X}")).collect();
    let mut rig = checking(&format!("1F58:05={text}"));
    rig.play(&clearing())
        .play(&format!("{IDLE} -> 605#C6_501F01_204E0000"));
    (image, rig)
}

#[test]
fn a_large_image_goes_in_blocks_and_lost_segments_are_sent_again() {
    let (image, mut rig) = large_image();
    rig.perform("585#A0_501F01_7F000000");
    let mut arrived = Vec::new();
    while arrived.len() < image.len() {
        let block = rig.take();
        let kept = &block[..block.len().min(100)];
        arrived.extend(kept.iter().flat_map(|(_, frame)| frame.data[1..8].to_vec()));
        rig.receive(
            0,
            &CanFrame::new(0x585, &[0xA2, kept.len() as u8, 127, 0, 0, 0, 0, 0]),
        );
    }
    assert_eq!(arrived[..image.len()], image);
    assert_eq!(rig.take()[0].1.data[0], 0xC1 | 6 << 2);
    rig.play(&format!("585#A1_00000000000000 -> {STATUS}"));
}

#[test]
fn a_node_without_block_transfer_gets_segments() {
    let (image, mut rig) = large_image();
    rig.play("585#80_501F01_01000405 -> 605#21_501F01_204E0000")
        .perform(TAKEN);
    for part in image.chunks(7) {
        let [(_, segment)] = rig.take()[..] else {
            panic!("one segment is due")
        };
        assert_eq!(&segment.data[1..=part.len()], part);
        rig.receive(
            0,
            &CanFrame::new(0x585, &[0x20 | segment.data[0] & 0x10, 0, 0, 0, 0, 0, 0, 0]),
        );
    }
    rig.play(&format!("+0ms -> {STATUS}"));
}

#[test]
fn an_interrupted_download_is_reported_and_repeated() {
    for (interruption, report) in [
        (
            "+30000ms -> ...",
            "the download (1F50:01) failed with 05040000h",
        ),
        (
            "705#00 -> ...",
            "it booted, so the download (1F50:01) failed",
        ),
    ] {
        large_image()
            .1
            .play(&format!(
                "585#A0_501F01_7F000000 -> ...; {interruption}; 2401:05?49"
            ))
            .logged(report)
            .play(&question())
            .play(&clearing())
            .play(&format!("{IDLE} -> 605#C6_501F01_204E0000"));
    }
}
