//! When PDOs travel: PDO 03-20, Synchronization 03 and Emergency 04.

use fieldspan_rigs::canopen::{Rig, node};

/// TPDO 185h carries A040:01, with these parameters.
fn sender(parameters: &str) -> Rig {
    let mut rig = node();
    rig.play(&format!(
        "1A00:01=A0400108; 1A00:00=1; {parameters}; 1800:01=185"
    ));
    rig
}

/// RPDO 205h writes A580:01. The node is Operational.
fn receiver(parameters: &str) -> Rig {
    let mut rig = node();
    rig.play(&format!(
        "1600:01=A5800110; 1600:00=1; {parameters}; 1400:01=205; 000#0105"
    ));
    rig
}

#[test]
fn no_pdo_travels_outside_operational() {
    for kind in ["00", "01", "FC", "FD", "FE", "FF"] {
        for leave in ["000#8005", "000#0205"] {
            sender(&format!("1800:02={kind}; 1800:05=A"))
                .play(&format!("000#0105 -> ...; 080# -> ...; {leave}"))
                .play("put A040:01 7; 080#; 185#R; +100ms; 080#");
        }
    }
    receiver("").play("000#8005; 205#0102; 205#; 000#0205; 205#0102; 000#0105; A580:01?0");
}

#[test]
fn an_event_pdo_goes_at_the_start_and_with_each_change() {
    for kind in ["1800:02=FE", "1800:02=FF"] {
        sender(kind).play(
            "put A040:01 1; 000#0105 -> 185#01; 000#0105; put A040:01 1; put A040:02 9; 080#
             put A040:01 2 -> 185#02; put A100:01 0903 -> 185#03; 185#R -> 185#03
             000#8005; 000#0105 -> 185#03; 1800:01=80000185; put A040:01 4; 1800:01=190 -> 190#04",
        );
    }
}

#[test]
fn the_inhibit_time_holds_back_all_but_the_newest_value() {
    sender("1800:03=64").play(
        "000#0105 -> 185#00; put A040:01 1; put A040:01 2; +9999us; +1us -> 185#02
         185#R; +10ms -> 185#02; +100ms; put A040:01 3 -> 185#03",
    );
}

#[test]
fn the_event_timer_counts_from_the_last_transmission() {
    for inhibit in ["", "1800:03=64"] {
        sender(&format!("1800:05=32; {inhibit}")).play(
            "000#0105 -> 185#00; +49ms; +1ms -> 185#00
             +20ms; put A040:01 1 -> 185#01; +49ms; +1ms -> 185#01",
        );
    }
    sender("1800:05=5; 1800:03=64").play("000#0105 -> 185#00; +9ms; +1ms -> 185#00; +9ms");
}

#[test]
fn an_acyclic_pdo_needs_a_change_and_a_sync() {
    sender("1800:02=0").play(
        "000#0105; 080# -> 185#00; 080#; put A040:01 1; 080# -> 185#01; put A040:01 1; 080#
         185#R; 080# -> 185#01",
    );
}

#[test]
fn a_cyclic_pdo_goes_at_every_nth_sync() {
    for n in [1, 2, 10, 240] {
        let mut rig = sender(&format!("1800:02={n:X}; 1800:05=1"));
        rig.play("000#0105; put A040:01 7; +10ms");
        for _ in 0..3 {
            rig.play(&"080#;".repeat(n - 1)).play("080# -> 185#07");
        }
    }
}

#[test]
fn the_sync_start_value_sets_the_phase() {
    sender("1019:00=4; 1800:02=2; 1800:06=3").play(
        "000#0105; 080#04; 080#01; 080#02; 080#03 -> 185#00; 080#04; 080#01 -> 185#00
         000#8005; 000#0105; 080#02; 080#03 -> 185#00",
    );
    sender("1800:02=2; 1800:06=3").play("000#0105; 080#; 080# -> 185#00");
}

#[test]
fn remote_requests() {
    sender("1800:02=FC").play(
        "000#0105; 185#R; put A040:01 1; 080#; put A040:01 2; 185#R -> 185#01; 080#; 185#R -> 185#02",
    );
    sender("1800:02=FD")
        .play("000#0105; put A040:01 1; 080#; 186#R; 185#R -> 185#01; 1800:01=40000185; 185#R");
}

#[test]
fn a_busy_controller_gets_each_pdo_once_with_its_newest_value() {
    sender("1A01:01=A0400208; 1A01:00=1; 1801:01=285").play(
        "000#0105 -> 185#00 285#00
         busy; put A040:02 1; put A040:01 1; put A040:02 2; 605#4001100000000000; 080#01
         ready -> 085#4082_11_0100000000 285#02 185#01 585#4F01100000000000
         busy; put A040:01 5; 000#8005; ready",
    );
}

#[test]
fn a_synchronous_pdo_keeps_its_sample_and_its_window() {
    sender("1800:02=1; 1007:00=3E8").play(
        "000#0105; busy; 080#; put A040:01 1; +1000us; ready -> 185#00
         busy; 080#; +1001us; ready; 080# -> 185#01",
    );
    sender("1800:02=0; 1007:00=3E8")
        .play("000#0105; 080# -> 185#00; put A040:01 1; busy; 080#; +2ms; ready; 080# -> 185#01");
}

#[test]
fn a_long_frame_is_taken_and_a_short_one_is_an_error() {
    receiver("").play(
        "205#3412FFFFFFFFFFFF; A580:01?1234; A580:02?0
         205#56 -> 085#1082_11_0502000000; 205#; A580:01?1234; 1003:01?0205_8210
         205#7856 -> 085#0000_00_0502108200; A580:01?5678
         205#R; 00000205#1111; 205##01111; A580:01?5678",
    );
}

#[test]
fn a_synchronous_rpdo_takes_effect_at_the_next_sync() {
    receiver("1400:02=1; 1007:00=3E8").play(
        "080#; 205#0100; 205#0200; A580:01?0; 080#; A580:01?2
         +1001us; 205#0300; 080#; A580:01?2
         205#0400; 000#8005; 000#0105; 080#; A580:01?2",
    );
}

#[test]
fn the_deadline_runs_from_the_first_frame() {
    receiver("1400:05=32")
        .play("+500ms; 205#0100; +49ms; 205#0100; +49ms; +1ms -> 085#5082_11_0502000000; +500ms")
        .logged("2 bytes expired")
        .play("205#0200 -> 085#0000_00_0502508200; 000#8005; +500ms");
}

#[test]
fn a_new_deadline_does_not_end_the_watch_on_a_silent_source() {
    receiver("1400:05=32")
        .play("205#0100; 1400:05=64; +99ms; +1ms -> 085#5082_11_0502000000")
        .logged("2 bytes expired");
}

#[test]
fn rewriting_a_valid_tpdo_keeps_to_its_inhibit_time() {
    sender("1800:03=64").play(
        "000#0105 -> 185#00; +4ms; put A040:01 7; 1800:02=FE; 1800:05=32; +5ms; +1ms -> 185#07
         +49ms; +1ms -> 185#07",
    );
}
