//! Who is where: learning, conflicts, and guarding across the bridge.

use fieldspan_rigs::gateway::gateway;

use super::setup::*;

#[test]
fn sides_are_learnt_from_boot_up_heartbeat_and_emcy() {
    for sign in [
        "709##100",
        "709##105",
        "089##1_00000000_1023_03_0000000000_1000_000000000000",
    ] {
        let mut rig = gateway(&[classic(), fd()]);
        rig.play(&format!(
            "609#40_181001_00000000; 1/{sign} -> ...
             609#40_181001_00000000 -> 1/67F##1_091181_011810"
        ))
        .logged("1/bridge: node 9 is on this side");
        assert_eq!([0, 1].map(|port| value(&rig, port, "2302:01")), [0, 1 << 9]);
    }
}

#[test]
fn an_expected_node_is_reached_before_it_has_spoken() {
    gateway(&[classic(), fd().set(0x2310, 1, 1 << 9)])
        .play("609#40_181001_00000000 -> 1/67F##1_091181_011810");
}

#[test]
fn the_managers_side_is_learnt_and_outlives_a_reset() {
    let mut rig = bridge();
    rig.play("1/000##10105 -> 000#0105")
        .logged("1/bridge: the NMT manager is on this side");
    assert_eq!([0, 1].map(|port| value(&rig, port, "2301:03")), [0, 1]);
    rig.play("000#8100 -> ...");
    assert_eq!([0, 1].map(|port| value(&rig, port, "2301:03")), [1, 0]);
    assert_eq!(
        [0, 1].map(|port| value(&rig, port, "2302:01")),
        [1 << 5, 1 << 9]
    );
}

#[test]
fn the_same_id_on_both_sides_is_reported_and_kept_apart() {
    let mut rig = bridge();
    rig.play(
        "+10ms; 709#00 -> 0FE#10FF_11_0900000000 1/0FE##1_00002D01_10FF_11_0900000000_1000_000000000000
         +100ms; 1/709##17F; 709#7F; 609#40_181001_00000000; 1/603##1_091101_011810; 2301:04?9",
    )
    .logged("duplicate node ID: node 9");
    // The classic twin is unplugged.
    for _ in 0..5 {
        rig.play("+999ms; 1/709##17F");
    }
    rig.play("+1005ms -> ...; 1/709##17F -> 709#7F; 1001:00?0")
        .logged("node 9 is on one side only again");
    rig.play("609#40_181001_00000000 -> 1/67F##1_091181_011810");
}

#[test]
fn a_device_with_the_gateways_id_is_a_duplicate() {
    bridge()
        .play("77F#00 -> ...")
        .logged("duplicate node ID: node 127");
}

#[test]
fn a_node_that_changes_sides_is_reported_and_followed() {
    let mut rig = bridge();
    rig.play(
        "+30000ms
         1/705##100 -> 0FE#11FF_11_0500000000 705#00 1/0FE##1_00002D01_11FF_11_0500000000_1000_000000000000
         605#40_181001_00000000 -> 1/67F##1_051181_011810",
    )
    .logged("1/bridge: node 5 has moved to this side");
    assert_eq!(
        [0, 1].map(|port| value(&rig, port, "2302:01")),
        [0, 1 << 5 | 1 << 9]
    );
}

#[test]
fn guarding_is_answered_from_the_heartbeat_while_it_lasts() {
    let mut rig = bridge();
    for _ in 0..4 {
        rig.play("+100ms; 1/709##17F -> 709#7F");
    }
    rig.play(
        "709#R -> 709#7F; +100ms; 1/709##105; 709#R -> 709#85; +100ms; 709#R -> 709#05
         +150ms; 709#R -> 709#85; +1ms; 709#R; +100ms; 709#R; +100ms; 709#R
         // Its boot-up restarts the toggle bit.
         1/709##100 -> 709#00; +50ms; 1/709##17F; 709#R -> 709#7F
         // Once guarding ends, the heartbeat crosses again.
         +1000ms; 1/709##17F -> 709#7F",
    );
}

#[test]
fn a_slow_heartbeat_is_remembered_over_a_reset() {
    bridge().play(
        "+2000ms; 1/709##17F -> ...; +2000ms; 1/709##17F -> ...; 1/709##100 -> 709#00
         +1900ms; 709#R -> 709#7F; +3200ms; 709#R",
    );
}

#[test]
fn guarding_of_a_classic_or_unknown_node_is_not_answered() {
    bridge().play("705#R; 70A#R");
}
