//! Data on its way between CAN ports.

use fieldspan_gateway::builder::PortBuilder;
use fieldspan_gateway::{Link, Protocol};
use fieldspan_rigs::gateway::{Rig, first, gateway, link, second};

/// Each port receives a word at 200h and sends one at 180h, plus its node ID.
fn word_ports() -> [PortBuilder; 2] {
    [(first(), 5), (second(), 6)].map(|(port, node)| {
        port.rpdo(0, 0x200 + node, &[0xA580_0110])
            .tpdo(0, 0x180 + node, &[0xA100_0110])
    })
}

fn both_ways() -> Rig {
    let [a, b] = word_ports();
    gateway(&[
        a.link(link(2, "A580:01", "A100:01", 16)),
        b.link(link(1, "A580:01", "A100:01", 16)),
    ])
}

const START: &str = "000#0100 -> 185#0000; 1/000#0100 -> 1/186#0000";

#[test]
fn links_and_the_mirror_carry_changes_both_ways() {
    for mut rig in [both_ways(), gateway(&word_ports())] {
        rig.play(START).play(
            "205#0102 -> 1/186#0102; 205#0304 -> 1/186#0304; 205#0304; 206#0506
             1/206#0708 -> 185#0708; 1/206#090AFFFF -> 185#090A
             A580:01=1234 -> 1/186#3412; 1/A100:01?1234; 1/A100:01=0!06010002
             000#8000 -> 185#0000 1/186#0000",
        );
    }
}

#[test]
fn three_ports_are_not_mirrored() {
    let [a, b] = word_ports();
    gateway(&[a, b, PortBuilder::new(Protocol::Canopen, 3, 7)])
        .play(START)
        .play("205#0102");
}

#[test]
fn a_target_that_starts_late_or_is_reset_sends_the_present_value() {
    both_ways().play(
        "000#0100 -> 185#0000; 205#0102; 205#0304; 1/000#0100 -> 1/186#0304
         1/000#8100 -> 1/186#0000 1/706#00; 1/000#0100 -> 1/186#0304; 205#0506 -> 1/186#0506",
    );
}

#[test]
fn a_reset_of_the_source_is_a_loss() {
    for (reset, output) in [("81", "0"), ("82", "0201")] {
        both_ways().play(START).play(&format!(
            "205#0102 -> 1/186#0102; 000#{reset}05 -> 1/186#0000 705#00; A580:01?{output}
             000#0105 -> 185#0000; 205#0102 -> 1/186#0102"
        ));
    }
}

#[test]
fn a_busy_target_sends_only_the_newest_value() {
    both_ways().play(START).play(
        "205#0100 -> 1/186#0100; 1/busy; 205#0200; 205#0300; 1/ready -> 1/186#0300
         1/busy; 205#0400; 205#0300; 1/ready
         1/busy; 1/606#4000200100000000; 1/ready -> 1/586#4F00200102000000",
    );
}

#[test]
fn bit_links_and_fan_out() {
    let bit = |source_bit, target_bit, bits| Link {
        source_bit,
        target_bit,
        ..link(1, "A580:01", "A100:01", bits)
    };
    let [a, b] = word_ports();
    let b = b.link(bit(0, 15, 1)).link(bit(6, 1, 4)).link(bit(0, 7, 1));
    gateway(&[a.link(link(1, "A580:01", "A100:01", 16)), b]).play(START).play(
        "205#0100 -> 185#0100 1/186#8080; 205#4002 -> 185#4002 1/186#1200; 205#7EFE -> 185#7EFE",
    );
}

#[test]
fn a_pdo_is_never_sent_half_updated() {
    // More separate pieces than the gateway lists one by one.
    let bits = |index: u32| Vec::from_iter((1..=64).map(|n| index << 16 | n << 8 | 1));
    let mut b = second().tpdo(0, 0x186, &bits(0xA080));
    for n in 1..=64 {
        let source = format!("A500:{:02X}", 65 - n);
        b = b.link(link(1, &source, &format!("A080:{n:02X}"), 1));
        b = b.link(link(1, &source, &format!("A080:{:02X}", 64 + n), 1));
    }
    gateway(&[first().rpdo(0, 0x205, &bits(0xA500)), b]).play(
        "000#0100; 1/000#0100 -> 1/186#0000000000000000
         205#01FFFFFFFFFFFF0F -> 1/186#F0FFFFFFFFFFFF80; 000#0200 -> 1/186#0000000000000000",
    );
}

#[test]
fn synchronous_rpdos_arrive_together() {
    let a = first()
        .rpdo(0, 0x205, &[0xA4C0_0108])
        .rpdo(1, 0x305, &[0xA4C0_0208]);
    let [_, b] = word_ports();
    gateway(&[a.set(0x1400, 2, 1).set(0x1401, 2, 1), b])
        .play("000#0100; 1/000#0100 -> 1/186#0000; 205#01; 305#02; 080# -> 1/186#0102");
}

#[test]
fn time_is_passed_to_the_ports_that_produce_it() {
    let ports = [
        first().set(0x1012, 0, 0xC000_0100),
        second().set(0x1012, 0, 0x4000_0100),
        PortBuilder::new(Protocol::Canopen, 3, 7),
    ];
    gateway(&ports).play("100#E8030000_3412 -> 1/100#E8030000_3412; 1/100#E8030000_3412");
}

#[test]
fn a_link_into_an_output_of_its_own_port_gives_the_program_a_value_on_loss() {
    let [a, b] = word_ports();
    let own = Link {
        on_loss: fieldspan_gateway::OnLoss::Value(6),
        ..link(1, "A580:01", "A580:02", 16)
    };
    gateway(&[a.link(own), b]).play(
        "A580:02?6; 000#0100 -> 185#0000; A580:02?6; 205#0102; A580:02?0201
         000#8000; A580:02?6; 000#8100 -> 705#00; A580:02?6",
    );
}

#[test]
fn a_tpdo_that_is_turned_from_sync_to_change_hears_of_changes() {
    let [a, b] = word_ports();
    let b = b.set(0x1800, 2, 1).link(link(1, "A580:01", "A100:01", 16));
    gateway(&[a, b]).play(
        "000#0100 -> 185#0000; 1/000#0100; 205#0102; 1/080# -> 1/186#0102; 205#0304
         1/606#2F001802FE000000 -> 1/186#0304 1/586#6000180200000000; 205#0506 -> 1/186#0506",
    );
}

#[test]
fn two_rpdos_with_one_can_id_both_take_each_frame() {
    let a = first()
        .rpdo(0, 0x205, &[0xA580_0110])
        .rpdo(1, 0x205, &[0xA580_0210]);
    let b = (second().tpdo(0, 0x186, &[0xA100_0110, 0xA100_0210]))
        .link(link(1, "A580:01", "A100:01", 16))
        .link(link(1, "A580:02", "A100:02", 16));
    gateway(&[a, b]).play(
        "000#0100 -> ...; 1/000#0100 -> ...
         205#0102 -> 1/186#01020102; 205#0304 -> 1/186#03040304",
    );
}
