//! Identity, node IDs from switches, and the state of a CAN controller.

use fieldspan_gateway::application::{BusState, Identity, Pattern};
use fieldspan_gateway::builder::{PortBuilder, configuration};
use fieldspan_gateway::{Gateway, Protocol};
use fieldspan_od::Instant;
use fieldspan_rigs::gateway::{Rig, first, gateway, link, second};

use super::diagnosis::leds;

fn set(rig: &mut Rig, state: BusState) -> Option<u64> {
    let recover_at = rig
        .device
        .set_bus_state(rig.wire.now, 0, state, &mut rig.wire);
    recover_at.map(|at| at.since(rig.wire.now).as_micros() / 1000)
}

#[test]
fn the_boards_identity_and_node_id_outlast_resets() {
    let port = first().set(0x1018, 2, 0x22).set(0x1018, 4, 0x44);
    let mut rig = Rig::new(Box::new(Gateway::new()));
    rig.device
        .load(&configuration(&[
            port,
            PortBuilder::new(Protocol::Powerlink, 2, 7),
        ]))
        .unwrap();
    rig.device.set_identity(Identity {
        vendor: 0xAB,
        serial: 0xCD,
        ..Identity::default()
    });
    rig.device.set_node(0, 0x21).unwrap();
    rig.device.set_node(1, 200).unwrap();
    let refusal = rig.device.set_node(0, 128).unwrap_err();
    assert_eq!(refusal.to_string(), "port 0: a CANopen node ID is 1 to 127");
    assert!(rig.device.set_node(2, 1).is_err());
    rig.device.start(Instant::ZERO, &mut rig.wire);
    rig.play("+1ms -> 721#00; 000#8121 -> 721#00; 1014:00?A1; 1018:01?AB; 1018:02?22; 1018:04?CD");
    let read = |address: &str| rig.device.read(1, address.parse().unwrap());
    assert_eq!((read("1F93:01"), read("1018:04")), (Ok(200), Ok(0xCD)));
}

#[test]
fn error_passive_is_an_emergency_until_it_ends() {
    let mut rig = gateway(&[first()]);
    assert_eq!(set(&mut rig, BusState::Warning), None);
    assert_eq!(leds(rig.play("+1ms")).1, Pattern::SingleFlash);
    set(&mut rig, BusState::Passive);
    set(&mut rig, BusState::Passive);
    rig.play("+1ms -> 085#2081110000000000; 2700:06?1")
        .logged("error-passive");
    set(&mut rig, BusState::Active);
    assert_eq!(
        leds(rig.play("+1ms -> 085#0000000000208100")).1,
        Pattern::Off
    );
}

#[test]
fn bus_off_loses_the_data_and_the_recovery_backs_off() {
    let target = second()
        .tpdo(0, 0x186, &[0xA040_0108])
        .link(link(1, "A4C0:01", "A040:01", 8));
    let mut rig = gateway(&[first().rpdo(0, 0x205, &[0xA4C0_0108]), target]);
    rig.play("000#0100; 1/000#0100 -> 1/186#00; 205#07 -> 1/186#07; busy");
    assert_eq!(set(&mut rig, BusState::Off), Some(100));
    assert_eq!(leds(rig.play("+40ms -> 1/186#00")).1, Pattern::On);
    assert_eq!(set(&mut rig, BusState::Off), Some(60));
    set(rig.play("+60ms"), BusState::Active);
    rig.play("ready -> 085#2081110000000000 085#0000000000208100 085#4081110000000000 085#0000000000408100");

    for wait in [200, 400, 800, 1600, 3200, 6400, 6400] {
        assert_eq!(set(&mut rig, BusState::Off), Some(wait));
        rig.advance(1000 * wait);
        set(&mut rig, BusState::Active);
    }
    assert_eq!(
        set(rig.play("+11000ms -> ...; 2700:07?8"), BusState::Off),
        Some(100)
    );
}
