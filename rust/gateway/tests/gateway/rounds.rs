//! The inputs of one SYNC, from two PDOs, seen in the one TPDO that they go to.

use fieldspan_rigs::gateway::{Rig, first, gateway, link, second};

fn inputs(types: [u8; 2]) -> Rig {
    let source = first()
        .rpdo(0, 0x189, &[0xA540_0110])
        .rpdo(1, 0x18A, &[0xA540_0210])
        .set(0x1400, 2, types[0].into())
        .set(0x1401, 2, types[1].into())
        .set(0x2330, 0, 1);
    let target = second()
        .tpdo(0, 0x186, &[0xA0C0_0110, 0xA0C0_0210])
        .link(link(1, "A540:01", "A0C0:01", 16))
        .link(link(1, "A540:02", "A0C0:02", 16));
    let mut rig = gateway(&[source, target]);
    rig.play("000#0105; 1/000#0106 -> ...");
    rig
}

#[test]
fn they_go_on_together_with_the_last() {
    inputs([1, 1]).play(
        "080#; 189#0101; 18A#0101; 080# -> 1/186#01010101
         189#0202; 18A#0202 -> 1/186#02020202
         080#; 18A#0303; 189#0303 -> 1/186#03030303",
    );
}

#[test]
fn a_silent_source_holds_the_others_up_once() {
    inputs([1, 1]).play(
        "080#; 189#0101; 18A#0101; 080# -> ...; 189#0202; 080# -> 1/186#02020101
         189#0303 -> 1/186#03030101; 18A#0303 -> 1/186#03030303
         080#; 189#0404; 18A#0404 -> 1/186#04040404",
    );
}

#[test]
fn a_slower_source_is_awaited_only_when_it_is_due() {
    inputs([1, 2]).play(
        "080#; 189#0101; 18A#0101; 080# -> ...; 189#0202 -> 1/186#02020101
         080#; 189#0303; 18A#0303 -> 1/186#03030303",
    );
}

#[test]
fn an_acyclic_source_is_awaited_until_the_next_sync() {
    inputs([1, 0]).play(
        "080#; 189#0101; 080# -> 1/186#01010000; 189#0202; 080# -> 1/186#02020000
         189#0303; 18A#0303 -> 1/186#03030303",
    );
}

#[test]
fn nothing_is_held_while_no_sync_has_been_heard() {
    inputs([1, 1]).play("189#0101 -> 1/186#01010000");
}
