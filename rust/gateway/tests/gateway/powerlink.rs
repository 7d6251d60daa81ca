//! Data between a PLC on POWERLINK (port 0) and node 9 on CANopen (port 1).

use fieldspan_gateway::builder::PortBuilder;
use fieldspan_gateway::{Link, OnLoss, Protocol};
use fieldspan_rigs::gateway::{Rig, gateway, link, second};

use crate::losses::three_links;

/// The PReq has three bytes. The PRes has a word from node 9, and the status of nodes 0 to 15.
pub fn ports() -> [PortBuilder; 2] {
    let word = Link {
        source_node: 9,
        on_loss: OnLoss::Value(0xBEEF),
        ..link(2, "A580:01", "A100:01", 16)
    };
    let cn = PortBuilder::new(Protocol::Powerlink, 1, 1)
        .set(0x1006, 0, 20_000)
        .list(0x1600, [0x0018_0000_0001_A600].into_iter())
        .list(
            0x1A00,
            [0x0010_0000_0001_A100, 0x0010_0010_0001_2011].into_iter(),
        );
    let can = second()
        .tpdo(0, 0x209, &[0xA180_0118])
        .rpdo(0, 0x189, &[0xA580_0110])
        .set(0x1016, 1, 0x0009_0064);
    [cn.link(word), three_links(240, can)]
}

fn running() -> Rig {
    let mut rig = gateway(&ports());
    rig.play("1/000#0106 -> 1/209#060000; boot; cycle 112233 -> 1/209#112233");
    rig
}

#[test]
fn data_and_status_travel_both_ways() {
    running().play(
        "pres EFBE_4000; 1/2010:08?10000
         1/709#05; 1/189#3412; +20ms; cycle 112233; pres 3412_4002
         +20ms; cycle 445566 -> 1/209#445566
         1/709#7F; +20ms; cycle 445566; pres EFBE_4000
         1/709#05; +20ms; cycle 445566; pres EFBE_4002",
    );
}

#[test]
fn the_plcs_outputs_are_safe_whenever_it_is_not_in_control() {
    let safe = "1/209#060033";
    for (loss, recovery) in [
        (format!("unready 777777 -> {safe}"), ""),
        (format!("cycle 77 -> {safe}"), ""),
        (
            format!("+20ms; +80ms -> {safe}; +5000ms"),
            "command 28; boot",
        ),
        (
            format!("command 22 -> {safe}; cycle 777777"),
            "command 23; boot",
        ),
        (format!("command 28 -> {safe}; cycle 777777"), "boot"),
    ] {
        running()
            .play(&loss)
            .play("1/2010:08?0")
            .play(recovery)
            .play("cycle 112233 -> 1/209#112233");
    }
}

#[test]
fn a_reset_cn_still_has_the_canopen_data() {
    running()
        .play("1/709#05; 1/189#3412; command 28 -> ...; boot; cycle 000000 -> ...; pres 3412_4002");
}
