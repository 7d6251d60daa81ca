//! Files of format 1, which every later release must load. Never write them anew.

use fieldspan_gateway::Protocol;
use fieldspan_gateway::storage::Area;
use fieldspan_rigs::gateway::flash::{SMALL, SimulatedFlash};
use fieldspan_rigs::gateway::storage::{FAULT, HEARTBEAT, Rig, STATE, concise_dcf};

/// `fieldspan build` of the drive cell example.
const CONFIGURATION: &[u8] = include_bytes!("format-1/GATEWAY.cfg");
/// That file deployed to flash with write blocks of 8 bytes, and values saved on the CANopen port.
const BANKS: [&[u8]; 2] = [
    include_bytes!("format-1/bank-a.bin"),
    include_bytes!("format-1/bank-b.bin"),
];

#[track_caller]
fn assert_drive_cell(rig: &mut Rig) {
    assert_eq!((rig.number(0, STATE), rig.number(0, FAULT)), (1, 0));
    let ports = [0, 1].map(|port| {
        rig.gateway
            .port(port)
            .map(|port| (port.protocol, port.node, port.bitrate))
    });
    assert_eq!(
        ports,
        [
            Some((Protocol::Powerlink, 1, 0)),
            Some((Protocol::Canopen, 127, 500_000))
        ]
    );
    assert_eq!(rig.read(1, "2500:01").unwrap(), CONFIGURATION);
    assert_ne!(rig.number(0, "2210:01"), 0);
}

#[test]
fn a_configuration_of_format_1_loads() {
    let mut rig = Rig::new();
    rig.deploy(CONFIGURATION).unwrap();
    rig.apply();
    assert_drive_cell(&mut rig);
}

#[test]
fn flash_of_format_1_loads() {
    let mut flash = SimulatedFlash::new(SMALL);
    for (area, bytes) in [Area::BankA, Area::BankB].into_iter().zip(BANKS) {
        flash.bytes(area)[..bytes.len()].copy_from_slice(bytes);
    }
    let mut rig = Rig::on(flash);
    assert_drive_cell(&mut rig);
    assert_eq!(
        (rig.number(1, HEARTBEAT), rig.number(1, "2230:FE")),
        (77, 0x1122_3344_5566_7788)
    );
    assert_eq!(rig.read(1, "1F22:09").unwrap(), concise_dcf(0xAB, 20));
}
