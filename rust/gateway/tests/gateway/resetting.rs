//! A reset takes many short steps, and the other ports go on meanwhile.

use fieldspan_gateway::builder::PortBuilder;
use fieldspan_gateway::objects::LINK_TARGET;
use fieldspan_gateway::{Link, OnLoss, Protocol};
use fieldspan_od::Address;
use fieldspan_rigs::Random;
use fieldspan_rigs::dialogue::{Device, frame};
use fieldspan_rigs::gateway::{Rig, first, gateway, link, second};

const PDOS: u16 = 8;
const BYTES: u8 = 8 * PDOS as u8;

/// The first port's 64 bytes go to the second's by a link for each, and most of these merge.
fn linked_bytes() -> [PortBuilder; 2] {
    let (mut from, mut to) = (first(), second());
    for pdo in 0..PDOS {
        let word = |index| [Address::new(index, pdo as u8 + 1).to_mapping(64)];
        from = from.rpdo(pdo, 0x200 + pdo, &word(0xA8C0));
        to = to.tpdo(pdo, 0x300 + pdo, &word(0xA440));
    }
    for sub in 1..=BYTES {
        to = to.link(Link {
            on_loss: OnLoss::Value(if sub % 13 == 0 { 6 } else { 0 }),
            ..Link::new(1, Address::new(0xA4C0, sub), Address::new(0xA040, sub), 8)
        });
    }
    [from, to]
}

/// A frame arrives, and the gateway gets no poll.
fn arrive(rig: &mut Rig, port: usize, text: &str) {
    let Rig { device, wire } = rig;
    device.receive_can(wire.now, port, &frame(text), wire);
}

fn poll(rig: &mut Rig) {
    Device::poll(&mut rig.device, &mut rig.wire);
}

#[test]
fn powerlink_carries_data_through_the_reset_of_a_canopen_port() {
    let [_, full] = linked_bytes();
    let echo = PortBuilder::new(Protocol::Powerlink, 1, 1)
        .set(0x1F98, 4, 36)
        .set(0x1F98, 5, 36)
        .list(0x1600, [0x0008_0000_0001_A4C0].into_iter())
        .list(0x1A00, [0x0008_0000_0001_A040].into_iter())
        .link(link(1, "A4C0:01", "A040:01", 8));
    let mut rig = gateway(&[echo, full]);
    rig.play("boot; cycle 00");
    arrive(&mut rig, 1, "000#8106");
    let mut steps = 0u8;
    while rig.device.is_resetting() {
        assert!(rig.device.next_deadline() <= rig.wire.now);
        rig.play(&format!("cycle {:02X}; pres {steps:02X}", steps + 1));
        poll(&mut rig);
        steps += 1;
    }
    assert!(steps > PDOS as u8 / 2, "it took {steps} steps");
    assert_eq!(rig.take(), [(1, frame("706#00"))]);
}

#[test]
fn a_start_that_comes_before_the_boot_up_is_kept() {
    let mut rig = gateway(&[first().set(0x1017, 0, 100), second()]);
    arrive(&mut rig, 0, "000#8205");
    arrive(&mut rig, 0, "000#0100");
    arrive(&mut rig, 0, "605#4000100000000000");
    rig.play("+0ms -> 705#00 705#05");
}

#[test]
fn a_kept_start_does_not_outlast_a_busy_controller() {
    let mut rig = gateway(&[first().set(0x1017, 0, 100), second()]);
    arrive(&mut rig, 0, "000#8205");
    arrive(&mut rig, 0, "000#0100");
    rig.play("busy; +1000ms; ready -> 705#00; +100ms -> 705#7F");
}

#[test]
fn a_second_reset_does_not_weaken_the_first() {
    for polls in 0..8 {
        let mut rig = gateway(&linked_bytes());
        rig.play("1/2210:01=0");
        arrive(&mut rig, 1, "000#8106");
        (0..polls).for_each(|_| poll(&mut rig));
        arrive(&mut rig, 1, "000#8206");
        rig.play("+0ms -> 1/706#00; 1/2210:01?A0400108; 000#0105");
        assert_eq!(forward(&mut rig, 0x55), [0x55; BYTES as usize]);
    }
}

#[test]
fn the_application_writes_after_the_reset_and_not_into_it() {
    let mut rig = gateway(&[first(), second()]);
    arrive(&mut rig, 0, "000#8105");
    let Rig { device, wire } = &mut rig;
    let outcome = device.write(wire.now, 0, Address::new(0x100C, 0), 77, wire);
    assert_eq!((outcome, rig.take()), (Ok(()), vec![(0, frame("705#00"))]));
    rig.play("+1ms; 100C:00?4D");
}

/// Fills the first port's outputs, and returns the second's inputs.
fn forward(rig: &mut Rig, byte: u8) -> Vec<u8> {
    for pdo in 0..PDOS {
        let data = format!("{byte:02X}").repeat(8);
        rig.play(&format!("{:03X}#{data} -> ...", 0x200 + pdo));
    }
    let input = |sub| rig.device.read(1, Address::new(0xA040, sub)).unwrap() as u8;
    (1..=BYTES).map(input).collect()
}

#[test]
fn links_that_were_merged_go_off_and_on_singly_and_all_return_at_a_reset() {
    for seed in 0..4 {
        let (mut rig, random) = (gateway(&linked_bytes()), &mut Random::new(seed));
        rig.play("000#0105");
        let mut is_on = [true; BYTES as usize];
        for round in 7..=255 {
            let number = random.below(BYTES.into());
            is_on[number] ^= true;
            let target = Address::new(0xA040, number as u8 + 1).to_mapping(8);
            let value = if is_on[number] { target } else { 0 };
            assert_eq!(
                rig.sdo(1, Link::address(LINK_TARGET, number), Some(value)),
                Ok(0)
            );
            if random.below(60) == 0 {
                rig.play("1/000#8106 -> 1/706#00");
                is_on.fill(true);
            }
            let expected = (1..).zip(is_on).map(|(sub, is_on)| match is_on {
                true => round,
                false if sub % 13 == 0 => 6,
                false => 0,
            });
            assert_eq!(
                forward(&mut rig, round),
                expected.collect::<Vec<u8>>(),
                "seed {seed}"
            );
        }
    }
}

#[test]
fn a_save_in_the_middle_of_a_reset_loses_nothing() {
    let timers = || (0..40).map(|pdo| Address::new(0x1800 + pdo, 5));
    for polls in 0..8 {
        let mut rig = gateway(&[first(), second()]);
        assert!(timers().all(|timer| rig.sdo(0, timer, Some(9)) == Ok(0)));
        rig.device.save(0, 0..=0xFFFF).unwrap();
        arrive(&mut rig, 0, "000#8205");
        (0..polls).for_each(|_| poll(&mut rig));
        rig.device.save(0, 0..=0xFFFF).unwrap();
        rig.play("+0ms -> 705#00; 000#8105 -> 705#00");
        assert!(timers().all(|timer| rig.sdo(0, timer, None) == Ok(9)));
    }
}

/// Between the steps, the dictionary is not yet what the port will run with.
#[test]
fn an_soc_during_a_reset_sets_off_no_sync_that_the_port_no_longer_produces() {
    let line = PortBuilder::new(Protocol::Powerlink, 1, 1).set(0x2610, 1, 1);
    let mut rig = gateway(&[line, second().set(0x1005, 0, 0x4000_0080)]);
    rig.play("boot; +0ms -> 1/080#; 1/1005:00=80");
    rig.device.save(1, 0..=0xFFFF).unwrap();
    arrive(&mut rig, 1, "000#8206");
    rig.play("cycle 00; +0ms -> 1/706#00");
}
