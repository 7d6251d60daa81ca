//! The values on loss go out before each exit that the gateway can see coming.

use fieldspan_canopen::CanFrame;
use fieldspan_gateway::builder::PortBuilder;
use fieldspan_gateway::{Link, OnLoss};
use fieldspan_od::Instant;
use fieldspan_rigs::gateway::{Rig, first, gateway, link, second};

use crate::gating::{MADE_SAFE, MAKE_SAFE, line, managed, running};

fn inhibited() -> PortBuilder {
    managed().set(0x1800, 3, 10_000)
}

/// With a SYNC every 10 ms.
fn synchronous() -> Rig {
    let cell = managed().set(0x1800, 2, 1).set(0x1006, 0, 10_000);
    let mut rig = running(cell.set(0x1005, 0, 0x4000_0080));
    rig.play("+10ms -> 1/080# 1/209#0F00");
    rig
}

#[test]
fn a_port_that_is_stopped_waits_for_no_inhibit_time_and_resumes_with_the_present_value() {
    for command in ["02", "80"] {
        running(inhibited()).play(&format!(
            "1/000#{command}06 -> 1/209#0600 185#000000; 1/000#0106 -> 1/209#0F00 185#000001"
        ));
    }
}

#[test]
fn synchronous_targets_get_a_last_sync() {
    synchronous().play("1/000#0206 -> 1/209#0600 1/080# 185#000000; +50ms");
}

#[test]
fn a_reset_waits_for_a_busy_controller_but_not_for_ever() {
    running(managed()).play(
        "1/busy; 1/000#8206 -> 185#000000; +100ms; 1/ready -> 1/209#0600; +0ms -> 1/706#00 1/000#8200",
    );
    running(managed()).play("1/busy; 1/000#8206 -> ...; +200ms; 1/ready -> 1/706#00 1/000#8200");
}

#[test]
fn a_start_right_behind_a_stop_or_reset_waits_for_them_all() {
    let (safe, live) = ("201#06 202#06 203#06", "201#55 202#55 203#55");
    for (command, boot_up) in [(2, ""), (0x80, ""), (0x82, " 706#00"), (0x81, " 706#00")] {
        let target = (0..3).fold(second(), |port, n| {
            let to = Link {
                on_loss: OnLoss::Value(6),
                ..link(1, "A4C0:01", &format!("A040:0{}", n + 1), 8)
            };
            let mapping = 0xA040_0108 + (u32::from(n) << 8);
            port.tpdo(n, 0x201 + n, &[mapping]).link(to)
        });
        let mut rig = gateway(&[first().rpdo(0, 0x205, &[0xA4C0_0108]), target]);
        rig.play("000#0105; 205#55; 1/000#0106 -> ...");
        // No poll comes between the two.
        for frame in [command, 1].map(|it| CanFrame::new(0, &[it, 6])) {
            (rig.device).receive_can(rig.wire.now, 1, &frame, &mut rig.wire);
        }
        while rig.device.next_deadline() < Instant::from_micros(1000) {
            rig.wire.now = rig.wire.now.max(rig.device.next_deadline());
            rig.device.poll(rig.wire.now, &mut rig.wire);
        }
        let sent = Vec::from_iter(rig.take().iter().map(|(_, it)| format!("{it:?}")));
        assert_eq!(sent.join(" "), format!("{safe}{boot_up} {live}"));
    }
}

#[test]
fn a_node_gets_them_before_the_command_that_is_asked_for() {
    running(inhibited()).play("1/1F82:09=4 -> 1/209#0600 1/000#0209 185#000000; 205#1000");
    // The other nodes' SYNC keeps its beat.
    synchronous().play(
        "1/1F82:09=4 -> 1/209#0600; +9ms; +1ms -> 1/080# 1/000#0209 185#000000; +10ms -> 1/080#",
    );
}

#[test]
fn a_node_that_a_tool_has_made_pre_operational_gets_them_by_sdo() {
    running(managed()).play(&format!(
        "1/000#8009 -> {MAKE_SAFE} 185#000000; {MADE_SAFE}; 1/709#7F; 1/2402:09?9"
    ));
}

#[test]
fn a_stopped_program_drives_nothing() {
    running(inhibited()).play(
        "605#2F_511F01_00000000; +0ms -> 585#60_511F01_00000000 185#000000 1/209#0600
         205#1000; +2000ms -> 1/209#0600
         605#2F_511F01_01000000; +0ms -> 585#60_511F01_00000000 185#000001; 205#1100 -> 1/209#1100",
    );
}

#[test]
fn shutting_down_ends_when_the_values_have_taken_effect() {
    let mut rig = synchronous();
    rig.device.shut_down(rig.wire.now);
    rig.play("+0ms -> 185#000000 1/209#0600; 205#1000; +10ms -> 1/080# 1/209#0600");
    assert!(!rig.device.is_shut_down());
    rig.play("+100ms -> ...");
    assert!(rig.device.is_shut_down());

    let mut rig = running(managed());
    rig.play("1/busy");
    rig.device.shut_down(rig.wire.now);
    rig.play("+2900ms -> ...");
    assert!(!rig.device.is_shut_down());
    rig.play("+200ms");
    assert!(rig.device.is_shut_down());
}

#[test]
fn a_port_whose_sync_fails_gives_its_synchronous_targets_one_of_its_own() {
    let output = Link {
        on_loss: OnLoss::Value(6),
        ..link(1, "A580:01", "A100:01", 16)
    };
    let cell = second().tpdo(0, 0x209, &[0xA100_0110]).link(output);
    gateway(&[line(), cell.set(0x1800, 2, 0).set(0x1006, 0, 10_000)]).play(
        "000#0105 -> ...; 1/000#0106; 205#0F00; 1/080# -> 1/209#0F00
         +129ms; +1ms -> 1/209#0600 1/080#; +1000ms; 1/080# -> 1/209#0F00",
    );
}

#[test]
fn a_variable_of_the_program_has_a_value_on_loss_too() {
    let own = Link {
        on_loss: OnLoss::Value(6),
        ..link(2, "A100:01", "A100:01", 16)
    };
    let mut rig = gateway(&[line(), second().tpdo(0, 0x209, &[0xA100_0110]).link(own)]);
    let set = |rig: &mut Rig, value| {
        let values = [(own.target, value)];
        (rig.device
            .set_variables(rig.wire.now, 1, &values, &mut rig.wire))
        .unwrap();
    };
    rig.play("1/000#0106 -> 1/209#0600");
    set(&mut rig, 15);
    rig.play("+0ms -> 1/209#0F00; 1/000#8006 -> 1/209#0600; 1/000#0106 -> 1/209#0F00");
    rig.device.shut_down(rig.wire.now);
    rig.play("+0ms -> 1/209#0600");
    set(&mut rig, 31);
    rig.play("+100ms");
}
