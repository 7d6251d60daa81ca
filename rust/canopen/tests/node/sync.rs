//! SYNC and TIME: Synchronization 01-07 and 09, and the producer in State 02-04.

use fieldspan_canopen::TimeOfDay;
use fieldspan_rigs::canopen::node;
use fieldspan_rigs::dialogue::frame;

#[test]
fn the_producer_needs_its_bit_and_a_period() {
    let mut rig = node();
    rig.play("1005:00?80; 1006:00=2710; +100ms; 1005:00=40000080");
    for _ in 0..100 {
        rig.play("+9999us; +1us -> 080#");
    }
    rig.play("1005:00=40000081!06090030; 1006:00=0; +100ms");
}

#[test]
fn the_counter_wraps_and_starts_anew_after_a_stop() {
    node().play(
        "1019:00=1!06090030; 1019:00=F1!06090030; 1019:00=3; 1005:00=40000080; 1006:00=2710
         1019:00=5!08000022
         +50ms -> 080#01 080#02 080#03 080#01 080#02
         000#0205; +50ms; 000#0105; +10ms -> 080#01
         busy; +50ms; ready -> 080#02",
    );
}

#[test]
fn the_producer_acts_on_its_own_sync() {
    node().play(
        "1A00:01=A0400108; 1A00:00=1; 1800:02=1; 1800:01=185; 1005:00=40000080; 1006:00=2710
         +10ms -> 080#; 000#0105; +10ms -> 080# 185#00",
    );
}

#[test]
fn a_sync_of_the_wrong_length_or_id_does_not_count() {
    node().play(
        "1A00:01=A0400108; 1A00:00=1; 1800:02=1; 1800:01=185; 000#0105
         080#01 -> 085#4082_11_0100000000; 080#02; 080# -> 085#0000_00_0000408200 185#00
         1005:00=F0; 080#; 0F0# -> 185#00",
    );
}

#[test]
fn time_is_consumed_only_when_asked_for() {
    let mut rig = node();
    rig.play("100#E8030000_0200; 1012:00=80000100; 100#E8030000_02; 100#005C2605_0200");
    assert_eq!(rig.count_logged("network time"), 0);
    rig.play("100#FF5B26F5_0200; +3ms; 1012:00=80000200!06090030")
        .logged("day 2, 86399999 ms");
    let time = rig
        .device
        .with(&mut rig.wire, |node, now, _| node.time(now));
    assert_eq!(time, Some(TimeOfDay { days: 3, millis: 2 }));
}

#[test]
fn time_is_produced_only_when_asked_for() {
    let time = TimeOfDay {
        days: 0x1234,
        millis: 1000,
    };
    for (script, sent) in [
        ("", 0),
        ("1012:00=40000100", 1),
        ("1012:00=40000100; 000#0205", 0),
    ] {
        let mut rig = node();
        rig.play(script);
        rig.device.with(&mut rig.wire, |node, now, host| {
            node.set_time(now, time, host)
        });
        assert_eq!(rig.take(), [(0, frame("100#E8030000_3412"))].repeat(sent));
    }
}
