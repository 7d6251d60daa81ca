//! What real devices and tools have been reported to do to other stacks. Lost block segments are in
//! `program`, unready devices and absent nodes in `manager`.

use fieldspan_rigs::canopen::{node, unpowered};

use crate::manager::*;

#[test]
fn a_short_request_is_served_if_it_holds_what_it_names() {
    node().play(
        "605#2F_0D1000_03 -> 585#60_0D1000_00000000; 100D:00?3
         605#2B_0C1000_E803 -> 585#60_0C1000_00000000; 100C:00?3E8
         605#2B_0C1000_640000 -> 585#60_0C1000_00000000; 100C:00?64
         605#2B_0C1000_01 -> ...; 100C:00?64",
    );
}

#[test]
fn a_write_without_a_size_takes_the_entry_s_own() {
    node().play(
        "605#22_0D1000_03AAAAAA -> 585#60_0D1000_00000000; 100D:00?3
         605#22_0C1000_E803AAAA -> 585#60_0C1000_00000000; 100C:00?3E8",
    );
}

#[test]
fn an_answer_without_a_size_or_with_four_bytes_is_cut_to_its_type() {
    for command in ["42", "43"] {
        // Only a program that reads as stopped is started.
        manager("1F81:05=65000000 1F55:05=02AAAAAA").play(&format!(
            "705#00 -> {PROBE}; {FOUND} -> ...; 585#{command}_561F01_02AAAAAA -> ...
             585#{command}_511F01_00AAAAAA -> 605#2F_511F01_01000000"
        ));
    }
}

#[test]
fn a_pdo_longer_than_its_mapping_is_accepted() {
    unpowered(5, "1400:01=05020000 1600:00=01 1600:01=0801C0A4")
        .play("start -> 705#00; 000#0105; 205#2AFFFFFFFFFFFFFF; A4C0:01?2A; 1001:00?0");
}

#[test]
fn a_refused_write_leaves_the_node_failed_and_never_ready() {
    let mut rig = manager(WATCHED);
    rig.play(&format!(
        "705#00 -> {PROBE}; {FOUND} -> 000#8005 {WRITE}; 585#80_171000_02000106; 705#7F
         2401:05?4A; 2402:05?1; 2403:05?10170000; 2406:05?06010002; 1F82:05=5!08000022"
    ));
    assert_eq!(rig.count_logged("data of 5 is good"), 0);
}
