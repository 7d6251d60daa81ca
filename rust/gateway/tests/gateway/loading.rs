//! `GATEWAY.cfg`: its bytes, and every reason to refuse it.

use fieldspan_gateway::builder::{PortBuilder, configuration};
use fieldspan_gateway::config::{Configuration, FormatError, encode};
use fieldspan_gateway::{Gateway, Link, LoadError, OnLoss, Protocol};
use fieldspan_od::capacity::{CAN_PORTS, CONFIGURATION_BYTES, COPY_RUNS, ETHERNET_PORTS, LINKS};
use fieldspan_od::{Instant, concise};
use fieldspan_rigs::gateway::{Rig, first, gateway, link, second};
use fieldspan_rigs::hex;

/// Written out from docs/storage.md, with the CRC from Python's `zlib.crc32`. Gateway "gw" has node 5
/// on network "a" and node 6 on "b", and links one byte from 205h to 186h.
const FILE: &str = "
    4653504E 0100 99000000 02_6777 02
    00 01 05 48E80100 00000000 01_61 22000000 03000000
    001401_04000000_05020000 001600_01000000_01 001601_04000000_0801C0A4
    00 02 06 20A10700 00000000 01_62 43000000 06000000
    001801_04000000_86010000 001A00_01000000_01 001A01_04000000_080140A0
    002201_04000000_0801C0A4 102201_04000000_080140A0 202201_04000000_01000000
    1C9EB45D";

fn from_file(bytes: &[u8]) -> Rig {
    let mut rig = gateway(&[]);
    rig.device.load(bytes).unwrap();
    assert_eq!(rig.take(), []);
    rig.device.start(Instant::ZERO, &mut rig.wire);
    rig.play("+0ms -> 705#00 1/706#00; 000#0100; 1/000#0100 -> 1/186#00");
    rig
}

#[track_caller]
fn refused(ports: &[PortBuilder], message: &str) {
    let mut gateway = Box::new(Gateway::new());
    let error = gateway.load(&configuration(ports)).unwrap_err().to_string();
    assert!(error.contains(message), "{error}");
    assert_eq!(
        (gateway.port_count(), gateway.next_deadline()),
        (0, Instant::NEVER)
    );
}

#[test]
fn a_file_written_from_the_manual_runs_even_with_erased_flash_behind_it() {
    for padding in [0, 100] {
        let mut rig = from_file(&[hex(FILE), vec![0xFF; padding]].concat());
        rig.play("205#5A -> 1/186#5A; 2000:03?1E848; 1/2000:01?2; 1/2000:02?1");
        assert_eq!(rig.device.port(1).unwrap().name, "b");
    }
}

#[test]
fn a_damaged_file_is_refused_and_the_gateway_runs_on() {
    let file = hex(FILE);
    let mut rig = from_file(&file);
    let mut load = |bytes: &[u8]| match rig.device.load(bytes) {
        Err(LoadError::Format(error)) => error,
        other => panic!("{other:?} for {bytes:02X?}"),
    };
    for position in 0..file.len() {
        let cut = if position < 4 {
            FormatError::NotAConfiguration
        } else {
            FormatError::Truncated
        };
        assert_eq!(load(&file[..position]), cut);
        for bit in 0..8 {
            let mut damaged = file.clone();
            damaged[position] ^= 1 << bit;
            assert!(matches!(
                (position, load(&damaged)),
                (0..4, FormatError::NotAConfiguration)
                    | (4..6, FormatError::UnknownFormat(_))
                    | (6..10, FormatError::Truncated)
                    | (6.., FormatError::BadChecksum)
            ));
        }
    }
    // It claims one port and has none. The CRC is zlib's.
    assert_eq!(
        load(&hex("4653504E 0100 10000000 00 01 1403E852")),
        FormatError::Malformed
    );
    rig.play("205#5A -> 1/186#5A");
}

#[test]
fn a_second_load_leaves_nothing_of_the_first() {
    let mut rig = from_file(&hex(FILE));
    rig.play("205#01 -> ...; 205#02 -> ...; 1017:00=64 -> ...");
    let target = second()
        .tpdo(0, 0x186, &[0xA100_0110])
        .link(link(1, "A4C0:01", "A040:02", 8));
    let ports = [first().rpdo(0, 0x205, &[0xA4C0_0108]), target];
    rig.device.load(&configuration(&ports)).unwrap();
    rig.play("+1000ms; 205#03");
    rig.device.start(rig.wire.now, &mut rig.wire);
    rig.play("000#0100 -> ...; 1/000#0100 -> 1/186#0000; 205#04 -> 1/186#0004; +1000ms");
}

#[test]
fn bad_ports() {
    for (protocol, network, node, message) in [
        (Protocol::Canopen, 0, 1, "a network's ID is 1 to 127"),
        (Protocol::Canopen, 128, 1, "a network's ID is 1 to 127"),
        (
            Protocol::Canopen,
            1,
            1,
            "another port is on the same network",
        ),
        (Protocol::Canopen, 2, 0, "a CANopen node ID is 1 to 127"),
        (Protocol::Canopen, 2, 128, "a CANopen node ID is 1 to 127"),
        (
            Protocol::Powerlink,
            2,
            0,
            "a controlled node's ID is 1 to 239",
        ),
    ] {
        refused(
            &[first(), PortBuilder::new(protocol, network, node)],
            &format!("port 1: {message}"),
        );
    }
}

#[test]
fn bad_values() {
    for (port, message) in [
        (
            first().set(0x3000, 0, 1),
            "3000:00 was refused with 06020000h",
        ),
        (
            first().bytes(0x1017, 0, &[1]),
            "1017:00 was refused with 06070010h",
        ),
        (
            first().set(0x1029, 1, 3),
            "1029:01 was refused with 06090031h",
        ),
        (
            first().tpdo(0, 0x701, &[0xA040_0108]),
            "1800:01 was refused with 06090030h",
        ),
        (
            first().tpdo(0, 0x185, &[0xA4C0_0108]),
            "1A00:01 was refused with 06040041h",
        ),
        (
            first().set(0x1016, 1, 0x9_0001).set(0x1016, 2, 0x9_0001),
            "1016:02 was refused",
        ),
        // A SYNC or an EMCY on another service's ID would be taken for that service.
        (
            first().set(0x1005, 0, 0x4000_0000),
            "1005:00 was refused with 06090030h",
        ),
        (
            first().set(0x1012, 0, 0x4000_0705),
            "1012:00 was refused with 06090030h",
        ),
        (
            first().set(0x1014, 0, 0x609),
            "1014:00 was refused with 06090030h",
        ),
    ] {
        refused(&[port], &format!("port 0: {message}"));
    }
}

#[test]
fn bad_links() {
    let good = link(1, "A4C0:01", "A040:01", 8);
    for (bad, message) in [
        (
            Link {
                source_network: 3,
                ..good
            },
            "the gateway has no port on network 3",
        ),
        (
            link(1, "A040:01", "A040:01", 8),
            "A040:01 is no node status, and no output",
        ),
        (link(1, "A4C0:01", "A4C0:01", 8), "A4C0:01 is no input"),
        (Link { bits: 0, ..good }, "its bits do not fit"),
        (
            Link {
                source_bit: 1,
                ..good
            },
            "its bits do not fit",
        ),
        (
            Link {
                target_bit: 1,
                ..good
            },
            "its bits do not fit",
        ),
        (
            Link {
                on_loss: OnLoss::Value(256),
                ..good
            },
            "its value on loss does not fit",
        ),
    ] {
        refused(
            &[first(), second().link(good).link(bad)],
            &format!("port 1, link 1: {message}"),
        );
    }
}

#[test]
fn every_limit_that_a_host_can_reach_is_named() {
    let ports = |protocol, count: usize| {
        Vec::from_iter((1..=count as u8).map(|network| PortBuilder::new(protocol, network, 1)))
    };
    let runs = (0..=COPY_RUNS as u16 / 64).fold(first(), |port, n| {
        port.tpdo(n, 0x181 + n, &[0xA080_0101; 64])
    });
    let links = |port| {
        (0..=LINKS / 2).fold(port, |port: PortBuilder, _| {
            port.link(link(1, "A4C0:01", "A040:01", 8))
        })
    };
    for (ports, limit) in [
        (ports(Protocol::Canopen, CAN_PORTS + 1), "CAN_PORTS"),
        (
            ports(Protocol::Powerlink, ETHERNET_PORTS + 1),
            "ETHERNET_PORTS",
        ),
        (
            vec![first().bytes(0x1F22, 1, &vec![0; CONFIGURATION_BYTES])],
            "CONFIGURATION_BYTES",
        ),
        (vec![first().set(0x1016, 128, 1)], "NODES"),
        (vec![first().tpdo(0, 0x185, &[0xA47F_0140])], "IMAGE_BYTES"),
        (vec![runs], "COPY_RUNS"),
        (vec![links(first()), links(second())], "LINKS"),
    ] {
        refused(&ports, &format!("CONFIG_FIELDSPAN_{limit} ("));
    }
}

#[test]
fn only_values_that_are_out_of_order_count_as_parameters() {
    let entries = (0x222F..0x2240).flat_map(|index| (1..=254).map(move |sub| (index, sub)));
    let ports = (1..=CAN_PORTS as u8).map(|network| {
        let port = PortBuilder::new(Protocol::Canopen, network, 1);
        (entries.clone()).fold(port, |port, (index, sub)| port.set(index, sub, u64::MAX))
    });
    let mut gateway = Box::new(Gateway::new());
    let file = configuration(&Vec::from_iter(ports));
    gateway.load(&file).unwrap();

    let sorted = Configuration::parse(&file).unwrap();
    let mut records = Vec::from_iter(sorted.ports().next().unwrap().values.records());
    records.rotate_right(1);
    let (mut values, mut file) = (Vec::new(), Vec::new());
    concise::encode(records.iter().map(|it| (it.address, it.data)), &mut values);
    let ports = Vec::from_iter(sorted.ports().map(|port| (port.settings, &values[..])));
    encode("gw", &ports, &mut file);
    let error = gateway.load(&file).unwrap_err().to_string();
    assert!(error.contains("CONFIG_FIELDSPAN_PARAMETERS ("), "{error}");
}
