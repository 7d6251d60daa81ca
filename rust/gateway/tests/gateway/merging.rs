//! The trigger rules of a TPDO that merges two PDOs, from nodes 9 and 10.

use fieldspan_gateway::builder::PortBuilder;
use fieldspan_gateway::{Link, OnLoss};
use fieldspan_rigs::gateway::{Rig, first, gateway, link, second};

fn merged(rule: impl Fn(PortBuilder) -> PortBuilder) -> Rig {
    merged_with(OnLoss::Value(6), rule)
}

fn merged_with(on_loss: OnLoss, rule: impl Fn(PortBuilder) -> PortBuilder) -> Rig {
    let source = first()
        .rpdo(0, 0x189, &[0xA540_0110])
        .rpdo(1, 0x18A, &[0xA540_0210])
        .set(0x1016, 1, 0x0009_0064);
    // The dummy is a byte that nothing ever writes.
    let target = second()
        .tpdo(0, 0x186, &[0xA0C0_0110, 0x0005_0008, 0xA0C0_0210])
        .link(Link {
            source_node: 9,
            on_loss,
            ..link(1, "A540:01", "A0C0:01", 16)
        })
        .link(link(1, "A540:02", "A0C0:02", 16));
    let mut rig = gateway(&[source, rule(target)]);
    rig.play("000#0105; 709#05; 1/000#0106 -> ...");
    rig
}

fn all() -> Rig {
    merged(|port| port.set(0x2320, 1, u64::MAX))
}

#[test]
fn any_sends_on_each_change() {
    merged(|port| port)
        .play("189#1111 -> 1/186#1111000000; 18A#2222 -> 1/186#1111002222; 18A#2222");
}

#[test]
fn sync_sends_what_has_come_by_then() {
    merged(|port| port.set(0x1800, 2, 1)).play("189#1111; 1/080# -> 1/186#1111000000");
}

#[test]
fn all_sends_each_complete_set() {
    all().play(
        "189#1111; 189#1212; 189#1313; 18A#2222 -> 1/186#1313002222
         18A#2323; 18A#2424; 189#1414 -> 1/186#1414002424
         189#1414; 18A#2424 -> 1/186#1414002424",
    );
}

#[test]
fn all_does_not_wait_for_a_lost_source() {
    all().play(
        "189#1111; 18A#2222 -> ...; +100ms -> 085#3081110900000000 1/186#0600002222
         18A#2323 -> 1/186#0600002323
         709#05 -> ...; 189#1212; 18A#2424 -> 1/186#1212002424; 18A#2525",
    );
}

#[test]
fn all_does_not_wait_for_a_lost_source_whose_value_is_held() {
    merged_with(OnLoss::Hold, |port| port.set(0x2320, 1, u64::MAX)).play(
        "189#1111; 18A#2222 -> ...; +100ms -> 085#3081110900000000
         18A#2323 -> 1/186#1111002323",
    );
}

#[test]
fn all_counts_each_arrival_once() {
    all().play("189#1111; 18A#2222 -> ...; 189#1212; 189#1313; 18A#2323 -> 1/186#1313002323");
}

#[test]
fn all_starts_afresh_with_the_port() {
    all().play("189#1111; 1/000#8006; 1/000#0106 -> 1/186#1111000000; 18A#2222; 189#1212 -> 1/186#1212002222");
}

#[test]
fn bytes_that_are_not_awaited_trigger_as_usual() {
    merged(|port| port.set(0x2320, 1, 0b11))
        .play("18A#2222 -> 1/186#0600002222; 18A#2222; 189#0600 -> 1/186#0600002222");
}
