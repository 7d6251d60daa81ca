//! Transfers that cannot finish end in an abort, and free their session.

use fieldspan_od::Instant;
use fieldspan_od::capacity::TRANSFERS;
use fieldspan_rigs::gateway::Rig;

use super::setup::*;

/// Each session in use has a deadline.
#[track_caller]
fn assert_all_free(rig: &mut Rig) {
    assert_eq!(rig.device.next_deadline(), Instant::NEVER);
}

#[test]
fn a_silent_server() {
    assert_all_free(bridge().play(
        "609#40_181001_00000000 -> ...; +999ms
         +1ms -> 1/67F##1_097F81_011810_12 589#80_181001_00000405",
    ));
    assert_all_free(bridge_of(classic().set(0x2300, 5, 50), fd()).play(
        "1/603##1_051101_011810 -> ...; +49ms
         +1ms -> 605#80_181001_00000405 1/585##1_037F01_011810_12",
    ));
}

#[test]
fn a_vanished_client() {
    assert_all_free(bridge().play(
        "609#21_002000_00010000 -> ...; 1/589##1_7F2281_000020 -> ...; +999ms
         +1ms -> 589#80_002000_00000405 1/67F##1_097F81_000020_12",
    ));
    assert_all_free(bridge().play(
        "1/603##1_050201_000020_0F00_64000000 -> ...; 585#60_002000_00000000 -> ...; +999ms
         +1ms -> 1/585##1_037F01_000020_12 605#80_002000_00000405",
    ));
}

#[test]
fn a_clients_abort_reaches_the_server() {
    assert_all_free(bridge().play(
        "1/603##1_051101_011810 -> ...; 1/603##1_057F01_011810_10 -> 605#80_181001_00000008
         609#40_181001_00000000 -> ...; 609#80_181001_00000405 -> 1/67F##1_097F81_011810_12",
    ));
}

#[test]
fn a_new_request_replaces_the_old_and_never_gets_its_answer() {
    bridge().play(
        "609#23_002001_01000000 -> 1/67F##1_090181_010020_0704_01000000
         609#23_002001_02000000 -> 1/67F##1_097F81_010020_10 1/67F##1_090182_010020_0704_02000000
         1/589##1_7F2181_010020
         1/589##1_7F7F82_010020_41 -> 589#80_002001_31000906",
    );
}

#[test]
fn a_full_session_table() {
    let mut rig = bridge();
    for node in 0x20..0x20 + TRANSFERS {
        rig.play(&format!(
            "7{node:X}#00 -> ...; 1/603##1_{node:X}1101_011810 -> 6{node:X}#40_181001_00000000"
        ));
    }
    rig.play(
        "1/603##1_051102_011810 -> 1/585##1_037F02_011810_70
         609#40_181001_00000000 -> 589#80_181001_23000A06
         5A0#43_181001_01000000 -> 1/5A0##1_033101_011810_0704_01000000
         609#40_181001_00000000 -> 1/67F##1_091181_011810",
    );
    rig.advance(1_000_000);
    assert_eq!(rig.take().len(), 2 * TRANSFERS);
    assert_all_free(&mut rig);
}

#[test]
fn a_segment_without_a_transfer() {
    assert_all_free(bridge().play(
        "1/603##1_051301_00 -> 1/585##1_037F01_000000_21; 1/603##1_057F01_011810_10
         609#60_00000000000000 -> 589#80_000000_01000405; 609#80_181001_00000405",
    ));
}

#[test]
fn a_bus_that_takes_nothing() {
    assert_all_free(bridge().play(
        "1/busy; 609#2B_406000_0F000000; +2000ms -> 589#80_406000_00000405
         // The write must not happen after its client was told that it failed.
         1/ready",
    ));
    assert_all_free(bridge().play(
        "busy; 609#40_181001_00000000 -> ...; 1/589##1_7F3181_011810_0704_78563412; +4000ms; ready",
    ));
}

#[test]
fn a_bulk_write_that_outruns_the_classic_node() {
    let mut rig = bridge();
    rig.play("1/603##1_050601_000020_0F00_00001000 -> ...; 585#A4_002000_01000000 -> ...");
    for counter in 0..30 {
        rig.perform(&format!(
            "1/603##1_050701_{counter:02X}_{}",
            counting(0, 60)
        ));
    }
    let sent: Vec<_> = rig
        .take()
        .iter()
        .map(|(_, frame)| format!("{frame:?}"))
        .collect();
    assert_eq!(
        sent,
        [
            "605#0100010203040506",
            "585##1037F0100002016",
            "605#8000200005000405"
        ]
    );
    assert_all_free(&mut rig);
}
