//! Nodes that the manager must not reset while they run.

use fieldspan_rigs::canopen::{Rig, unpowered};

use crate::manager::{AS_PLANNED, CHECK, FOUND, GIVE_UP, LOST, PROBE, WATCHED, configuration};

/// Node 5 is kept alive, so node 6 gets a reset of its own.
fn keeper(values: &str) -> Rig {
    let mut rig = unpowered(1, &format!("1F80:00=01000000 1F81:05=1D000000 {values}"));
    rig.play(&format!("start -> 701#00 {PROBE}"));
    rig
}

#[test]
fn the_others_are_reset_one_by_one() {
    unpowered(1, "1F80:00=01000000 1F81:05=15000000 1F81:06=05000000")
        .play(&format!("start -> 701#00 000#8206 {PROBE}"));
}

#[test]
fn a_running_node_is_checked_and_left_alone() {
    keeper(&format!("{WATCHED} 1F85:05=11000000"))
        .play(&format!(
            "{FOUND} -> 605#40_181001_00000000; 585#43_181001_11000000 -> {CHECK}
             {AS_PLANNED}; +100ms; 705#05; 2401:05?4C; 2402:05?8; 1F82:05?5"
        ))
        .logged("node 5 is kept running [boot status L]")
        .logged("data of 5 is good")
        .logged("port is Operational")
        .play(&format!("+300ms -> 000#8105 {LOST}"));
}

#[test]
fn one_that_is_not_running_boots_as_usual() {
    for state in ["7F", "04"] {
        keeper(WATCHED)
            .play(&format!(
                "{FOUND} -> {CHECK}; {AS_PLANNED}; 705#{state} -> 000#8205"
            ))
            .play(&configuration())
            .play("705#7F -> 000#0105");
    }
}

#[test]
fn one_that_boots_is_configured_even_if_it_starts_itself() {
    keeper(WATCHED).play(&format!(
        "705#00 -> {PROBE}; 705#05 -> 000#8005; {FOUND} -> ...; 2402:05?3"
    ));
}

#[test]
fn a_wrong_device_is_not_kept() {
    keeper(&format!("{WATCHED} 1F84:05=91010000"))
        .play(&format!("{FOUND}; 705#05 -> 000#8005; 2401:05?43"));
}

#[test]
fn without_its_heartbeat_it_has_nothing_to_keep() {
    keeper(WATCHED)
        .play(&format!(
            "{FOUND} -> {CHECK}; {AS_PLANNED}; +300ms; 2401:05?45"
        ))
        .logged("sends no heartbeat [boot status E]")
        .play(&format!("+750ms -> {PROBE}; {FOUND} -> 000#8205"));
}

#[test]
fn guarding_tells_the_state_where_there_is_no_heartbeat() {
    keeper("1F81:05=1D026400")
        .play(&format!("{FOUND} -> 705#R; +100ms"))
        .logged("does not answer guarding [boot status F]")
        .play(&format!(
            "+750ms -> {PROBE}; {FOUND} -> 705#R; 705#85; +0ms -> 705#R; 705#05; +100ms -> 705#R"
        ))
        .logged("[boot status L]");
}

#[test]
fn one_that_was_only_cut_off_is_kept_again() {
    keeper(WATCHED)
        .play(&format!(
            "705#05; {FOUND} -> {CHECK}; {AS_PLANNED}
             +300ms -> 000#8105 {LOST}; +450ms -> {PROBE} {GIVE_UP}
             705#05 -> ...; {FOUND} -> {CHECK}; {AS_PLANNED}; 2401:05?4C"
        ))
        .logged("data of 5 is bad")
        .logged("data of 5 is good");
}
