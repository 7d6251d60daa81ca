//! Random frames and writes: no panic, no endless step, and a reset puts everything right.

use fieldspan_canopen::CanFrame;
use fieldspan_od::{Address, Duration};
use fieldspan_rigs::Random;
use fieldspan_rigs::gateway::gateway;

use crate::powerlink::ports;

/// More frames than any one step has reason to send.
const FLOOD: usize = 2000;

#[rustfmt::skip]
const INDICES: &[u16] = &[
    0x1003, 0x1005, 0x1006, 0x1007, 0x1008, 0x100C, 0x100D, 0x1012, 0x1014, 0x1015, 0x1016, 0x1017, 0x1019,
    0x1029, 0x1400, 0x1401, 0x1600, 0x1601, 0x1800, 0x1801, 0x19FF, 0x1A00, 0x1A01, 0x1BFF, 0x1F22, 0x1F80,
    0x1F81, 0x1F84, 0x1F98, 0x2200, 0x2210, 0x221F, 0x2220, 0x2230, 0x2240, 0xA4C0, 0xA8C0,
];

#[rustfmt::skip]
const VALUES: &[u32] = &[
    0, 0, 1, 2, 5, 0x0D, 0x11, 0x53, 0xFC, 0xFD, 0xFF, 0x189, 0x209, 0x8000_0189, 0x8000_0209, 0x4000_0080,
    0xC000_0100, 0x0009_0002, 0x0002_020D, 0x0005_0008, 0x1001_0008, 0x2010_0120, 0xA040_0103, 0xA040_0108,
    0xA440_0140, 0xA4C0_0108, 0xA8C0_0140, u32::MAX,
];

const IDS: &[u32] = &[
    0x080, 0x089, 0x100, 0x189, 0x209, 0x589, 0x606, 0x706, 0x709,
];

fn pick<T: Copy>(random: &mut Random, from: &[T]) -> T {
    from[random.below(from.len())]
}

fn address(random: &mut Random) -> Address {
    Address::new(
        pick(random, INDICES),
        pick(random, &[0, 0, 1, 1, 1, 2, 3, 5, 6, 9, 254]),
    )
}

fn frame(random: &mut Random) -> CanFrame {
    let Address { index, sub } = address(random);
    let ([low, high], [a, b, c, d]) = (index.to_le_bytes(), pick(random, VALUES).to_le_bytes());
    match random.below(12) {
        0 => CanFrame::new(
            0,
            &[
                pick(random, &[1, 1, 1, 1, 1, 1, 2, 0x80, 0x82]),
                pick(random, &[0, 6, 9]),
            ],
        ),
        1 => CanFrame::new(0x709, &[pick(random, &[0, 4, 5, 0x85, 0x7F])]),
        2 => CanFrame::new(0x589, &[0x43, 0, 0x10, 0, a, b, c, d]),
        3 => CanFrame::remote(pick(random, IDS), a),
        4 => CanFrame::new(0x606, &[random.byte(), low, high, sub, a, b, c, d]),
        5..8 => CanFrame::new(0x606, &[0x22, low, high, sub, a, b, c, d]),
        8 => CanFrame {
            id: pick(random, IDS) | u32::from(a) << random.below(32),
            len: random.byte(),
            flags: random.below(16) as u8,
            data: [b; 64],
        },
        _ => {
            let len = random.below(9);
            CanFrame::new(pick(random, IDS), &random.bytes(len))
        }
    }
}

#[test]
fn the_gateway_outlives_noise() {
    for seed in 0..12 {
        let (mut rig, random) = (gateway(&ports()), &mut Random::new(seed));
        for step in 0..4000 {
            let room = pick(random, &[0, 1, FLOOD, FLOOD, FLOOD, FLOOD]);
            rig.wire.room[1] = Some(room);
            let (device, wire) = (&mut rig.device, &mut rig.wire);
            match random.below(12) {
                0 => {
                    wire.now = wire.now + Duration::from_micros(1 << random.below(21));
                    // A poll may start a timer that is due at once.
                    (0..2).for_each(|_| device.poll(wire.now, wire));
                    assert!(
                        device.next_deadline() > wire.now || device.is_resetting(),
                        "seed {seed}, step {step}"
                    );
                }
                1 | 2 => device.can_ready(wire.now, 1, wire),
                3 => {
                    _ = device.write(
                        wire.now,
                        random.below(3),
                        address(random),
                        pick(random, VALUES).into(),
                        wire,
                    )
                }
                4 => rig.perform(pick(
                    random,
                    &["boot", "cycle 112233", "cycle 445566", "unready 00"],
                )),
                _ => rig.receive(pick(random, &[1, 1, 1, 1, 1, 1, 0, 9]), &frame(random)),
            }
            assert!(rig.take().len() < FLOOD, "seed {seed}, step {step}");
        }
        rig.play(
            "1/ready -> ...; command 28 -> ...; 1/000#8106 -> 1/706#00; 1/000#0106 -> ...
             boot; cycle A1A2A3 -> 1/209#A1A2A3; 1/709#05; 1/189#3412; cycle A1A2A3; pres 3412_4002",
        );
    }
}
