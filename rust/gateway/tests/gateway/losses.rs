//! What a link's target holds when its source, node 9, goes and comes back.

use fieldspan_gateway::builder::PortBuilder;
use fieldspan_gateway::{Link, OnLoss};
use fieldspan_rigs::gateway::{Rig, first, gateway, link, second};

/// Three bytes from `node`: the first is 06 on loss, the second zero, and the third holds.
pub fn three_links(node: u8, target: PortBuilder) -> PortBuilder {
    let fallbacks = [OnLoss::Value(6), OnLoss::Value(0), OnLoss::Hold];
    (1..).zip(fallbacks).fold(target, |port, (n, on_loss)| {
        port.link(Link {
            source_node: node,
            on_loss,
            ..link(1, &format!("A4C0:0{n}"), &format!("A040:0{n}"), 8)
        })
    })
}

fn source() -> PortBuilder {
    first()
        .rpdo(0, 0x189, &[0xA600_0118])
        .set(0x1016, 1, 0x0009_0064)
}

fn started(source: PortBuilder) -> Rig {
    let mut rig = gateway(&[
        source,
        three_links(9, second().tpdo(0, 0x186, &[0xA180_0118])),
    ]);
    rig.play("+1000ms; 000#0105; 1/000#0106 -> 1/186#060000");
    rig
}

#[test]
fn every_loss_gives_the_values_on_loss_until_new_data_comes() {
    let safe = "1/186#060033";
    for (loss, recovery) in [
        (
            format!("+99ms; +1ms -> 085#3081110900000000 {safe}"),
            "709#05 -> 085#0000000900308100",
        ),
        (format!("709#7F -> {safe}"), "709#05"),
        (format!("709#04 -> {safe}"), "709#05"),
        (format!("709#00 -> {safe}"), "709#05"),
        (format!("000#8005 -> {safe}; 189#777777"), "000#0105"),
        (format!("000#0205 -> {safe}"), "000#0105"),
        (format!("000#8205 -> {safe} 705#00"), "000#0105; 709#05"),
        (format!("000#8105 -> {safe} 705#00"), "000#0105; 709#05"),
        (format!("1016:01=0 -> {safe}"), "1016:01=00090064; 709#05"),
        (format!("1400:01=80000189 -> {safe}"), "1400:01=189"),
    ] {
        started(source())
            .play("709#05; 189#112233 -> 1/186#112233")
            .play(&loss)
            .play(recovery)
            .play("189#112233 -> 1/186#112233");
    }
}

#[test]
fn an_overdue_rpdo_loses_only_its_own_bytes() {
    let ports = first()
        .rpdo(0, 0x189, &[0xA580_0110])
        .rpdo(1, 0x289, &[0xA4C0_0308]);
    gateway(&[
        ports.set(0x1400, 5, 20),
        second().tpdo(0, 0x186, &[0xA180_0118]),
    ])
    .play(
        "000#0105; 1/000#0106 -> ...; 189#1122 -> ...; 289#33 -> 1/186#112233
         +19ms; +1ms -> 085#5082118901000000 1/186#000033",
    );
    started(source().set(0x1400, 5, 20)).play(
        "709#05; 189#112233 -> 1/186#112233; +20ms -> 085#5082118901000000 1/186#060033
         189#112233 -> 085#0000008901508200 1/186#112233",
    );
}

#[test]
fn a_return_does_not_revive_the_nodes_other_pdos() {
    let ports = first()
        .rpdo(0, 0x189, &[0xA4C0_0108])
        .rpdo(1, 0x289, &[0xA4C0_0208]);
    started(ports.set(0x1016, 1, 0x0009_0064)).play(
        "709#05; 189#11 -> ...; 289#22 -> ...; 709#7F -> 1/186#060000
         709#05; 189#11 -> 1/186#110000",
    );
}

#[test]
fn data_just_ahead_of_the_first_heartbeat_counts() {
    started(source()).play("709#7F; 189#112233; +90ms; 709#05 -> 1/186#112233");
    started(source()).play("189#112233; +110ms; 709#05");
    started(source()).play("189#112233; 709#00; 709#05");
}

#[test]
fn a_fresh_pdo_does_not_vouch_for_an_old_one() {
    let source = first()
        .rpdo(0, 0x189, &[0xA4C0_0108])
        .rpdo(1, 0x289, &[0xA4C0_0208]);
    let word = Link {
        source_node: 9,
        ..link(1, "A580:01", "A100:01", 16)
    };
    let ports = [
        source.set(0x1016, 1, 0x0009_0064),
        second().tpdo(0, 0x186, &[0xA100_0110]).link(word),
    ];
    for (pause, sent) in [("+50ms", "1/186#1122"), ("+5000ms", "")] {
        gateway(&ports).play(&format!(
            "000#0105; 1/000#0106 -> ...; +1000ms; 189#11; {pause}; 289#22; 709#05 -> {sent}"
        ));
    }
}

/// The manager only supervises it, and so cannot know when it started.
#[test]
fn early_data_of_a_listed_node_that_starts_itself_counts() {
    let listed = || {
        let mut rig = gateway(&[
            source().set(0x1F80, 0, 1).set(0x1F81, 9, 1),
            three_links(9, second().tpdo(0, 0x186, &[0xA180_0118])),
        ]);
        rig.play("+1000ms; 1/000#0106 -> 1/186#060000; 709#00; 189#112233; +50ms");
        rig
    };
    listed().play("709#05 -> 1/186#112233");
    listed().play("709#00; 709#05");
}

/// Node 9 on the second port gets a byte from the first.
fn towards_node(target: PortBuilder) -> Rig {
    let target = target
        .tpdo(0, 0x209, &[0xA040_0108])
        .set(0x1016, 1, 0x0009_0064);
    let link = Link {
        target_node: 9,
        ..link(1, "A4C0:01", "A040:01", 8)
    };
    let mut rig = gateway(&[first().rpdo(0, 0x205, &[0xA4C0_0108]), target.link(link)]);
    rig.play("000#0105; 1/000#0106 -> ...; 205#11 -> 1/209#11");
    rig
}

#[test]
fn a_returning_node_gets_its_pdos_again() {
    towards_node(second())
        .play("1/709#05 -> 1/209#11; 1/709#05; 1/709#00; 1/709#7F; 1/709#05 -> 1/209#11");
}

/// A device may need a moment to obey the start, and would miss what follows it at once.
#[test]
fn a_started_node_gets_its_pdos_with_the_start_and_when_it_confirms() {
    towards_node(second().set(0x1F80, 0, 1).set(0x1F81, 9, 5)).play(
        "1/709#00 -> 1/609#4000100000000000; 1/589#4300100000000000 -> 1/000#8009
         1/709#7F -> 1/000#0109 1/209#11; 1/709#05 -> 1/209#11; 1/709#05",
    );
}

#[test]
fn node_status_shows_on_every_port_and_can_be_linked() {
    let status = Link {
        source_bit: 9,
        ..link(1, "2010:01", "A080:01", 1)
    };
    let target = second()
        .tpdo(0, 0x186, &[0x2010_0120, 0xA080_0108])
        .link(status);
    gateway(&[source().set(0x1016, 2, 0x007F_1000), target]).play(
        "1/000#0106 -> 1/186#0000000000; 709#05; 2010:01?0; 2011:01?40
         000#0105 -> 1/186#2002000001; 77F#05; 1/2010:04?80000000
         709#7F -> 1/186#2000000000; 709#05 -> 1/186#2002000001
         000#8005 -> 1/186#0000000000; 1/2010:04?0",
    );
}
