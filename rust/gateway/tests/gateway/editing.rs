//! Links and mappings that a client changes while data flows.

use fieldspan_rigs::gateway::{Rig, first, gateway, link, second};

/// Two bytes come in and two go out. Traffic has run.
fn flowing(linked: bool) -> Rig {
    let a = first()
        .rpdo(0, 0x205, &[0xA580_0110])
        .tpdo(0, 0x185, &[0xA100_0110]);
    let mut b = second()
        .rpdo(0, 0x206, &[0xA580_0110])
        .tpdo(0, 0x186, &[0xA100_0110]);
    if linked {
        b = b.link(link(1, "A580:01", "A100:01", 16));
    }
    let mut rig = gateway(&[a, b]);
    rig.play("000#0100 -> ...; 1/000#0100 -> ...; 205#0101 -> ...; 205#1122 -> 1/186#1122");
    rig
}

#[test]
fn a_link_changes_only_while_it_is_off() {
    flowing(true).play(
        "1/2200:01?A5800110; 1/2200:01=A4C00208!06010000; 1/2210:01=A1000210!06010000
         1/2210:01=0 -> 1/186#0000
         1/2200:01=A4C00208; 1/2210:01=A0400108; 205#3344 -> 1/186#4400; 205#5566 -> 1/186#6600",
    );
}

/// Editing the only link leaves none for a moment, and raw outputs must not flow then.
#[test]
fn taking_the_last_link_away_does_not_start_the_mirror() {
    flowing(true).play("1/2210:01=0 -> 1/186#0000; 205#3344; 1/206#5566");
}

#[test]
fn the_first_link_ends_the_mirror() {
    flowing(false).play(
        "1/206#7788 -> 185#7788
         1/2200:01=A4C00208; 1/2220:01=1; 1/2210:01=A0400108 -> 185#0000 1/186#0000
         1/206#99AA; 205#3344 -> 1/186#4400
         1/000#8106 -> 1/186#0000 1/706#00; 1/000#0106 -> 1/186#0000; 205#3344 -> 1/186#3344",
    );
}

#[test]
fn a_link_that_cannot_work_is_refused_and_harms_no_other() {
    for (source, route, target) in [
        ("A4C00108", 7, "A0400308"),
        ("A0400108", 1, "A0400308"),
        ("A4C00108", 1, "A4C00308"),
        ("A4C00108", 1, "A1000210"),
        ("10170010", 1, "A1000210"),
    ] {
        flowing(true).play(&format!(
            "1/2200:02={source}; 1/2220:02={route}; 1/2210:02={target}!06040043; 1/2210:02?0
             205#3344 -> 1/186#3344"
        ));
    }
}

#[test]
fn only_a_reset_of_the_node_restores_its_links() {
    flowing(true).play(
        "1/2210:01=0 -> ...; 1/000#8206 -> 1/706#00; 1/000#0106 -> 1/186#0000; 205#3344
         1/000#8106 -> 1/706#00; 1/000#0106 -> 1/186#0000; 205#3344 -> 1/186#3344",
    );
}

#[test]
fn new_pdo_parameters_apply_to_the_next_frame() {
    flowing(true).play(
        "1400:01=80000205 -> 1/186#0000; 1600:00=0; 1600:01=A4C00208; 1600:00=1; 1400:01=205
         205#33 -> 1/186#0033; 205#44 -> 1/186#0044",
    );
    flowing(true).play("1/1800:02=1; 205#3344; 205#5566; 1/080# -> 1/186#5566");
    flowing(true).play("1400:02=1; 205#3344; 205#5566; 080# -> 1/186#5566");
    flowing(true).play(
        "1/1800:01=80000186; 1/1800:03=64; 1/1800:01=186 -> 1/186#1122
         205#3344; 205#5566; +10ms -> 1/186#5566",
    );
}
