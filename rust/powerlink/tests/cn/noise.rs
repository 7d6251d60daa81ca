//! Seeded random frames against a running node.

use std::collections::HashSet;

use fieldspan_powerlink::NmtState;
use fieldspan_powerlink::frame::Frame;
use fieldspan_rigs::Random;
use fieldspan_rigs::powerlink::*;

const SEEDS: [&str; 17] = [
    "01 ff f0 00",
    "03 01 f0 00 01 00 00 00 0200 3412",
    "05 ff f0 fd 00 00 01 01 20",
    "05 ff f0 fd 00 00 ff 01 20",
    "06 01 f0 04 21 00",
    "06 01 f0 04 24 00",
    "06 01 f0 05 0001",
    "06 01 f0 05 0203",
    "06 01 f0 05 0206 0000 00 01 00 02 0400 0000 00210000",
    "06 01 f0 05 0206 0000 00 01 10 01 0002 0000 00000000 00210000",
    "06 01 f0 05 0206 0000 00 01 20 01 0002 0000",
    "06 01 f0 05 0206 0000 00 01 30 01 0002 0000",
    "06 01 f0 05 0206 0000 00 01 40 01 0400 0000",
    "06 01 f0 05 0206 0000 00 01 00 01 0500 0000 00160000 00",
    "06 01 f0 05 0206 0000 00 01 00 01 0500 0000 00160000 01",
    "06 01 f0 05 0206 0000 00 01 00 01 0c00 0000 00160100 80a5 0100 0300 0d00",
    "06 01 f0 05 0206 0000 00 01 00 01 0800 0000 0d1c0300 ffffffff",
];

#[test]
fn no_frame_upsets_the_node() {
    let (mut states, mut responses) = (HashSet::new(), HashSet::new());
    let seeds = SEEDS.map(frame);
    for seed in 0..40 {
        let mut random = Random::new(seed);
        let threshold = seed % 2 * 15;
        let mut rig = Rig::running(&[0x1C0B, 0x1C0C, 0x1C0D].map(|index| (index, 3, threshold)));
        let (mut received, mut sent) = (2, 2);
        for _ in 0..4000 {
            let mut bytes = seeds[random.below(seeds.len())].clone();
            bytes.resize(1600, 0);
            if bytes[17] == 5 && bytes[19] == 6 {
                // Follow the node's numbers, or no command would get past the sequence layer.
                (bytes[18], bytes[19]) = (sent & !3 | 2, (received & !3 | 2u8).wrapping_add(4));
            }
            for _ in 0..random.below(6).saturating_sub(3) {
                bytes[12 + random.below(32)] = random.below(256) as u8;
            }
            let len = if random.below(8) == 0 {
                random.below(1600) >> random.below(6)
            } else {
                600
            };
            rig.wait(1 << random.below(18));
            rig.node
                .receive(rig.instant(), &bytes[..len], &mut rig.device);
            for frame in rig.device.sent.drain(..) {
                Frame::parse(&frame).unwrap().message().unwrap();
                if frame[14] == 6 && frame[17] == 5 {
                    (received, sent) = (frame[18], frame[19]);
                    responses.insert(frame[24]);
                }
            }
            assert!(!rig.device.outputs_valid || rig.node.state() == NmtState::Operational);
            states.insert(rig.node.state());
        }
        rig.wait(20_000_000);
        assert!(!rig.device.outputs_valid);
    }
    assert!(states.len() >= 5, "{states:?}");
    assert_eq!(responses, HashSet::from([0, 0x80, 0x90, 0xA0, 0xB0, 0xC0]));
}
