//! A whole configuration over the bus, and what happens when a stored one cannot run.

use fieldspan_gateway::builder::{PortBuilder, configuration};
use fieldspan_gateway::storage::{Area, Restart};
use fieldspan_gateway::{Protocol, config::Configuration};
use fieldspan_od::Abort;
use fieldspan_rigs::crc32;
use fieldspan_rigs::gateway::storage::{FAULT, HEARTBEAT, Rig, STATE, file, ports};

const BANKS: [Area; 2] = [Area::BankA, Area::BankB];

fn status(rig: &Rig) -> [u64; 3] {
    [HEARTBEAT, STATE, FAULT].map(|at| rig.number(0, at))
}

/// A gateway that runs a deployed configuration with node ID 33, and has both banks in use.
fn deployed() -> Rig {
    let [_, second] = ports(0);
    let first = PortBuilder::new(Protocol::Canopen, 1, 33)
        .set(0x1017, 0, 300)
        .rpdo(0, 0x205, &[0xA4C0_0108]);
    let mut rig = Rig::new();
    rig.deploy(&configuration(&[first, second])).unwrap();
    rig.apply();
    assert!(rig.forwards());
    rig
}

#[track_caller]
fn assert_safe(rig: &mut Rig, node: u8, fault: u8, reason: &str) {
    rig.power_cycle();
    let emcy = rig
        .wire
        .sent
        .iter()
        .find(|(_, frame)| frame.id == 0x80 + u32::from(node));
    assert_eq!(emcy.unwrap().1.data[..4], [0x00, 0x63, 1, fault]);
    assert_eq!(
        (rig.gateway.port(0).unwrap().node, status(rig)),
        (node, [0, 3, fault.into()])
    );
    rig.assert_logged("safe mode, outputs are off");
    rig.assert_logged(reason);
    assert!(rig.fault_text().contains(reason));
    assert!(!rig.forwards());
    assert_eq!(rig.number(1, "A040:01"), 0);
    rig.write(0, "A4C0:01", &[5]).unwrap();
    assert_eq!(rig.number(1, "A040:01"), 0, "the mirror is off too");
    assert_eq!(rig.save(0), Err(Abort::DEVICE_STATE));
}

#[test]
fn a_deployed_configuration_waits_and_then_runs() {
    for (port, use_blocks) in [(0, false), (0, true), (1, false), (1, true)] {
        let (mut rig, new) = (Rig::new(), file(200));
        rig.use_blocks = use_blocks;
        assert_eq!(rig.write(0, "2500:02", b"aply"), Err(Abort::DEVICE_STATE));
        rig.write(port, "2500:01", &new).unwrap();
        assert_eq!(status(&rig), [1000, 2, 0]);
        assert_eq!(rig.number(1, "2500:06"), Configuration::crc_of(&new).into());
        assert_eq!(rig.read(port, "2500:01").unwrap(), file(1000));
        assert_eq!(rig.save(0), Err(Abort::DEVICE_STATE));
        assert!(rig.forwards());
        rig.apply();
        assert_eq!(status(&rig), [200, 1, 0]);
        assert_eq!(rig.read(port, "2500:05").unwrap(), new[new.len() - 4..]);
        assert_eq!(rig.read(port, "2500:01").unwrap(), new);
        assert!(rig.forwards());
    }
}

#[test]
fn only_reset_node_applies_it() {
    let mut rig = Rig::new();
    rig.deploy(&file(200)).unwrap();
    for (command, restart) in [(0x82, None), (0x81, Some(Restart::Configuration))] {
        rig.receive(1, 0, &[command, 6]);
        rig.wait(1000);
        assert_eq!((rig.wire.restart, rig.number(1, STATE)), (restart, 2));
    }
}

#[test]
fn a_file_that_is_not_whole_is_refused_as_it_comes() {
    let good = file(200);
    let changed = |position: usize, byte| {
        let mut bad = good.clone();
        bad[position] = byte;
        bad
    };
    let cases = [
        (vec![], Abort::BAD_VALUE, 1, "not a gateway configuration"),
        (
            changed(0, b'X'),
            Abort::BAD_VALUE,
            1,
            "not a gateway configuration",
        ),
        (changed(4, 2), Abort::BAD_VALUE, 2, "has format 2"),
        (changed(500, 0), Abort::BAD_VALUE, 3, "CRC is wrong"),
        (good[..600].into(), Abort::BAD_VALUE, 3, "cut short"),
        ([&good[..], &[0]].concat(), Abort::BAD_VALUE, 3, "malformed"),
        (
            changed(9, 1),
            Abort::OUT_OF_MEMORY,
            4,
            "CONFIG_FIELDSPAN_CONFIGURATION_BYTES",
        ),
        (
            good.repeat(40),
            Abort::OUT_OF_MEMORY,
            4,
            "does not fit in the flash",
        ),
    ];
    let mut rig = deployed();
    for (bad, abort, fault, reason) in cases {
        assert_eq!(rig.deploy(&bad), Err(abort), "{reason}");
        assert_eq!(status(&rig), [300, 1, fault]);
        assert!(rig.fault_text().contains(reason), "{reason}");
        rig.power_cycle();
        assert_eq!(status(&rig), [300, 1, 0]);
    }
}

#[test]
fn one_that_does_not_load_leaves_the_old_one_with_its_saved_values() {
    let mut rig = deployed();
    rig.write(0, HEARTBEAT, &[70, 0]).unwrap();
    rig.save(0).unwrap();
    let [first, second] = ports(200);
    let unmappable = configuration(&[first.rpdo(1, 0x305, &[0x1017_0010]), second]);
    for bad in [unmappable, configuration(&[])] {
        rig.deploy(&bad).unwrap();
        rig.apply();
        assert_eq!(status(&rig)[..2], [70, 1]);
        assert_ne!(rig.number(0, FAULT), 0);
        rig.assert_logged("not taken over");
        assert!(rig.forwards());
    }
    rig.save(0).unwrap();
    rig.power_cycle();
    assert_eq!(status(&rig), [70, 1, 0]);
}

#[test]
fn an_abandoned_download_frees_the_flash_and_a_second_client_is_refused() {
    let mut rig = Rig::new();
    (rig.use_blocks, rig.client_stops_at) = (false, 400);
    assert_eq!(rig.deploy(&file(200)), Err(Abort::TIMEOUT));
    rig.client_stops_at = usize::MAX;
    assert_eq!(rig.write(1, "2500:01", &file(300)), Err(Abort::NO_RESOURCE));
    rig.wait(1500);
    assert_eq!(status(&rig), [1000, 0, 3]);
    rig.write(1, "2500:01", &file(300)).unwrap();
    rig.apply();
    assert_eq!(status(&rig), [300, 1, 0]);
}

#[test]
fn corruption_leaves_the_last_good_port_settings_and_keep_returns_to_them() {
    let mut rig = deployed();
    rig.flash.bytes(Area::BankB)[100] ^= 1;
    assert_safe(&mut rig, 33, 3, "corrupt");
    rig.write(0, "1011:01", b"load").unwrap();
    assert_safe(&mut rig, 33, 3, "corrupt");
    rig.write(0, "2500:02", b"keep").unwrap();
    rig.apply();
    assert_eq!(status(&rig), [300, 1, 0]);
    assert!(rig.forwards());
}

#[test]
fn a_locked_port_stays_locked_in_safe_mode() {
    let [first, second] = ports(0);
    let mut rig = Rig::new();
    rig.deploy(&configuration(&[first, second.set(0x2007, 0, 0)]))
        .unwrap();
    rig.apply();
    rig.flash.bytes(Area::BankB)[100] ^= 1;
    assert_safe(&mut rig, 5, 3, "corrupt");
    assert_eq!([0, 1].map(|port| rig.number(port, "2007:00")), [1, 0]);
    assert_eq!(
        rig.write(1, "2500:01", &file(200)),
        Err(Abort::LOCAL_CONTROL)
    );
    rig.deploy(&file(200)).unwrap();
    rig.apply();
    rig.write(1, "2500:01", &file(300)).unwrap();
}

#[test]
fn with_both_banks_corrupt_the_built_in_port_settings_take_a_new_configuration() {
    let mut rig = deployed();
    BANKS
        .into_iter()
        .for_each(|bank| rig.flash.bytes(bank)[100] ^= 1);
    assert_safe(&mut rig, 5, 3, "corrupt");
    assert_eq!(rig.deploy(&file(200)[..300]), Err(Abort::BAD_VALUE));
    assert_safe(&mut rig, 5, 3, "corrupt");
    rig.deploy(&file(200)).unwrap();
    rig.apply();
    assert_eq!(status(&rig), [200, 1, 0]);
}

#[test]
fn what_a_newer_release_has_stored_means_safe_mode() {
    // The version of the bank, and then the format of the configuration in it.
    for position in [4, 64 + 4] {
        let mut rig = deployed();
        for bank in BANKS {
            let bytes = rig.flash.bytes(bank);
            bytes[position] = 2;
            let len = u32::from_le_bytes(bytes[16..20].try_into().unwrap()) as usize;
            let contents = crc32(&bytes[64..64 + len]);
            bytes[24..28].copy_from_slice(&contents.to_le_bytes());
            let header = crc32(&bytes[..28]);
            bytes[28..32].copy_from_slice(&header.to_le_bytes());
        }
        assert_safe(&mut rig, 5, 2, "has format 2");
    }
}

#[test]
fn no_flipped_bit_lets_other_values_run() {
    let mut rig = deployed();
    rig.write(0, HEARTBEAT, &[70, 0]).unwrap();
    rig.save(0).unwrap();
    let mut safe = 0;
    for position in (0..400).step_by(5) {
        rig.flash.bytes(Area::BankA)[position] ^= 0x10;
        rig.power_cycle();
        let status = status(&rig);
        assert!(
            status == [70, 1, 0] || status[..2] == [0, 3],
            "{position}: {status:?}"
        );
        assert_eq!(rig.gateway.port(0).unwrap().node, 33);
        safe += usize::from(status[1] == 3);
        rig.flash.bytes(Area::BankA)[position] ^= 0x10;
    }
    assert!(safe > 20);
}

#[test]
fn wipe_returns_to_the_built_in_configuration() {
    let mut rig = deployed();
    rig.save(0).unwrap();
    rig.write(0, "2500:02", b"wipe").unwrap();
    rig.apply();
    assert_eq!(status(&rig), [1000, 0, 0]);
}
