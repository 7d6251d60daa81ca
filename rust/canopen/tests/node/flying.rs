//! The flying master, as node 1. Node 2 is the other manager, and node 5 a device.

use fieldspan_rigs::canopen::{Rig, unpowered};

use crate::manager::{AS_PLANNED, CHECK, FOUND, PROBE, WATCHED, configuration};

const SYNC: &str = "1005:00=80000040 1006:00=204E0000";

/// It has priority 1, time slots of 100 ms and 10 ms, and has just asked who is active.
fn candidate(values: &str) -> Rig {
    let flying = "1F80:00=21000000 1F81:05=0D000000 1F90:03=0100 1F90:04=6400";
    let mut rig = unpowered(1, &format!("{flying} {WATCHED} 1016:02=2C010200 {values}"));
    rig.play("start -> 701#00; +499ms; 2400:01?1; +1ms -> 073#");
    rig
}

fn active(values: &str) -> Rig {
    let mut rig = candidate(values);
    rig.play("+100ms -> 072#; +109ms; +1ms -> 071#0101 000#8200");
    rig
}

/// Node 2 runs the network.
fn standby(values: &str) -> Rig {
    let mut rig = candidate(values);
    rig.play("071#0002; 705#00; 000#0100; 702#05; 705#05; 2400:01?2; 2400:02?2")
        .logged("data of 5 is good");
    rig
}

#[test]
fn the_only_candidate_boots_the_network_and_answers_for_it() {
    active("")
        .logged("node 1 is the active manager")
        .play(&configuration())
        .play("705#7F -> 000#0105; 073# -> 071#0101; 072# -> 071#0101; 075# -> 074#");
}

#[test]
fn a_standby_sends_nothing_but_its_question() {
    let mut rig = candidate(SYNC);
    rig.play(
        "071#0102; 705#00; 073#; 1F82:05=6!08000022; +4009ms; +1ms -> 073#; 071#0102; +4009ms",
    );
    assert_eq!(rig.count_logged("node 2 is the active manager"), 1);
}

#[test]
fn a_takeover_does_not_touch_a_running_node() {
    let mut rig = standby("");
    rig.play(&format!(
        "+200ms; 705#05; +100ms -> 073# 081#3081_11_0200000000; +100ms -> 072#; 705#05
         +110ms -> 071#0101 {PROBE}; {FOUND} -> {CHECK}; {AS_PLANNED}; 2400:01?5; 2401:05?4C"
    ));
    assert_eq!(rig.count_logged("data of 5 is bad"), 0);
    rig.play("+190ms -> ...").logged("data of 5 is bad");
}

#[test]
fn a_takeover_boots_a_node_that_started_itself_meanwhile() {
    standby("")
        .play("705#00; 705#05; 702#00 -> 071#0101 000#8205")
        .logged("data of 5 is bad");
}

#[test]
fn a_node_that_is_lost_during_the_takeover_does_not_stay_good() {
    standby("")
        .play(&format!("702#00 -> 071#0101 {PROBE}; +300ms -> ..."))
        .logged("data of 5 is bad");
}

#[test]
fn a_standby_stands_in_for_an_overdue_sync_and_keeps_its_counter() {
    standby(&format!("{SYNC} 1019:00=10")).play(&format!(
        "080#07; +45ms; +39us -> 073# 080#08; +20ms -> 080#09; +60ms -> 080#0A 080#0B 080#0C
         +20ms -> 072# 080#0D; 702#05; 705#05; +100ms -> 080#0E 080#0F 080#10 080#01 080#02
         +10ms -> 071#0101 {PROBE}; +9ms; +1ms -> 080#03"
    ));
}

#[test]
fn it_stops_standing_in_when_the_active_manager_answers() {
    standby(SYNC).play("080#; +46ms -> 073# 080#; 071#0002; +200ms");
    // An answer to someone else does not end the watch.
    standby(SYNC).play("080#; 071#0002; +46ms -> 073# 080#");
}

#[test]
fn a_better_manager_takes_over_without_a_reset() {
    candidate("").play(&format!(
        "071#0202 -> 076# 072#; 071#0202; 705#05; +110ms -> 071#0101 {PROBE}
         {FOUND} -> {CHECK}; {AS_PLANNED}; 2400:01?5"
    ));
}

#[test]
fn the_active_manager_works_on_until_a_better_one_has_won() {
    let mut rig = active(SYNC);
    rig.play(&configuration())
        .play("705#7F -> 000#0105; 705#05; +20ms -> 080#; 076#; 072#; +20ms -> 080#")
        .logged("data of 5 is good")
        .play("071#0002; +250ms; 2400:01?2");
    assert_eq!(rig.count_logged("data of 5 is bad"), 0);
    rig.play("+10ms -> ...").logged("data of 5 is bad");
}

#[test]
fn of_two_active_managers_the_worse_gives_way() {
    active("1F81:05=00000000")
        .play("+4010ms -> 073#; 071#0102 -> 071#0101; 2400:02?1; 071#0009; 2400:02?9; 073#");
}

#[test]
fn a_candidate_that_cannot_send_does_not_win() {
    candidate("").play("busy; +5000ms; ready -> ...; 2400:01?1");
}
