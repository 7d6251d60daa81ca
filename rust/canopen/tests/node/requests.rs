//! What a client or the application asks of the manager, and what it can learn.

use fieldspan_canopen::{BootStep, ManagerState, NmtCommand, NmtState};
use fieldspan_od::Abort;
use fieldspan_rigs::canopen::node;

use crate::manager::*;

#[test]
fn nmt_commands_go_through_1f82() {
    running("").play(
        "1F82:05?5; 1F82:01?5; 1F82:09?0
         1F82:05=4 -> 000#0205; 705#04; 1F82:05?4; 2402:05?9
         1F82:05=7F -> 000#8005; 1F82:05=5 -> 000#0105
         1F82:09=6 -> 000#8109; 1F82:80=7 -> 000#8200; 1F82:05=1!06090030",
    );
    running("").play("+300ms -> ...; 1F82:05?1");
    node().play("1F82:09=5!08000022");
}

#[test]
fn the_manager_answers_before_it_resets_itself() {
    running("").play("601#2F_821F01_07000000 -> 581#60_821F01_00000000 701#00 000#8200");
}

#[test]
fn no_request_starts_an_unchecked_node() {
    running("1F81:06=05000000").play("1F82:06=5!08000022; 1F82:80=5 -> 000#0105");
    running("").play("1F82:80=5 -> 000#0100");
}

#[test]
fn a_request_waits_for_a_busy_controller() {
    let mut rig = running("");
    rig.play("busy");
    let outcomes = rig.device.with(&mut rig.wire, |node, now, host| {
        [2, 3, 4, 6, 7].map(|target| node.send_command(now, NmtCommand::Stop, target, host))
    });
    assert_eq!(outcomes[3..], [Ok(()), Err(Abort::NO_RESOURCE)]);
    rig.play("ready -> 000#0202 000#0203 000#0204 000#0206");
}

#[test]
fn commands_keep_the_inhibit_time() {
    manager("102A:00=6400")
        .play("1F82:07=4; 1F82:08=4; +9ms; +1ms -> 000#0207; +9ms; +1ms -> 000#0208");
}

#[test]
fn guarding_is_turned_off_and_on_through_1f83() {
    manager("1F81:05=05026400").play(&format!(
        "1F83:05=1!08000022; 705#00 -> {PROBE}; {FOUND} -> 000#8005; +0ms -> 705#R
         705#7F -> 000#0105; 1F83:05?1; 1F83:80=0; 1F83:05?0; +5000ms
         1F83:05=1; +0ms -> 705#R; 1F83:06=1!08000022"
    ));
}

#[test]
fn a_mandatory_node_that_misses_the_boot_time_halts_the_start() {
    manager("1F81:05=0D000000 1F89:00=E8030000")
        .play("+999ms -> ...; 2400:01?3; +1ms; 2400:01?4; 2401:05?42; 2406:05?05040000")
        .logged("node 5 is mandatory and missed the boot time")
        .play(&format!("705#00 -> {PROBE}; {FOUND} -> 000#8005"))
        .play("1F89:00=3E8 -> 000#0105; 2400:01?5");
    manager("1F89:00=E8030000").play("+2000ms -> ...; 2400:01?5");
}

#[test]
fn a_failure_is_in_the_dictionary_until_the_node_runs() {
    manager("1F86:05=22000000").play(&format!(
        "705#00 -> {PROBE}; {FOUND} -> ...; 585#43_181002_23000000
         2401:05?4D; 2402:05?1; 2403:05?10180200; 2404:05?22; 2405:05?23; 2406:05?0
         2400:02?1; 2400:03?1; 2400:04?0
         705#00 -> {PROBE}; {FOUND} -> ...; 585#43_181002_22000000 -> 000#0105
         2401:05?0; 2403:05?0; 2400:04?1"
    ));
}

#[test]
fn a_node_that_is_not_listed_has_status_a() {
    running("")
        .play("2401:09?0; 709#00; 2401:09?41")
        .logged("node 9 is not in the list [boot status A]");
}

#[test]
fn a_node_that_returns_stopped_is_reset() {
    running("").play("+750ms -> ...; 705#04 -> 000#8205 081#0000_00_0500308100");
}

#[test]
fn the_application_sees_what_a_client_sees() {
    let mut rig = running("1F81:06=05000000");
    rig.play("+299ms -> ...; 705#05; +299ms -> ...");
    rig.device.with(&mut rig.wire, |node, now, host| {
        assert_eq!(node.manager_state(), ManagerState::Running);
        assert_eq!(
            [5, 6].map(|id| node.node_state(id)),
            [Some(NmtState::Operational), None]
        );
        assert_eq!(
            [5, 7].map(|id| node.boot_step(id)),
            [Some(BootStep::Running), None]
        );
        let status = node.boot_status(6);
        assert_eq!(
            (status.letter, status.actual()),
            (b'B', Err(Abort::TIMEOUT))
        );
        node.reconfigure(now, 5, host).unwrap();
    });
    rig.play("+0ms -> 000#8205");
}
