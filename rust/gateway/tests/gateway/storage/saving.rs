//! 1010h and 1011h.

use fieldspan_gateway::application::Target;
use fieldspan_gateway::builder::configuration;
use fieldspan_gateway::storage::Area;
use fieldspan_od::{Abort, concise};
use fieldspan_rigs::at;
use fieldspan_rigs::gateway::board::Mishap;
use fieldspan_rigs::gateway::flash::{SMALL, SimulatedFlash, Tear};
use fieldspan_rigs::gateway::storage::{FAULT, HEARTBEAT, Rig, STATE, concise_dcf, file, ports};

const RESET_NODE: [u8; 2] = [0x81, 0];
const RESET_COMMUNICATION: [u8; 2] = [0x82, 0];

#[test]
fn saved_values_outlast_resets_and_power_loss_until_load() {
    let mut rig = Rig::new();
    for port in 0..2 {
        assert_eq!(rig.read(port, "1010:01").unwrap(), [1, 0, 0, 0]);
        rig.write(port, HEARTBEAT, &[70 + port as u8, 0]).unwrap();
        rig.write(port, "1020:01", b"date").unwrap();
        rig.save(port).unwrap();
        rig.write(port, HEARTBEAT, &[9, 0]).unwrap();
    }
    rig.receive(0, 0, &RESET_COMMUNICATION);
    assert_eq!([0, 1].map(|port| rig.number(port, HEARTBEAT)), [70, 9]);
    rig.power_cycle();
    assert_eq!([0, 1].map(|port| rig.number(port, HEARTBEAT)), [70, 71]);
    assert_eq!(rig.read(1, "1020:01").unwrap(), b"date");

    rig.write(0, "1011:01", b"load").unwrap();
    assert_eq!(rig.number(0, HEARTBEAT), 70);
    rig.receive(0, 0, &RESET_NODE);
    assert_eq!(rig.number(0, HEARTBEAT), 1000);
    rig.power_cycle();
    assert_eq!([0, 1].map(|port| rig.number(port, HEARTBEAT)), [1000, 71]);
    assert!(rig.forwards());
}

#[test]
fn a_value_that_is_set_back_to_its_default_is_saved_too() {
    let mut rig = Rig::new();
    rig.write(0, HEARTBEAT, &[0, 0]).unwrap();
    rig.save(0).unwrap();
    rig.power_cycle();
    assert_eq!(rig.number(0, HEARTBEAT), 0);
}

#[test]
fn a_configuration_out_of_order_is_saved_as_well() {
    let mut values = Vec::new();
    let entries = [
        ("1017:00", &[50, 0][..]),
        ("100D:00", &[3]),
        ("1015:00", &[8, 0]),
        ("100C:00", &[7, 0]),
    ];
    concise::encode(
        entries.into_iter().map(|(entry, data)| (at(entry), data)),
        &mut values,
    );
    let mut rig = Rig::new();
    let (settings, mut built_in) = (rig.gateway.port(0).unwrap(), Vec::new());
    fieldspan_gateway::config::encode("gateway", &[(settings, &values)], &mut built_in);
    rig.built_in = built_in;
    rig.power_cycle();
    rig.write(0, "100D:00", &[0]).unwrap();
    rig.write(0, "100C:00", &[9, 0]).unwrap();
    rig.save(0).unwrap();
    rig.power_cycle();
    assert_eq!(entries.map(|(at, _)| rig.number(0, at)), [50, 0, 8, 9]);
}

#[test]
fn each_sub_index_has_its_own_objects() {
    let mut rig = Rig::new();
    let wide = 0x1122_3344_5566_7788_u64;
    let change = |rig: &mut Rig| {
        rig.write(0, HEARTBEAT, &[70, 0]).unwrap();
        rig.write(0, "2230:05", &wide.to_le_bytes()).unwrap();
    };
    let after = |rig: &mut Rig, at, word: &[u8]| {
        rig.write(0, at, word).unwrap();
        rig.power_cycle();
        (rig.number(0, HEARTBEAT), rig.number(0, "2230:05"))
    };
    for (at, expected) in [
        ("1010:03", (1000, 0)),
        ("1010:04", (1000, wide)),
        ("1010:02", (70, wide)),
    ] {
        change(&mut rig);
        assert_eq!(after(&mut rig, at, b"save"), expected);
    }
    assert_eq!(after(&mut rig, "1011:04", b"load"), (70, 0));
    assert_eq!(after(&mut rig, "1011:02", b"load"), (1000, 0));
}

#[test]
fn domains_are_saved_and_discarded() {
    let mut rig = Rig::new();
    let (configured, saved, later) = (
        rig.read(0, "1F22:09").unwrap(),
        concise_dcf(1, 600),
        concise_dcf(2, 30),
    );
    rig.write(0, "1F22:09", &saved).unwrap();
    rig.write(0, "1F22:0A", &later).unwrap();
    rig.save(0).unwrap();
    rig.write(0, "1F22:09", &later).unwrap();
    rig.receive(0, 0, &RESET_COMMUNICATION);
    assert_eq!(rig.read(0, "1F22:09").unwrap(), saved);
    rig.power_cycle();
    rig.save(0).unwrap();
    rig.power_cycle();
    rig.write(0, "1011:01", b"load").unwrap();
    assert_eq!(rig.read(0, "1F22:09").unwrap(), saved);
    assert_eq!(rig.read(0, "1F22:0A").unwrap(), later);
    rig.receive(0, 0, &RESET_COMMUNICATION);
    assert_eq!(rig.read(0, "1F22:09").unwrap(), configured);
    assert_eq!(rig.read(0, "1F22:0A").unwrap(), []);
}

#[test]
fn a_link_that_was_turned_off_stays_off_until_load() {
    let mut rig = Rig::new();
    rig.write(1, "2210:01", &[0; 4]).unwrap();
    rig.save(1).unwrap();
    rig.receive(1, 0, &RESET_NODE);
    assert!(!rig.forwards());
    rig.power_cycle();
    assert!(!rig.forwards(), "nor may the mirror take its place");
    rig.write(1, "1011:01", b"load").unwrap();
    rig.receive(1, 0, &RESET_NODE);
    assert!(rig.forwards());
}

#[test]
fn the_answer_waits_for_the_flash_and_process_data_does_not() {
    let mut rig = Rig::new();
    rig.is_stalled = true;
    rig.receive(0, 0x605, b"\x23\x10\x10\x01save");
    rig.wait(3000);
    assert!(rig.wire.request.is_some() && rig.wire.sent.iter().all(|(_, frame)| frame.id != 0x585));
    assert!(rig.forwards());
    rig.is_stalled = false;
    rig.settle();
    let (_, answer) = rig.wire.sent.last().unwrap();
    assert_eq!(
        (answer.id, &answer.data[..8]),
        (0x585, &[0x60, 0x10, 0x10, 1, 0, 0, 0, 0][..])
    );
}

#[test]
fn a_save_during_a_save_mixes_nothing() {
    for steps in 0..20 {
        let mut rig = Rig::new();
        rig.write(0, "1F22:09", &concise_dcf(1, 900)).unwrap();
        rig.gateway.save(0, 0..=0xFFFF).unwrap();
        (0..steps).for_each(|_| _ = rig.step());
        rig.is_stalled = true;
        rig.write(0, "1F22:09", &concise_dcf(2, 500)).unwrap();
        rig.gateway
            .write(rig.wire.now, 0, at("1010:01"), 0x6576_6173, &mut rig.wire)
            .unwrap();
        rig.is_stalled = false;
        rig.settle();
        rig.power_cycle();
        assert_eq!(rig.read(0, "1F22:09").unwrap(), concise_dcf(2, 500));
    }
}

#[test]
fn a_wrong_word_or_a_lack_of_flash_is_refused() {
    let mut rig = Rig::new();
    assert_eq!(rig.write(0, "1010:01", b"load"), Err(Abort::CANNOT_STORE));
    assert_eq!(rig.write(0, "1011:01", b"save"), Err(Abort::CANNOT_STORE));
    assert_eq!(rig.write(0, "1010:01", b"sa"), Err(Abort::TOO_SHORT));

    let mut rig = Rig::on(SimulatedFlash::new(SMALL).without(Area::BankB));
    assert_eq!(rig.number(0, "1010:01"), 0);
    assert_eq!(rig.save(0), Err(Abort::CANNOT_STORE));
    assert_eq!(rig.deploy(&file(5)), Err(Abort::CANNOT_STORE));
    assert_eq!(rig.write(0, "1011:01", b"load"), Ok(()));
}

#[test]
fn failing_flash_is_reported_and_loses_nothing() {
    for mishap in [
        (0, Mishap::Failure),
        (1, Mishap::Failure),
        (1, Mishap::Silent(Tear::Noise)),
    ] {
        let mut rig = Rig::new();
        rig.write(0, HEARTBEAT, &[70, 0]).unwrap();
        rig.save(0).unwrap();
        rig.write(0, HEARTBEAT, &[80, 0]).unwrap();
        rig.mishap = Some(mishap);
        assert_eq!(rig.save(0), Err(Abort::HARDWARE));
        assert_eq!(rig.number(0, FAULT), 6);
        assert_eq!(Rig::on(rig.flash.clone()).number(0, HEARTBEAT), 70);
        rig.save(0).unwrap();
        assert_eq!(rig.number(0, FAULT), 0);
        assert_eq!(Rig::on(rig.flash).number(0, HEARTBEAT), 80);
    }
}

#[test]
fn more_than_the_bank_holds_is_refused() {
    let mut rig = Rig::new();
    rig.write(0, "1F22:01", &concise_dcf(1, SMALL.size))
        .unwrap();
    assert_eq!(rig.save(0), Err(Abort::OUT_OF_MEMORY));
    rig.power_cycle();
    assert_eq!((rig.number(0, STATE), rig.number(0, FAULT)), (0, 0));
}

#[test]
fn saved_values_do_not_pass_to_another_built_in_configuration() {
    let mut rig = Rig::new();
    rig.write(0, HEARTBEAT, &[70, 0]).unwrap();
    rig.save(0).unwrap();
    rig.built_in = configuration(&ports(2000));
    rig.power_cycle();
    assert_eq!((rig.number(0, HEARTBEAT), rig.number(0, FAULT)), (2000, 7));
    rig.assert_logged("belong to another configuration");
    assert!(rig.forwards());
}

#[test]
fn the_application_gets_its_confirmation_once_the_flash_is_written() {
    let mut rig = Rig::new();
    let (port, node, address) = (0, 0, at("1010:01"));
    rig.is_stalled = true;
    rig.gateway
        .request_write(
            Target {
                port,
                node,
                address,
            },
            b"save",
        )
        .unwrap();
    rig.wait(100);
    assert_eq!(rig.gateway.confirmation(), None);
    rig.is_stalled = false;
    rig.settle();
    assert_eq!(rig.gateway.confirmation(), Some(Ok(())));
    rig.assert_logged("are saved");
}
