//! EMCY, 1001h, 1003h and 1029h: Emergency 01-06, and the error behaviour of State 03.

use fieldspan_canopen::Emergency;
use fieldspan_rigs::canopen::{Rig, node};
use fieldspan_rigs::dialogue::frame;

fn raise(rig: &mut Rig, code: u16) {
    let error = Emergency {
        code,
        register: 0x04,
        info: [1, 2, 3, 4, 5],
    };
    rig.device.with(&mut rig.wire, |node, now, host| {
        node.raise_error(now, error, host)
    });
}

#[test]
fn the_register_holds_the_errors_that_remain() {
    let mut rig = node();
    rig.play("1014:00?85; 1001:00?0; 1003:00?0; 1003:01?!08000024");
    raise(&mut rig, 0x3210);
    assert_eq!(rig.take(), [(0, frame("085#1032_05_0102030405"))]);
    rig.play(
        "1016:01=0009_000A; 1016:02=000A_0014; 709#05; 70A#05
         +20ms -> 085#3081_15_0900000000 085#3081_15_0A00000000
         709#05 -> 085#0000_15_0900308100; 70A#05 -> 085#0000_05_0A00308100; 1001:00?5
         1003:00?3; 1003:01?000A_8130; 1003:02?0009_8130; 1003:03?0201_3210",
    );
    rig.device.with(&mut rig.wire, |node, now, host| {
        node.resolve_error(now, 0x3210, host)
    });
    assert_eq!(rig.take(), [(0, frame("085#0000_00_0000103200"))]);
}

#[test]
fn the_history_keeps_the_newest_eight_and_only_zero_clears_it() {
    let mut rig = node();
    (1..=20).for_each(|n| raise(&mut rig, 0xFF00 + n));
    assert_eq!(rig.take().len(), 20);
    rig.play(
        "1003:00?8; 1003:01?0201_FF14; 1003:08?0201_FF0D; 1003:09?!06090011
         1003:00=1!06090030; 1003:00=0; 1003:00?0; 1001:00?5
         000#8205 -> 705#00; 1001:00?0",
    );
}

#[test]
fn the_inhibit_time_spaces_messages() {
    node().play(
        "1015:00=64; 080#01 -> 085#4082_11_0100000000; 080#; 080#0102
         +9999us; +1us -> 085#0000_00_0000408200; +10ms -> 085#4082_11_0200000000; +100ms",
    );
}

#[test]
fn the_id_changes_only_while_emcy_is_off() {
    node().play(
        "1014:00=86!06090030; 1014:00=40000085!06090030; 1014:00=80000085
         080#01; 1001:00?11; 1014:00=F0; 080# -> 0F0#0000_00_0000408200",
    );
}

#[test]
fn a_stopped_node_tells_its_error_later() {
    node().play("1016:01=0009_0064; 709#05; 000#0205; +200ms; 000#8005 -> 085#3081_11_0900000000");
}

#[test]
fn error_behaviour() {
    for (behaviour, answer) in [(0, "7F"), (1, "05"), (2, "04")] {
        node().play(&format!(
            "1029:01={behaviour}; 1016:01=0009_0064; 000#0105; 709#05
             +100ms -> 085#3081_11_0900000000; 705#R -> 705#{answer}"
        ));
        let mut rig = node();
        rig.play(&format!(
            "1029:01={behaviour}; 100C:00=32; 100D:00=2; 000#0105; 705#R -> 705#05
             +100ms -> 085#3081_11_0000000000"
        ));
        let state = rig.device.with(&mut rig.wire, |node, _, _| node.state());
        assert_eq!(format!("{:02X}", state as u8), answer);
    }
    node().play(
        "1029:01?1; 1029:01=3!06090031
         1029:01=0; 1016:01=0009_0064; 709#05; 000#0205; +100ms; 705#R -> 705#04",
    );
}

#[test]
fn other_nodes_emergencies_are_reported() {
    node()
        .play("089#1023_03_0102030405")
        .logged("node 9 reports error 2310h, register 03h, data 01 02 03 04 05");
}
