//! A PDO goes only to a node that is known to read it rightly, and carries only what a source gave.

use fieldspan_gateway::builder::PortBuilder;
use fieldspan_gateway::{Link, OnLoss};
use fieldspan_rigs::gateway::{Rig, first, gateway, link, second};
use fieldspan_rigs::hex;

pub const PROBE: &str = "1/609#40_001000_00000000";
pub const FOUND: &str = "1/589#43_001000_92010200";
/// The controlword's value on loss.
pub const MAKE_SAFE: &str = "1/609#2B_406000_06000000";
pub const MADE_SAFE: &str = "1/589#60_406000_00000000";

/// The PLC's side sends a word at 205h, and gets a word and node 9's status at 185h.
pub fn line() -> PortBuilder {
    let input = Link {
        source_node: 9,
        ..link(2, "A580:01", "A100:01", 16)
    };
    let status = Link {
        source_bit: 9,
        ..link(2, "2011:01", "A040:03", 1)
    };
    (first().rpdo(0, 0x205, &[0xA580_0110]))
        .tpdo(0, 0x185, &[0xA100_0110, 0xA040_0308])
        .link(input)
        .link(status)
}

/// Node 9 gets the word at 209h, and sends one at 189h.
fn cell(on_loss: OnLoss) -> PortBuilder {
    let output = Link {
        target_node: 9,
        on_loss,
        ..link(1, "A580:01", "A100:01", 16)
    };
    (second().tpdo(0, 0x209, &[0xA100_0110]))
        .rpdo(0, 0x189, &[0xA580_0110])
        .set(0x2340, 1, 9)
        .set(0x1016, 1, 0x09_FFFF)
        .link(output)
}

fn manage(cell: PortBuilder) -> PortBuilder {
    cell.set(0x1F80, 0, 1).set(0x1F81, 9, 5)
}

pub fn managed() -> PortBuilder {
    manage(cell(OnLoss::Value(6))).bytes(0x2421, 9, &hex("01000000_406000_02000000_0600"))
}

fn boot() -> String {
    format!("1/709#00 -> {PROBE}; {FOUND} -> 1/000#8009 {MAKE_SAFE}; {MADE_SAFE}")
}

/// Node 9 runs with the word 0Fh.
pub fn running(cell: PortBuilder) -> Rig {
    let mut rig = gateway(&[line(), cell]);
    rig.play(&format!("000#0105 -> ...; 205#0F00; {}", boot()))
        .play("1/709#7F -> ...; 1/709#05 -> ...");
    rig
}

#[test]
fn a_node_gets_no_pdo_from_its_boot_up_until_it_is_started() {
    running(managed()).play(&format!(
        "205#1000 -> 1/209#1000
         1/709#00 -> {PROBE} 185#000000; 205#1100
         {FOUND} -> 1/000#8009 {MAKE_SAFE}; 205#1200; {MADE_SAFE}; 205#1300
         1/709#7F -> 1/000#0109 1/209#1300"
    ));
}

#[test]
fn a_rejected_node_gets_none_although_it_runs() {
    gateway(&[line(), managed().set(0x1F84, 9, 0x191)]).play(&format!(
        "000#0105 -> ...; 1/709#00 -> {PROBE}; {FOUND}; 1/709#05 -> 1/000#8009; 205#0F00
         1/000#0100 -> 1/000#8009; 205#1000"
    ));
}

#[test]
fn other_gateways_outputs_are_made_safe_only_in_a_node_that_is_not_kept() {
    let list = hex("03000000_406000_02000000_0600_000000_00000000_006201_01000000_00");
    let cell = || managed().bytes(0x2421, 9, &list);
    gateway(&[line(), cell()]).play(&format!("{} -> 1/609#2F_006201_00000000", boot()));
    gateway(&[line(), cell().set(0x1F81, 9, 0x15)])
        .play(&format!("{FOUND} -> {MAKE_SAFE}; {MADE_SAFE}; 1/2402:09?4"));
}

#[test]
fn a_node_is_online_only_when_it_says_that_it_runs() {
    gateway(&[line(), managed()])
        .play(&format!("000#0105 -> ...; {}", boot()))
        .play(
            "1/709#7F -> 1/000#0109 1/209#0600; 1/709#7F
             1/189#3412 -> 185#341200; 1/709#05 -> 185#341201 1/209#0600",
        );
}

#[test]
fn a_fall_lasts_until_the_plc_has_had_time_to_see_it() {
    running(managed().set(0x2020, 0, 150)).play(&format!(
        "1/709#00 -> {PROBE} 185#000000; +0ms; {FOUND} -> ...; {MADE_SAFE}; 1/709#7F -> ...
         1/709#05 -> 1/209#0F00; +149ms; +1ms -> 185#000001"
    ));
}

#[test]
fn under_another_manager_a_node_that_starts_itself_is_not_believed_at_once() {
    let booted = || {
        let mut rig = gateway(&[line(), cell(OnLoss::Value(6)).set(0x2360, 1, 1 << 9)]);
        rig.play("000#0105 -> ...; 1/000#0106; 205#0F00; 1/709#00; 1/709#05; 1/189#FFFF");
        rig
    };
    booted().play(
        "1/000#8009; 1/709#7F; 1/000#0109; 1/709#05 -> 185#000001 1/209#0F00
         1/000#8009 -> 185#000000; 205#1000",
    );
    booted().play("+100ms; 1/709#05 -> 185#FFFF01 1/209#0F00");
}

#[test]
fn a_held_value_is_not_sent_before_its_source_has_given_one() {
    let route = 0x8009_0001 | u64::from(Link::AWAITS_SOURCE);
    let cell = manage(cell(OnLoss::Hold)).set(0x2220, 1, route);
    gateway(&[line(), cell]).play(&format!(
        "000#0105 -> ...; 1/709#00 -> {PROBE}; {FOUND} -> 1/000#8009; 1/709#7F -> 1/000#0109
         1/709#05 -> 185#000001; 205#0000 -> 1/209#0000; 205#0700 -> 1/209#0700
         000#8005 -> 185#000000"
    ));
}

#[test]
fn a_pdo_that_is_too_short_is_a_loss() {
    running(managed())
        .play("1/189#3412 -> 185#341201; 1/189#34 -> 1/086#1082_11_8901000000 185#000001");
}

#[test]
fn an_overdue_pdo_finds_a_node_that_has_rebooted_unseen() {
    let overdue = || {
        let expected = hex("01000000_001601_04000000_10004060");
        let cell = managed().set(0x1400, 5, 300).set(0x2350, 1, 9);
        let mut rig = gateway(&[line(), cell.bytes(0x2420, 9, &expected)]);
        rig.play(&format!(
            "000#0105 -> ...; 1/709#00 -> ...; {FOUND} -> ...; {MADE_SAFE} -> ...
             1/589#43_001601_10004060; 1/709#7F -> ...; 1/189#3412 -> ...; 1/709#05 -> ...
             +300ms -> 1/086#5082_11_8901000000 1/609#40_001601_00000000 185#000001"
        ));
        rig.logged("node 9 does not keep the period of its PDO 189h");
        rig
    };
    overdue().play("1/589#43_001601_10004060; 205#0F00 -> 1/209#0F00");
    overdue().play("1/589#43_001601_20007A60 -> 185#000000; 205#0F00; 1/709#05 -> 1/000#8009");
}

#[test]
fn a_source_that_sends_only_on_change_is_read() {
    let list = hex("01000000_416000_06000000_100180A5_0000");
    let cell = || managed().set(0x2350, 1, 9).bytes(0x2422, 9, &list);
    let (asked, answer) = ("1/609#40_416000_00000000", "1/589#4B_416000_37020000");
    let started = || {
        let mut rig = gateway(&[line(), cell()]);
        rig.play(&format!("000#0105 -> ...; {}; 1/709#7F -> ...", boot()));
        rig
    };
    let running = format!("1/709#05 -> {asked} 185#000001 1/209#0600");
    started().play(&format!("{running}; {answer} -> 185#370201; 1/709#05"));
    // A PDO that overtakes the answer is newer.
    started().play(&format!("{running}; 1/189#4000 -> 185#400001; {answer}"));
    started().play("1/189#4000 -> 185#400000; 1/709#05 -> 185#400001 1/209#0600");
}

#[test]
fn a_port_that_is_not_the_manager_asks_by_remote_frame() {
    let mut rig = gateway(&[line(), cell(OnLoss::Value(6)).set(0x2350, 1, 0x89)]);
    rig.play("1/000#0106");
    let mut requests = |step: &str| {
        rig.perform(step);
        let frames = rig.take().into_iter();
        frames.filter(|(_, it)| it.id == 0x189).count()
    };
    let counts = ["1/709#05", "1/709#05", "1/189#4000", "1/709#05"].map(&mut requests);
    assert_eq!(counts, [1, 1, 0, 0]);
}
