//! Devices that are not as their files say.

use fieldspan_rigs::canopen::{Rig, unpowered};

use crate::manager::{AS_PLANNED, CHECK, FOUND, PROBE, WATCHED, WRITE, WRITTEN, manager};

/// Turns RPDO 1 off, and on again at 205h.
const REMAP: &str = "1F22:05=02000000_001401_04000000_05020080_001401_04000000_05020000";
const ASK_ID: &str = "605#40_001401_00000000";
const DONE: &str = "585#60_001401_00000000";
/// RPDO 1 has the controlword first.
const FIXED: &str = "2420:05=01000000_001601_04000000_10004060";
const ASK_ENTRY: &str = "605#40_001601_00000000";

fn found(values: &str, first: &str) -> Rig {
    let mut rig = manager(values);
    rig.play(&format!("705#00 -> ...; {FOUND} -> 000#8005 {first}"));
    rig
}

#[test]
fn a_pdo_is_turned_off_under_the_id_that_it_has_and_keeps_its_flag() {
    found(REMAP, ASK_ID).play(&format!(
        "585#43_001401_01020040 -> 605#23_001401_010200C0
         {DONE} -> 605#23_001401_05020040; {DONE} -> 000#0105"
    ));
}

#[test]
fn a_pdo_that_is_off_or_absent_is_not_turned_off() {
    let off = "1F22:05=01000000_001401_04000000_05020080";
    for answer in ["43_001401_00000080", "80_001401_00000206"] {
        found(off, ASK_ID).play(&format!("585#{answer} -> 000#0105"));
    }
}

#[test]
fn a_cob_id_that_cannot_be_read_is_written_as_planned() {
    found(REMAP, ASK_ID).play(&format!(
        "585#80_001401_01000106 -> 605#23_001401_05020080
         {DONE} -> 605#23_001401_05020000; 585#80_001401_30000906; 2404:05?205"
    ));
}

#[test]
fn a_node_with_planned_pdos_is_taken_back_at_its_boot_up() {
    manager(FIXED).play(&format!("705#00 -> 000#8005 {PROBE}; 705#05 -> 000#8005"));
}

#[test]
fn a_fixed_mapping_is_compared() {
    found(FIXED, ASK_ENTRY).play("585#43_001601_10004060 -> 000#0105");
    found(FIXED, ASK_ENTRY)
        .play("585#43_001601_2000FF60; 2401:05?4A; 2403:05?16000100; 2402:05?1")
        .logged("(1600:01) is 60FF0020h, expected 60400010h [boot status J]");
    found(FIXED, ASK_ENTRY)
        .play("585#80_001601_00000206 -> 000#0105")
        .logged("node 5 may not be set up as planned");
}

#[test]
fn pdos_beyond_the_file_are_turned_off() {
    found("2420:05=01000000_021801_00000000", "605#40_021801_00000000").play(
        "585#43_021801_00000080 -> 605#40_031801_00000000
         585#43_031801_86020000 -> 605#23_031801_86020080
         585#60_031801_00000000 -> 605#40_041801_00000000
         585#80_041801_00000206 -> 000#0105",
    );
}

#[test]
fn a_stray_pdo_that_stays_on_fails_the_boot_if_it_is_on_one_of_our_ids() {
    let own = "1800:01=05020000 1A00:00=01 1A00:01=080140A0";
    for (id, rest) in [("0502", "; 2401:05?4A"), ("0602", " -> 000#0105")] {
        let mut rig = unpowered(
            1,
            &format!("1F80:00=01000000 1F81:05=05000000 {own} 2420:05=01000000_021401_00000000"),
        );
        rig.play(&format!(
            "start -> ...; 705#00 -> ...; {FOUND} -> ...; +2000ms -> ...
             585#43_021401_{id}0000 -> 605#23_021401_{id}0080; 585#80_021401_02000106{rest}"
        ));
    }
}

#[test]
fn a_configuration_that_has_stalled_is_read_back() {
    let stalled = || {
        let mut rig = found(WATCHED, WRITE);
        rig.play(&format!("+2000ms -> ...; {WRITTEN} -> {CHECK}"));
        rig
    };
    stalled().play(&format!("{AS_PLANNED}; 2402:05?5"));
    stalled().play(&format!(
        "585#4B_171000_00000000 -> {WRITE}; {WRITTEN}; 2402:05?5"
    ));
}

#[test]
fn a_precaution_that_the_device_lacks_is_a_warning() {
    found(
        "1F22:05=01000000_291001_01000000_00",
        "605#2F_291001_00000000",
    )
    .play("585#80_291001_00000206 -> 000#0105")
    .logged("node 5 may not be set up as planned: 1029:01");
}

#[test]
fn a_node_that_we_may_not_boot_is_compared_and_never_commanded() {
    let asking = || {
        let mut rig = unpowered(1, &format!("1F80:00=01000000 1F81:05=11000000 {FIXED}"));
        rig.play(&format!("start -> 701#00 {PROBE}; {FOUND} -> {ASK_ENTRY}"));
        rig
    };
    asking().play("585#43_001601_10004060 -> 000#0105");
    let mut rig = asking();
    rig.play("585#43_001601_2000FF60; 705#05; 2401:05?4A");
    assert_eq!(rig.count_logged("data of 5 is good"), 0);
}

#[test]
fn a_matching_stamp_does_not_vouch_for_the_pdos() {
    found(
        &format!("{REMAP} 1F26:05=01000000"),
        "605#40_201001_00000000",
    )
    .play(&format!(
        "585#43_201001_01000000 -> 605#40_201002_00000000; 585#43_201002_00000000 -> {ASK_ID}
         585#43_001401_01020000 -> {ASK_ID}; 585#43_001401_01020000 -> 605#23_001401_01020080"
    ));
}

#[test]
fn a_running_node_with_other_pdos_is_not_kept() {
    unpowered(1, &format!("1F80:00=01000000 1F81:05=15000000 {REMAP}")).play(&format!(
        "start -> 701#00 {PROBE}; {FOUND} -> {ASK_ID}; 585#43_001401_01020000 -> 000#8205"
    ));
}
