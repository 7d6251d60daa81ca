//! NMT, heartbeat and guarding: State 01-04, the Transition cases, Heartbeat 01-07, Guarding 01-06 and
//! Heartbeat versus guarding 01-07.

use fieldspan_rigs::canopen::{node, unpowered};

#[test]
fn every_transition_shows_in_the_heartbeat() {
    let states = [("01", "05"), ("02", "04"), ("80", "7F")];
    for (first, before) in states {
        for (second, after) in states {
            let early = if before == after {
                String::new()
            } else {
                format!("705#{after}")
            };
            node().play(&format!(
                "1017:00=64 -> 705#7F; 000#{first}05 -> ...; +100ms -> 705#{before}
                 000#{second}00 -> {early}; +100ms -> 705#{after}"
            ));
        }
        for (reset, kind) in [("81", "restore Node"), ("82", "restore Communication")] {
            node()
                .logged("Pre-operational")
                .play(&format!(
                    "1017:00=64 -> ...; 000#{first}05 -> ...; 000#{reset}05 -> 705#00"
                ))
                .play("+1000ms; 1017:00?0")
                .logged(kind)
                .logged("port is Pre-operational");
        }
    }
}

#[test]
fn commands_that_are_not_for_us_change_nothing() {
    node().play(
        "1017:00=64 -> 705#7F
         000#0106; 000#01; 000#; 000#010500; 000#0305; 000#0185; 000#R; 00000000#0105; 000##00105
         +100ms -> 705#7F",
    );
}

#[test]
fn nothing_is_answered_before_the_boot_up_has_gone_out() {
    unpowered(5, "1017:00=6400").play(
        "605#4000100000000000; 000#8105; +500ms
         busy; start; 000#0105; 605#4000100000000000; +500ms
         ready -> 705#00; +99ms; +1ms -> 705#7F",
    );
}

#[test]
fn a_stopped_node_serves_no_sdo_and_drops_its_transfer() {
    node().play(
        "605#4008100000000000 -> 585#4108100009000000
         000#0205; 605#4000100000000000; +5000ms
         000#8005; 1000:00?0",
    );
}

#[test]
fn a_device_can_start_itself() {
    unpowered(5, "1F80:00=08000000 1017:00=6400").play("start -> 705#00 705#05");
}

#[test]
fn the_heartbeat_keeps_its_period_until_it_is_turned_off() {
    let mut rig = node();
    rig.play("+30ms; 1017:00=64 -> 705#7F");
    for _ in 0..100 {
        rig.play("+99999us; +1us -> 705#7F");
    }
    rig.play("1017:00=0; +1000ms");
}

#[test]
fn a_busy_controller_gets_no_backlog_of_heartbeats() {
    node().play("1017:00=64 -> 705#7F; busy; +1000ms; 000#0105; ready -> 705#05; +100ms -> 705#05");
}

#[test]
fn the_consumer_watches_from_the_first_heartbeat() {
    node()
        .play(
            "1016:01=0009_0064; +1000ms
             709#05; +99ms; 709#05; +99ms; 70A#05; 709#33
             +1ms -> 085#3081_11_0900000000; +1000ms; 1001:00?11
             709#7F -> 085#0000_00_0900308100; 1001:00?0",
        )
        .logged("data of 9 is good")
        .logged("node 9 is lost")
        .logged("data of 9 is bad")
        .logged("node 9 is Pre-operational");
}

#[test]
fn a_boot_up_is_a_loss_and_pauses_the_watch() {
    node()
        .play("1016:01=0009_0064; 709#05; 709#00; +1000ms")
        .logged("node 9 has booted")
        .logged("data of 9 is bad");
}

#[test]
fn a_node_is_watched_by_one_entry() {
    node().play(
        "1016:01=0009_0064; 1016:01=0009_00C8; 1016:02=0009_0064!06040043; 1016:02?0
         1016:02=0009_0000; 1016:03=0109_0064!06090030
         709#05; +200ms -> 085#3081_11_0900000000
         1016:01=0 -> 085#0000_00_0900308100; 1016:02=0009_0064
         709#05; 000#8205 -> 705#00; +1000ms",
    );
}

#[test]
fn guarding_answers_toggle_and_a_reset_starts_them_at_zero() {
    node().play(
        "705#R -> 705#7F; 705#R -> 705#FF; 706#R; 704#R; 00000705#R
         000#0105; 705#R -> 705#05; 000#0205; 705#R -> 705#84; 705#R -> 705#04
         000#8205 -> 705#00; 705#R -> 705#7F",
    );
}

#[test]
fn life_guarding_starts_with_the_first_request() {
    node().play(
        "100C:00=64; 100D:00=3; +1000ms
         705#R -> 705#7F; +299ms; 705#R -> 705#FF; +299ms; +1ms -> 085#3081_11_0000000000; +1000ms
         705#R -> 085#0000_00_0000308100 705#7F
         100D:00=0; 705#R -> 705#FF; +1000ms",
    );
}

#[test]
fn the_heartbeat_displaces_guarding() {
    node().play(
        "100C:00=A; 100D:00=2; 705#R -> 705#7F
         1017:00=64 -> 705#7F; 705#R; +200ms -> 705#7F 705#7F
         1017:00=0; +1000ms; 705#R -> 705#7F",
    );
}
